//! Promise 9: a forked child can make maps of its own, whatever its parent's threads were doing.

use std::ffi::{c_int, c_uint};
use std::panic::catch_unwind;

use brentmap::BrentMap;

use super::independence::at_every_stop;
use crate::common::hooks::midway;
use crate::common::{Census, alone, numbers, while_stopped};

unsafe extern "C" {
    fn fork() -> c_int;
    safe fn alarm(seconds: c_uint) -> c_uint;
    safe fn _exit(status: c_int) -> !;
    fn waitpid(child: c_int, status: *mut c_int, options: c_int) -> c_int;
}

fn use_a_new_map() {
    let census = Census::new();
    let map = BrentMap::new();
    for n in 0..1000 {
        map.insert(n % 10, census.issue(n));
    }
    let held = map.remove(&9).unwrap();
    map.clear();
    assert_eq!((held.0, census.alive()), (999, 1));
}

fn in_a_child() {
    let mut status = -1;
    // SAFETY: the child uses only the allocator, which the C library keeps usable, and the crate.
    unsafe {
        let child = fork();
        if child == 0 {
            // This ends a child that hangs.
            alarm(20);
            _exit(catch_unwind(use_a_new_map).is_err().into());
        }
        assert_eq!(waitpid(child, &mut status, 0), child);
    }
    assert_eq!(status, 0);
}

#[test]
fn a_child_drops_its_values_though_a_lookup_of_its_parent_never_ends() {
    alone(|| {
        let map = numbers(1);
        while_stopped(|stop| assert!(map.contains_key(&midway(0, stop))), in_a_child);
    });
}

#[test]
fn a_child_does_not_hang_on_what_a_thread_of_its_parent_was_holding() {
    alone(|| at_every_stop(in_a_child));
}
