//! An array under test beside its model, and the things that a user does to it.

use std::collections::BTreeSet;
use std::io::Write;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use fastrand::Rng;
use rose_layout::DiskId;

use super::machine::Machine;
use super::model::{Content, Model, Reader, read_whole};
use super::trial::History;
use crate::format::catalog::Duty;
use crate::jobs::rebuild;
use crate::snapshot::{ArrayState, JobStatus};
use crate::sync::Guarded;
use crate::{Array, ByteRate, ErrorKind, Loader, NewTitle, Profile, Reload, Result, TitleInfo};

/// How long space may stay in use after its last user has let go.
const LINGER: Duration = Duration::from_secs(10);

/// What happens while a job runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Meanwhile {
    Nothing,
    Cancel,
    Add,
    Remove,
}

pub struct World {
    pub machine: Machine,
    pub model: Model,
    pub random: Rng,
    pub history: History,
    /// The disks that may have cost some group a row. Never more than the parity.
    pub suspects: BTreeSet<DiskId>,
    /// Titles that are written and not committed.
    pub batch: Option<(Loader, Vec<Content>)>,
    /// Streams that are under way.
    pub readers: Vec<Reader>,
    /// Absent only while the host is down.
    pub open: Option<Array>,
}

impl World {
    pub fn new(machine: Machine, random: Rng, history: History) -> Self {
        history.note(format!("{:?}", machine.shape));
        Self {
            open: Some(machine.open().expect("the array does not open")),
            machine,
            model: Model::default(),
            random,
            history,
            suspects: BTreeSet::new(),
            batch: None,
            readers: Vec::new(),
        }
    }

    pub fn array(&self) -> Array {
        self.open.clone().expect("the host is up")
    }

    pub fn state(&self) -> ArrayState {
        self.array().core().store.condition().state
    }

    /// Faults within the parity are no excuse for failing: only a crash or one of `excuses` is.
    fn judge<T>(&self, result: Result<T>, excuses: &[ErrorKind]) -> Option<T> {
        let failed = |error: crate::Error| {
            self.history.note(format!("  failed: {error}"));
            assert!(
                self.machine.fuse.is_blown() || excuses.contains(&error.kind()),
                "failed without cause: {error}"
            );
        };
        result.map_err(failed).ok()
    }

    /// Mostly small, to keep a run cheap.
    pub fn any_length(&mut self) -> u64 {
        let most = match self.random.u8(..100) {
            0..2 => return 0,
            2..4 => self.machine.shape.sizes[0].min(24 << 20),
            4..25 => 3 << 19,
            _ => 1 << self.random.u32(1..19),
        };
        self.random.u64(1..=most)
    }

    fn invent(&mut self, bytes: u64, name: Option<String>) -> (NewTitle, Content) {
        let content = self.model.invent(bytes);
        let mut title = NewTitle::new(name.unwrap_or(format!("title {}", content.number)));
        title.content_type = content.number.to_string();
        title.bytes = Some(bytes);
        title.profile = (self.random.bool()).then_some(Profile::Constant(ByteRate(100_000)));
        (title, content)
    }

    fn some_titles(&mut self, most: usize) -> Vec<TitleInfo> {
        let mut titles = self.array().titles();
        self.random.shuffle(&mut titles);
        titles.truncate(most);
        titles
    }

    /// Writes a title into the open batch.
    pub fn write(&mut self, bytes: u64, known_length: bool) {
        let (mut title, content) = self.invent(bytes, None);
        title.bytes = title.bytes.filter(|_| known_length);
        self.history
            .note(format!("write {content:?}, length known: {known_length}"));
        let (mut loader, mut written) = self
            .batch
            .take()
            .unwrap_or_else(|| (self.array().loader(), Vec::new()));
        let added = loader.add(&title, &mut content.source(0));
        // A reload has the array to itself.
        let added = self.judge(added, &[ErrorKind::NoSpace, ErrorKind::InUse]);
        written.extend(added.map(|_| content));
        self.batch = Some((loader, written));
    }

    pub fn commit(&mut self) {
        let Some((mut loader, written)) = self.batch.take().filter(|batch| !batch.1.is_empty())
        else {
            return;
        };
        self.history.note("commit");
        match self.judge(loader.commit(), &[]) {
            Some(()) => self.model.acknowledge(&self.array(), &written, &[]),
            None => self.model.doubt_addition(&written),
        }
    }

    pub fn add(&mut self, bytes: u64) {
        self.write(bytes, true);
        self.commit();
    }

