//! What programs use: the array, its loader and its streams. Each method hands on to a floor below.

mod array;
mod catalog_size;
mod connection;
pub mod create;
pub mod files;
mod loader;
pub mod open;
mod salvage;
mod search;
mod snapshot;
mod stream;
mod warnings;

pub use self::array::Array;
pub use self::connection::PlayerConnection;
pub use self::loader::Loader;
pub use self::stream::{PlayOptions, Stream};
