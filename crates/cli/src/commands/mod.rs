//! Each command's arguments, and what it does with them.

pub mod add;
pub mod create;
pub mod demo;
pub mod get;
pub mod serve;
pub mod status;
pub mod titles;
pub mod top;
