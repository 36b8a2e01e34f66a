//! One word that says who holds an entry's lock, who waits for it, and what the entry contains.
//!
//! Every change to the word is a read-modify-write, so an Acquire of it pairs with each Release
//! before it. A loop here that repeats an exchange waits for nobody: it goes round only when
//! another thread has changed the word between two of its instructions.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crate::hash::Route;
use crate::sync::AtomicU64;
use crate::sync::parking::SpinWait;

const WRITER: u64 = 1;
/// The key has a value. Together with `REMOVED`, compaction has moved the pair to another entry.
const PRESENT: u64 = 1 << 1;
/// Together with `WRITER`, the key has yet to be taken out.
const REMOVED: u64 = 1 << 2;
/// No new key reader may start.
const KEY_CLOSED: u64 = 1 << 3;
/// Another key with the same fingerprint has been seen, so callers compare before they lock.
const COLLISION: u64 = 1 << 4;

/// The entry has a wait queue. This flag and the next two change under that queue's lock.
const QUEUED: u64 = 1 << 5;
/// A writer is in the queue, so new readers go there too.
const WRITER_QUEUED: u64 = 1 << 6;
/// Someone in the queue is to be handed the lock, so new writers go there too.
const HAND_OVER: u64 = 1 << 7;

/// Eight bits count the key readers.
const KEY_READER: u64 = 1 << 8;
const KEY_READERS: u64 = 0xFF * KEY_READER;
/// Twenty bits of the key's hash, which the index hardly uses.
const FINGERPRINT: u64 = 0xF_FFFF << 16;
/// The top 28 bits count the read guards.
const READER: u64 = 1 << 36;
const READERS: u64 = !(READER - 1);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum LockMode {
    Read,
    Write,
}

/// What keeps a caller from the lock, besides its holders.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Admission {
    /// Nothing: its turn has come, or it is a reader that will not wait for one.
    Overtaking,
    /// The waiters whom it could starve.
    Fair,
    /// Those, and a known fingerprint collision, since the caller has not compared the key.
    BeforeComparing,
}

/// What the word says of the entry's wait queue.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct QueueFlags {
    pub(super) exists: bool,
    pub(super) has_writer: bool,
    pub(super) has_hand_over: bool,
}

/// The word at one moment.
#[derive(Clone, Copy)]
pub(super) struct LockState(u64);

pub(super) struct LockWord(AtomicU64);

/// Permission to read an entry's key without its lock. Only a thread that takes the key out waits
/// for it.
pub(super) struct KeyReader<'w> {
    word: &'w LockWord,
}

impl LockMode {
    #[inline(always)]
    pub(super) const fn of(writes: bool) -> Self {
        if writes { Self::Write } else { Self::Read }
    }

    /// What one holder adds to the word.
    #[inline(always)]
    fn unit(self) -> u64 {
        if self == Self::Read { READER } else { WRITER }
    }
}

impl LockState {
    /// The first state of a vacant entry.
    #[inline(always)]
    pub(super) fn vacant(route: Route, has_collision: bool) -> Self {
        Self(fingerprint(route) | WRITER | flag_if(has_collision, COLLISION))
    }

    /// The first state of an entry with this one's key, a value and no holder.
    #[inline(always)]
    pub(super) fn filled(self) -> Self {
        Self(self.0 & (FINGERPRINT | COLLISION) | PRESENT)
    }

    /// Whether a search by this route has to consider the entry.
    #[inline(always)]
    pub(super) fn is_candidate(self, route: Route) -> bool {
        self.0 & FINGERPRINT == fingerprint(route) && self.0 & (PRESENT | REMOVED) != REMOVED
    }

    /// Whether the key has a value, here or where the pair has moved to.
    #[inline(always)]
    pub(super) fn is_present(self) -> bool {
        self.0 & PRESENT != 0
    }

    #[inline(always)]
    pub(super) fn is_vacant(self) -> bool {
        self.0 & (PRESENT | REMOVED) == 0
    }

    #[inline(always)]
    pub(super) fn is_removed(self) -> bool {
        self.0 & REMOVED != 0
    }

    /// Whether an entry that is linked contains its key.
    #[inline(always)]
    pub(super) fn has_key(self) -> bool {
        self.0 & (REMOVED | WRITER) != REMOVED
    }

    #[inline(always)]
    pub(super) fn has_value(self) -> bool {
        self.0 & (PRESENT | REMOVED) == PRESENT
    }

    #[inline(always)]
    pub(super) fn has_writer(self) -> bool {
        self.0 & WRITER != 0
    }

    #[inline(always)]
    pub(super) fn is_queued(self) -> bool {
        self.0 & QUEUED != 0
    }

    /// Whether it has as many read guards as can be counted.
    #[inline(always)]
    pub(super) fn is_full(self) -> bool {
        self.0 & READERS == READERS
    }

