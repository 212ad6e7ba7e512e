//! From a request for a title to its bytes.

use std::ops::Range;
use std::time::{Duration, SystemTime};

use hyper::http::request::Parts;
use hyper::{Method, StatusCode, header};
use rose_array::{ErrorKind, PlayOptions, TitleInfo};

use super::body::Body;
use super::client::{Client, is_one_person};
use super::response::{Response, describe, set, text};
use super::routes::{Answer, Routes};
use super::scan::{Query, Scan};
use super::selection::{Representation, Selection};
use crate::archive::ArchivedTitle;
use crate::constants::http::REWIND_MARGIN;
use crate::failure::Failure;

impl Routes {
    pub async fn title(&self, name: &str, request: &Parts, client: &Client) -> Answer {
        match self.title_as_found(name, request, client).await {
            // It was retired or replaced between being found and being played.
            Err(Failure::Changed) => self.title_as_found(name, request, client).await,
            answer => answer,
        }
    }

    async fn find(&self, name: &str) -> Result<(TitleInfo, Option<ArchivedTitle>), Failure> {
        if let Some(cache) = &self.cache
            && let Some(archived) = cache.find(name).await?
        {
            return Ok((archived.describe(), Some(archived)));
        }
        Ok((self.array.title(name)?, None))
    }

    /// The one place where a request becomes a viewer. Gives the wait for a broadcast too.
    async fn play(
        &self,
        title: &TitleInfo,
        archived: Option<ArchivedTitle>,
        range: Range<u64>,
        player: u64,
        options: PlayOptions,
    ) -> Result<(Body, Option<Duration>), Failure> {
        // Those who are watching may still seek.
        if self.is_draining() && range.start == 0 {
            return Err(Failure::stopping());
        }
        let started = match archived {
            Some(archived) => {
                let playback = archived.play(range, player, options).await;
                playback.map(|it| (Body::archived(Box::new(it)), None))
            }
            None => self.play_stored(title, range, player, options).await,
        };
        match started {
            Err(failure) if failure.is(ErrorKind::NotFound) => Err(Failure::Changed),
            started => started,
        }
    }

    async fn play_stored(
        &self,
        title: &TitleInfo,
        range: Range<u64>,
        player: u64,
        options: PlayOptions,
    ) -> Result<(Body, Option<Duration>), Failure> {
        let stream = self.array.play_with(title, range, player, options).await?;
        let wait = stream.wait();
        let body = if options.scan.is_some() {
            Body::Scan(Scan::new(stream, title))
        } else {
            Body::Title(Box::new(stream))
        };
        Ok((body, wait))
    }

    async fn title_as_found(&self, name: &str, request: &Parts, client: &Client) -> Answer {
        let query = match Query::parse(request.uri.query()) {
            Ok(query) => query,
            Err(problem) => return Ok(text(StatusCode::BAD_REQUEST, &problem)),
        };
        let (title, archived) = self.find(name).await?;
        let player = client.player(request, &self.player_hasher);
        let is_get = request.method == Method::GET;
        if query.options.scan.is_some() {
            let stored = match &archived {
                Some(archived) if is_get => archived.load_copy().await?,
                Some(archived) => archived.present_copy()?,
                None => title,
            };
            return self.scan(&stored, request, player, &query).await;
        }
        // A clock that was ahead must not date a title in the future.
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let added = Duration::from_secs(title.added_unix_s.min(now.as_secs()));
        let current = Representation {
            bytes: title.bytes,
            etag: format!("\"{}\"", title.version),
            modified: SystemTime::UNIX_EPOCH + added,
        };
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
            let mut options = query.options;
            options.connection = Some(client.connection_to(&self.array));
            options.is_one_person = is_one_person(request);
            options.guesses_no_segments = self.cache.is_some();
            let started = self.play(&title, archived, range, player, options);
            attach(&mut response, started.await?);
        }
        Ok(response)
    }

    /// A scan has no length that is known beforehand, and so no ranges or versions.
    async fn scan(&self, title: &TitleInfo, request: &Parts, player: u64, query: &Query) -> Answer {
        let Some(rate) = title.rate else {
            return Ok(text(
                StatusCode::BAD_REQUEST,
                "the title has no rate, so it cannot be scanned",
            ));
        };
        let rewinds = query.options.scan.is_some_and(|speed| speed.get() < 0);
        let start = match query.from {
            Some(from) => from,
            None if rewinds => title.bytes.saturating_sub(rate.bytes_in(REWIND_MARGIN)),
            None => 0,
        };
        if start >= title.bytes {
            return Ok(text(
                StatusCode::BAD_REQUEST,
                &format!("from must be under the title's {} bytes", title.bytes),
            ));
        }
        let mut response = Response::new(Body::Empty);
        describe(&mut response, &title.content_type, 0);
        response.headers_mut().remove(header::CONTENT_LENGTH);
        if request.method == Method::GET {
            let started = self.play(title, None, start..title.bytes, player, query.options);
            attach(&mut response, started.await?);
        }
        Ok(response)
    }
}

fn attach(response: &mut Response, (body, wait): (Body, Option<Duration>)) {
    *response.body_mut() = body;
    if let Some(wait) = wait {
        set(
            response,
            header::HeaderName::from_static("rose-wait"),
            &format!("{:.3}", wait.as_secs_f64()),
        );
    }
}
