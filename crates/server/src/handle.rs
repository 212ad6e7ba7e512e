//! What a command can ask of an array, whichever process has it open.
//!
//! To add an operation, give it a [`Request`], an arm in [`Local::call`] and a method on
//! `dyn ArrayHandle`. The control socket carries it with no further change.

use std::io::{Read, Write};
use std::ops::Range;

use rose_array::files::Listing;
use rose_array::{
    Array, Detail, Error, ErrorKind, Fault, Loader, NewTitle, Result, Snapshot, TitleInfo,
};
use serde::{Deserialize, Serialize};

use crate::batch::{Batches, batches};
use crate::constants::NAMES_PER_REQUEST;
use crate::work::{OnProgress, Outcome, Work};

/// An operation that moves no title's bytes.
#[derive(Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Request {
    Titles,
    Title(String),
    Taken(Vec<String>),
    Commit,
    Remove(Vec<String>),
    Snapshot(Detail),
    Calibrate,
    Inject {
        disk: usize,
        fault: Fault,
    },
    Find(Vec<String>),
    Listing,
    /// Titles and folders.
    RemoveAll(Vec<String>),
    Rename {
        old: String,
        new: String,
    },
    Trash,
    Undelete {
        names: Vec<String>,
        version: Option<String>,
    },
}

/// The answer to a [`Request`].
#[derive(Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Reply {
    Done,
    Titles(Vec<TitleInfo>),
    Title(TitleInfo),
    Taken(Vec<bool>),
    Snapshot(Box<Snapshot>),
    /// How some [`Work`] stands; its outcome follows.
    Progress(rose_array::snapshot::JobStatus),
    Outcome(Outcome),
    /// The ranges of a salvaged title that are gone.
    Holes(Vec<Range<u64>>),
    Found(Vec<Option<TitleInfo>>),
    Listing(Listing),
    /// How many titles were concerned.
    Count(usize),
}

/// One command's use of an array. Titles that it added but did not commit vanish with it.
pub trait ArrayHandle: Send {
    /// Carries out an operation. Commands use the typed methods of `dyn ArrayHandle`.
    fn call(&mut self, request: Request) -> Result<Reply>;
    /// Writes a title, which exists after the next `commit`.
    fn add(&mut self, title: &NewTitle, source: &mut dyn Read) -> Result<TitleInfo>;
    /// Reads a whole title in the slack.
    fn read(&mut self, title: &TitleInfo) -> Result<Batches<'_>>;
    /// See [`Array::salvage`].
    fn salvage(&mut self, title: &TitleInfo, sink: &mut dyn Write) -> Result<Vec<Range<u64>>>;
    /// Does long work, which stops if `on_progress` breaks.
    fn perform(&mut self, work: Work, on_progress: OnProgress<'_>) -> Result<Outcome>;
}

impl dyn ArrayHandle + '_ {
    /// All titles, by name.
    pub fn titles(&mut self) -> Result<Vec<TitleInfo>> {
        match self.call(Request::Titles)? {
            Reply::Titles(titles) => Ok(titles),
            _ => Err(wrong_reply()),
        }
    }

    pub fn title(&mut self, name: &str) -> Result<TitleInfo> {
        match self.call(Request::Title(name.to_owned()))? {
            Reply::Title(title) => Ok(title),
            _ => Err(wrong_reply()),
        }
    }

    /// For each name, whether a title has it.
    pub fn taken(&mut self, names: &[String]) -> Result<Vec<bool>> {
        let mut taken = Vec::with_capacity(names.len());
        for names in names.chunks(NAMES_PER_REQUEST) {
            match self.call(Request::Taken(names.to_vec()))? {
                Reply::Taken(more) if more.len() == names.len() => taken.extend(more),
                _ => return Err(wrong_reply()),
            }
        }
        Ok(taken)
    }

    /// Makes all titles added since the last commit exist, together.
    pub fn commit(&mut self) -> Result<()> {
        self.call(Request::Commit).map(drop)
    }

    /// For each name, the title that has it.
    pub fn find(&mut self, names: &[String]) -> Result<Vec<Option<TitleInfo>>> {
        let mut found = Vec::with_capacity(names.len());
        for names in names.chunks(NAMES_PER_REQUEST) {
            match self.call(Request::Find(names.to_vec()))? {
                Reply::Found(more) if more.len() == names.len() => found.extend(more),
                _ => return Err(wrong_reply()),
            }
        }
        Ok(found)
    }

    pub fn listing(&mut self) -> Result<Listing> {
        match self.call(Request::Listing)? {
            Reply::Listing(listing) => Ok(listing),
            _ => Err(wrong_reply()),
        }
    }

