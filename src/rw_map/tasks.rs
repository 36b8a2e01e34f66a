//! The calls for async code, in which a wait for a guard yields the task.
//!
//! Each takes the steps of its blocking form, and awaits only where that would sleep. So a future
//! on one key that is dropped has either changed nothing or is past its last `.await`.
//!
//! A call that need not wait returns from its `match` on the [`Attempt`], and the `.await` comes
//! after that statement. Otherwise the compiler would keep the attempt, and so the guard, in the
//! future's memory and not in registers.

use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use equivalent::Equivalent;

use super::loading::{finish_load, finish_shared_load, skip_load};
use super::{Entry, Ref, RefMut, RwMap};
use crate::raw::rw::{Attempt, Claimed, Purpose, ReadGuard, Waiting};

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
        in_line!({
            let wait = match self.raw.begin_lock(self.route(key), key, Waiting::AsTask) {
                Attempt::Done(guard) => return guard.map(Ref),
                Attempt::Contended(rest) => rest.wait_async(),
            };
            wait.await.map(Ref)
        })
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
        in_line!({
            let wait = match self.raw.begin_lock(self.route(key), key, Waiting::AsTask) {
                Attempt::Done(guard) => return guard.map(RefMut),
                Attempt::Contended(rest) => rest.wait_async(),
            };
            wait.await.map(RefMut)
        })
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
        self.remove_if_async(key, |_, _| true)
    }

    /// As [`remove_if`](Self::remove_if), but a wait yields the task.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// let expiry = RwMap::from([("token", 10)]);
    /// let mut token = expiry.get_mut_async("token").await.unwrap();
    /// let renew = async move {
    ///     tokio::task::yield_now().await;
    ///     *token = 60;
    /// };
    /// // The condition is tested once the guard has gone, and so sees the new time.
    /// let (removed, ()) = tokio::join!(expiry.remove_if_async("token", |_, at| *at < 20), renew);
    /// assert_eq!(removed, None);
    /// # }
    /// ```
    #[inline]
    pub fn remove_if_async<Q>(
        &self,
        key: &Q,
        condition: impl FnOnce(&K, &V) -> bool,
    ) -> impl Future<Output = Option<(K, V)>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        in_line!({
            let route = self.route(key);
            let guard = 'lock: {
                let wait = match self.raw.begin_lock(route, key, Waiting::AsTask) {
                    Attempt::Done(guard) => break 'lock guard,
                    Attempt::Contended(rest) => rest.wait_async(),
                };
                wait.await
            };
            let entry = self.raw.occupied(guard?, route);
            Some(entry.filter(|key, value| condition(key, value))?.remove())
        })
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> RwMap<K, V, S> {
    /// As [`entry`](Self::entry), but a wait yields the task.
    ///
    /// A [`VacantEntry`](super::VacantEntry) that is held and never filled is a lock on a name:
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
            let wait = match self.raw.begin_claim(route, key, Waiting::AsTask, &self.router) {
                Attempt::Done(claimed) => return Entry::new(&self.raw, route, claimed),
                Attempt::Contended(rest) => rest.wait_async(Purpose::Write),
            };
            let claimed = wait.await;
            Entry::new(&self.raw, route, claimed)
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
            let (wait, value) = match self.raw.begin_insert(route, key, value, &self.router) {
                Attempt::Done(old) => return old,
                Attempt::Contended((rest, value)) => (rest.wait_async(Purpose::Write), value),
            };
            wait.await.set(value)
        })
    }

    /// As [`get_or_insert_with`](Self::get_or_insert_with), with a future for the loader.
    ///
    /// `load` is polled only on a miss, and by one task at a time for a key. If that task panics or
    /// is cancelled, [another waiter](super#when-a-load-is-slow-or-fails) polls its own.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// let names = RwMap::new();
    /// let queries = std::cell::Cell::new(0);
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
            let vacancy = 'claim: {
                let wait = match self.raw.begin_claim(route, key, Waiting::AsTask, &self.router) {
                    Attempt::Done(Claimed::Present(guard, key)) => {
                        return skip_load(guard, (key, load));
                    }
                    Attempt::Done(Claimed::Vacant(vacancy)) => break 'claim vacancy,
                    Attempt::Contended(rest) => rest.wait_async(Purpose::Load),
                };
                match wait.await {
                    Claimed::Present(guard, key) => return skip_load(guard, (key, load)),
                    Claimed::Vacant(vacancy) => vacancy,
                }
            };
            let loading = vacancy.begin_loading();
            let value = load.await;
            Ref(loading.end().fill(value))
        })
    }

    /// As [`get_or_insert_with_async`](Self::get_or_insert_with_async), for a loader that can fail.
    ///
    /// # Errors
    ///
    /// The error of this caller's own `load`. The key then stays absent, and the next in line polls
    /// its own. For one failure to answer all who are waiting, use
    /// [`get_or_load_async`](Self::get_or_load_async).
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
            let vacancy = 'claim: {
                let wait = match self.raw.begin_claim(route, key, Waiting::AsTask, &self.router) {
                    Attempt::Done(Claimed::Present(guard, key)) => {
                        return Ok(skip_load(guard, (key, load)));
                    }
                    Attempt::Done(Claimed::Vacant(vacancy)) => break 'claim vacancy,
                    Attempt::Contended(rest) => rest.wait_async(Purpose::Load),
                };
                match wait.await {
                    Claimed::Present(guard, key) => return Ok(skip_load(guard, (key, load))),
                    Claimed::Vacant(vacancy) => vacancy,
                }
            };
            let loading = vacancy.begin_loading();
            let loaded = load.await;
            finish_load(loading.end(), loaded)
        })
    }

    /// As [`get_or_load`](Self::get_or_load), with a future for the loader. The two share their
    /// loads and their errors.
    ///
    /// `load` is polled only on a miss, and by one task at a time for a key. If that task panics or
    /// is cancelled, [another waiter](super#when-a-load-is-slow-or-fails) polls its own.
    ///
    /// # Errors
    ///
    /// The error of this caller's `load`, or of one with the same type `E` that it waited for.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// let names: RwMap<String, String> = RwMap::new();
    /// let queries = std::cell::Cell::new(0);
    /// let query = async || {
    ///     queries.set(queries.get() + 1);
    ///     tokio::task::yield_now().await;
    ///     Err("no connection")
    /// };
    /// let failure = async || *names.get_or_load_async("ada", query()).await.unwrap_err();
    ///
    /// // Both hear of one failure.
    /// assert_eq!(tokio::join!(failure(), failure()), ("no connection", "no connection"));
    /// assert_eq!(queries.get(), 1);
    /// # }
    /// ```
    #[inline]
    pub fn get_or_load_async<Q, E>(
        &self,
        key: &Q,
        load: impl IntoFuture<Output = Result<V, E>>,
    ) -> impl Future<Output = Result<Ref<'_, K, V>, Arc<E>>>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
        E: Send + Sync + 'static,
    {
        in_line!({
            if let Ok(guard) = self.raw.try_lock(self.route(key), key, Waiting::Briefly) {
                return Ok(skip_load(guard, load));
            }
            let claimed = match self.begin_load(key.to_owned()) {
                Attempt::Done(claimed) => Ok(claimed),
                Attempt::Contended(rest) => rest.wait_to_load_async().await,
            };
            let loading = match claimed {
                Ok(Claimed::Present(guard, key)) => return Ok(skip_load(guard, (key, load))),
                Ok(Claimed::Vacant(vacancy)) => vacancy.begin_loading(),
                Err(error) => {
                    drop(load);
                    return Err(error);
                }
            };
            let loaded = load.await;
            finish_shared_load(loading.end(), loaded)
        })
    }

    /// As [`retain`](Self::retain), but a wait yields the task. It also yields at least once in
    /// 1,024 entries. If the future is dropped midway, the keys that it has removed stay removed.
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
        self.raw.for_each_async(|guard| self.retain_one(guard, &mut keep)).await;
        self.raw.after_removals();
    }

    /// As [`clear`](Self::clear), but it yields as [`retain_async`](Self::retain_async) does.
    ///
    /// It passes over a key whose loader is running. To empty a cache of stale values, await
    /// [`wait_for_loaders_async`](Self::wait_for_loaders_async) first.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// let pages = RwMap::from([("/", "home"), ("/about", "us")]);
    /// let page = pages.get_async("/").await;
    /// let send = async move {
    ///     tokio::task::yield_now().await;
    ///     drop(page);
    /// };
    /// // On one thread, `clear` would hang here.
    /// tokio::join!(pages.clear_async(), send);
    /// assert!(pages.is_empty());
    /// # }
    /// ```
    pub async fn clear_async(&self) {
        self.retain_async(|_, _| false).await;
    }

    /// Shows each pair to `visit` under a read guard, one at a time. It meets the keys that
    /// [`iter`](Self::iter) would, and yields as [`retain_async`](Self::retain_async) does.
    ///
    /// It waits behind queued writers, so the task must hold no guard of this map.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// # futures_executor::block_on(async {
    /// let uploads = RwMap::from([(1, vec![0_u8; 300]), (2, vec![0; 200])]);
    /// let mut bytes = 0;
    /// uploads.for_each_async(|_, upload| bytes += upload.len()).await;
    /// assert_eq!(bytes, 500);
    /// # });
    /// ```
    pub async fn for_each_async(&self, mut visit: impl FnMut(&K, &V)) {
        let show = |guard: ReadGuard<'_, K, V>| {
            let (key, value) = guard.pair();
            visit(key, value);
        };
        self.raw.for_each_async(show).await;
    }
}

impl<K, V, S> RwMap<K, V, S> {
    /// As [`wait_for_loaders`](Self::wait_for_loaders), but a wait yields the task. It also yields
    /// at least once in 1,024 entries.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// let prices = RwMap::new();
    /// let tax = std::cell::Cell::new(10);
    /// let load = async {
    ///     let price = 100 + tax.get();
    ///     tokio::task::yield_now().await;
    ///     price
    /// };
    /// let ask = async { drop(prices.get_or_insert_with_async("tea", load).await) };
    /// let raise_tax = async {
    ///     tax.set(20);
    ///     prices.wait_for_loaders_async().await;
    ///     prices.clear_async().await;
    /// };
    /// tokio::join!(ask, raise_tax);
    /// assert_eq!(prices.get_cloned("tea"), None);
    /// # }
    /// ```
    pub async fn wait_for_loaders_async(&self) {
        self.raw.wait_for_loaders(Waiting::AsTask).await;
    }
}
