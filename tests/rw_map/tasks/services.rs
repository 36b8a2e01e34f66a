//! What an async service does with a map, on each executor.

use std::future::{pending, poll_fn};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use brentmap::RwMap;
use brentmap::rw_map::Entry;

use super::executors::{Spawner, join_all, on_each_executor, timeout, until};
use crate::support::yield_now;

#[derive(Default)]
struct Service {
    map: RwMap<Arc<u64>, usize>,
    /// Tasks that have had their first poll.
    arrived: AtomicUsize,
    loads: AtomicUsize,
    done: AtomicBool,
}

impl Service {
    /// Returns the output of `work`, and how often it was polled.
    async fn count_polls<F: Future>(&self, work: F) -> (F::Output, usize) {
        let mut work = pin!(work);
        let mut polls = 0;
        let output = poll_fn(|context| {
            let poll = work.as_mut().poll(context);
            if polls == 0 {
                self.arrived.fetch_add(1, SeqCst);
            }
            polls += 1;
            poll
        });
        let output = output.await;
        (output, polls)
    }
}

const CROWD: usize = 10_000;

/// A crowd asks for one absent key, and the first `failures` loaders fail. Returns the answers.
async fn crowd(spawner: Spawner, failures: usize) -> Vec<Result<usize, usize>> {
    let service = Arc::<Service>::default();
    let key = Arc::new(1);
    let gate = Arc::new(tokio::sync::Semaphore::new(0));
    let ask = |_| {
        let service = Arc::clone(&service);
        let key = Arc::clone(&key);
        let gate = Arc::clone(&gate);
        spawner.spawn(async move {
            let load = async {
                let run = service.loads.fetch_add(1, SeqCst);
                gate.acquire().await.unwrap_err();
                yield_now().await;
                if run < failures { Err(run) } else { Ok(run) }
            };
            let ask = service.map.get_or_try_insert_with_async(key, load);
            let (answer, polls) = service.count_polls(ask).await;
            assert!(polls <= 4, "{polls} polls");
            answer.map(|run| *run)
        })
    };
    let tasks = Vec::from_iter((0..CROWD).map(ask));
    until(|| service.arrived.load(SeqCst) == CROWD).await;
    assert!(service.loads.load(SeqCst) == 1 && service.map.is_empty());
    gate.close();
    let answers = join_all(tasks).await;
    assert_eq!(service.loads.load(SeqCst), CROWD.min(failures + 1));
    assert_eq!(Arc::strong_count(&key), 1 + service.map.len());
    answers
}

#[test]
fn ten_thousand_tasks_share_one_load_and_are_polled_a_few_times_each() {
    on_each_executor(async |spawner| assert_eq!(crowd(spawner, 0).await, [Ok(0); CROWD]));
}

#[test]
fn ten_thousand_loaders_fail_in_turn_and_are_polled_a_few_times_each() {
    on_each_executor(async |spawner| {
        let mut answers = crowd(spawner, CROWD).await;
        answers.sort_unstable();
        assert!(answers.into_iter().eq((0..CROWD).map(Err)));
    });
}

#[test]
fn a_waiter_loads_after_an_error_a_panic_a_timeout_and_an_abort() {
    #[derive(Clone, Copy, PartialEq)]
    enum Fate {
        Fails,
        Panics,
        TimesOut,
        Aborted,
        Succeeds,
    }

    async fn ask(service: Arc<Service>, key: Arc<u64>, fate: Fate) -> Option<usize> {
        let is_loading = AtomicBool::new(false);
        let load = async {
            let run = service.loads.fetch_add(1, SeqCst);
            until(|| service.done.load(SeqCst)).await;
            is_loading.store(true, SeqCst);
            match fate {
                Fate::Fails => Err(()),
                Fate::Panics => std::panic::resume_unwind(Box::new("down")),
                Fate::TimesOut | Fate::Aborted => pending().await,
                Fate::Succeeds => Ok(run),
            }
        };
        let mut ask =
            pin!(service.count_polls(service.map.get_or_try_insert_with_async(key, load)));
        loop {
            match timeout(Duration::from_millis(2), &mut ask).await {
                Some((answer, _)) => return answer.ok().map(|run| *run),
                None if fate == Fate::TimesOut && is_loading.load(SeqCst) => return None,
                None => {}
            }
        }
    }

    on_each_executor(async |spawner| {
        use Fate::*;
        for last in [Fails, Succeeds] {
            let service = Arc::<Service>::default();
            let key = Arc::new(1);
            let mut tasks = Vec::new();
            for fate in [Fails, Panics, TimesOut, Aborted, last, last] {
                tasks.push(spawner.spawn(ask(Arc::clone(&service), Arc::clone(&key), fate)));
                until(|| service.arrived.load(SeqCst) == tasks.len()).await;
            }
            service.done.store(true, SeqCst);
            until(|| service.loads.load(SeqCst) == 4).await;
            tasks[3].abort();
            let mut answers = Vec::new();
            for task in tasks {
                answers.push(task.join().await);
            }
            let loaded = (last == Succeeds).then_some(4);
            assert_eq!(answers, [Some(None), None, Some(None), None, Some(loaded), Some(loaded)]);
            assert_eq!(service.map.try_get(&key).try_unwrap().map(|run| *run), loaded);
            assert_eq!(Arc::strong_count(&key), 1 + loaded.iter().len());
            assert!(service.map.try_entry(key).is_some(), "a turn was left behind");
        }
    });
}

