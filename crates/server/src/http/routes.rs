//! What each URL answers.

use std::hash::RandomState;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use hyper::http::request::Parts;
use hyper::{Method, StatusCode, header};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use rose_array::{Array, Detail, Error, ErrorKind};
use tokio::sync::watch;
use tracing::info;

use super::body::PageBudget;
use super::client::Client;
use super::listing::{self, ListedTitle};
use super::response::{Response, failed, set, text, unavailable, whole};
use super::{HttpCounters, ServerOptions, Token};
use crate::archive::Cache;
use crate::constants::http::{PAGE_THREADS, UNREAD_PAGES_KIB};
use crate::failure::Failure;
use crate::metrics;
use crate::sync::BlockingLimit;

pub(super) type Answer = Result<Response, Failure>;

const TITLES: &str = "/titles/";
const INDEX: &str = "\
Rose
/titles        the titles, as JSON
/titles/NAME   a title
/playlist.m3u  the video and audio, for a player
/metrics       Prometheus metrics
/healthz       200 while the array can serve";

/// The path under which the title of that name is served.
pub fn title_path(name: &str) -> String {
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
        .remove(b'-')
        .remove(b'_')
        .remove(b'~')
        .remove(b'.');
    const RESERVED_BUT_SLASH: &AsciiSet = &RESERVED.remove(b'/');
    // Clients and proxies fold such segments away unless they are disguised.
    let folds = |segment: &str| matches!(segment, "" | "." | "..");
    let escaped = if folds(name) {
        NON_ALPHANUMERIC
    } else if name.split('/').any(folds) {
        RESERVED
    } else {
        RESERVED_BUT_SLASH
    };
    format!("{TITLES}{}", utf8_percent_encode(name, escaped))
}

pub(super) struct Routes {
    pub array: Array,
    pub cache: Option<Arc<Cache>>,
    pub counters: Arc<HttpCounters>,
    pub player_hasher: RandomState,
    pub draining: watch::Sender<bool>,
    token: Option<Token>,
    log_requests: bool,
    composing: BlockingLimit,
    listings: PageBudget,
    metrics_pages: PageBudget,
}

impl Routes {
    pub fn new(array: Array, counters: Arc<HttpCounters>, options: ServerOptions<'_>) -> Self {
        Self {
            array,
            cache: options.archive.map(|archive| archive.0.clone()),
            counters,
            player_hasher: RandomState::new(),
            draining: watch::Sender::new(false),
            token: options.token,
            log_requests: options.log_requests,
            composing: BlockingLimit::new(PAGE_THREADS),
            listings: PageBudget::new(UNREAD_PAGES_KIB),
            metrics_pages: PageBudget::new(UNREAD_PAGES_KIB),
        }
    }

    pub fn is_draining(&self) -> bool {
        *self.draining.borrow()
    }

    pub async fn answer(&self, request: Parts, client: &Client) -> Response {
        let began = Instant::now();
        let routed = self.route(&request, client).await;
        let response = routed.unwrap_or_else(|failure| failed(&failure));
        self.counters.answered(response.status().as_u16());
        if self.log_requests {
            log_request(&request, client.address, &response, began);
        }
        response
    }

    async fn route(&self, request: &Parts, client: &Client) -> Answer {
        if ![Method::GET, Method::HEAD].contains(&request.method) {
            let reason = "this server is read-only; load titles with `rose add`";
            let mut response = text(StatusCode::METHOD_NOT_ALLOWED, reason);
            set(&mut response, header::ALLOW, "GET, HEAD");
            return Ok(response);
        }
        match request.uri.path() {
            "/healthz" if self.is_draining() => Err(Failure::stopping()),
            "/healthz" if self.array.can_serve() => Ok(text(StatusCode::OK, "ok")),
            "/healthz" => Ok(unavailable("the array has failed; see `rose status`", None)),
            _ if self.token.as_ref().is_some_and(|it| !it.is_in(request)) => {
                let reason = "send the token as `Authorization: Bearer TOKEN`, or as ?token=TOKEN";
                let mut response = text(StatusCode::UNAUTHORIZED, reason);
                set(
                    &mut response,
                    header::WWW_AUTHENTICATE,
                    r#"Bearer realm="rose""#,
                );
                Ok(response)
            }
            "/" => Ok(text(StatusCode::OK, INDEX)),
            "/titles" | TITLES => {
                self.list("application/json", |titles| {
                    serde_json::to_string(titles)
                        .map_err(|error| Error::new(ErrorKind::Io, error.to_string()))
                })
                .await
            }
            "/playlist.m3u" => {
                let base_url = listing::base_url(request);
                let token = self.token.as_ref().and_then(|it| it.in_query(request));
                let query = token.map(|it| format!("?token={it}")).unwrap_or_default();
                self.list("audio/x-mpegurl; charset=utf-8", move |titles| {
                    Ok(listing::playlist(titles, &base_url, &query))
                })
                .await
            }
            "/metrics" => {
                let http = self.counters.clone();
                let archive = self.cache.clone();
                self.compose(&self.metrics_pages, metrics::CONTENT_TYPE, move |array| {
                    let snapshot = array.snapshot(&Detail::default())?;
                    let page = metrics::Page {
                        snapshot,
                        http,
                        archive,
                    };
                    Ok(page.render())
                })
                .await
            }
            path => match path.strip_prefix(TITLES).map(percent_decode_str) {
                None => Ok(text(StatusCode::NOT_FOUND, "no such page; see /titles")),
                Some(name) => match name.decode_utf8() {
                    Ok(name) => self.title(&name, request, client).await,
                    Err(_) => Ok(text(StatusCode::BAD_REQUEST, "a name must be UTF-8")),
                },
            },
        }
    }

    async fn list(
        &self,
        content_type: &str,
        page: impl FnOnce(&[ListedTitle]) -> Result<String, Error> + Send + 'static,
    ) -> Answer {
        let archived = match &self.cache {
            Some(cache) => Some(cache.listing().await),
            None => None,
        };
        self.compose(&self.listings, content_type, move |array| {
            page(&listing::list(
                array,
                archived.as_deref().map(Vec::as_slice),
            ))
        })
        .await
    }

    /// Makes a page away from the threads that feed viewers.
    async fn compose(
        &self,
        budget: &PageBudget,
        content_type: &str,
        page: impl FnOnce(&Array) -> Result<String, Error> + Send + 'static,
    ) -> Answer {
        let array = self.array.clone();
        let page = self.composing.run(move || page(&array)).await??;
        Ok(match budget.hold(page) {
            Some(page) => whole(StatusCode::OK, content_type, page),
            None => unavailable("too many clients are reading this page", None),
        })
    }
}

/// Leaves out the query, which may hold the token.
fn log_request(request: &Parts, peer: IpAddr, response: &Response, began: Instant) {
    let range = request.headers.get(header::RANGE);
    info!(
        event = "request",
        peer = peer.to_string(),
        method = request.method.as_str(),
        path = request.uri.path(),
        range = range.and_then(|it| it.to_str().ok()),
        status = response.status().as_u16(),
        ms = began.elapsed().as_millis() as u64,
        "answered"
    );
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_titles_path_has_nothing_that_a_client_would_rewrite() {
        for (name, path) in [
            ("films/a-1.mp4", "/titles/films/a-1.mp4"),
            ("a+b c?#%é", "/titles/a%2Bb%20c%3F%23%25%C3%A9"),
            ("a/../b", "/titles/a%2F..%2Fb"),
            ("/a", "/titles/%2Fa"),
            ("..", "/titles/%2E%2E"),
        ] {
            assert_eq!(title_path(name), path);
        }
    }
}
