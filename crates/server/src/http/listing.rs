//! The list of all titles, of which the JSON and the playlist are made.

use std::collections::HashSet;

use hyper::header::HOST;
use hyper::http::request::Parts;
use rose_array::{Array, TitleInfo};
use serde::Serialize;

use crate::archive::{Object, name_key};

#[derive(Serialize)]
pub(super) struct ListedTitle {
    #[serde(flatten)]
    pub title: TitleInfo,
    /// Whether it is in the array; only with an archive.
    #[serde(skip_serializing_if = "Option::is_none")]
    cached: Option<bool>,
}

/// The array's titles and the archive's others, by name.
pub(super) fn list(array: &Array, archived: Option<&[Object]>) -> Vec<ListedTitle> {
    let cached = archived.map(|_| true);
    let stored = array.titles().into_iter();
    let mut titles: Vec<_> = stored.map(|title| ListedTitle { title, cached }).collect();
    if let Some(archived) = archived {
        let mut names: HashSet<_> = titles.iter().map(|it| name_key(&it.title.name)).collect();
        for object in archived {
            if names.insert(name_key(&object.name)) {
                titles.push(ListedTitle {
                    title: object.describe(),
                    cached: Some(false),
                });
            }
        }
        titles.sort_by(|a, b| a.title.name.cmp(&b.title.name));
    }
    titles
}

pub(crate) fn is_playable(title: &TitleInfo) -> bool {
    let kind = &title.content_type;
    let is_media = kind.starts_with("video/") || kind.starts_with("audio/");
    title.rate.is_some() || is_media && !kind.ends_with("mpegurl") && !kind.ends_with("scpls")
}

/// The server as the client names it. Empty, which makes links relative, if that is no plain name.
pub(super) fn base_url(request: &Parts) -> String {
    let header = |name| request.headers.get(name)?.to_str().ok();
    let plain = |c: char| c.is_ascii_alphanumeric() || "-._:[]".contains(c);
    let host = header(HOST.as_str()).filter(|host| !host.is_empty() && host.chars().all(plain));
    let scheme = header("x-forwarded-proto").filter(|&scheme| scheme == "https");
    host.map(|host| format!("{}://{host}", scheme.unwrap_or("http")))
        .unwrap_or_default()
}
