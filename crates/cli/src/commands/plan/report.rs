//! A plan for people and for scripts.

use std::time::Duration;

use rose_array::{ByteRate, Size};
use rose_layout::matrix::Order;
use rose_layout::plan::{Plan, Title};
use serde_json::{Value, json};

use super::picture;
use super::resources::Resources;
use crate::constants::plan::LISTED_TITLES;
use crate::output::Align::{Left, Right};
use crate::output::{counted, table};
use crate::units::{bit_rate, clock};

pub struct PlanReport<'a> {
    pub names: Vec<&'a str>,
    pub titles: &'a [Title],
    pub plan: &'a Plan,
    pub resources: &'a Resources,
    pub channel_rate: ByteRate,
}

impl PlanReport<'_> {
    pub fn to_json(&self) -> Value {
        let Plan { matrix, model, .. } = self.plan;
        let limits = self.resources.limits;
        let titles = self.titles.iter().enumerate().map(|(index, title)| {
            json!({
                "name": self.names[index],
                "copies": matrix.titles[index].copies(),
                "wait_min": self.wait_s(index) / 60.0,
                "channels": self.channels(index),
                "length_min": length_s(title) / 60.0,
                "popularity": title.popularity,
                "rate": title.rate,
            })
        });
        json!({
            "weighted_wait_min": model.weighted_wait_s / 60.0,
            "width_min": model.width_s / 60.0,
            "lower_bound_min": model.lower_bound_s / 60.0,
            "optimal": model.excess() == 0.0,
            "layout": limits.order,
            "capacity_bytes": limits.capacity.bytes(),
            "modelled": self.resources.modelled,
            "matrix": {
                "weighted_wait_min": self.plan.weighted_wait_s / 60.0,
                "width_min": matrix.width().as_secs_f64() / 60.0,
                "channels": matrix.rows.len(),
                "columns": matrix.columns,
                "bytes": matrix.volume_bytes(limits.order),
                "bytes_per_s": matrix.bandwidth(),
                "memory_bytes": matrix.buffer_bytes() + self.tail_bytes(),
                "load_s": self.load_time().as_secs_f64(),
            },
            "titles": Vec::from_iter(titles),
        })
    }

    pub fn to_text(&self) -> String {
        let mut listed: Vec<usize> = (0..self.titles.len()).collect();
        listed.sort_by(|&a, &b| (self.titles[b].popularity).total_cmp(&self.titles[a].popularity));
        listed.truncate(LISTED_TITLES);
        let picture = picture::draw(&self.plan.matrix, &listed);
        [picture, self.title_table(&listed), self.summary()].join("\n")
    }

    fn title_table(&self, listed: &[usize]) -> String {
        let rows = listed.iter().zip('A'..).map(|(&index, key)| {
            let title = &self.titles[index];
            [
                key.to_string(),
                clock(length_s(title)),
                bit_rate(title.rate),
                format!("{:.1}%", 100.0 * title.popularity / self.popularity()),
                self.plan.matrix.titles[index].copies().to_string(),
                format!("{:.1}", self.channels(index)),
                time(self.wait_s(index)),
                self.names[index].to_owned(),
            ]
        });
        let columns = [
            ("", Left),
            ("LENGTH", Right),
            ("RATE", Right),
            ("VIEWS", Right),
            ("COPIES", Right),
            ("CHANNELS", Right),
            ("LONGEST WAIT", Right),
            ("TITLE", Left),
        ];
        let mut text = table(columns, rows);
        if let more @ 1.. = self.titles.len() - listed.len() {
            text += &format!(
                "and {}; --json lists them all\n",
                counted(more, "less popular title")
            );
        }
        text
    }

    fn summary(&self) -> String {
        let Plan { matrix, model, .. } = self.plan;
        let limits = self.resources.limits;
        let longest_wait = (0..self.titles.len())
            .map(|it| self.wait_s(it))
            .fold(0.0, f64::max);
        let wait = format!(
            "at most {}, and {} for the average viewer's title; weighted {:.2} min",
            time(longest_wait),
            time(self.plan.weighted_wait_s / self.popularity()),
            self.plan.weighted_wait_s / 60.0
        );
        let verdict = match model.excess() * 100.0 {
            0.0 => "no other copies do better".to_owned(),
            percent => format!("within {:.3}% of the lower bound", percent.max(0.001)),
        };
        let ideal = format!(
            "weighted {:.2} min, width {:.2} min, if staggering were free; {verdict}",
            model.weighted_wait_s / 60.0,
            model.width_s / 60.0
        );
        let shape = format!(
            "{} wide, {} in {}",
            time(matrix.width().as_secs_f64()),
            counted(matrix.columns, "column"),
            match limits.order {
                Order::Rows => "ROSE rows",
                Order::Columns => "column order",
            }
        );
        let modelled = if self.resources.modelled {
            " (modelled drives)"
        } else {
            ""
        };
        let channels = format!(
            "{}, reading {} of {}{modelled}",
            matrix.rows.len(),
            matrix.bandwidth(),
            limits.bandwidth
        );
        let volume = matrix.volume_bytes(limits.order);
        let content = matrix.titles.iter().map(|it| it.bytes * it.copies() as u64);
        let space = format!(
            "{} of {}, or {:.1} min; {:.1}% is gaps and padding",
            Size(volume),
            Size(limits.capacity.bytes()),
            volume as f64 / self.channel_rate.0 as f64 / 60.0,
            100.0 * (1.0 - content.sum::<u64>() as f64 / volume as f64)
        );
        let mut memory = format!("{} for two portions a channel", Size(matrix.buffer_bytes()));
        if self.tail_bytes() > 0 {
            memory += &format!(", and {} for the tail", Size(self.tail_bytes()));
        }
        let load_time = time(self.load_time().as_secs_f64());
        let load_rate = self.resources.drive.rate;
        let lines = [
            ("wait", wait),
            ("model", ideal),
            ("matrix", shape),
            ("channels", channels),
            ("space", space),
            ("memory", memory),
            ("load", format!("{load_time} at {load_rate}{modelled}")),
        ];
        lines
            .map(|(label, text)| format!("{label:9} {text}\n"))
            .concat()
    }

    fn wait_s(&self, title: usize) -> f64 {
        self.plan.matrix.longest_wait(title).as_secs_f64()
    }

    /// How many channels a title's copies fill.
    fn channels(&self, title: usize) -> f64 {
        let matrix = &self.plan.matrix;
        let copies = matrix.titles[title].copies() as f64;
        copies * length_s(&self.titles[title]) / matrix.width().as_secs_f64()
    }

    fn popularity(&self) -> f64 {
        self.titles.iter().map(|title| title.popularity).sum()
    }

    fn tail_bytes(&self) -> u64 {
        match self.resources.limits.order {
            Order::Rows => 0,
            Order::Columns => self.plan.matrix.tail_bytes(&self.resources.drive),
        }
    }

    fn load_time(&self) -> Duration {
        (self.plan.matrix).load_time(self.resources.limits.order, &self.resources.drive)
    }
}

fn length_s(title: &Title) -> f64 {
    title.rate.time_for(title.bytes).as_secs_f64()
}

/// Rounded up, since a wait is a promise.
fn time(seconds: f64) -> String {
    if seconds < 10.0 {
        format!("{:.1} s", (seconds * 10.0 - 1e-9).ceil() / 10.0)
    } else {
        clock(seconds.ceil())
    }
}
