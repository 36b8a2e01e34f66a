//! `RwMap` as a contender, used as a program written for dashmap uses it.

use super::RwMap;
use super::dash::like_dashmap;
use crate::data::{Key, Value};
use crate::maps::{Contender, Counts, Hashing, Reads, Role, Samples, Sharded, Writes};

like_dashmap!(RwMap, Contender { role: Role::Ours, name: "RwMap" }, fewest shards: 1);

impl<S: Hashing> Samples for RwMap<u64, u64, S> {
    fn pick(&self) -> Option<u64> {
        self.sample().map(|value| *value)
    }
}
