//! The thread that gives the engine its commands, its completions and the time.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Instant;

use rose_units::Moment;

use super::backend::{self, Backend, WakeSignal};
use super::pool::Pool;
use super::{RunningEngine, Task};
use crate::base::tuning::{COMMANDS_A_TURN, LONGEST_SLEEP};
use crate::engine::io::Completion;
use crate::engine::{Engine, EngineSettings, Inbox};

/// The engine's time counts from `began`.
pub(super) fn start(settings: EngineSettings, began: Instant) -> io::Result<RunningEngine> {
    let pool = Pool::new(settings.memory_bytes)?;
    let signal = WakeSignal::new()?;
    let (engine, handle, inbox) = Engine::new(settings, Arc::new(pool.clone()), fastrand::u64(..));
    let (report, started) = mpsc::channel();
    let thread = std::thread::Builder::new()
        .name("rose-engine".to_owned())
        .spawn(move || {
            let (backend, warning) = backend::choose(&pool, &signal, settings.threads);
            let _ = report.send((backend.describe(), warning));
            let sleeper = Arc::new(Sleeper {
                signal,
                is_asleep: AtomicBool::new(false),
            });
            let driver = Driver {
                backend,
                engine,
                inbox,
                waker: sleeper.clone().into(),
                sleeper,
                began,
            };
            driver.run();
        })?;
    let (io_mode, warning) = started.recv().map_err(io::Error::other)?;
    Ok(RunningEngine {
        handle,
        io_mode,
        warning,
        _task: Task::joined_by(move || drop(thread.join())),
    })
}

/// Spares the senders of commands a system call while the thread is awake anyway.
struct Sleeper {
    signal: Arc<WakeSignal>,
    is_asleep: AtomicBool,
}

impl Wake for Sleeper {
    fn wake(self: Arc<Self>) {
        if self.is_asleep.swap(false, Ordering::SeqCst) {
            self.signal.set();
        }
    }
}

struct Driver {
    backend: Box<dyn Backend>,
    engine: Engine,
    inbox: Inbox,
    sleeper: Arc<Sleeper>,
    waker: Waker,
    began: Instant,
}

impl Driver {
    fn now(&self) -> Moment {
        Moment::after_start(self.began.elapsed())
    }

    fn run(mut self) {
        let mut ended: Vec<Completion> = Vec::new();
        loop {
            self.take_commands();
            if self.engine.is_stopped() {
                return;
            }
            self.backend.exchange(&mut ended);
            let now = self.now();
            for completion in ended.drain(..) {
                self.engine.complete(now, completion);
            }
            self.engine.advance(now);
            while let Some(operation) = self.engine.next_operation() {
                self.backend.push(operation);
            }
            self.backend.exchange(&mut ended);
            if ended.is_empty() {
                self.sleep();
            }
        }
    }

    fn take_commands(&mut self) {
        let now = self.now();
        for _ in 0..COMMANDS_A_TURN {
            match self.inbox.try_recv() {
                Ok(command) => self.engine.handle(now, command),
                Err(_) => return,
            }
        }
    }

    /// Waits for a command, a device or the engine's next timer.
    fn sleep(&mut self) {
        // First, so that a command which comes just after the look below sets the signal.
        self.sleeper.is_asleep.store(true, Ordering::SeqCst);
        let next = self.inbox.poll_recv(&mut Context::from_waker(&self.waker));
        if let Poll::Ready(Some(command)) = next {
            self.engine.handle(self.now(), command);
        } else {
            let timeout = self.engine.wake_at().since(self.now());
            self.sleeper
                .signal
                .wait(&*self.backend, timeout.min(LONGEST_SLEEP));
        }
        self.sleeper.is_asleep.store(false, Ordering::SeqCst);
    }
}
