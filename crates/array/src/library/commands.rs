//! What an owner does to names. Each is one commit, which is made whole or not at all.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rose_status::snapshot::JobKind;

use super::NameEdits;
use crate::base::error::{Error, Reason, Result};
use crate::base::title::{NewTitle, name_key};
use crate::catalog::Catalog;
use crate::catalog::names::folder_prefix;
use crate::catalog::records::{Folder, TitleRecord, TrashId, TrashedTitle};
use crate::jobs::Jobs;
use crate::store::Store;

/// Commits the edits that `plan` gathers, and gives the number of titles that it tells.
async fn commit(
    store: &Store,
    plan: impl FnOnce(&Catalog, &mut NameEdits<'_>) -> Result<usize>,
) -> Result<usize> {
    let mut transaction = store.begin().await;
    let (titles, edits) = {
        let catalog = store.catalog();
        let mut edits = NameEdits::new(store, &catalog);
        let titles = plan(&catalog, &mut edits)?;
        (titles, edits.with_folder_times())
    };
    transaction.commit(edits).await?;
    Ok(titles)
}

/// Removes titles for good.
pub async fn retire(store: &Store, names: &[String]) -> Result<usize> {
    commit(store, |catalog, edits| {
        let titles = select(catalog, names, false)?.titles;
        for title in titles.values() {
            edits.retire(title);
        }
        Ok(titles.len())
    })
    .await
}

pub async fn move_to_trash(store: &Store, names: &[String], takes_folders: bool) -> Result<usize> {
    commit(store, |catalog, edits| {
        let selection = select(catalog, names, takes_folders)?;
        for title in selection.titles.values() {
            edits.remove(title);
        }
        for folder in selection.folders {
            edits.set_folder(folder, None);
        }
        Ok(selection.titles.len())
    })
    .await
}

#[derive(Default)]
struct Selection<'a> {
    titles: BTreeMap<&'a str, &'a TitleRecord>,
    folders: BTreeSet<&'a str>,
}

fn select<'a>(
    catalog: &'a Catalog,
    names: &[String],
    takes_folders: bool,
) -> Result<Selection<'a>> {
    let mut selection = Selection::default();
    for name in names {
        let mut titles = Vec::from_iter(catalog.title(name));
        let folder = folder_name(name);
        let is_folder = is_folder(catalog, folder);
        if is_folder && takes_folders {
            titles.extend(catalog.titles_in(folder));
            let records = catalog.folders_from(folder);
            selection
                .folders
                .extend(records.map(|record| record.name.as_str()));
        } else if is_folder && titles.is_empty() {
            let message = format!("there is no title {name:?}, only a folder of that name");
            return Err(Error::because(Reason::IsFolder, message).about_title(name));
        } else if titles.is_empty() {
            return Err(Error::no_title(name));
        }
        for title in titles {
            selection.titles.insert(&title.name, title);
        }
    }
    Ok(selection)
}

/// A folder may be written with a slash at its end.
fn folder_name(name: &str) -> &str {
    name.strip_suffix('/').unwrap_or(name)
}

/// The top folder does not count, so that an empty variable in a script removes nothing.
fn is_folder(catalog: &Catalog, name: &str) -> bool {
    let has_titles = catalog.titles_in(name).next().is_some();
    !name.is_empty() && (has_titles || catalog.folders_from(name).next().is_some())
}

pub async fn rename(store: &Store, jobs: &Arc<Jobs>, old: &str, new: &str) -> Result<usize> {
    store.check_format_2("renaming")?;
    store.check_not_failed()?;
    // A reload has chosen its titles by name.
    let _turn = jobs.take_turn(JobKind::Load)?;
    commit(store, |catalog, edits| {
        let new = destination(old, new);
        match catalog.title(old) {
            Some(title) => {
                check_not_a_folder(catalog, &new)?;
                rename_title(edits, title, &new).map(|()| 1)
            }
            None => rename_folder(catalog, edits, folder_name(old), folder_name(&new)),
        }
    })
    .await
}

/// As with `mv`, a slash at the end of `new` alone means "into that folder".
fn destination(old: &str, new: &str) -> String {
    if !new.ends_with('/') || old.ends_with('/') {
        return new.to_owned();
    }
    let last_part = old.rsplit('/').next().unwrap_or(old);
    if new == "/" {
        last_part.to_owned()
    } else {
        format!("{new}{last_part}")
    }
}

