//! What is locked while a map is serialized.

#![cfg(feature = "serde")]

use std::collections::HashMap;
use std::io::{self, Write};

use brentmap::RwMap;

/// Keeps what it is given, and lets the test look at the map each time.
struct Sink<F>(Vec<u8>, F);

impl<F: FnMut()> Write for Sink<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.1();
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn json_locks_one_key_at_a_time() {
    let map: RwMap<u64, u64> = (0..200).map(|n| (n, n)).collect();
    let mut most_locked = 0;
    let mut sink = Sink(Vec::new(), || {
        let locked = (0..200).filter(|n| map.try_get_mut(n).is_locked()).count();
        most_locked = locked.max(most_locked);
    });
    serde_json::to_writer(&mut sink, &map).unwrap();
    let read: HashMap<u64, u64> = serde_json::from_slice(&sink.0).unwrap();
    assert_eq!((most_locked, read), (1, map.into_iter().collect()));
}

#[test]
fn json_stays_well_formed_when_keys_go_while_it_is_written() {
    let map: RwMap<u64, u64> = (0..200).map(|n| (n, n)).collect();
    let mut doomed = 100..200;
    let mut sink = Sink(Vec::new(), || {
        if let Some(key) = doomed.next().filter(|key| map.try_get_mut(key).is_present()) {
            map.take(&key);
        }
    });
    serde_json::to_writer(&mut sink, &map).unwrap();
    let read: HashMap<u64, u64> = serde_json::from_slice(&sink.0).unwrap();
    assert!(read.len() < 150 && (0..100).all(|n| read[&n] == n));
}
