//! What drills share: a scratch directory, an array filled with viewers, and the verdict so far.

use std::collections::HashSet;
use std::io::{IsTerminal, stderr};
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use rose_array::Snapshot;
use rose_array::snapshot::{BusySeconds, EventKind};

use crate::audience::Audience;
use crate::drills::Drill;
use crate::library::Library;
use crate::node::Node;
use crate::process::Dashboard;
use crate::verdict::{Outcome, Recovery, Verdict};
use crate::{Options, wait};

/// Viewers offered beyond those who fit, so that each free seat is taken again.
const SURPLUS_VIEWERS: usize = 3;
const FAULTS_SHOWN: usize = 8;
const NOTABLE_PAUSE_S: f64 = 0.3;

/// What a drill is given.
pub struct Stage<'a> {
    pub scratch: &'a Path,
    pub verdict: &'a mut Verdict,
    pub random: fastrand::Rng,
    pub options: &'a Options,
    began: Instant,
}

pub fn perform(drill: &Drill, options: &Options, verdict: &mut Verdict) {
    let mut attempt = || {
        let scratch = tempfile::Builder::new().prefix("rose-drill-").tempdir();
        let scratch = scratch.context("cannot make a directory in TMPDIR")?;
        let mut stage = Stage {
            scratch: scratch.path(),
            random: fastrand::Rng::with_seed(verdict.seed),
            verdict,
            options,
            began: Instant::now(),
        };
        stage.say(&format!("{}: {}", drill.name, drill.about));
        (drill.run)(&mut stage)
    };
    if let Err(error) = attempt() {
        verdict.fail(format!("{error:#}"));
    }
    let pause = wait::take_longest_pause().as_secs_f64();
    if verdict.outcome == Outcome::Failed && pause > NOTABLE_PAUSE_S {
        verdict.fail(format!(
            "this machine held the drill up for {pause:.1} s; run it again on an idle one"
        ));
    }
}

impl Stage<'_> {
    /// Tells someone who is watching what happens now.
    pub fn say(&self, text: &str) {
        if stderr().is_terminal() && !self.options.tui {
            eprintln!("{:5.1} s  {text}", self.began.elapsed().as_secs_f64());
        }
    }

    pub fn recovered(&mut self, what: &'static str, since: Instant) {
        let seconds = since.elapsed().as_secs_f64();
        self.say(what);
        self.verdict.recovery = Some(Recovery { what, seconds });
    }

    pub fn dashboard(&self, node: &Node) -> Result<Option<Dashboard>> {
        let open = || Dashboard::open(node.directory());
        self.options.tui.then(open).transpose()
    }
}

/// The array that a drill wants.
#[derive(Clone, Copy)]
pub struct Shape {
    pub members: usize,
    pub spares: usize,
    /// As many lost disks are reserved for.
    pub parity: u8,
    /// The playing time of each title. Work on all data takes about as long on an idle array.
    pub title_seconds: u64,
}

impl Shape {
    pub const USUAL: Self = Self {
        members: 4,
        spares: 0,
        parity: 1,
        title_seconds: 14,
    };

    /// Room for a title for each viewer, and for as many again.
    pub fn disk_bytes(&self) -> u64 {
        (32 + 16 * self.title_seconds) << 20
    }

    pub fn images(&self) -> String {
        let (members, spares, size) = (self.members, self.spares, self.disk_bytes());
        format!("--images {members} --spares {spares} --size {size}")
    }
}

/// One served array with a title for each viewer, so that no two share a disk stream.
pub struct Scene<'a, 'b> {
    pub stage: &'a mut Stage<'b>,
    pub library: Library,
    /// The titles that viewers watch.
    pub titles: Vec<String>,
    house: Option<House>,
    _dashboard: Option<Dashboard>,
    pub node: Node,
    serve_options: String,
    named: usize,
}

/// The viewers of one run of the server, and how it stood when they were seated.
struct House {
    audience: Audience,
    opening: Snapshot,
}

impl<'a, 'b> Scene<'a, 'b> {
    /// Loads new images and fills them with viewers.
    pub fn full(stage: &'a mut Stage<'b>, shape: Shape) -> Result<Self> {
        let directory = stage.scratch;
        let mut scene = Self::empty(stage, shape, directory, &shape.images())?;
        scene.stock()?;
        scene.seat()?;
        Ok(scene)
    }

