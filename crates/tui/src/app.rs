//! The dashboard's state: what is shown and what is chosen. It has no clock and does no I/O.

use std::cell::Cell;
use std::path::PathBuf;
use std::time::Duration;

use rose_status::snapshot::ViewerStatus;
use rose_status::{Detail, Snapshot};

use crate::model::{Model, Period};
use crate::poller::{Report, Watch};
use crate::{Options, verdict};

const NOTICE_TIME: Duration = Duration::from_secs(4);
/// How long past its time a snapshot may be before the picture is marked as old.
const PATIENCE: Duration = Duration::from_secs(2);
const MOST_LISTED_VIEWERS: usize = 1000;
/// Enough to know whether anyone is at risk.
const FEW_VIEWERS: usize = 8;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum View {
    #[default]
    Overview,
    Disk,
    Matrix,
    Viewers,
    Jobs,
}

impl View {
    pub const ALL: [Self; 5] = [
        Self::Overview,
        Self::Disk,
        Self::Matrix,
        Self::Viewers,
        Self::Jobs,
    ];
}

/// The order of the list of viewers.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Order {
    #[default]
    InHand,
    Title,
    Position,
    Rate,
    Stalls,
    Id,
}

impl Order {
    pub const ALL: [Self; 6] = [
        Self::InHand,
        Self::Title,
        Self::Position,
        Self::Rate,
        Self::Stalls,
        Self::Id,
    ];
}

/// What covers the view and takes the next key.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Overlay {
    Help,
    ConfirmReload,
}

pub struct Notice {
    pub answer: Result<String, String>,
    left: Duration,
}

/// A place in a list whose length is known only when it is drawn.
#[derive(Default)]
pub struct Cursor(Cell<Option<usize>>);

impl Cursor {
    /// The place, brought back to `last` if it is past it.
    pub fn within(&self, last: usize) -> usize {
        self.0.set(self.0.get().map(|place| place.min(last)));
        self.0.get().unwrap_or(0)
    }

    /// Starts a cursor that has not been moved at `place`.
    pub fn start_at(&self, place: usize) {
        self.0.set(self.0.get().or(Some(place)));
    }

    pub fn step(&self, by: isize) {
        self.0
            .set(Some(self.0.get().unwrap_or(0).saturating_add_signed(by)));
    }
}

#[derive(Default)]
pub struct App {
    pub options: Options,
    pub view: View,
    pub period: Period,
    pub order: Order,
    pub overlay: Option<Overlay>,
    pub notice: Option<Notice>,
    /// Absent until the first snapshot.
    pub live: Option<Model>,
    pub frozen: Option<Model>,
    /// The title whose matrix is shown.
    pub title: Option<String>,
    pub viewer: Cursor,
    pub matrix_line: Cursor,
    pub event: Cursor,
    /// By path as well as index, so that the choice stays with a disk that changes places.
    chosen_disk: Option<(usize, PathBuf)>,
    failure: Option<String>,
    /// The time since the last snapshot.
    pub age: Duration,
}

impl App {
    pub fn new(options: &Options) -> Self {
        let mut app = Self {
            options: options.clone(),
            ..Self::default()
        };
        app.options.interval = app.watch().interval;
        app
    }

    /// The model on screen.
    pub fn model(&self) -> Option<&Model> {
        self.frozen.as_ref().or(self.live.as_ref())
    }

    pub fn receive(&mut self, report: Report) {
        match report {
            Report::Snapshot(Ok(snapshot)) => self.record(*snapshot),
            Report::Snapshot(Err(failure)) => self.failure = Some(failure),
            Report::Answer(answer) => self.tell(answer),
        }
    }

    fn record(&mut self, snapshot: Snapshot) {
        (self.failure, self.age) = (None, Duration::ZERO);
        let model = self.live.get_or_insert_default();
        model.record(snapshot, self.options.interval);
        // Move on from a title that was retired.
        let asked_in_vain = self.view == View::Matrix && model.now.matrix.is_none();
        let watched = |title: &String| {
            model
                .now
                .viewers
                .iter()
                .any(|viewer| viewer.title == *title)
        };
        if asked_in_vain && !self.title.as_ref().is_some_and(watched) {
            self.title = None;
        }
        self.choose_first_title();
    }

    /// Gives the matrix the most watched title, unless it has one.
    fn choose_first_title(&mut self) {
        if self.view == View::Matrix && self.title.is_none() {
            let titles = self.watched_titles().into_iter().rev();
            let most_watched = titles.max_by_key(|title| title.1);
            self.show_title(most_watched.map(|title| title.0.to_owned()));
        }
    }

