//! What an owner does with titles: adding them in each layout, reading them and removing them.

use rose_layout::Profile;
use rose_layout::matrix::{self, Matrix, Order};
use rose_status::snapshot::ArrayState;
use rose_units::ByteRate;

use super::jobs::Meanwhile;
use super::model::Title;
use super::reader::Reader;
use super::world::World;
use crate::base::error::ErrorKind;
use crate::base::title::{NewTitle, TitleInfo};
use crate::write::{self, Composition, Element, Programme, TitleFile};

/// Slow, since a broadcast goes on reading through every wait of a run.
const RATE: ByteRate = ByteRate(20_000);

impl World {
    /// Mostly small, to keep a run cheap.
    pub fn any_length(&mut self) -> u64 {
        let most = match self.random.u8(..100) {
            0..2 => return 0,
            2..4 => self.shape.sizes[0].min(24 << 20),
            4..25 => 3 << 19,
            _ => 1 << self.random.u32(1..19),
        };
        self.random.u64(1..=most)
    }

    pub fn new_title(&mut self, bytes: u64) -> (NewTitle, Title) {
        let content = self.model.new_content(bytes);
        let mut new_title = content.title();
        if self.random.bool() {
            new_title.profile = Some(Profile::Constant(RATE));
        }
        let name = new_title.name.clone();
        (new_title, Title { name, content })
    }

    pub fn some_titles(&mut self, most: usize) -> Vec<TitleInfo> {
        let mut titles = self.array().titles();
        self.random.shuffle(&mut titles);
        titles.truncate(most);
        titles
    }

    /// Writes a title into the open batch.
    pub fn write(&mut self, bytes: u64, is_length_known: bool) {
        let (mut new_title, title) = self.new_title(bytes);
        if !is_length_known {
            new_title.bytes = None;
        }
        self.machine
            .note(format!("write {title:?}, length known: {is_length_known}"));
        let (mut loader, mut written) = match self.batch.take() {
            Some(batch) => batch,
            None => (self.array().loader(), Vec::new()),
        };
        let added = loader.add(&new_title, &mut title.content.reader());
        // A reload has the array to itself.
        if self
            .judge(added, &[ErrorKind::NoSpace, ErrorKind::InUse])
            .is_some()
        {
            written.push(title);
        }
        self.batch = Some((loader, written));
    }

    /// Ends all writing that is under way.
    pub fn commit(&mut self) {
        self.close_file();
        let Some((mut loader, written)) = self.batch.take() else {
            return;
        };
        if written.is_empty() {
            return;
        }
        self.machine.note("commit");
        match self.judge(loader.commit(), &[]) {
            Some(()) => self.model.acknowledge(&self.array(), &written, &[]),
            None => self.model.doubt_addition(&written),
        }
    }

    pub fn abandon_batch(&mut self) {
        self.machine.note("abandon the batch");
        self.batch = None;
        self.file = None;
    }

    pub fn add(&mut self, bytes: u64) {
        self.write(bytes, true);
        self.commit();
    }

    /// Adds titles in one of the other layouts.
    pub fn compose(&mut self, meanwhile: Meanwhile) {
        self.commit();
        let mut added: Vec<Title> = Vec::new();
        let mut excuses = vec![ErrorKind::Cancelled, ErrorKind::NoSpace];
        let bundles = self
            .array()
            .titles()
            .into_iter()
            .filter(|title| title.layout == "merged");
        let composition = match self.random.choice(Vec::from_iter(bundles)) {
            Some(track) if self.chance(60) => {
                if !self.suspects.is_empty() || self.state() != ArrayState::Healthy {
                    excuses.push(ErrorKind::Damaged);
                }
                Composition::MergedInto {
                    bundle: track.name,
                    track: self.paced_file(track.bytes / 2 + 1, &mut added),
                    greedy: self.random.bool(),
                }
            }
            _ => match self.random.u8(..3) {
                0 => self.any_matrix(&mut added),
                1 => self.any_bundle(&mut added),
                _ => self.any_composite(&mut added),
            },
        };
        if meanwhile == Meanwhile::Remove {
            // What it shares or is merged into may go.
            excuses.extend([ErrorKind::NotFound, ErrorKind::Damaged]);
        }
        self.machine.note(format!(
            "compose {}, meanwhile {meanwhile:?}",
            describe(&composition, &added)
        ));
        let outcome = self.watch(meanwhile, |array, watcher| {
            array.compose(&composition, watcher)
        });
        if self.judge(outcome, &excuses).is_some() {
            self.model.acknowledge(&self.array(), &added, &[]);
        } else if self.machine.crash_timer.has_fired() {
            self.model.doubt_addition(&added);
        }
    }