    /// Moves all of the titles to the trash, or none.
    pub fn remove(&mut self, names: &[String]) -> Result<()> {
        self.call(Request::Remove(names.to_vec())).map(drop)
    }

    /// The same for titles and folders. Tells how many titles there were.
    pub fn remove_all(&mut self, names: &[String]) -> Result<usize> {
        self.count(Request::RemoveAll(names.to_vec()))
    }

    /// See [`Array::rename`].
    pub fn rename(&mut self, old: String, new: String) -> Result<usize> {
        self.count(Request::Rename { old, new })
    }

    /// The titles in the trash, oldest first.
    pub fn trash(&mut self) -> Result<Vec<TitleInfo>> {
        match self.call(Request::Trash)? {
            Reply::Titles(titles) => Ok(titles),
            _ => Err(wrong_reply()),
        }
    }

    /// See [`Array::undelete`].
    pub fn undelete(&mut self, names: Vec<String>, version: Option<String>) -> Result<usize> {
        self.count(Request::Undelete { names, version })
    }

    fn count(&mut self, request: Request) -> Result<usize> {
        match self.call(request)? {
            Reply::Count(count) => Ok(count),
            _ => Err(wrong_reply()),
        }
    }

    pub fn snapshot(&mut self, detail: &Detail) -> Result<Snapshot> {
        match self.call(Request::Snapshot(detail.clone()))? {
            Reply::Snapshot(snapshot) => Ok(*snapshot),
            _ => Err(wrong_reply()),
        }
    }

    pub fn calibrate(&mut self) -> Result<()> {
        self.call(Request::Calibrate).map(drop)
    }

    /// `disk` is an index into [`Snapshot::disks`].
    pub fn inject(&mut self, disk: usize, fault: Fault) -> Result<()> {
        self.call(Request::Inject { disk, fault }).map(drop)
    }
}

pub(crate) fn wrong_reply() -> Error {
    Error::new(
        ErrorKind::Invalid,
        "the process that has the array open gave an answer of the wrong kind; \
         restart it with this release of Rose",
    )
}

/// A handle on an array that this process has open.
pub struct Local {
    array: Array,
    loader: Option<Loader>,
}

impl Local {
    pub fn new(array: Array) -> Self {
        Self {
            array,
            loader: None,
        }
    }
}

impl ArrayHandle for Local {
    fn call(&mut self, request: Request) -> Result<Reply> {
        let array = &self.array;
        let done = |()| Reply::Done;
        match request {
            Request::Titles => Ok(Reply::Titles(array.titles())),
            Request::Title(name) => array.title(&name).map(Reply::Title),
            Request::Taken(names) => Ok(Reply::Taken(
                names.iter().map(|name| array.title(name).is_ok()).collect(),
            )),
            Request::Commit => match &mut self.loader {
                Some(loader) => loader.commit().map(done),
                None => Ok(Reply::Done),
            },
            Request::Remove(names) => array.move_to_trash(&names, false).map(|_| Reply::Done),
            Request::RemoveAll(names) => array.move_to_trash(&names, true).map(Reply::Count),
            Request::Rename { old, new } => array.rename(&old, &new).map(Reply::Count),
            Request::Trash => Ok(Reply::Titles(array.trash())),
            Request::Undelete { names, version } => {
                array.undelete(&names, version.as_deref()).map(Reply::Count)
            }
            Request::Find(names) => Ok(Reply::Found(
                names.iter().map(|name| array.title(name).ok()).collect(),
            )),
            Request::Listing => Ok(Reply::Listing(array.files().listing())),
            Request::Snapshot(detail) => Ok(Reply::Snapshot(Box::new(array.snapshot(&detail)?))),
            Request::Calibrate => array.calibrate().map(done),
            Request::Inject { disk, fault } => array.inject(disk, fault).map(done),
        }
    }

    fn add(&mut self, title: &NewTitle, source: &mut dyn Read) -> Result<TitleInfo> {
        let loader = self.loader.get_or_insert_with(|| self.array.loader());
        loader.add(title, source)
    }

    fn perform(&mut self, work: Work, on_progress: OnProgress<'_>) -> Result<Outcome> {
        work.perform(&self.array, on_progress)
    }

    fn read(&mut self, title: &TitleInfo) -> Result<Batches<'_>> {
        batches(&self.array, title, 0..title.bytes, None)
    }

    fn salvage(&mut self, title: &TitleInfo, sink: &mut dyn Write) -> Result<Vec<Range<u64>>> {
        self.array.salvage(title, sink)
    }
}