    pub fn remove(&mut self, most: usize) {
        let titles = self.some_titles(most);
        let contents = Vec::from_iter(titles.iter().map(Content::of));
        let names = Vec::from_iter(titles.into_iter().map(|title| title.name));
        self.history.note(format!("remove {names:?}"));
        match self.judge(self.array().remove(&names), &[]) {
            Some(()) => self.model.acknowledge(&self.array(), &[], &contents),
            None => self.model.doubt_removal(&contents),
        }
    }

    /// Starts reading part of a title, and leaves the stream open.
    pub fn start_reading(&mut self) {
        let Some(title) = self.some_titles(1).pop() else {
            return;
        };
        let start = self.random.u64(..=title.bytes / 2);
        let end = self.random.u64(start..=title.bytes);
        self.history
            .note(format!("read {start}..{end} of {:?}", title.name));
        let begun = Reader::open(&self.array(), &title, start, end)
            .and_then(|mut reader| reader.read(1).map(|()| reader));
        let reader = self.judge(begun, &[]);
        self.readers.extend(reader);
    }

    /// They must get to their ends even if their titles were removed or moved meanwhile.
    pub fn finish_reading(&mut self) {
        for mut reader in std::mem::take(&mut self.readers) {
            self.history.note("finish a read");
            self.judge(reader.read(usize::MAX), &[]);
        }
    }

    /// Runs a job, doing something else at one of its first reports of progress.
    fn watch<T>(
        &mut self,
        meanwhile: Meanwhile,
        job: impl FnOnce(&Array, &mut dyn FnMut(&JobStatus) -> ControlFlow<()>) -> Result<T>,
    ) -> Result<T> {
        let (mut reports, mut waiting_since) = (self.random.i32(0..8), None);
        job(&self.array(), &mut |status| {
            if status.subject.starts_with("waiting") {
                self.finish_reading();
                self.commit();
                let waited = waiting_since.get_or_insert_with(Instant::now).elapsed();
                assert!(waited < LINGER, "a job is for ever {}", status.subject);
                if self.machine.fuse.is_blown() {
                    return ControlFlow::Break(());
                }
            }
            reports -= 1;
            match meanwhile {
                _ if reports != -1 => {}
                Meanwhile::Nothing => {}
                Meanwhile::Cancel => return ControlFlow::Break(()),
                Meanwhile::Add => self.add(70_000),
                Meanwhile::Remove => self.remove(1),
            }
            ControlFlow::Continue(())
        })
    }

    /// Gives the blocks repaired, if it ended.
    pub fn scrub(&mut self, meanwhile: Meanwhile) -> Option<u64> {
        self.history.note(format!("scrub, meanwhile {meanwhile:?}"));
        let (array, before) = (self.array(), self.array().core().link().health());
        // A scrub reaches neither uncommitted titles nor removed ones that are still read.
        let thorough = self.batch.is_none() && self.readers.is_empty();
        let mut curable = Vec::from_iter(self.machine.places());
        curable.retain(|disk| thorough && self.platter(*disk).pending.is_none());
        let outcome = self.watch(meanwhile, |array, watcher| array.scrub(watcher));
        let report = self.judge(outcome, &[ErrorKind::Cancelled])?;
        assert!(report.lost.is_empty(), "a scrub lost {:?}", report.lost);
        self.model.acknowledge(&array, &[], &[]);
        let (after, rows) = (array.core().link().health(), self.rows_start());
        curable.retain(|disk| after.steady_since(&before, *disk));
        for disk in curable {
            let mut platter = self.platter(disk);
            platter.corrupt = false;
            // The unused part of the log is never written, so nothing else would cure it.
            platter.polish(rows);
        }
        Some(report.repaired)
    }

    /// Does what the keeper of a served array would about members that are out.
    pub fn rebuild(&mut self, meanwhile: Meanwhile) {
        self.history
            .note(format!("rebuild, meanwhile {meanwhile:?}"));
        self.judge(rebuild::assign_spares(self.array().core()), &[]);
        let outcome = self.watch(meanwhile, |array, watcher| {
            rebuild::run(array.core(), watcher)
        });
        // The spare may fail or fill up.
        self.judge(outcome, &[ErrorKind::Cancelled, ErrorKind::Damaged]);
    }

    fn any_on_duty(&mut self, duty: Duty) -> Option<std::path::PathBuf> {
        let array = self.array();
        let mut disks = Vec::from_iter(array.core().store.catalog().on_duty(duty));
        disks.retain(|disk| array.core().link().health().answers(*disk));
        let disk = self.random.choice(disks)?;
        Some(array.core().path_of(disk))
    }

