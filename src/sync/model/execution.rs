//! What lasts for one execution of a model. All its threads take turns on one real thread.
//!
//! Loom's own statics end with the model's main thread, and others may go on using a map. So only
//! a new map asks one of those, to learn whether an execution has begun.

use std::any::Any;
use std::cell::RefCell;
use std::rc::{Rc, Weak};
use std::sync::atomic::Ordering::{Acquire, Release};

use loom::thread::LocalKey;

use super::atomic::Clock;
use super::failure::{self, Witness, may_have_failed};

#[derive(Default)]
struct Execution {
    /// Stands for the pins and hazard slots.
    readers: Clock,
    /// A thread is known by the address of one of its locals. Whether the allocator gave a later
    /// thread the same address would differ between executions, so none is freed.
    locals: RefCell<Vec<Weak<dyn Any>>>,
}

std::thread_local! {
    static CURRENT: RefCell<Option<Rc<Execution>>> = const { RefCell::new(None) };
}

fn current() -> Rc<Execution> {
    CURRENT.with_borrow(Option::clone).expect("brentmap: a map must be made inside its loom model")
}

pub(crate) fn before_new_map() {
    loom::lazy_static! {
        static ref BEGUN: () = {
            failure::forget();
            CURRENT.set(Some(Rc::default()));
        };
    }
    *BEGUN
}

pub(crate) fn before_release() {
    current().readers.access(Release);
}

pub(crate) fn before_destructors() {
    current().readers.access(Acquire);
}

/// One thread's value of a [`Local`]. The witness is dropped first.
pub(crate) struct Value<T>(Witness, Rc<T>);

impl<T: 'static> Value<T> {
    pub(crate) fn new(value: T) -> Self {
        let value = Rc::new(value);
        current().locals.borrow_mut().push(Rc::<T>::downgrade(&value));
        Self(Witness, value)
    }
}

/// A variable of each of the model's threads.
pub(crate) struct Local<T: 'static>(pub(crate) &'static LocalKey<Value<T>>);

impl<T> Local<T> {
    pub(crate) fn with<R>(&self, work: impl FnOnce(&T) -> R) -> R {
        self.0.with(|local| work(&local.1))
    }

    pub(crate) fn try_with<R>(&self, work: impl FnOnce(&T) -> R) -> Result<R, ()> {
        if may_have_failed() {
            return Err(());
        }
        self.0.try_with(|local| work(&local.1)).map_err(drop)
    }
}

macro_rules! local {
    ($(#[$doc:meta])* static $name:ident: $type:ty = $init:expr;) => {
        static $name: $crate::sync::Local<$type> = {
            use $crate::sync::{Local, Value};
    loom::thread_local!(static KEY: Value<$type> = Value::new($init));
            Local(&KEY)
        };
    };
}
pub(crate) use local;
