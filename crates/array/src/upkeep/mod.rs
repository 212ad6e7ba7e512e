//! Keeping an array whole: rebuild, scrub and reload, and disks that join, leave or return.

pub mod calibration;
mod copier;
pub mod maintenance;
pub mod membership;
mod moves;
pub mod new_disks;
pub mod rebuild;
pub mod reload;
mod reload_plan;
pub mod returns;
pub mod scrub;
pub mod succession;

pub use self::reload_plan::Reload;
pub use self::scrub::ScrubReport;
