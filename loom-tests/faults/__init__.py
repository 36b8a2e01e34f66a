"""Ways to break the protocol, with one module for each part of the source.

Each module has:

- `MODELS`: for the start of a path, the groups of models that can tell of a fault there. Quick ones
  come first, since the first failure settles it.
- `SURVIVORS`: the faults that no model catches, each with the reason why the code stays as it is.
- `faults()`: its faults, apart from the weakened orderings, which the script finds by itself.
"""

import re
import sys
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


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
