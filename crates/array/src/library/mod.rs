//! The names of titles: renaming and removing them, the folders that they make, and the trash.

pub mod commands;
pub mod files;
mod name_edits;
pub mod trash;

pub use self::name_edits::NameEdits;
