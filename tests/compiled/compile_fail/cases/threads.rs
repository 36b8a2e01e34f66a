//! What may cross threads.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::MutexGuard;

use brentmap::{BrentMap, BrentSet, Pinned, Ref, map, set};

fn send<T: Send>() {}
fn share<T: Sync>() {}
fn both<T: Send + Sync>() {}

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

    both::<map::Snapshot<u8, u8>>();
    send::<map::Snapshot<u8, Cell<u8>>>(); // ERROR E0277
    share::<map::Snapshot<Cell<u8>, u8>>(); // ERROR E0277

    share::<BrentSet<u8>>();
    share::<BrentSet<Cell<u8>>>(); // ERROR E0277

    send::<(map::IntoIter<u8, Cell<u8>>, map::IterMut<u8, Cell<u8>>)>();
    send::<map::IntoIter<u8, Rc<u8>>>(); // ERROR E0277
    send::<map::IterMut<u8, Rc<u8>>>(); // ERROR E0277
}

/// A `Ref` goes where a reference to its key and value does.
fn _refs() {
    both::<Ref<Homebound, Homebound>>();
    both::<set::Ref<Homebound>>();
    send::<Ref<Cell<u8>, u8>>(); // ERROR E0277
    share::<Ref<Cell<u8>, u8>>(); // ERROR E0277
    send::<Ref<u8, Cell<u8>>>(); // ERROR E0277
    share::<Ref<u8, Cell<u8>>>(); // ERROR E0277
    send::<Ref<u8, Rc<u8>>>(); // ERROR E0277
    share::<Ref<u8, Rc<u8>>>(); // ERROR E0277
    send::<set::Ref<Cell<u8>>>(); // ERROR E0277
    share::<set::Ref<Cell<u8>>>(); // ERROR E0277
}

/// A `MappedRef` goes where a reference to its part does.
fn _mapped_refs() {
    both::<(map::MappedRef<str>, map::MappedRef<Homebound>)>();
    send::<map::MappedRef<Cell<u8>>>(); // ERROR E0277
    share::<map::MappedRef<Cell<u8>>>(); // ERROR E0277
}

/// A `Pinned` goes where a reference to its map does.
fn _pinned() {
    both::<Pinned<u8, u8, Homebound>>();
    send::<Pinned<Cell<u8>, u8>>(); // ERROR E0277
    share::<Pinned<Cell<u8>, u8>>(); // ERROR E0277
    send::<Pinned<u8, Cell<u8>>>(); // ERROR E0277
    share::<Pinned<u8, Cell<u8>>>(); // ERROR E0277
    send::<Pinned<u8, u8, Cell<u8>>>(); // ERROR E0277
    share::<Pinned<u8, u8, Cell<u8>>>(); // ERROR E0277
    send::<Pinned<Homebound, u8>>(); // ERROR E0277
    share::<Pinned<Homebound, u8>>(); // ERROR E0277
    send::<Pinned<u8, Homebound>>(); // ERROR E0277
    share::<Pinned<u8, Homebound>>(); // ERROR E0277
}

/// So does an iterator.
fn _iterators() {
    both::<(map::Iter<u8, u8>, map::Drain<u8, u8, Homebound>)>();
    both::<(set::Iter<u8>, set::Drain<u8, Homebound>)>();
    send::<map::Iter<Cell<u8>, u8>>(); // ERROR E0277
    share::<map::Iter<Cell<u8>, u8>>(); // ERROR E0277
    send::<map::Iter<u8, Cell<u8>>>(); // ERROR E0277
    share::<map::Iter<u8, Cell<u8>>>(); // ERROR E0277
    send::<map::Iter<Homebound, u8>>(); // ERROR E0277
    share::<map::Iter<Homebound, u8>>(); // ERROR E0277
    send::<map::Iter<u8, Homebound>>(); // ERROR E0277
    share::<map::Iter<u8, Homebound>>(); // ERROR E0277
    send::<map::Drain<u8, Cell<u8>>>(); // ERROR E0277
    share::<map::Drain<u8, Cell<u8>>>(); // ERROR E0277
    send::<map::Drain<u8, Homebound>>(); // ERROR E0277
    share::<map::Drain<u8, Homebound>>(); // ERROR E0277
    send::<map::Drain<u8, u8, Cell<u8>>>(); // ERROR E0277
    share::<map::Drain<u8, u8, Cell<u8>>>(); // ERROR E0277
    send::<set::Iter<Cell<u8>>>(); // ERROR E0277
    share::<set::Iter<Cell<u8>>>(); // ERROR E0277
    send::<set::Drain<Homebound>>(); // ERROR E0277
    share::<set::Drain<Homebound>>(); // ERROR E0277
}

fn _iterators_of_a_pinned(plain: Pinned<u8, u8>, cells: Pinned<u8, Cell<u8>>) {
    fn send_this(_: impl Send) {}
    send_this((plain.iter(), plain.keys(), plain.values(), plain.get_many([&0])));
    send_this(cells.iter()); // ERROR E0277
    send_this(cells.keys()); // ERROR E0277
    send_this(cells.get_many([&0])); // ERROR E0277
    drop(cells);
}
