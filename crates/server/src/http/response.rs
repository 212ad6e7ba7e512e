//! The parts that responses are made of.

use std::time::Duration;

use hyper::StatusCode;
use hyper::header::{self, HeaderName, HeaderValue};
use rose_array::{Bytes, ErrorKind};

use super::body::Body;
use crate::constants::RETRY_SOON;
use crate::explain;
use crate::failure::Failure;

pub(super) type Response = hyper::Response<Body>;

pub(super) fn failed(failure: &Failure) -> Response {
    let error = match failure {
        Failure::Array(error) => error,
        Failure::Later(reason, wait) => return unavailable(reason, Some(*wait)),
        Failure::Changed | Failure::Cold => return unavailable(&failure.to_string(), None),
    };
    match error.kind() {
        ErrorKind::NotFound => text(StatusCode::NOT_FOUND, "no such title; see /titles"),
        ErrorKind::Refused | ErrorKind::Closed | ErrorKind::InUse => {
            unavailable(&explain(error), error.retry_after())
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
    let seconds = retry_after.unwrap_or(RETRY_SOON).as_secs_f64().ceil();
    let seconds = seconds.max(1.0).to_string();
    set(&mut response, header::RETRY_AFTER, &seconds);
    response
}

pub(super) fn text(status: StatusCode, text: &str) -> Response {
    let line = format!("{text}\n");
    whole(status, "text/plain; charset=utf-8", line.into())
}

pub(super) fn whole(status: StatusCode, content_type: &str, content: Bytes) -> Response {
    let bytes = content.len() as u64;
    let mut response = Response::new(Body::Whole(content));
    *response.status_mut() = status;
    describe(&mut response, content_type, bytes);
    set(&mut response, header::CACHE_CONTROL, "no-store");
    response
}

pub(super) fn describe(response: &mut Response, content_type: &str, bytes: u64) {
    set(response, header::CONTENT_TYPE, content_type);
    set(response, header::CONTENT_LENGTH, &bytes.to_string());
    set(response, header::X_CONTENT_TYPE_OPTIONS, "nosniff");
}

/// Leaves out a value that no header can carry.
pub(super) fn set(response: &mut Response, name: HeaderName, value: &str) {
    if let Ok(value) = HeaderValue::from_str(value) {
        response.headers_mut().insert(name, value);
    }
}
