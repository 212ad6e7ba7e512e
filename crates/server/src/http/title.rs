//! From a request for a title to its bytes.

use std::hash::BuildHasher;
use std::net::IpAddr;
use std::ops::Range;
use std::time::{Duration, SystemTime};

use hyper::http::request::Parts;
use hyper::{Method, StatusCode, header};
use rose_array::{ErrorKind, TitleInfo};

use super::body::Body;
use super::response::{Response, describe, set, text};
use super::routes::{Answer, Routes};
use super::selection::{Representation, Selection};
use crate::archive::Archived;
use crate::failure::Failure;

impl Routes {
    pub async fn title(&self, name: &str, request: &Parts, peer: IpAddr) -> Answer {
        match self.title_as_found(name, request, peer).await {
            // It was retired or replaced between being found and being played.
            Err(Failure::Changed) => self.title_as_found(name, request, peer).await,
            answer => answer,
        }
    }

    async fn find(&self, name: &str) -> Result<(TitleInfo, Option<Archived>), Failure> {
        if let Some(cache) = &self.cache
            && let Some(archived) = cache.find(name).await?
        {
            return Ok((archived.describe(), Some(archived)));
        }
        Ok((self.array.title(name)?, None))
    }

    /// The one place where a request becomes a viewer.
    async fn play(
        &self,
        title: &TitleInfo,
        archived: Option<Archived>,
        range: Range<u64>,
        player: u64,
    ) -> Result<Body, Failure> {
        // Those who are watching may still seek.
        if self.is_draining() && range.start == 0 {
            return Err(Failure::stopping());
        }
        let body = match archived {
            Some(archived) => {
                (archived.play(range, player).await).map(|it| Body::relayed(it.into()))
            }
            None => (self.array.play(title, range, player).await)
                .map(Body::Title)
                .map_err(Failure::from),
        };
        body.map_err(|failure| match failure.is(ErrorKind::NotFound) {
            true => Failure::Changed,
            false => failure,
        })
    }

    async fn title_as_found(&self, name: &str, request: &Parts, peer: IpAddr) -> Answer {
        let (title, archived) = self.find(name).await?;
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
            *response.body_mut() = self.play(&title, archived, range, player).await?;
        }
        Ok(response)
    }
}
