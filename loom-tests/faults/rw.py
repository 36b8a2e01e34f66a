"""Faults in RwMap's engine."""

from . import edit

MODELS = {"src/raw/rw": ["rw::"]}

SURVIVORS = {
    **dict.fromkeys(
        ["Acquire in word::shut", "Release in word::reopen", "Acquire in word::compare", "Acquire in word::wait", "Acquire in word::move_away"],
        "it orders the copying of a key's own bytes, which loom does not see; the fence after the shard's "
        "unlock happens to order the making and the dropping of that key",
    ),
    **dict.fromkeys(
        ["Acquire in walk::are_under_way", "Release in walk::drop"],
        "packing would have to see a walk's end before that walk's last lock, and loom's exchanges take "
        "effect in the order in which they are run",
    ),
    "AcqRel in word::empty": (
        "it orders the copying of a key's own bytes, and one exchange on the count before another; loom sees "
        "no bytes, and its exchanges take effect in the order in which they are run"
    ),
    "Acquire in tally::get": "a lookup confirms a key with an exchange, which in loom always reads the latest state",
}


def faults():
    lock = "src/raw/rw/{}.rs".format
    word, line, life, waiting, search = map(lock, ["word", "line", "life", "waiting", "search"])
    yield edit("a remover does not wait for comparers", life, "entry.word.outwait_comparers(state);", "")
    yield edit("a key is replaced under its comparers", life, "entry.word.shut();", "")
    yield edit("a shut key is taken for absent", search, "is_unsure.set(is_unsure.get() || entry.word.state().is_candidate(route));", "")
    yield edit("an entry dies with waiters in its line", word, "if old & QUEUED == 0 { DEAD } else { 0 }", "DEAD")
    yield edit("a moved key is taken for absent", waiting, "state.is_present() => Refusal::Moved", "state.is_present() => Refusal::Absent")
    yield edit("a pair in use is packed", word, "compare_exchange(idle.0, idle.0 | DEAD | SHUT,", "compare_exchange(self.peek().0, idle.0 | DEAD | SHUT,")
    yield edit("pairs are packed under a walk", lock("whole"), "(!self.walks.are_under_way()).then(", "true.then(")
    yield edit("a rebuild loses a key that is being removed", lock("map"), "entry.word.peek().has_key()", "!entry.word.peek().is_dead()")
    yield edit("a new waiter does not look at the lock again", lock("queue"), "} line.serve(word, false, served); }); (Ticket", "} }); (Ticket")
    yield edit("a cancelled waiter keeps its grant", waiting, "unsafe { self.queue.unlock(self.word.into(), self.share) };", "")
    yield edit("a cancelled heir keeps its entry", lock("found"), "drop(unsafe { self.vacancy() });", "")
    yield edit("a downgrade wakes nobody", lock("guards"), "if state.is_queued() {", "if false {")
    yield edit("a loader's watchers sleep on", line, ".filter(|_| state.is_present())", ".filter(|_| false)")
    yield edit("a reader stands back for good", waiting, "(Lane::StandingBack, Some(time))", "(Lane::StandingBack, None)")
    withdraw, uncount = "if entry.word.withdraw().is_present() {", "self.tally(route).decrement(); }"
    yield edit("a key is uncounted before it has gone", life, f"{withdraw} {uncount}",
               f"if entry.word.peek().is_present() {{ {uncount} entry.word.withdraw();")
    yield edit("a key can return before it is uncounted", life, f"{withdraw} {uncount} entry.word.empty()",
               f"let old = entry.word.withdraw(); let state = entry.word.empty(); if old.is_present() {{ {uncount} state")
