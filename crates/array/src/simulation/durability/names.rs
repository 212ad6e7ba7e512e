//! What an owner does to names: renaming, replacing, and bringing titles back from the trash.

use super::model::Title;
use super::reader::read_whole;
use super::world::World;
use crate::base::error::{ErrorKind, Result};

impl World {
    /// The title that has this name, if any has.
    pub fn holder_of(&self, name: &str) -> Vec<Title> {
        self.array().title(name).iter().map(Title::of).collect()
    }

    /// Judges a commit that was to add some titles in place of others. What it adds must be whole.
    pub fn judge_exchange<T>(
        &mut self,
        outcome: Result<T>,
        excuses: &[ErrorKind],
        added: &[Title],
        removed: &[Title],
    ) {
        let array = self.array();
        let is_acknowledged = self.judge(outcome, excuses).is_some();
        if is_acknowledged || self.machine.crash_timer.has_fired() {
            self.model
                .note_exchange(&array, is_acknowledged, added, removed);
        }
        if is_acknowledged {
            for title in added {
                let listed = array.title(&title.name).expect("it was just added");
                self.judge(read_whole(&array, &listed), &[]);
            }
        }
    }

    pub fn unused_name(&mut self) -> String {
        let number = self.model.new_content(0).number;
        format!("folder {}/name {number}", self.random.u8(..2))
    }

    /// Renames a title, or the folder that it is in.
    pub fn rename(&mut self) {
        let Some(title) = self.some_titles(1).pop() else {
            return;
        };
        if !self.store().has_format_2() {
            return;
        }
        let new = self.unused_name();
        let old = match title.name.rsplit_once('/') {
            Some((folder, _)) if !new.starts_with(folder) && self.random.bool() => folder,
            _ => &title.name,
        };
        self.machine.note(format!("rename {old:?} to {new:?}"));
        let mut removed: Vec<Title> = Vec::new();
        let mut added: Vec<Title> = Vec::new();
        for title in self.array().titles().iter().map(Title::of) {
            if let Some(rest) = title.name.strip_prefix(old)
                && (rest.is_empty() || rest.starts_with('/'))
            {
                let name = format!("{new}{rest}");
                added.push(Title { name, ..title });
                removed.push(title);
            }
        }
        let outcome = self.array().rename(old, &new);
        self.judge_exchange(outcome, &[], &added, &removed);
    }

    pub fn undelete(&mut self) {
        let trash = self.array().trash();
        let Some(title) = self.random.choice(trash) else {
            return;
        };
        self.machine
            .note(format!("undelete {:?}", Title::of(&title)));
        let removed = self.holder_of(&title.name);
        let names = [title.name.clone()];
        let outcome = self.array().undelete(&names, Some(&title.version));
        // A rebuild that the array began by itself may purge it first.
        let excuses: &[ErrorKind] = if self.shape.is_maintained {
            &[ErrorKind::NotFound]
        } else {
            &[]
        };
        self.judge_exchange(outcome, excuses, &[Title::of(&title)], &removed);
    }

    /// Adds a title under a name that is taken.
    pub fn update(&mut self, bytes: u64) {
        let Some(old) = self.some_titles(1).pop() else {
            return;
        };
        let (mut new_title, mut title) = self.new_title(bytes);
        new_title.name = old.name.clone();
        new_title.replaces = true;
        title.name = old.name.clone();
        self.machine.note(format!("update to {title:?}"));
        let mut loader = self.array().loader();
        let written = loader.add(&new_title, &mut title.content.reader());
        if self.judge(written, &[ErrorKind::NoSpace]).is_some() {
            self.judge_exchange(loader.commit(), &[], &[title], &[Title::of(&old)]);
        }
    }
}
