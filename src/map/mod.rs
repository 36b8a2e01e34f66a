//! [`BrentMap`], and the types that its methods take and return.

mod atomic;
mod get_many;
mod iter;
mod memory;
mod pair;
mod pinned;
#[cfg(feature = "rayon")]
mod rayon;
mod reference;
#[cfg(feature = "serde")]
mod serde;
mod snapshot;
mod traits;

use std::hash::{BuildHasher, Hash};
use std::mem::needs_drop;

use equivalent::Equivalent;

pub use self::atomic::{OccupiedError, Op, Outcome};
pub use self::iter::{Drain, IntoIter, Iter, IterMut};
pub use self::pinned::Pinned;
#[cfg(feature = "rayon")]
pub use self::rayon::{ParIter, ParRef};
pub use self::reference::{MappedRef, Ref};
pub use self::snapshot::Snapshot;
use crate::common::{impl_builder, impl_over_engine};
use crate::hash::{DefaultHashBuilder, Route, Router};
use crate::raw::{Place, RawMap};

/// A concurrent hash map whose lookups take no lock.
///
/// Share it by reference, in an `Arc` or in a `static`: almost every method takes `&self`. The
/// [crate page](crate) is the guide, and [this one](crate::guide::promises) lists the promises.
///
/// ```
/// use brentmap::BrentMap;
///
/// let ports = BrentMap::new();
/// std::thread::scope(|scope| {
///     scope.spawn(|| drop(ports.insert("ssh", 22)));
///     scope.spawn(|| drop(ports.insert("https", 443)));
/// });
/// assert_eq!(*ports.get("ssh").unwrap(), 22);
/// assert_eq!(ports.len(), 2);
/// ```
///
/// The [builder](Self::builder) has every setting:
///
/// ```
/// use brentmap::BrentMap;
/// use std::hash::RandomState;
///
/// let map = BrentMap::builder().capacity(1000).shards(64).hasher(RandomState::new()).build();
/// map.insert(1, "one");
/// assert!(map.capacity() >= 1000);
/// ```
pub struct BrentMap<K, V, S = DefaultHashBuilder> {
    pub(crate) raw: RawMap<(K, V)>,
    pub(crate) router: Router<S>,
}

impl_builder!(BrentMap<K, V>);
impl_over_engine!(BrentMap, RawMap);

impl<K, V, S> BrentMap<K, V, S> {
    /// Pins the map once for many reads, which then return plain references.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let prices = BrentMap::from([("tea", 3), ("cake", 5)]);
    /// let prices = prices.pin();
    /// let bill: i32 = ["tea", "cake", "tea"].iter().filter_map(|item| prices.get(item)).sum();
    /// assert_eq!(bill, 11);
    /// ```
    #[inline]
    pub fn pin(&self) -> Pinned<'_, K, V, S> {
        Pinned::new(self)
    }

    /// Removes every entry, one shard at a time, and keeps the capacity.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let cache = BrentMap::from([("/", "<html>")]);
    /// let page = cache.get("/").unwrap();
    /// cache.clear();
    ///
    /// // A reference that was taken before still shows its entry.
    /// assert!(cache.is_empty() && *page == "<html>");
    /// ```
    pub fn clear(&self) {
        self.raw.clear();
    }
}

