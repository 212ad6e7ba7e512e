//! One disk's service times, with a column for each interval.

use std::collections::VecDeque;

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;

use super::note_time_span;
use crate::constants::{LEAST_HEAT_COUNT, TALLEST_FULLY_LABELLED_HEAT_MAP};
use crate::history::DiskSample;
use crate::scale::LogScale;
use crate::text::latency;
use crate::theme::HEAT;
use crate::view::area::Cut;
use crate::view::charts;
use crate::view::paint::{dot, muted, put, remark, span};
use crate::view::panel::Panel;

/// A latency and a space.
const LABEL_WIDTH: u16 = 6;

pub fn draw(picture: &mut Buffer, area: Rect, samples: &VecDeque<DiskSample>) {
    let panel = Panel::draw(picture, area, "Service time, over time");
    let mut map = panel.inner;
    let labels = map.cut_left(LABEL_WIDTH);
    let first = samples.len().saturating_sub(map.width.into());
    let samples: Vec<_> = samples.range(first..).collect();
    let all_times = || samples.iter().flat_map(|sample| sample.service_times());
    if all_times().next().is_none() {
        return remark(picture, panel.inner, "No requests lately.");
    }
    let scale = LogScale::around(all_times());
    draw_cells(picture, map, &samples, scale);
    draw_labels(picture, labels, scale);
    let [few, .., many] = HEAT.map(|(symbol, style)| span(symbol.to_string(), style));
    panel.legend(picture, [(few, "few"), (many, "many")]);
    if let [first, second, ..] = samples[..] {
        let last = samples[samples.len() - 1];
        // A sample's time is the end of its interval.
        let interval_s = second.at_s - first.at_s;
        note_time_span(picture, panel, last.at_s - first.at_s + interval_s);
    }
}

fn draw_cells(picture: &mut Buffer, map: Rect, samples: &[&DiskSample], scale: LogScale) {
    let columns: Vec<_> = samples
        .iter()
        .map(|sample| scale.spread(sample.service_times(), map.height))
        .collect();
    let peak = charts::peak(columns.iter().flatten().copied());
    for (x, counts) in (0..map.width).rev().zip(columns.iter().rev()) {
        for (y, &count) in (0..map.height).rev().zip(counts) {
            if count > LEAST_HEAT_COUNT {
                let level = (count / peak * HEAT.len() as f64) as usize;
                let (symbol, style) = HEAT[level.min(HEAT.len() - 1)];
                dot(picture, map, (x, y), symbol, style);
            }
        }
    }
}

fn draw_labels(picture: &mut Buffer, labels: Rect, scale: LogScale) {
    let every = if labels.height > TALLEST_FULLY_LABELLED_HEAT_MAP {
        2
    } else {
        1
    };
    for (cell, line) in (0..).zip(labels.rows().rev()).step_by(every) {
        let time = latency(Some(scale.time_at(cell, labels.height)));
        put(picture, line, muted(format!("{time:>5}")));
    }
}
