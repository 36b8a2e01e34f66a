//! What the current thread is in the middle of, for each map that it has entered.
//!
//! User code runs inside a map in two ways: under a shard's lock, and as a destructor. The first
//! must not take another lock of that map, and the second must not start another round of
//! destructors. Either may enter another map, so a thread's activities form a stack.

use std::cell::{Cell, RefCell};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::num::NonZeroUsize;
use std::ptr::NonNull;

use crate::sync::thread_local;

/// One thing that a thread can be doing in one map. The map is known by an even address that it
/// owns, since maps of different domains can have the same number. The low bit says which thing.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::raw) struct Activity(NonZeroUsize);

struct ActivityStack {
    /// Kept apart, since there is seldom more than one activity and every write looks.
    innermost: Cell<Option<Activity>>,
    /// Freed whenever it empties. The stack then needs no destructor, and so it still works
    /// while other thread-locals are being destroyed.
    outer: ManuallyDrop<RefCell<Vec<Activity>>>,
}

thread_local! {
    static STACK: ActivityStack = const {
        ActivityStack {
            innermost: Cell::new(None),
            outer: ManuallyDrop::new(RefCell::new(Vec::new())),
        }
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
        STACK.with(|stack| stack.outer.borrow().len())
    }

    /// Whether this thread is in the middle of anything, in any map.
    pub(super) fn is_any_under_way() -> bool {
        STACK.with(|stack| stack.innermost.get().is_some())
    }

    #[inline]
    pub(in crate::raw) fn is_under_way(self) -> bool {
        STACK.with(|stack| match stack.innermost.get() {
            None => false,
            Some(innermost) => innermost == self || stack.has_outer(self),
        })
    }

    /// Marks the activity as under way until the result is dropped.
    #[inline]
    pub(in crate::raw) fn begin(self) -> UnderWay {
        STACK.with(|stack| {
            let enclosing = stack.innermost.get();
            if let Some(enclosing) = enclosing {
                stack.push_outer(enclosing);
            }
            stack.innermost.set(Some(self));
            UnderWay { is_nested: enclosing.is_some(), not_send: PhantomData }
        })
    }
}

impl ActivityStack {
    #[cold]
    fn has_outer(&self, activity: Activity) -> bool {
        self.outer.borrow().contains(&activity)
    }

    #[cold]
    fn push_outer(&self, activity: Activity) {
        self.outer.borrow_mut().push(activity);
    }

    #[cold]
    fn pop_outer(&self) -> Option<Activity> {
        let mut outer = self.outer.borrow_mut();
        let activity = outer.pop();
        if outer.is_empty() {
            *outer = Vec::new();
        }
        activity
    }
}

/// Ends an activity when dropped. A thread drops these in the reverse order of their making.
pub(in crate::raw) struct UnderWay {
    is_nested: bool,
    not_send: PhantomData<*const ()>,
}

impl Drop for UnderWay {
    #[inline]
    fn drop(&mut self) {
        STACK.with(|stack| {
            let enclosing = if self.is_nested { stack.pop_outer() } else { None };
            stack.innermost.set(enclosing);
        });
    }
}