#[test]
fn no_update_is_lost_among_tasks_timeouts_threads_and_retain() {
    /// Each part returns what it has added to the counts, less what it has taken out of the map.
    async fn holder(service: Arc<Service>) -> isize {
        for _ in 0..300 {
            let mut count = service.map.entry_async(any_key()).await.or_default();
            let seen = *count;
            yield_now().await;
            *count = seen + 1;
        }
        300
    }

    async fn any_call(service: &Service) -> Option<isize> {
        let key = any_key();
        match fastrand::u8(..4) {
            0 => service.map.remove_async(&key).await.map(|(_, count)| -(count as isize)),
            1 => Some(1 - service.map.insert_async(key, 1).await.unwrap_or(0) as isize),
            2 => {
                *service.map.get_mut_async(&key).await? += 1;
                Some(1)
            }
            _ => service.map.get_async(&key).await.map(|_| 0),
        }
    }

    async fn impatient(service: Arc<Service>) -> isize {
        let mut net = 0;
        while !service.done.load(SeqCst) {
            let limit = Duration::from_micros(fastrand::u64(..50));
            net += timeout(limit, any_call(&service)).await.flatten().unwrap_or(0);
            yield_now().await;
        }
        net
    }

    async fn pruner(service: Arc<Service>) -> isize {
        let mut net = 0;
        while !service.done.load(SeqCst) {
            let keep = |_: &Arc<u64>, count: &mut usize| {
                let is_kept = *count % 3 != 0;
                if !is_kept {
                    net -= *count as isize;
                }
                is_kept
            };
            service.map.retain_async(keep).await;
            yield_now().await;
        }
        net
    }

    fn blocking(service: &Service) -> isize {
        let mut net = 0;
        while !service.done.load(SeqCst) {
            let choice = fastrand::u8(..3);
            if choice == 0 {
                service.map.get_or_insert_with(any_key(), || 0);
                continue;
            }
            match service.map.entry(any_key()) {
                Entry::Occupied(entry) if choice == 1 => net -= entry.remove() as isize,
                entry => {
                    *entry.or_default() += 1;
                    net += 1;
                }
            }
        }
        net
    }

    fn any_key() -> Arc<u64> {
        Arc::new(fastrand::u64(..3))
    }

    on_each_executor(async |spawner| {
        let service = Arc::<Service>::default();
        let share = || Arc::clone(&service);
        let threads = [share(), share()].map(|service| thread::spawn(move || blocking(&service)));
        let mut others = Vec::from_iter((0..4).map(|_| spawner.spawn(impatient(share()))));
        others.push(spawner.spawn(pruner(share())));
        let holders = Vec::from_iter((0..8).map(|_| spawner.spawn(holder(share()))));
        let mut net = join_all(holders).await;
        service.done.store(true, SeqCst);
        net.extend(join_all(others).await);
        net.extend(threads.map(|thread| thread.join().unwrap()));
        assert_eq!(
            service.map.iter().map(|count| *count as isize).sum::<isize>(),
            net.iter().sum::<isize>()
        );
        assert!((0..3).all(|key| service.map.try_entry(Arc::new(key)).is_some()));
    });
}

#[test]
fn a_flow_of_reading_tasks_does_not_starve_a_writing_one() {
    on_each_executor(async |spawner| {
        let service = Arc::<Service>::default();
        service.map.insert(Arc::new(1), 0);
        let read = |length| {
            let service = Arc::clone(&service);
            spawner.spawn(async move {
                while !service.done.load(SeqCst) {
                    let _guard = service.map.get_async(&1).await;
                    service.loads.fetch_add(1, SeqCst);
                    for _ in 0..length {
                        yield_now().await;
                    }
                }
            })
        };
        let readers = Vec::from_iter((2..10).map(read));
        for _ in 0..50 {
            let idle = service.loads.load(SeqCst);
            until(|| service.loads.load(SeqCst) > idle + 20).await;
            let mut write = pin!(service.map.get_mut_async(&1));
            let mut queued_at = None;
            let guard = poll_fn(|context| {
                let poll = write.as_mut().poll(context);
                queued_at.get_or_insert(service.loads.load(SeqCst));
                poll
            });
            let mut guard = guard.await.unwrap();
            // Each reader may have had its guard already, and not have counted it yet.
            assert!(service.loads.load(SeqCst) <= queued_at.unwrap() + 8);
            *guard += 1;
        }
        service.done.store(true, SeqCst);
        join_all(readers).await;
        assert_eq!(service.map.take(&1), Some(50));
    });
}

#[test]
fn a_task_invalidates_the_map_while_others_load_it() {
    on_each_executor(async |spawner| {
        let service = Arc::<Service>::default();
        let version = Arc::new(AtomicUsize::new(0));
        let load = |key: u64| {
            let service = Arc::clone(&service);
            let version = Arc::clone(&version);
            spawner.spawn(async move {
                while !service.done.load(SeqCst) {
                    let query = async {
                        let seen = version.load(SeqCst);
                        service.loads.fetch_add(1, SeqCst);
                        for _ in 0..5 {
                            yield_now().await;
                        }
                        Ok::<_, ()>(seen)
                    };
                    drop(service.map.get_or_load_async(&Arc::new(key % 3), query).await);
                    yield_now().await;
                }
            })
        };
        let loaders = Vec::from_iter((0..6).map(load));
        for latest in 1..20 {
            let loads = service.loads.load(SeqCst);
            service.map.clear_async().await;
            until(|| service.loads.load(SeqCst) > loads || service.map.len() == 3).await;
            version.store(latest, SeqCst);
            service.map.wait_for_loaders_async().await;
            service.map.clear_async().await;
            until(|| service.map.len() == 3).await;
            service.map.for_each_async(|_, seen| assert_eq!(*seen, latest)).await;
        }
        service.done.store(true, SeqCst);
        join_all(loaders).await;
    });
}
