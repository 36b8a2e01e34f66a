//! The command line.

use std::error::Error;
use std::fmt::Display;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Instant;

use regex::{Regex, bytes};

use crate::maps::Contender;

pub const USAGE: &str = "\
usage: cargo bench --bench compare -- [--parts A,B] [FILTER] [--maps REGEX] [--threads N]
                                      [--out DIR]

--parts    run only these parts. A part rewrites only its own sections of the results.
FILTER     run only the cells whose names match this regular expression

             part       its cells
             speed      KEY/SIZE/tN/WORKLOAD, such as u64/85000/t2/hit. KEY is u64, String,
                        ArrayString, bytes16 or bytes32
             records    KEY/SIZE/tN/records-MIX, such as u64/20000/t2/records-read95-zipf
             bustle     bustle/tN
             tail       tail
             tail-50m   tail-50m. It runs only if --parts names it
             reads      reads
             memory     memory/KIND/..., where KIND is grown, resident, reserved, small or survivors
             strings    strings/SIZE, strings/bytes
             service    such as service/replace-100us/idle1000/boxed
             async      async/CALL/tasksN
             whole      whole/SIZE/CALL
             picking    snapshot/SIZE, sample/...
             variants   shards/..., loop/..., hashers/...

--maps     run only the maps whose names match, in either case, such as 'brent|dash'
--threads  run on N threads, and not on all cores with some cells on one
--out      write summary.md, results.md and the charts to DIR, from the repository's root, and not
           to target/compare, where details.md always goes";

const SCRATCH: &str = "target/compare";

pub struct Options {
    /// The names of the parts to run. With none, the usual ones run.
    pub parts: Vec<String>,
    /// In a child process, the one measurement to make.
    pub job: Option<String>,
    pub filter: Regex,
    pub maps: bytes::Regex,
    pub threads: usize,
    /// Whether some cells run on one thread as well.
    pub also_alone: bool,
    /// The folder for the main tables and the charts.
    pub out: PathBuf,
    /// The folder for the other tables, which are never published.
    pub scratch: PathBuf,
    pub started: Instant,
}

impl Options {
    pub fn parse(mut arguments: pico_args::Arguments) -> Result<Self, Box<dyn Error>> {
        // Cargo adds this.
        arguments.contains("--bench");
        let chosen = arguments.opt_value_from_str::<_, NonZeroUsize>("--threads")?;
        let threads = chosen.map_or_else(thread::available_parallelism, Ok)?.get();
        let parts: Option<String> = arguments.opt_value_from_str("--parts")?;
        let job = arguments.opt_value_from_str("--job")?;
        let maps: String = arguments.opt_value_from_str("--maps")?.unwrap_or_default();
        let out = arguments.opt_value_from_str("--out")?.unwrap_or(PathBuf::from(SCRATCH));
        let filter: String = arguments.opt_free_from_str()?.unwrap_or_default();
        if filter.starts_with("--") || !arguments.finish().is_empty() {
            return Err(format!("unexpected argument\n{USAGE}").into());
        }
        let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("it is in the repository");
        Ok(Self {
            parts: parts.iter().flat_map(|parts| parts.split(',')).map(String::from).collect(),
            job,
            filter: Regex::new(&filter)?,
            maps: bytes::RegexBuilder::new(&maps).unicode(false).case_insensitive(true).build()?,
            threads,
            also_alone: chosen.is_none() && threads > 1,
            out: root.join(out),
            scratch: root.join(SCRATCH),
            started: Instant::now(),
        })
    }

    pub fn is_filtered(&self) -> bool {
        !self.filter.as_str().is_empty()
    }

    pub fn enters(&self, contender: Contender) -> bool {
        self.maps.is_match(contender.name.as_bytes())
    }

    pub fn wants(&self, cell: impl Display) -> bool {
        self.filter.is_match(&cell.to_string())
    }

    pub fn progress(&self, news: impl Display) {
        eprintln!("{:4}s  {news}", self.started.elapsed().as_secs());
    }

    /// Whether a cell is wanted. If so, it is announced.
    pub fn starts(&self, cell: impl Display) -> bool {
        let wanted = self.wants(&cell);
        if wanted {
            self.progress(cell);
        }
        wanted
    }

    /// Runs a cell that is one row of a table, if it is wanted.
    pub fn row<R>(&self, cell: String, run: impl FnOnce() -> R) -> Option<(String, R)> {
        if !self.starts(&cell) {
            return None;
        }
        Some((cell, run()))
    }
}
