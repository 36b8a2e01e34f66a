//! Insertions that build the owned key only if it is needed.

use std::convert::Infallible;
use std::hash::{BuildHasher, Hash};

use equivalent::Equivalent;

use super::{BrentMap, Ref};

impl<K: Hash + Eq, V, S: BuildHasher> BrentMap<K, V, S> {
    /// Returns the entry that `query` finds, after inserting `make(query)` if there is none. It
    /// takes no lock if the key is present.
    ///
    /// Of all the threads that race on an absent key, one runs its closure,
    /// [under the shard's lock](crate::guide::updates). So the owned key is built once.
    ///
    /// # Panics
    ///
    /// If the new key is not equivalent to `query`. The map is then unchanged.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let lengths = BrentMap::<String, usize>::new();
    /// assert_eq!(*lengths.get_or_insert_pair_with("oak", |word| (word.into(), word.len())), 3);
    /// assert_eq!(*lengths.get_or_insert_pair_with("oak", |_| unreachable!()), 3);
    /// ```
    #[track_caller]
    pub fn get_or_insert_pair_with<Q>(
        &self,
        query: &Q,
        make: impl FnOnce(&Q) -> (K, V),
    ) -> Ref<'_, K, V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let Ok(entry) =
            self.get_or_try_insert_pair_with(query, |query| Ok::<_, Infallible>(make(query)));
        entry
    }

    /// As [`get_or_insert_pair_with`](Self::get_or_insert_pair_with), for a closure that can fail.
    ///
    /// # Errors
    ///
    /// The closure's error. The key then stays absent.
    ///
    /// # Panics
    ///
    /// If the new key is not equivalent to `query`. The map is then unchanged.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let numbers = BrentMap::<String, u16>::new();
    /// let parse = |text: &str| text.parse().map(|number| (text.into(), number));
    /// assert!(numbers.get_or_try_insert_pair_with("eighty", parse).is_err());
    /// assert_eq!(*numbers.get_or_try_insert_pair_with("80", parse).unwrap(), 80);
    /// ```
    #[track_caller]
    pub fn get_or_try_insert_pair_with<Q, E>(
        &self,
        query: &Q,
        make: impl FnOnce(&Q) -> Result<(K, V), E>,
    ) -> Result<Ref<'_, K, V>, E>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        // Declared before the place, so that a refused pair is dropped after the lock is released.
        let pair;
        let place = match self.vacancy(query) {
            Ok(place) => place,
            Err(current) => {
                drop(make);
                return Ok(current);
            }
        };
        pair = make(query)?;
        if !query.equivalent(&pair.0) {
            // A panic hook may use the map.
            drop(place);
            panic!("brentmap: the closure made a key that is not equivalent to the one looked up");
        }
        Ok(Ref(place.insert_and_protect(pair, self.reroute())))
    }
}
