//! The one path from a key to a guard, for threads and tasks alike.
//!
//! A call *locks* a key that has a value, or *claims* a key whether or not it has one. Either way
//! it has two halves:
//!
//! 1. A `begin_` method does all that needs no wait. It is compiled into its caller.
//! 2. If that finds the key [`Contended`](Attempt::Contended), `finish` waits, and searches again
//!    if the entry goes meanwhile. It is out of line, and [`Waiting`] tells it how to wait.

use std::any::TypeId;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use equivalent::Equivalent;

use super::found::{Claimed, FoundEntry, Unclaimed};
use super::futures::{cold, out_of_line, run_blocking};
use super::guards::EntryGuard;
use super::map::RawRwMap;
use super::search::{Existing, FastPath};
use super::vacancy::Vacancy;
use super::wait::{Refusal, Seniority, Waiting};
use super::waiter::Purpose;
use crate::hash::{Route, Router};

/// How the first half of a call ended.
pub(crate) enum Attempt<T, C> {
    Done(T),
    /// The second half, which may have to wait.
    Contended(C),
}

pub(crate) type ClaimAttempt<'m, K, V, S, const WRITES: bool> =
    Attempt<Claimed<'m, K, V, WRITES>, ContendedClaim<'m, K, V, S, WRITES>>;

/// The second half of locking a key.
pub(crate) struct ContendedLock<'m, 'q, K, V, Q: ?Sized, const WRITES: bool> {
    map: &'m RawRwMap<K, V>,
    route: Route,
    key: &'q Q,
}

/// The second half of claiming a key.
pub(crate) struct ContendedClaim<'m, K, V, S, const WRITES: bool> {
    found: FoundEntry<'m, K, V>,
    route: Route,
    key: K,
    router: &'m Router<S>,
}

impl<K, V> RawRwMap<K, V> {
    /// Begins to lock a key, if it has a value once any loader has finished.
    #[inline(always)]
    pub(crate) fn begin_lock<'m, 'q, const WRITES: bool, Q: Equivalent<K> + ?Sized>(
        &'m self,
        route: Route,
        key: &'q Q,
        waiting: Waiting,
    ) -> Attempt<Option<EntryGuard<'m, K, V, WRITES>>, ContendedLock<'m, 'q, K, V, Q, WRITES>> {
        match self.fast_path(route, key, waiting.may_spin()) {
            FastPath::Locked(guard) => Attempt::Done(Some(guard)),
            FastPath::Absent => Attempt::Done(None),
            FastPath::Unsure => Attempt::Contended(ContendedLock { map: self, route, key }),
        }
    }

    /// Both halves of locking a key, for a thread.
    #[inline(always)]
    pub(crate) fn lock<const WRITES: bool, Q: Equivalent<K> + ?Sized>(
        &self,
        route: Route,
        key: &Q,
    ) -> Option<EntryGuard<'_, K, V, WRITES>> {
        self.try_lock(route, key, Waiting::AsThread).ok()
    }

    /// The same for a caller that may give up. It must not be `Waiting::AsTask`.
    #[inline(always)]
    pub(crate) fn try_lock<const WRITES: bool, Q: Equivalent<K> + ?Sized>(
        &self,
        route: Route,
        key: &Q,
        waiting: Waiting,
    ) -> Result<EntryGuard<'_, K, V, WRITES>, Refusal> {
        match self.begin_lock(route, key, waiting) {
            Attempt::Done(guard) => guard.ok_or(Refusal::Absent),
            Attempt::Contended(rest) => rest.block(waiting),
        }
    }
}

