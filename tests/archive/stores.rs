//! The habits of particular stores, played by a mock on loopback.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use super::listed;
use crate::support::*;

const CONTENT: &str = "film";
const GOOGLE_LISTING: &str = "<?xml version='1.0' encoding='UTF-8'?>\
    <ListBucketResult xmlns='http://doc.s3.amazonaws.com/2006-03-01'><Name>library</Name>\
    <Prefix></Prefix><KeyCount>1</KeyCount><IsTruncated>false</IsTruncated><Contents><Key>warm</Key>\
    <Generation>1</Generation><MetaGeneration>1</MetaGeneration><ETag>\"1\"</ETag>\
    <LastModified>2026-01-01T00:00:00.000Z</LastModified><Size>4</Size></Contents></ListBucketResult>";

/// Serves an array in front of a store in which every object exists. `refusal` is given each
/// request's first line, and may answer with a status and an error's code.
fn serve_store(
    dir: &mut TestDir,
    refusal: impl Fn(&str) -> Option<(u16, &'static str)> + Send + 'static,
) -> Server {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    thread::spawn(move || {
        for mut client in listener.incoming().flatten() {
            let lines = BufReader::new(&client).lines().map_while(Result::ok);
            let head: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
            let Some(request) = head.first() else {
                continue;
            };
            let (status, body) = match refusal(request) {
                Some((status, code)) => (status, format!("<Error><Code>{code}</Code></Error>")),
                None if request.contains("list-type") => (200, GOOGLE_LISTING.to_owned()),
                None => (200, CONTENT.to_owned()),
            };
            let length = body.len();
            let body = if request.starts_with("HEAD") {
                ""
            } else {
                &body
            };
            let _ = write!(
                client,
                "HTTP/1.1 {status} Mock\r\nETag: \"1\"\r\nContent-Length: {length}\r\n\
                 Connection: close\r\n\r\n{body}"
            );
        }
    });
    dir.launch_through(&["env", "ROSE_S3_ACCESS_KEY=test", "ROSE_S3_SECRET_KEY=test"]);
    dir.serve(&format!(
        "--archive s3://library --s3-endpoint http://{address}"
    ))
}

#[track_caller]
fn assert_no_outage(server: Server) {
    assert_eq!(server.metric("rose_archive_up"), 1.0);
    let log = server.stop().stderr;
    assert!(!log.contains("cannot read the archive"), "{log}");
}

#[test]
fn googles_listing_is_understood() {
    let mut dir = TestDir::with_small_array();
    let server = serve_store(&mut dir, |_| None);
    assert_eq!(listed(&server), ["warm"]);
    assert_no_outage(server);
}

#[test]
fn a_store_that_says_slow_down_is_asked_again_and_is_down_only_if_it_persists() {
    let mut dir = TestDir::with_small_array();
    let counts = [(); 3].map(|()| AtomicUsize::new(0));
    let server = serve_store(&mut dir, move |request| {
        let kind = ["HEAD", "list-type", "GET"]
            .iter()
            .position(|it| request.contains(it));
        let is_early = counts[kind?].fetch_add(1, Ordering::Relaxed) < 2;
        (is_early || request.contains("/busy")).then_some((503, "SlowDown"))
    });
    assert_eq!(server.get("/titles/warm", &[]).text(), CONTENT);
    assert_eq!(listed(&server), ["warm"]);
    assert!(!server.process.stderr().contains("cannot read the archive"));
    assert_eq!(server.get("/titles/busy", &[]).status, 503);
    server
        .stop()
        .says("cannot read the archive: it answers 503");
}

#[test]
fn an_object_in_cold_storage_fails_alone() {
    let mut dir = TestDir::with_small_array();
    let server = serve_store(&mut dir, |request| {
        let is_cold = request.starts_with("GET /library/cold");
        is_cold.then_some((403, "InvalidObjectState"))
    });
    let refusal = server.get("/titles/cold", &[]);
    assert_eq!(refusal.status, 503);
    assert!(
        refusal.text().contains("cold storage"),
        "{}",
        refusal.text()
    );
    assert_eq!(server.get("/titles/warm", &[]).text(), CONTENT);
    assert_no_outage(server);
}
