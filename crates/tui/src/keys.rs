//! What each key does.

use std::time::Duration;

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};
use rose_status::Fault;

use crate::Command;
use crate::app::{App, Overlay, View};
use crate::constants::{
    INTERVAL_STEPS, LARGE_VIEWER_STEP, LONGEST_SEARCH_BYTES, PAGE_LINES, REHEARSED_SLOWDOWN,
    SMALL_VIEWER_STEP,
};
use crate::cursor::ListCursor;
use crate::history::Period;
use crate::viewer_order::ViewerOrder;

/// What a key needs from outside the [`App`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Effect {
    Quit,
    Suspend,
    Repaint,
    Send(Command),
}

impl App {
    pub fn press(&mut self, key: KeyEvent) -> Option<Effect> {
        if key
            .modifiers
            .intersects(KeyModifiers::CONTROL | KeyModifiers::ALT)
        {
            return match (key.modifiers, key.code) {
                (KeyModifiers::CONTROL, KeyCode::Char('c')) => Some(Effect::Quit),
                (KeyModifiers::CONTROL, KeyCode::Char('z')) => Some(Effect::Suspend),
                (KeyModifiers::CONTROL, KeyCode::Char('l')) => Some(Effect::Repaint),
                _ => None,
            };
        }
        self.notice = None;
        match (self.overlay.take(), key.code) {
            (Some(Overlay::Search), code) => {
                self.edit_search(code);
                None
            }
            (_, KeyCode::Char('q')) => Some(Effect::Quit),
            (Some(Overlay::ConfirmReload), KeyCode::Char('y')) => self.send(Command::Reload),
            (Some(_), _) => None,
            (None, KeyCode::Char('a')) => {
                self.change_viewers(Command::AddViewers(SMALL_VIEWER_STEP))
            }
            (None, KeyCode::Char('A')) => {
                self.change_viewers(Command::AddViewers(LARGE_VIEWER_STEP))
            }
            (None, KeyCode::Char('d')) => {
                self.change_viewers(Command::RemoveViewers(SMALL_VIEWER_STEP))
            }
            (None, KeyCode::Char('D')) => {
                self.change_viewers(Command::RemoveViewers(LARGE_VIEWER_STEP))
            }
            (None, KeyCode::Char('x')) => self.inject(Fault::Fail),
            (None, KeyCode::Char('X')) => self.inject(Fault::Hang),
            (None, KeyCode::Char('z')) => self.inject(Fault::Slow(REHEARSED_SLOWDOWN)),
            (None, KeyCode::Char('o')) => self.inject(Fault::Restore),
            (None, code) => {
                self.navigate(code);
                None
            }
        }
    }

    /// Moves in whatever list the view shows.
    pub fn scroll(&mut self, by: isize) {
        match self.view {
            View::Overview | View::Disk => self.move_disk(by),
            View::Matrix => self.matrix_line.step(by),
            View::Viewers => self.viewer.step(by),
            View::Jobs => self.event.step(by),
            View::Titles => self.listed_title.step(by),
        }
    }

    fn navigate(&mut self, code: KeyCode) {
        use KeyCode::{BackTab, Char, Down, End, Enter, Esc, F, Home, Left, PageDown, PageUp};
        use KeyCode::{Right, Tab, Up};
        match code {
            Char('?') | F(1) => self.overlay = Some(Overlay::Help),
            Char(digit @ '1'..='6') => self.open(View::ALL[digit as usize - '1' as usize]),
            Tab | Right | Char('l') => self.open(step_round(&View::ALL, &self.view, 1)),
            BackTab | Left | Char('h') => self.open(step_round(&View::ALL, &self.view, -1)),
            Char('/') => self.begin_search(),
            Esc if self.view == View::Titles && !self.search.is_empty() => self.search.clear(),
            Esc => self.open(View::Overview),
            Enter => self.open_chosen(),
            Down | Char('j') => self.scroll(1),
            Up | Char('k') => self.scroll(-1),
            PageDown => self.scroll(PAGE_LINES),
            PageUp => self.scroll(-PAGE_LINES),
            End | Char('G') => self.scroll(isize::MAX),
            Home | Char('g') => self.scroll(isize::MIN),
            Char('f') if self.frozen.is_some() => self.frozen = None,
            Char('f') => self.frozen = self.live.clone(),
            Char('r') => self.reset(),
            Char('w') => {
                self.period = step_round(&[Period::Recent, Period::SinceStart], &self.period, 1);
            }
            Char('+' | '=') => self.change_interval(|step, now| step > now),
            Char('-') => self.change_interval(|step, now| step < now),
            Char('s') if self.view == View::Viewers => self.change_order(1),
            Char('S') if self.view == View::Viewers => self.change_order(-1),
            Char('t') if self.view == View::Matrix => self.change_title(1),
            Char('T') if self.view == View::Matrix => self.change_title(-1),
            Char('L') if self.options.reload_key => self.overlay = Some(Overlay::ConfirmReload),
            _ => {}
        }
    }

