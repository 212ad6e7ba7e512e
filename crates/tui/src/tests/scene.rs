//! A made-up array that yields plausible snapshots, the same on every run.

use std::collections::BTreeMap;

use rose_status::snapshot::*;
use rose_status::{ByteRate, Detail};

const MIB: u64 = 1 << 20;
const TITLES: [&str; 4] = [
    "Metropolis.mkv",
    "Nosferatu.mp4",
    "shorts/A Trip to the Moon.mp4",
    "Sunrise.mkv",
];
const TITLE_BYTES: u64 = 480 * MIB;
const ROW_BYTES: u64 = 4 * MIB;

/// Builds a type that cannot be written as a literal outside its crate.
macro_rules! with {
    ($type:ty { $($field:ident: $value:expr),* $(,)? }) => {{
        let mut built = <$type>::default();
        $(built.$field = $value;)*
        built
    }};
}

pub struct Scene {
    pub now: Snapshot,
    random: fastrand::Rng,
}

impl Scene {
    /// A second, on each working member.
    pub const READS: u64 = 24;

    /// That many members, a spare and 142 viewers.
    pub fn new(members: u16) -> Self {
        let mut random = fastrand::Rng::with_seed(7);
        let disks = (0..=members).map(|place| {
            with!(DiskStatus {
                path: format!("/srv/films/disk-{place}.img").into(),
                role: if place < members {
                    Role::Member
                } else {
                    Role::Spare
                },
                place: (place < members).then_some(place),
                model: Some("hdd".into()),
                size_bytes: 4096 * MIB,
                used_bytes: 2900 * MIB,
                transfer_rate: ByteRate(150_000_000),
                positioning_ms: 12.4,
                slowdown: 1.0,
                reserved: 0.64,
            })
        });
        let viewers = (0..142).map(|id| {
            with!(ViewerStatus {
                id: id + 1,
                title: TITLES[id as usize % 7 % 4].into(),
                title_bytes: TITLE_BYTES,
                position: random.u64(..TITLE_BYTES * 3 / 4),
                rate: ByteRate([1_000_000, 625_000, 187_500][id as usize % 7 % 4 % 3]),
                in_hand_s: (id != 5).then(|| 1.8 + random.f64() * 4.0),
                starting: id == 5,
                paused: id == 9,
                window: id / 2,
            })
        });
        let now = with!(Snapshot {
            id: "films".into(),
            parity: 1,
            titles: 4,
            capacity_bytes: 12_288 * MIB,
            free_bytes: 3_500 * MIB,
            catalog_bytes: 3 * MIB,
            catalog_capacity_bytes: 24 * MIB,
            since_scrub_s: 12 * 24 * 3600,
            io_mode: "io_uring, direct".into(),
            admission: with!(AdmissionStatus {
                survive: 1,
                viewers: 142,
                windows: 97,
                admitted_total: 310,
                refused_total: 4,
                headroom: 38,
                headroom_rate: ByteRate(700_000),
                lead_s: 3.0,
            }),
            memory: with!(MemoryStatus {
                budget_bytes: 512 * MIB,
                reserved_bytes: 400 * MIB,
                used_bytes: 290 * MIB
            }),
            disks: disks.collect(),
            viewers: viewers.collect(),
        });
        Self { now, random }
    }

    pub fn idle(members: u16) -> Self {
        let mut scene = Self::new(members);
        scene.now.viewers.clear();
        scene.now.admission = with!(AdmissionStatus {
            headroom: 180,
            headroom_rate: ByteRate(700_000)
        });
        scene.now.memory = with!(MemoryStatus {
            budget_bytes: 512 * MIB
        });
        scene
    }

    pub fn log(&mut self, kind: EventKind, text: &str) {
        let sequence = self.now.events.last().map_or(0, |event| event.sequence + 1);
        let event = with!(Event {
            sequence: sequence,
            at_s: self.now.uptime_s,
            kind: kind,
            text: text.into(),
            count: 1
        });
        self.now.events.push(event);
        self.now
            .events
            .drain(..self.now.events.len().saturating_sub(20));
    }

    pub fn start(&mut self, kind: JobKind, subject: &str, total_bytes: Option<u64>) {
        let id = self.now.jobs.len() as u64;
        self.now.jobs.push(with!(JobStatus {
            id: id,
            kind: kind,
            subject: subject.into(),
            total_bytes: total_bytes
        }));
    }

    /// The spare takes the member's place and is rebuilt.
    pub fn fail(&mut self, index: usize) {
        let last = self.now.disks.len() - 1;
        self.now.disks.swap(index, last);
        let spare = &mut self.now.disks[index];
        spare.role = Role::Member;
        spare.place = Some(index as u16);
        spare.state = DiskState::Rebuilding;
        let failed = &mut self.now.disks[last];
        failed.role = Role::Spare;
        failed.place = None;
        failed.state = DiskState::Failed;
        failed.io_errors_total = 3;
        failed.queued = 0;
        failed.in_flight = 0;
        failed.reason = Some("3 reads in a row gave an I/O error".into());
        self.now.state = ArrayState::Rebuilding;
        self.log(
            EventKind::Fault,
            &format!("/srv/films/disk-{index}.img failed: 3 reads in a row gave an I/O error"),
        );
        self.log(EventKind::Info, &format!("rebuilding onto disk-{last}"));
        self.start(
            JobKind::Rebuild,
            &format!("disk-{index} onto disk-{last}"),
            Some(2900 * MIB),
        );
    }

