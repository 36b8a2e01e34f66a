//! Those who wait for one entry, and the rules for whose turn it is.
//!
//! **When the lock is given back** ([`WaitQueue::serve`]), tasks and writing threads go in the
//! order of their arrival. Reading threads do not: a thread may ask for a key that it is reading
//! already, so it must never wait indefinitely behind a queued writer. They are all woken after
//! each write, and between writes they defer to a queued writer for a limited time.
//!
//! A waiter that wants a hand-over is given the lock, and no new writer can take it first. Any
//! other is only woken to try. `wait.rs` says who wants which.
//!
//! **When the entry loses its value, or its loader gives up** ([`WaitQueue::next_holder`]), the
//! first waiter that would store a key takes the entry over. Those ahead of it find the key absent,
//! and those behind it keep their places. [`WaitQueue::after_dropped_loader`] has the exception.

use std::collections::BTreeMap;
use std::task::Waker;
use std::time::{Duration, Instant};

use super::waiter::{
    Answer, Arrival, IfVacant, Offer, QueuePlace, SharedError, VacancyCause, Waiter, WaiterClass,
    Wakeups,
};
use super::word::{Admission, LockMode, LockState, LockWord, QueueFlags};

/// The longest that a reading thread defers to a queued writer.
const MAX_DEFERRAL: Duration = Duration::from_millis(5);

/// If that does not get the writer in, readers pass freely for as long again. The interval doubles
/// up to this, so a guard that is held for long costs other readers little.
const MAX_FREE_PASSAGE: Duration = Duration::from_millis(80);

/// While loaders keep being dropped, the first in the queue has a turn after this many newcomers. A
/// newcomer is a loader that arrived after the previous holder did. Between two of them the entry
/// passes only to ever older waiters, who run out.
const MAX_NEWCOMERS: u32 = 8;

/// The classes that want the lock.
const LOCKING: [WaiterClass; 3] =
    [WaiterClass::InOrder, WaiterClass::BlockedReader, WaiterClass::DeferringReader];

#[derive(Default)]
pub(super) struct WaitQueue {
    waiters: BTreeMap<QueuePlace, Waiter>,
    /// The waiters that pass over a key with no value.
    skippers: usize,
    /// The waiters that have loaders, with the latest to join on top. Some have left since.
    loaders: Vec<QueuePlace>,
    writers: usize,
    hand_overs: usize,
    /// What the word was last told.
    announced: QueueFlags,
    deferral: Option<Deferral>,
    /// Set while the entry is held by a loader that took it over from a dropped one.
    dropped_loaders: Option<DroppedLoaders>,
}

/// When readers last began to defer to a writer, and how long they pass freely afterwards.
struct Deferral {
    since: Instant,
    free_passage: Duration,
}

/// An unbroken series of dropped loaders.
struct DroppedLoaders {
    /// The arrival of the loader that has the entry now.
    holder: Arrival,
    /// The newcomers that have gone ahead of the first in the queue.
    newcomers: u32,
}

impl WaitQueue {
    /// Whether it has a waiter, or must remember a dropped loader for the next one.
    pub(super) fn is_needed(&self) -> bool {
        !self.waiters.is_empty() || self.dropped_loaders.is_some()
    }

    pub(super) fn add(&mut self, place: QueuePlace, waiter: Waiter) {
        self.writers += usize::from(waiter.mode == LockMode::Write);
        self.hand_overs += usize::from(waiter.wants_hand_over);
        self.skippers += usize::from(waiter.if_vacant == IfVacant::Skip);
        if waiter.has_loader() {
            // Most have left by then, so this takes constant time for each on average.
            if self.loaders.len() > 2 * self.waiters.len() {
                self.loaders.retain(|place| self.waiters.contains_key(place));
            }
            self.loaders.push(place);
        }
        self.waiters.insert(place, waiter);
    }