    /// A frozen picture could not follow the search.
    fn begin_search(&mut self) {
        self.open(View::Titles);
        self.frozen = None;
        self.overlay = Some(Overlay::Search);
    }

    fn edit_search(&mut self, code: KeyCode) {
        match code {
            KeyCode::Enter => return,
            KeyCode::Esc => return self.search.clear(),
            KeyCode::Char(symbol) if self.search.len() < LONGEST_SEARCH_BYTES => {
                self.search.push(symbol);
                self.listed_title = ListCursor::default();
            }
            KeyCode::Backspace => drop(self.search.pop()),
            KeyCode::Down => self.scroll(1),
            KeyCode::Up => self.scroll(-1),
            _ => {}
        }
        self.overlay = Some(Overlay::Search);
    }

    fn open(&mut self, view: View) {
        self.view = view;
        if view == View::Disk {
            // From here on the choice no longer follows the trouble.
            self.move_disk(0);
        }
    }

    fn open_chosen(&mut self) {
        match self.view {
            View::Overview => self.open(View::Disk),
            View::Viewers => {
                let viewers = self.viewers();
                let chosen = viewers.get(self.viewer.within(viewers.len().saturating_sub(1)));
                self.show_title(chosen.map(|viewer| viewer.title.clone()));
                self.open(View::Matrix);
            }
            View::Titles => {
                if let Some(title) = self.chosen_title() {
                    self.show_title(Some(title));
                    self.open(View::Matrix);
                }
            }
            _ => {}
        }
    }

    fn reset(&mut self) {
        self.frozen = None;
        if let Some(history) = &mut self.live {
            history.reset();
            self.notify(Ok(
                "Totals, histograms and the log start again from now.".into()
            ));
        }
    }

    /// Moves to the nearest step that is `beyond` the present interval.
    fn change_interval(&mut self, beyond: fn(Duration, Duration) -> bool) {
        // An interval within a millisecond above a step counts as that step.
        let now = Duration::from_millis(self.options.interval.as_millis() as u64);
        let candidates = INTERVAL_STEPS.into_iter().filter(|&step| beyond(step, now));
        if let Some(nearest) = candidates.min_by_key(|step| step.abs_diff(now)) {
            self.options.interval = nearest;
        }
    }

    fn change_order(&mut self, by: isize) {
        self.order = step_round(&ViewerOrder::ALL, &self.order, by);
        self.viewer = ListCursor::default();
    }

    fn change_title(&mut self, by: isize) {
        let titles: Vec<&str> = self
            .watched_titles()
            .iter()
            .map(|&(title, _)| title)
            .collect();
        if !titles.is_empty() {
            let next = step_round(&titles, &self.title.as_deref().unwrap_or_default(), by);
            self.show_title(Some(next.to_owned()));
        }
    }

    fn change_viewers(&mut self, command: Command) -> Option<Effect> {
        if !self.options.viewer_keys {
            return None;
        }
        self.send(command)
    }

    fn inject(&mut self, fault: Fault) -> Option<Effect> {
        if !self.options.fault_keys {
            return None;
        }
        if !self.view.shows_disks() {
            self.notify(Err("Choose a disk in view 1 or 2 first.".into()));
            return None;
        }
        self.move_disk(0);
        let disk = self.disk_in(self.live.as_ref()?);
        self.send(Command::Inject { disk, fault })
    }

    /// A command given to an old picture could reach another disk than was meant, much later.
    fn send(&mut self, command: Command) -> Option<Effect> {
        if self.stale_reason().is_some() {
            self.notify(Err("Nothing was done: the array cannot be reached.".into()));
            return None;
        }
        self.frozen = None;
        Some(Effect::Send(command))
    }
}

/// The item `by` places on from `current`, going round; the first if `current` is not there.
fn step_round<T: Copy + PartialEq>(items: &[T], current: &T, by: isize) -> T {
    let Some(place) = items.iter().position(|item| item == current) else {
        return items[0];
    };
    items[(place as isize + by).rem_euclid(items.len() as isize) as usize]
}
