//! The thread that reads the keyboard and the mouse.

use std::sync::mpsc::SyncSender;
use std::sync::{Arc, Weak};
use std::{io, thread};

use crossterm::event::{self, Event};

use crate::constants::TICK;
use crate::screen;

pub type Input = io::Result<Event>;

/// Reads until it is dropped. The thread is never joined: a read can block, and quitting must not
/// wait for a key.
pub struct InputReader {
    _wanted: Arc<()>,
}

impl InputReader {
    pub fn start<M: From<Input> + Send + 'static>(messages: SyncSender<M>) -> io::Result<Self> {
        let wanted = Arc::new(());
        let still_wanted = Arc::downgrade(&wanted);
        let builder = thread::Builder::new().name("keyboard".into());
        builder.spawn(move || read(&messages, &still_wanted))?;
        Ok(Self { _wanted: wanted })
    }
}

fn read<M: From<Input>>(messages: &SyncSender<M>, wanted: &Weak<()>) {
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
        if messages.send(input.into()).is_err() || failed {
            return;
        }
    }
}
