//! What each URL answers.

use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use hyper::header::{self, HeaderName, HeaderValue};
use hyper::http::request::Parts;
use hyper::{Method, StatusCode};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use rose_array::{Array, Bytes, Detail, Error, ErrorKind, Result};

use super::body::{Body, PageBudget};
use super::selection::{Representation, Selection};
use crate::metrics::{self, HttpCounters};

type Response = hyper::Response<Body>;

const TITLES: &str = "/titles/";
const DEFAULT_RETRY: Duration = Duration::from_secs(5);
const UNREAD_PAGES_KIB: u32 = 128 << 10;
const INDEX: &str = "\
Rose
/titles       the titles, as JSON
/titles/NAME  a title
/metrics      Prometheus metrics
/healthz      200 while the array can serve";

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
    array: Array,
    pub counters: Arc<HttpCounters>,
    player_hasher: RandomState,
    listings: PageBudget,
    metrics_pages: PageBudget,
}

impl Routes {
    pub fn new(array: Array, counters: Arc<HttpCounters>) -> Self {
        Self {
            array,
            counters,
            player_hasher: RandomState::new(),
            listings: PageBudget::new(UNREAD_PAGES_KIB),
            metrics_pages: PageBudget::new(UNREAD_PAGES_KIB),
        }
    }

    pub async fn answer(&self, request: Parts, peer: IpAddr) -> Response {
        let routed = self.route(&request, peer).await;
        let response = routed.unwrap_or_else(|error| failure(&error));
        self.counters.answered(response.status().as_u16());
        response
    }

    async fn route(&self, request: &Parts, peer: IpAddr) -> Result<Response> {
        if ![Method::GET, Method::HEAD].contains(&request.method) {
            let reason = "this server is read-only; load titles with `rose add`";
            let mut response = text(StatusCode::METHOD_NOT_ALLOWED, reason);
            set(&mut response, header::ALLOW, "GET, HEAD");
            return Ok(response);
        }
        match request.uri.path() {
            "/" => Ok(text(StatusCode::OK, INDEX)),
            "/healthz" if self.array.can_serve() => Ok(text(StatusCode::OK, "ok")),
            "/healthz" => Ok(unavailable("the array has failed; see `rose status`", None)),
            "/titles" | TITLES => {
                self.compose(&self.listings, "application/json", |array| {
                    serde_json::to_string(&array.titles())
                        .map_err(|error| Error::new(ErrorKind::Io, error.to_string()))
                })
                .await
            }
            "/metrics" => {
                let counters = self.counters.clone();
                self.compose(&self.metrics_pages, metrics::CONTENT_TYPE, move |array| {
                    let snapshot = array.snapshot(&Detail::default())?;
                    Ok(metrics::render(&snapshot, &counters))
                })
                .await
            }
            path => match path.strip_prefix(TITLES).map(percent_decode_str) {
                None => Ok(text(StatusCode::NOT_FOUND, "no such page; see /titles")),
                Some(name) => match name.decode_utf8() {
                    Ok(name) => self.title(&name, request, peer).await,
                    Err(_) => Ok(text(StatusCode::BAD_REQUEST, "a name must be UTF-8")),
                },
            },
        }
    }

    /// Makes a page away from the threads that feed viewers.
    async fn compose(
        &self,
        budget: &PageBudget,
        content_type: &str,
        page: impl FnOnce(&Array) -> Result<String> + Send + 'static,
    ) -> Result<Response> {
        let array = self.array.clone();
        let page = tokio::task::spawn_blocking(move || page(&array))
            .await
            .map_err(|error| Error::new(ErrorKind::Closed, error.to_string()))??;
        Ok(match budget.hold(page) {
            Some(page) => whole(StatusCode::OK, content_type, page),
            None => unavailable("too many clients are reading this page", None),
        })
    }

