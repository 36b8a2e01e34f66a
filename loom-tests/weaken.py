#!/usr/bin/env python3
"""Shows that the loom models can fail.

It copies the repository to a scratch folder, breaks the protocol there in one way at a time, and
expects `cargo loom` to fail each time. Arguments narrow the faults to those whose names contain
one of them. With `--list` it only checks that each fault fits the source, and prints its name.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from faults import ROOT, Fault, reclaim, rw, tables

ENVIRONMENT = {**os.environ, "RUST_BACKTRACE": "0", "RUSTC_BOOTSTRAP": "1"}

# crossbeam's portable `pin` gives less ordering than its x86 one, and so hides fewer faults.
PORTABLE_PIN = ["-Zprofile-rustflags", "--config", 'profile.loom.package.crossbeam-epoch.rustflags = ["--cfg=miri"]']

PARTS = [tables, reclaim, rw]
MODELS = {path: groups for part in PARTS for path, groups in part.MODELS.items()}
SURVIVORS = {name: reason for part in PARTS for name, reason in part.SURVIVORS.items()}

ORDERING = re.compile(r"\b(?:Acquire|Release|AcqRel)(?=[),;])")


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


def cargo_loom(copy, *arguments):
    command = ["cargo", "loom", "--lib", *PORTABLE_PIN, *arguments]
    return subprocess.run(command, cwd=copy, env=ENVIRONMENT, capture_output=True, text=True)


def first_failure(copy, fault):
    """The name of a model that fails, or None."""
    built = cargo_loom(copy, "--no-run")
    if built.returncode != 0:
        sys.exit(f"weaken.py: the copy does not build:\n{built.stderr}")
    groups = next(groups for part, groups in MODELS.items() if fault.file.startswith(part))
    binary = copy / re.search(r"\((\S+)\)\s*$", built.stderr)[1]
    run = lambda *arguments: subprocess.run([binary, *arguments], env=ENVIRONMENT, capture_output=True, text=True)
    names = [name for group in groups for name in re.findall(r"(\S+): test", run(f"models::{group}", "--list").stdout)]
    return run_until_failure(binary, names)


def run_until_failure(binary, names):
    """Runs models side by side, each in a process of its own, since a failing one can abort."""
    waiting = list(names)
    running = {}
    try:
        while waiting or running:
            while waiting and len(running) < os.cpu_count():
                name = waiting.pop(0)
                quiet = subprocess.DEVNULL
                running[name] = subprocess.Popen([binary, name, "--exact"], env=ENVIRONMENT, stdout=quiet, stderr=quiet)
            time.sleep(0.02)
            for name, process in list(running.items()):
                if process.poll() is not None:
                    del running[name]
                    if process.returncode != 0:
                        return name
    finally:
        for process in running.values():
            process.kill()
            process.wait()
    return None


def main():
    words = [word for word in sys.argv[1:] if word != "--list"] or [""]
    faults = [*orderings(), *(fault for part in PARTS for fault in part.faults())]
    if stale := SURVIVORS.keys() - {fault.name for fault in faults}:
        sys.exit(f"weaken.py: these have a reason to survive, and are no faults: {sorted(stale)}")
    faults = [fault for fault in faults if any(word in fault.name for word in words)]
    if not faults:
        sys.exit("weaken.py: no fault has such a name")
    if "--list" in sys.argv:
        print(*(fault.name for fault in faults), sep="\n")
        return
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
