//! Deciding who runs next. Of those who can, one is picked by chance. When nobody can, time jumps
//! to the next event.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};

use rose_units::Moment;

use super::Machine;
use crate::base::locks::Lock;
use crate::engine::buffer::{Account, Buffers};
use crate::engine::io::Completion;
use crate::engine::{Command, Engine, Inbox};
use crate::store::host::Pending;

/// Far longer than any job here takes, even on the slowest drive, so a wait this long has no end.
const LONGEST_WAIT: Duration = Duration::from_secs(24 * 3600);
/// Far more than the largest crowd can do in one instant, so this many are a loop without end.
const MOST_STEPS_AT_ONCE: u64 = 10_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TaskId(usize);

#[derive(Default)]
pub(super) struct Executor {
    /// By [`TaskId`].
    tasks: RefCell<Vec<TaskState>>,
    woken: Arc<Mutex<Vec<TaskId>>>,
    /// By their time, and then by the order in which they were made.
    events: RefCell<BTreeMap<(Moment, u64), Event>>,
    events_made: Cell<u64>,
    engine: RefCell<Option<HostedEngine>>,
    engines_started: Cell<u64>,
    steps_at_once: Cell<u64>,
    is_halted: Cell<bool>,
}

enum TaskState {
    Waiting(Pending<()>, Waker),
    Running,
    Ended,
}

enum Event {
    Wake(Waker),
    Call(Box<dyn FnOnce(&Machine)>),
}

struct HostedEngine {
    engine: Engine,
    inbox: Inbox,
    buffers: Buffers,
    completions: Vec<Completion>,
    wake_at: Moment,
}

struct TaskWaker {
    id: TaskId,
    woken: Arc<Mutex<Vec<TaskId>>>,
}

impl Wake for TaskWaker {
    fn wake(self: Arc<Self>) {
        self.woken.locked().push(self.id);
    }
}

/// Wakes whoever is in [`Machine::wait_for`].
struct CallerWaker(AtomicBool);

impl Wake for CallerWaker {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Ordering::Relaxed);
    }
}

/// A wait until some moment.
pub struct Sleep {
    machine: Rc<Machine>,
    until: Moment,
    has_event: bool,
}

impl Future for Sleep {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        if self.machine.now() >= self.until {
            return Poll::Ready(());
        }
        if !self.has_event && self.until != Moment::NEVER {
            self.has_event = true;
            self.machine
                .executor
                .add_event(self.until, Event::Wake(context.waker().clone()));
        }
        Poll::Pending
    }
}

impl Executor {
    fn add_event(&self, at: Moment, event: Event) {
        self.events_made.set(self.events_made.get() + 1);
        self.events
            .borrow_mut()
            .insert((at, self.events_made.get()), event);
    }

    pub fn forget_events(&self) {
        drop(self.events.take());
    }
}

impl Machine {
    pub fn sleep_until(self: &Rc<Self>, until: Moment) -> Sleep {
        Sleep {
            machine: self.clone(),
            until,
            has_event: false,
        }
    }

    /// Does something at a moment that is still to come.
    pub fn call_at(&self, at: Moment, call: impl FnOnce(&Self) + 'static) {
        self.executor.add_event(at, Event::Call(Box::new(call)));
    }

    pub fn spawn(&self, work: impl Future<Output = ()> + 'static) -> TaskId {
        let mut tasks = self.executor.tasks.borrow_mut();
        let id = TaskId(tasks.len());
        let woken = self.executor.woken.clone();
        woken.locked().push(id);
        tasks.push(TaskState::Waiting(
            Box::pin(work),
            Arc::new(TaskWaker { id, woken }).into(),
        ));
        id
    }

    /// Drops a task wherever it stands.
    pub fn cancel(&self, task: TaskId) {
        let state = std::mem::replace(
            &mut self.executor.tasks.borrow_mut()[task.0],
            TaskState::Ended,
        );
        drop(state);
    }

    /// Runs the machine until the task has ended.
    pub fn join(&self, task: TaskId) {
        self.run_until(|| {
            matches!(
                self.executor.tasks.borrow().get(task.0),
                None | Some(TaskState::Ended)
            )
        });
    }

    /// Runs the machine for a while.
    pub fn pass_time(self: &Rc<Self>, time: Duration) {
        self.wait_for(std::pin::pin!(self.sleep_until(self.now() + time)));
    }

    /// Runs the machine until `work` has ended. It may be called from inside such work.
    pub fn wait_for(&self, mut work: Pin<&mut dyn Future<Output = ()>>) {
        let caller = Arc::new(CallerWaker(AtomicBool::new(false)));
        let waker = Waker::from(caller.clone());
        let give_up_at = self.now() + LONGEST_WAIT;
        while work
            .as_mut()
            .poll(&mut Context::from_waker(&waker))
            .is_pending()
        {
            self.run_until(|| caller.0.load(Ordering::Relaxed));
            caller.0.store(false, Ordering::Relaxed);
            assert!(self.now() < give_up_at, "a job has no end");
            while self.random.borrow_mut().bool() && self.run_somebody() {}
        }
    }

