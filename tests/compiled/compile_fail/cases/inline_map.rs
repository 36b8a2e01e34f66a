//! What an `InlineMap` takes, and what of it may cross threads.

use std::cell::Cell;
use std::marker::PhantomData;
use std::rc::Rc;

use brentmap::{InlineMap, inline_map};

fn send<T: Send>() {}
fn share<T: Sync>() {}

/// Plain data that stands for something of one thread's.
type Local = PhantomData<Rc<u8>>;

fn main() {
    InlineMap::<[u8; 32], char>::new();
    InlineMap::<String, u8>::with_hasher(Default::default()); // ERROR E0599
    InlineMap::<u8, &'static u8>::with_hasher(Default::default()); // ERROR E0599
    InlineMap::<(u8, u32), u8>::with_hasher(Default::default()); // ERROR E0599

    send::<InlineMap<u8, u8, Cell<u8>>>();
    send::<InlineMap<Local, u8>>(); // ERROR E0277
    send::<InlineMap<u8, Local>>(); // ERROR E0277
    share::<InlineMap<u8, u8>>();
    share::<InlineMap<Local, u8>>(); // ERROR E0277
    share::<InlineMap<u8, Local>>(); // ERROR E0277
    send::<inline_map::Pinned<u8, Local>>(); // ERROR E0277
    send::<inline_map::Iter<Local, u8>>(); // ERROR E0277

    let map = InlineMap::<u8, u8>::new();
    let pinned = map.pin();
    drop(map); // ERROR E0505
    pinned.get(&0);
}