fn rename_folder(
    catalog: &Catalog,
    edits: &mut NameEdits<'_>,
    old: &str,
    new: &str,
) -> Result<usize> {
    if !is_folder(catalog, old) {
        return Err(Error::no_title(old));
    }
    NewTitle::new(new).check()?;
    if name_key(new).starts_with(&folder_prefix(old)) {
        let problem = format!("the folder {old:?} cannot move into itself; choose another name");
        return Err(Error::invalid(problem));
    }
    if catalog.title(new).is_some() {
        return Err(Error::name_taken(new));
    }
    // By parts, since another spelling of the folder's name may have another length.
    let depth = old.split('/').count();
    let moved = |name: &str| match name.splitn(depth + 1, '/').nth(depth) {
        Some(rest) => format!("{new}/{rest}"),
        None => new.to_owned(),
    };
    let records: Vec<&Folder> = catalog.folders_from(old).collect();
    for record in &records {
        edits.set_folder(&record.name, None);
    }
    for record in records {
        let name = moved(&record.name);
        NewTitle::new(&name).check()?;
        // A folder that is there already takes this one's titles, and keeps its own record.
        if catalog.folder(&name).is_none() || is_within(&name, old) {
            edits.set_folder(&name, Some(record.attributes.clone()));
        }
    }
    let mut titles: Vec<&Arc<TitleRecord>> = catalog.titles_in(old).collect();
    // When a folder moves up, one of its titles may take the name of one that is less deep.
    titles.sort_by_cached_key(|title| title.name.matches('/').count());
    for title in &titles {
        let name = moved(&title.name);
        if !is_within(&name, old) {
            check_not_a_folder(catalog, &name)?;
        }
        rename_title(edits, title, &name)?;
    }
    Ok(titles.len())
}

fn is_within(name: &str, folder: &str) -> bool {
    folder_prefix(name).starts_with(&folder_prefix(folder))
}

fn check_not_a_folder(catalog: &Catalog, name: &str) -> Result<()> {
    if is_folder(catalog, folder_name(name)) {
        let message = format!("{name:?} is a folder; to move into it, end its name with a slash");
        return Err(Error::because(Reason::NameTaken, message).about_title(name));
    }
    Ok(())
}

fn rename_title(edits: &mut NameEdits<'_>, title: &TitleRecord, name: &str) -> Result<()> {
    NewTitle::new(name).check()?;
    let holder = edits.remaining_title(name);
    if edits.is_given(name) || holder.is_some_and(|holder| holder.name != title.name) {
        return Err(Error::name_taken(name));
    }
    edits.rename(title, name);
    Ok(())
}

/// A title that has one of the names now goes to the trash in exchange. A folder gets back the
/// titles whose names are free.
pub async fn undelete(
    store: &Store,
    jobs: &Arc<Jobs>,
    names: &[String],
    version: Option<&str>,
) -> Result<usize> {
    store.check_format_2("the trash")?;
    store.check_not_failed()?;
    let _turn = jobs.take_turn(JobKind::Load)?;
    commit(store, |catalog, edits| {
        let newest = newest_in_trash(catalog, version);
        let mut chosen: BTreeMap<TrashId, &str> = BTreeMap::new();
        for name in names {
            let mut found = Vec::from_iter(newest.get(&name_key(name)));
            if found.is_empty() {
                let prefix = folder_prefix(folder_name(name));
                let following = newest.range(prefix.clone()..);
                let inside = following.take_while(|(key, _)| key.starts_with(&prefix));
                let free = inside.filter(|(key, _)| catalog.title(key).is_none());
                found.extend(free.map(|(_, entry)| entry));
            }
            if found.is_empty() {
                return Err(not_in_trash(name, version));
            }
            for (id, trashed) in found {
                chosen.insert(*id, &trashed.title.name);
            }
        }
        for (id, name) in &chosen {
            if let Some(present) = catalog.title(name) {
                edits.trash(present);
            }
            edits.restore(*id, name);
        }
        Ok(chosen.len())
    })
    .await
}

/// The title that last had each name, by [`name_key`].
fn newest_in_trash<'a>(
    catalog: &'a Catalog,
    version: Option<&str>,
) -> BTreeMap<String, (TrashId, &'a TrashedTitle)> {
    let mut newest = BTreeMap::new();
    for (id, trashed) in catalog.trash() {
        if version.is_none_or(|version| trashed.title.has_version(version)) {
            newest.insert(name_key(&trashed.title.name), (*id, trashed));
        }
    }
    newest
}

fn not_in_trash(name: &str, version: Option<&str>) -> Error {
    let message = match version {
        Some(version) => format!("the trash has no version {version:?} of {name:?}"),
        None => format!("the trash has no {name:?}"),
    };
    Error::because(Reason::NotInTrash, message).about_title(name)
}
