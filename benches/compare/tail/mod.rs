//! The slowest writes, while a large map grows and while its keys are replaced.

mod turn;

use std::error::Error;
use std::time::Duration;

use self::turn::{CountedKey, FIGURES, Figure, Step};
use crate::charts::{self, Panel};
use crate::child::{Job, Measurement};
use crate::contenders::each;
use crate::maps::{ByMap, Writes};
use crate::measure::{in_turn, median};
use crate::options::Options;
use crate::report::{self, Report, Row, millions};

/// Our maps rebuild a table after removals only if it is nearly full, and at 99% of its capacity
/// only once two fifths of its keys have been replaced. With eight shards, an `InlineMap` is that
/// full at the first of these sizes, and the other two maps at the second.
const STEPS: &[Step] = &[
    Step::GrowTo(9_200_000),
    Step::Churn(4_000_000),
    Step::GrowTo(11_700_000),
    Step::Churn(4_900_000),
];

/// All three maps are nearly full at the size of this churn.
const LARGE_STEPS: &[Step] =
    &[Step::GrowTo(46_700_000), Step::Churn(20_000_000), Step::GrowTo(50_000_000)];

const ROUNDS: usize = 3;

/// How long each round watches the machine with no map at work.
const WATCH: Duration = Duration::from_secs(3);

fn measurement<M: Writes<Key = CountedKey, Value = u64>>() -> Measurement {
    || turn::take::<M>(STEPS)
}

fn large_measurement<M: Writes<Key = CountedKey, Value = u64>>() -> Measurement {
    || turn::take::<M>(LARGE_STEPS)
}

pub const JOB: Job = Job {
    name: "tail",
    lineup: |options| each!(options, plain sharded Papaya SccMap: <CountedKey> measurement()),
};

pub const LARGE_JOB: Job = Job {
    name: "tail-50m",
    lineup: |options| each!(options, plain sharded Papaya SccMap: <CountedKey> large_measurement()),
};

/// In the order in which a turn reports them.
#[derive(Clone, Copy)]
enum Phase {
    Growth,
    Churn,
}

const PHASES: [Phase; 2] = [Phase::Growth, Phase::Churn];

impl Phase {
    fn name(self) -> &'static str {
        match self {
            Self::Growth => "growth",
            Self::Churn => "churn",
        }
    }
}

struct Tails {
    steps: &'static [Step],
    /// Each map's figures in each round.
    turns: ByMap<Vec<Vec<f64>>>,
    /// The machine's own longest pause in each round.
    pauses: Vec<f64>,
}

impl Tails {
    fn measure(
        options: &Options,
        job: &Job,
        steps: &'static [Step],
        rounds: usize,
    ) -> Result<Self, Box<dyn Error>> {
        let mut turns = Vec::from_iter(job.maps(options).into_iter().map(|map| (map, Vec::new())));
        let mut pauses = Vec::new();
        for round in 0..rounds {
            pauses.push(turn::longest_pause(WATCH));
            for at in in_turn(round, turns.len()) {
                let (map, figures) = &mut turns[at];
                options.progress(format_args!("{}, round {}: {}", job.name, round + 1, map.name));
                figures.push(job.run(*map)?);
            }
        }
        Ok(Self { steps, turns, pauses })
    }

    /// Each map's median over the rounds.
    fn medians(&self, phase: Phase, figure: Figure) -> ByMap<f64> {
        let place = FIGURES.iter().position(|it| *it == figure).expect("a turn reports it");
        let place = phase as usize * FIGURES.len() + place;
        let median_of = |rounds: &[Vec<f64>]| median(rounds.iter().map(|round| round[place]));
        self.turns.iter().map(|(map, rounds)| (*map, median_of(rounds))).collect()
    }

    fn rows(&self, figures: &[Figure]) -> Vec<Row> {
        let mut rows = Vec::new();
        for phase in PHASES {
            for &figure in figures {
                rows.push((format!("{}, {figure}", phase.name()), self.medians(phase, figure)));
            }
        }
        rows
    }

    /// What was done, and how far the machine can be trusted.
    fn note(&self) -> String {
        let steps = Vec::from_iter(self.steps.iter().map(|step| match *step {
            Step::GrowTo(len) => format!("grows the map to {} entries", millions(len.into())),
            Step::Churn(count) => format!("replaces {} keys", millions(count.into())),
        }));
        let runs = match self.pauses.len() {
            1 => "There was one run.".to_owned(),
            rounds => format!("A figure is the median of {rounds} runs."),
        };
        format!(
            "One thread {}.\n{runs} With no map at work, the machine's own longest pause of a \
             thread in {WATCH:?} was {:.0} µs.",
            steps.join(", then "),
            median(self.pauses.iter().copied())
        )
    }

    /// `scale` ends each title.
    fn tables(&self, scale: &str) -> String {
        let [times @ .., most_rehashed, mean_rehashed] = FIGURES;
        let title = format!("Microseconds for a write{scale}\n\n{}", self.note());
        let mut tables = report::figures(&title, 2, self.rows(&times));
        let title = format!(
            "Other keys that a write hashes{scale}\n\n\
             Our maps hash a table's keys to rebuild it, so for them 0 means that none was rebuilt."
        );
        tables += &report::figures(&title, 2, self.rows(&[most_rehashed, mean_rehashed]));
        tables
    }

    fn panel(&self, phase: Phase) -> Panel {
        let tail = FIGURES.into_iter();
        let tail = tail.filter(|figure| matches!(figure, Figure::Percentile(_) | Figure::Worst));
        let rows = tail.map(|figure| (figure.to_string(), self.medians(phase, figure)));
        let title = format!("Microseconds for a write in {} (lower is better)", phase.name());
        Panel { title, rows: rows.collect() }
    }
}

pub fn run(options: &Options) -> Result<Report, Box<dyn Error>> {
    if !options.wants(JOB.name) {
        return Ok(Report::default());
    }
    let tails = Tails::measure(options, &JOB, STEPS, ROUNDS)?;
    charts::draw_lines(&options.out.join("tail.svg"), &PHASES.map(|phase| tails.panel(phase)))?;
    let title = format!("The slowest writes, in microseconds\n\n{}", tails.note());
    Ok(Report {
        summary: report::figures(
            &title,
            0,
            tails.rows(&[Figure::Percentile(99.99), Figure::Worst]),
        ),
        main: tails.tables(""),
        ..Report::default()
    })
}

pub fn run_large(options: &Options) -> Result<Report, Box<dyn Error>> {
    if !options.wants(LARGE_JOB.name) {
        return Ok(Report::default());
    }
    let tails = Tails::measure(options, &LARGE_JOB, LARGE_STEPS, 1)?;
    Ok(Report::main(tails.tables(", at fifty million")))
}
