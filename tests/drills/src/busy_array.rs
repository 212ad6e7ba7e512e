//! What most drills start from: a served array with as many viewers as it admits.

use std::collections::HashSet;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use rose_array::snapshot::{BusySeconds, DiskState, EventKind};
use rose_array::{Fault, Snapshot};
use test_harness::{Process, wait};

use crate::constants::{
    FAULTS_SHOWN, NOTICE_TIMEOUT, SETTLING_TIME, STEP_TIMEOUT, SURPLUS_VIEWERS,
};
use crate::library::Library;
use crate::node::Node;
use crate::run::Run;
use crate::shape::ArrayShape;
use crate::verdict::Outcome;
use crate::viewers::Viewers;

/// Each viewer has a title of its own, so that no two share a disk stream.
pub struct BusyArray<'a, 'b> {
    pub run: &'a mut Run<'b>,
    pub library: Library,
    /// The titles that viewers watch.
    pub titles: Vec<String>,
    viewing: Option<Viewing>,
    /// Before the node, so that it closes before its server ends.
    _dashboard: Option<Process>,
    pub node: Node,
    serve_options: String,
    names_used: usize,
}

/// The present viewers, and how the array stood once they were admitted.
struct Viewing {
    viewers: Viewers,
    at_start: Snapshot,
}

impl<'a, 'b> BusyArray<'a, 'b> {
    /// Loads new images and fills them with viewers.
    pub fn start(run: &'a mut Run<'b>, shape: ArrayShape) -> Result<Self> {
        let directory = run.scratch;
        let mut array = Self::empty(run, shape, directory, &shape.image_options())?;
        array.load_titles()?;
        array.start_viewers()?;
        Ok(array)
    }

    /// Creates an array on `disks`, given as options of `rose create`, and serves it.
    pub fn empty(
        run: &'a mut Run<'b>,
        shape: ArrayShape,
        directory: &Path,
        disks: &str,
    ) -> Result<Self> {
        let parity = run.options.parity.unwrap_or(shape.parity);
        let mut node = Node::create(directory, &format!("{disks} --parity {parity}"))?;
        let survive = if shape.has_reserve { parity } else { 0 };
        let serve_options = format!("--survive {survive}");
        node.serve(&serve_options)?;
        let mut library = Library::new(run.random.u64(..), shape.title_length);
        library.fetching = shape.fetching;
        Ok(Self {
            _dashboard: run.dashboard(&node)?,
            library,
            titles: Vec::new(),
            viewing: None,
            names_used: 0,
            run,
            node,
            serve_options,
        })
    }

    /// Names that no title has had.
    pub fn new_names(&mut self, count: usize) -> Vec<String> {
        let first = self.names_used;
        self.names_used += count;
        (first..self.names_used).map(Library::name).collect()
    }

    /// Loads a title for each viewer.
    pub fn load_titles(&mut self) -> Result<()> {
        let count = match self.run.options.viewers {
            Some(viewers) => usize::from(viewers),
            None => self.node.snapshot()?.admission.headroom as usize + SURPLUS_VIEWERS,
        };
        self.titles = self.new_names(count);
        self.run.say(&format!("loading {count} titles"));
        self.node.load(&self.library, &self.titles)
    }

    /// Offers viewers until the array has no room for another, or as many as were asked for.
    pub fn start_viewers(&mut self) -> Result<()> {
        let random = self.run.random.fork();
        let mut viewers = Viewers::new(self.node.address()?, &self.library, random)?;
        viewers.arrive(&self.titles)?;
        let mut at_start = self.node.snapshot()?;
        if self.run.options.viewers.is_none() {
            let mut further = self.titles.chunks(SURPLUS_VIEWERS).cycle();
            wait::until("the array is full", STEP_TIMEOUT, || {
                at_start = self.node.snapshot()?;
                let is_full = at_start.admission.headroom == 0;
                if !is_full {
                    viewers.arrive(further.next().unwrap_or_default())?;
                }
                Ok(is_full)
            })?;
        }
        let admitted = at_start.admission.viewers;
        self.viewing = Some(Viewing { viewers, at_start });
        ensure!(admitted > 0, "no viewer was admitted");
        self.run.verdict.viewers = admitted;
        self.run.say(&format!("{admitted} viewers are playing"));
        wait::sleep(SETTLING_TIME.mul_f64(1.0 + self.run.random.f64()))
    }

