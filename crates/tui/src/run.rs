//! The loop that joins the feed, the keyboard and the screen.

use std::io::{self, IsTerminal};
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver};
use std::time::Instant;

use crossterm::event::{Event, KeyEventKind, MouseEventKind};

use crate::app::App;
use crate::capabilities::Capabilities;
use crate::constants::{MOST_WAITING_MESSAGES, TICK};
use crate::input::{Input, InputReader};
use crate::keys::Effect;
use crate::poller::{FeedReply, FeedRequest, PollSettings, Poller};
use crate::screen::{self, Screen};
use crate::{Command, Feed, Options, view};

enum Message {
    Feed(FeedReply),
    Input(Input),
}

impl From<Input> for Message {
    fn from(input: Input) -> Self {
        Self::Input(input)
    }
}

impl From<FeedReply> for Message {
    fn from(reply: FeedReply) -> Self {
        Self::Feed(reply)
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
        poller: Poller::start(feed, app.poll_settings(), sender.clone())?,
        settings: app.poll_settings(),
        capabilities: Capabilities::from_environment(),
        messages,
        app,
    };
    let _input = InputReader::start(sender)?;
    match dashboard.run(&stop) {
        Err(_) if screen::is_gone() => Ok(()),
        outcome => outcome,
    }
}

/// The fields drop in this order: the terminal is back before the feed is waited for.
struct Dashboard {
    screen: Screen,
    messages: Receiver<Message>,
    poller: Poller,
    /// What the poller was last asked for.
    settings: PollSettings,
    capabilities: Capabilities,
    app: App,
}

impl Dashboard {
    fn run(&mut self, stop: &AtomicBool) -> io::Result<()> {
        let mut changed = true;
        let mut then = Instant::now();
        while !stop.load(Ordering::Relaxed) && !screen::is_gone() {
            if self.screen.follow_terminal()? || changed {
                self.screen
                    .show(|picture| view::draw(&self.app, self.capabilities, picture))?;
            }
            let first = self.messages.recv_timeout(TICK).ok();
            let waiting = first.into_iter().chain(self.messages.try_iter());
            let batch: Vec<_> = waiting.take(MOST_WAITING_MESSAGES).collect();
            let now = Instant::now();
            changed = self.app.let_pass(now - then) || !batch.is_empty();
            then = now;
            for message in batch {
                if self.handle(message)?.is_break() {
                    return Ok(());
                }
            }
            let settings = self.app.poll_settings();
            if settings != self.settings && self.poller.ask(FeedRequest::Change(settings.clone())) {
                self.settings = settings;
            }
        }
        Ok(())
    }

    fn handle(&mut self, message: Message) -> io::Result<ControlFlow<()>> {
        let effect = match message {
            Message::Feed(reply) => {
                self.app.receive(reply);
                None
            }
            Message::Input(input) => self.handle_event(input?),
        };
        match effect {
            Some(Effect::Quit) => return Ok(ControlFlow::Break(())),
            Some(Effect::Suspend) => self.suspend()?,
            Some(Effect::Send(command)) => self.send(command),
            Some(Effect::Repaint) => self.screen.invalidate(),
            None => {}
        }
        Ok(ControlFlow::Continue(()))
    }

    fn handle_event(&mut self, event: Event) -> Option<Effect> {
        match event {
            Event::Key(key) if key.kind != KeyEventKind::Release => return self.app.press(key),
            Event::Resize(..) => return Some(Effect::Repaint),
            Event::Mouse(mouse) if mouse.kind == MouseEventKind::ScrollDown => self.app.scroll(1),
            Event::Mouse(mouse) if mouse.kind == MouseEventKind::ScrollUp => self.app.scroll(-1),
            _ => {}
        }
        None
    }

    fn suspend(&mut self) -> io::Result<()> {
        if !self.screen.suspend()? {
            self.app
                .notify(Err("There is no shell to return to; q quits.".into()));
        }
        Ok(())
    }

    fn send(&mut self, command: Command) {
        if !self.poller.ask(FeedRequest::Command(command)) {
            self.app.notify(Err(
                "Nothing was done: earlier commands are still waiting.".into()
            ));
        }
    }
}