    pub fn show_title(&mut self, title: Option<String>) {
        self.title = title;
        self.matrix_line = Cursor::default();
    }

    /// The titles of the listed viewers by name, each with how many watch it. If nobody watches,
    /// those that the array names.
    pub fn watched_titles(&self) -> Vec<(&str, usize)> {
        let viewers = self
            .model()
            .into_iter()
            .flat_map(|model| &model.now.viewers);
        let mut titles: Vec<&str> = viewers.map(|viewer| viewer.title.as_str()).collect();
        titles.sort_unstable();
        let runs = titles.chunk_by(|a, b| a == b);
        let watched: Vec<(&str, usize)> = runs.map(|run| (run[0], run.len())).collect();
        let unwatched = self
            .model()
            .into_iter()
            .flat_map(|model| &model.now.title_names);
        if watched.is_empty() {
            unwatched.map(|name| (name.as_str(), 0)).collect()
        } else {
            watched
        }
    }

    pub fn tell(&mut self, answer: Result<String, String>) {
        self.notice = Some(Notice {
            answer,
            left: NOTICE_TIME,
        });
    }

    /// Lets time pass. True if that changes the picture.
    pub fn pass(&mut self, time: Duration) -> bool {
        let shown_age = self.age.as_secs();
        self.age += time;
        if let Some(notice) = &mut self.notice {
            notice.left = notice.left.saturating_sub(time);
        }
        let expired = self.notice.take_if(|notice| notice.left.is_zero());
        expired.is_some() || (self.outage().is_some() && self.age.as_secs() != shown_age)
    }

    /// Why the picture is old, if it is.
    pub fn outage(&self) -> Option<&str> {
        let overdue = self.age > self.options.interval + PATIENCE;
        self.failure
            .as_deref()
            .or(overdue.then_some("the array does not answer"))
    }

    /// The chosen disk of the model on screen.
    pub fn disk(&self) -> usize {
        self.model().map_or(0, |model| self.disk_in(model))
    }

    /// Until the user chooses, it is the one in the worst trouble.
    pub fn disk_in(&self, model: &Model) -> usize {
        let disks = &model.now.disks;
        let Some((index, path)) = &self.chosen_disk else {
            return verdict::culprit(model).unwrap_or(0);
        };
        if disks.get(*index).is_some_and(|disk| disk.path == *path) {
            return *index;
        }
        let moved = disks.iter().position(|disk| disk.path == *path);
        moved.unwrap_or((*index).min(disks.len().saturating_sub(1)))
    }

    pub fn move_disk(&mut self, by: isize) {
        let disks = self.model().map_or(&[][..], |model| &model.now.disks);
        let index = self
            .disk()
            .saturating_add_signed(by)
            .min(disks.len().saturating_sub(1));
        self.chosen_disk = disks.get(index).map(|disk| (index, disk.path.clone()));
    }

    /// The listed viewers in the chosen order.
    pub fn viewers(&self) -> Vec<&ViewerStatus> {
        let viewers = self
            .model()
            .into_iter()
            .flat_map(|model| &model.now.viewers);
        let mut viewers: Vec<_> = viewers.collect();
        let safety = |viewer: &ViewerStatus| {
            let in_hand_s = viewer.in_hand_s.filter(|_| !viewer.paused);
            in_hand_s.unwrap_or(f64::INFINITY)
        };
        let progress =
            |viewer: &ViewerStatus| crate::text::share(viewer.position, viewer.title_bytes);
        viewers.sort_by(|a, b| {
            let first = match self.order {
                Order::InHand => safety(a).total_cmp(&safety(b)),
                Order::Title => a.title.cmp(&b.title).then(a.position.cmp(&b.position)),
                Order::Position => progress(b).total_cmp(&progress(a)),
                Order::Rate => b.rate.cmp(&a.rate),
                Order::Stalls => b.stalls.cmp(&a.stalls),
                Order::Id => std::cmp::Ordering::Equal,
            };
            first.then(a.id.cmp(&b.id))
        });
        viewers
    }

    /// Asks only for the costly parts that the view shows.
    pub fn watch(&self) -> Watch {
        let mut detail = Detail::default();
        detail.viewers = match self.view {
            View::Viewers | View::Matrix => MOST_LISTED_VIEWERS,
            _ => FEW_VIEWERS,
        };
        let traced = self.live.as_ref().filter(|_| self.view == View::Disk);
        detail.trace_of = traced.map(|model| self.disk_in(model));
        detail.title_names = if self.view == View::Matrix {
            MOST_LISTED_VIEWERS
        } else {
            0
        };
        detail.matrix_of = self.title.clone().filter(|_| self.view == View::Matrix);
        Watch::new(detail, self.options.interval)
    }
}
