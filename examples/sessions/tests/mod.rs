//! The service over real connections to a loopback port.

mod prices;
mod server;
mod sessions;
