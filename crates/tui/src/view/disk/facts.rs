//! One disk's state and figures.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use rose_status::Size;
use rose_status::snapshot::{DiskStatus, Role};

use crate::history::History;
use crate::text::{self, compact};
use crate::theme;
use crate::view::all_disks::{self, STATE_WIDTH};
use crate::view::area::Cut;
use crate::view::paint::{muted, put, put_if_it_fits, span, strong};
use crate::view::panel::{FRAME_HEIGHT, Panel};

const GAP: u16 = 3;

/// Three lines of figures, one for the reason if the disk is not online, and one for its drive.
pub fn height(disk: &DiskStatus) -> u16 {
    let has_drive = !disk.drive.summary().is_empty();
    FRAME_HEIGHT + 3 + u16::from(disk.reason.is_some()) + u16::from(has_drive)
}

pub fn draw(picture: &mut Buffer, area: Rect, history: &History, index: usize) {
    let disk = &history.now.disks[index];
    let rates = &history.rates.disks[index];
    let role = match disk.role {
        Role::Member => format!("member {}", text::place(disk)),
        role => role.to_string(),
    };
    let title = format!("{}, {role}", text::disk_name(disk));
    let panel = Panel::draw(picture, area, &title);
    let note = match &disk.model {
        Some(timing) => format!("modelled as {timing}"),
        None => disk.path.display().to_string(),
    };
    panel.note(picture, &note);
    all_disks::load_legend(picture, panel);

    let mut body = panel.inner;
    let mut first = body.cut_top(1);
    put(
        picture,
        first.cut_left(STATE_WIDTH + 1),
        all_disks::state(history, index),
    );
    all_disks::load(picture, first.cut_left(first.width / 3), rates);
    let speed = [
        (text::percent(disk.reserved), "reserved"),
        (format!("{:.1}×", disk.slowdown), "its measured time"),
        (disk.transfer_rate.to_string(), "measured"),
        (format!("{:.1} ms", disk.positioning_ms), "to position"),
    ];
    put_facts(picture, first.indented(GAP), &speed);

    if let Some(reason) = &disk.reason {
        let reason = span(reason, theme::of_disk(disk.state));
        put(picture, body.cut_top(1), reason);
    }

    let drive = disk.drive.summary();
    if !drive.is_empty() {
        put(picture, body.cut_top(1), span(&drive, theme::PLAIN));
    }

    let work = [
        (text::megabytes(rates.read_bytes_per_s), "MB/s read"),
        (text::megabytes(rates.written_bytes_per_s), "written"),
        (compact(rates.iops), "IOPS"),
        (compact(rates.seeks_per_s), "seeks/s"),
        (disk.queued.to_string(), "queued"),
        (disk.in_flight.to_string(), "at the device"),
    ];
    put_facts(picture, body.cut_top(1), &work);

    let used = text::share(disk.used_bytes, disk.size_bytes);
    let of_size = format!("of {} used", Size(disk.size_bytes));
    let totals = [
        (disk.io_errors_total.to_string(), "I/O errors"),
        (disk.checksum_errors_total.to_string(), "bad checksums"),
        (disk.repaired_total.to_string(), "repaired"),
        (text::percent(used), &of_size),
    ];
    put_facts(picture, body, &totals);
}

/// Figures with their meanings, as many as fit whole.
fn put_facts(picture: &mut Buffer, mut line: Rect, facts: &[(String, &str)]) {
    for (figure, meaning) in facts {
        let fact = vec![strong(figure), muted(format!(" {meaning}"))];
        if !put_if_it_fits(picture, &mut line, fact, GAP) {
            return;
        }
    }
}
