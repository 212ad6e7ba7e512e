//! The engine's part of a snapshot.

use rose_layout::{DiskId, Placement, Profile};
use rose_scheduler::{Content, Drive, Outlook, Scarce, Strategy, Test, ViewerReport};
use rose_status::snapshot::{
    self, AdmissionStatus, DiskState, DiskStatus, MatrixStatus, Role, Snapshot, ViewerStatus,
};
use rose_units::{ByteRate, DiskOffset};

use super::readable::{Readable, title_content};
use super::{Engine, ReportRequest};
use crate::base::tuning::{
    LIBRARY_SAMPLES, SHORT_TRACE_LENGTH, TRACE_LENGTH, TYPICAL_BYTES_A_MEMBER,
};
use crate::catalog::records::{ASSUMED_MODEL, Duty, TitleRecord};

pub(super) fn describe_scarce(scarce: Scarce) -> snapshot::Scarce {
    match scarce {
        Scarce::DiskTime => snapshot::Scarce::DiskTime,
        Scarce::Memory => snapshot::Scarce::Memory,
        Scarce::Starts => snapshot::Scarce::Starts,
        Scarce::Window => snapshot::Scarce::Window,
    }
}

impl Engine {
    /// Of the I/O mode it gives only the last word, which the runtime's part goes before.
    pub(super) fn report(&self, request: &ReportRequest) -> Snapshot {
        let rate = self
            .scheduler
            .mean_reserved_rate()
            .unwrap_or(request.library_rate);
        let outlook = self
            .scheduler
            .outlook(&self.typical_title(rate, &request.library_places));
        let mut snapshot = Snapshot::default();
        snapshot.uptime_s = self.now.as_secs_f64();
        snapshot.admission = self.admission_status(rate, &outlook);
        snapshot.memory.budget_bytes = self.settings.memory_bytes;
        snapshot.memory.reserved_bytes = outlook.reserved_bytes;
        snapshot.memory.used_bytes = self.buffers.all_used_bytes();
        for (index, disk) in self.listed_disks().into_iter().enumerate() {
            let head_moves = match request.detail.trace_of {
                Some(chosen) if chosen == index => TRACE_LENGTH,
                Some(_) => SHORT_TRACE_LENGTH,
                None => 0,
            };
            snapshot
                .disks
                .push(self.disk_status(disk, head_moves, &outlook));
        }
        snapshot.viewers = self.most_endangered(request.detail.viewers);
        snapshot.matrix = request
            .matrix_of
            .as_ref()
            .map(|title| self.matrix_status(title));
        snapshot.broadcasts = self.broadcast_statuses();
        snapshot.events = self.events.to_vec();
        snapshot.warnings = self.broadcast_warnings().collect();

        let mut devices = self.disks.iter().filter_map(|disk| disk.device.as_ref());
        if let Some(cached) = devices.find(|device| !device.is_direct) {
            snapshot.io_mode = "page cache".to_owned();
            snapshot.warnings.push(format!(
                "the file system of {:?} has no direct I/O, so reads go through the page cache; ext4 and XFS have it",
                cached.path
            ));
        } else {
            snapshot.io_mode = "direct".to_owned();
        }
        snapshot
    }

    fn admission_status(&self, rate: ByteRate, outlook: &Outlook) -> AdmissionStatus {
        let config = self.settings.scheduling;
        let totals = self.scheduler.totals();
        let strategy = match config.strategy {
            Strategy::Static { partitions: 1, .. } => "s1",
            Strategy::Static { .. } => "s2",
            Strategy::Adaptive => "s3",
        };
        let mut status = AdmissionStatus::default();
        status.test = match config.test {
            Test::WorstCase => "worst-case".to_owned(),
            Test::Probabilistic { risk } => format!("probabilistic, risk {risk}"),
        };
        status.strategy = strategy.to_owned();
        status.survive = config.survive as u8;
        status.viewers = (self.scheduler.viewer_count() - self.sessions.further_readers()) as u64;
        status.windows = self.scheduler.window_count() as u64;
        status.downloads = self.scheduler.download_count() as u64;
        status.admitted_total = totals.admitted + self.sessions.totals.admitted;
        status.refused_total = totals.refused - self.overruled_refusals;
        status.dropped_total = totals.dropped;
        status.stalls_total = totals.stalls + self.sessions.totals.stalls;
        status.stalled_s_total = (totals.stalled + self.sessions.totals.stalled).as_secs_f64();
        status.served_bytes_total = self.served_bytes;
        status.headroom = outlook.headroom;
        status.headroom_rate = rate;
        status.scarce = describe_scarce(outlook.scarce);
        status.lead_s = outlook.lead.as_secs_f64();
        status.outlasts_stop_s = self.scheduler.stop_outlasted().as_secs_f64();
        status.reads_total = totals.timed_fetches;
        status.late_reads_total = totals.late_fetches;
        status.read_bytes = outlook.read_bytes;
        status
    }

