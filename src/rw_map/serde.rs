//! Writing an [`RwMap`] as a plain serde map.
//!
//! A format that people can read needs no length, so its keys are locked one at a time. Others
//! write the length first, and it must be true even while keys are removed. For those every entry
//! is locked before the first is written. To wait for one entry while holding the rest could
//! deadlock with a thread that locks two, so that is done in rounds.

use std::hash::{BuildHasher, Hash};
use std::thread::sleep;
use std::time::Duration;

use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

use super::RwMap;
use crate::raw::rw::{Found, ReadGuard, Refusal};

/// Time for a writer that was let through to wake and take its lock.
const PAUSE: Duration = Duration::from_micros(500);

/// Rounds of the first attempt. Each later one is twice as patient.
const FIRST_ROUNDS: u64 = 8;

/// Writes the form of a standard `HashMap`, and waits for write guards. Needs the `serde` feature.
///
/// A human-readable format, such as JSON, is given no length, and each key is locked only while it
/// is written. For any other, every key is locked first, and stays so until it has been written. To
/// spare the writers that, serialize a clone.
impl<K: Serialize + Hash + Eq, V: Serialize, S: BuildHasher> Serialize for RwMap<K, V, S> {
    fn serialize<Z: Serializer>(&self, serializer: Z) -> Result<Z::Ok, Z::Error> {
        if serializer.is_human_readable() {
            let mut map = serializer.serialize_map(None)?;
            self.iter().try_for_each(|entry| map.serialize_entry(entry.key(), entry.value()))?;
            return map.end();
        }
        let guards = self.read_all();
        let mut map = serializer.serialize_map(Some(guards.len()))?;
        for guard in guards {
            let (key, value) = guard.pair();
            map.serialize_entry(key, value)?;
        }
        map.end()
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> RwMap<K, V, S> {
    /// A read guard on every key that has a value.
    pub(crate) fn read_all(&self) -> Vec<ReadGuard<'_, K, V>> {
        let mut rounds = FIRST_ROUNDS;
        loop {
            if let Some(guards) = self.try_read_all(rounds) {
                return guards;
            }
            // A guard is being held for long. Wait for it with no lock in anyone's way.
            self.iter().for_each(drop);
            rounds *= 2;
        }
    }

    /// Each round takes the locks that are free, and gives back those that a writer waits for.
    fn try_read_all(&self, rounds: u64) -> Option<Vec<ReadGuard<'_, K, V>>> {
        // It keeps the entries from being moved after their walk has ended.
        let _walking = self.raw.begin_walk();
        let mut pending: Vec<Found<'_, K, V>> = self.raw.walk().collect();
        let mut locked: Vec<(Found<'_, K, V>, ReadGuard<'_, K, V>)> = Vec::new();
        for _ in 0..rounds {
            for found in std::mem::take(&mut pending) {
                match found.try_lock() {
                    Ok(guard) => locked.push((found, guard)),
                    Err(Refusal::Busy) if !found.is_vacant() => pending.push(found),
                    Err(_) => {}
                }
            }
            if pending.is_empty() {
                return Some(locked.into_iter().map(|(_, guard)| guard).collect());
            }
            let (wanted, kept) = locked.into_iter().partition(|(_, guard)| guard.is_wanted());
            locked = kept;
            pending.extend(Vec::into_iter(wanted).map(|(found, _)| found));
            sleep(PAUSE);
        }
        None
    }
}
