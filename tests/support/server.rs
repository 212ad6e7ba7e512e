//! A `rose serve` of a test's own.

use std::net::SocketAddr;
use std::os::unix::process::CommandExt;

use nix::sys::signal::Signal;

use super::{Client, Finished, Response, Running, TestDir};

pub struct Server {
    pub process: Running,
    pub address: SocketAddr,
}

impl Server {
    #[track_caller]
    pub fn start(dir: &TestDir, array: &str, options: &str) -> Self {
        let mut serve = dir.command(&format!("serve {array} {options}"));
        // The default is a share of the machine, and many tests run at once.
        if !options.contains("--memory") {
            serve.args(["--memory", "256MiB"]);
        }
        if !options.contains("--rebuild-after") {
            serve.args(["--rebuild-after", "2s"]);
        }
        let server = test_harness::Server::rose(serve.process_group(0)).unwrap();
        assert!(server.process.stdout().contains("/titles\n"));
        Self {
            process: Running::from(server.process),
            address: server.address,
        }
    }

    pub fn connect(&self) -> Client {
        Client::connect(self.address)
    }

    pub fn get(&self, path: &str, headers: &[&str]) -> Response {
        self.connect().fetch("GET", path, headers)
    }

    /// The sum of a metric's series.
    pub fn metric(&self, name: &str) -> f64 {
        let page = self.get("/metrics", &[]).text();
        let values: Vec<f64> = page
            .lines()
            .filter(|line| line.split(['{', ' ']).next() == Some(name))
            .map(|line| line.rsplit(' ').next().unwrap().parse().unwrap())
            .collect();
        assert!(!values.is_empty(), "there is no metric {name}");
        values.iter().sum()
    }

    #[track_caller]
    pub fn stop(self) -> Finished {
        self.process.signal(Signal::SIGTERM);
        self.process.finish().ok()
    }
}
