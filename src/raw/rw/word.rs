//! One word that says who holds an entry's lock, who waits for it, and what the entry contains.
//!
//! Every change to the word is a read-modify-write, so an Acquire of it pairs with each Release
//! before it.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crate::hash::Route;
use crate::sync::AtomicU64;
use crate::sync::parking::SpinWait;

const WRITER: u64 = 1;
/// The key has a value. Together with `DEAD`, the pair has moved to another entry.
const PRESENT: u64 = 1 << 1;
/// Together with `WRITER`, the key has yet to be taken out.
const DEAD: u64 = 1 << 2;
/// No new comparer may read the key.
const SHUT: u64 = 1 << 3;
/// Another key with the same fingerprint has been seen, so the lock is not taken on a guess.
const TWIN: u64 = 1 << 4;

/// The queue has a line for this entry. This flag and the next two change under the queue's lock.
const QUEUED: u64 = 1 << 5;
/// A writer is in the line, so new readers go there too.
const WRITER_QUEUED: u64 = 1 << 6;
/// Someone in the line is to be handed the lock, so new writers go there too.
const PROMISED: u64 = 1 << 7;

/// Eight bits count the threads that are reading the key without the lock.
const COMPARER: u64 = 1 << 8;
const COMPARERS: u64 = 0xFF * COMPARER;
/// Twenty bits of the key's hash, of which a table makes little other use.
const FINGERPRINT: u64 = 0xF_FFFF << 16;
/// The top 28 bits count the readers.
const READER: u64 = 1 << 36;
const READERS: u64 = !(READER - 1);

/// One of the two ways to hold the lock.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Share {
    Read,
    Write,
}

/// What keeps a caller from the lock, besides its holders.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Manner {
    /// Nothing: its turn has come, or it will not wait for one.
    Entitled,
    /// Those in the line whom it could starve.
    Polite,
    /// Those, and any known chance that this is another key's entry. It has not compared the key.
    Guessing,
}

/// What the word says of an entry's line.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Demand {
    pub(super) has_waiters: bool,
    pub(super) has_writer: bool,
    pub(super) has_promise: bool,
}

/// The word at one moment.
#[derive(Clone, Copy)]
pub(super) struct State(u64);

pub(super) struct Word(AtomicU64);

/// A share of an entry's key alone. Only a thread that takes the key out waits for it.
pub(super) struct Comparer<'w>(&'w Word);

impl Share {
    #[inline(always)]
    pub(super) const fn of(writes: bool) -> Self {
        if writes { Self::Write } else { Self::Read }
    }

    #[inline(always)]
    fn unit(self) -> u64 {
        if self == Self::Read { READER } else { WRITER }
    }
}

impl State {
    /// The first state of a vacant entry.
    #[inline(always)]
    pub(super) fn vacant(route: Route, has_twin: bool) -> Self {
        Self(fingerprint(route) | WRITER | if has_twin { TWIN } else { 0 })
    }

    /// The first state of an entry with this one's key, a value and no holder.
    #[inline(always)]
    pub(super) fn filled(self) -> Self {
        Self(self.0 & (FINGERPRINT | TWIN) | PRESENT)
    }

    /// Whether a search by this route has to consider the entry.
    #[inline(always)]
    pub(super) fn is_candidate(self, route: Route) -> bool {
        self.0 & FINGERPRINT == fingerprint(route) && self.0 & (PRESENT | DEAD) != DEAD
    }

    /// Whether the key has a value, here or where the pair has moved to.
    #[inline(always)]
    pub(super) fn is_present(self) -> bool {
        self.0 & PRESENT != 0
    }

    #[inline(always)]
    pub(super) fn is_vacant(self) -> bool {
        self.0 & (PRESENT | DEAD) == 0
    }

    #[inline(always)]
    pub(super) fn is_dead(self) -> bool {
        self.0 & DEAD != 0
    }

    /// Whether an entry that is linked contains its key.
    #[inline(always)]
    pub(super) fn has_key(self) -> bool {
        self.0 & (DEAD | WRITER) != DEAD
    }

    #[inline(always)]
    pub(super) fn has_value(self) -> bool {
        self.0 & (PRESENT | DEAD) == PRESENT
    }

    #[inline(always)]
    pub(super) fn has_writer(self) -> bool {
        self.0 & WRITER != 0
    }

    #[inline(always)]
    pub(super) fn is_queued(self) -> bool {
        self.0 & QUEUED != 0
    }

    /// Whether it has as many readers as can be counted.
    #[inline(always)]
    pub(super) fn is_full(self) -> bool {
        self.0 & READERS == READERS
    }

    /// Whether there is a line, and no holder left to serve it later.
    #[inline(always)]
    pub(super) fn is_awaited_and_free(self) -> bool {
        self.0 & (QUEUED | WRITER | READERS) == QUEUED
    }

    /// A number that depends on the key alone.
    #[inline(always)]
    pub(super) fn spread(self) -> usize {
        ((self.0 & FINGERPRINT) >> FINGERPRINT.trailing_zeros()) as usize
    }

