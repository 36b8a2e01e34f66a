//! What of an `RwMap` may cross threads.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::MutexGuard;

use brentmap::RwMap;
use brentmap::rw_map::{Entry, IntoIter, MappedRef, MappedRefMut, ReadOnlyView, Ref, RefMut};

fn send<T: Send>() {}
fn share<T: Sync>() {}

/// `Sync`, but must be dropped on its own thread.
type Homebound = MutexGuard<'static, u8>;

fn main() {
    send::<(RwMap<Cell<u8>, Cell<u8>>, IntoIter<u8, Cell<u8>>)>();
    send::<RwMap<u8, Rc<u8>>>(); // ERROR E0277

    share::<RwMap<u8, u8>>();
    share::<RwMap<u8, Cell<u8>>>(); // ERROR E0277
    share::<RwMap<u8, Homebound>>(); // ERROR E0277

    send::<(Ref<u8, u8>, RefMut<u8, u8>, Entry<u8, u8>)>();
    send::<Ref<u8, Cell<u8>>>(); // ERROR E0277
    send::<RefMut<u8, Homebound>>(); // ERROR E0277
    send::<Entry<Homebound, u8>>(); // ERROR E0277

    send::<(MappedRef<u8, u8, Homebound>, MappedRefMut<u8, u8, Cell<u8>>)>();
    send::<MappedRef<u8, u8, Cell<u8>>>(); // ERROR E0277
    send::<MappedRef<Cell<u8>, u8, u8>>(); // ERROR E0277
    send::<MappedRefMut<u8, u8, Homebound>>(); // ERROR E0277
    share::<MappedRefMut<u8, u8, Cell<u8>>>(); // ERROR E0277

    send::<(Ref<Homebound, u8>, ReadOnlyView<u8, Cell<u8>>)>();
    share::<ReadOnlyView<u8, Cell<u8>>>(); // ERROR E0277
    share::<RwMap<Homebound, u8>>(); // ERROR E0277
}

fn _futures(plain: &RwMap<u8, u8>, unshared: &RwMap<u8, Cell<u8>>) {
    fn spawn(_: impl Future + Send) {}

    spawn(plain.entry_async(1));
    spawn(unshared.get_async(&1)); // ERROR E0277
    let _ = unshared;
}
