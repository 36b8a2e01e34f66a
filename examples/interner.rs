//! A string interner: threads that intern the same text all get the same allocation.
//!
//! `cargo run --example interner`

use std::sync::Arc;
use std::thread;

use brentmap::BrentSet;

#[derive(Default)]
struct Interner(BrentSet<Arc<str>>);

impl Interner {
    fn intern(&self, text: &str) -> Arc<str> {
        // Known text costs no lock and no allocation. If threads race on new text, one copy wins.
        let stored = self.0.get(text).unwrap_or_else(|| self.0.get_or_insert(text.into()));
        Arc::clone(&stored)
    }
}

fn main() {
    let interner = Interner::default();
    let intern_all = || "to be or not to be".split(' ').map(|word| interner.intern(word)).collect();
    let [first, second]: [Vec<_>; 2] = thread::scope(|scope| {
        [scope.spawn(intern_all), scope.spawn(intern_all)].map(|thread| thread.join().unwrap())
    });

    assert!(first.iter().zip(&second).all(|(a, b)| Arc::ptr_eq(a, b)));
    println!("{} words, {} allocations", first.len() + second.len(), interner.0.len());
}
