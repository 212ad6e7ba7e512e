//! What a mount does: writing files bit by bit, patching them, and committing many changes at once.

use std::ops::Range;
use std::sync::Arc;

use super::model::Title;
use super::reader::read_whole;
use super::world::World;
use crate::api::files::FileWriter;
use crate::base::error::{ErrorKind, Result};
use crate::base::title::TitleInfo;
use crate::catalog::records::Attributes;
use crate::library::files::{Description, FileChanges, HeldTitle, PlacedFile, RemovedFile};
use crate::simulation::content::Content;
use crate::store::host::ReadAt;

/// It stays open through other work, such as a rebuild that moves its volume.
pub struct OpenFile {
    name: String,
    content: Content,
    /// Where its bytes lie in the writer's volume.
    stretches: Vec<Range<u64>>,
    writer: FileWriter,
}

impl OpenFile {
    /// Makes it longer, and writes its first few bytes again.
    fn write(&mut self, added_bytes: u64) -> Result<()> {
        let old_bytes = self.content.bytes;
        let longer = Content {
            bytes: old_bytes + added_bytes,
            ..self.content
        };
        let added = self.append(longer, old_bytes..longer.bytes)?;
        self.stretches.push(added);
        self.content = longer;
        let first = self.stretches[0].clone();
        let patched_bytes = (first.end - first.start) / 2;
        if patched_bytes > 0 {
            let patch = self.append(longer, 0..patched_bytes)?;
            self.stretches[0].start += patched_bytes;
            self.stretches.insert(0, patch);
        }
        Ok(())
    }

    fn append(&mut self, content: Content, range: Range<u64>) -> Result<Range<u64>> {
        let length = range.end - range.start;
        let start = (self.writer).append(&mut &bytes_of(content, range)[..], length)?;
        Ok(start..start + length)
    }
}

fn bytes_of(content: Content, range: Range<u64>) -> Vec<u8> {
    let mut bytes = vec![0; (range.end - range.start) as usize];
    let read = content.read_exact_at(&mut bytes, range.start);
    read.expect("the range is within the content");
    bytes
}

fn new_file(held: HeldTitle, title: &Title) -> PlacedFile {
    PlacedFile {
        title: held,
        stored_name: None,
        name: title.name.clone(),
        attributes: Attributes::default(),
        description: Some(Description {
            content_type: title.content.number.to_string(),
            profile: None,
        }),
    }
}

impl World {
    /// Opens a file if none is open, and writes to it. Half the time it is then read back.
    pub fn write_to_file(&mut self, bytes: u64) {
        if !self.store().has_format_2() {
            return;
        }
        if self.file.is_none() {
            let title = self.some_titles(1).pop().filter(|_| self.chance(70));
            self.open_file(title);
        }
        let Some(mut file) = self.file.take() else {
            return;
        };
        self.machine
            .note(format!("write {bytes} bytes to {:?}", file.name));
        let written = file.write(bytes.max(1));
        if self.judge(written, &[ErrorKind::NoSpace]).is_none() {
            return;
        }
        if self.random.bool() {
            let Some(held) = self.judge(file.writer.title(&file.stretches, None), &[]) else {
                return;
            };
            let mut title = (**held.info()).clone();
            title.content_type = file.content.number.to_string();
            self.judge(read_whole(&self.array(), &title), &[]);
        }
        self.file = Some(file);
    }

    /// Opens the title if its volume can grow, and else a new file.
    pub fn open_file(&mut self, title: Option<TitleInfo>) {
        let files = self.array().files();
        let base = title.map(|title| files.hold(&title).expect("it is listed"));
        let Some(writer) = self.judge(files.writer("a file", base.as_ref()), &[]) else {
            return;
        };
        self.file = Some(match base.filter(|base| writer.has_volume_of(base)) {
            Some(base) => OpenFile {
                name: base.info().name.clone(),
                content: Content::of(base.info()),
                stretches: base.stretches(0..base.info().bytes),
                writer,
            },
            None => OpenFile {
                name: self.unused_name(),
                content: self.model.new_content(0),
                stretches: Vec::new(),
                writer,
            },
        });
    }

    pub fn close_file(&mut self) {
        let Some(mut file) = self.file.take() else {
            return;
        };
        self.machine.note(format!("close {:?}", file.name));
        let Some(held) = self.judge(file.writer.title(&file.stretches, None), &[]) else {
            return;
        };
        let title = Title {
            name: file.name,
            content: file.content,
        };
        let changes = FileChanges {
            placed: vec![new_file(held, &title)],
            ..FileChanges::default()
        };
        let removed = self.holder_of(&title.name);
        let outcome = self.array().files().commit(&changes);
        self.judge_exchange(outcome, &[], &[title], &removed);
    }

    /// In one commit, two titles exchange names and a small file replaces a third.
    pub fn exchange_files(&mut self, bytes: u64) {
        let titles = self.some_titles(3);
        let [one, other, replaced] = &titles[..] else {
            return;
        };
        if !self.store().has_format_2() {
            return;
        }
        let files = self.array().files();
        let small = Title {
            name: replaced.name.clone(),
            content: self.model.new_content(bytes),
        };
        self.machine.note(format!(
            "exchange {:?} and {:?}, and write {small:?}",
            one.name, other.name
        ));
        let write = || -> Result<Option<HeldTitle>> {
            let mut batch = files.small_files()?;
            batch.add(&small.name, b"an earlier state of it")?;
            let version = batch.add(&small.name, &bytes_of(small.content, 0..bytes))?;
            Ok(batch.finish()?.remove(&version))
        };
        let Some(held) = self.judge(write(), &[ErrorKind::NoSpace]) else {
            return;
        };
        let mut changes = FileChanges::default();
        changes.removed.push(RemovedFile {
            title: Arc::new(replaced.clone()),
            goes_to_trash: self.random.bool(),
        });
        let held = held.expect("it was added");
        changes.placed.push(new_file(held, &small));
        let mut added = vec![small];
        for (title, name) in [(one, &other.name), (other, &one.name)] {
            changes.placed.push(PlacedFile {
                title: files.hold(title).expect("it is listed"),
                stored_name: Some(title.name.clone()),
                name: name.clone(),
                attributes: Attributes::default(),
                description: None,
            });
            added.push(Title {
                name: name.clone(),
                content: Content::of(title),
            });
        }
        let mut removed: Vec<Title> = titles.iter().map(Title::of).collect();
        // Titles that share their bytes look the same after the exchange.
        let unchanged: Vec<Title> = added.extract_if(.., |it| removed.contains(it)).collect();
        removed.retain(|title| !unchanged.contains(title));
        let outcome = files.commit(&changes);
        drop(changes);
        self.judge_exchange(outcome, &[], &added, &removed);
    }
}
