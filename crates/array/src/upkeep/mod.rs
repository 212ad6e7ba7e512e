//! Keeping an array whole: rebuild, scrub, reload and reshaping, and disks that come and go.

pub mod calibration;
pub mod catalog_room;
mod content_reader;
mod copier;
pub mod drive_health;
mod losses;
pub mod maintenance;
pub mod membership;
mod moves;
pub mod new_disks;
mod presence;
pub mod rebuild;
mod rebuild_place;
mod rebuild_trash;
pub mod reload;
mod reload_plan;
pub mod reshape;
pub mod returns;
pub mod scrub;
mod scrub_course;
mod search;
pub mod succession;
pub mod upgrade;

pub use self::reload_plan::Reload;
pub use self::scrub::ScrubReport;
pub use self::upgrade::Upgrade;
