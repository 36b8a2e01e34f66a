//! criterion benchmarks of brentmap alone, for seeing what a change does.

use std::hint::black_box;
use std::sync::Barrier;
use std::thread;
use std::time::Instant;

use brentmap::BrentMap;
use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};

const SIZES: [u64; 2] = [9500, 1_000_000];

fn numbers(len: u64) -> BrentMap<u64, u64> {
    let map = BrentMap::new();
    for n in 0..len {
        map.insert(n, n);
    }
    map
}

fn single_operations(criterion: &mut Criterion) {
    for len in SIZES {
        let map = numbers(len);
        let mut rng = fastrand::Rng::with_seed(1);
        let mut group = criterion.benchmark_group(format!("single/{len}"));
        let mut key = move || rng.u64(..len);

        group.bench_function("hit", |b| b.iter(|| map.get_cloned(&key())));
        group.bench_function("miss", |b| b.iter(|| map.get_cloned(&(len + key()))));
        group.bench_function("pinned hit", |b| {
            let pinned = map.pin();
            b.iter(|| pinned.get(&key()).copied());
        });
        group.bench_function("replace", |b| b.iter(|| map.insert(key(), 0).is_some()));
        group.bench_function("update", |b| b.iter(|| map.update(&key(), |n| n + 1).is_some()));
        group.bench_function("remove and insert", |b| {
            b.iter(|| map.remove(&key()).map(|old| map.insert(*old.key(), *old).is_none()));
        });

        group.throughput(Throughput::Elements(256)).bench_function("get_many", |b| {
            b.iter(|| {
                let keys: [u64; 256] = std::array::from_fn(|_| key());
                map.pin().get_many(&keys).flatten().sum::<u64>()
            });
        });
        group.throughput(Throughput::Elements(len)).sample_size(20);
        group.bench_function("iterate", |b| b.iter(|| map.pin().values().sum::<u64>()));
        group.bench_function("fill", |b| b.iter(|| numbers(len)));
    }
}

fn all_cores(criterion: &mut Criterion) {
    let threads = thread::available_parallelism().map_or(1, usize::from);
    for len in SIZES {
        let map = numbers(len);
        let mut group = criterion.benchmark_group(format!("{threads} threads/{len}"));
        group.throughput(Throughput::Elements(threads as u64));
        for percent in [0, 2, 10, 50] {
            let work = |steps, start: &Barrier| {
                let mut rng = fastrand::Rng::new();
                start.wait();
                let started = Instant::now();
                for _ in 0..steps {
                    let key = rng.u64(..len);
                    black_box(if rng.u8(..100) < percent {
                        map.insert(key, key)
                    } else {
                        map.get(&key)
                    });
                }
                started.elapsed()
            };
            group.bench_function(BenchmarkId::new("percent writes", percent), |b| {
                b.iter_custom(|steps| {
                    let start = Barrier::new(threads);
                    thread::scope(|scope| {
                        let workers: Vec<_> =
                            (0..threads).map(|_| scope.spawn(|| work(steps, &start))).collect();
                        workers.into_iter().map(|worker| worker.join().unwrap()).max().unwrap()
                    })
                });
            });
        }
    }
}

criterion_group!(benches, single_operations, all_cores);
criterion_main!(benches);
