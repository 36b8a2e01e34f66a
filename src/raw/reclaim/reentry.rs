//! What the current thread is in the middle of, for each map that it has entered.
//!
//! User code runs inside a map in two ways: under a shard's lock, and as a destructor. The first
//! must not take another lock of that map, and the second must not start another round of
//! destructors.

use std::cell::{Cell, RefCell};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::num::NonZeroUsize;
use std::ptr::NonNull;

use crate::sync::thread_local;

/// One thing that a thread can be doing in one map. The map is known by an even address that it
/// owns, since maps of different domains can have the same number.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::raw) struct Activity(NonZeroUsize);

struct Stack {
    top: Cell<Option<Activity>>,
    /// Freed whenever it empties. The stack then needs no destructor, and so it still works
    /// while other thread-locals are being destroyed.
    below: ManuallyDrop<RefCell<Vec<Activity>>>,
}

thread_local! {
    static STACK: Stack = const {
        Stack { top: Cell::new(None), below: ManuallyDrop::new(RefCell::new(Vec::new())) }
    };
}

impl Activity {
    /// Holding one of the map's shard locks.
    pub(super) fn locking<T>(map: &T) -> Self {
        Self(NonNull::from(map).addr() | 1)
    }

    /// Running the map's destructors.
    pub(super) fn sweeping<T>(map: &T) -> Self {
        Self(NonNull::from(map).addr())
    }

    /// How many activities enclose the innermost.
    pub(super) fn depth() -> usize {
        STACK.with(|stack| stack.below.borrow().len())
    }

    #[inline]
    pub(in crate::raw) fn is_under_way(self) -> bool {
        STACK.with(|stack| stack.top.get().is_some_and(|top| top == self || stack.hides(self)))
    }

    /// Marks the activity as under way until the result is dropped.
    #[inline]
    pub(in crate::raw) fn begin(self) -> UnderWay {
        STACK.with(|stack| {
            let buried = stack.top.get().inspect(|&top| stack.bury(top));
            stack.top.set(Some(self));
            UnderWay { nested: buried.is_some(), thread: PhantomData }
        })
    }
}

impl Stack {
    #[cold]
    fn hides(&self, activity: Activity) -> bool {
        self.below.borrow().contains(&activity)
    }

    #[cold]
    fn bury(&self, activity: Activity) {
        self.below.borrow_mut().push(activity);
    }

    #[cold]
    fn unbury(&self) -> Option<Activity> {
        let mut below = self.below.borrow_mut();
        let activity = below.pop();
        if below.is_empty() {
            *below = Vec::new();
        }
        activity
    }
}

/// Ends an activity when dropped. A thread drops these in the reverse order of their making.
pub(in crate::raw) struct UnderWay {
    nested: bool,
    thread: PhantomData<*const ()>,
}

impl Drop for UnderWay {
    #[inline]
    fn drop(&mut self) {
        STACK.with(|stack| stack.top.set(if self.nested { stack.unbury() } else { None }));
    }
}