impl<K, V, S: BuildHasher> BrentMap<K, V, S> {
    /// Looks a key up, without taking a lock.
    ///
    /// The key may be any borrowed form of `K`, or anything else that is [`Equivalent`] to it and
    /// hashes as it does.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let capitals = BrentMap::from([(String::from("Peru"), "Lima")]);
    /// let before = capitals.get("Peru").unwrap();
    ///
    /// // A `Ref` blocks nothing, and keeps showing what it found.
    /// capitals.remove("Peru");
    /// assert_eq!(*before, "Lima");
    /// assert!(capitals.get("Peru").is_none());
    /// ```
    #[inline(always)]
    pub fn get<Q>(&self, key: &Q) -> Option<Ref<'_, K, V>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.raw.get(self.router.route(key), has_key(key)).map(Ref)
    }

    /// Returns a clone of a key's value.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// use std::sync::Arc;
    ///
    /// let settings = BrentMap::from([("motd", Arc::<str>::from("hello"))]);
    /// let motd = settings.get_cloned("motd").unwrap();
    ///
    /// // Unlike a `Ref`, the clone can outlive the map.
    /// drop(settings);
    /// assert_eq!(&*motd, "hello");
    /// ```
    #[inline(always)]
    pub fn get_cloned<Q>(&self, key: &Q) -> Option<V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        V: Clone,
    {
        // A small value that owns nothing is as good as copied, so it needs no hazard slot.
        if !needs_drop::<V>() && size_of::<V>() <= 64 {
            self.raw.peek(self.router.route(key), has_key(key), |(_, value)| value.clone())
        } else {
            self.get(key).map(|entry| entry.value().clone())
        }
    }

    /// Whether the key is present.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let blocked = BrentMap::from([(b"10.0.0.7".to_vec(), "scanning")]);
    /// assert!(blocked.contains_key(b"10.0.0.7".as_slice()));
    /// ```
    #[inline(always)]
    pub fn contains_key<Q>(&self, key: &Q) -> bool
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.raw.peek(self.router.route(key), has_key(key), |_| ()).is_some()
    }

    /// Borrows a key's value for changing it in place, which takes the whole map exclusively. In
    /// a shared map use [`update`](Self::update), or put an atomic or a lock in the value.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// // While the map is being built, and before it is shared.
    /// let mut groups = BrentMap::from([("admins", vec!["ada"])]);
    /// groups.get_mut("admins").unwrap().push("bo");
    /// assert_eq!(*groups.get("admins").unwrap(), ["ada", "bo"]);
    /// ```
    pub fn get_mut<Q>(&mut self, key: &Q) -> Option<&mut V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.raw.get_mut(self.router.route(key), has_key(key)).map(|(_, value)| value)
    }

    /// Removes a key and returns its entry.
    ///
    /// Other threads may still be reading the entry, so it is lent and not given. Even if you
    /// ignore the result, the value is not dropped until [a later write](crate::guide::drops) to
    /// this map, which may be long in coming. If its destructor matters, as for a channel or a
    /// file, and you do not need the entry, use [`discard`](Self::discard).
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let sessions = BrentMap::from([(7, String::from("guest"))]);
    /// let user: Option<String> = sessions.remove(&7).map(|old| old.clone());
    /// assert_eq!(user.as_deref(), Some("guest"));
    /// assert!(sessions.remove(&7).is_none());
    /// ```
    #[inline]
    pub fn remove<Q>(&self, key: &Q) -> Option<Ref<'_, K, V>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.remove_if(key, |_, _| true)
    }

    /// Removes a key, and returns whether it was present.
    ///
    /// Unlike [`remove`](Self::remove) it lends you nothing, so this call's own sweep drops the key
    /// and the value. They can still [wait for a later write](crate::guide::drops): if a reference or
    /// a stopped lookup holds them, if another thread is sweeping, if a long backlog comes first, if
    /// the call is made inside a lookup or a destructor, or if this thread is over its budget for
    /// sweeps, as it is just after a burst of hundreds of removals in any map. Where the destructor
    /// must have run, call [`reclaim`](Self::reclaim) and check its result.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// use std::sync::mpsc::{TryRecvError, channel};
    ///
    /// let (sender, receiver) = channel::<String>();
    /// let connections = BrentMap::from([(7, sender)]);
    ///
    /// // The sender is dropped, which closes the channel.
    /// assert!(connections.discard(&7));
    /// assert_eq!(receiver.try_recv(), Err(TryRecvError::Disconnected));
    /// assert!(!connections.discard(&7));
    /// ```
    #[inline]
    pub fn discard<Q>(&self, key: &Q) -> bool
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.discard_if(key, |_, _| true)
    }

    /// As [`remove_if`](Self::remove_if), but lends nothing, so the entry can be dropped at once.
    #[inline]
    pub(crate) fn discard_if<Q>(&self, key: &Q, condition: impl FnOnce(&K, &V) -> bool) -> bool
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let Some(place) = self.raw.occupied(self.router.route(key), has_key(key)) else {
            return false;
        };
        let (key, value) = place.get();
        let is_met = condition(key, value);
        if is_met {
            place.discard();
        } else {
            place.leave();
        }
        is_met
    }

    /// Locks the key's shard and finds its place.
    #[inline(always)]
    fn place<Q>(&self, key: &Q) -> Place<'_, (K, V)>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.raw.entry(self.router.route(key), has_key(key))
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> BrentMap<K, V, S> {
    /// Sets a key's value, and returns the entry that this replaced. The map then holds the new
    /// key as well as the new value.
    ///
    /// The old entry is lent to you, so it is dropped by [a later write](crate::guide::drops), even
    /// if you ignore the result. [`upsert`](Self::upsert) lends the new entry instead, and so can
    /// drop the old one before it returns.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let map = BrentMap::new();
    /// assert!(map.insert("mode", "test").is_none());
    /// assert_eq!(*map.insert("mode", "live").unwrap(), "test");
    /// ```
    #[inline]
    pub fn insert(&self, key: K, value: V) -> Option<Ref<'_, K, V>> {
        match self.place(&key) {
            Place::Occupied(place) => Some(Ref(place.replace((key, value), self.reroute()))),
            Place::Vacant(place) => {
                place.insert((key, value), self.reroute());
                None
            }
        }
    }

    /// How the engine gets the route of an entry that it already holds.
    #[inline(always)]
    fn reroute(&self) -> impl Fn(&(K, V)) -> Route {
        |(key, _)| self.router.route(key)
    }
}

#[inline(always)]
fn has_key<Q: Equivalent<K> + ?Sized, K, V>(key: &Q) -> impl Fn(&(K, V)) -> bool {
    move |(candidate, _)| key.equivalent(candidate)
}

#[inline(always)]
fn is_same_key<K: Eq, V>((ours, _): &(K, V), (theirs, _): &(K, V)) -> bool {
    ours == theirs
}