    /// Makes this the machine's engine. There is one at a time.
    pub(super) fn host_engine(&self, engine: Engine, inbox: Inbox, buffers: Buffers) {
        self.executor
            .engines_started
            .set(self.executor.engines_started.get() + 1);
        let before = self.executor.engine.replace(Some(HostedEngine {
            engine,
            inbox,
            buffers,
            completions: Vec::new(),
            wake_at: self.now(),
        }));
        assert!(before.is_none(), "an engine is still running");
    }

    pub(super) fn join_engine(&self) {
        self.run_until(|| self.executor.engine.borrow().is_none());
    }

    /// Drops all that is under way, without running any of it.
    pub(super) fn halt(&self) {
        self.executor.is_halted.set(true);
        drop(self.executor.tasks.take());
        drop(self.executor.engine.take());
        self.executor.forget_events();
    }

    fn run_until(&self, is_done: impl Fn() -> bool) {
        // What is dropped after a failure must not wait for anything.
        if self.executor.is_halted.get() || std::thread::panicking() {
            return;
        }
        let give_up_at = self.now() + LONGEST_WAIT;
        while !is_done() {
            if !self.run_somebody() {
                self.go_to_next_event(give_up_at);
            }
        }
    }

    /// Tells whether anybody could run.
    fn run_somebody(&self) -> bool {
        let executor = &self.executor;
        let engine_has_work = executor.engine.borrow().as_ref().is_some_and(|hosted| {
            !hosted.inbox.is_empty()
                || !hosted.completions.is_empty()
                || hosted.wake_at <= self.now()
        });
        let engine_can_run = engine_has_work && self.stopped_until.get() <= self.now();
        let mut woken = executor.woken.locked();
        let candidates = woken.len() + usize::from(engine_can_run);
        if candidates == 0 {
            return false;
        }
        executor.steps_at_once.set(executor.steps_at_once.get() + 1);
        assert!(
            executor.steps_at_once.get() < MOST_STEPS_AT_ONCE,
            "time stands still"
        );
        let chosen = self.random.borrow_mut().usize(..candidates);
        let task = (chosen < woken.len()).then(|| woken.swap_remove(chosen));
        drop(woken);
        match task {
            Some(task) => self.run_task(task),
            None => self.run_engine(),
        }
        true
    }

    fn run_task(&self, task: TaskId) {
        let tasks = &self.executor.tasks;
        let mut state = std::mem::replace(&mut tasks.borrow_mut()[task.0], TaskState::Running);
        if let TaskState::Waiting(work, waker) = &mut state
            && work
                .as_mut()
                .poll(&mut Context::from_waker(waker))
                .is_ready()
        {
            state = TaskState::Ended;
        }
        tasks.borrow_mut()[task.0] = state;
    }

    fn run_engine(&self) {
        let now = self.now();
        let mut slot = self.executor.engine.borrow_mut();
        let Some(hosted) = &mut *slot else { return };
        while let Ok(command) = hosted.inbox.try_recv() {
            let began = matches!(command, Command::OpenStream { .. }).then(Instant::now);
            hosted.engine.handle(now, command);
            self.admission_times
                .borrow_mut()
                .extend(began.map(|began| began.elapsed()));
        }
        if hosted.engine.is_stopped() {
            *slot = None;
            return;
        }
        for completion in hosted.completions.drain(..) {
            hosted.engine.complete(now, completion);
        }
        hosted.engine.advance(now);
        hosted.wake_at = hosted.engine.wake_at();
        let reading_bytes = hosted.buffers.used_bytes(Account::Reading);
        self.peak_reading_bytes
            .set(reading_bytes.max(self.peak_reading_bytes.get()));

        let engine_number = self.executor.engines_started.get();
        while let Some(operation) = hosted.engine.next_operation() {
            self.start_operation(operation, move |machine, completion| {
                if machine.executor.engines_started.get() == engine_number
                    && let Some(hosted) = &mut *machine.executor.engine.borrow_mut()
                {
                    hosted.completions.push(completion);
                }
            });
        }
    }

    fn go_to_next_event(&self, give_up_at: Moment) {
        let executor = &self.executor;
        let engine_at = match &*executor.engine.borrow() {
            Some(_) if self.stopped_until.get() > self.now() => self.stopped_until.get(),
            Some(hosted) => hosted.wake_at,
            None => Moment::NEVER,
        };
        let mut events = executor.events.borrow_mut();
        let first = events
            .first_entry()
            .filter(|first| first.key().0 <= engine_at);
        let next = first.as_ref().map_or(engine_at, |first| first.key().0);
        assert!(
            next < give_up_at,
            "everybody waits for something that does not come"
        );
        let event = first.map(|first| first.remove());
        drop(events);
        if next > self.now() {
            self.now.set(next);
            executor.steps_at_once.set(0);
        }
        match event {
            Some(Event::Wake(waker)) => waker.wake(),
            Some(Event::Call(call)) => call(self),
            None => {}
        }
    }
}