    pub fn viewers(&mut self) -> Result<&mut Viewers> {
        Ok(&mut self.viewing.as_mut().context("no viewers")?.viewers)
    }

    /// Lets the viewers play, and requires that they are fed.
    pub fn play(&mut self, time: Duration) -> Result<()> {
        let admitted = self.run.verdict.viewers;
        self.viewers()?.play(time, admitted)
    }

    /// Counts the viewers into the verdict and disconnects them.
    pub fn stop_viewers(&mut self) {
        let Some(Viewing { viewers, at_start }) = self.viewing.take() else {
            return;
        };
        let verdict = &mut *self.run.verdict;
        verdict.count(&viewers.tally());
        let Ok(at_end) = self.node.snapshot() else {
            return;
        };
        let share = busiest_disk_share(&at_start, &at_end);
        verdict.disk_busy = Some(share.clamp(verdict.disk_busy.unwrap_or(0.0), 1.0));
        if verdict.outcome == Outcome::Failed {
            for fault in first_faults(&at_end) {
                verdict.fail(fault);
            }
        }
    }

    /// The members, in a seeded order.
    pub fn shuffled_members(&mut self) -> Result<Vec<usize>> {
        let mut members = self.node.members()?;
        self.run.random.shuffle(&mut members);
        Ok(members)
    }

    /// Injects a fault, waits until the array gives the disk that state, and says when it began.
    pub fn inject(&mut self, disk: usize, fault: Fault, state: DiskState) -> Result<Instant> {
        self.run.say(&format!("disk {disk}: {fault:?}"));
        let began = Instant::now();
        self.node.inject(disk, fault)?;
        wait::until(&format!("disk {disk} is {state}"), NOTICE_TIMEOUT, || {
            Ok(self.node.snapshot()?.disks[disk].state == state)
        })?;
        Ok(began)
    }

    pub fn fail_disk(&mut self, disk: usize) -> Result<Instant> {
        self.inject(disk, Fault::Fail, DiskState::Failed)
    }

    pub fn restore_disk(&mut self, disk: usize) -> Result<Instant> {
        self.inject(disk, Fault::Restore, DiskState::Online)
    }

    /// Starts the server anew with more options. It must have no viewers.
    pub fn serve_with(&mut self, options: &str) -> Result<()> {
        self.node.kill();
        self.serve_options += &format!(" {options}");
        self.restart()
    }

    /// Serves the array again after its server was killed.
    pub fn restart(&mut self) -> Result<()> {
        self.node.serve(&self.serve_options)?;
        Ok(())
    }
}

impl Drop for BusyArray<'_, '_> {
    fn drop(&mut self) {
        self.stop_viewers();
    }
}

/// The share of the time between two snapshots that the busiest disk worked.
fn busiest_disk_share(earlier: &Snapshot, later: &Snapshot) -> f64 {
    let total = |busy: BusySeconds| busy.viewers + busy.loading + busy.rebuild + busy.scrub;
    let disks = earlier.disks.iter().zip(&later.disks);
    let worked = disks.map(|(before, after)| total(after.busy) - total(before.busy));
    worked.fold(0.0, f64::max) / (later.uptime_s - earlier.uptime_s)
}

/// The array's first faults and stalls in words, without repeats.
fn first_faults(snapshot: &Snapshot) -> Vec<String> {
    let mut seen = HashSet::new();
    let mut faults = Vec::new();
    for event in &snapshot.events {
        let is_fault = matches!(event.kind, EventKind::Fault | EventKind::Stall);
        if is_fault && seen.insert(&event.text) {
            faults.push(format!("at {:.1} s: {}", event.at_s, event.text));
        }
    }
    faults.truncate(FAULTS_SHOWN);
    faults
}
