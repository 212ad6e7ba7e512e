//! What every floor shares: errors, options, titles as callers see them, and the tuning constants.

pub mod advice;
pub mod drive_name;
pub mod error;
pub mod locks;
pub mod options;
pub mod title;
pub mod tuning;
