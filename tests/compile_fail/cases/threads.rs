//! What may cross threads.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::MutexGuard;

use brentmap::{BrentMap, BrentSet, Pinned, Ref, map, set};

fn send<T: Send>() {}
fn share<T: Sync>() {}

/// `Sync`, but must be dropped on its own thread.
type Homebound = MutexGuard<'static, u8>;

fn main() {
    send::<BrentMap<Cell<u8>, Cell<u8>, Cell<u8>>>();
    send::<BrentMap<Rc<u8>, u8>>(); // ERROR E0277
    send::<BrentMap<u8, Rc<u8>>>(); // ERROR E0277
    send::<BrentMap<u8, u8, Rc<u8>>>(); // ERROR E0277

    share::<BrentMap<u8, u8, Homebound>>();
    share::<BrentMap<Cell<u8>, u8>>(); // ERROR E0277
    share::<BrentMap<u8, Cell<u8>>>(); // ERROR E0277
    share::<BrentMap<u8, u8, Cell<u8>>>(); // ERROR E0277
    share::<BrentMap<Rc<u8>, u8>>(); // ERROR E0277
    share::<BrentMap<u8, Rc<u8>>>(); // ERROR E0277
    share::<BrentMap<u8, u8, Rc<u8>>>(); // ERROR E0277
    share::<BrentMap<Homebound, u8>>(); // ERROR E0277
    share::<BrentMap<u8, Homebound>>(); // ERROR E0277

    share::<BrentSet<u8>>();
    share::<BrentSet<Cell<u8>>>(); // ERROR E0277

    send::<(map::IntoIter<u8, Cell<u8>>, map::IterMut<u8, Cell<u8>>)>();
    send::<map::IntoIter<u8, Rc<u8>>>(); // ERROR E0277
    send::<map::IterMut<u8, Rc<u8>>>(); // ERROR E0277

    let _: Option<(Ref<u8, u8>, Pinned<u8, u8>, set::Ref<u8>)> = None;
    send::<Ref<u8, u8>>(); // ERROR E0277
    share::<Ref<u8, u8>>(); // ERROR E0277
    send::<Pinned<u8, u8>>(); // ERROR E0277
    share::<Pinned<u8, u8>>(); // ERROR E0277
    send::<map::Iter<u8, u8>>(); // ERROR E0277
    send::<map::Drain<u8, u8>>(); // ERROR E0277
    send::<set::Ref<u8>>(); // ERROR E0277
}