    /// Creates an array on `disks`, given as options of `rose create`, and serves it.
    pub fn empty(
        stage: &'a mut Stage<'b>,
        shape: Shape,
        directory: &Path,
        disks: &str,
    ) -> Result<Self> {
        let parity = stage.options.parity.unwrap_or(shape.parity);
        let mut node = Node::create(directory, &format!("{disks} --parity {parity}"))?;
        let serve_options = format!("--survive {parity}");
        node.serve(&serve_options)?;
        Ok(Self {
            _dashboard: stage.dashboard(&node)?,
            library: Library::new(stage.random.u64(..), shape.title_seconds),
            titles: Vec::new(),
            house: None,
            named: 0,
            stage,
            node,
            serve_options,
        })
    }

    /// Names that no title has had.
    pub fn new_names(&mut self, count: usize) -> Vec<String> {
        self.named += count;
        Vec::from_iter((self.named - count..self.named).map(Library::name))
    }

    /// Loads a title for each viewer.
    pub fn stock(&mut self) -> Result<()> {
        let fitting = self.node.snapshot()?.admission.headroom as usize;
        let wanted = self.stage.options.viewers.map(usize::from);
        self.titles = self.new_names(wanted.unwrap_or(fitting + SURPLUS_VIEWERS));
        self.stage
            .say(&format!("loading {} titles", self.titles.len()));
        self.node.load(&self.library, &self.titles)
    }

    /// Offers viewers until the array has no room for another.
    pub fn seat(&mut self) -> Result<()> {
        let mut audience = Audience::new(
            self.node.address()?,
            &self.library,
            self.stage.random.fork(),
        )?;
        audience.arrive(&self.titles)?;
        let mut further = self.titles.chunks(SURPLUS_VIEWERS).cycle();
        let mut opening = self.node.snapshot()?;
        wait::until("the array is full", || {
            opening = self.node.snapshot()?;
            let is_full = opening.admission.headroom == 0 || self.stage.options.viewers.is_some();
            if !is_full {
                audience.arrive(further.next().unwrap_or_default())?;
            }
            Ok(is_full)
        })?;
        let viewers = opening.admission.viewers;
        self.house = Some(House { audience, opening });
        ensure!(viewers > 0, "no viewer was admitted");
        self.stage.verdict.viewers = viewers;
        self.stage.say(&format!("{viewers} viewers are playing"));
        wait::seconds(1.0 + self.stage.random.f64())
    }

    pub fn audience(&mut self) -> Result<&mut Audience> {
        Ok(&mut self.house.as_mut().context("no viewers")?.audience)
    }

    pub fn play(&mut self, seconds: f64) -> Result<()> {
        let admitted = self.stage.verdict.viewers;
        self.audience()?.play(seconds, admitted)
    }

    /// The members, in a seeded order.
    pub fn victims(&mut self) -> Result<Vec<usize>> {
        let mut members = self.node.members()?;
        self.stage.random.shuffle(&mut members);
        Ok(members)
    }

    /// Counts the viewers into the verdict and sends them home.
    pub fn dismiss(&mut self) {
        let Some(House { audience, opening }) = self.house.take() else {
            return;
        };
        let verdict = &mut *self.stage.verdict;
        verdict.count(&audience.tally());
        let Ok(closing) = self.node.snapshot() else {
            return;
        };
        let total = |busy: BusySeconds| busy.viewers + busy.loading + busy.rebuild + busy.scrub;
        let disks = opening.disks.iter().zip(&closing.disks);
        let worked = disks.map(|(before, after)| total(after.busy) - total(before.busy));
        let share = worked.fold(0.0, f64::max) / (closing.uptime_s - opening.uptime_s);
        verdict.disk_busy = Some(share.clamp(verdict.disk_busy.unwrap_or(0.0), 1.0));
        if verdict.outcome == Outcome::Failed {
            let events = closing.events.iter();
            let faults = events.filter(|it| matches!(it.kind, EventKind::Fault | EventKind::Stall));
            let mut told = HashSet::new();
            for event in faults.filter(|it| told.insert(&it.text)).take(FAULTS_SHOWN) {
                verdict.fail(format!("at {:.1} s: {}", event.at_s, event.text));
            }
        }
    }

    /// Serves the array again after its server was killed.
    pub fn restart(&mut self) -> Result<()> {
        self.node.serve(&self.serve_options).map(drop)
    }
}

impl Drop for Scene<'_, '_> {
    fn drop(&mut self) {
        self.dismiss();
    }
}
