//! The pages that take work to make: lists of titles, and the metrics.

use std::sync::Arc;

use hyper::http::request::Parts;
use hyper::{StatusCode, header};
use rose_array::{Detail, Error, ErrorKind};

use super::body::PageBudget;
use super::index::{Index, link_start};
use super::listing;
use super::playlist::Playlist;
use super::response::{Response, set, text, unavailable, whole};
use super::routes::{Answer, Routes};
use crate::archive::Object;
use crate::constants::http::{PAGE_THREADS, PLAYLIST_THREADS, UNREAD_PAGES_KIB};
use crate::metrics;
use crate::sync::BlockingLimit;

/// Pages are made away from the threads that feed viewers.
pub(super) struct Pages {
    composing: BlockingLimit,
    composing_playlist: BlockingLimit,
    listings: PageBudget,
    metrics_pages: PageBudget,
    playlist: Arc<Playlist>,
}

impl Pages {
    pub fn new() -> Self {
        Self {
            composing: BlockingLimit::new(PAGE_THREADS),
            composing_playlist: BlockingLimit::new(PLAYLIST_THREADS),
            listings: PageBudget::new(UNREAD_PAGES_KIB),
            metrics_pages: PageBudget::new(UNREAD_PAGES_KIB),
            playlist: Arc::default(),
        }
    }
}

impl Routes {
    pub async fn title_list(&self) -> Answer {
        let array = self.array.clone();
        let archived = self.archived().await;
        let compose = move || {
            let titles = listing::list(&array, archived.as_deref().map(Vec::as_slice));
            serde_json::to_string(&titles)
                .map_err(|error| Error::new(ErrorKind::Io, error.to_string()))
        };
        let page = self.pages.composing.run(compose).await??;
        Ok(respond(&self.pages.listings, "application/json", page))
    }

    pub async fn playlist(&self, request: &Parts) -> Answer {
        let array = self.array.clone();
        let archived = self.archived().await;
        let playlist = self.pages.playlist.clone();
        let base_url = listing::base_url(request);
        let query = self.token_query(request);
        let compose = move || {
            let titles = listing::list(&array, archived.as_deref().map(Vec::as_slice));
            playlist.text(&array, &titles, &base_url, &query)
        };
        let page = self.pages.composing_playlist.run(compose).await?;
        Ok(respond(
            &self.pages.listings,
            "audio/x-mpegurl; charset=utf-8",
            page,
        ))
    }

    /// `prefix` is as for [`Index::of`].
    pub async fn index(&self, prefix: &str, request: &Parts) -> Answer {
        let array = self.array.clone();
        let archived = self.archived().await.unwrap_or_default();
        let prefix = prefix.to_owned();
        let query = self.token_query(request);
        let link_start = link_start(request.uri.path());
        let compose = move || {
            let index = Index::of(&array, &archived, &prefix)?;
            Some(index.page(&prefix, &link_start, &query))
        };
        let Some(page) = self.pages.composing.run(compose).await? else {
            return Ok(text(StatusCode::NOT_FOUND, "no such folder; see /titles/"));
        };
        let mut response = respond(&self.pages.listings, "text/html; charset=utf-8", page);
        set(
            &mut response,
            header::CONTENT_SECURITY_POLICY,
            "default-src 'none'",
        );
        Ok(response)
    }

    pub async fn metrics(&self) -> Answer {
        let array = self.array.clone();
        let http = self.counters.clone();
        let archive = self.cache.clone();
        let compose = move || {
            let page = metrics::Page {
                snapshot: array.snapshot(&Detail::default())?,
                http,
                archive,
            };
            Ok::<String, Error>(page.render())
        };
        let page = self.pages.composing.run(compose).await??;
        Ok(respond(
            &self.pages.metrics_pages,
            metrics::CONTENT_TYPE,
            page,
        ))
    }

    async fn archived(&self) -> Option<Arc<Vec<Object>>> {
        Some(self.cache.as_ref()?.listing().await)
    }
}

fn respond(budget: &PageBudget, content_type: &str, page: String) -> Response {
    match budget.hold(page) {
        Some(page) => whole(StatusCode::OK, content_type, page),
        None => unavailable("too many clients are reading this page", None),
    }
}
