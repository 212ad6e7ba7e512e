//! What several disks did at the same time: while one transfers, the others seek.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::text::{Line, Span};
use rose_status::snapshot::DiskStatus;

use crate::constants::OVERLAP_COLUMN_S;
use crate::text;
use crate::theme::{BLUE, PURPLE, ROSE};
use crate::view::area::Cut;
use crate::view::paint::{muted, put, span};
use crate::view::panel::Panel;

const NAME_WIDTH: u16 = 14;

/// One line for each disk, with time running to the right.
pub fn draw(picture: &mut Buffer, area: Rect, disks: &[DiskStatus], now_s: f64) {
    let panel = Panel::draw(picture, area, "All at once");
    let mut body = panel.inner;
    let columns = body.width.saturating_sub(NAME_WIDTH);
    panel.note(
        picture,
        &format!("last {:.1} s", f64::from(columns) * OVERLAP_COLUMN_S),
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
            (0..columns).map(|column| now_s - f64::from(columns - column) * OVERLAP_COLUMN_S);
        put(
            picture,
            line,
            Line::from_iter(moments.map(|at_s| activity_at(disk, at_s))),
        );
    }
}

fn activity_at(disk: &DiskStatus, at_s: f64) -> Span<'static> {
    let request = disk
        .trace
        .iter()
        .rev()
        .find(|request| (request.at_s - request.service_s..request.at_s).contains(&at_s));
    let Some(request) = request else {
        return Span::raw(" ");
    };
    // What the transfer does not account for was spent getting there.
    let transfer_s = disk.transfer_rate.time_for(request.bytes).as_secs_f64();
    if at_s < request.at_s - transfer_s {
        span("░", BLUE)
    } else if request.write {
        span("+", PURPLE)
    } else {
        span("█", ROSE)
    }
}