    /// Whether there is a wait queue, and no holder left to serve it later.
    #[inline(always)]
    pub(super) fn is_queued_and_free(self) -> bool {
        self.0 & (QUEUED | WRITER | READERS) == QUEUED
    }

    /// A number that depends on the key alone.
    #[inline(always)]
    pub(super) fn key_bits(self) -> usize {
        ((self.0 & FINGERPRINT) >> FINGERPRINT.trailing_zeros()) as usize
    }

    #[inline(always)]
    pub(super) fn admits(self, mode: LockMode, admission: Admission) -> bool {
        let (holders, waiters) = match mode {
            LockMode::Read => (WRITER, WRITER_QUEUED),
            LockMode::Write => (WRITER | READERS, HAND_OVER),
        };
        let others = match admission {
            Admission::Overtaking => 0,
            Admission::Fair => waiters,
            Admission::BeforeComparing => waiters | COLLISION,
        };
        self.0 & (REMOVED | holders | others) == 0 && !self.is_full()
    }
}

impl LockWord {
    #[inline(always)]
    pub(super) fn new(state: LockState) -> Self {
        Self(AtomicU64::new(state.0))
    }

    #[inline(always)]
    pub(super) fn state(&self) -> LockState {
        // Acquire: pairs with `fill` and `empty`. Whoever sees a key come or go also sees what its
        // writer did before.
        LockState(self.0.load(Acquire))
    }

    /// The state, for a caller that something else has ordered after the changes that matter to it,
    /// or that needs only a hint.
    #[inline(always)]
    pub(super) fn peek(&self) -> LockState {
        LockState(self.0.load(Relaxed))
    }

    /// Takes the lock, starting from a `state` that was just loaded. The error is the state that
    /// stood in the way.
    #[inline(always)]
    pub(super) fn try_lock(
        &self,
        mut state: LockState,
        mode: LockMode,
        admission: Admission,
    ) -> Result<(), LockState> {
        while state.admits(mode, admission) {
            let locked = state.0 + mode.unit();
            // Acquire: pairs with `unlock`, `downgrade` and `fill`. A failure is Relaxed because
            // the state is loaded again.
            if self.0.compare_exchange(state.0, locked, Acquire, Relaxed).is_ok() {
                return Ok(());
            }
            state = self.state();
        }
        Err(state)
    }

    /// Takes the lock if the entry is present, has this route's fingerprint and no known collision,
    /// and is not in use.
    #[inline(always)]
    pub(super) fn lock_if_idle(&self, route: Route, mode: LockMode) -> bool {
        // With no load first: that would fetch the cache line to read it, and the exchange would
        // have to ask for it again.
        let idle = fingerprint(route) | PRESENT;
        // Acquire: pairs with `unlock`, `downgrade` and `fill`. Relaxed: after a failure the
        // caller searches again, and loads the state for itself.
        self.0.compare_exchange(idle, idle + mode.unit(), Acquire, Relaxed).is_ok()
    }

    /// Locks an entry whose key the caller has not compared. If it `may_spin`, a holder who lets go
    /// within a microsecond or two is no obstacle.
    pub(super) fn lock_before_comparing(&self, mode: LockMode, may_spin: bool) -> bool {
        let mut spinner = SpinWait::new();
        // It ends with the spinner's few rounds.
        while let Err(state) = self.try_lock(self.peek(), mode, Admission::BeforeComparing) {
            let may_be_brief = state.0 & (PRESENT | REMOVED | COLLISION | QUEUED) == PRESENT;
            if !may_spin || !may_be_brief {
                return false;
            }
            if !spinner.spin_without_yielding() {
                return false;
            }
        }
        true
    }

    /// Gives the lock back, and returns the new state. The entry may be gone by then.
    #[inline(always)]
    pub(super) fn unlock(&self, mode: LockMode) -> LockState {
        // Release: pairs with `try_lock`, `lock_if_idle` and `move_away`.
        LockState(self.0.fetch_sub(mode.unit(), Release) - mode.unit())
    }

    /// Turns the write lock into a read lock, and returns the old state.
    #[inline]
    pub(super) fn downgrade(&self) -> LockState {
        // Release: pairs with `try_lock` and `lock_if_idle`.
        LockState(self.0.fetch_add(READER - WRITER, Release))
    }

    /// Makes a vacant entry present, keeps its lock in this mode, and returns the old state.
    #[inline(always)]
    pub(super) fn fill(&self, keep: LockMode) -> LockState {
        // Release: pairs with `state`, `try_lock` and `lock_if_idle`.
        LockState(self.0.fetch_add(PRESENT + keep.unit() - WRITER, Release))
    }

    /// Makes a write-locked entry's key absent and closes it, and returns the old state. An entry
    /// with a wait queue is left vacant, since a waiter may take it over. Any other is removed.
    #[inline(always)]
    pub(super) fn empty(&self) -> LockState {
        let emptied = |old| Some(old & !PRESENT | KEY_CLOSED | flag_if(old & QUEUED == 0, REMOVED));
        // Acquire: pairs with `KeyReader::drop`. Release: pairs with `state`.
        let (Ok(old) | Err(old)) = self.0.fetch_update(AcqRel, Relaxed, emptied);
        LockState(old)
    }