    /// Replaces a working member by a spare.
    pub fn replace(&mut self, meanwhile: Meanwhile) {
        let disks = (
            self.any_on_duty(Duty::Member),
            self.any_on_duty(Duty::Spare),
        );
        let ((Some(old), Some(new)), ArrayState::Healthy) = (disks, self.state()) else {
            return;
        };
        self.history.note(format!(
            "replace {old:?} by {new:?}, meanwhile {meanwhile:?}"
        ));
        let outcome = self.watch(meanwhile, |array, watcher| {
            array.replace(&old, &new, false, watcher)
        });
        let excuses = [ErrorKind::Cancelled, ErrorKind::NoSpace, ErrorKind::Damaged];
        self.judge(outcome, &excuses);
    }

    /// Makes a spare a member.
    pub fn grow(&mut self) {
        if let Some(spare) = self.any_on_duty(Duty::Spare) {
            self.history.note(format!("grow onto {spare:?}"));
            self.judge(self.array().grow(&[spare], false), &[]);
        }
    }

    /// The first new title takes the name of the first that is retired.
    pub fn reload(&mut self, lengths: &[u64], retire: usize, meanwhile: Meanwhile) {
        self.commit();
        let going = self.some_titles(retire);
        let retired = Vec::from_iter(going.iter().map(Content::of));
        let mut reload = Reload {
            retire: going.into_iter().map(|title| title.name).collect(),
            ..Reload::default()
        };
        let (mut files, mut added) = (Vec::new(), Vec::new());
        for bytes in lengths {
            let name = reload.retire.first().filter(|_| added.is_empty());
            let (title, content) = self.invent(*bytes, name.cloned());
            let mut file = tempfile::NamedTempFile::new().unwrap();
            let text = &mut Vec::new();
            std::io::copy(&mut content.source(0), text).unwrap();
            file.write_all(text).unwrap();
            reload.add.push((title, file.path().to_owned()));
            files.push(file);
            added.push(content);
        }
        self.history.note(format!(
            "reload {added:?} for {retired:?}, meanwhile {meanwhile:?}"
        ));
        let mut excuses = vec![ErrorKind::Cancelled, ErrorKind::NoSpace];
        if !self.suspects.is_empty() || self.state() != ArrayState::Healthy {
            excuses.push(ErrorKind::Damaged);
        }
        if !self.suspects.is_empty() || self.any_on_duty(Duty::Spare).is_none() {
            excuses.push(ErrorKind::NotFound);
        }
        let outcome = self.watch(meanwhile, |array, watcher| array.reload(&reload, watcher));
        if self.judge(outcome, &excuses).is_some() {
            return self.model.acknowledge(&self.array(), &added, &retired);
        }
        self.model.doubt_removal(&retired);
        if self.machine.fuse.is_blown() {
            self.model.doubt_addition(&added);
        }
    }

    pub fn platter(&self, disk: DiskId) -> std::sync::MutexGuard<'_, super::disk::Platter> {
        self.machine.disks[disk.index()].platter.locked()
    }

    /// The offset at which every disk's rows begin.
    pub fn rows_start(&self) -> u64 {
        self.array().core().store.geometry.data_start()
    }

    /// The checks that cost no I/O.
    pub fn check(&self) {
        let array = self.array();
        assert!(array.core().engine.is_alive(), "the engine has panicked");
        self.model.check(&array);
        assert_ne!(self.state(), ArrayState::Failed, "within the parity");
        if self.batch.is_none() && self.readers.is_empty() {
            self.check_space();
        }
    }

    /// Every title that is listed must be whole, whether it was acknowledged or not.
    pub fn check_contents(&self) {
        let array = self.array();
        for title in array.titles() {
            if let Err(error) = read_whole(&array, &title) {
                panic!("{:?} is not whole: {error}", Content::of(&title));
            }
        }
    }

    /// On every disk, all that no title takes must be free, and nothing else.
    fn check_space(&self) {
        let (array, began) = (self.array(), Instant::now());
        let store = &array.core().store;
        let catalog = store.catalog().clone();
        for (disk, record) in &catalog.disks {
            let extents = catalog
                .volumes()
                .flat_map(|volume| volume.placement().extents());
            let taken: u64 = extents
                .filter(|(on, _)| on == disk)
                .map(|(_, extent)| extent.end - extent.start)
                .sum();
            assert!(record.duty != Duty::Spare || taken == 0, "rows on a spare");
            let area = store.rows_area(record);
            let unused = area.end - area.start - taken;
            // The engine lets go of a closed stream a moment later.
            while store.space.free_bytes(*disk) < unused && began.elapsed() < LINGER {
                std::thread::sleep(Duration::from_millis(1));
            }
            let free = store.space.free_bytes(*disk);
            assert!(free >= unused, "disk {disk} leaks {}", unused - free);
            assert!(free == unused, "rows on disk {disk} count as free space");
        }
    }
}
