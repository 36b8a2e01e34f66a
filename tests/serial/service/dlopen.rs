//! Promises 9 and 11: no lock of a map is held while the dynamic loader's lock is taken.
//!
//! `dlopen` holds that lock while a library's constructors run, and a thread takes it to register a
//! thread-local destructor. Here a real library's constructor calls back into the test. The threads
//! signal through plain atomics, since a channel would register a destructor itself.

use std::ffi::{CString, c_char, c_int, c_void};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::time::{Duration, Instant};
use std::{env, fs, process, thread};

use brentmap::BrentMap;

use crate::common::{alone, numbers, sharded};

unsafe extern "C" {
    fn dlopen(path: *const c_char, flags: c_int) -> *mut c_void;
}

/// How far the two threads beside the constructor have come.
struct Progress {
    threads_ready: AtomicU64,
    busy_may_start: AtomicBool,
    busy_calls: AtomicU64,
    writer_may_start: AtomicBool,
    has_written: AtomicBool,
    has_written_during_dlopen: AtomicBool,
}

impl Progress {
    fn reset(&self) {
        self.threads_ready.store(0, SeqCst);
        self.busy_may_start.store(false, SeqCst);
        self.busy_calls.store(0, SeqCst);
        self.writer_may_start.store(false, SeqCst);
        self.has_written.store(false, SeqCst);
        self.has_written_during_dlopen.store(false, SeqCst);
    }
}

static PROGRESS: Progress = Progress {
    threads_ready: AtomicU64::new(0),
    busy_may_start: AtomicBool::new(false),
    busy_calls: AtomicU64::new(0),
    writer_may_start: AtomicBool::new(false),
    has_written: AtomicBool::new(false),
    has_written_during_dlopen: AtomicBool::new(false),
};

/// Returns whether it came true within ten seconds.
fn wait_until(condition: impl Fn() -> bool) -> bool {
    let start = Instant::now();
    while !condition() && start.elapsed() < Duration::from_secs(10) {
        thread::sleep(Duration::from_millis(1));
    }
    condition()
}

/// Lets the busy thread run until it ends or is stuck on the loader's lock, and then has another
/// thread write to the shard. The constructor's own write would hang the test if it deadlocked.
extern "C" fn constructor() {
    PROGRESS.busy_may_start.store(true, SeqCst);
    wait_until(|| PROGRESS.busy_calls.load(SeqCst) > 0);
    let mut seen = 0;
    while seen != PROGRESS.busy_calls.load(SeqCst) {
        seen = PROGRESS.busy_calls.load(SeqCst);
        thread::sleep(Duration::from_millis(50));
    }
    PROGRESS.writer_may_start.store(true, SeqCst);
    let has_written = wait_until(|| PROGRESS.has_written.load(SeqCst));
    PROGRESS.has_written_during_dlopen.store(has_written, SeqCst);
}

/// Builds a library whose constructor is the function above, and returns its path.
fn build_library(folder: &Path) -> PathBuf {
    let address = constructor as extern "C" fn() as usize;
    let source = format!(
        r#"#[used]
        #[link_section = ".init_array"]
        static CONSTRUCTOR: extern "C" fn() = call_the_test;
        extern "C" fn call_the_test() {{
            unsafe {{ std::mem::transmute::<usize, extern "C" fn()>({address})() }}
        }}"#
    );
    fs::write(folder.join("constructor.rs"), source).unwrap();
    let mut rustc = Command::new(env::var_os("RUSTC").unwrap_or("rustc".into()));
    rustc.args(["--crate-type=cdylib", "constructor.rs", "-o", "constructor.so"]);
    assert!(rustc.current_dir(folder).status().unwrap().success());
    folder.join("constructor.so")
}

/// Whether `write` finishes while the library is being loaded, after a new thread has set out to
/// make thousands of this `call`.
fn writes_during_dlopen(library: &Path, call: impl Fn() + Sync, write: impl Fn() + Sync) -> bool {
    let start_after = |signal: &AtomicBool| {
        PROGRESS.threads_ready.fetch_add(1, SeqCst);
        wait_until(|| signal.load(SeqCst));
    };
    thread::scope(|scope| {
        let busy = scope.spawn(|| {
            start_after(&PROGRESS.busy_may_start);
            for n in 1..3000 {
                PROGRESS.busy_calls.store(n, SeqCst);
                call();
            }
        });
        let writer = scope.spawn(|| {
            start_after(&PROGRESS.writer_may_start);
            write();
            PROGRESS.has_written.store(true, SeqCst);
        });
        assert!(wait_until(|| PROGRESS.threads_ready.load(SeqCst) == 2));

        const RTLD_NOW: c_int = 2;
        let path = CString::new(library.to_str().unwrap()).unwrap();
        // SAFETY: the library is ours, and calls only a function of this process.
        assert!(!unsafe { dlopen(path.as_ptr(), RTLD_NOW) }.is_null());
        busy.join().unwrap();
        writer.join().unwrap();
    });
    PROGRESS.has_written_during_dlopen.load(SeqCst)
}

/// Runs `test` with the path of a new library, whose constructor has therefore yet to run.
fn with_library(name: &str, test: impl FnOnce(&Path) + Send) {
    alone(|| {
        let folder = format!("dlopen-{name}-{}", process::id());
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(folder);
        fs::create_dir_all(&folder).unwrap();
        PROGRESS.reset();
        test(&build_library(&folder));
        fs::remove_dir_all(&folder).unwrap();
    });
}

#[test]
fn a_constructor_can_write_to_the_shard_of_a_writer_that_is_becoming_an_owner() {
    with_library("writer", |library| {
        let map = sharded(1);
        let write = || drop(map.insert(0, 0));
        assert!(writes_during_dlopen(library, write, write));
    });
}

#[test]
fn a_constructor_can_write_to_the_shard_of_a_closure_that_reads_another_map() {
    with_library("closure", |library| {
        let other = numbers(1);
        let map = sharded(1);
        map.insert(0, 0);
        let read_under_lock = || drop(map.remove_if(&0, |_, _| !other.contains_key(&0)));
        assert!(writes_during_dlopen(library, read_under_lock, || drop(map.insert(1, 0))));
    });
}

/// The snapshot finds the second shard locked, and sleeps for the first time in its thread's life.
#[test]
fn a_constructor_can_write_beside_a_snapshot_that_waits_for_another_shard() {
    with_library("snapshot", |library| {
        let map: BrentMap<u64, u64> = sharded(2);
        (&map).extend((0..100).map(|key| (key, 0)));
        // A snapshot lists the shards in the order in which it locks them.
        let keys = Vec::from_iter(map.snapshot().iter().map(|(key, _)| *key));
        let is_locked = AtomicBool::new(false);
        let keep_second_shard_locked = || {
            map.upsert(keys[99], |_| {
                is_locked.store(true, SeqCst);
                wait_until(|| PROGRESS.has_written.load(SeqCst));
                0
            });
        };
        thread::scope(|scope| {
            scope.spawn(keep_second_shard_locked);
            assert!(wait_until(|| is_locked.load(SeqCst)));
            let take_snapshot = || assert_eq!(map.snapshot().len(), 100);
            assert!(writes_during_dlopen(library, take_snapshot, || drop(map.insert(keys[0], 1))));
        });
    });
}
