//! Promise 5 for `get_disjoint_mut`: transfers between hot accounts keep completing.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use brentmap::{Equivalent, RwMap};

use crate::common::Constant;
use crate::support::{
    Map, assert_does_not_starve, beside, finishes, sometimes_yield, until_each_has_had, work,
    work_under,
};

const BALANCE: u64 = 1 << 40;

/// Names an account, and counts its comparisons. Every attempt to lock the account makes one, so
/// they show a call that goes round in circles.
struct Account<'c> {
    number: u64,
    comparisons: &'c AtomicU64,
}

impl Hash for Account<'_> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.number.hash(hasher);
    }
}

impl Equivalent<u64> for Account<'_> {
    fn equivalent(&self, key: &u64) -> bool {
        let comparisons = self.comparisons.fetch_add(1, SeqCst);
        assert!(comparisons < 10_000, "one transfer tries its keys again and again");
        self.number == *key
    }
}

fn open_accounts<S: BuildHasher + Default>(accounts: u64) -> RwMap<u64, u64, S> {
    (0..accounts).map(|number| (number, BALANCE)).collect()
}

/// Has each thread make hundreds of transfers, with a few attempts for each, and lose no money.
fn transfer_steadily<S: BuildHasher + Sync>(map: &RwMap<u64, u64, S>, threads: u64) {
    let accounts = map.len() as u64;
    let all_comparisons = AtomicU64::new(0);
    let transfer = |thread: u64| {
        let comparisons = &AtomicU64::new(0);
        let payer = Account { number: thread % accounts, comparisons };
        let payee = (thread + fastrand::u64(1..accounts)) % accounts;
        let payee = Account { number: payee, comparisons };
        let [mut from, mut to] = map.get_disjoint_mut([&payer, &payee]).map(Option::unwrap);
        *from -= 1;
        sometimes_yield();
        *to += 1;
        all_comparisons.fetch_add(comparisons.load(SeqCst), SeqCst);
    };
    let transfers = until_each_has_had(300, threads, &transfer);
    let mean = all_comparisons.into_inner() / transfers;
    assert!(mean <= 30, "{mean} comparisons a transfer, on {threads} threads");
    audit(map);
}

/// Keeps a read guard on every account, so that it sees the balances of one instant.
fn audit<S: BuildHasher>(map: &RwMap<u64, u64, S>) {
    let balances = Vec::from_iter(map.iter());
    let total: u64 = balances.iter().map(|balance| **balance).sum();
    assert_eq!(total, BALANCE * map.len() as u64);
}

fn plain_accounts(accounts: u64) -> Map {
    open_accounts(accounts)
}

#[test]
fn transfers_between_two_accounts_keep_completing_on_any_number_of_threads() {
    finishes(|| {
        for threads in [2, 3, 4, 8, 24] {
            transfer_steadily(&plain_accounts(2), threads);
        }
    });
}

#[test]
fn transfers_round_a_ring_of_accounts_keep_completing() {
    finishes(|| transfer_steadily(&plain_accounts(5), 10));
}

#[test]
fn transfers_between_accounts_with_equal_hashes_keep_completing() {
    finishes(|| {
        for accounts in [2, 3] {
            for threads in [4, 16] {
                transfer_steadily(&open_accounts::<Constant>(accounts), threads);
            }
        }
    });
}

#[test]
fn transfers_keep_completing_beside_iterators_that_keep_their_items() {
    finishes(|| {
        // Each map has its own seed, so its iterators have their own order.
        for (accounts, threads) in [(2, 4), (2, 4), (2, 16), (4, 8)] {
            let map = plain_accounts(accounts);
            let iterate = |thread| match thread {
                0 => audit(&map),
                _ => assert_eq!(Vec::from_iter(map.iter_mut()).len(), map.len()),
            };
            beside(2, iterate, || transfer_steadily(&map, threads));
        }
    });
}

