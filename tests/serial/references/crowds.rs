//! A reference protects its entry among hundreds of threads, and while its own thread exits.

use std::cell::RefCell;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use brentmap::{BrentMap, map::Ref};

use crate::common::{Census, Counted, alone, among, on_another_thread, while_stopped};

#[test]
fn the_ref_of_the_last_thread_to_come_holds_its_entry() {
    alone(|| {
        for threads in [62, 63, 64, 200] {
            let census = Census::new();
            let map = BrentMap::new();
            // This thread comes first.
            assert_eq!(map.get_or_insert(0, census.issue(7)).0, 7);
            let hold = |stop: &(dyn Fn() + Sync)| {
                let held = map.get(&0).unwrap();
                stop();
                assert_eq!(held.0, 7);
            };
            among(threads, || {
                while_stopped(hold, || {
                    for n in 0..2000 {
                        map.insert(0, census.issue(n));
                    }
                    assert!(!map.reclaim() && census.alive() == 2);
                });
                assert!(map.reclaim() && census.alive() == 1);
            });
        }
    });
}

#[test]
fn a_ref_in_a_thread_local_holds_its_entry_to_the_end() {
    static CENSUS: Census = Census::new();
    static MAP: LazyLock<BrentMap<u64, Counted<'static>>> = LazyLock::new(BrentMap::new);
    static HELD_TO_THE_END: AtomicBool = AtomicBool::new(false);

    struct Holder(Option<Ref<'static, u64, Counted<'static>>>);

    impl Drop for Holder {
        fn drop(&mut self) {
            let freed = MAP.remove(&0).is_some() && MAP.reclaim();
            HELD_TO_THE_END.store(!freed && self.0.as_ref().unwrap().0 == 7, SeqCst);
        }
    }

    thread_local! {
        static HOLDER: RefCell<Holder> = const { RefCell::new(Holder(None)) };
    }

    alone(|| {
        MAP.insert(0, CENSUS.issue(7));
        among(320, || {
            // The holder is set up before the map's own thread-local, and so is destroyed after it.
            on_another_thread(|| HOLDER.with_borrow_mut(|holder| holder.0 = MAP.get(&0)));
        });
        assert!(HELD_TO_THE_END.load(SeqCst) && MAP.reclaim() && CENSUS.alive() == 0);
    });
}
