//! Writing an [`RwMap`] as a plain serde map.
//!
//! Some formats write the length first, and it must be true even while others remove keys. So
//! every entry is locked before the first is written. That happens in no particular order, and to
//! wait for one entry while holding the rest could deadlock with a thread that locks two.

use std::hash::{BuildHasher, Hash};
use std::thread::sleep;
use std::time::Duration;

use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

use super::RwMap;
use crate::raw::entry_lock::{ReadGuard, Wait};

/// Time for a writer that was let through to wake and take its lock.
const PAUSE: Duration = Duration::from_micros(500);

/// Rounds of the first attempt. Each later one is twice as patient.
const FIRST_ROUNDS: u64 = 8;

/// Writes the form of a standard `HashMap`. It waits for write guards, and holds a read guard on
/// each key until that key is written.
impl<K: Serialize + Hash + Eq, V: Serialize, S: BuildHasher> Serialize for RwMap<K, V, S> {
    fn serialize<Z: Serializer>(&self, serializer: Z) -> Result<Z::Ok, Z::Error> {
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
    fn read_all(&self) -> Vec<ReadGuard<'_, K, V>> {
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
        let mut guards: Vec<ReadGuard<'_, K, V>> = Vec::new();
        let mut pending: Vec<_> = self.entries.raw.iter().collect();
        for _ in 0..rounds {
            let lock =
                |entry| self.lock_listed(entry, Wait::No).map(|new| guards.extend(new)).err();
            pending = pending.into_iter().filter_map(lock).collect();
            if pending.is_empty() {
                return Some(guards);
            }
            guards.retain(|guard| {
                let wanted = guard.is_wanted();
                if wanted {
                    pending.extend(self.find_present(guard.pair().0));
                }
                !wanted
            });
            sleep(PAUSE);
        }
        None
    }
}
