//! Each command's arguments, and what it does with them.

pub mod add;
pub mod bench;
pub mod create;
pub mod demo;
pub mod export;
pub mod get;
pub mod mount;
pub mod plan;
pub mod reference;
pub mod reload;
pub mod serve;
pub mod status;
pub mod titles;
pub mod top;
pub mod upgrade;
pub mod upkeep;
