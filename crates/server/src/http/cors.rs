//! Letting the pages of other origins fetch titles.

use hyper::header::{self, HeaderName, HeaderValue};
use hyper::http::request::Parts;
use hyper::{Method, StatusCode};

use super::body::Body;
use super::response::{Response, set};
use crate::constants::http::PREFLIGHT_LIFETIME;

const ANY: &str = "*";
/// What a player needs of a response, besides the headers that a page may always read.
const EXPOSED: &str = "Accept-Ranges, Content-Range, ETag, Retry-After, Rose-Wait";

/// The scheme, host and port of a page, spelled as browsers send them. Or `*` for any.
#[derive(Clone, Debug, PartialEq)]
pub struct AllowedOrigin(String);

impl AllowedOrigin {
    pub fn new(text: &str) -> Result<Self, String> {
        let text = text.to_ascii_lowercase();
        if text == ANY {
            return Ok(Self(text));
        }
        let is_plain = |part: &str, marks: &str| {
            !part.is_empty()
                && part
                    .chars()
                    .all(|it| it.is_ascii_alphanumeric() || marks.contains(it))
        };
        let parts = text.strip_suffix('/').unwrap_or(&text).split_once("://");
        let parts =
            parts.filter(|(scheme, host)| is_plain(scheme, "+-.") && is_plain(host, "-._:[]"));
        let (scheme, host) = parts.ok_or(
            "write a scheme and a host with no path, such as https://example.org:8443, or *",
        )?;
        let without_usual_port = match scheme {
            "http" => host.strip_suffix(":80"),
            "https" => host.strip_suffix(":443"),
            _ => None,
        };
        Ok(Self(format!(
            "{scheme}://{}",
            without_usual_port.unwrap_or(host)
        )))
    }
}

pub(super) struct Cors(pub Vec<AllowedOrigin>);

impl Cors {
    /// The answer to a browser that asks whether it may send a request. It carries no token.
    pub fn preflight(&self, request: &Parts) -> Option<Response> {
        if request.method != Method::OPTIONS || self.allowance(request).is_none() {
            return None;
        }
        let mut response = Response::new(Body::Empty);
        *response.status_mut() = StatusCode::NO_CONTENT;
        set(
            &mut response,
            header::ACCESS_CONTROL_ALLOW_METHODS,
            "GET, HEAD",
        );
        let seconds = PREFLIGHT_LIFETIME.as_secs().to_string();
        set(&mut response, header::ACCESS_CONTROL_MAX_AGE, &seconds);
        if let Some(wanted) = request.headers.get(header::ACCESS_CONTROL_REQUEST_HEADERS) {
            let headers = response.headers_mut();
            headers.insert(header::ACCESS_CONTROL_ALLOW_HEADERS, wanted.clone());
        }
        // Chrome asks this too, before a public page may reach a private address.
        if request
            .headers
            .contains_key("access-control-request-private-network")
        {
            let name = HeaderName::from_static("access-control-allow-private-network");
            set(&mut response, name, "true");
        }
        Some(response)
    }

    /// Lets the page that asked read the response, even if that is a refusal.
    pub fn add_headers(&self, request: &Parts, response: &mut Response) {
        if self.0.is_empty() {
            return;
        }
        let headers = response.headers_mut();
        headers.append(header::VARY, HeaderValue::from_static("Origin"));
        if let Some(AllowedOrigin(origin)) = self.allowance(request) {
            set(response, header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
            set(response, header::ACCESS_CONTROL_EXPOSE_HEADERS, EXPOSED);
        }
    }

    /// The metrics name the server's disks, and are for no page.
    fn allowance(&self, request: &Parts) -> Option<&AllowedOrigin> {
        let origin = request.headers.get(header::ORIGIN)?;
        if request.uri.path() == "/metrics" {
            return None;
        }
        self.0.iter().find(|it| it.0 == ANY || it.0 == *origin)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_origin_is_spelled_as_a_browser_sends_it() {
        for (typed, sent) in [
            ("HTTPS://Example.org:443/", "https://example.org"),
            ("http://[::1]:8080", "http://[::1]:8080"),
            ("*", "*"),
        ] {
            assert_eq!(AllowedOrigin::new(typed), Ok(AllowedOrigin(sent.into())));
        }
        for typed in [
            "",
            "null",
            "example.org",
            "http://a/b",
            "http://*.a",
            "http://a\r\nb",
        ] {
            assert!(AllowedOrigin::new(typed).is_err(), "{typed}");
        }
    }
}
