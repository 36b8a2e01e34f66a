#![doc = include_str!("guide.md")]

mod get_many;
mod iter;
mod memory;
mod pinned;
#[cfg(feature = "rayon")]
mod rayon;
mod traits;
mod write;

use std::hash::{BuildHasher, Hash};

#[doc(no_inline)]
pub use bytemuck::NoUninit;

pub use self::iter::{Drain, IntoIter, Iter};
pub use self::pinned::Pinned;
#[cfg(feature = "rayon")]
pub use self::rayon::ParIter;
pub use self::write::OccupiedError;
use crate::common::{impl_builder, impl_over_engine};
use crate::hash::{DefaultHashBuilder, Route, Router};
use crate::raw::RawInlineMap;

/// A concurrent hash map of small plain keys and values, which it keeps in its buckets and reads by
/// copying. Lookups take no lock.
///
/// Keys take up to 32 bytes and values up to 8. The [module's page](self) says which types
/// qualify, and what the map promises.
///
/// ```
/// use brentmap::InlineMap;
///
/// let offsets = InlineMap::<u64, u32>::new();
/// std::thread::scope(|scope| {
///     scope.spawn(|| offsets.insert(7001, 0));
///     scope.spawn(|| offsets.insert(7002, 4096));
/// });
/// assert_eq!(offsets.get(&7002), Some(4096));
/// ```
pub struct InlineMap<K, V, S = DefaultHashBuilder> {
    pub(crate) raw: RawInlineMap<K, V>,
    router: Router<S>,
}

impl_builder!(InlineMap<K, V> where K: NoUninit, V: NoUninit);
impl_over_engine!(InlineMap, RawInlineMap where K: NoUninit, V: NoUninit);

impl<K: NoUninit, V: NoUninit, S> InlineMap<K, V, S> {
    /// Pins the map once for many reads, which makes each of them cheaper.
    ///
    /// ```
    /// # use brentmap::InlineMap;
    /// let prices = InlineMap::from([('t', 3), ('c', 5)]);
    /// let prices = prices.pin();
    /// assert_eq!("tct".chars().filter_map(|item| prices.get(&item)).sum::<i32>(), 11);
    /// ```
    #[inline]
    pub fn pin(&self) -> Pinned<'_, K, V, S> {
        Pinned::new(self)
    }

    /// Removes every pair, one shard at a time, and keeps the capacity.
    ///
    /// ```
    /// # use brentmap::InlineMap;
    /// let seen: InlineMap<u32, ()> = (0..1000).map(|id| (id, ())).collect();
    /// seen.clear();
    /// assert!(seen.is_empty() && seen.capacity() >= 1000);
    /// ```
    pub fn clear(&self) {
        self.raw.clear();
    }
}

impl<K: NoUninit + Hash + Eq, V: NoUninit, S: BuildHasher> InlineMap<K, V, S> {
    /// Returns a copy of a key's value, without taking a lock.
    ///
    /// ```
    /// # use brentmap::InlineMap;
    /// let limits = InlineMap::from([(1_u32, 100_u64)]);
    /// let before = limits.get(&1);
    /// limits.insert(1, 200);
    /// assert_eq!((before, limits.get(&1), limits.get(&2)), (Some(100), Some(200), None));
    /// ```
    #[inline(always)]
    pub fn get(&self, key: &K) -> Option<V> {
        self.raw.get(self.router.route(key), is(key))
    }

    /// Whether the key is present.
    ///
    /// ```
    /// # use brentmap::InlineMap;
    /// // With `()` for a value, the map is a set that spends nothing on values.
    /// let digests = InlineMap::from([([0xAB_u8; 32], ())]);
    /// assert!(digests.contains_key(&[0xAB; 32]));
    /// ```
    #[inline(always)]
    pub fn contains_key(&self, key: &K) -> bool {
        self.get(key).is_some()
    }

    /// How the engine gets the route of a key that it already holds.
    #[inline(always)]
    fn reroute(&self) -> impl Fn(&K) -> Route + Copy {
        |key| self.router.route(key)
    }
}

/// How the engine tells whether a stored key is this one.
#[inline(always)]
fn is<K: Eq>(key: &K) -> impl Fn(&K) -> bool {
    move |candidate| key == candidate
}
