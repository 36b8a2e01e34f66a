//! What lasts for one execution of a model. All its threads take turns on one real thread.
//!
//! Loom's own statics end with the model's main thread, and others may go on using a map. So only
//! a new map asks one of those, to learn whether an execution has begun.

use std::any::Any;
use std::cell::RefCell;
use std::rc::{Rc, Weak};
use std::sync::atomic::Ordering::{Acquire, Release};

use loom::thread::LocalKey;

use super::atomic::OrderingCarrier;
use super::failure::{self, Witness, may_have_failed};

#[derive(Default)]
struct Execution {
    /// Stands for the pins and hazards, which put what a reader did before a destructor.
    readers: OrderingCarrier,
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

/// One thread's value of a [`ModelLocal`].
pub(crate) struct ModelLocalValue<T> {
    /// First, so that the value's destructor knows whether the model has failed.
    _witness: Witness,
    value: Rc<T>,
}

impl<T: 'static> ModelLocalValue<T> {
    pub(crate) fn new(value: T) -> Self {
        let value = Rc::new(value);
        current().locals.borrow_mut().push(Rc::<T>::downgrade(&value));
        Self { _witness: Witness, value }
    }
}

/// A variable of each of the model's threads.
pub(crate) struct ModelLocal<T: 'static>(pub(crate) &'static LocalKey<ModelLocalValue<T>>);

impl<T> ModelLocal<T> {
    pub(crate) fn with<R>(&self, work: impl FnOnce(&T) -> R) -> R {
        self.0.with(|local| work(&local.value))
    }

    pub(crate) fn try_with<R>(&self, work: impl FnOnce(&T) -> R) -> Result<R, ()> {
        if may_have_failed() {
            return Err(());
        }
        self.0.try_with(|local| work(&local.value)).map_err(drop)
    }
}

macro_rules! local {
    ($(#[$doc:meta])* static $name:ident: $type:ty = $init:expr;) => {
        static $name: $crate::sync::ModelLocal<$type> = {
            use $crate::sync::{ModelLocal, ModelLocalValue};
    loom::thread_local!(static KEY: ModelLocalValue<$type> = ModelLocalValue::new($init));
            ModelLocal(&KEY)
        };
    };
}
pub(crate) use local;
