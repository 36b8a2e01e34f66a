//! Publishing a vacant entry together with its guard.

use std::cell::UnsafeCell;
use std::mem::MaybeUninit;

use super::{EntryLock, Lockable, Vacancy, Word};
use crate::hash::Route;
use crate::raw::shard::Locked;
use crate::raw::{Held, RawMap};

impl<K, V> RawMap<Lockable<K, V>> {
    /// Adds a vacant entry for `key` and passes its guard to `then`, unless `is_match` accepts an
    /// entry. In that case it returns that entry and the key.
    ///
    /// `then` runs under the shard's lock. The write ends with destructors, and if one panicked
    /// before the guard had an owner, the key would stay locked for ever.
    #[inline(always)]
    pub(crate) fn reserve<'m, R>(
        &'m self,
        route: Route,
        key: K,
        is_match: impl Fn(&K, &Lockable<K, V>) -> bool,
        reroute: impl Fn(&Lockable<K, V>) -> Route,
        then: impl FnOnce(Vacancy<'m, K, V>) -> R,
    ) -> Result<R, (Held<'m, Lockable<K, V>>, K)> {
        let shard = Locked::open(&self.shards, self.shards.tables.shard_of(route));
        let mut shard = shard.unwrap_or_else(|error| error.raise());
        let result = match shard.find(route, |entry| is_match(&key, entry)) {
            // SAFETY: the entry is live in the locked shard.
            Some(at) => Err((unsafe { shard.hold(at.entry) }, key)),
            None => {
                shard.prepare_insert(reroute);
                let value = UnsafeCell::new(MaybeUninit::uninit());
                let entry = shard.insert(route, (key, EntryLock { word: Word::vacant(), value }));
                // SAFETY: the entry has just been made live and vacant in the locked shard.
                Ok(then(unsafe { Vacancy::new(shard.hold(entry)) }))
            }
        };
        shard.finish();
        result
    }
}
