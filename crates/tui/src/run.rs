//! The loop that joins the feed, the keyboard and the screen.

use std::io::{self, IsTerminal};
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Weak};
use std::time::Instant;
use std::{env, thread};

use crossterm::event::{self, Event, KeyEventKind, MouseEventKind};

use crate::app::App;
use crate::keys::Effect;
use crate::poller::{Poller, Report, Request, TICK, Watch};
use crate::screen::{self, Screen};
use crate::theme::Look;
use crate::{Command, Feed, Options, view};

/// Also the most that are handled between two pictures.
const MOST_WAITING_MESSAGES: usize = 16;

pub enum Message {
    Feed(Report),
    Input(io::Result<Event>),
}

impl From<Report> for Message {
    fn from(report: Report) -> Self {
        Self::Feed(report)
    }
}

/// Shows the dashboard until the user quits, `stop` is set or the terminal goes away.
///
/// The caller handles SIGINT, SIGTERM and SIGHUP by setting `stop`. The terminal is restored on
/// return, on Ctrl-Z or SIGTSTP, and when any thread panics, which ends the dashboard with an error.
pub fn run(feed: impl Feed + 'static, options: &Options, stop: Arc<AtomicBool>) -> io::Result<()> {
    if !io::stdout().is_terminal() {
        return Err(io::Error::other(
            "the dashboard needs a terminal on standard output",
        ));
    }
    let app = App::new(options);
    let (sender, messages) = mpsc::sync_channel(MOST_WAITING_MESSAGES);
    let mut dashboard = Dashboard {
        screen: Screen::open()?,
        poller: Poller::start(feed, app.watch(), sender.clone())?,
        watch: app.watch(),
        look: Look::from_environment(|name| env::var(name).ok()),
        messages,
        app,
    };
    // Never joined: a read can block, and quitting must not wait for a key.
    let wanted = Arc::new(());
    let still_wanted = Arc::downgrade(&wanted);
    let keyboard = thread::Builder::new().name("keyboard".into());
    keyboard.spawn(move || read_input(&sender, &still_wanted))?;
    match dashboard.run(&stop) {
        Err(_) if screen::is_gone() => Ok(()),
        outcome => outcome,
    }
}

pub fn read_input(messages: &SyncSender<Message>, wanted: &Weak<()>) {
    while wanted.strong_count() > 0 {
        let Some(ready) = screen::read_if_ours(|| event::poll(TICK)) else {
            thread::sleep(TICK);
            continue;
        };
        let input = match ready {
            Ok(false) => continue,
            Ok(true) => event::read(),
            Err(error) => Err(error),
        };
        let failed = input.is_err();
        if messages.send(Message::Input(input)).is_err() || failed {
            return;
        }
    }
}

/// The fields drop in this order: the terminal is back before the feed is waited for.
struct Dashboard {
    screen: Screen,
    messages: Receiver<Message>,
    poller: Poller,
    /// What the poller was last asked for.
    watch: Watch,
    look: Look,
    app: App,
}

impl Dashboard {
    fn run(&mut self, stop: &AtomicBool) -> io::Result<()> {
        let (mut changed, mut then) = (true, Instant::now());
        while !stop.load(Ordering::Relaxed) && !screen::is_gone() {
            if self.screen.attend()? || changed {
                self.screen
                    .show(|picture| view::draw(&self.app, self.look, picture))?;
            }
            let first = self.messages.recv_timeout(TICK).ok();
            let waiting = first.into_iter().chain(self.messages.try_iter());
            let batch: Vec<_> = waiting.take(MOST_WAITING_MESSAGES).collect();
            let now = Instant::now();
            changed = self.app.pass(now - then) || !batch.is_empty();
            then = now;
            for message in batch {
                if self.handle(message)?.is_break() {
                    return Ok(());
                }
            }
            let watch = self.app.watch();
            if watch != self.watch && self.poller.ask(Request::Watch(watch.clone())) {
                self.watch = watch;
            }
        }
        Ok(())
    }

    fn handle(&mut self, message: Message) -> io::Result<ControlFlow<()>> {
        let mut effect = None;
        match message {
            Message::Feed(report) => self.app.receive(report),
            Message::Input(input) => match input? {
                Event::Key(key) if key.kind != KeyEventKind::Release => {
                    effect = self.app.press(key)
                }
                Event::Mouse(mouse) if mouse.kind == MouseEventKind::ScrollDown => {
                    self.app.scroll(1)
                }
                Event::Mouse(mouse) if mouse.kind == MouseEventKind::ScrollUp => {
                    self.app.scroll(-1)
                }
                Event::Resize(..) => effect = Some(Effect::Repaint),
                _ => {}
            },
        }
        match effect {
            Some(Effect::Quit) => return Ok(ControlFlow::Break(())),
            Some(Effect::Suspend) => self.suspend()?,
            Some(Effect::Send(command)) => self.send(command),
            Some(Effect::Repaint) => self.screen.forget(),
            None => {}
        }
        Ok(ControlFlow::Continue(()))
    }

    fn suspend(&mut self) -> io::Result<()> {
        if !self.screen.suspend()? {
            self.app
                .tell(Err("There is no shell to return to; q quits.".into()));
        }
        Ok(())
    }

    fn send(&mut self, command: Command) {
        if !self.poller.ask(Request::Command(command)) {
            self.app.tell(Err(
                "Nothing was done: earlier commands are still waiting.".into()
            ));
        }
    }
}