    /// Lets a second pass.
    pub fn advance(&mut self) -> Snapshot {
        let now = &mut self.now;
        let rebuilding = now.state == ArrayState::Rebuilding;
        for disk in &mut now.disks {
            let out = matches!(disk.state, DiskState::Failed | DiskState::Missing);
            if disk.role == Role::Member && !out && !now.viewers.is_empty() {
                work(disk, &mut self.random, now.uptime_s, rebuilding);
            }
        }
        for viewer in &mut now.viewers {
            viewer.position = (viewer.position + viewer.rate.0) % TITLE_BYTES;
            now.admission.served_bytes_total += viewer.rate.0 * self.random.u64(0..=2);
        }
        for job in &mut now.jobs {
            job.done_bytes += 48 * MIB;
            job.elapsed_s += 1.0;
        }
        now.uptime_s += 1.0;
        now.clone()
    }

    /// The present with the parts that `detail` asks for.
    pub fn detailed(&self, detail: &Detail) -> Snapshot {
        let mut now = self.now.clone();
        now.matrix = detail.matrix_of.as_ref().map(|title| self.matrix(title));
        now.found_titles = (detail.titles > 0).then(|| self.find_titles(&detail.title_search));
        let in_hand_s = |viewer: &ViewerStatus| viewer.in_hand_s.unwrap_or(f64::MAX);
        now.viewers
            .sort_by(|a, b| in_hand_s(a).total_cmp(&in_hand_s(b)));
        now.viewers.truncate(detail.viewers);
        if detail.trace_of.is_none() {
            for disk in &mut now.disks {
                disk.trace.clear();
            }
        }
        now
    }

    /// Among those that are being watched.
    fn find_titles(&self, search: &str) -> FoundTitles {
        let mut titles = BTreeMap::new();
        for viewer in self
            .now
            .viewers
            .iter()
            .filter(|it| it.title.contains(search))
        {
            let title = with!(TitleStatus {
                name: viewer.title.clone(),
                bytes: viewer.title_bytes,
                rate: Some(viewer.rate),
                duration_s: Some(viewer.rate.time_for(viewer.title_bytes).as_secs_f64()),
                layout: "rose".into(),
            });
            titles.insert(&viewer.title, title);
        }
        with!(FoundTitles {
            count: titles.len() as u64,
            listed: titles.into_values().collect(),
        })
    }

    fn matrix(&self, title: &str) -> MatrixStatus {
        let members = self.now.disks.len() as u64 - 1;
        let data = (members - 1).clamp(1, 6);
        let rows = (0..TITLE_BYTES / ROW_BYTES / data).flat_map(|group| {
            (0..=data).map(move |number| {
                with!(MatrixRow {
                    disk: ((group * data + number) % members) as u16,
                    group: group,
                    start: (number < data).then_some((group * data + number) * ROW_BYTES),
                    bytes: ROW_BYTES,
                })
            })
        });
        let watching = self
            .now
            .viewers
            .iter()
            .filter(|viewer| viewer.title == title);
        let viewers: Vec<u64> = watching.map(|viewer| viewer.position).collect();
        with!(MatrixStatus {
            title: title.into(),
            title_bytes: TITLE_BYTES,
            rows: rows.collect(),
            windows: viewers
                .iter()
                .map(|&position| (position, position + 4 * MIB))
                .collect(),
            viewers: viewers,
        })
    }
}

/// One sweep over the disk.
fn work(disk: &mut DiskStatus, random: &mut fastrand::Rng, start_s: f64, rebuilding: bool) {
    let write = disk.state == DiskState::Rebuilding;
    let mut offsets: Vec<u64> = (0..Scene::READS)
        .map(|_| random.u64(..disk.used_bytes))
        .collect();
    offsets.sort_unstable();
    for (number, offset) in offsets.into_iter().enumerate() {
        let unlucky = if random.u8(..40) == 0 { 2.2 } else { 1.0 };
        let service_s =
            (0.011 + 0.012 * random.f64() + 0.012 * random.f64()) * unlucky * disk.slowdown;
        record(&mut disk.service_time, service_s);
        record(
            &mut disk.queue_time,
            0.002 + random.f64() * random.f64() * 0.8,
        );
        if write {
            disk.busy.rebuild += service_s;
        } else {
            disk.busy.viewers += service_s;
        }
        let at_s = start_s + number as f64 / Scene::READS as f64;
        disk.trace.push(with!(HeadMove {
            at_s: at_s,
            service_s: service_s,
            offset: offset,
            bytes: MIB,
            write: write
        }));
    }
    disk.trace.drain(..disk.trace.len().saturating_sub(256));
    if rebuilding {
        disk.busy.rebuild += 0.3;
    }
    let bytes = random.u64(30..40) * MIB;
    if write {
        disk.writes_total += Scene::READS;
        disk.written_bytes_total += bytes;
    } else {
        disk.reads_total += Scene::READS;
        disk.read_bytes_total += bytes;
    }
    disk.seeks_total += Scene::READS - 2;
    disk.queued = random.u32(2..12);
    disk.in_flight = 2;
}

fn record(times: &mut Latencies, seconds: f64) {
    let microseconds = (seconds * 1e6) as u64;
    let bound = microseconds | ((1 << (microseconds.ilog2() - 4)) - 1);
    let mut buckets: BTreeMap<u64, u64> = times.buckets.iter().copied().collect();
    *buckets.entry(bound).or_default() += 1;
    times.buckets = buckets.into_iter().collect();
}
