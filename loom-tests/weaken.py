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

# Quick models first, since the first failure settles a fault.
MODELS = ["models::index", "models::groups", "models::writers", "models::reclamation", "models::lookups"]

ORDERING = re.compile(r"\b(?:Acquire|Release|AcqRel)(?=\))")

# Faults that no model catches, each with the reason why the code stays as it is.
TICKET = (
    "it matters when one thread unlinks, a second steps the epoch and a third reads, or when a group "
    "catches up; the models have two threads, and loom's SeqCst fences order more than the language's do"
)
CATCHING_UP = "it takes three threads: one that leaves or joins, one that catches up, and one that frees"
FENCED = (
    "crossbeam-epoch happens to have a SeqCst fence just before it, which does the same job, but it "
    "does not promise one"
)
SURVIVORS = {
    "Release in ticket::take": TICKET,
    "Acquire in ticket::latest": TICKET,
    "AcqRel in group::try_admit": CATCHING_UP,
    "Release in group::try_admit": CATCHING_UP,
    "Release in group::dismiss": FENCED,
    "Release in group::defer_signal": FENCED,
    "no fence after a repin": (
        "it stops a stale load between two advances of the epoch, one just before the repin and one "
        "while the entry is being read; no model reaches that within two preemptions"
    ),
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


def orderings():
    """Each Acquire, Release and AcqRel in the source, made Relaxed."""
    for path in sorted((ROOT / "src").rglob("*.rs")):
        source = path.read_text()
        for found in ORDERING.finditer(source):
            before, after = source[: found.start()], source[found.end() :]
            if "//" not in before.rpartition("\n")[2]:
                function = re.findall(r"\bfn (\w+)", before)[-1]
                weakened = f"{before}std::sync::atomic::Ordering::Relaxed{after}"
                name = f"{found[0]} in {path.stem}::{function}"
                yield Fault(name, str(path.relative_to(ROOT)), weakened)


def protocol():
    index = "src/raw/index/mod.rs"
    move = "add(self.pass(wear, eviction.from, eviction.steps), eviction.from.tag, resident);"
    overwrite = "fill(bucket, lane, first.tag, id);"
    yield edit("a move overwrites the old slot first", index, f"{move} {overwrite}", overwrite + move)
    tag, number = "bucket.set_tag(lane, Some(tag));", "bucket.set_id(lane, Some(id));"
    yield edit("the number is stored before the tag", index, f"{tag} {number}", number + tag)
    yield edit("a removal leaves the number", index, "bucket.set_id(found.lane, None);", "")
    yield edit("a move may wrap round", index, "&& !self.bucket(probe.position).passed_by(probe.tag)", "")

    early = edit("the filter is read early", index, "if !bucket.passed_by(probe.tag) {", "if !passed {")
    loop = "for lane in bucket.matching"
    early.source = early.source.replace(loop, f"let passed = bucket.passed_by(probe.tag); {loop}")
    yield early
    early = edit("the inlined path reads the filter early", "src/raw/index/published.rs",
                 "} else if !bucket.passed_by(tag) {", "} else if !passed {")
    first = "if let Some(lane) = bucket.matching(tag).next() {"
    early.source = early.source.replace(first, f"let passed = bucket.passed_by(tag); {first}")
    yield early

    for kind in ["batches", "tables"]:
        expired = f"queue.{kind}.partition_point(|(ticket, _)| *ticket <= passed)"
        yield edit(f"{kind} are freed with no grace period", "src/raw/reclaim/retired.rs", expired, f"queue.{kind}.len()")
    yield edit("a chunk is left out of the directory", "src/raw/index/published.rs", "place.store(address.as_ptr(), Relaxed);", "")
    yield edit("a candidate outlives its table", "src/raw/map/lookahead.rs", "self.table.is(current) &&", "")
    yield edit("a candidate outlives its slot", "src/raw/map/lookahead.rs", "&& self.slot.load(Relaxed) == self.id.to_bits()", "")
    yield edit("only the first group is asked", "src/raw/reclaim/epoch/clock.rs", ".map(Group::passed)", ".take(0).map(Group::passed)")
    yield edit("a newcomer passes tickets that it is pinned under", "src/raw/reclaim/epoch/group.rs",
               "fetch_max(missed.0,", "fetch_max(missed.0 + 1,")
    yield edit("no fence after a repin", "src/raw/reclaim/epoch/mod.rs", "fence(SeqCst);", "")
    yield edit("no fence after an unlock", "src/raw/shard/locked.rs", "fence_after_unlock();", "")


def cargo_loom(copy, *arguments):
    environment = {**os.environ, "RUST_BACKTRACE": "0"}
    return subprocess.run(["cargo", "loom", *arguments], cwd=copy, env=environment, capture_output=True, text=True)


def first_failure(copy):
    """The name of a model that fails, or None."""
    built = cargo_loom(copy, "--no-run")
    if built.returncode != 0:
        sys.exit(f"weaken.py: the copy does not build:\n{built.stderr}")
    names = [name for group in MODELS for name in re.findall(r"(\S+): test", cargo_loom(copy, group, "--", "--list").stdout)]
    # One process for each, since a failing model can abort.
    fails = lambda name: cargo_loom(copy, name, "--", "--exact").returncode != 0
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
            failure = first_failure(copy)
            (copy / fault.file).write_text(intact)
            reason = SURVIVORS.get(fault.name)
            surprises += (failure is None) == (reason is None)
            verdict = f"caught by {failure}" if failure else f"survived: {reason or 'UNEXPLAINED'}"
            print(f"{fault.name}: {verdict}", flush=True)
    print(f"{len(faults) - surprises} passed, {surprises} failed")
    sys.exit(surprises > 0)


if __name__ == "__main__":
    main()