impl<K: Hash + Eq, V> RawRwMap<K, V> {
    /// Begins to lock a key's entry, or adds a vacant one.
    #[inline(always)]
    pub(crate) fn begin_claim<'m, const WRITES: bool, S: BuildHasher>(
        &'m self,
        route: Route,
        key: K,
        waiting: Waiting,
        router: &'m Router<S>,
    ) -> ClaimAttempt<'m, K, V, S, WRITES> {
        let may_exist = match self.fast_path(route, &key, waiting.may_spin()) {
            FastPath::Locked(guard) => return Attempt::Done(Claimed::Present(guard, key)),
            FastPath::Absent => false,
            FastPath::Unsure => true,
        };
        self.find_or_reserve(route, key, may_exist, router)
    }

    /// Both halves of claiming a key, for a thread.
    #[inline(always)]
    pub(crate) fn claim<'m, const WRITES: bool, S: BuildHasher>(
        &'m self,
        route: Route,
        key: K,
        purpose: Purpose,
        router: &'m Router<S>,
    ) -> Claimed<'m, K, V, WRITES> {
        match self.begin_claim(route, key, Waiting::AsThread, router) {
            Attempt::Done(claimed) => claimed,
            Attempt::Contended(rest) => rest.block(purpose),
        }
    }

    /// As `begin_claim` and then [`Claimed::set`], but a new entry has its value from the start.
    #[inline(always)]
    #[expect(clippy::type_complexity, reason = "a name for it would have one use")]
    pub(crate) fn begin_insert<'m, S: BuildHasher>(
        &'m self,
        route: Route,
        key: K,
        value: V,
        router: &'m Router<S>,
    ) -> Attempt<Option<V>, (ContendedClaim<'m, K, V, S, true>, V)> {
        let may_exist = match self.fast_path(route, &key, true) {
            FastPath::Locked(guard) => {
                return Attempt::Done(Claimed::Present(guard, key).set(value));
            }
            FastPath::Absent => false,
            FastPath::Unsure => true,
        };
        match self.find_or_link(route, key, Some(value), may_exist, router) {
            Err(Existing { found, key, value: Some(value) }) => {
                Attempt::Contended((ContendedClaim { found, route, key, router }, value))
            }
            _ => Attempt::Done(None),
        }
    }

    /// Both halves of an insertion, for a thread. Returns the old value.
    #[inline(always)]
    pub(crate) fn insert<S: BuildHasher>(
        &self,
        route: Route,
        key: K,
        value: V,
        router: &Router<S>,
    ) -> Option<V> {
        match self.begin_insert(route, key, value, router) {
            Attempt::Done(old) => old,
            Attempt::Contended((rest, value)) => rest.block(Purpose::Write).set(value),
        }
    }

    #[inline(always)]
    fn find_or_reserve<'m, const WRITES: bool, S: BuildHasher>(
        &'m self,
        route: Route,
        key: K,
        may_exist: bool,
        router: &'m Router<S>,
    ) -> ClaimAttempt<'m, K, V, S, WRITES> {
        match self.find_or_link(route, key, None, may_exist, router) {
            Ok(entry) => {
                // SAFETY: the entry is new, vacant and write-locked.
                Attempt::Done(Claimed::Vacant(unsafe { Vacancy::new(entry, self, route) }))
            }
            Err(Existing { found, key, .. }) => {
                Attempt::Contended(ContendedClaim { found, route, key, router })
            }
        }
    }
}

impl<'m, K, V, Q, const WRITES: bool> ContendedLock<'m, '_, K, V, Q, WRITES>
where
    Q: Equivalent<K> + ?Sized,
{
    /// It loops only if compaction moved the pair between the search and the wait. A pair
    /// with a waiter is not moved, and each move is to a lower slot.
    async fn finish(self, waiting: Waiting) -> Result<EntryGuard<'m, K, V, WRITES>, Refusal> {
        loop {
            let found = self.map.find(self.route, self.key).ok_or(Refusal::Absent)?;
            match found.lock(waiting).await {
                Err(Refusal::Moved) => {}
                outcome => return outcome,
            }
        }
    }

    #[cold]
    #[inline(never)]
    fn block(self, waiting: Waiting) -> Result<EntryGuard<'m, K, V, WRITES>, Refusal> {
        run_blocking(self.finish(waiting))
    }

    #[inline(always)]
    pub(crate) fn wait_async(self) -> impl Future<Output = Option<EntryGuard<'m, K, V, WRITES>>> {
        out_of_line(move || async move { self.finish(Waiting::AsTask).await.ok() })
    }
}