    #[inline(always)]
    pub(super) fn admits(self, share: Share, manner: Manner) -> bool {
        let (holders, waiters) = match share {
            Share::Read => (WRITER, WRITER_QUEUED),
            Share::Write => (WRITER | READERS, PROMISED),
        };
        let others = match manner {
            Manner::Entitled => 0,
            Manner::Polite => waiters,
            Manner::Guessing => waiters | TWIN,
        };
        self.0 & (DEAD | holders | others) == 0 && !self.is_full()
    }
}

impl Word {
    #[inline(always)]
    pub(super) fn new(state: State) -> Self {
        Self(AtomicU64::new(state.0))
    }

    #[inline(always)]
    pub(super) fn state(&self) -> State {
        // Acquire: pairs with `fill`, `withdraw` and `empty`. Whoever sees a key come or go also
        // sees what its writer did before.
        State(self.0.load(Acquire))
    }

    /// The state, for a caller that something else has ordered after the changes that matter to it,
    /// or that needs only a hint.
    #[inline(always)]
    pub(super) fn peek(&self) -> State {
        State(self.0.load(Relaxed))
    }

    /// Takes a share of the lock, starting from a `state` that was just loaded. The error is the
    /// state that stood in the way.
    #[inline(always)]
    pub(super) fn try_lock(
        &self,
        mut state: State,
        share: Share,
        manner: Manner,
    ) -> Result<(), State> {
        while state.admits(share, manner) {
            let locked = state.0 + share.unit();
            // Acquire: pairs with `unlock`, `downgrade` and `fill`. A failure is Relaxed because
            // the state is loaded again.
            if self.0.compare_exchange(state.0, locked, Acquire, Relaxed).is_ok() {
                return Ok(());
            }
            state = self.state();
        }
        Err(state)
    }

    /// Takes a share if the entry is present, has this route's fingerprint and no known twin, and
    /// is not in use.
    #[inline(always)]
    pub(super) fn lock_if_idle(&self, route: Route, share: Share) -> bool {
        // With no load first: that would fetch the cache line to read it, and the exchange would
        // have to ask for it again.
        let idle = fingerprint(route) | PRESENT;
        // Acquire: pairs with `unlock`, `downgrade` and `fill`. Relaxed: after a failure the
        // caller searches again, and loads the state for itself.
        self.0.compare_exchange(idle, idle + share.unit(), Acquire, Relaxed).is_ok()
    }

    /// Takes a share of an entry whose key the caller has not compared. If it `may_spin`, a holder
    /// who lets go within a microsecond or two is no obstacle.
    pub(super) fn lock_on_a_guess(&self, share: Share, may_spin: bool) -> bool {
        let mut spinner = SpinWait::new();
        while let Err(state) = self.try_lock(self.peek(), share, Manner::Guessing) {
            let may_be_brief = state.0 & (PRESENT | DEAD | TWIN | QUEUED) == PRESENT;
            if !(may_spin && may_be_brief && spinner.spin_without_yielding()) {
                return false;
            }
        }
        true
    }

    /// Gives a share back, and returns the new state. The entry may be gone by then.
    #[inline(always)]
    pub(super) fn unlock(&self, share: Share) -> State {
        // Release: pairs with `try_lock`, `lock_if_idle` and `move_away`.
        State(self.0.fetch_sub(share.unit(), Release) - share.unit())
    }

    /// Turns the write lock into a read lock, and returns the old state.
    #[inline]
    pub(super) fn downgrade(&self) -> State {
        // Release: pairs with `try_lock` and `lock_if_idle`.
        State(self.0.fetch_add(READER - WRITER, Release))
    }

    /// Makes a vacant entry present, keeps this share of its lock, and returns the old state.
    #[inline(always)]
    pub(super) fn fill(&self, keep: Share) -> State {
        // Release: pairs with `state`, `try_lock` and `lock_if_idle`.
        State(self.0.fetch_add(PRESENT + keep.unit() - WRITER, Release))
    }

    /// Makes a write-locked entry vacant, as if it had yet to be filled, and returns the old state.
    #[inline(always)]
    pub(super) fn withdraw(&self) -> State {
        // Pairs with `state`.
        State(self.0.fetch_and(!PRESENT, Release))
    }

    /// Shuts a vacant entry, and returns the old state. It dies here unless it has a line.
    #[inline(always)]
    pub(super) fn empty(&self) -> State {
        let emptied = |old| Some(old | SHUT | if old & QUEUED == 0 { DEAD } else { 0 });
        // Acquire: pairs with `Comparer::drop`. Release: pairs with `state`, so whoever sees the
        // entry dead and adds its key again has seen the key uncounted.
        let (Ok(old) | Err(old)) = self.0.fetch_update(AcqRel, Relaxed, emptied);
        State(old)
    }

    /// Keeps new comparers from a write-locked entry's key, and waits for the others.
    pub(super) fn shut(&self) {
        // Pairs with `Comparer::drop`.
        self.outwait_comparers(State(self.0.fetch_or(SHUT, Acquire)));
    }

