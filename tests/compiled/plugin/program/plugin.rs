//! The dynamic library.

mod calls;

#[unsafe(no_mangle)]
pub extern "C" fn plugin_calls() -> *const calls::Calls {
    &calls::CALLS
}
