//! `top`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use rose_array::Detail;
use rose_server::control::HostKind;
use rose_server::handle::ArrayHandle;

use crate::access::{self, Reached};
use crate::audience::SharedAudience;
use crate::constants::SHORTEST_TOP_INTERVAL;
use crate::dashboard::{self, Backend, WatchedArray};
use crate::health::warn_if_unhealthy;
use crate::stop::Stop;
use crate::{memory, units};

#[derive(Args)]
pub struct Top {
    /// The array's directory
    array: PathBuf,
    /// The time between readings, 100ms or more
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = interval)]
    interval: Duration,
    /// End after this long
    #[arg(long, value_name = "N", value_parser = units::seconds)]
    seconds: Option<Duration>,
    /// Print each reading as a line of JSON
    #[arg(long)]
    json: bool,
}

impl Top {
    pub fn run(self) -> Result<()> {
        let mut options = rose_tui::Options::default();
        options.title = self.array.display().to_string();
        options.interval = self.interval;
        let mut open_options = access::open_options()?;
        open_options.memory_bytes = memory::default_pool_bytes();
        open_options.check_drives = true;

        let mut audience = None;
        let mut _socket = None;
        let watched = match access::reach(&self.array, &open_options)? {
            Reached::Through(mut remote) => {
                let handle: &mut dyn ArrayHandle = &mut remote;
                let snapshot = handle.snapshot(&Detail::default())?;
                warn_if_unhealthy(&snapshot);
                options.fault_keys = snapshot.rehearsal;
                WatchedArray::Served(self.array)
            }
            Reached::Opened(array) => {
                _socket = Some(access::listen(&array, &self.array, HostKind::Dashboard)?);
                let snapshot = array.snapshot(&Detail::default())?;
                warn_if_unhealthy(&snapshot);
                let images = snapshot.disks.iter().all(|disk| disk.path.is_file());
                if images && dashboard::on_terminal() && !self.json {
                    audience = Some(SharedAudience::new(&array)?);
                }
                WatchedArray::Here(array)
            }
        };
        let address = audience.as_ref().map(SharedAudience::address);
        options.url = address.map(|address| format!("http://{address}/titles"));
        let stop = Stop::catching()?;
        if let Some(time) = self.seconds {
            stop.set_after(time);
        }
        dashboard::show(Backend { watched, audience }, options, self.json, &stop)
    }
}

fn interval(text: &str) -> Result<Duration, String> {
    let interval = units::seconds(text)?;
    if interval < SHORTEST_TOP_INTERVAL {
        return Err(format!("the shortest is {SHORTEST_TOP_INTERVAL:?}"));
    }
    Ok(interval)
}
