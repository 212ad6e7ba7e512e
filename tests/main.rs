//! The `rose` binary, used from outside.

mod adding;
mod admission;
mod arguments;
mod connections;
mod dashboard;
mod getting;
mod hosts;
mod http;
mod media;
mod members;
mod sharing;
mod support;
