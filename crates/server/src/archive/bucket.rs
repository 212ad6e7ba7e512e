//! An archive in an S3-compatible store. Only the given endpoint is ever spoken to.

use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;
use std::thread;
use std::time::SystemTime;

use rusty_s3::actions::ListObjectsV2;
use rusty_s3::{Credentials, S3Action, UrlStyle};
use ureq::http::Response;
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::{Agent, Body};

use super::origin::Object;
use crate::constants::archive::{
    BUSY_TRIES, CONNECT_TIMEOUT, FIRST_BUSY_PAUSE, MAX_ERROR_BYTES, MAX_LISTING_PAGES,
    SIGNATURE_LIFE, SILENCE_TIMEOUT,
};
use crate::failure::Failure;

const S3_NAMESPACE: &str = "http://s3.amazonaws.com/doc/2006-03-01/";
const S3_MAX_KEY_BYTES: usize = 1024;
const S3_MAX_PAGE_KEYS: usize = 1000;

/// How to reach a store.
pub struct Endpoint {
    pub url: String,
    pub region: String,
    pub access_key: String,
    pub secret_key: String,
}

pub struct Bucket {
    bucket: rusty_s3::Bucket,
    /// Empty, or ends in a slash.
    prefix: String,
    keys: Credentials,
    agent: Agent,
}

impl Bucket {
    /// `path` is `BUCKET` or `BUCKET/PREFIX`. Nothing is sent yet.
    pub fn new(path: &str, endpoint: Endpoint) -> Result<Self, String> {
        let path = path.trim_end_matches('/');
        if path.split('/').any(|it| matches!(it, "" | "." | "..")) {
            return Err("write the archive as s3://BUCKET or s3://BUCKET/PREFIX".to_owned());
        }
        let (name, prefix) = match path.split_once('/') {
            Some((name, prefix)) => (name.to_owned(), format!("{prefix}/")),
            None => (path.to_owned(), String::new()),
        };
        let bucket = (endpoint.url.parse().ok())
            .and_then(|url| rusty_s3::Bucket::new(url, UrlStyle::Path, name, endpoint.region).ok())
            .ok_or("write the endpoint as https://HOST or http://HOST:PORT")?;
        let mut config = Agent::config_builder()
            .http_status_as_error(false)
            .proxy(None)
            .max_redirects(0)
            .max_redirects_will_error(false)
            .user_agent(concat!("rose/", env!("CARGO_PKG_VERSION")))
            .timeout_resolve(Some(CONNECT_TIMEOUT))
            .timeout_connect(Some(CONNECT_TIMEOUT))
            .timeout_per_read(Some(SILENCE_TIMEOUT))
            .timeout_per_write(Some(SILENCE_TIMEOUT));
        if bucket.base_url().scheme() == "https" {
            config = config.tls_config(system_tls_config()?);
        }
        Ok(Self {
            bucket,
            prefix,
            keys: Credentials::new(endpoint.access_key, endpoint.secret_key),
            agent: config.build().new_agent(),
        })
    }

    pub(super) fn find(&self, name: &str) -> io::Result<Option<Object>> {
        let key = format!("{}{name}", self.prefix);
        let action = self.bucket.head_object(Some(&self.keys), &key);
        let url = action.sign(SIGNATURE_LIFE);
        let response = ask_patiently(|| self.agent.head(url.as_str()).call())?;
        match response.status().as_u16() {
            200 => {}
            // 400 is the answer to a key that is too long, but also to a wrong region.
            404 => return Ok(None),
            400 if key.len() > S3_MAX_KEY_BYTES => return Ok(None),
            _ => return Err(unexpected(&response)),
        }
        let bytes = header(&response, "content-length").and_then(|it| it.parse().ok());
        let modified = header(&response, "last-modified")
            .and_then(|date| httpdate::parse_http_date(date).ok())
            .and_then(|time| time.duration_since(SystemTime::UNIX_EPOCH).ok());
        let incomplete = || io::Error::other("it gives objects no length or no ETag");
        let bytes = bytes.ok_or_else(incomplete)?;
        let tag = header(&response, "etag").ok_or_else(incomplete)?;
        Ok(Some(Object {
            name: name.to_owned(),
            bytes,
            tag: tag.to_owned(),
            modified_unix_s: modified.unwrap_or_default().as_secs(),
        }))
    }

