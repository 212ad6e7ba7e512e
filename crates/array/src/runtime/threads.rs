//! Operations on threads, where io_uring is not to be had.

use std::io::{self, IoSlice, IoSliceMut};
use std::os::fd::BorrowedFd;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};

use super::backend::{Backend, WakeSignal};
use super::device;
use crate::base::locks::Lock;
use crate::engine::io::{Action, Completion, Operation};

/// There is a thread for every operation under way, so a hung disk holds up no other.
pub struct Threads {
    operations: Sender<Operation>,
    completions: Receiver<Completion>,
    worker: Worker,
    workers: usize,
    under_way: usize,
}

/// What each thread has a clone of.
#[derive(Clone)]
struct Worker {
    operations: Arc<Mutex<Receiver<Operation>>>,
    completions: Sender<Completion>,
    signal: Arc<WakeSignal>,
}

impl Worker {
    fn run(self) {
        loop {
            let next = self.operations.locked().recv();
            match next {
                Ok(operation) => self.perform(operation),
                Err(_) => return,
            }
        }
    }

    fn perform(&self, mut operation: Operation) {
        let file = device::file_of(&operation.connection);
        let result = match &mut operation.action {
            Action::Read(buffer) => {
                let parts = buffer
                    .chunks
                    .iter_mut()
                    .map(|chunk| IoSliceMut::new(chunk.as_mut()));
                device::read_exact(file, &mut Vec::from_iter(parts), operation.offset)
            }
            Action::Write(buffer) => {
                let parts = buffer
                    .chunks
                    .iter()
                    .map(|chunk| IoSlice::new(chunk.as_ref()));
                device::write_all(file, &mut Vec::from_iter(parts), operation.offset)
            }
            Action::Flush => file.sync_data(),
        };
        let _ = self.completions.send(operation.complete(result));
        self.signal.set();
    }
}

impl Threads {
    pub fn new(signal: Arc<WakeSignal>) -> Self {
        let (operations, waiting) = channel();
        let (ended, completions) = channel();
        Self {
            operations,
            completions,
            worker: Worker {
                operations: Arc::new(Mutex::new(waiting)),
                completions: ended,
                signal,
            },
            workers: 0,
            under_way: 0,
        }
    }

    fn add_worker(&mut self) -> io::Result<()> {
        let worker = self.worker.clone();
        std::thread::Builder::new()
            .name("rose-io".to_owned())
            .spawn(|| worker.run())?;
        self.workers += 1;
        Ok(())
    }
}

impl Backend for Threads {
    fn push(&mut self, operation: Operation) {
        self.under_way += 1;
        if self.under_way > self.workers {
            // If the host has no more threads to give, the operation waits for one of the others.
            let _ = self.add_worker();
        }
        if self.workers == 0 {
            self.worker.perform(operation);
        } else {
            let _ = self.operations.send(operation);
        }
    }

    fn exchange(&mut self, ended: &mut Vec<Completion>) {
        for completion in self.completions.try_iter() {
            self.under_way -= 1;
            ended.push(completion);
        }
    }

    fn readiness(&self) -> Option<BorrowedFd<'_>> {
        None
    }

    fn describe(&self) -> String {
        "threads".to_owned()
    }
}
