//! The sample for HAProxy, in front of a mock node.

use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpListener};
use std::time::Duration;
use std::{fs, thread};

use test_harness::Process;
use test_harness::server::free_address;

use crate::support::*;

const SAMPLE: &str = include_str!("../deploy/haproxy.cfg");
/// In the test, this many seconds of the sample's idle timeouts pass in one.
const SPEED: u64 = 3600;
/// Stands for two hours.
const WAIT_FOR_SHOWING: Duration = Duration::from_secs(2);

/// Like a broadcast, it sends its headers at once and the body much later. That is the request.
fn mock_node() -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    thread::spawn(move || {
        for mut client in listener.incoming().flatten() {
            thread::spawn(move || {
                let lines = BufReader::new(&client).lines().map_while(Result::ok);
                let head: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
                let body = head.join("\n");
                let length = body.len();
                write!(
                    client,
                    "HTTP/1.1 200 OK\r\nContent-Length: {length}\r\n\r\n"
                )?;
                if !body.contains("/healthz") {
                    thread::sleep(WAIT_FOR_SHOWING);
                }
                client.write_all(body.as_bytes())
            });
        }
    });
    address
}

/// A line of the sample with TLS added as the manual says, or with its idle timeout sped up.
fn adapted(line: &str) -> String {
    match line.split_whitespace().collect::<Vec<_>>()[..] {
        ["bind", _] => format!("{line} ssl crt both.pem"),
        ["timeout", side @ ("client" | "server"), time] => {
            let (count, unit) = time.split_at(time.len() - 1);
            let unit_s = match unit {
                "s" => 1,
                "m" => 60,
                _ => 3600,
            };
            let ms = count.parse::<u64>().unwrap() * unit_s * 1000 / SPEED;
            format!("timeout {side} {ms}ms")
        }
        _ => line.to_owned(),
    }
}

#[test]
fn haproxy_keeps_a_viewer_who_waits_for_hours_and_tells_the_node_of_tls() {
    if !has_programs(&["haproxy", "openssl", "curl"]) {
        return;
    }
    let dir = TestDir::empty();
    dir.shell(
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test \
         -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem &&
         cat cert.pem key.pem >both.pem",
    )
    .ok();
    let lines: Vec<String> = SAMPLE.lines().map(adapted).collect();
    fs::write(dir.path("haproxy.cfg"), lines.join("\n") + "\n").unwrap();
    let address = free_address().unwrap();
    let node = mock_node().to_string();
    let mut haproxy = dir.program("haproxy");
    haproxy.args(["-db", "-f", "haproxy.cfg"]);
    haproxy.env("ROSE_LISTEN", address.to_string());
    haproxy.env("ROSE_MAX_CONNECTIONS", "20");
    for variable in ["ROSE_NODE1", "ROSE_NODE2", "ROSE_NODE3"] {
        haproxy.env(variable, &node);
    }
    let process = Process::start(&mut haproxy).unwrap();
    let _haproxy = test_harness::Server::listening_on(address, process).unwrap();
    let curl = format!("curl -fsS --noproxy '*' --cacert cert.pem https://{address}/titles/x");
    let request = dir.shell(&curl).ok().text().to_lowercase();
    assert!(request.contains("x-forwarded-proto: https"), "{request}");
}
