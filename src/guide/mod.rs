//! The pages of the manual that follow the [front page](crate). They exist only in the
//! documentation.

#[doc = include_str!("calls.md")]
pub mod calls {}

#[doc = include_str!("drops.md")]
pub mod drops {}

#[doc = include_str!("limits.md")]
pub mod limits {}

#[doc = include_str!("model_checking.md")]
pub mod model_checking {}

#[doc = include_str!("promises.md")]
pub mod promises {}

#[doc = include_str!("updates.md")]
pub mod updates {}