    /// A long title on all members, which costs what those of the library do on average.
    fn typical_title(&self, rate: ByteRate, places: &[DiskOffset]) -> Content {
        let mut members = self.listed_disks();
        members.retain(|disk| self.disks[disk.index()].duty() == Some(Duty::Member));
        let drives = members
            .iter()
            .map(|disk| self.scheduler.queue(*disk).drive());
        let smallest = drives.min_by_key(|drive| drive.capacity);
        let middle = smallest.map_or(0, |drive| typical_place(drive, places).0);
        let start = DiskOffset(middle.saturating_sub(TYPICAL_BYTES_A_MEMBER / 2));
        let bytes = members.len() as u64 * TYPICAL_BYTES_A_MEMBER;
        let profile = Profile::Constant(rate);
        Content::hypothetical(0, &members, self.settings.parity, start, bytes, &profile)
    }

    fn disk_status(&self, id: DiskId, head_moves: usize, outlook: &Outlook) -> DiskStatus {
        let disk = &self.disks[id.index()];
        let queue = self.scheduler.queue(id);
        let model = &queue.drive().model;
        let timing = disk
            .record
            .as_ref()
            .and_then(|record| record.timing.as_ref());
        let mut duties = self.disks.iter().filter_map(|other| other.duty());
        let is_successor = duties.any(|duty| duty.successor() == Some(id));

        let mut status = disk.statistics.report(head_moves);
        status.path = disk.path.clone();
        status.role = match disk.duty() {
            Some(Duty::Spare) => Role::Spare,
            _ => Role::Member,
        };
        status.place = Some(id.0);
        status.state = if is_successor && disk.is_online() {
            DiskState::Rebuilding
        } else {
            disk.health.state
        };
        status.reason = disk.reason.clone();
        status.model = timing.map(|model| model.name.clone());
        status.drive = self.drive_info(id);
        status.size_bytes = queue.drive().capacity;
        status.transfer_rate = model.rate_at(0.5);
        status.positioning_ms = model.mean_positioning().as_secs_f64() * 1e3;
        status.speed_assumed = model.name == ASSUMED_MODEL;
        status.slowdown = disk.slowdown;
        status.reserved = outlook.loads[id.index()].0;
        status.queued = queue.waiting() as u32;
        status.in_flight = queue.in_flight() as u32;
        status
    }

    fn most_endangered(&self, count: usize) -> Vec<ViewerStatus> {
        if count == 0 {
            return Vec::new();
        }
        let safety = |viewer: &ViewerReport<Readable>| match viewer.in_hand_s {
            Some(seconds) if !viewer.paused => seconds,
            _ => f64::INFINITY,
        };
        let mut viewers: Vec<ViewerReport<Readable>> = self.scheduler.viewers(self.now).collect();
        viewers.retain(|viewer| !self.is_further_reader(viewer.id));
        viewers.sort_by(|a, b| safety(a).total_cmp(&safety(b)));
        viewers
            .iter()
            .take(count)
            .map(|viewer| self.viewer_status(viewer))
            .collect()
    }

    fn viewer_status(&self, viewer: &ViewerReport<Readable>) -> ViewerStatus {
        let mut status = reader_status(viewer);
        if let Some(segment) = viewer.title.segment_at(viewer.position) {
            status.title = segment.title.name.clone();
            status.title_bytes = segment.title.bytes();
            status.position = viewer.position - segment.start;
        }
        if let Some((id, stalls)) = self.viewer_of(viewer.id) {
            status.id = id;
            status.stalls = stalls;
        }
        status
    }

    /// Who is where in the title. The rows are for the catalog to add.
    fn matrix_status(&self, title: &TitleRecord) -> MatrixStatus {
        let mut status = MatrixStatus::default();
        for viewer in self.scheduler.viewers(self.now) {
            if let Some(segment) = viewer.title.segment_at(viewer.position) {
                if segment.title.version == title.version {
                    status.viewers.push(viewer.position - segment.start);
                }
                continue;
            }
            let watched = viewer.title.title.as_ref();
            if watched.is_some_and(|watched| watched.version == title.version) {
                status.viewers.push(viewer.position.0);
            }
        }
        // Windows are found by the content's key, which does not depend on where it lies.
        let content = title_content(title, Placement::default());
        for stretch in self.scheduler.stretches(&content) {
            status.windows.push((stretch.start.0, stretch.end.0));
        }
        status
    }
}

/// The place that takes as long to read as all of `places` on average, or the next slower.
fn typical_place(drive: &Drive, places: &[DiskOffset]) -> DiskOffset {
    let mut places = places.to_vec();
    if places.is_empty() {
        let step = drive.capacity / LIBRARY_SAMPLES;
        places.extend((0..LIBRARY_SAMPLES).map(|index| DiskOffset(index * step + step / 2)));
    }
    let cost = |place: &DiskOffset| 1.0 / drive.rate_at(*place).0 as f64;
    places.sort_by(|one, other| cost(one).total_cmp(&cost(other)));
    let mean = places.iter().map(cost).sum::<f64>() / places.len() as f64;
    let cheaper = places.partition_point(|place| cost(place) < mean);
    places[cheaper.min(places.len() - 1)]
}

fn reader_status(viewer: &ViewerReport<Readable>) -> ViewerStatus {
    let content: &Content = (*viewer.title).as_ref();
    let mut status = ViewerStatus::default();
    status.id = viewer.id.0;
    status.title = viewer.title.name().to_owned();
    status.title_bytes = content.bytes();
    status.position = viewer.position.0;
    status.rate = viewer.rate;
    status.in_hand_s = viewer.in_hand_s;
    status.starting = viewer.starting;
    status.paused = viewer.paused;
    status.stalls = viewer.stalls;
    status.window = viewer.window;
    status
}