impl<'m, K: Hash + Eq, V, S: BuildHasher, const WRITES: bool> ContendedClaim<'m, K, V, S, WRITES> {
    /// It loops if the entry was removed while the caller was not in its queue, and another
    /// caller then added the key again. Once in the queue, it is handed the entry at a removal. A
    /// task joins at once, and `seniority` soon makes a thread do so.
    async fn finish(
        mut self,
        purpose: Purpose,
        waiting: Waiting,
    ) -> Result<Claimed<'m, K, V, WRITES>, Unclaimed> {
        let mut seniority = Seniority::new();
        loop {
            let Self { found, route, key, router } = self;
            let key = match found.claim(route, key, purpose, waiting, &mut seniority).await {
                Ok(claimed) => return Ok(claimed),
                Err((Unclaimed::Refused(Refusal::Absent | Refusal::Moved), key)) => key,
                Err((unclaimed, key)) => {
                    // Rust would leak the result if the destructor panicked after it was built.
                    drop(key);
                    return Err(unclaimed);
                }
            };
            seniority.note_lost_entry();
            self = match found.map.find_or_reserve(route, key, true, router) {
                Attempt::Done(claimed) => return Ok(claimed),
                Attempt::Contended(rest) => rest,
            };
        }
    }

    #[cold]
    #[inline(never)]
    fn finish_blocking(
        self,
        purpose: Purpose,
        waiting: Waiting,
    ) -> Result<Claimed<'m, K, V, WRITES>, Unclaimed> {
        run_blocking(self.finish(purpose, waiting))
    }

    /// Gives up if a guard is in the way.
    #[inline(always)]
    pub(crate) fn try_now(self) -> Option<Claimed<'m, K, V, WRITES>> {
        cold(move || self.finish_blocking(Purpose::Write, Waiting::Never).ok())
    }

    #[inline(always)]
    fn block(self, purpose: Purpose) -> Claimed<'m, K, V, WRITES> {
        cold(move || infallible(self.finish_blocking(purpose, Waiting::AsThread)))
    }

    #[inline(always)]
    pub(crate) fn wait_async(
        self,
        purpose: Purpose,
    ) -> impl Future<Output = Claimed<'m, K, V, WRITES>> {
        out_of_line(move || async move { infallible(self.finish(purpose, Waiting::AsTask).await) })
    }

    /// Blocks, for a caller with a loader. Another loader's error of type `E` ends the wait.
    #[cold]
    #[inline(never)]
    pub(crate) fn block_to_load<E: Send + Sync + 'static>(
        self,
    ) -> Result<Claimed<'m, K, V, WRITES>, Arc<E>> {
        let purpose = Purpose::SharedLoad(TypeId::of::<E>());
        self.finish_blocking(purpose, Waiting::AsThread).map_err(into_error)
    }

    /// As `block_to_load`, for a task.
    pub(crate) fn wait_to_load_async<E: Send + Sync + 'static>(
        self,
    ) -> impl Future<Output = Result<Claimed<'m, K, V, WRITES>, Arc<E>>> {
        let purpose = Purpose::SharedLoad(TypeId::of::<E>());
        out_of_line(move || async move {
            self.finish(purpose, Waiting::AsTask).await.map_err(into_error)
        })
    }
}

fn infallible<T>(claimed: Result<T, Unclaimed>) -> T {
    let Ok(claimed) = claimed else { unreachable!("it waits without limit, and accepts no error") };
    claimed
}

fn into_error<E: Send + Sync + 'static>(unclaimed: Unclaimed) -> Arc<E> {
    let Unclaimed::Failed(error) = unclaimed else { unreachable!("it waits without limit") };
    error.downcast().expect("a waiter is sent only errors of its own type")
}