    pub(super) fn read(&self, object: &Object, range: Range<u64>) -> io::Result<Box<dyn Read>> {
        let key = format!("{}{}", self.prefix, object.name);
        let action = self.bucket.get_object(Some(&self.keys), &key);
        let span = format!("{}-{}", range.start, range.end - 1);
        let url = action.sign(SIGNATURE_LIFE);
        let mut response = ask_patiently(|| {
            (self.agent.get(url.as_str()))
                .header("range", format!("bytes={span}"))
                .header("if-match", &object.tag)
                .call()
        })?;
        let part = format!("bytes {span}/{}", object.bytes);
        match response.status().as_u16() {
            404 | 412 | 416 => Err(io::ErrorKind::NotFound.into()),
            200 | 206 if header(&response, "etag") != Some(&object.tag) => {
                Err(io::ErrorKind::NotFound.into())
            }
            200 if range.start == 0 => Ok(Box::new(response.into_body().into_reader())),
            206 if header(&response, "content-range") == Some(&part) => {
                Ok(Box::new(response.into_body().into_reader()))
            }
            200 | 206 => Err(io::Error::other("it does not send the range asked for")),
            403 if is_in_cold_storage(&mut response) => Err(io::Error::other(Failure::Cold)),
            _ => Err(unexpected(&response)),
        }
    }

    pub(super) fn list(&self, most: usize) -> io::Result<Vec<Object>> {
        let mut objects = Vec::new();
        let mut next_page: Option<String> = None;
        for _ in 0..MAX_LISTING_PAGES {
            let mut action = self.bucket.list_objects_v2(Some(&self.keys));
            action.with_prefix(&self.prefix);
            action.with_max_keys(most.min(S3_MAX_PAGE_KEYS));
            if let Some(token) = next_page {
                action.with_continuation_token(token);
            }
            let url = action.sign(SIGNATURE_LIFE);
            let mut response = ask_patiently(|| self.agent.get(url.as_str()).call())?;
            if response.status() != 200 {
                return Err(unexpected(&response));
            }
            let text = response.body_mut().read_to_string();
            let text = in_s3_namespace(text.map_err(io::Error::other)?);
            let page = ListObjectsV2::parse_response(&text)
                .map_err(|error| io::Error::other(format!("its listing is malformed: {error}")))?;
            objects.extend(page.contents.into_iter().filter_map(|entry| {
                let modified = entry.last_modified.and_then(|time| time.parse().ok());
                let modified = modified.map_or(0, jiff::Timestamp::as_second);
                Some(Object {
                    name: entry.key.strip_prefix(&self.prefix)?.to_owned(),
                    bytes: entry.size?,
                    tag: entry.etag.unwrap_or_default(),
                    modified_unix_s: modified.try_into().unwrap_or(0),
                })
            }));
            next_page = page.next_continuation_token;
            if next_page.is_none() || objects.len() >= most {
                break;
            }
        }
        Ok(objects)
    }
}

#[allow(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but builds in a fraction of the time"
)]
fn system_tls_config() -> Result<TlsConfig, String> {
    let found = rustls_native_certs::load_native_certs().certs;
    if found.is_empty() {
        return Err(
            "no certificates to trust; install ca-certificates or set SSL_CERT_FILE".into(),
        );
    }
    let roots = found.iter().map(|it| Certificate::from_der(it).to_owned());
    Ok(TlsConfig::builder()
        .unversioned_rustls_crypto_provider(Arc::new(rustls::crypto::ring::default_provider()))
        .root_certs(RootCerts::Specific(Arc::new(roots.collect())))
        .build())
}

/// Stores answer a request now and then with 503 SlowDown or 500, and expect it to be sent again.
fn ask_patiently(
    send: impl Fn() -> Result<Response<Body>, ureq::Error>,
) -> io::Result<Response<Body>> {
    let mut pause = FIRST_BUSY_PAUSE;
    for _ in 1..BUSY_TRIES {
        let response = send().map_err(io::Error::other)?;
        if !matches!(response.status().as_u16(), 429 | 500 | 502..=504) {
            return Ok(response);
        }
        thread::sleep(pause);
        pause *= 2;
    }
    send().map_err(io::Error::other)
}

fn is_in_cold_storage(refusal: &mut Response<Body>) -> bool {
    let document = io::read_to_string(refusal.body_mut().as_reader().take(MAX_ERROR_BYTES));
    document.is_ok_and(|text| text.contains("<Code>InvalidObjectState</Code>"))
}

/// Google Cloud Storage gives its listings another namespace, and some stores give them none.
fn in_s3_namespace(mut listing: String) -> String {
    const ROOT: &str = "<ListBucketResult";
    if let Some(root) = listing.find(ROOT)
        && let Some(length) = listing[root..].find('>')
        && !listing[root..root + length].contains(S3_NAMESPACE)
    {
        let tag = format!("{ROOT} xmlns=\"{S3_NAMESPACE}\"");
        listing.replace_range(root..root + length, &tag);
    }
    listing
}

fn header<'a>(response: &'a Response<Body>, name: &str) -> Option<&'a str> {
    response.headers().get(name)?.to_str().ok()
}

fn unexpected(response: &Response<Body>) -> io::Error {
    let advice = match response.status().as_u16() {
        401 | 403 => "; check the keys, that they may list and get, and the clock",
        300..=400 => "; check --s3-endpoint and --s3-region",
        404 => "; check the bucket's name",
        _ => "",
    };
    io::Error::other(format!("it answers {}{advice}", response.status()))
}