    /// Lets comparers in again, after the key was replaced.
    pub(super) fn reopen(&self) {
        // Pairs with `compare`.
        self.0.fetch_and(!SHUT, Release);
    }

    /// Ends an entry that `empty` left vacant.
    pub(super) fn kill(&self) {
        // Relaxed: `withdraw` has made the key absent already.
        self.0.fetch_or(DEAD, Relaxed);
    }

    /// Says that a dead entry, which could not be unlinked, is about to lose its key.
    pub(super) fn disown_key(&self) {
        // Relaxed: the shards' locks, which the caller takes next, carry it.
        self.0.fetch_and(!WRITER, Relaxed);
    }

    /// Kills a present entry if nobody is using it or waiting for it, so that its pair can move.
    /// Returns the first state of its successor.
    pub(super) fn move_away(&self) -> Option<State> {
        let idle = self.peek().filled();
        // Acquire: pairs with `unlock` and `Comparer::drop`. Relaxed: a failure leads to nothing.
        let moved = self.0.compare_exchange(idle.0, idle.0 | DEAD | SHUT, Acquire, Relaxed);
        moved.is_ok().then_some(idle)
    }

    #[cold]
    pub(super) fn note_twin(&self) {
        // Relaxed, both: the flag only chooses between two sound ways to take the lock.
        if self.0.load(Relaxed) & TWIN == 0 {
            self.0.fetch_or(TWIN, Relaxed);
        }
    }

    /// Records what the entry's line holds, and returns the old state.
    pub(super) fn announce(&self, demand: Demand) -> State {
        let flag = |is_set, flag| if is_set { flag } else { 0 };
        let flags = flag(demand.has_waiters, QUEUED)
            | flag(demand.has_writer, WRITER_QUEUED)
            | flag(demand.has_promise, PROMISED);
        let announced = |old| Some(old & !(QUEUED | WRITER_QUEUED | PROMISED) | flags);
        // Relaxed: a holder's release either comes first, and shows in the result, or sees the
        // flags. It then takes the queue's lock, which the caller holds.
        let (Ok(old) | Err(old)) = self.0.fetch_update(Relaxed, Relaxed, announced);
        State(old)
    }

    /// Takes a share of the key, starting from a `state` that was just loaded. It fails if the key
    /// is shut, or has as many comparers as can be counted.
    #[inline(always)]
    pub(super) fn compare(&self, mut state: State) -> Option<Comparer<'_>> {
        while state.0 & SHUT == 0 && state.0 & COMPARERS != COMPARERS {
            // Acquire: pairs with `reopen`. Relaxed: a failure leads to no reading.
            match self.0.compare_exchange(state.0, state.0 + COMPARER, Acquire, Relaxed) {
                Ok(_) => return Some(Comparer(self)),
                Err(now) => state = State(now),
            }
        }
        None
    }

    /// Waits until no comparer is left. `state` is from the step that shut the key.
    #[inline(always)]
    pub(super) fn outwait_comparers(&self, state: State) {
        #[cold]
        #[inline(never)]
        fn wait(word: &Word) {
            // A comparer is under a pin, where it must wake nobody. It stays for one call of `Eq`.
            let mut spinner = SpinWait::new();
            // Pairs with `Comparer::drop`.
            while word.0.load(Acquire) & COMPARERS != 0 {
                spinner.spin_or_nap();
            }
        }

        if state.0 & COMPARERS != 0 {
            wait(self);
        }
    }
}

impl Drop for Comparer<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        // Pairs with `empty`, `shut`, `move_away` and `outwait_comparers`.
        self.0.0.fetch_sub(COMPARER, Release);
    }
}

#[inline(always)]
fn fingerprint(route: Route) -> u64 {
    route.0 >> 8 & FINGERPRINT
}

#[cfg(all(test, not(all(loom, feature = "loom"))))]
mod tests {
    use std::panic::{AssertUnwindSafe, catch_unwind};

    use futures_util::FutureExt;

    use super::*;
    use crate::raw::rw::RawRwMap;

    #[test]
    fn one_reader_too_many_panics_outside_the_queue_or_waits_in_it() {
        let map = RawRwMap::new(1);
        assert!(map.add(Route(0), 'k', 'v', |_| Route(0)).is_none());
        let found = map.find(Route(0), |_| true).unwrap();
        let first = found.try_lock::<false>().ok().unwrap();
        let mut writer = Box::pin(found.lock_async::<true>());
        let mut reader = Box::pin(found.lock_async::<false>());
        assert!((&mut writer).now_or_never().is_none() && (&mut reader).now_or_never().is_none());

        // So many guards would take gigabytes.
        let word = &found.entry.get().word;
        word.0.fetch_add(READERS - READER, Relaxed);
        assert!(catch_unwind(AssertUnwindSafe(|| found.try_lock::<false>().is_ok())).is_err());
        drop(writer);
        assert!((&mut reader).now_or_never().is_none());

        word.0.fetch_sub(READERS - READER, Relaxed);
        drop(first);
        assert_eq!(reader.now_or_never().unwrap().ok().unwrap().pair(), (&'k', &'v'));
    }
}