    async fn title(&self, name: &str, request: &Parts, peer: IpAddr) -> Result<Response> {
        let title = self.array.title(name)?;
        // A clock that was ahead must not date a title in the future.
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let added = Duration::from_secs(title.added_unix_s.min(now.as_secs()));
        let current = Representation {
            bytes: title.bytes,
            etag: format!("\"{}\"", title.version),
            modified: SystemTime::UNIX_EPOCH + added,
        };
        let is_get = request.method == Method::GET;
        let mut response = Response::new(Body::Empty);
        set(&mut response, header::ETAG, &current.etag);
        let range = match current.select(&request.headers, is_get) {
            Selection::Whole => 0..title.bytes,
            Selection::Part(range) => {
                *response.status_mut() = StatusCode::PARTIAL_CONTENT;
                let part = format!("bytes {}-{}/{}", range.start, range.end - 1, title.bytes);
                set(&mut response, header::CONTENT_RANGE, &part);
                range
            }
            Selection::NotModified => {
                *response.status_mut() = StatusCode::NOT_MODIFIED;
                return Ok(response);
            }
            Selection::PreconditionFailed => {
                let reason = "the title is not the version that was asked for";
                return Ok(text(StatusCode::PRECONDITION_FAILED, reason));
            }
            Selection::Unsatisfiable => {
                let reason = format!("the range names none of the title's {} bytes", title.bytes);
                let mut response = text(StatusCode::RANGE_NOT_SATISFIABLE, &reason);
                let length = format!("bytes */{}", title.bytes);
                set(&mut response, header::CONTENT_RANGE, &length);
                return Ok(response);
            }
        };
        describe(&mut response, &title.content_type, range.end - range.start);
        set(&mut response, header::ACCEPT_RANGES, "bytes");
        let modified = httpdate::fmt_http_date(current.modified);
        set(&mut response, header::LAST_MODIFIED, &modified);
        if is_get && !range.is_empty() {
            let agent = request.headers.get(header::USER_AGENT);
            let player = self.player_hasher.hash_one((peer, agent));
            *response.body_mut() = Body::Title(self.array.play(&title, range, player).await?);
        }
        Ok(response)
    }
}

fn failure(error: &Error) -> Response {
    match error.kind() {
        ErrorKind::NotFound => text(StatusCode::NOT_FOUND, "no such title; see /titles"),
        ErrorKind::Refused | ErrorKind::Closed => {
            unavailable(&error.to_string(), error.retry_after())
        }
        // The array's own message may name the server's paths.
        _ => text(
            StatusCode::INTERNAL_SERVER_ERROR,
            "the array cannot read this; `rose status` says why",
        ),
    }
}

pub(super) fn unavailable(reason: &str, retry_after: Option<Duration>) -> Response {
    let mut response = text(StatusCode::SERVICE_UNAVAILABLE, reason);
    let seconds = retry_after.unwrap_or(DEFAULT_RETRY).as_secs_f64().ceil();
    let seconds = seconds.max(1.0).to_string();
    set(&mut response, header::RETRY_AFTER, &seconds);
    response
}

fn text(status: StatusCode, text: &str) -> Response {
    let line = format!("{text}\n");
    whole(status, "text/plain; charset=utf-8", line.into())
}

fn whole(status: StatusCode, content_type: &str, content: Bytes) -> Response {
    let bytes = content.len() as u64;
    let mut response = Response::new(Body::Whole(content));
    *response.status_mut() = status;
    describe(&mut response, content_type, bytes);
    set(&mut response, header::CACHE_CONTROL, "no-store");
    response
}

fn describe(response: &mut Response, content_type: &str, bytes: u64) {
    set(response, header::CONTENT_TYPE, content_type);
    set(response, header::CONTENT_LENGTH, &bytes.to_string());
    set(response, header::X_CONTENT_TYPE_OPTIONS, "nosniff");
}

/// Leaves out a value that no header can carry.
fn set(response: &mut Response, name: HeaderName, value: &str) {
    if let Ok(value) = HeaderValue::from_str(value) {
        response.headers_mut().insert(name, value);
    }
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
