//! Tasks are served in the order in which they queued, whatever happens to the key meanwhile.

use std::task::Poll;

use brentmap::rw_map::Entry;

use crate::support::{Manual, Map, yield_now};

#[test]
fn tasks_keep_their_order_across_a_removal() {
    let map = Map::from([(1, 0)]);
    let guard = map.get_mut(&1);
    let first_removal = Manual::waiting(map.remove_async(&1));
    let insertion = Manual::waiting(map.insert_async(1, 7));
    let read = Manual::waiting(map.get_async(&1));
    let second_removal = Manual::waiting(map.remove_async(&1));
    drop(guard);
    assert_eq!(first_removal.finish(), Some((1, 0)));
    assert!(!read.is_woken() && !second_removal.is_woken());
    assert_eq!(insertion.finish(), None);
    assert_eq!(read.finish().as_deref(), Some(&7));
    assert_eq!(second_removal.finish(), Some((1, 7)));
    assert!(map.is_empty());
}

#[derive(Clone, Copy, Debug)]
enum Request {
    Get,
    Overwrite,
    Insert,
    Remove,
    RemoveIfEven,
    /// Removes a present key and adds an absent one, through its entry.
    Toggle,
    /// Takes the key's entry, and changes nothing.
    Inspect,
    Load,
    SharedLoad,
    FailToLoad,
}

impl Request {
    const ALL: [Self; 10] = [
        Self::Get,
        Self::Overwrite,
        Self::Insert,
        Self::Remove,
        Self::RemoveIfEven,
        Self::Toggle,
        Self::Inspect,
        Self::Load,
        Self::SharedLoad,
        Self::FailToLoad,
    ];

    /// Makes the request of key 1, with `new` for any value that it stores. Returns what it found.
    async fn make(self, map: &Map, new: u64) -> Option<u64> {
        let load = async || {
            yield_now().await;
            new
        };
        let unless_new = |value| Some(value).filter(|value| *value != new);
        match self {
            Self::Get => map.get_async(&1).await.map(|value| *value),
            Self::Overwrite => Some(std::mem::replace(&mut *map.get_mut_async(&1).await?, new)),
            Self::Insert => map.insert_async(1, new).await,
            Self::Remove => map.remove_async(&1).await.map(|(_, value)| value),
            Self::RemoveIfEven => {
                let mut found = None;
                let is_even = |_: &u64, value: &u64| {
                    found = Some(*value);
                    value % 2 == 0
                };
                map.remove_if_async(&1, is_even).await;
                found
            }
            Self::Toggle => toggle(map.entry_async(1).await, new),
            Self::Inspect => match map.entry_async(1).await {
                Entry::Occupied(entry) => Some(*entry.get()),
                Entry::Vacant(_) => None,
            },
            Self::Load => unless_new(*map.get_or_insert_with_async(1, load()).await),
            Self::SharedLoad => {
                let load = async { Ok::<_, ()>(load().await) };
                unless_new(*map.get_or_load_async(&1, load).await.unwrap())
            }
            Self::FailToLoad => {
                let fail = async { Err(load().await) };
                map.get_or_try_insert_with_async(1, fail).await.ok().map(|value| *value)
            }
        }
    }

    /// The key's value after the request, if it `found` this one.
    fn outcome(self, found: Option<u64>, new: u64) -> Option<u64> {
        match self {
            Self::Get | Self::Inspect | Self::FailToLoad => found,
            Self::Overwrite => found.and(Some(new)),
            Self::Insert => Some(new),
            Self::Remove => None,
            Self::RemoveIfEven => found.filter(|value| value % 2 == 1),
            Self::Toggle => found.xor(Some(new)),
            Self::Load | Self::SharedLoad => found.or(Some(new)),
        }
    }
}

fn toggle(entry: Entry<'_, u64, u64>, new: u64) -> Option<u64> {
    match entry {
        Entry::Occupied(entry) => Some(entry.remove()),
        Entry::Vacant(entry) => {
            entry.insert(new);
            None
        }
    }
}

/// Polls the tasks that are woken, in a random order, and returns what each has found.
fn run_all(tasks: Vec<Manual<'_, Option<u64>>>, random: &mut fastrand::Rng) -> Vec<Option<u64>> {
    let mut answers = vec![None; tasks.len()];
    let mut tasks = Vec::from_iter(tasks.into_iter().enumerate());
    while !tasks.is_empty() {
        random.shuffle(&mut tasks);
        let next = tasks.iter().position(|(_, task)| task.is_woken()).expect("a wake-up was lost");
        let (place, task) = &mut tasks[next];
        if let Poll::Ready(answer) = task.poll() {
            answers[*place] = answer;
            tasks.swap_remove(next);
        }
    }
    answers
}

#[test]
fn any_queue_of_tasks_answers_as_if_each_had_run_alone_in_its_turn() {
    for seed in 0..3000 {
        let mut random = fastrand::Rng::with_seed(seed);
        let map = Map::with_shard_amount(1);
        if random.bool() {
            map.insert(1, 0);
        }
        let entry = map.entry(1);
        let mut requests = Vec::new();
        let mut tasks = Vec::new();
        for new in 1..=random.u64(2..14) {
            let request = random.choice(Request::ALL).unwrap();
            requests.push(request);
            tasks.push(Manual::waiting(request.make(&map, new)));
        }
        if random.bool() {
            toggle(entry, 0);
        } else {
            drop(entry);
        }

        let mut value = map.contains_key(&1).then_some(0);
        let mut expected = Vec::new();
        for (request, new) in requests.iter().zip(1..) {
            expected.push(value);
            value = request.outcome(value, new);
        }
        assert_eq!(run_all(tasks, &mut random), expected, "seed {seed}: {requests:?}");
        assert_eq!(map.take(&1), value, "seed {seed}: {requests:?}");
    }
}