    fn paced_file(&mut self, bytes: u64, added: &mut Vec<Title>) -> TitleFile {
        let (mut new_title, title) = self.new_title(bytes);
        new_title.profile = Some(Profile::Constant(RATE));
        let file = self.machine.add_file(new_title, title.content);
        added.push(title);
        file
    }

    fn paced_files(&mut self, added: &mut Vec<Title>) -> Vec<TitleFile> {
        let mut files = Vec::new();
        for _ in 0..self.random.usize(1..=3) {
            let bytes = self.random.u64(1..400_000);
            files.push(self.paced_file(bytes, added));
        }
        files
    }

    fn any_matrix(&mut self, added: &mut Vec<Title>) -> Composition {
        let titles = self.paced_files(added);
        let planned = added.iter().map(|title| matrix::Title {
            bytes: title.content.bytes,
            rate: RATE,
            copies: 1,
        });
        let matrix = Matrix::with_channels(&Vec::from_iter(planned), self.random.u32(1..=3));
        Composition::Matrix(Programme {
            matrix: matrix.expect("any titles make a matrix"),
            order: if self.random.bool() {
                Order::Rows
            } else {
                Order::Columns
            },
            titles,
        })
    }

    pub fn any_bundle(&mut self, added: &mut Vec<Title>) -> Composition {
        let tracks = self.paced_files(added);
        Composition::Merged {
            bundle: format!("bundle of {}", added[0].name),
            tracks,
            gap_share: 0.5,
        }
    }

    fn any_composite(&mut self, added: &mut Vec<Title>) -> Composition {
        let mut contents: Vec<write::Content> = Vec::new();
        for file in self.paced_files(added) {
            contents.push(match self.random.u8(..3) {
                0 => write::Content::Paced(file),
                1 => write::Content::Whole(file),
                _ => write::Content::Parallel(file, 2),
            });
        }
        let bundle = format!("composite of {}", added[0].name);
        if let Some(original) = self.some_titles(1).pop() {
            let name = format!("shared by the {bundle}");
            added.push(Title {
                name: name.clone(),
                ..Title::of(&original)
            });
            let title = original.name;
            contents.push(write::Content::Shared { name, title });
        }
        let element = |content| Element {
            frequency: self.random.f64(),
            content,
        };
        let elements = contents.into_iter().map(element).collect();
        Composition::Balanced { bundle, elements }
    }

    pub fn remove(&mut self, most: usize) {
        let titles = Vec::from_iter(self.some_titles(most).iter().map(Title::of));
        let names = Vec::from_iter(titles.iter().map(|title| title.name.clone()));
        let is_for_good = self.chance(25);
        self.machine
            .note(format!("remove {names:?}, for good: {is_for_good}"));
        let outcome = if is_for_good {
            self.array().remove(&names)
        } else {
            self.array().move_to_trash(&names, false).map(drop)
        };
        match self.judge(outcome, &[]) {
            Some(()) => self.model.acknowledge(&self.array(), &[], &titles),
            None => self.model.doubt_removal(&titles),
        }
    }

    /// Starts reading part of a title, as a viewer or a download, and leaves the stream open.
    pub fn start_reading(&mut self) {
        let Some(title) = self.some_titles(1).pop() else {
            return;
        };
        let mut range = 0..title.bytes;
        if self.random.bool() {
            range.start = self.random.u64(..=title.bytes / 2);
            range.end = self.random.u64(range.start..=title.bytes);
        }
        let player = self.random.bool().then(|| self.random.u64(..));
        self.machine
            .note(format!("read {range:?} of {:?} for {player:?}", title.name));
        let opened = Reader::open(&self.array(), &title, range, player);
        if let Some(mut reader) = self.judge(opened, &[ErrorKind::Refused])
            && self.judge(reader.read(1), &[ErrorKind::Refused]).is_some()
        {
            self.readers.push(reader);
        }
    }

    /// They must get to their ends even if their titles were removed or moved meanwhile. Only a
    /// viewer may be let go, when more disks are in trouble than it was promised to outlast.
    pub fn finish_reading(&mut self) {
        for mut reader in std::mem::take(&mut self.readers) {
            self.machine.note("finish a read");
            self.judge(reader.read(usize::MAX), &[ErrorKind::Refused]);
        }
    }
}

fn describe(composition: &Composition, added: &[Title]) -> String {
    let layout = match composition {
        Composition::Matrix(programme) => format!("a matrix in {:?}", programme.order),
        Composition::Merged { .. } => "a bundle".to_owned(),
        Composition::MergedInto { bundle, .. } => format!("a track beside {bundle:?}"),
        Composition::Balanced { .. } => "a composite".to_owned(),
    };
    format!("{layout} of {added:?}")
}
