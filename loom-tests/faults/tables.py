"""Faults in the shards and their tables."""

from . import edit, swap

MODELS = {
    "src/raw/cpu": ["index"],
    "src/raw/index/header": ["index", "inline"],
    "src/raw/index/placement": ["index", "steps", "lookups"],
    "src/raw/index": ["index", "lookups"],
    "src/raw/inline/growth": ["steps"],
    "src/raw/inline": ["inline"],
    "src/raw/map/growth": ["steps"],
    "src/raw/map/locked": ["writers"],
    "src/raw/map/resize": ["steps"],
    "src/raw/map": ["lookups"],
    "src/raw/shards/resizer": ["steps"],
    "src/raw/shards/tables": ["lookups"],
    "src/raw/shards": ["shards", "snapshots", "writers"],
}

SURVIVORS = {}


def faults():
    index = "src/raw/index/mod.rs"
    placement = "src/raw/index/placement.rs"
    move = "add(table, pass(table, wear, eviction.from, eviction.steps), resident);"
    yield swap("a move overwrites the old slot first", placement, move, "table.take_over(place, lane, entry);")
    yield swap("the number is stored before the tag", index,
               "bucket.header.set_tag(lane, Some(probe.tag));", "bucket.set_id(lane, Some(id));")
    yield edit("a removal leaves the number", index, "bucket.set_id(found.lane, None);", "")
    yield edit("a move may wrap round", placement, "&& !self.table.header(to).passed_by(to.tag)", "")

    early = edit("the filter is read early", index, "if !bucket.header.passed_by(probe.tag) {", "if !passed {")
    loop = "for lane in bucket.header.matching"
    early.source = early.source.replace(loop, f"let passed = bucket.header.passed_by(probe.tag); {loop}")
    yield early
    early = edit("the inlined path reads the filter early", "src/raw/map/table.rs",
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
    yield edit("no fence after an inline unlock", "src/raw/inline/write.rs", "fence_after_unlock();", "")
    yield edit("clear keeps the versions", "src/raw/index/header.rs", "self.set_word(0, 0); self.raise_version();", "self.set_word(0, 0);")

    yield edit("a snapshot does not look again for opened shards", "src/raw/shards/locks.rs", "if open().count() == locked.len() {", "if true {")
    yield edit("a chunk is left out of the directory", "src/raw/map/table.rs", "place.store(address.as_ptr(), Relaxed);", "")
    yield edit("a candidate outlives its table", "src/raw/map/lookahead.rs", "self.table.pointer() == current.pointer() &&", "")
    yield edit("a candidate outlives its slot", "src/raw/map/lookahead.rs", "&& self.slot.load(Relaxed) == self.id.to_bits()", "")
    yield edit("no fence after an unlock", "src/raw/map/locked.rs", "fence_after_unlock();", "")

    growth = "src/raw/map/growth.rs"
    resizer = "src/raw/shards/resizer.rs"
    yield edit("a successor misses an insertion", growth, "index.insert(&mut draft.wear, change.route, added);", "")
    yield edit("a successor keeps a removed entry", growth, "index.remove(&mut draft.wear, found);", "")
    yield edit("a successor that missed a removal lives on", growth, "else { return false };", "else { return true };")
    yield edit("a step leaves its chunk out of the directory", growth,
               "draft.table.set_chunk(part.first.chunk(shape), part.chunk_start);", "")
    yield edit("a successor misses a new chunk", "src/raw/map/resize.rs", "draft.table.set_chunk(place, address);", "")
    yield edit("a successor is published unfinished", resizer, ".is_some_and(|draft| draft.is_complete())", ".is_some()")
    yield edit("a table fills up before its successor is ready", resizer, "if self.is_out_of_room() {", "if false {")

    growth = "src/raw/inline/growth.rs"
    yield edit("an inline successor misses an insertion", growth, "draft.insert(route, key, value, NO_BOUNDARY);",
               "if false { draft.insert(route, key, value, NO_BOUNDARY); }")
    yield edit("an inline successor misses an overwrite", growth, "=> _ = place.set(value),", "=> {}")
    yield edit("an inline successor keeps a removed pair", growth, "=> _ = place.remove(),", "=> {}")
    yield edit("a move crosses the cursor", placement, "&& (from.position < self.boundary) == (to.position < self.boundary)", "")
