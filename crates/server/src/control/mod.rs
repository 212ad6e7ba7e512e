//! The socket in an array's directory, through which its owner's commands reach the process that
//! has the array open.

mod address;
mod listener;
mod remote;
mod wire;

pub use listener::ControlSocket;
pub use remote::Remote;
#[cfg(feature = "simulation")]
pub use wire::parse_all;
pub use wire::{Host, HostKind};
