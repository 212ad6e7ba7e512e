//! What the array must hold, judged only by what it has acknowledged.

use std::collections::{BTreeMap, BTreeSet};

use crate::api::Array;
use crate::base::title::TitleInfo;
use crate::simulation::content::Content;

/// A name with its content. Either may be used again with another.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Title {
    pub name: String,
    pub content: Content,
}

impl Title {
    pub fn of(title: &TitleInfo) -> Self {
        Self {
            name: title.name.clone(),
            content: Content::of(title),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Standing {
    Stored,
    /// Its addition or removal failed, and nothing has been acknowledged since. It may come and go
    /// with the disks that have that commit.
    InDoubt,
}

#[derive(Clone, Debug, Default)]
pub struct Model {
    titles: BTreeMap<Title, Standing>,
    /// Titles in doubt that one commit added or removed, so that all or none are there.
    together: Vec<Vec<Title>>,
    contents_made: u64,
}

impl Model {
    pub fn new_content(&mut self, bytes: u64) -> Content {
        self.contents_made += 1;
        Content {
            number: self.contents_made,
            bytes,
        }
    }

    /// Notes an acknowledged commit, which also decides all that was in doubt.
    pub fn acknowledge(&mut self, array: &Array, added: &[Title], removed: &[Title]) {
        let listed = listed(array);
        self.together.clear();
        self.titles
            .retain(|title, standing| *standing == Standing::Stored || listed.contains(title));
        for standing in self.titles.values_mut() {
            *standing = Standing::Stored;
        }
        for title in removed {
            self.titles.remove(title);
        }
        for title in added {
            self.titles.insert(title.clone(), Standing::Stored);
        }
    }

    /// Notes that a commit to add these titles failed.
    pub fn doubt_addition(&mut self, titles: &[Title]) {
        for title in titles {
            self.titles.insert(title.clone(), Standing::InDoubt);
        }
        self.together.push(titles.to_vec());
    }

    /// Notes that a commit to remove these titles failed.
    pub fn doubt_removal(&mut self, titles: &[Title]) {
        let mut titles = titles.to_vec();
        titles.retain(|title| self.titles.contains_key(title));
        let overlaps = |group: &Vec<Title>| group.iter().any(|other| titles.contains(other));
        let was_in_doubt = self.together.iter().any(overlaps);
        self.together.retain(|group| !overlaps(group));
        self.doubt_addition(&titles);
        // Two commits in doubt can leave any part of either.
        if was_in_doubt {
            self.together.pop();
        }
    }

    /// Notes the outcome of a commit that was to add some titles in place of others.
    pub fn note_exchange(
        &mut self,
        array: &Array,
        is_acknowledged: bool,
        added: &[Title],
        removed: &[Title],
    ) {
        if is_acknowledged {
            return self.acknowledge(array, added, removed);
        }
        // One that comes back may be in doubt from its removal.
        for title in added {
            self.titles.insert(title.clone(), Standing::InDoubt);
        }
        self.doubt_removal(added);
        self.doubt_removal(removed);
    }

    /// Compares the array's list of titles with the model.
    pub fn check(&self, array: &Array) {
        let listed = listed(array);
        for title in &listed {
            let is_known = self.titles.contains_key(title);
            assert!(
                is_known,
                "{title:?} is listed, but was removed or never added"
            );
        }
        for (title, standing) in &self.titles {
            let is_gone = *standing == Standing::Stored && !listed.contains(title);
            assert!(!is_gone, "{title:?} was acknowledged and is gone");
        }
        for group in &self.together {
            let there = group.iter().filter(|title| listed.contains(title)).count();
            assert!(
                there == 0 || there == group.len(),
                "only part of the commit of {group:?} took effect"
            );
        }
    }
}

pub fn listed(array: &Array) -> BTreeSet<Title> {
    array.titles().iter().map(Title::of).collect()
}
