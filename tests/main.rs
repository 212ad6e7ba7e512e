//! The `rose` binary, used from outside.

mod adding;
mod admission;
mod archive;
mod arguments;
mod benching;
mod connections;
mod dashboard;
mod dashboard_screen;
mod exporting;
mod faults;
mod getting;
mod guards;
mod hosts;
mod http;
mod keeping;
mod layouts;
mod media;
mod members;
mod mounting;
mod operation;
mod planning;
mod read_only;
mod releases;
mod sharing;
mod support;
mod writing;
