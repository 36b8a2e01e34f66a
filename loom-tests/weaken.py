#!/usr/bin/env python3
"""Shows that the loom models can fail.

It copies the repository to a scratch folder, breaks the protocol there in one way at a time, and
expects `cargo loom` to fail each time. Arguments narrow the faults to those whose names contain
one of them.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = {**os.environ, "RUST_BACKTRACE": "0"}

# The models that can tell of a fault in each part. Quick ones come first, since the first failure
# settles it.
MODELS = {
    "src/raw/cpu": ["index"],
    "src/raw/index/header": ["index", "inline"],
    "src/raw/inline": ["inline"],
    "src/raw/index": ["index", "lookups"],
    "src/raw/map": ["lookups"],
    "src/raw/shard/tally": ["rw_map"],
    "src/raw/shard": ["shards", "writers", "snapshots"],
    "src/raw/entry_lock": ["rw_map"],
    "src/raw/reclaim/buffer": ["streams"],
    "src/raw/reclaim/pool": ["pool"],
    "src/raw/reclaim/lease": ["pool"],
    "src/raw/reclaim/hazard": ["holds"],
    "src/raw/reclaim": ["holds", "reclamation", "lookups::against_growth"],
}

ORDERING = re.compile(r"\b(?:Acquire|Release|AcqRel)(?=[),;])")

# Faults that no model catches, each with the reason why the code stays as it is.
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


@dataclass
class Fault:
    name: str
    file: str
    source: str


def edit(name, file, old, new):
    """A fault that replaces the one occurrence of `old`, whatever its spacing."""
    pattern = r"\s*".join(map(re.escape, old.split()))
    source, count = re.subn(pattern, lambda _: new, (ROOT / file).read_text())
    if count != 1:
        sys.exit(f"weaken.py: '{name}' fits {count} places in {file}, and must fit one")
    return Fault(name, file, source)


def swap(name, file, first, second):
    """A fault that exchanges two adjacent statements."""
    return edit(name, file, f"{first} {second}", f"{second} {first}")


def orderings():
    """Each Acquire, Release and AcqRel in the source, made Relaxed."""
    names = set()
    for path in sorted((ROOT / "src").rglob("*.rs")):
        # What stands in for a user's model is no part of the protocol, and loom has its own statics.
        source = "" if path.parent.name == "model" or path.name == "process.rs" else path.read_text()
        for found in ORDERING.finditer(source):
            before, after = source[: found.start()], source[found.end() :]
            if not re.search(r"//|^use ", before.rpartition("\n")[2]):
                function = re.findall(r"\bfn (\w+)", before)[-1]
                weakened = f"{before}std::sync::atomic::Ordering::Relaxed{after}"
                module = path.parent.name if path.stem == "mod" else path.stem
                name = f"{found[0]} in {module}::{function}"
                while name in names:
                    name += ", again"
                names.add(name)
                yield Fault(name, str(path.relative_to(ROOT)), weakened)


def protocol():
    index, placement = "src/raw/index/mod.rs", "src/raw/index/placement.rs"
    move = "add(table, pass(table, wear, eviction.from, eviction.steps), resident);"
    yield swap("a move overwrites the old slot first", placement, move, "table.take_over(place, lane, entry);")
    yield swap("the number is stored before the tag", index,
               "bucket.header.set_tag(lane, Some(probe.tag));", "bucket.set_id(lane, Some(id));")
    yield edit("a removal leaves the number", index, "bucket.set_id(found.lane, None);", "")
    yield edit("a move may wrap round", placement, "&& !self.0.header(probe).passed_by(probe.tag)", "")

    early = edit("the filter is read early", index, "if !bucket.header.passed_by(probe.tag) {", "if !passed {")
    loop = "for lane in bucket.header.matching"
    early.source = early.source.replace(loop, f"let passed = bucket.header.passed_by(probe.tag); {loop}")
    yield early
    early = edit("the inlined path reads the filter early", "src/raw/index/published.rs",
                 "} else if !bucket.header.passed_by(tag) {", "} else if !passed {")
    first = "if let Some(lane) = bucket.header.matching(tag).next() {"
    early.source = early.source.replace(first, f"let passed = bucket.header.passed_by(tag); {first}")
    yield early

    inline = "src/raw/inline/protocol.rs"
    clear, raise_version = "self.header.set_tag(lane, None);", "self.header.raise_version();"
    yield swap("the version is raised before the tag is cleared", inline, clear, raise_version)
    yield edit("a vacated lane keeps its version", inline, raise_version, "")
    yield swap("the tag is stored before the pair", inline,
               "bucket.slot(lane).store(pair);", "bucket.header.set_tag(lane, Some(probe.tag));")
    yield edit("a moved key's lane is not vacated", inline, "self.bucket(probe.position).vacate(lane);", "")
    yield edit("the inlined path trusts its copy", inline, "Version::is_identical", "|_, _| true")
    yield edit("the slow path trusts its copy", inline, "Version::is_same", "|_, _| true")
    yield edit("a changed bucket is not read again", inline, "continue 'bucket", "continue")
    yield edit("no fence after an inline unlock", "src/raw/inline/mod.rs", "fence_after_unlock();", "")
    yield edit("clear keeps the versions", "src/raw/index/header.rs", "self.set_word(0, 0); self.raise_version();", "self.set_word(0, 0);")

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
    yield edit("a snapshot does not look again for opened shards", "src/raw/shard/lock.rs", "if open().count() == locked.len() {", "if true {")
    yield edit("a chunk is left out of the directory", "src/raw/index/published.rs", "place.store(address.as_ptr(), Relaxed);", "")
    yield edit("a candidate outlives its table", "src/raw/map/lookahead.rs", "self.table.is(current) &&", "")
    yield edit("a candidate outlives its slot", "src/raw/map/lookahead.rs", "&& self.slot.load(Relaxed) == self.id.to_bits()", "")
    yield edit("no fence after an unlock", "src/raw/shard/locked.rs", "fence_after_unlock();", "")

    lock = "src/raw/entry_lock/{}.rs".format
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


def cargo_loom(copy, *arguments):
    return subprocess.run(["cargo", "loom", "--lib", *arguments], cwd=copy, env=ENVIRONMENT, capture_output=True, text=True)


def first_failure(copy, fault):
    """The name of a model that fails, or None."""
    built = cargo_loom(copy, "--no-run")
    if built.returncode != 0:
        sys.exit(f"weaken.py: the copy does not build:\n{built.stderr}")
    groups = next(groups for part, groups in MODELS.items() if fault.file.startswith(part))
    binary = copy / re.search(r"\((\S+)\)\s*$", built.stderr)[1]
    run = lambda *arguments: subprocess.run([binary, *arguments], env=ENVIRONMENT, capture_output=True, text=True)
    names = [name for group in groups for name in re.findall(r"(\S+): test", run(f"models::{group}", "--list").stdout)]
    # One process for each, since a failing model can abort.
    fails = lambda name: run(name, "--exact").returncode != 0
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        failure = next((name for name, failed in zip(names, pool.map(fails, names)) if failed), None)
        pool.shutdown(cancel_futures=True)
    return failure


def main():
    wanted = lambda fault: any(word in fault.name for word in sys.argv[1:] or [""])
    faults = list(filter(wanted, [*orderings(), *protocol()]))
    if not faults:
        sys.exit("weaken.py: no fault has such a name")
    surprises = 0
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch) / "brentmap"
        shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns("target", ".git"))
        if cargo_loom(copy).returncode != 0:
            sys.exit("weaken.py: `cargo loom` fails with no fault in place")
        for fault in faults:
            intact = (copy / fault.file).read_text()
            (copy / fault.file).write_text(fault.source)
            failure = first_failure(copy, fault)
            (copy / fault.file).write_text(intact)
            reason = SURVIVORS.get(fault.name)
            surprises += (failure is None) == (reason is None)
            verdict = f"caught by {failure}" if failure else f"survived: {reason or 'UNEXPLAINED'}"
            print(f"{fault.name}: {verdict}", flush=True)
    print(f"{len(faults) - surprises} passed, {surprises} failed")
    sys.exit(surprises > 0)


if __name__ == "__main__":
    main()
