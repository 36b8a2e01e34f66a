"""Faults in reclamation."""

from . import edit, swap

MODELS = {
    "src/raw/reclaim/buffer": ["reclaim::streams"],
    "src/raw/reclaim/pool": ["reclaim::pool"],
    "src/raw/reclaim/lease": ["reclaim::pool"],
    "src/raw/reclaim/hazard": ["reclaim::holds"],
    "src/raw/reclaim": ["reclaim::holds", "reclaim::reclamation", "lookups::against_growth"],
}

LOAD_BUFFERING = "it keeps a sweep's load of a cell from seeing a later store, and loom has no load buffering"
SURVIVORS = {
    "Acquire in buffer::push": LOAD_BUFFERING,
    "Release in buffer::take": LOAD_BUFFERING,
    "Release in epoch::take_ticket": (
        "it matters when one thread unlinks, a second steps the epoch and a third reads, and loom's SeqCst "
        "fences order more than the language's do"
    ),
    "Release in epoch::step": (
        "crossbeam-epoch happens to have a SeqCst fence just before it, which does the same job, but it "
        "does not promise one; ThreadSanitizer sees no fence, and reports the race in the linearizability test"
    ),
}


def faults():
    reclaim = "src/raw/reclaim/{}.rs".format
    backlog, hazard = reclaim("backlog"), reclaim("hazard")
    yield edit("a sweep waits for no grace period", reclaim("sweep"),
               "let passed = domain.epochs.passed();", "let passed = domain.epochs.latest();")
    yield edit("a sweep ignores entry holds", backlog, "let is_held = holds.has(dead.entry);", "let is_held = false;")
    yield edit("a held entry goes at the next sweep", backlog, "limit || holds.has(dead.entry)", "limit")
    yield edit("a stale scan frees a held entry", backlog, "if self.held_until <= until {", "if true {")
    yield edit("a sweep ignores map holds", hazard, ".min().unwrap_or(u64::MAX)", ".fold(u64::MAX, u64::max)")
    yield edit("tables are freed under a map hold", backlog,
               "partition_point(|(ticket, _)| *ticket <= until)", "partition_point(|(ticket, _)| *ticket <= passed)")
    yield edit("a map hold keeps everything", reclaim("hold"), "fill(scope, epochs.latest().0)", "fill(scope, 0)")
    yield swap("entry holds are read before map holds", hazard,
               "let free_until = Ticket(targets(entries.widened()).min().unwrap_or(u64::MAX));",
               "let mut addresses = Vec::new(); targets(entries).for_each(|address| addresses.push(address));")
    yield edit("a block is freed with a slot in use", hazard, "&& self.slots().all(Slot::is_empty)", "")
    yield edit("a seat is taken while another has it", reclaim("pool"), "(old <= UNUSED).then_some(taker.0)", "Some(old).and(Some(taker.0))")
    yield edit("a retired seat passes for one in use", reclaim("pool"), "seat.state.store(UNUSED, Release);",
               "seat.state.store(if state == UNUSED { USED } else { UNUSED }, Release);")
    yield edit("an owner gives its seat back after a call", reclaim("lease"), "if !self.0.is_owned.get() {", "if true {")
