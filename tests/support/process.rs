//! Child processes that cannot outlive or hang their test.

use std::io::{Read, Write};
use std::net::SocketAddr;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use serde_json::Value;

use super::{Client, Response, Site, eventually};

/// What has come out of a pipe so far.
struct Collected(Arc<Mutex<Vec<u8>>>, Option<JoinHandle<()>>);

impl Collected {
    fn from(mut pipe: impl Read + Send + 'static) -> Self {
        let bytes = Arc::new(Mutex::new(Vec::new()));
        let shared = bytes.clone();
        let reader = thread::spawn(move || {
            let mut buffer = vec![0; 1 << 16];
            while let Ok(count @ 1..) = pipe.read(&mut buffer) {
                shared.lock().unwrap().extend_from_slice(&buffer[..count]);
            }
        });
        Self(bytes, Some(reader))
    }

    fn text(&self) -> String {
        String::from_utf8_lossy(&self.0.lock().unwrap()).into_owned()
    }

    fn all(&mut self) -> Vec<u8> {
        self.1.take().unwrap().join().unwrap();
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

/// The leader of a process group of its own, which is killed when this is dropped.
pub struct Running {
    child: Child,
    stdout: Collected,
    stderr: Collected,
}

impl Running {
    pub fn start(command: &mut Command) -> Self {
        let mut child = command.process_group(0).spawn().unwrap();
        Self {
            stdout: Collected::from(child.stdout.take().unwrap()),
            stderr: Collected::from(child.stderr.take().unwrap()),
            child,
        }
    }

    pub fn stdout(&self) -> String {
        self.stdout.text()
    }

    pub fn stderr(&self) -> String {
        self.stderr.text()
    }

    pub fn feed(&mut self, bytes: &[u8]) {
        let fed = self.child.stdin.as_mut().unwrap().write_all(bytes);
        assert!(fed.is_ok(), "it stopped reading: {}", self.stderr());
    }

    /// Signals the whole group, as a terminal does.
    pub fn signal(&self, signal: Signal) {
        killpg(Pid::from_raw(self.child.id() as i32), signal).unwrap();
    }

    pub fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    /// Waits for `text` on either output.
    #[track_caller]
    pub fn await_text(&mut self, text: &str) {
        eventually(&format!("it prints {text:?}"), || {
            let ended = self.has_ended();
            let seen = self.stdout() + &self.stderr();
            assert!(!ended || seen.contains(text), "it ended: {seen}");
            seen.contains(text)
        });
    }

    /// Closes its input and waits for its end.
    #[track_caller]
    pub fn finish(mut self) -> Finished {
        drop(self.child.stdin.take());
        eventually("the command ends", || self.has_ended());
        let finished = Finished {
            code: self.child.wait().unwrap().code(),
            stdout: self.stdout.all(),
            stderr: String::from_utf8_lossy(&self.stderr.all()).into_owned(),
        };
        assert!(!finished.stderr.contains("panicked"), "{}", finished.stderr);
        finished
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if !self.has_ended() {
            self.signal(Signal::SIGKILL);
            let _ = self.child.wait();
            println!("killed after: {}", self.stderr());
        }
    }
}

pub struct Finished {
    pub code: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Finished {
    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        self
    }

    #[track_caller]
    pub fn fails(self, saying: &str) -> Self {
        assert_eq!(self.code, Some(1), "{}", self.stderr);
        self.says(saying)
    }

    #[track_caller]
    pub fn misused(self, saying: &str) -> Self {
        assert_eq!(self.code, Some(2), "{}", self.stderr);
        self.says(saying)
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(self.stderr.contains(text), "no {text:?} in {}", self.stderr);
        self
    }

    pub fn text(&self) -> String {
        String::from_utf8(self.stdout.clone()).unwrap()
    }

    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.stdout).unwrap()
    }
}

pub struct Server {
    pub process: Running,
    pub address: SocketAddr,
}

impl Server {
    pub fn start(site: &Site, array: &str, options: &str) -> Self {
        let memory = if options.contains("--memory") {
            ""
        } else {
            "--memory 256MiB"
        };
        let line = format!("serve {array} --listen 127.0.0.1:0 {memory} {options}");
        let mut process = site.start(&line);
        process.await_text("/titles\n");
        let address = process.stdout().split('/').nth(2).unwrap().parse().unwrap();
        Self { process, address }
    }

    pub fn connect(&self) -> Client {
        Client::to(self.address)
    }

    pub fn get(&self, path: &str, headers: &[&str]) -> Response {
        self.connect().fetch("GET", path, headers)
    }

    /// The sum of a metric's series.
    pub fn metric(&self, name: &str) -> f64 {
        let page = self.get("/metrics", &[]).text();
        let series = page
            .lines()
            .filter(|it| it.split(['{', ' ']).next() == Some(name));
        let values = series.map(|it| it.rsplit(' ').next().unwrap().parse::<f64>().unwrap());
        values.reduce(|sum, value| sum + value).expect(name)
    }

    #[track_caller]
    pub fn stop(self) -> Finished {
        self.process.signal(Signal::SIGTERM);
        self.process.finish().ok()
    }
}
