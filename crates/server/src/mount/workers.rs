//! Threads for work that may wait for the disks, so that those which hand on viewers' reads do not.
//!
//! No work ever waits for a thread. The kernel sends a caller's next request only after the answer
//! to its last, which bounds their number.

use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex, Weak};
use std::thread;

use crate::constants::mount::MAX_IDLE_WORKERS;
use crate::sync::LockThroughPanic;

type Work = Box<dyn FnOnce() + Send>;
type IdleWorkers = Mutex<Vec<Sender<Work>>>;

#[derive(Default)]
pub(super) struct Workers(Arc<IdleWorkers>);

impl Workers {
    /// If no thread can be had, `work` is dropped, and any reply in it is sent as EIO.
    pub fn run(&self, work: impl FnOnce() + Send + 'static) {
        let idle = self.0.locked().pop();
        if let Some(worker) = idle {
            let _ = worker.send(Box::new(work));
            return;
        }
        let workers = Arc::downgrade(&self.0);
        let thread = thread::Builder::new().name("rose-write".into());
        let _ = thread.spawn(move || {
            work();
            while let Some(Ok(work)) = join_idle(&workers).map(|next| next.recv()) {
                work();
            }
        });
    }
}

/// None if the thread is not needed any more.
fn join_idle(workers: &Weak<IdleWorkers>) -> Option<Receiver<Work>> {
    let workers = workers.upgrade()?;
    let mut idle = workers.locked();
    if idle.len() >= MAX_IDLE_WORKERS {
        return None;
    }
    let (sender, receiver) = mpsc::channel();
    idle.push(sender);
    Some(receiver)
}
