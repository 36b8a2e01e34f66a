//! The planner against the paper: its Algorithm 1 step by step, and its theorem by counting.

use std::cell::Cell;

use super::array::{Probe, ProbeArray, Sequence};
use crate::brent::{self, Layout};

fn sequences(seed: u64) -> impl Iterator<Item = Sequence> {
    let mut rng = fastrand::Rng::with_seed(seed);
    std::iter::repeat_with(move || Sequence::new(rng.u64(..)))
}

/// Algorithm 1 with the paper's names and its counting from 1. It shares only the probe sequences
/// with the planner.
struct Literal {
    a: Vec<Option<Sequence>>,
}

impl Literal {
    fn h(&self, i: usize, x: Sequence) -> usize {
        x.position(i - 1, self.a.len())
    }

    /// The smallest `k` with `h_k(y) = slot`, which is what a query for `y` costs.
    fn query_cost(&self, y: Sequence, slot: usize) -> usize {
        (1..).find(|&k| self.h(k, y) == slot).unwrap()
    }

    fn sum_of_query_costs(&self) -> usize {
        let keys = self.a.iter().enumerate().filter_map(|(slot, y)| Some((slot, (*y)?)));
        keys.map(|(slot, y)| self.query_cost(y, slot)).sum()
    }

    /// Returns the number of rounds.
    fn insert(&mut self, x: Sequence) -> usize {
        for i in 1.. {
            let slot = self.h(i, x);
            if self.a[slot].is_none() {
                self.a[slot] = Some(x);
                return i;
            }
            for j in 1..i {
                let slot = self.h(j, x);
                let y = self.a[slot].unwrap();
                let k = self.query_cost(y, slot);
                let target = self.h(k + i - j, y);
                if self.a[target].is_none() {
                    self.a[target] = Some(y);
                    self.a[slot] = Some(x);
                    return i;
                }
            }
        }
        unreachable!()
    }
}

/// Fills both tables with the same keys, and compares them after each.
fn compare_step_by_step(size: usize, keys: impl Iterator<Item = Sequence>) {
    let mut ours = ProbeArray::new(size);
    let mut literal = Literal { a: vec![None; size] };
    let mut costs = 0;
    for x in keys.take(size) {
        let rounds = brent::plan(&ours, Probe { sequence: x, depth: 0 }).rounds();
        ours.insert(x, ());
        assert_eq!(rounds, literal.insert(x));
        let layout = ours.slots.iter().map(|slot| slot.as_ref().map(|slot| slot.probe.sequence));
        assert!(layout.eq(literal.a.iter().copied()));

        costs += rounds;
        assert_eq!(literal.sum_of_query_costs(), costs, "the costs rise by exactly the rounds");
        assert_eq!(probes(&ours), costs);
    }
    assert_eq!(ours.len, size);
}

fn probes(table: &ProbeArray<()>) -> usize {
    table.slots.iter().flatten().map(|slot| slot.probe.depth + 1).sum()
}

#[test]
fn every_insertion_is_the_papers() {
    for (seed, size) in (0..).zip([1, 2, 3, 7, 16, 100, 257, 1000].repeat(8)) {
        compare_step_by_step(size, sequences(seed));
    }
}

#[test]
fn skipping_residents_on_the_same_sequence_changes_nothing() {
    for distinct in [1, 2, 5] {
        let few: Vec<_> = sequences(9).take(distinct).collect();
        compare_step_by_step(60, few.into_iter().cycle());
    }
}

/// Mean probes of tables of `size` slots as they pass each load, over `runs` seeds.
fn mean_probes<const N: usize>(size: usize, runs: u64, loads: [f64; N]) -> [f64; N] {
    let mut means = [0.0; N];
    for seed in 0..runs {
        let mut table = ProbeArray::new(size);
        let mut keys = sequences(seed);
        for (mean, load) in means.iter_mut().zip(loads) {
            let missing = (size as f64 * load) as usize - table.len;
            for x in keys.by_ref().take(missing) {
                table.insert(x, ());
            }
            *mean += probes(&table) as f64 / table.len as f64 / runs as f64;
        }
    }
    means
}

#[test]
fn mean_probes_match_an_independent_simulation() {
    let measured = mean_probes(1 << 18, 2, [0.5, 0.8, 0.9, 0.95, 0.99, 1.0]);
    for (measured, expected) in measured.into_iter().zip([1.287, 1.599, 1.802, 1.971, 2.239, 2.490])
    {
        assert!((measured - expected).abs() < 0.015, "{measured} against {expected}");
    }
}

#[test]
fn mean_probes_of_a_full_table_do_not_grow_with_its_size() {
    for bits in (10..=20).step_by(2) {
        let [mean] = mean_probes(1 << bits, ((1 << 17) >> bits).max(1), [1.0]);
        assert!((2.42..2.52).contains(&mean), "{mean} at 2^{bits}");
    }
}

/// Counts the slots that the planner tests for room.
struct Counting<'a>(&'a ProbeArray<()>, Cell<usize>);

impl Layout for Counting<'_> {
    type Probe = Probe;

    const WIDTH: usize = ProbeArray::<()>::WIDTH;
    const REACH: usize = ProbeArray::<()>::REACH;

    fn ahead(&self, probe: Probe, steps: usize) -> Probe {
        self.0.ahead(probe, steps)
    }

    fn has_room(&self, probe: Probe) -> bool {
        self.1.set(self.1.get() + 1);
        self.0.has_room(probe)
    }

    fn resident(&self, probe: Probe, lane: usize) -> Option<Probe> {
        self.0.resident(probe, lane)
    }
}

#[test]
fn an_insertion_takes_the_root_of_one_over_epsilon_rounds_and_one_over_epsilon_probes() {
    const SIZE: usize = 1 << 18;
    const TRIALS: usize = 4000;
    let mut table = ProbeArray::new(SIZE);
    let mut keys = sequences(3);
    for inverse_epsilon in [16, 64, 256, 1024] {
        let missing = SIZE - SIZE / inverse_epsilon - table.len;
        for x in keys.by_ref().take(missing) {
            table.insert(x, ());
        }

        let counting = Counting(&table, Cell::new(0));
        let plan = |sequence| brent::plan(&counting, Probe { sequence, depth: 0 }).rounds();
        let rounds = keys.by_ref().take(TRIALS).map(plan).sum::<usize>() as f64 / TRIALS as f64;
        let probes = counting.1.get() as f64 / TRIALS as f64;

        // The theorem leaves the constants open. They must hold still while 1/ε grows 64-fold.
        let inverse_epsilon = inverse_epsilon as f64;
        assert!((1.25..1.5).contains(&(rounds / inverse_epsilon.sqrt())), "{rounds} rounds");
        assert!((1.1..1.35).contains(&(probes / inverse_epsilon)), "{probes} probes");
    }
}

#[test]
fn keys_with_one_hash_cost_linear_work() {
    let mut table = ProbeArray::new(4000);
    let x = Sequence::new(7);
    for _ in 0..2000 {
        table.insert(x, ());
    }
    let counting = Counting(&table, Cell::new(0));
    brent::plan(&counting, Probe { sequence: x, depth: 0 });
    assert!((2000..4000).contains(&counting.1.get()), "{} probes", counting.1.get());
}
