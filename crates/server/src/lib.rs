//! The ways into an open array: HTTP for viewers, and a control socket for its owner.
//!
//! This crate is internal to Rose; programs use `rose-array`.

pub mod control;
pub mod http;
mod metrics;
pub mod session;
pub mod viewer;
pub mod work;
