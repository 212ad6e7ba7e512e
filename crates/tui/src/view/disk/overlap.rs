//! What several disks did at the same time: while one transfers, the others seek.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::text::{Line, Span};
use rose_status::snapshot::DiskStatus;

use super::paint::{Cut, Panel, muted, put, span};
use crate::text;
use crate::theme::{BLUE, PURPLE, ROSE};

pub const MOST_DISKS: usize = 8;
/// Shorter than a seek.
const SECONDS_A_COLUMN: f64 = 0.008;
const NAME_WIDTH: u16 = 14;

/// One line for each disk, with time running to the right.
pub fn draw(picture: &mut Buffer, area: Rect, disks: &[DiskStatus], now_s: f64) {
    let panel = Panel::draw(picture, area, "All at once");
    let mut body = panel.inner;
    let columns = body.width.saturating_sub(NAME_WIDTH);
    panel.note(
        picture,
        &format!("last {:.1} s", f64::from(columns) * SECONDS_A_COLUMN),
    );
    panel.legend(
        picture,
        [
            (span("░", BLUE), "seek"),
            (span("█", ROSE), "read"),
            (span("+", PURPLE), "write"),
        ],
    );
    for disk in disks {
        let mut line = body.cut_top(1);
        put(
            picture,
            line.cut_left(NAME_WIDTH),
            Line::from(muted(text::disk_name(disk))),
        );
        let moments =
            (0..columns).map(|column| now_s - f64::from(columns - column) * SECONDS_A_COLUMN);
        put(
            picture,
            line,
            Line::from_iter(moments.map(|at_s| doing(disk, at_s))),
        );
    }
}

fn doing(disk: &DiskStatus, at_s: f64) -> Span<'static> {
    let request = disk
        .trace
        .iter()
        .rev()
        .find(|request| (request.at_s - request.service_s..request.at_s).contains(&at_s));
    match request {
        None => Span::raw(" "),
        // What the transfer does not account for was spent getting there.
        Some(request)
            if at_s < request.at_s - disk.transfer_rate.time_for(request.bytes).as_secs_f64() =>
        {
            span("░", BLUE)
        }
        Some(request) if request.write => span("+", PURPLE),
        Some(_) => span("█", ROSE),
    }
}
