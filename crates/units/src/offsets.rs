//! The three places that a byte has: in its title, in its volume and on its disk.

use std::fmt;
use std::ops::{Add, AddAssign, Range, Sub};

/// A range of offsets.
pub trait ByteRange {
    /// How many bytes it covers; none if it ends before it starts.
    fn bytes(&self) -> u64;
}

macro_rules! offset {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub u64);

        impl $name {
            /// The first byte.
            pub const ZERO: Self = Self(0);

            /// How many bytes it lies beyond `other`; none if it lies before.
            pub fn bytes_past(self, other: Self) -> u64 {
                self.0.saturating_sub(other.0)
            }
        }

        impl Add<u64> for $name {
            type Output = Self;

            fn add(self, bytes: u64) -> Self {
                Self(self.0 + bytes)
            }
        }

        impl AddAssign<u64> for $name {
            fn add_assign(&mut self, bytes: u64) {
                self.0 += bytes;
            }
        }

        impl Sub<u64> for $name {
            type Output = Self;

            fn sub(self, bytes: u64) -> Self {
                Self(self.0 - bytes)
            }
        }

        impl Sub for $name {
            type Output = u64;

            fn sub(self, earlier: Self) -> u64 {
                self.0 - earlier.0
            }
        }

        impl ByteRange for Range<$name> {
            fn bytes(&self) -> u64 {
                self.end.bytes_past(self.start)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

offset! {
    /// A byte's place on a disk, where checksums and parity take room too.
    DiskOffset
}

offset! {
    /// A byte's place in the content of a volume, which may hold several titles.
    VolumeOffset
}

offset! {
    /// A byte's place in a title, as its reader sees it.
    TitleOffset
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_backward_range_has_no_bytes() {
        assert_eq!((TitleOffset(3)..TitleOffset(10)).bytes(), 7);
        assert_eq!((TitleOffset(10)..TitleOffset(3)).bytes(), 0);
    }
}
