//! A real S3 server on loopback, behind a proxy that breaks on request.

use std::env;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread;
use std::time::Duration;

use rose_server::http::title_path;
use test_harness::server::address_in;

use crate::support::*;

/// The proxy passes a body on in pieces of this size, and can wait before each.
const PIECE_BYTES: u64 = 64 << 10;

/// How the proxy misbehaves, and what it has seen.
#[derive(Default)]
pub struct ProxyState {
    /// Connections are closed unanswered.
    pub down: bool,
    /// A response ends after this much of its body.
    pub cut_after: Option<u64>,
    /// A response waits before these bytes of an object.
    pub withheld: Range<u64>,
    /// The first line of each request.
    pub requests: Vec<String>,
    /// Where each transfer of an object began.
    pub starts: Vec<u64>,
}

pub struct S3Server {
    _process: Running,
    address: SocketAddr,
    proxy_address: SocketAddr,
    proxy: Arc<Mutex<ProxyState>>,
}

impl S3Server {
    /// With a bucket `library`, whose keys the directory's commands have from now on.
    pub fn start(dir: &mut TestDir) -> Option<Self> {
        let program = match env::var("MOTO_SERVER") {
            Ok(program) => program,
            Err(_) if has_programs(&["moto_server"]) => "moto_server".to_owned(),
            Err(_) => return None,
        };
        let mut moto = dir.program(&program);
        moto.env("AWS_EC2_METADATA_DISABLED", "true");
        let mut process = Running::start(moto.args(["-H", "127.0.0.1", "-p", "0"]));
        process.await_text("to quit");
        let address = address_in(&process.stderr()).unwrap();

        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server = Self {
            _process: process,
            address,
            proxy_address: listener.local_addr().unwrap(),
            proxy: Arc::default(),
        };
        let proxy = server.proxy.clone();
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let proxy = proxy.clone();
                thread::spawn(move || forward(client, address, &proxy));
            }
        });
        server.put("", &[]);
        dir.launch_through(&["env", "ROSE_S3_ACCESS_KEY=test", "ROSE_S3_SECRET_KEY=hush"]);
        Some(server)
    }

    /// The options that serve the prefix `films`.
    pub fn options(&self) -> String {
        let endpoint = format!("--s3-endpoint http://{}", self.proxy_address);
        format!("--archive s3://library/films {endpoint}")
    }

    pub fn proxy(&self) -> MutexGuard<'_, ProxyState> {
        self.proxy.lock().unwrap()
    }

    /// Stores an object, past the proxy. The empty key makes the bucket.
    pub fn put(&self, key: &str, body: &[u8]) {
        let path = title_path(key).replacen("/titles", "/library", 1);
        let mut stream = TcpStream::connect(self.address).unwrap();
        let head = format!(
            "PUT {path} HTTP/1.0\r\nHost: {}\r\nAuthorization: AWS test:x\r\n\
             Content-Type: application/octet-stream\r\nContent-Length: {}\r\n\r\n",
            self.address,
            body.len()
        );
        stream.write_all(&[head.as_bytes(), body].concat()).unwrap();
        let answer = io::read_to_string(stream).unwrap();
        assert!(answer[9..].starts_with("20"), "{answer}");
    }
}

fn read_head(source: &mut impl BufRead) -> String {
    let lines = source.lines().map_while(Result::ok);
    let lines = lines.take_while(|line| !line.is_empty());
    lines.map(|line| line + "\r\n").collect()
}

/// One exchange. Listings come two keys a page.
fn forward(mut client: TcpStream, server: SocketAddr, proxy: &Mutex<ProxyState>) -> io::Result<()> {
    let proxy = || proxy.lock().unwrap();
    let request = read_head(&mut BufReader::new(&client));
    if proxy().down {
        return Ok(());
    }
    let range = request.split("range: bytes=").nth(1);
    let start: Option<u64> = range.map(|range| range.split('-').next().unwrap().parse().unwrap());
    if let Some(start) = start {
        proxy().starts.push(start);
    }
    if let Some(first_line) = request.lines().next() {
        proxy().requests.push(first_line.to_owned());
    }

    let mut server = BufReader::new(TcpStream::connect(server)?);
    let request = request.replace("max-keys=1000", "max-keys=2");
    write!(server.get_mut(), "{request}Connection: close\r\n\r\n")?;
    write!(client, "{}\r\n", read_head(&mut server))?;
    let Some(start) = start else {
        io::copy(&mut server, &mut client)?;
        return Ok(());
    };
    let mut body = server.take(proxy().cut_after.unwrap_or(u64::MAX));
    for position in (start..).step_by(PIECE_BYTES as usize) {
        while proxy().withheld.contains(&position) {
            thread::sleep(Duration::from_millis(5));
        }
        if io::copy(&mut body.by_ref().take(PIECE_BYTES), &mut client)? == 0 {
            break;
        }
    }
    Ok(())
}