    pub(super) fn remove(&mut self, place: QueuePlace) -> Waiter {
        let waiter = self.waiters.remove(&place).expect("a waiter with no answer is in its queue");
        self.writers -= usize::from(waiter.mode == LockMode::Write);
        self.hand_overs -= usize::from(waiter.wants_hand_over);
        self.skippers -= usize::from(waiter.if_vacant == IfVacant::Skip);
        waiter
    }

    pub(super) fn waker_mut(&mut self, place: QueuePlace) -> &mut Waker {
        &mut self.waiters.get_mut(&place).expect("a waiter with no answer is in its queue").waker
    }

    /// Takes a waiter out of the queue, with this answer.
    pub(super) fn answer(&mut self, place: QueuePlace, answer: Answer, wakeups: &mut Wakeups) {
        let waiter = self.remove(place);
        waiter.answer.put(answer);
        wakeups.0.push(waiter.waker);
    }

    /// Brings the word's flags up to date, and returns its state. Any later unlock sees them.
    pub(super) fn announce(&mut self, word: &LockWord) -> LockState {
        let flags = QueueFlags {
            exists: self.is_needed(),
            has_writer: self.writers > 0,
            has_hand_over: self.hand_overs > 0,
        };
        if flags == self.announced {
            // The queue's lock orders this load after the last announcement, and after the unlock
            // of each holder that has served the queue since. Any other will serve it after this.
            return word.peek();
        }
        self.announced = flags;
        word.announce(flags)
    }

    /// Lets in those whose turn it is. Afterwards nobody is waiting, or the lock is held, or a
    /// thread is on its way to take it. So someone will always serve the queue again.
    pub(super) fn serve(&mut self, word: &LockWord, follows_write: bool, wakeups: &mut Wakeups) {
        let state = self.announce(word);
        if state.is_vacant() {
            self.dismiss_skippers(wakeups);
            return;
        }
        self.dropped_loaders = None;
        self.dismiss_watchers(wakeups);
        if state.is_removed() {
            while let Some(place) = self.oldest() {
                self.answer(place, Answer::Retry, wakeups);
            }
            return;
        }

        let mut has_readers = self.admit_all(WaiterClass::BlockedReader, word, wakeups);
        if follows_write || self.writers == 0 {
            has_readers |= self.admit_all(WaiterClass::DeferringReader, word, wakeups);
        }
        // The reading tasks at the front go in together.
        while let Some(place) = self.first(WaiterClass::InOrder) {
            if self.waiters[&place].mode == LockMode::Write {
                // Reading threads that have just been woken get a chance before it. One that misses
                // its chance comes to ask for a hand-over.
                if has_readers {
                    return;
                }
                if self.admit(place, word, wakeups) {
                    self.deferral = None;
                }
                return;
            }
            if !self.admit(place, word, wakeups) {
                return;
            }
        }
    }

    /// Chooses who takes over an entry that its holder leaves without a value, and answers those
    /// whose wait ends with that.
    pub(super) fn next_holder(
        &mut self,
        cause: VacancyCause<'_>,
        wakeups: &mut Wakeups,
    ) -> Option<(QueuePlace, Offer)> {
        let earlier_drops = self.dropped_loaders.take();
        self.dismiss_watchers(wakeups);
        self.dismiss_skippers(wakeups);
        if let VacancyCause::LoaderFailed(error) = cause {
            self.share_error(error, wakeups);
        }
        let mut next = self.oldest()?;
        while self.waiters[&next].offer().is_none() {
            self.answer(next, Answer::Dismissed, wakeups);
            next = self.oldest()?;
        }
        // `entry_async` uses the key as a lock, so a waiter with no loader is not passed once it is
        // first.
        if matches!(cause, VacancyCause::LoaderDropped) && self.waiters[&next].has_loader() {
            next = self.after_dropped_loader(next, earlier_drops);
        }
        Some((next, self.waiters[&next].offer()?))
    }

