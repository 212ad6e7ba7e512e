//! What each URL answers.

use std::hash::RandomState;
use std::net::IpAddr;
use std::str::Utf8Error;
use std::sync::Arc;
use std::time::Instant;

use hyper::http::request::Parts;
use hyper::{Method, StatusCode, header};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use rose_array::files::is_folder_name;
use rose_array::{Array, ErrorKind};
use tokio::sync::watch;
use tracing::info;

use super::client::Client;
use super::cors::Cors;
use super::pages::Pages;
use super::response::{Response, failed, set, text, unavailable};
use super::{HttpCounters, ServerOptions, Token};
use crate::archive::Cache;
use crate::failure::Failure;

pub(super) type Answer = Result<Response, Failure>;

const TITLES: &str = "/titles/";
const INDEX: &str = "\
Rose
/titles        the titles, as JSON
/titles/       the folders and titles, as HTML
/titles/NAME   a title
/playlist.m3u  the video and audio, for a player
/metrics       Prometheus metrics
/healthz       200 while the array can serve";

/// The path under which the title of that name is served.
pub fn title_path(name: &str) -> String {
    format!("{TITLES}{}", relative_url(name))
}

/// The link to a name from the folder that it is in.
pub(super) fn relative_url(name: &str) -> String {
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
        .remove(b'-')
        .remove(b'_')
        .remove(b'~')
        .remove(b'.');
    const RESERVED_BUT_SLASH: &AsciiSet = &RESERVED.remove(b'/');
    // Clients and proxies fold such segments away unless they are disguised.
    let folds = |segment: &str| !is_folder_name(segment);
    let escaped = if folds(name) {
        NON_ALPHANUMERIC
    } else if name.split('/').any(folds) {
        RESERVED
    } else {
        RESERVED_BUT_SLASH
    };
    utf8_percent_encode(name, escaped).to_string()
}

pub(super) struct Routes {
    pub array: Array,
    pub cache: Option<Arc<Cache>>,
    pub counters: Arc<HttpCounters>,
    pub player_hasher: RandomState,
    pub draining: watch::Sender<bool>,
    pub pages: Pages,
    token: Option<Token>,
    cors: Cors,
    log_requests: bool,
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
            cors: Cors(options.cors),
            pages: Pages::new(),
        }
    }

    pub fn is_draining(&self) -> bool {
        *self.draining.borrow()
    }

    pub async fn answer(&self, request: Parts, client: &Client) -> Response {
        let began = Instant::now();
        let routed = self.route(&request, client).await;
        let mut response = routed.unwrap_or_else(|failure| failed(&failure));
        self.cors.add_headers(&request, &mut response);
        self.counters.answered(response.status().as_u16());
        if self.log_requests {
            log_request(&request, client.address, &response, began);
        }
        response
    }

    async fn route(&self, request: &Parts, client: &Client) -> Answer {
        if let Some(response) = self.cors.preflight(request) {
            return Ok(response);
        }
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
            "/titles" => self.title_list().await,
            "/playlist.m3u" => self.playlist(request).await,
            "/metrics" => self.metrics().await,
            path => match path.strip_prefix(TITLES) {
                None => Ok(text(StatusCode::NOT_FOUND, "no such page; see /titles")),
                Some(name) => match self.name_in(name) {
                    Ok(name) if self.is_index(&name, request) => self.index(&name, request).await,
                    Ok(name) => {
                        let answer = self.title(&name, request, client).await;
                        self.or_folder(answer, &name, request)
                    }
                    Err(_) => Ok(text(StatusCode::BAD_REQUEST, "a name must be UTF-8")),
                },
            },
        }
    }

    /// The name that a path under [`TITLES`] stands for. rclone puts `./` before a name with a colon,
    /// and counts on the server to drop it.
    fn name_in(&self, path: &str) -> Result<String, Utf8Error> {
        let name = percent_decode_str(path).decode_utf8()?;
        let mut parts: Vec<&str> = path.split('/').collect();
        let last = parts.pop().unwrap_or_default();
        let is_dot = |part: &&str| matches!(*part, "." | "%2E");
        if !parts.iter().any(is_dot) || self.array.title(&name).is_ok() {
            return Ok(name.into_owned());
        }
        parts.retain(|part| !is_dot(part));
        parts.push(last);
        let path = parts.join("/");
        Ok(percent_decode_str(&path).decode_utf8()?.into_owned())
    }

    /// The query that a page's links need, for a client that can send its token in no other way.
    pub fn token_query(&self, request: &Parts) -> String {
        let token = self.token.as_ref().and_then(|it| it.in_query(request));
        token.map(|it| format!("?token={it}")).unwrap_or_default()
    }

    /// A title's name may end in a slash too, and then comes first.
    fn is_index(&self, name: &str, request: &Parts) -> bool {
        request.uri.path().ends_with('/') && self.array.title(name).is_err()
    }

    /// Sends a client who left out a folder's last slash to its index.
    fn or_folder(&self, answer: Answer, name: &str, request: &Parts) -> Answer {
        let is_missing = matches!(&answer, Err(failure) if failure.is(ErrorKind::NotFound));
        if !is_missing || !self.array.files().has_folder(name) {
            return answer;
        }
        // Relative, so that it also holds behind a proxy that adds a prefix.
        let last_part = request.uri.path().rsplit('/').next().unwrap_or_default();
        let mut response = text(StatusCode::FOUND, "this is a folder");
        let location = format!("./{last_part}/{}", self.token_query(request));
        set(&mut response, header::LOCATION, &location);
        Ok(response)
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
