//! A real S3 server on loopback, behind a proxy that breaks on request.

use std::env;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread;
use std::time::Duration;

use rose_server::http::title_path;

use crate::support::*;

#[derive(Default)]
pub struct Faults {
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

pub struct Store {
    _process: Running,
    address: SocketAddr,
    proxy: SocketAddr,
    faults: Arc<Mutex<Faults>>,
}

impl Store {
    /// With a bucket `library`, whose keys the site's commands have from now on.
    pub fn start(site: &mut Site) -> Option<Self> {
        let program = env::var("MOTO_SERVER").ok();
        let program =
            program.or_else(|| has_programs(&["moto_server"]).then(|| "moto_server".into()))?;
        let mut moto = site.tool(&program);
        moto.env("AWS_EC2_METADATA_DISABLED", "true");
        let mut process = Running::start(moto.args(["-H", "127.0.0.1", "-p", "0"]));
        process.await_text("to quit");
        let banner = process.stderr();
        let address = banner.split("http://").nth(1).unwrap().lines().next();
        let address = address.unwrap().trim().parse().unwrap();

        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let store = Self {
            _process: process,
            address,
            proxy: listener.local_addr().unwrap(),
            faults: Arc::default(),
        };
        let faults = store.faults.clone();
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let faults = faults.clone();
                thread::spawn(move || forward(client, address, &faults));
            }
        });
        store.call("PUT", "", &[]);
        let keys = ["env", "ROSE_S3_ACCESS_KEY=test", "ROSE_S3_SECRET_KEY=hush"];
        site.launcher.splice(0..0, keys.map(String::from));
        Some(store)
    }

    /// The options that serve the prefix `films`.
    pub fn options(&self) -> String {
        let endpoint = format!("--s3-endpoint http://{}", self.proxy);
        format!("--archive s3://library/films {endpoint}")
    }

    pub fn faults(&self) -> MutexGuard<'_, Faults> {
        self.faults.lock().unwrap()
    }

    pub fn call(&self, method: &str, key: &str, body: &[u8]) {
        let path = title_path(key).replacen("/titles", "/library", 1);
        let mut stream = TcpStream::connect(self.address).unwrap();
        let head = format!(
            "{method} {path} HTTP/1.0\r\nHost: {}\r\nAuthorization: AWS test:x\r\n\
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
fn forward(mut client: TcpStream, store: SocketAddr, faults: &Mutex<Faults>) -> io::Result<()> {
    let faults = || faults.lock().unwrap();
    let request = read_head(&mut BufReader::new(&client));
    if faults().down {
        return Ok(());
    }
    let range = request.split("range: bytes=").nth(1);
    let start: Option<u64> = range.map(|it| it.split('-').next().unwrap().parse().unwrap());
    faults().starts.extend(start);
    (faults().requests).extend(request.lines().next().map(String::from));

    let mut store = BufReader::new(TcpStream::connect(store)?);
    let request = request.replace("max-keys=1000", "max-keys=2");
    write!(store.get_mut(), "{request}Connection: close\r\n\r\n")?;
    write!(client, "{}\r\n", read_head(&mut store))?;
    let Some(start) = start else {
        return io::copy(&mut store, &mut client).map(drop);
    };
    let mut body = store.take(faults().cut_after.unwrap_or(u64::MAX));
    for position in (start..).step_by(1 << 16) {
        while faults().withheld.contains(&position) {
            thread::sleep(Duration::from_millis(5));
        }
        if io::copy(&mut body.by_ref().take(1 << 16), &mut client)? == 0 {
            break;
        }
    }
    Ok(())
}
