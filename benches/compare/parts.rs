//! The parts of the benchmark. Each can run alone, and has its own section of every page.

use std::error::Error;

use crate::options::{Options, USAGE};
use crate::report::Report;
use crate::{
    inline_strings, latency, memory, picking, records, service, summary, tail, tasks, third_party,
    variants, whole_map,
};

type Run = fn(&Options) -> Result<Report, Box<dyn Error>>;

pub struct Part {
    pub name: &'static str,
    pub run: Run,
    when: When,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum When {
    /// It counts bytes, so no map may have garbage from earlier parts to free.
    First,
    Anytime,
    /// Only if it is named.
    OnRequest,
    /// Its threads may leave traces in the maps' collectors.
    Last,
}

/// In the order of the pages.
pub static PARTS: [Part; 13] = [
    Part { name: "speed", run: summary::run, when: When::Anytime },
    Part { name: "records", run: |options| Ok(records::run(options)), when: When::Anytime },
    Part { name: "bustle", run: |options| Ok(third_party::run(options)), when: When::Anytime },
    Part { name: "tail", run: tail::run, when: When::Anytime },
    Part { name: "tail-50m", run: tail::run_large, when: When::OnRequest },
    Part { name: "reads", run: |options| Ok(latency::run(options)), when: When::Anytime },
    Part { name: "memory", run: memory::run, when: When::First },
    Part { name: "strings", run: |options| Ok(inline_strings::run(options)), when: When::First },
    Part { name: "service", run: |options| Ok(service::run(options)), when: When::Last },
    Part { name: "async", run: |options| Ok(tasks::run(options)), when: When::Anytime },
    Part { name: "whole", run: |options| Ok(whole_map::run(options)), when: When::Anytime },
    Part { name: "picking", run: |options| Ok(picking::run(options)), when: When::Anytime },
    Part { name: "variants", run: |options| Ok(variants::run(options)), when: When::Anytime },
];

/// The parts with these names, or the usual ones if there is no name, in the order to run them.
pub fn chosen(names: &[String]) -> Result<Vec<&'static Part>, String> {
    if let Some(name) = names.iter().find(|name| PARTS.iter().all(|part| part.name != *name)) {
        return Err(format!("there is no part named {name:?}\n{USAGE}"));
    }
    let is_chosen = |part: &&Part| match names {
        [] => part.when != When::OnRequest,
        _ => names.iter().any(|name| name == part.name),
    };
    let mut parts = Vec::from_iter(PARTS.iter().filter(is_chosen));
    parts.sort_by_key(|part| part.when);
    Ok(parts)
}
