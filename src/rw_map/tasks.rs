//! The calls for async code, in which a wait for a guard yields the task.
//!
//! Each takes the steps of its blocking twin, and awaits only where that would sleep. So a future
//! that is dropped has either changed nothing or is past its last `.await`.

use std::hash::{BuildHasher, Hash};
use std::pin::Pin;
use std::task::{Context, Poll};

use equivalent::Equivalent;

use super::loading::{finish_load, skip_load};
use super::locking::{Claimed, Contested};
use super::{Entry, Ref, RefMut, RwMap, VacantEntry};
use crate::hash::Route;
use crate::raw::rw::{Glance, Guard, Refusal};

/// The body of an `async fn`, compiled into the task that awaits it. An attribute on an `async fn`
/// reaches only the making of its future, and a call to poll that costs a third of a lookup.
macro_rules! in_line {
    ($body:block) => {
        std::convert::identity(
            #[cfg_attr(not(debug_assertions), inline(always))]
            async move {
                $body
            },
        )
    };
}

/// What `RwMap::lock` does. A function would put one more future in the way of every call.
macro_rules! lock {
    ($map:ident, $route:expr, $key:ident) => {{
        let route = $route;
        match $map.glance(route, $key) {
            Glance::Locked(guard) => Some(guard),
            Glance::Absent => None,
            Glance::Unsure => out_of_line($map.lock_async(route, $key)).await,
        }
    }};
}

/// What `RwMap::claim` does. A present key ends the future with `$hit`, and an absent one gives its
/// vacancy. The glance has its own copy of `$hit`, which then takes nothing from memory.
macro_rules! claim {
    ($map:ident, $route:ident, $key:ident, |$guard:ident| $hit:expr) => {
        'claim: {
            let may_be_there = match $map.glance($route, &$key) {
                Glance::Locked($guard) => return $hit,
                Glance::Absent => false,
                Glance::Unsure => true,
            };
            let contested = match $map.find_or_reserve($route, $key, may_be_there) {
                Ok(vacancy) => break 'claim vacancy,
                Err(contested) => contested,
            };
            match out_of_line($map.contest_async($route, contested)).await {
                Claimed::Occupied($guard, $key) => return $hit,
                Claimed::Vacant(vacancy) => vacancy,
            }
        }
    };
}

/// A wait whose state is on the heap and whose code is out of line, so that the future of a call
/// that does not wait stays small and quick.
struct OutOfLine<F>(Pin<Box<F>>);

#[cold]
#[inline(never)]
fn out_of_line<F>(wait: F) -> OutOfLine<F> {
    OutOfLine(Box::pin(wait))
}

impl<F: Future> Future for OutOfLine<F> {
    type Output = F::Output;

    #[cold]
    #[inline(never)]
    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<F::Output> {
        self.0.as_mut().poll(context)
    }
}

