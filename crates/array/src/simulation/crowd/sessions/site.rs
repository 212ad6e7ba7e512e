//! An array that is asked request by request.

use std::future::poll_fn;
use std::ops::Range;
use std::rc::Rc;

use rose_status::Detail;
use rose_status::snapshot::AdmissionStatus;

use super::SEGMENTS;
use crate::api::{Array, PlayOptions, PlayerConnection, Stream};
use crate::base::error::Result;
use crate::simulation::content::Content;
use crate::simulation::crowd::hiccups::small_load;
use crate::simulation::crowd::tests::{seconds, titles};
use crate::simulation::crowd::{Addition, library, memory_for_readers};
use crate::simulation::machine::{Blocks, Machine};

pub(super) const MB: u64 = 1_000_000;
/// The titles from 0 on have 100 MB each, and are more than the memory can carry.
pub(super) const LONG_TITLES: usize = 60;
pub(super) const PLAYER: u64 = 1000;

/// An array, and the means to ask it for things and wait for the answers.
pub(super) struct Site {
    pub machine: Rc<Machine>,
    pub array: Array,
}

pub(super) fn with_site(more: Vec<Addition>, test: impl FnOnce(&Site)) {
    let mut scenario = small_load();
    scenario.library = [titles(LONG_TITLES, 100.0), more].concat();
    scenario.options.memory_bytes = memory_for_readers(160 << 20);
    Machine::pass(1, |machine| {
        library::make_array(machine, &scenario).unwrap();
        let array = machine
            .open_array(Blocks::Short, &scenario.options)
            .unwrap();
        test(&Site {
            machine: machine.clone(),
            array,
        });
    });
}

pub(super) fn title(number: usize) -> String {
    format!("title {number}")
}

/// Of the rendition that was added with this number.
pub(super) fn segment(rendition: usize, number: usize) -> String {
    format!(
        "film {}/seg-{number}-v1-a1.ts",
        LONG_TITLES + rendition * SEGMENTS
    )
}

/// A request that has been answered.
pub(super) struct Response {
    pub stream: Stream,
    content: Content,
}

impl Site {
    /// The range is cut to the title's length.
    pub fn ask(
        &self,
        player: u64,
        connection: &PlayerConnection,
        name: &str,
        range: Range<u64>,
    ) -> Result<Response> {
        let title = self.array.title(name)?;
        let options = PlayOptions {
            connection: Some(connection.id()),
            ..PlayOptions::default()
        };
        let answer = self.array.play_with(
            &title,
            range.start..range.end.min(title.bytes),
            player,
            options,
        );
        Ok(Response {
            stream: self.array.parts().runtime.block_on(answer)?,
            content: Content::of(&title),
        })
    }

    /// Reads and checks at least so many bytes, or all that are left.
    pub fn read(&self, response: &mut Response, bytes: u64) {
        let stream = &mut response.stream;
        let end = Stream::position(stream).saturating_add(bytes);
        while Stream::position(stream) < end {
            let ready = poll_fn(|context| stream.poll_ready(context));
            self.array.parts().runtime.block_on(ready).unwrap();
            let Some(part) = stream.take_part() else {
                return;
            };
            response.content.check(&part);
        }
    }

    /// Reads a range for the usual player on a connection of its own, and tells how many seconds that took.
    pub fn fetch(&self, name: &str, range: Range<u64>) -> f64 {
        let began = self.machine.now();
        let mut response = self
            .ask(PLAYER, &self.array.connect(), name, range)
            .unwrap();
        self.read(&mut response, u64::MAX);
        self.machine.now().since(began).as_secs_f64()
    }

    /// Adds paused viewers until one is refused.
    pub fn fill(&self) -> Vec<Response> {
        let connection = self.array.connect();
        let ask = |number| {
            self.ask(number as u64, &connection, &title(number), 0..u64::MAX)
                .ok()
        };
        let crowd: Vec<Response> = (1..LONG_TITLES).map_while(ask).collect();
        assert!(crowd.len() < LONG_TITLES - 1, "the array is not full");
        crowd
    }

    pub fn wait(&self, time: f64) {
        self.machine.pass_time(seconds(time));
    }

    pub fn admission(&self) -> AdmissionStatus {
        self.array.snapshot(&Detail::default()).unwrap().admission
    }
}
