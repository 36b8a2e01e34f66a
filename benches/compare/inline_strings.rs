//! What each map gains from keeping a short string in its entry, and not behind a pointer.

use std::ops::Range;
use std::rc::Rc;

use compact_str::CompactString;

use crate::cells::{Cell, LARGE, Scripts, Subject, grow_in_turns, subject};
use crate::contenders::each;
use crate::data::{InlineString, Key};
use crate::heap::Meter;
use crate::maps::{Contender, Writes};
use crate::measure::Rounds;
use crate::options::Options;
use crate::report::{self, Report, Row};
use crate::workloads::{HIT, filled};

/// A map, and the name of its type of key.
type Id = (Contender, &'static str);

/// A map and its lookups, whatever the type of their keys.
trait Hits {
    fn grow(&mut self, numbers: Range<u64>);
    fn speed(&self, id: Id) -> f64;
}

impl<K: Key> Hits for (Box<dyn Subject<K>>, Rc<Scripts<K>>) {
    fn grow(&mut self, numbers: Range<u64>) {
        self.0.grow(numbers);
    }

    fn speed(&self, id: Id) -> f64 {
        self.1.speed(id, &*self.0, HIT)
    }
}

fn empty_maps<K: Key>(options: &Options, len: u64) -> Vec<(Id, Box<dyn Hits>)> {
    let cell = Cell { key: K::NAME, len, threads: options.threads, workload: HIT };
    let scripts = Rc::new(Scripts::<K>::new(cell));
    let maps = each!(options, concurrent: <K> subject()).into_iter();
    maps.map(|(id, map)| ((id, K::NAME), Box::new((map, Rc::clone(&scripts))) as _)).collect()
}

/// Each map's speed of a hit with inline keys, over its speed with the same text in `String`s.
fn gains(options: &Options, len: u64) -> [Row; 2] {
    let mut maps = empty_maps::<String>(options, len);
    maps.extend(empty_maps::<InlineString>(options, len));
    maps.extend(empty_maps::<CompactString>(options, len));
    grow_in_turns(maps.len(), len, |at, numbers| maps[at].1.grow(numbers));
    let rounds = Rounds::run(5, &maps, |id, map| Some(map.speed(id)));
    [InlineString::NAME, CompactString::NAME].map(|key| {
        let gain = |id: Id| Some((id.0, rounds.ratio(id, (id.0, String::NAME))?.median));
        let gains = rounds.contenders().filter(|id| id.1 == key).filter_map(gain);
        (format!("{key}, {len} entries"), gains.collect())
    })
}

const WEIGHED_LEN: u64 = 150_000;

/// With the bytes that the keys own.
fn bytes_for_each<M: Writes>() -> f64 {
    let meter = Meter::start();
    let _map = filled::<M>(WEIGHED_LEN);
    meter.bytes() / WEIGHED_LEN as f64
}

fn bytes<K: Key>(options: &Options) -> Row {
    (K::NAME.into(), each!(options, concurrent: <K> bytes_for_each()))
}

pub fn run(options: &Options) -> Report {
    let mut weights = Vec::new();
    if options.starts("strings/bytes") {
        weights.push(bytes::<String>(options));
        weights.push(bytes::<InlineString>(options));
        weights.push(bytes::<CompactString>(options));
    }
    let mut speeds = Vec::new();
    for len in [9500, 85_000, LARGE] {
        if options.starts(format_args!("strings/{len}")) {
            speeds.extend(gains(options, len));
        }
    }
    let title = "Speed of a hit with an inline key of 24 bytes, over that with a `String`";
    let speeds = report::figures(title, 2, speeds);
    let title = format!("Heap bytes for each of {WEIGHED_LEN} entries, with the key's own");
    Report::main(speeds + &report::figures(&title, 0, weights))
}
