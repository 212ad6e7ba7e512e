//! Operations on threads, where io_uring is not to be had.

use std::os::fd::BorrowedFd;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};

use super::{Backend, Bell, Completion, Operation};
use crate::sync::Guarded;

/// There is a thread for every operation under way, so a hung disk holds up no other.
pub struct Threads {
    bell: Arc<Bell>,
    work: (Sender<Operation>, Arc<Mutex<Receiver<Operation>>>),
    ended: (Sender<Completion>, Receiver<Completion>),
    workers: usize,
    under_way: usize,
}

impl Threads {
    pub fn new(bell: Arc<Bell>) -> Self {
        let (sender, receiver) = channel();
        Self {
            bell,
            work: (sender, Arc::new(Mutex::new(receiver))),
            ended: channel(),
            workers: 0,
            under_way: 0,
        }
    }

    fn hire(&mut self) -> std::io::Result<()> {
        let (work, ended, bell) = (self.work.1.clone(), self.ended.0.clone(), self.bell.clone());
        std::thread::Builder::new()
            .name("rose-io".into())
            .spawn(move || {
                let next = || work.locked().recv().ok();
                while let Some(operation) = next() {
                    let _ = ended.send(operation.perform());
                    bell.ring();
                }
            })?;
        self.workers += 1;
        Ok(())
    }
}

impl Backend for Threads {
    fn push(&mut self, operation: Operation) {
        self.under_way += 1;
        if self.under_way > self.workers && self.hire().is_err() && self.workers == 0 {
            let _ = self.ended.0.send(operation.perform());
            return self.bell.ring();
        }
        let _ = self.work.0.send(operation);
    }

    fn exchange(&mut self, ended: &mut Vec<Completion>) {
        ended.extend(self.ended.1.try_iter().inspect(|_| self.under_way -= 1));
    }

    fn readiness(&self) -> Option<BorrowedFd<'_>> {
        None
    }

    fn describe(&self) -> String {
        "threads".to_owned()
    }
}