    /// Keeps new key readers from a write-locked entry, and waits for the others.
    pub(super) fn close_key(&self) {
        // Acquire: pairs with `KeyReader::drop`.
        let state = LockState(self.0.fetch_or(KEY_CLOSED, Acquire));
        self.wait_for_key_readers(state);
    }

    /// Lets key readers in again, after the key was replaced.
    pub(super) fn open_key(&self) {
        // Release: pairs with `read_key`.
        self.0.fetch_and(!KEY_CLOSED, Release);
    }

    /// Removes an entry that `empty` left vacant.
    pub(super) fn mark_removed(&self) {
        // Relaxed: `empty` has made the key absent already.
        self.0.fetch_or(REMOVED, Relaxed);
    }

    /// Says that a removed entry, which could not be unlinked, is about to lose its key.
    pub(super) fn disown_key(&self) {
        // Relaxed: the shards' locks, which the caller takes next, carry it.
        self.0.fetch_and(!WRITER, Relaxed);
    }

    /// Removes a present entry if nobody is using it or waiting for it, so that its pair can move.
    /// Returns the first state of the entry that will take the pair.
    pub(super) fn move_away(&self) -> Option<LockState> {
        let idle = self.peek().filled();
        let moved = idle.0 | REMOVED | KEY_CLOSED;
        // Acquire: pairs with `unlock` and `KeyReader::drop`. Relaxed: a failure leads to nothing.
        self.0.compare_exchange(idle.0, moved, Acquire, Relaxed).ok().map(LockState)
    }

    #[cold]
    pub(super) fn note_collision(&self) {
        // Relaxed, both: the flag only chooses between two sound ways to take the lock.
        if self.0.load(Relaxed) & COLLISION == 0 {
            self.0.fetch_or(COLLISION, Relaxed);
        }
    }

    /// Records what the entry's wait queue holds, and returns the old state.
    pub(super) fn announce(&self, queue: QueueFlags) -> LockState {
        let flags = flag_if(queue.exists, QUEUED)
            | flag_if(queue.has_writer, WRITER_QUEUED)
            | flag_if(queue.has_hand_over, HAND_OVER);
        let announced = |old| Some(old & !(QUEUED | WRITER_QUEUED | HAND_OVER) | flags);
        // Relaxed: a holder's unlock either comes first, and shows in the result, or sees the
        // flags. It then takes the queue's lock, which the caller holds.
        let (Ok(old) | Err(old)) = self.0.fetch_update(Relaxed, Relaxed, announced);
        LockState(old)
    }

    /// Becomes a key reader, starting from a `state` that was just loaded. It fails if the key is
    /// closed, or has as many readers as can be counted.
    #[inline(always)]
    pub(super) fn read_key(&self, mut state: LockState) -> Option<KeyReader<'_>> {
        while state.0 & KEY_CLOSED == 0 && state.0 & KEY_READERS != KEY_READERS {
            // Acquire: pairs with `open_key`. Relaxed: a failure leads to no reading.
            match self.0.compare_exchange(state.0, state.0 + KEY_READER, Acquire, Relaxed) {
                Ok(_) => return Some(KeyReader { word: self }),
                Err(now) => state = LockState(now),
            }
        }
        None
    }

    /// Waits until no key reader is left. `state` is from the step that closed the key.
    #[inline(always)]
    pub(super) fn wait_for_key_readers(&self, state: LockState) {
        if state.0 & KEY_READERS != 0 {
            self.spin_for_key_readers();
        }
    }

    /// It ends because no new key reader can start, and each stays for one call of `Eq` or `Hash`.
    /// It polls because a key reader is under a pin, where it must wake nobody.
    #[cold]
    #[inline(never)]
    fn spin_for_key_readers(&self) {
        let mut spinner = SpinWait::new();
        // Acquire: pairs with `KeyReader::drop`.
        while self.0.load(Acquire) & KEY_READERS != 0 {
            spinner.spin_or_sleep();
        }
    }

    /// Counts as many more read guards as leave room for none, and returns what undoes that.
    #[cfg(all(test, not(loom)))]
    pub(super) fn fill_with_readers(&self) -> impl FnOnce() {
        let added = READERS - (self.0.fetch_or(READERS, Relaxed) & READERS);
        move || _ = self.0.fetch_sub(added, Relaxed)
    }
}

impl Drop for KeyReader<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        // Release: pairs with `empty`, `close_key`, `move_away` and `spin_for_key_readers`.
        self.word.0.fetch_sub(KEY_READER, Release);
    }
}

#[inline(always)]
fn fingerprint(route: Route) -> u64 {
    route.0 >> 8 & FINGERPRINT
}

#[inline(always)]
fn flag_if(is_set: bool, flag: u64) -> u64 {
    if is_set { flag } else { 0 }
}
