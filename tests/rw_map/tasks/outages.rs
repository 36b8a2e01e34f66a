//! A cache in front of a backend that is slow or down for a while, on tokio's paused clock.
//! All times are in milliseconds of that clock, so every run is the same.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Builder;
use tokio::task::{LocalSet, spawn_local};
use tokio::time::{Instant, sleep, timeout};

use crate::common::hooks::finally;
use crate::support::{Map, finishes};

/// What the backend does with a query that begins during its bad spell.
#[derive(Clone, Copy, Debug)]
enum Trouble {
    Hangs,
    FailsAfter(u64),
}

/// The three async calls that take a loader.
#[derive(Clone, Copy, Debug)]
enum Method {
    Infallible,
    OwnError,
    SharedError,
}

const METHODS: [Method; 3] = [Method::Infallible, Method::OwnError, Method::SharedError];

#[derive(Debug)]
struct Scenario {
    trouble: Trouble,
    spell: u64,
    /// Of a query that begins after the spell.
    latency: u64,
    callers: u64,
    /// Each caller draws one of each: its gap from the one before, its timeout and its method.
    gaps: Vec<u64>,
    timeouts: Vec<u64>,
    methods: Vec<Method>,
}

#[derive(Debug)]
struct Failure {
    at: u64,
}

#[derive(Debug)]
enum Answer {
    Served,
    Failed(Arc<Failure>),
    TimedOut,
}

#[derive(Debug)]
struct Caller {
    came: u64,
    left: u64,
    answer: Answer,
}

impl Caller {
    fn is_served(&self) -> bool {
        matches!(self.answer, Answer::Served)
    }
}

struct Service {
    scenario: Scenario,
    cache: Rc<Map>,
    start: Instant,
    is_querying: Cell<bool>,
    queries: Cell<u64>,
}

fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

impl Service {
    fn now(&self) -> u64 {
        self.start.elapsed().as_millis() as u64
    }

    async fn query(&self) -> Result<u64, Failure> {
        assert!(!self.is_querying.replace(true), "two loaders ran at once");
        let _ended = finally(|| self.is_querying.set(false));
        self.queries.set(self.queries.get() + 1);
        if self.now() >= self.scenario.spell {
            sleep(millis(self.scenario.latency)).await;
            return Ok(7);
        }
        match self.scenario.trouble {
            Trouble::Hangs => std::future::pending().await,
            Trouble::FailsAfter(delay) => sleep(millis(delay)).await,
        }
        Err(Failure { at: self.now() })
    }

    async fn ask(&self, method: Method) -> Result<u64, Arc<Failure>> {
        let value = match method {
            Method::Infallible => {
                let load = async { self.query().await.unwrap() };
                self.cache.get_or_insert_with_async(1, load).await
            }
            Method::OwnError => self.cache.get_or_try_insert_with_async(1, self.query()).await?,
            Method::SharedError => self.cache.get_or_load_async(&1, self.query()).await?,
        };
        Ok(*value)
    }

    async fn call(self: Rc<Self>, method: Method, limit: u64) -> Caller {
        let came = self.now();
        let answer = match timeout(millis(limit), self.ask(method)).await {
            Ok(Ok(value)) => {
                assert_eq!(value, 7);
                Answer::Served
            }
            Ok(Err(failure)) => Answer::Failed(failure),
            Err(_) => Answer::TimedOut,
        };
        Caller { came, left: self.now(), answer }
    }
}

struct Report {
    callers: Vec<Caller>,
    queries: u64,
}

impl Report {
    /// When the last caller that was not served came.
    fn last_disappointment(&self) -> u64 {
        let disappointed = self.callers.iter().filter(|caller| !caller.is_served());
        disappointed.map(|caller| caller.came).max().unwrap_or(0)
    }
}

/// Plays the scenario on a cache that lacks the key, and leaves it so.
fn play(scenario: Scenario, cache: &Rc<Map>, random: &mut fastrand::Rng) -> Report {
    let runtime = Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
    LocalSet::new().block_on(&runtime, async {
        let service = Rc::new(Service {
            scenario,
            cache: Rc::clone(cache),
            start: Instant::now(),
            is_querying: Cell::new(false),
            queries: Cell::new(0),
        });
        let scenario = &service.scenario;
        let mut tasks = Vec::new();
        for _ in 0..scenario.callers {
            let method = *random.choice(&scenario.methods).unwrap();
            let limit = *random.choice(&scenario.timeouts).unwrap();
            tasks.push(spawn_local(Rc::clone(&service).call(method, limit)));
            sleep(millis(*random.choice(&scenario.gaps).unwrap())).await;
        }
        let mut callers = Vec::new();
        for task in tasks {
            callers.push(task.await.unwrap());
        }
        assert!(cache.try_entry(1).is_some(), "the key is still locked");
        cache.remove(&1);
        Report { callers, queries: service.queries.get() }
    })
}

