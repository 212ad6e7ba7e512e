//! A place in a list whose length is known only when it is drawn.

use std::cell::Cell;

/// Drawing corrects it, so it changes behind a shared reference. It is empty until it is moved.
#[derive(Default)]
pub struct ListCursor(Cell<Option<usize>>);

impl ListCursor {
    /// The place, brought back to `last` if it is past it.
    pub fn within(&self, last: usize) -> usize {
        let place = self.0.get().map(|place| place.min(last));
        self.0.set(place);
        place.unwrap_or(0)
    }

    /// Starts a cursor that has not been moved at `place`.
    pub fn start_at(&self, place: usize) {
        if self.0.get().is_none() {
            self.0.set(Some(place));
        }
    }

    pub fn step(&self, by: isize) {
        let place = self.0.get().unwrap_or(0);
        self.0.set(Some(place.saturating_add_signed(by)));
    }
}
