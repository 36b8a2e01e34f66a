"""Faults in RwMap's engine."""

from . import edit, swap

MODELS = {
    "src/raw/rw/count": ["rw::count"],
    "src/raw/rw/many": ["rw::many"],
    "src/raw/rw": ["rw::count", "rw::keys", "rw::queue", "rw::guards", "rw::loading"],
}

SURVIVORS = {
    **dict.fromkeys(
        ["Acquire in order::is_fixed", "Release in order::drop"],
        "compaction would have to see an iteration's end before that iteration's last lock, and "
        "loom's exchanges take effect in the order in which they are run",
    ),
    "Acquire in count::try_mark": (
        "it passes one writer's work on through a second writer's count, which only a third thread "
        "could tell: the second's own fence, after its shard's unlock, does the same for itself"
    ),
}

source = "src/raw/rw/{}.rs".format


def keys():
    yield edit("a remover does not wait for key readers", source("vacancy"),
               "entry.word.wait_for_key_readers(state);", "")
    yield edit("a key is replaced under its readers", source("occupied"),
               "entry.word.close_key();", "")
    yield edit("a closed key is taken for absent", source("search"),
               "met_closed_key.set(true);", "")
    yield edit("a moved key is taken for absent", source("wait"),
               "state.is_present() => Refusal::Moved", "state.is_present() => Refusal::Absent")
    yield edit("a pair in use is compacted", source("word"),
               "compare_exchange(idle.0, moved, Acquire, Relaxed).ok().map(LockState)",
               "compare_exchange(self.peek().0, moved, Acquire, Relaxed).ok().map(|_| idle)")
    yield edit("pairs are compacted under an iterator", source("whole"),
               "let moved = if self.order.is_fixed() {", "let moved = if false {")
    yield edit("a rebuild loses a key that is being removed", source("map"),
               "if entry.word.peek().has_key() {", "if !entry.word.peek().is_removed() {")
    yield edit("a keyless entry's slot is reused before its key is out", source("vacancy"),
               "let pinned = self.entries().pin();", "let pinned = ();")


def queues():
    yield edit("an entry is removed with waiters in its queue", source("word"),
               "flag_if(old & QUEUED == 0, REMOVED)", "REMOVED")
    yield edit("a new waiter does not look at the lock again", source("wait_table"),
               "queue.serve(word, false, wakeups); }) }", "}) }")
    yield edit("a cancelled waiter keeps its grant", source("wait"),
               "unsafe { self.table.unlock(self.word.into(), self.mode) };", "")
    yield edit("a cancelled waiter keeps the entry that it took over", source("found"),
               "unsafe { self.vacancy() }.give_up(VacancyCause::of_drop(self.purpose));", "")
    yield edit("a downgrade wakes nobody", source("guards"), "guard.serve_after_write(state);", "")
    yield edit("a loader's watchers sleep on", source("wait_queue"),
               "self.dropped_loaders = None; self.dismiss_watchers(wakeups);",
               "self.dropped_loaders = None;")
    yield edit("a reader defers for good", source("wait"),
               "Some(self.table.deferral_time(self.word))", "None")
    yield edit("a removal dismisses the waiters behind the next holder", source("wait_queue"),
               "let mut next = self.oldest()?;",
               "for place in self.places_where(&|waiter| waiter.offer().is_none()) "
               "{ self.answer(place, Answer::Dismissed, wakeups); } let mut next = self.oldest()?;")


def loaders():
    yield edit("a failure is not shared", source("wait_queue"),
               "self.share_error(error, wakeups);", "")
    yield edit("a failure goes to waiters of any type", source("waiter"),
               "offer.purpose == shares_it", "offer.purpose != Purpose::Write")
    yield edit("a dropped loader keeps its entry", source("vacancy"),
               "unsafe { self.0.release(VacancyCause::of_drop(Purpose::Load)) };", "")


def counts():
    vacancy = source("vacancy")
    yield swap("a key is uncounted before it has gone", vacancy,
               "let state = entry.word.empty();", "count.end_change(-1);")
    yield swap("a key can return before it is uncounted", vacancy,
               "count.begin_change();", "let state = entry.word.empty();")
    fill = "let state = entry.word.fill(keep);"
    yield swap("a filled entry is found before it is counted", vacancy,
               "count.begin_change();", fill)
    yield edit("no fence after a fill", vacancy, "fence_after_unlock();", "")
    yield edit("an inserted key is counted before it can be found", source("search"),
               "count.begin_change();",
               "count.begin_change(); count.end_change(1); "
               "count.begin_change(); count.end_change(-1); count.begin_change();")
    yield edit("len does not wait for a change", source("count"),
               "if first & CHANGING != 0 {", "if false {")
    yield edit("two writers change a count at once", source("count"), "self.spin_to_mark();", "")


def many_keys():
    yield edit("a key is waited for without limit while another is held", source("many"),
               "waiting = once_holding;", "")
    yield edit("keys are kept while the busy one is waited for", source("many"),
               "if result.is_err() {", "if false {")


def faults():
    for group in [keys, queues, loaders, counts, many_keys]:
        yield from group()
