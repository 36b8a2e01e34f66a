"""Faults in reclamation."""

from . import edit, swap

GRACE_PERIODS, HAZARDS, POOL = "reclaim::grace_periods", "reclaim::hazards", "reclaim::pool"

MODELS = {
    "src/raw/reclaim/buffer": ["reclaim::streams"],
    "src/raw/reclaim/pool": [POOL],
    "src/raw/reclaim/thread": [POOL],
    "src/raw/reclaim/hazard": [HAZARDS, GRACE_PERIODS],
    "src/raw/reclaim/epoch": [GRACE_PERIODS, HAZARDS, "lookups::against_growth"],
    "src/raw/reclaim": [HAZARDS, GRACE_PERIODS, "lookups::against_growth"],
}

LOAD_BUFFERING = "it keeps a sweep's load of a cell from seeing a later store, and loom has no load buffering"
SURVIVORS = {
    "Acquire in buffer::push": LOAD_BUFFERING,
    "Release in buffer::take": LOAD_BUFFERING,
    "Release in epoch::take_ticket": (
        "it matters when one thread unlinks, a second steps the epoch and a third reads, and loom's SeqCst "
        "fences order more than the language's do"
    ),
    "Release in epoch::record_passed": (
        "crossbeam-epoch happens to have a SeqCst fence just before it, which does the same job, but it "
        "does not promise one; ThreadSanitizer sees no fence, and reports the race in the linearizability test"
    ),
    "no fence after the sentinel's repin": (
        "crossbeam-epoch's flush happens to begin with a fence of its own, but it does not promise one"
    ),
}


def faults():
    reclaim = "src/raw/reclaim/{}.rs".format
    backlog, hazard_list, pool, try_lock = map(reclaim, ["backlog", "hazard_list", "pool", "try_lock"])
    yield edit("a sweep waits for no grace period", reclaim("sweep"),
               "let passed = domain.epochs.passed();", "let passed = domain.epochs.latest();")
    yield edit("no fence before a pin", reclaim("epoch"), "fence(Release);", "")
    yield edit("no fence after the sentinel's repin", reclaim("epoch"), "fence(SeqCst);", "")
    yield edit("a sweep ignores entry hazards", backlog,
               "let is_protected = scan.protects(retired);", "let is_protected = false;")
    yield edit("a protected entry goes at the next sweep", backlog,
               "let is_still_protected = scan.protects(retired);", "let is_still_protected = false;")
    yield edit("a stale scan frees a protected entry", backlog, "if self.protected_until <= until {", "if true {")
    yield edit("a sweep ignores map hazards", hazard_list, "uncovered_until.min(", "uncovered_until.max(")
    yield edit("tables are freed under a map hazard", backlog, "it.ticket <= until", "it.ticket <= passed")
    yield edit("a map hazard keeps everything", reclaim("protect"), "whole_map(), latest.0)", "whole_map(), 0)")
    yield swap("entry hazards are read before map hazards", hazard_list,
               "let uncovered_until = self.read_map_hazards(map_scope);",
               "let entries = self.read_entry_hazards(entry_scope);")
    yield edit("a block is freed with a slot in use", reclaim("hazard"),
               "&& self.pairs().flatten().all(HazardSlot::is_empty)", "")
    yield edit("pruning loses the blocks that it keeps", hazard_list, "unsafe { self.push(first, last) };", "")
    yield edit("a shared holder ignores an exclusive one", try_lock, "if before & EXCLUSIVE != 0 {", "if false {")
    yield edit("an exclusive holder ignores the others", try_lock,
               "self.state.compare_exchange(0, EXCLUSIVE, Acquire, Relaxed).ok()?;",
               "self.state.fetch_add(EXCLUSIVE, Acquire);")
    yield edit("a participant is taken while another has it", pool,
               "if state != USED && state != UNUSED {", "if false {")
    yield edit("a new participant is free", pool, "state: AtomicUsize::new(taker.0),", "state: AtomicUsize::new(UNUSED),")
    yield edit("a deregistered participant passes for one in use", pool, "self.state.store(UNUSED, Release);",
               "self.state.store(if state == UNUSED { USED } else { UNUSED }, Release);")
    yield edit("an owner gives its participant back after a call", reclaim("thread"),
               "if !self.participant.is_owned.get() {", "if true {")
