//! Which earlier states of the array a catalog descends from.

use std::collections::VecDeque;

use crate::base::tuning::MOST_EPOCHS;
pub use crate::format::record::Edition;

/// The last edition of each epoch in a catalog's past, oldest first. Format 1 has none.
#[derive(Clone, Debug, Default)]
pub struct Ancestry(VecDeque<Edition>);

impl Ancestry {
    pub fn add(&mut self, edition: Edition) {
        self.0.pop_back_if(|last| last.epoch == edition.epoch);
        if self.0.len() == MOST_EPOCHS {
            self.0.pop_front();
        }
        self.0.push_back(edition);
    }

    /// Whether the catalog is that edition, or descends from it.
    pub fn contains(&self, edition: Edition) -> bool {
        let mut newest_first = self.0.iter().rev();
        newest_first.any(|last| last.epoch == edition.epoch && last.number >= edition.number)
    }

    pub fn latest(&self) -> Option<Edition> {
        self.0.back().copied()
    }

    pub fn editions(&self) -> impl Iterator<Item = Edition> {
        self.0.iter().copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn edition(epoch: u64, number: u64) -> Edition {
        Edition { epoch, number }
    }

    #[test]
    fn it_holds_all_that_came_before_and_nothing_that_went_another_way() {
        let mut ancestry = Ancestry::default();
        for (epoch, number) in [(7, 1), (7, 2), (9, 1)] {
            ancestry.add(edition(epoch, number));
        }
        assert!(ancestry.contains(edition(7, 1)) && ancestry.contains(edition(9, 1)));
        assert!(!ancestry.contains(edition(7, 3)) && !ancestry.contains(edition(8, 1)));
        assert_eq!(ancestry.editions().count(), 2);
    }

    #[test]
    fn the_oldest_epoch_is_forgotten_at_the_limit() {
        let mut ancestry = Ancestry::default();
        for epoch in 0..=MOST_EPOCHS as u64 {
            ancestry.add(edition(epoch, 1));
        }
        assert!(!ancestry.contains(edition(0, 1)) && ancestry.contains(edition(1, 1)));
    }
}
