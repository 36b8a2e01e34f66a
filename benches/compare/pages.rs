//! The Markdown pages. A part rewrites its own section of each, and leaves the others as they are.

use std::error::Error;
use std::fs;
use std::io::ErrorKind;
use std::path::Path;

use crate::options::Options;
use crate::parts::{PARTS, Part};
use crate::report::Report;

const SUMMARY_LEGEND: &str = "\
# Summary of `cargo bench --bench compare`

A ratio of speeds is above 1 where the map is ahead. The best peer is the fastest in each cell of
dashmap, papaya and scc's two maps. [results.md](results.md) has every map and workload, and
`docs/performance.md` has the method and the machine.

";

const RESULTS_LEGEND: &str = "\
# Results of `cargo bench --bench compare`

A ratio of speeds is above 1 where the map is ahead. hashbrown has no synchronisation, and leapfrog
takes only plain data. [summary.md](summary.md) is the short version, and `docs/performance.md`
explains each row.

";

const DETAILS_LEGEND: &str = "\
# The other cells

Where a table's title ends in the name of a map, a ratio is that map's speed over the column's. It
is the median of the per-round ratios, with the quartiles in brackets.

";

/// Begins the comment that opens a part's section.
const MARKER: &str = "<!-- part: ";

pub fn update(options: &Options, part: &Part, report: &Report) -> Result<(), Box<dyn Error>> {
    let pages = [
        (options.out.join("summary.md"), SUMMARY_LEGEND, &report.summary),
        (options.out.join("results.md"), RESULTS_LEGEND, &report.main),
        (options.scratch.join("details.md"), DETAILS_LEGEND, &report.details),
    ];
    for (path, legend, tables) in pages {
        rewrite(&path, legend, part, tables)
            .map_err(|why| format!("cannot update {path:?}: {why}"))?;
    }
    Ok(())
}

fn rewrite(path: &Path, legend: &str, changed: &Part, tables: &str) -> std::io::Result<()> {
    let old = match fs::read_to_string(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => String::new(),
        read => read?,
    };
    let mut page = legend.to_owned();
    for Part { name, .. } in &PARTS {
        let section = if *name == changed.name { tables } else { section_of(&old, name) };
        if !section.is_empty() {
            page += &format!("{MARKER}{name} -->\n\n{}\n\n", section.trim());
        }
    }
    fs::write(path, page.trim_end().to_owned() + "\n")
}

/// What a page has for a part, which may be nothing.
fn section_of<'p>(page: &'p str, name: &str) -> &'p str {
    let mut sections = page.split(MARKER).skip(1);
    sections.find_map(|section| section.strip_prefix(name)?.strip_prefix(" -->")).unwrap_or("")
}
