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
        // Known text costs no lock and no allocation. Threads that race on new text make one copy.
        Arc::clone(&self.0.get_or_insert_with(text, |text| text.into()))
    }

    /// Forgets a text that nobody else holds. A thread that interns it at that very moment may
    /// still get the old copy.
    fn forget_if_unused(&self, text: &str) -> bool {
        self.0.remove_if(text, |stored| Arc::strong_count(stored) == 1)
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

    assert!(!interner.forget_if_unused("be"));
    drop((first, second));
    assert!(interner.forget_if_unused("be"));
}