    /// Chooses the loader that follows a dropped one: the `first` in the queue or, from the second
    /// drop in a row, the newest.
    ///
    /// Where callers time out, the first has the least time left. It would be dropped in its turn,
    /// and so on for ever, even once the backend is quick again. But the first may also be the only
    /// one with time enough, so newcomers cannot go ahead of it without end.
    fn after_dropped_loader(
        &mut self,
        first: QueuePlace,
        earlier_drops: Option<DroppedLoaders>,
    ) -> QueuePlace {
        let mut next = first;
        let mut newcomers = 0;
        if let Some(earlier) = earlier_drops {
            let newest = self.newest_loader().unwrap_or(first);
            let count = earlier.newcomers + u32::from(newest.arrival > earlier.holder);
            if newest != first && count <= MAX_NEWCOMERS {
                next = newest;
                newcomers = count;
            }
        }
        self.dropped_loaders = Some(DroppedLoaders { holder: next.arrival, newcomers });
        next
    }

    /// How long a reading thread that arrives `now` should defer to a queued writer.
    pub(super) fn deferral_time(&mut self, now: Option<Instant>) -> Duration {
        let Some(now) = now else { return MAX_DEFERRAL };
        let first = Deferral { since: now, free_passage: MAX_DEFERRAL };
        let deferral = self.deferral.get_or_insert(first);
        if now.duration_since(deferral.since) >= MAX_DEFERRAL + deferral.free_passage {
            deferral.since = now;
            deferral.free_passage = MAX_FREE_PASSAGE.min(2 * deferral.free_passage);
        }
        MAX_DEFERRAL.saturating_sub(now.duration_since(deferral.since))
    }

    fn first(&self, class: WaiterClass) -> Option<QueuePlace> {
        let start = QueuePlace { class, arrival: Arrival(0) };
        let (&place, _) = self.waiters.range(start..).next()?;
        (place.class == class).then_some(place)
    }

    /// The first to arrive of those who want the lock.
    fn oldest(&self) -> Option<QueuePlace> {
        LOCKING.into_iter().filter_map(|class| self.first(class)).min_by_key(|place| place.arrival)
    }

    fn newest_loader(&mut self) -> Option<QueuePlace> {
        while !self.waiters.contains_key(self.loaders.last()?) {
            self.loaders.pop();
        }
        self.loaders.last().copied()
    }

    fn dismiss_watchers(&mut self, wakeups: &mut Wakeups) {
        while let Some(place) = self.first(WaiterClass::Watcher) {
            self.answer(place, Answer::Dismissed, wakeups);
        }
    }

    fn dismiss_skippers(&mut self, wakeups: &mut Wakeups) {
        if self.skippers > 0 {
            for place in self.places_where(&|waiter| waiter.if_vacant == IfVacant::Skip) {
                self.answer(place, Answer::Dismissed, wakeups);
            }
        }
    }

    fn share_error(&mut self, error: &SharedError, wakeups: &mut Wakeups) {
        for place in self.places_where(&|waiter| waiter.accepts(error)) {
            self.answer(place, Answer::Failed(SharedError::clone(error)), wakeups);
        }
    }

    #[inline(never)]
    fn places_where(&self, is_wanted: &dyn Fn(&Waiter) -> bool) -> Vec<QueuePlace> {
        let mut places = Vec::new();
        for (&place, waiter) in &self.waiters {
            if is_wanted(waiter) {
                places.push(place);
            }
        }
        places
    }

    /// Lets a class of readers in, unless a writer holds the lock. Returns whether any went.
    fn admit_all(&mut self, class: WaiterClass, word: &LockWord, wakeups: &mut Wakeups) -> bool {
        let before = wakeups.0.len();
        while let Some(place) = self.first(class) {
            if !self.admit(place, word, wakeups) {
                break;
            }
        }
        wakeups.0.len() > before
    }

