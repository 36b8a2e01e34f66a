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

/// Whether a thread can write to a map's only shard while the library is being loaded, after a new
/// thread has made thousands of this `call`.
fn writes_during_dlopen(library: &Path, call: impl Fn(&BrentMap<u64, u64>, u64) + Sync) -> bool {
    PROGRESS.reset();
    let map = sharded(1);
    map.insert(0, 0);
    let start_after = |signal: &AtomicBool| {
        PROGRESS.threads_ready.fetch_add(1, SeqCst);
        wait_until(|| signal.load(SeqCst));
    };
    thread::scope(|scope| {
        let busy = scope.spawn(|| {
            start_after(&PROGRESS.busy_may_start);
            for n in 1..3000 {
                call(&map, n);
                PROGRESS.busy_calls.store(n, SeqCst);
            }
        });
        let writer = scope.spawn(|| {
            start_after(&PROGRESS.writer_may_start);
            map.insert(u64::MAX, 0);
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

#[test]
fn a_constructor_can_write_to_the_shard_of_a_thread_that_is_becoming_an_owner() {
    alone(|| {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("ld-{}", process::id()));
        fs::create_dir_all(&folder).unwrap();
        let built = build_library(&folder);
        // A library's constructors run only the first time that it is loaded.
        let copy = |name: &str| {
            fs::copy(&built, folder.join(name)).unwrap();
            folder.join(name)
        };

        let replace = |map: &BrentMap<u64, u64>, n| drop(map.insert(0, n));
        assert!(writes_during_dlopen(&copy("replace.so"), replace));

        let other = numbers(1);
        let look_up_in_closure = |map: &BrentMap<u64, u64>, _| {
            map.remove_if(&0, |_, _| !other.contains_key(&0));
        };
        assert!(writes_during_dlopen(&copy("closure.so"), look_up_in_closure));
        fs::remove_dir_all(&folder).unwrap();
    });
}
