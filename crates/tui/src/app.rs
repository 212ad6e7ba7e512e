//! The dashboard's state: what is shown and what is chosen. It has no clock and does no I/O.

use std::cmp::Reverse;
use std::path::PathBuf;
use std::time::Duration;

use rose_status::snapshot::ViewerStatus;
use rose_status::{Detail, Snapshot};

use crate::constants::{
    FEWEST_LISTED_VIEWERS, MOST_LISTED_TITLES, MOST_LISTED_VIEWERS, NOTICE_TIME, OVERDUE_AFTER,
};
use crate::cursor::ListCursor;
use crate::history::{History, Period};
use crate::poller::{FeedReply, PollSettings};
use crate::viewer_order::ViewerOrder;
use crate::{Options, verdict};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum View {
    #[default]
    Overview,
    Disk,
    Matrix,
    Viewers,
    Jobs,
    Titles,
}

impl View {
    pub const ALL: [Self; 6] = [
        Self::Overview,
        Self::Disk,
        Self::Matrix,
        Self::Viewers,
        Self::Jobs,
        Self::Titles,
    ];

    /// Whether a disk is chosen in it.
    pub fn shows_disks(self) -> bool {
        matches!(self, Self::Overview | Self::Disk)
    }
}

/// What covers the view and takes the next key.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Overlay {
    Help,
    ConfirmReload,
    /// A search is being typed.
    Search,
}

/// The answer to a key, which takes the place of the hints for a while.
pub struct Notice {
    pub answer: Result<String, String>,
    time_left: Duration,
}

