//! What the current thread is in the middle of, for each map that it has entered.
//!
//! User code runs inside a map in two ways: under a shard's lock, and as a destructor. The first
//! must not take another lock of that map, and the second must not start another round of
//! destructors.

use std::cell::{Cell, RefCell};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::num::NonZeroUsize;

use crate::sync::thread_local;

/// One thing that a thread can be doing in one map.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Activity(NonZeroUsize);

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
    /// The activity known by the address of `owner`, which must stay put while it is under way.
    #[inline]
    pub(super) fn of<T: ?Sized>(owner: &T) -> Self {
        Self(std::ptr::NonNull::from(owner).addr())
    }

    #[inline]
    pub(super) fn is_under_way(self) -> bool {
        STACK.with(|stack| stack.top.get().is_some_and(|top| top == self || stack.hides(self)))
    }

    /// Marks the activity as under way until the result is dropped.
    #[inline]
    pub(super) fn begin(self) -> UnderWay {
        STACK.with(|stack| {
            if let Some(top) = stack.top.get() {
                stack.bury(top);
            }
            stack.top.set(Some(self));
        });
        UnderWay(PhantomData)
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

    #[inline]
    fn pop(&self) {
        let mut below = self.below.borrow_mut();
        self.top.set(below.pop());
        if below.is_empty() && below.capacity() != 0 {
            *below = Vec::new();
        }
    }
}

/// Ends the thread's innermost activity when dropped.
pub(super) struct UnderWay(PhantomData<*const ()>);

impl Drop for UnderWay {
    #[inline]
    fn drop(&mut self) {
        STACK.with(Stack::pop);
    }
}