    /// Hands a waiter the lock or sends it to try, unless a holder is in its way.
    fn admit(&mut self, place: QueuePlace, word: &LockWord, wakeups: &mut Wakeups) -> bool {
        let waiter = &self.waiters[&place];
        let state = word.peek();
        if !state.admits(waiter.mode, Admission::Overtaking) {
            return false;
        }
        let answer = if waiter.wants_hand_over {
            if word.try_lock(state, waiter.mode, Admission::Overtaking).is_err() {
                return false;
            }
            Answer::Granted
        } else {
            Answer::Retry
        };
        self.answer(place, answer, wakeups);
        true
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use std::ptr::NonNull;

    use super::*;
    use crate::raw::rw::waiter::{AnswerCell, Purpose};

    fn add(queue: &mut WaitQueue, arrival: u64, purpose: Purpose) {
        let waiter = Waiter {
            mode: LockMode::Read,
            wants_hand_over: true,
            if_vacant: IfVacant::TakeOver(Offer { key: NonNull::dangling(), purpose }),
            waker: Waker::noop().clone(),
            answer: AnswerCell::default(),
        };
        queue.add(QueuePlace { class: WaiterClass::InOrder, arrival: Arrival(arrival) }, waiter);
    }

    fn loaders(arrivals: impl IntoIterator<Item = u64>) -> WaitQueue {
        let mut queue = WaitQueue::default();
        for arrival in arrivals {
            add(&mut queue, arrival, Purpose::Load);
        }
        queue
    }

    /// The arrival of the waiter that takes the entry over.
    fn next(queue: &mut WaitQueue, cause: VacancyCause<'_>) -> u64 {
        let (place, _) = queue.next_holder(cause, &mut Wakeups::default()).unwrap();
        queue.remove(place);
        place.arrival.0
    }

    #[test]
    fn from_the_second_drop_in_a_row_the_newest_loads_however_many_are_waiting() {
        let mut queue = loaders(1..=100);
        assert_eq!(next(&mut queue, VacancyCause::LoaderDropped), 1);
        for newest in (50..=100).rev() {
            assert_eq!(next(&mut queue, VacancyCause::LoaderDropped), newest);
        }
        assert_eq!(next(&mut queue, VacancyCause::Ordinary), 2);
        assert_eq!(next(&mut queue, VacancyCause::LoaderDropped), 3);
    }

    #[test]
    fn a_drop_is_remembered_while_nobody_waits() {
        let mut queue = loaders([1]);
        assert_eq!(next(&mut queue, VacancyCause::LoaderDropped), 1);
        assert!(queue.is_needed());
        add(&mut queue, 2, Purpose::Load);
        add(&mut queue, 3, Purpose::Load);
        assert_eq!(next(&mut queue, VacancyCause::LoaderDropped), 3);
    }

    #[test]
    fn the_first_in_the_queue_has_a_turn_while_newcomers_keep_being_dropped() {
        let mut queue = loaders([1, 2]);
        assert_eq!(next(&mut queue, VacancyCause::LoaderDropped), 1);
        for newcomer in (3..).take(MAX_NEWCOMERS as usize) {
            add(&mut queue, newcomer, Purpose::Load);
            assert_eq!(next(&mut queue, VacancyCause::LoaderDropped), newcomer);
        }
        add(&mut queue, 100, Purpose::Load);
        assert_eq!(next(&mut queue, VacancyCause::LoaderDropped), 2);
        assert_eq!(next(&mut queue, VacancyCause::LoaderDropped), 100);
    }

    #[test]
    fn loaders_that_have_left_are_forgotten() {
        let mut queue = loaders([0]);
        for arrival in 1..1000 {
            add(&mut queue, arrival, Purpose::Load);
            assert_eq!(next(&mut queue, VacancyCause::Ordinary), arrival - 1);
        }
        assert!(queue.loaders.len() < 8);
    }

    #[test]
    fn a_waiter_with_no_loader_is_not_passed_once_it_is_first() {
        let mut queue = loaders([1, 3]);
        add(&mut queue, 2, Purpose::Write);
        assert_eq!([1, 2, 3], [(); 3].map(|()| next(&mut queue, VacancyCause::LoaderDropped)));
    }
}
