//! The query of a title's URL, and the body of a fast-forward or rewind.

use std::task::{Context, Poll, ready};

use rose_array::{Bytes, PlayOptions, Result, Stream, TitleInfo};
use rose_media::Splicer;

use crate::constants::http::FASTEST_SCAN;

/// What a query asks for.
#[derive(Debug, Default)]
pub(super) struct Query {
    pub options: PlayOptions,
    /// Where a scan starts.
    pub from: Option<u64>,
}

impl Query {
    /// Parameters that are not Rose's are left alone.
    pub fn parse(query: Option<&str>) -> Result<Self, String> {
        let mut parsed = Self::default();
        for parameter in query.unwrap_or_default().split('&') {
            match parameter.split_once('=').unwrap_or((parameter, "")) {
                ("broadcast", value @ ("yes" | "no")) => {
                    parsed.options.broadcast = Some(value == "yes")
                }
                ("broadcast", _) => return Err("broadcast is yes or no".to_owned()),
                ("scan", value) => {
                    let speed = value.parse().ok().filter(|speed: &std::num::NonZeroI16| {
                        speed.unsigned_abs().get() <= FASTEST_SCAN
                    });
                    parsed.options.scan = Some(speed.ok_or(format!(
                        "scan is a speed from -{FASTEST_SCAN} to {FASTEST_SCAN} but 0, such as 8 or -8"
                    ))?);
                }
                ("from", value) => {
                    parsed.from = Some(value.parse().map_err(|_| "from is an offset in bytes")?)
                }
                _ => {}
            }
        }
        Ok(parsed)
    }
}

/// A scan's excerpts, joined up where the container allows.
pub(super) struct Scan {
    stream: Stream,
    splicer: Option<Splicer>,
}

impl Scan {
    pub fn new(stream: Stream, title: &TitleInfo) -> Box<Self> {
        Box::new(Self {
            stream,
            splicer: (title.content_type == "video/mp2t").then(Splicer::default),
        })
    }

    pub fn poll_next(&mut self, context: &mut Context<'_>) -> Poll<Option<Result<Bytes>>> {
        let Some(splicer) = &mut self.splicer else {
            return self.stream.poll_next(context);
        };
        loop {
            let Some(bytes) = ready!(self.stream.poll_next(context)).transpose()? else {
                return Poll::Ready(None);
            };
            let spliced = splicer.push(self.stream.position() - bytes.len() as u64, &bytes);
            if !spliced.is_empty() {
                return Poll::Ready(Some(Ok(spliced.into())));
            }
        }
    }
}