#[test]
fn transfers_keep_completing_beside_threads_that_lock_one_by_one_in_either_order() {
    finishes(|| {
        // One of the two is the opposite of the order that `get_disjoint_mut` waits in.
        let map = plain_accounts(2);
        for [first, second] in [[0, 1], [1, 0]] {
            let pay = |thread: u64| {
                if thread < 2 {
                    let mut from = map.get_mut(&first).unwrap();
                    sometimes_yield();
                    *map.get_mut(&second).unwrap() += 1;
                    *from -= 1;
                } else {
                    let [mut from, mut to] = map.get_disjoint_mut([&0, &1]).map(Option::unwrap);
                    *from -= 1;
                    sometimes_yield();
                    *to += 1;
                }
            };
            until_each_has_had(100, 5, &pay);
            audit(&map);
        }
    });
}

/// A call that deadlocks with such a thread waits out its patience, while other calls wait behind
/// it. If they learn their patience from one another, the stalls grow until this test is stuck.
#[test]
fn many_calls_beside_many_threads_that_lock_one_by_one_do_not_stall_for_ever_longer() {
    finishes(|| {
        let map = plain_accounts(3);
        for [first, second] in [[0, 1], [1, 0]] {
            let pay = |thread: u64| {
                if thread < 3 {
                    let mut from = map.get_mut(&first).unwrap();
                    sometimes_yield();
                    *map.get_mut(&second).unwrap() += 1;
                    *from -= 1;
                } else {
                    let [mut from, _, mut to] =
                        map.get_disjoint_mut([&2, &1, &0]).map(Option::unwrap);
                    *from -= 1;
                    sometimes_yield();
                    *to += 1;
                }
            };
            until_each_has_had(300, 7, &pay);
            audit(&map);
        }
    });
}

/// One of the six orders is the reverse of the one that the call waits in, and defeats it on a
/// different key in each pass.
#[test]
fn it_gets_three_keys_beside_a_thread_that_locks_them_one_by_one_in_any_order() {
    finishes(|| {
        let map = plain_accounts(3);
        for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
            let lock_all = |thread: u64| {
                if thread == 0 {
                    let comparisons = &AtomicU64::new(0);
                    let accounts = [0, 1, 2].map(|number| Account { number, comparisons });
                    assert!(map.get_disjoint_mut(accounts.each_ref()).iter().all(Option::is_some));
                } else {
                    let lock = |number| map.get_mut(number).inspect(|_| work());
                    assert!(order.each_ref().map(lock).iter().all(Option::is_some));
                }
            };
            until_each_has_had(30, 2, &lock_all);
        }
    });
}

#[test]
fn it_gets_keys_that_their_own_writers_keep_busy_within_a_few_turns() {
    finishes(|| {
        let map = plain_accounts(4);
        let lock_all =
            || assert!(map.get_disjoint_mut([&3, &1, &0, &2]).iter().all(Option::is_some));
        assert_does_not_starve(&lock_all, 4, &|own| work_under(map.get_mut(&own)));
    });
}

#[test]
fn it_gets_keys_that_are_removed_and_added_again_within_a_few_turns() {
    finishes(|| {
        let map = plain_accounts(2);
        let renew = |own| {
            let balance = map.entry(own).or_insert(BALANCE);
            work();
            drop(balance);
            map.remove(&own);
        };
        assert_does_not_starve(&|| drop(map.get_disjoint_mut([&0, &1])), 2, &renew);
    });
}

#[test]
fn it_gets_two_keys_with_long_queues_of_tasks_within_a_few_rounds() {
    const TASKS: u64 = 30;
    const MOST_ROUNDS: u64 = 8;

    /// Each value counts the turns on its key. The load ends some time after the test has failed.
    async fn take_turns(map: Arc<Map>, key: u64) {
        while let Some(mut turns) = map.get_mut_async(&key).await {
            if *turns > (MOST_ROUNDS + 2) * TASKS {
                return;
            }
            *turns += 1;
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    }

    finishes(|| {
        let map = Arc::new(Map::from([(0, 0), (1, 0)]));
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        let runtime = builder.worker_threads(1).enable_time().build().unwrap();
        for task in 0..2 * TASKS {
            runtime.spawn(take_turns(Arc::clone(&map), task % 2));
        }
        while map.view(&0, |_, turns| *turns) == Some(0) {
            work();
        }
        let before = *map.get(&0).unwrap();
        let [after, _] = map.get_disjoint_mut([&0, &1]).map(|turns| *turns.unwrap());
        assert!(after - before <= MOST_ROUNDS * TASKS, "from turn {before} to turn {after}");
    });
}