impl<K, V, S: BuildHasher> RwMap<K, V, S> {
    /// As [`get`](Self::get), but a wait yields the task.
    ///
    /// It waits behind any writer that is queued, so a task must not await a second guard on a key
    /// that it holds. See [Across `.await`](super#across-await).
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// # futures_executor::block_on(async {
    /// let pages = RwMap::from([("/", String::from("home"))]);
    /// let page = pages.get_async("/").await.unwrap();
    /// # let send = async |_: &str| ();
    /// send(&page).await; // Only writers of this page wait meanwhile.
    /// # });
    /// ```
    #[inline]
    pub fn get_async<Q>(&self, key: &Q) -> impl Future<Output = Option<Ref<'_, K, V>>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        in_line!({ lock!(self, self.route(key), key).map(Ref) })
    }

    /// As [`get_mut`](Self::get_mut), but a wait yields the task.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// let counts = RwMap::from([("visits", 0)]);
    /// let visit = async || {
    ///     let mut count = counts.get_mut_async("visits").await.unwrap();
    ///     let seen = *count;
    ///     tokio::task::yield_now().await;
    ///     *count = seen + 1;
    /// };
    /// // On one thread, `get_mut` would hang here.
    /// tokio::join!(visit(), visit());
    /// assert_eq!(*counts.get_async("visits").await.unwrap(), 2);
    /// # }
    /// ```
    #[inline]
    pub fn get_mut_async<Q>(&self, key: &Q) -> impl Future<Output = Option<RefMut<'_, K, V>>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        in_line!({ lock!(self, self.route(key), key).map(RefMut) })
    }

    /// As [`remove`](Self::remove), but a wait yields the task.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// let uploads = RwMap::from([(7, vec![1])]);
    /// let mut upload = uploads.get_mut_async(&7).await.unwrap();
    /// let append = async move {
    ///     tokio::task::yield_now().await;
    ///     upload.push(2);
    /// };
    /// let (removed, ()) = tokio::join!(uploads.remove_async(&7), append);
    /// assert_eq!(removed, Some((7, vec![1, 2])));
    /// # }
    /// ```
    #[inline]
    pub fn remove_async<Q>(&self, key: &Q) -> impl Future<Output = Option<(K, V)>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        in_line!({
            let route = self.route(key);
            Some(self.raw.occupied(lock!(self, route, key)?, route).remove())
        })
    }

    async fn lock_async<const WRITES: bool, Q: Equivalent<K> + ?Sized>(
        &self,
        route: Route,
        key: &Q,
    ) -> Option<Guard<'_, K, V, WRITES>> {
        loop {
            match self.find(route, key)?.lock_async().await {
                Err(Refusal::Moved) => {}
                outcome => return outcome.ok(),
            }
        }
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> RwMap<K, V, S> {
    /// As [`entry`](Self::entry), but a wait yields the task.
    ///
    /// A [`VacantEntry`] that is held and never filled is a lock on a name:
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// # futures_executor::block_on(async {
    /// # let rebuild = async |_| ();
    /// let busy: RwMap<&str, ()> = RwMap::new();
    /// let turn = busy.entry_async("index").await;
    /// rebuild("index").await;
    /// drop(turn);
    /// assert!(busy.is_empty());
    /// # });
    /// ```
    #[inline]
    pub fn entry_async(&self, key: K) -> impl Future<Output = Entry<'_, K, V>> {
        in_line!({
            let route = self.route(&key);
            let vacancy = claim!(self, route, key, |guard| {
                self.entry_of(route, Claimed::Occupied(guard, key))
            });
            Entry::Vacant(VacantEntry(vacancy))
        })
    }

    /// As [`insert`](Self::insert), but a wait yields the task. If the future is dropped before it
    /// is ready, the pair is dropped with it.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// use tokio::time::{Duration, timeout};
    ///
    /// let modes = RwMap::from([("fan", "off")]);
    /// let reading = modes.get_async("fan").await;
    /// assert!(timeout(Duration::from_millis(1), modes.insert_async("fan", "low")).await.is_err());
    /// drop(reading);
    /// assert_eq!(modes.insert_async("fan", "high").await, Some("off"));
    /// # }
    /// ```
    #[inline]
    pub fn insert_async(&self, key: K, value: V) -> impl Future<Output = Option<V>> {
        in_line!({
            let route = self.route(&key);
            let may_be_there = match self.glance(route, &key) {
                Glance::Locked(guard) => return Claimed::Occupied(guard, key).set(value),
                Glance::Absent => false,
                Glance::Unsure => true,
            };
            let (found, key, value) = self.find_or_add(route, (key, value), may_be_there)?;
            out_of_line(self.contest_async(route, (found, key))).await.set(value)
        })
    }

    /// As [`get_or_insert_with`](Self::get_or_insert_with), with a future for the loader.
    ///
    /// `load` is polled only on a miss, and by one task at a time for a key. If that task panics or
    /// is cancelled, the next in line polls its own.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// let (names, queries) = (RwMap::new(), std::cell::Cell::new(0));
    /// let query = async || {
    ///     queries.set(queries.get() + 1);
    ///     tokio::task::yield_now().await;
    ///     "Ada"
    /// };
    /// let name = async || *names.get_or_insert_with_async(1, query()).await;
    /// assert_eq!(tokio::join!(name(), name(), name()), ("Ada", "Ada", "Ada"));
    /// assert_eq!(queries.get(), 1);
    /// # }
    /// ```
    #[inline]
    pub fn get_or_insert_with_async(
        &self,
        key: K,
        load: impl IntoFuture<Output = V>,
    ) -> impl Future<Output = Ref<'_, K, V>> {
        in_line!({
            let route = self.route(&key);
            let vacancy = claim!(self, route, key, |guard| skip_load(guard, (key, load)));
            let value = load.await;
            Ref(vacancy.fill(value))
        })
    }

    /// As [`get_or_insert_with_async`](Self::get_or_insert_with_async), for a loader that can fail.
    ///
    /// # Errors
    ///
    /// The error of this caller's own `load`. The key then stays absent, and the next in line polls
    /// its own.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// # futures_executor::block_on(async {
    /// let names = RwMap::new();
    /// let down = names.get_or_try_insert_with_async(1, async { Err("no connection") }).await;
    /// assert!(down.is_err() && names.is_empty());
    /// let up = names.get_or_try_insert_with_async(1, async { Ok::<_, &str>("Ada") }).await;
    /// assert_eq!(*up.unwrap(), "Ada");
    /// # });
    /// ```
    #[inline]
    pub fn get_or_try_insert_with_async<E>(
        &self,
        key: K,
        load: impl IntoFuture<Output = Result<V, E>>,
    ) -> impl Future<Output = Result<Ref<'_, K, V>, E>> {
        in_line!({
            let route = self.route(&key);
            let vacancy = claim!(self, route, key, |guard| Ok(skip_load(guard, (key, load))));
            let loaded = load.await;
            finish_load(vacancy, loaded)
        })
    }

    /// As [`retain`](Self::retain), but a wait yields the task. It yields at no other time. If the
    /// future is dropped midway, the keys that it has removed stay removed.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// # futures_executor::block_on(async {
    /// let lives = RwMap::from([("cat", 9), ("mayfly", 1)]);
    /// let age = |_: &&str, left: &mut u32| {
    ///     *left -= 1;
    ///     *left > 0
    /// };
    /// lives.retain_async(age).await;
    /// assert_eq!(Vec::from_iter(lives), [("cat", 8)]);
    /// # });
    /// ```
    pub async fn retain_async(&self, mut keep: impl FnMut(&K, &mut V) -> bool) {
        for found in self.raw.walk() {
            if let Some(guard) = found.visit_async().await {
                self.retain_one(guard, &mut keep);
            }
        }
        self.raw.after_bulk_write();
    }

    async fn contest_async<'a, const WRITES: bool>(
        &'a self,
        route: Route,
        (mut found, mut key): Contested<'a, K, V>,
    ) -> Claimed<'a, K, V, WRITES> {
        loop {
            let claim = found.claim_async(route, key).await;
            (found, key) = match self.settle(route, claim) {
                Ok(claimed) => return claimed,
                Err(contested) => contested,
            };
        }
    }
}
