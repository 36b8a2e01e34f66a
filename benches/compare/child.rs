//! Measuring one map in a process of its own, so that it inherits no other map's heap.
//!
//! The program runs itself with `--job NAME --maps MAP`, and the child prints its figures.

use std::env;
use std::error::Error;
use std::process::{Command, Stdio};

use crate::maps::{ByMap, Contender};
use crate::options::Options;

pub type Measurement = fn() -> Vec<f64>;

pub struct Job {
    pub name: &'static str,
    /// The maps that the options leave in, and how to measure each.
    pub lineup: fn(&Options) -> ByMap<Measurement>,
}

impl Job {
    pub fn maps(&self, options: &Options) -> Vec<Contender> {
        (self.lineup)(options).into_iter().map(|(map, _)| map).collect()
    }

    /// Measures a map in a new process.
    pub fn run(&self, map: Contender) -> Result<Vec<f64>, Box<dyn Error>> {
        let output = Command::new(env::current_exe()?)
            .args(["--job", self.name])
            .args(["--maps", &format!("^{}$", regex::escape(map.name))])
            .stderr(Stdio::inherit())
            .output()?;
        if !output.status.success() {
            return Err(format!("{} of {} failed: {}", self.name, map.name, output.status).into());
        }
        let figures = String::from_utf8(output.stdout)?;
        Ok(figures.lines().map(str::parse).collect::<Result<_, _>>()?)
    }
}

/// The child's side.
pub fn serve(options: &Options, name: &str, jobs: &[Job]) -> Result<(), Box<dyn Error>> {
    let job = jobs.iter().find(|job| job.name == name).ok_or("there is no such job")?;
    let [(_, measure)] = (job.lineup)(options)[..] else {
        return Err("a job takes exactly one map".into());
    };
    for figure in measure() {
        println!("{figure}");
    }
    Ok(())
}
