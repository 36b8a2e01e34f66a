//! The program that loads the library. Each side in turn makes a map, and reads while the other
//! removes.

mod calls;

use std::ffi::{CString, c_char, c_int};
use std::sync::Arc;

use calls::{CALLS, Calls};

unsafe extern "C" {
    fn dlopen(path: *const c_char, flags: c_int) -> *mut ();
    fn dlsym(library: *mut (), name: *const c_char) -> Option<extern "C" fn() -> *const Calls>;
}

fn load(path: String) -> &'static Calls {
    const RTLD_NOW: c_int = 2;
    // SAFETY: the library is ours, was built with this program, and is never unloaded.
    unsafe {
        let library = dlopen(CString::new(path).unwrap().as_ptr(), RTLD_NOW);
        assert!(!library.is_null());
        &*dlsym(library, c"plugin_calls".as_ptr()).unwrap()()
    }
}

fn main() {
    let host = &CALLS;
    let plugin = load(std::env::args().nth(1).unwrap());
    let mut checks = 0;
    for is_busy in [false, true] {
        for (reader, writer) in [(plugin, host), (host, plugin)] {
            for (maker, read) in
                [host, plugin].into_iter().flat_map(|it| reader.reads.map(|read| (it, read)))
            {
                let map = (maker.new_map)();
                let value = Arc::new(());
                map.insert(0, Arc::clone(&value));
                if is_busy {
                    (reader.keep_busy)(&(reader.new_map)());
                }
                read(&map, &|| {
                    (writer.remove)(&map);
                    for _ in 0..3 {
                        (writer.sweep)(&map);
                    }
                    assert_eq!(Arc::strong_count(&value), 2, "dropped in use, in check {checks}");
                });
                assert!(map.reclaim(), "kept in check {checks}");
                assert!(Arc::strong_count(&value) == 1, "kept in check {checks}");
                checks += 1;
            }
        }
    }
    println!("{checks} checks passed");
}