fn play_once(scenario: Scenario) -> Report {
    finishes(|| play(scenario, &Rc::default(), &mut fastrand::Rng::with_seed(0)))
}

#[test]
fn a_key_recovers_as_soon_as_its_backend_does() {
    for method in METHODS {
        let report = play_once(Scenario {
            trouble: Trouble::Hangs,
            spell: 300,
            latency: 30,
            callers: 2000,
            gaps: vec![5],
            timeouts: vec![100],
            methods: vec![method],
        });
        // The last query that hangs is dropped by 400, and the next is answered by 430.
        let served = report.callers.iter().filter(|caller| caller.is_served()).count();
        assert!(served >= 1930, "{method:?} served {served} of 2,000");
    }
}

/// A random spell, and callers that go on for about a second after it.
fn draw(trouble: Trouble, timeouts: Vec<u64>, random: &mut fastrand::Rng) -> Scenario {
    let spell = random.u64(50..600);
    let gap = random.u64(2..=10);
    Scenario {
        trouble,
        spell,
        latency: random.u64(1..=40),
        callers: (spell + 1200) / gap,
        gaps: if random.bool() { vec![gap] } else { vec![0, 1, gap, 2 * gap, 2 * gap] },
        timeouts,
        methods: random.choose_multiple(METHODS, 2),
    }
}

/// Plays many slow spells on one key. Once the last query that hangs has been dropped, the key may
/// take `attempts` more queries to recover.
fn assert_recovers(attempts: u64, timeouts: fn(&mut fastrand::Rng) -> Vec<u64>) {
    finishes(move || {
        let cache = Rc::default();
        for seed in 0..40 {
            let mut random = fastrand::Rng::with_seed(seed);
            let scenario = draw(Trouble::Hangs, timeouts(&mut random), &mut random);
            let longest = scenario.timeouts.iter().max().unwrap();
            let deadline = scenario.spell + longest + attempts * scenario.latency;
            let case = format!("seed {seed}: {scenario:?}");
            let report = play(scenario, &cache, &mut random);
            assert!(report.callers.last().unwrap().came > deadline, "too few callers, {case}");
            let last = report.last_disappointment();
            assert!(last <= deadline, "a caller at {last} was not served, {case}");
        }
    });
}

#[test]
fn a_key_recovers_at_any_rate_of_callers_with_one_timeout() {
    assert_recovers(1, |random| vec![random.u64(100..300)]);
}

#[test]
fn a_key_recovers_among_callers_with_different_timeouts() {
    assert_recovers(1, |random| vec![100, random.u64(100..200), random.u64(200..400)]);
}

#[test]
fn a_key_recovers_though_some_callers_give_up_sooner_than_any_query_ends() {
    assert_recovers(6, |random| vec![random.u64(1..20), 100, 150, 250]);
}

#[test]
fn a_hundred_callers_hear_of_a_failure_when_the_first_does() {
    let report = play_once(Scenario {
        trouble: Trouble::FailsAfter(1000),
        spell: u64::MAX,
        latency: 0,
        callers: 100,
        gaps: vec![0, 1, 5],
        timeouts: vec![1_000_000],
        methods: vec![Method::SharedError],
    });
    assert_eq!(report.queries, 1);
    let Answer::Failed(first) = &report.callers[0].answer else { panic!("the backend is down") };
    for caller in &report.callers {
        assert_eq!(caller.left, 1000);
        assert!(matches!(&caller.answer, Answer::Failed(failure) if Arc::ptr_eq(failure, first)));
    }
}

#[test]
fn in_an_outage_each_caller_hears_of_a_failure_that_came_while_it_waited() {
    finishes(|| {
        let cache = Rc::default();
        for seed in 0..40 {
            let mut random = fastrand::Rng::with_seed(seed);
            let delay = random.u64(1..80);
            let is_patient = seed % 2 == 0;
            let timeouts = if is_patient { vec![10_000] } else { vec![10, 100, 200, 300] };
            let mut scenario = draw(Trouble::FailsAfter(delay), timeouts, &mut random);
            scenario.methods = vec![Method::SharedError];
            let spell = scenario.spell;
            let one_query = delay.max(scenario.latency);
            let case = format!("seed {seed}: {scenario:?}");

            let report = play(scenario, &cache, &mut random);
            for caller in &report.callers {
                if let Answer::Failed(failure) = &caller.answer {
                    assert_eq!(failure.at, caller.left, "{caller:?}, {case}");
                }
                assert!(
                    !is_patient || caller.left - caller.came <= one_query,
                    "{caller:?}, {case}"
                );
            }
            assert!(!is_patient || report.queries <= spell / delay + 2, "{case}");
            assert!(report.last_disappointment() <= spell + 3 * one_query, "{case}");
        }
    });
}