#[derive(Default)]
pub struct App {
    pub options: Options,
    pub view: View,
    pub period: Period,
    pub order: ViewerOrder,
    pub overlay: Option<Overlay>,
    pub notice: Option<Notice>,
    /// Absent until the first snapshot.
    pub live: Option<History>,
    /// A copy of `live` that is shown in its place.
    pub frozen: Option<History>,
    /// The title whose matrix is shown.
    pub title: Option<String>,
    /// The words that the listed titles must have.
    pub search: String,
    pub listed_title: ListCursor,
    pub viewer: ListCursor,
    pub matrix_line: ListCursor,
    pub event: ListCursor,
    /// By path as well as index, so that the choice stays with a disk that changes places.
    chosen_disk: Option<(usize, PathBuf)>,
    /// Why the feed gave no snapshot when it was last asked.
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
        app.options.interval = app.poll_settings().interval;
        app
    }

    /// The history on screen.
    pub fn history(&self) -> Option<&History> {
        self.frozen.as_ref().or(self.live.as_ref())
    }

    pub fn receive(&mut self, reply: FeedReply) {
        match reply {
            FeedReply::Snapshot(Ok(snapshot)) => self.record(*snapshot),
            FeedReply::Snapshot(Err(failure)) => self.failure = Some(failure),
            FeedReply::Answer(answer) => self.notify(answer),
        }
    }

    fn record(&mut self, snapshot: Snapshot) {
        self.failure = None;
        self.age = Duration::ZERO;
        let history = self.live.get_or_insert_default();
        history.record(snapshot, self.options.interval);
        if self.view != View::Matrix {
            return;
        }
        // Move on from a title that was retired.
        let is_chosen = |viewer: &ViewerStatus| self.title.as_ref() == Some(&viewer.title);
        let was_asked_for_earlier = history.now.found_titles.is_some();
        if history.now.matrix.is_none()
            && !was_asked_for_earlier
            && !history.now.viewers.iter().any(is_chosen)
        {
            self.title = None;
        }
        if self.title.is_none() {
            self.show_title(self.most_watched_title());
        }
    }

    /// Of several with as many viewers, the first by name.
    fn most_watched_title(&self) -> Option<String> {
        let titles = self.watched_titles().into_iter();
        let (title, _) = titles.min_by_key(|&(_, viewers)| Reverse(viewers))?;
        Some(title.to_owned())
    }

    pub fn show_title(&mut self, title: Option<String>) {
        self.title = title;
        self.matrix_line = ListCursor::default();
    }

    /// The titles of the listed viewers by name, each with how many watch it. If nobody watches,
    /// those that the array names.
    pub fn watched_titles(&self) -> Vec<(&str, usize)> {
        let Some(History { now, .. }) = self.history() else {
            return Vec::new();
        };
        if now.viewers.is_empty() {
            return now
                .title_names
                .iter()
                .map(|name| (name.as_str(), 0))
                .collect();
        }
        let mut titles: Vec<&str> = now
            .viewers
            .iter()
            .map(|viewer| viewer.title.as_str())
            .collect();
        titles.sort_unstable();
        let runs = titles.chunk_by(|a, b| a == b);
        runs.map(|run| (run[0], run.len())).collect()
    }

    pub fn notify(&mut self, answer: Result<String, String>) {
        self.notice = Some(Notice {
            answer,
            time_left: NOTICE_TIME,
        });
    }

    /// Lets time pass. True if that changes the picture.
    pub fn let_pass(&mut self, time: Duration) -> bool {
        let shown_age = self.age.as_secs();
        self.age += time;
        if let Some(notice) = &mut self.notice {
            notice.time_left = notice.time_left.saturating_sub(time);
        }
        let expired = self.notice.take_if(|notice| notice.time_left.is_zero());
        expired.is_some() || (self.stale_reason().is_some() && self.age.as_secs() != shown_age)
    }

    /// Why the picture is old, if it is.
    pub fn stale_reason(&self) -> Option<&str> {
        if let Some(failure) = &self.failure {
            Some(failure)
        } else if self.age > self.options.interval + OVERDUE_AFTER {
            Some("the array does not answer")
        } else {
            None
        }
    }

    /// The chosen disk of the history on screen.
    pub fn disk(&self) -> usize {
        self.history().map_or(0, |history| self.disk_in(history))
    }

    /// Until the user chooses, it is the one in the worst trouble.
    pub fn disk_in(&self, history: &History) -> usize {
        let disks = &history.now.disks;
        let Some((index, path)) = &self.chosen_disk else {
            return verdict::worst_member(history).unwrap_or(0);
        };
        if disks.get(*index).is_some_and(|disk| disk.path == *path) {
            return *index;
        }
        let moved = disks.iter().position(|disk| disk.path == *path);
        moved.unwrap_or((*index).min(disks.len().saturating_sub(1)))
    }

    pub fn move_disk(&mut self, by: isize) {
        let disks = self.history().map_or(&[][..], |history| &history.now.disks);
        let index = self
            .disk()
            .saturating_add_signed(by)
            .min(disks.len().saturating_sub(1));
        self.chosen_disk = disks.get(index).map(|disk| (index, disk.path.clone()));
    }

    /// The listed viewers in the chosen order.
    pub fn viewers(&self) -> Vec<&ViewerStatus> {
        let Some(history) = self.history() else {
            return Vec::new();
        };
        let mut viewers: Vec<_> = history.now.viewers.iter().collect();
        viewers.sort_by(|a, b| self.order.compare(a, b));
        viewers
    }

    /// The name of the title that is chosen in the list.
    pub fn chosen_title(&self) -> Option<String> {
        let titles = &self.history()?.now.found_titles.as_ref()?.listed;
        let chosen = titles.get(self.listed_title.within(titles.len().saturating_sub(1)))?;
        Some(chosen.name.clone())
    }

    /// Asks only for the costly parts that the view shows.
    pub fn poll_settings(&self) -> PollSettings {
        let mut detail = Detail::default();
        detail.viewers = FEWEST_LISTED_VIEWERS;
        match self.view {
            View::Overview | View::Jobs => {}
            View::Disk => detail.trace_of = self.live.as_ref().map(|history| self.disk_in(history)),
            View::Matrix => {
                detail.viewers = MOST_LISTED_VIEWERS;
                detail.title_names = MOST_LISTED_TITLES;
                detail.matrix_of = self.title.clone();
            }
            View::Viewers => detail.viewers = MOST_LISTED_VIEWERS,
            View::Titles => {
                detail.viewers = MOST_LISTED_VIEWERS;
                detail.titles = MOST_LISTED_TITLES;
                detail.title_search = self.search.clone();
            }
        }
        PollSettings::new(detail, self.options.interval)
    }
}
