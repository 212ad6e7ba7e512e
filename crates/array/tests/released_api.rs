//! A program that uses each documented item of `rose-array` 0.1.0.
//!
//! Embedders' programs must keep compiling and working, so nothing here is changed or removed.
//! Types are spelt out where inference would hide a change.

use std::collections::HashSet;
use std::fmt::{Debug, Display};
use std::fs::{self, File};
use std::future::poll_fn;
use std::hash::Hash;
use std::io::Read;
use std::num::NonZeroI16;
use std::ops::ControlFlow;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::Duration;

use rose_array::snapshot::{
    AdmissionStatus, ArrayState, BroadcastStatus, BusySeconds, DiskState, DiskStatus, Event,
    EventKind, HeadMove, JobKind, JobStatus, Latencies, MatrixRow, MatrixStatus, MemoryStatus,
    Role, Scarce, ViewerStatus,
};
use rose_array::{
    AdmissionTest, Array, BufferStrategy, ByteRate, Bytes, CreateOptions, Detail, DriveModel,
    Error, ErrorKind, Fault, Loader, NewTitle, OpenOptions, PlayOptions, Profile, Reload, Result,
    ScrubReport, Size, Snapshot, Stream, TitleInfo, snapshot,
};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tempfile::TempDir;

const SECOND: Duration = Duration::from_secs(1);
const IMAGE_BYTES: u64 = 16 << 20;
const FILM_BYTES: u64 = 1_000_000;
const FILM_RATE: ByteRate = ByteRate(50_000);

/// Fails to compile unless each type has all of the traits.
macro_rules! implement {
    ($($type:ty),+ => $($bounds:tt)+) => {
        const _: fn() = || {
            fn check<T: $($bounds)+>() {}
            $(check::<$type>();)+
        };
    };
}

/// Fails to compile unless the struct has these public fields of exactly these types.
macro_rules! has_fields {
    ($struct:ty { $($field:ident: $type:ty,)+ }) => {
        const _: fn(&mut $struct) = |value| {
            $(let _: *mut $type = &raw mut value.$field;)+
        };
    };
}

/// As `has_fields`, for a struct whose JSON has the same names and may leave any of them out.
macro_rules! assert_json_fields {
    ($struct:ty { $($field:ident: $type:ty,)+ }) => {
        has_fields!($struct { $($field: $type,)+ });
        implement!($struct => Data + Default + PartialEq);
        assert_default_has_fields::<$struct>(&[$(stringify!($field)),+]);
    };
}

/// What every type has that holds no open array.
trait Data: Clone + Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static {}
impl<T: Clone + Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static> Data for T {}

trait Json: Serialize + DeserializeOwned + PartialEq + Debug {}
impl<T: Serialize + DeserializeOwned + PartialEq + Debug> Json for T {}

implement!(Array => Clone + Debug + Send + Sync + Unpin + 'static);
implement!(Loader => Debug + Send + Unpin + 'static);
implement!(Stream => Debug + Send + Sync + Unpin + Iterator<Item = Result<Bytes, Error>> + 'static);
implement!(Error => Data + Json + Eq + Display + std::error::Error);
implement!(ErrorKind => Data + Json + Copy + Eq);
implement!(CreateOptions => Data);
implement!(OpenOptions => Data + Default);
implement!(PlayOptions => Data + Copy + Default);
implement!(AdmissionTest => Data + Copy + Default + PartialEq);
implement!(BufferStrategy => Data + Copy + Default + Eq);
implement!(Fault => Data + Json + Copy);
implement!(NewTitle => Data + Json);
implement!(ScrubReport => Eq);
implement!(ByteRate => Data + Json + Copy + Default + Ord + Display);
implement!(Size => Data + Copy + Ord + Display);
implement!(Profile, DriveModel => Data + Json + Eq);
implement!(BusySeconds, HeadMove, MatrixRow => Copy);

has_fields!(CreateOptions {
    parity: u8,
    model: Option<DriveModel>,
    force: bool,
});
has_fields!(OpenOptions {
    memory_bytes: u64,
    survive: Option<u8>,
    admission: AdmissionTest,
    buffers: BufferStrategy,
    rehearsal: bool,
    threads: bool,
    maintain: bool,
    scrub_every: Option<Duration>,
});
has_fields!(PlayOptions {
    broadcast: Option<bool>,
    scan: Option<NonZeroI16>,
});
has_fields!(NewTitle {
    name: String,
    profile: Option<Profile>,
    content_type: String,
    bytes: Option<u64>,
});
has_fields!(DriveModel {
    name: String,
    zones: Vec<ByteRate>,
    settle_us: u32,
    stroke_us: u32,
    rotation_us: u32,
});

// Re-exports are the same types under each of their paths.
const _: fn(Bytes) -> bytes::Bytes = |same| same;
const _: fn(Detail) -> snapshot::Detail = |same| same;
const _: fn(Snapshot) -> snapshot::Snapshot = |same| same;
const _: fn(Result<u8>) -> std::result::Result<u8, Error> = |same| same;
const _: fn(Result<u8, String>) -> std::result::Result<u8, String> = |same| same;

// The signatures that calls alone would not pin down.
const _: fn(&Path, &CreateOptions) -> Result<()> = Array::create;
const _: fn(&Path, &[PathBuf]) -> Result<()> = Array::assemble;
const _: fn(&Path, &OpenOptions) -> Result<Array> = Array::open;
const _: fn(&Array, &[String]) -> Result<()> = Array::remove;
const _: fn(&Array, &Path, bool) -> Result<()> = Array::add_spare;
const _: fn(&Array, &[PathBuf], bool) -> Result<()> = Array::grow;
const _: fn(&Array, usize, Fault) -> Result<()> = Array::inject;
const _: fn(&mut Loader, &NewTitle, &mut dyn Read) -> Result<TitleInfo> = Loader::add;
const _: fn(usize, usize, u64) -> CreateOptions = CreateOptions::images;
const _: fn(Vec<PathBuf>, Vec<PathBuf>) -> CreateOptions = CreateOptions::devices;
const _: fn(&Stream) -> u64 = Stream::position;
const _: fn(&Stream) -> Option<Duration> = Stream::wait;
const _: fn(&mut Stream, &mut Context<'_>) -> Poll<Option<Result<Bytes>>> = Stream::poll_next;
const _: fn(ByteRate, u64) -> Duration = ByteRate::time_for;
const _: fn(ByteRate, Duration) -> u64 = ByteRate::bytes_in;
const _: fn(u64) -> ByteRate = ByteRate;
const _: fn(u64) -> Size = Size;
const _: fn(f64) -> Fault = Fault::Slow;
const _: usize = Profile::MAX_STEPS;

#[track_caller]
fn assert_json<T: Json>(value: T, expected: Value) {
    assert_eq!(serde_json::to_value(&value).unwrap(), expected);
    assert_eq!(serde_json::from_value::<T>(expected).unwrap(), value);
}

#[track_caller]
fn assert_default_has_fields<T: Json + Default>(fields: &[&str]) {
    let json = serde_json::to_value(T::default()).unwrap();
    for field in fields {
        assert!(json.get(field).is_some(), "no {field} in {json}");
    }
    assert_eq!(serde_json::from_value::<T>(json).unwrap(), T::default());
    assert_eq!(serde_json::from_str::<T>("{}").unwrap(), T::default());
}

/// Each state has one name, on screen and in JSON. The first is the default.
#[track_caller]
fn assert_names<T>(states: &[(T, &str)])
where
    T: Data + Json + Copy + Default + Eq + Hash + Display,
{
    assert_eq!(T::default(), states[0].0);
    for &(state, name) in states {
        assert_eq!(format!("{state:>20}"), format!("{name:>20}"));
        assert_json(state, json!(name));
    }
    let distinct: HashSet<T> = states.iter().map(|(state, _)| *state).collect();
    assert_eq!(distinct.len(), states.len());
}

#[track_caller]
fn assert_fails<T: Debug>(result: Result<T>, kind: ErrorKind) {
    assert_eq!(result.unwrap_err().kind(), kind);
}

/// Runs a future with no runtime. A runtime with several threads would need it to be `Send`.
fn block_on<T>(future: impl Future<Output = T> + Send) -> T {
    struct Unpark(Thread);
    impl Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }
    let waker = Waker::from(Arc::new(Unpark(thread::current())));
    let mut future = pin!(future);
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(output) => return output,
            Poll::Pending => thread::park(),
        }
    }
}

fn keep_going(_: &JobStatus) -> ControlFlow<()> {
    ControlFlow::Continue(())
}

fn film_content() -> Vec<u8> {
    (0..FILM_BYTES).map(|offset| (offset % 251) as u8).collect()
}

fn new_film(name: &str) -> NewTitle {
    let mut title = NewTitle::new(name);
    title.profile = Some(Profile::Constant(FILM_RATE));
    title.content_type = "video/mp4".to_owned();
    title.bytes = Some(FILM_BYTES);
    title
}

fn add_film(array: &Array, name: &str) -> Result<TitleInfo> {
    let mut loader: Loader = array.loader();
    let title = loader.add(&new_film(name), &mut &film_content()[..])?;
    loader.commit()?;
    Ok(title)
}

fn read_to_end(stream: Stream) -> Result<Vec<u8>> {
    let items: Vec<Bytes> = stream.collect::<Result<_>>()?;
    assert!(items.iter().all(|item| item.len() <= 64 << 10));
    Ok(items.concat())
}

#[track_caller]
fn assert_holds_film(array: &Array, name: &str) {
    let title: TitleInfo = array.title(name).unwrap();
    let stream = array.read(&title, 0..FILM_BYTES).unwrap();
    assert!(read_to_end(stream).unwrap() == film_content());
}

/// An array of three members and a spare that holds the title `film`, and its directory.
fn array_with_film(options: &OpenOptions) -> Result<(TempDir, Array)> {
    let scratch = tempfile::tempdir().unwrap();
    let directory = scratch.path().join("array");
    Array::create(&directory, &CreateOptions::images(3, 1, IMAGE_BYTES))?;
    let array = Array::open(&directory, options)?;
    add_film(&array, "film")?;
    Ok((scratch, array))
}

fn paths_with_role(array: &Array, role: Role) -> Result<Vec<PathBuf>> {
    let disks = array.snapshot(&Detail::default())?.disks.into_iter();
    let with_role = disks.filter(|disk| disk.role == role);
    Ok(with_role.map(|disk| disk.path).collect())
}

#[test]
fn titles_are_loaded_listed_read_and_removed() -> Result<()> {
    let (_scratch, array) = array_with_film(&OpenOptions::default())?;
    let titles: Vec<TitleInfo> = array.clone().titles();
    assert_eq!(titles, [array.title("film")?]);
    let film = &titles[0];
    assert_eq!(film.name, "film");
    assert_eq!(film.bytes, FILM_BYTES);
    assert_eq!(film.rate, Some(FILM_RATE));
    assert_eq!(film.peak_rate, Some(FILM_RATE));
    assert_eq!(film.duration_s, Some(20.0));
    assert_eq!(film.content_type, "video/mp4");
    assert_eq!(film.layout, "rose");
    assert_eq!(film.bundle, None);
    assert_eq!(film.longest_wait_s, None);
    assert!(film.added_unix_s > 0);
    assert_ne!(film.version, add_film(&array, "sequel")?.version);
    assert_fails(add_film(&array, "film"), ErrorKind::Exists);

    let part: Stream = array.read(film, 1000..2000)?;
    assert_eq!(read_to_end(part)?, film_content()[1000..2000]);
    assert_fails(array.read(film, 0..FILM_BYTES + 1), ErrorKind::Invalid);

    let mut uncommitted = array.loader();
    uncommitted.add(&NewTitle::new("draft"), &mut &b"text"[..])?;
    drop(uncommitted);
    assert_fails(array.title("draft"), ErrorKind::NotFound);

    let reader = array.read(film, 0..FILM_BYTES)?;
    array.remove(&["film".to_owned()])?;
    assert_fails(array.title("film"), ErrorKind::NotFound);
    drop(array);
    assert!(read_to_end(reader)? == film_content());
    Ok(())
}

#[test]
fn a_viewer_plays_without_a_runtime_and_shows_in_the_snapshot() -> Result<()> {
    let (_scratch, array) = array_with_film(&OpenOptions::default())?;
    let film = array.title("film")?;
    let mut stream: Stream = block_on(array.play(&film, 0..FILM_BYTES, 1_u64))?;
    assert_eq!(stream.wait(), None);
    let first: Bytes = block_on(poll_fn(|context| stream.poll_next(context))).unwrap()?;
    assert_eq!(stream.position(), first.len() as u64);

    let mut detail = Detail::default();
    detail.viewers = 10;
    detail.trace_of = Some(0);
    detail.title_names = 10;
    detail.matrix_of = Some("film".to_owned());
    let snapshot: Snapshot = array.snapshot(&detail)?;
    assert_eq!(snapshot.state, ArrayState::Healthy);
    assert_eq!(snapshot.title_names, ["film"]);
    assert_eq!(snapshot.admission.admitted_total, 1);
    assert_eq!(snapshot.matrix.unwrap().title_bytes, FILM_BYTES);
    assert!(!snapshot.disks[0].trace.is_empty());

    assert!([&first[..], &read_to_end(stream)?].concat() == film_content());
    Ok(())
}

#[test]
fn a_scan_skips_most_of_a_title() -> Result<()> {
    let (_scratch, array) = array_with_film(&OpenOptions::default())?;
    let mut options = PlayOptions::default();
    assert_eq!(options.broadcast, None);
    assert_eq!(options.scan, None);
    options.broadcast = Some(false);
    options.scan = NonZeroI16::new(4);
    let film = array.title("film")?;
    let stream = block_on(array.play_with(&film, 0..FILM_BYTES, 1_u64, options))?;
    let excerpts = read_to_end(stream)?;
    assert!((1..FILM_BYTES / 2).contains(&(excerpts.len() as u64)));
    Ok(())
}

#[test]
fn a_refused_viewer_is_told_when_to_try_again() -> Result<()> {
    let scratch = tempfile::tempdir().unwrap();
    let directory = scratch.path().join("array");
    let mut options = CreateOptions::images(2, 0, IMAGE_BYTES);
    options.model = DriveModel::named("hdd");
    Array::create(&directory, &options)?;
    let array = Array::open(&directory, &OpenOptions::default())?;
    let mut too_fast = new_film("film");
    too_fast.profile = Some(Profile::Constant(ByteRate(10_000_000_000)));
    let mut loader = array.loader();
    let film = loader.add(&too_fast, &mut &film_content()[..])?;
    loader.commit()?;

    let refusal: Error = block_on(array.play(&film, 0..FILM_BYTES, 1)).unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::Refused);
    assert!(refusal.retry_after() > Some(Duration::ZERO));
    let disks = array.snapshot(&Detail::default())?.disks;
    assert_eq!(disks[0].model.as_deref(), Some("hdd"));
    Ok(())
}

#[test]
fn an_array_is_made_on_devices_and_assembled_from_them() -> Result<()> {
    let scratch = tempfile::tempdir().unwrap();
    let disks = ["one", "two"].map(|name| scratch.path().join(name));
    for disk in &disks {
        File::create(disk).unwrap().set_len(IMAGE_BYTES).unwrap();
    }
    let mut options = CreateOptions::devices(disks.to_vec(), Vec::new());
    assert_eq!(options.parity, 1);
    assert_eq!(options.model, None);
    assert!(!options.force);
    Array::create(&scratch.path().join("overwritten"), &options)?;

    let directory = scratch.path().join("array");
    assert_fails(Array::create(&directory, &options), ErrorKind::Exists);
    options.force = true;
    options.parity = 0;
    Array::create(&directory, &options)?;
    add_film(&Array::open(&directory, &OpenOptions::default())?, "film")?;

    fs::remove_dir_all(&directory).unwrap();
    Array::assemble(&directory, &disks)?;
    let array = Array::open(&directory, &OpenOptions::default())?;
    assert_eq!(array.snapshot(&Detail::default())?.parity, 0);
    assert_holds_film(&array, "film");
    let second_opening = Array::open(&directory, &OpenOptions::default());
    assert_fails(second_opening, ErrorKind::Locked);
    Ok(())
}

#[test]
fn the_default_options_are_as_documented() {
    let options = OpenOptions::default();
    assert_eq!(options.memory_bytes, 256 << 20);
    assert_eq!(options.survive, None);
    assert_eq!(options.admission, AdmissionTest::default());
    assert_eq!(options.buffers, BufferStrategy::default());
    assert!(!options.rehearsal && !options.threads && !options.maintain);
    assert_eq!(options.scrub_every, Some(30 * 24 * 3600 * SECOND));
    let usual_test = AdmissionTest::Probabilistic { risk: 0.001_f64 };
    assert_eq!(AdmissionTest::default(), usual_test);
    assert_eq!(BufferStrategy::default(), BufferStrategy::Adaptive);
}

#[test]
fn an_array_is_opened_with_other_options() -> Result<()> {
    let mut options = OpenOptions::default();
    options.memory_bytes = 128 << 20;
    options.survive = Some(0);
    options.admission = AdmissionTest::WorstCase;
    options.buffers = BufferStrategy::Static {
        partitions: 2_u32,
        title_bytes: 16_u64 << 20,
    };
    options.threads = true;
    options.maintain = true;
    options.scrub_every = None;
    let (_scratch, array) = array_with_film(&options)?;
    let snapshot = array.snapshot(&Detail::default())?;
    assert_eq!(snapshot.memory.budget_bytes, 128 << 20);
    assert_eq!(snapshot.admission.survive, 0);
    assert_eq!(snapshot.admission.strategy, "s2");
    assert!(snapshot.admission.test.contains("worst"));
    assert!(snapshot.io_mode.contains("threads"));
    assert_fails(array.inject(0, Fault::Fail), ErrorKind::Invalid);
    assert_holds_film(&array, "film");
    Ok(())
}

#[test]
fn faults_are_injected_in_rehearsal() -> Result<()> {
    let mut options = OpenOptions::default();
    options.rehearsal = true;
    let (_scratch, array) = array_with_film(&options)?;
    for fault in [Fault::Slow(2.0), Fault::Hang, Fault::Restore, Fault::Fail] {
        array.inject(0, fault)?;
    }
    assert_fails(array.inject(0, Fault::Slow(0.5)), ErrorKind::Invalid);
    assert_holds_film(&array, "film");
    assert!(array.can_serve());

    assert_json(Fault::Fail, json!("Fail"));
    assert_json(Fault::Hang, json!("Hang"));
    assert_json(Fault::Slow(2.0), json!({"Slow": 2.0}));
    assert_json(Fault::Restore, json!("Restore"));
    Ok(())
}

#[test]
fn disks_are_added_replaced_measured_and_scrubbed() -> Result<()> {
    let (scratch, array) = array_with_film(&OpenOptions::default())?;
    let new_spare = scratch.path().join("spare.img");
    array.add_spare(&new_spare, false)?;
    array.grow(&[scratch.path().join("member.img")], false)?;
    assert_eq!(paths_with_role(&array, Role::Spare)?.len(), 2);
    let members = paths_with_role(&array, Role::Member)?;
    assert_eq!(members.len(), 4);

    // A watcher may borrow, and need not be `Send`.
    let mut kinds = Rc::new(HashSet::new());
    array.replace(&members[0], &new_spare, false, |job: &JobStatus| {
        Rc::make_mut(&mut kinds).insert(job.kind);
        ControlFlow::Continue(())
    })?;
    assert_eq!(*kinds, HashSet::from([JobKind::Rebuild]));
    assert!(!paths_with_role(&array, Role::Member)?.contains(&members[0]));

    array.calibrate()?;
    let report: ScrubReport = array.scrub(keep_going)?;
    assert_eq!(report.repaired, 0);
    assert!(report.lost.is_empty());
    assert!(report.checked_bytes >= FILM_BYTES);
    let stopped = array.scrub(|_| ControlFlow::Break(()));
    assert_fails(stopped, ErrorKind::Cancelled);
    assert_holds_film(&array, "film");
    Ok(())
}

#[test]
fn a_reload_exchanges_titles() -> Result<()> {
    let (scratch, array) = array_with_film(&OpenOptions::default())?;
    let source = scratch.path().join("sequel");
    fs::write(&source, film_content()).unwrap();
    let mut reload = Reload::default();
    reload.add.push((new_film("sequel"), source));
    reload.retire.push("film".to_owned());
    array.reload(&reload, keep_going)?;
    assert_fails(array.title("film"), ErrorKind::NotFound);
    assert_holds_film(&array, "sequel");
    Ok(())
}

#[test]
fn errors_are_made_compared_and_sent_as_json() {
    for (kind, name) in [
        (ErrorKind::Invalid, "Invalid"),
        (ErrorKind::NotFound, "NotFound"),
        (ErrorKind::Exists, "Exists"),
        (ErrorKind::Locked, "Locked"),
        (ErrorKind::InUse, "InUse"),
        (ErrorKind::NoSpace, "NoSpace"),
        (ErrorKind::Refused, "Refused"),
        (ErrorKind::Damaged, "Damaged"),
        (ErrorKind::NewerFormat, "NewerFormat"),
        (ErrorKind::Io, "Io"),
        (ErrorKind::Cancelled, "Cancelled"),
        (ErrorKind::Closed, "Closed"),
    ] {
        assert_json(kind, json!(name));
        let error = Error::new(kind, "why");
        assert_eq!(error, Error::new(kind, String::from("why")));
        assert_eq!(error.kind(), kind);
        assert_eq!(error.retry_after(), None::<Duration>);
        assert_eq!(error.to_string(), "why");

        let as_released = json!({"kind": name, "message": "why", "retry_after": null});
        let written = serde_json::to_value(&error).unwrap();
        for (field, value) in as_released.as_object().unwrap() {
            assert_eq!(written.get(field), Some(value));
        }
        assert_eq!(serde_json::from_value::<Error>(as_released).unwrap(), error);
    }
}

#[test]
fn a_new_title_is_checked() {
    let title = NewTitle::new(String::from("notes"));
    assert_eq!(title.check(), Ok(()));
    assert_fails(NewTitle::new("").check(), ErrorKind::Invalid);
    let expected = json!({
        "name": "notes",
        "profile": null,
        "content_type": "application/octet-stream",
        "bytes": null,
    });
    assert_json(title, expected);
}

#[test]
fn rates_and_sizes_convert_and_print() {
    let rate = ByteRate::of(3000_u64, 2 * SECOND);
    assert_eq!(rate.0, 1500);
    assert_eq!(rate.time_for(4500), 3 * SECOND);
    assert_eq!(rate.bytes_in(4 * SECOND), 6000);
    assert_eq!(rate.to_string(), "1.5 kB/s");
    assert!(ByteRate::default() < rate);
    assert_json(rate, json!(1500));

    let size = Size(3 << 29);
    assert_eq!(size.0, 3 << 29);
    assert_eq!(size.to_string(), "1.5 GiB");
    assert!(Size(0) < size);
}

#[test]
fn a_profile_has_a_mean_and_a_peak() {
    let profile = Profile::steps(SECOND, &[100_u64, 500, 300]);
    let spelt_out = Profile::Steps {
        step_ms: 1000_u32,
        bytes: vec![100_u64, 500, 300],
    };
    assert_eq!(profile, spelt_out);
    assert_eq!(profile.mean(), ByteRate(300));
    assert_eq!(profile.peak(2 * SECOND), ByteRate(400));
    assert!(profile.is_valid());
    assert!(!Profile::Constant(ByteRate(0)).is_valid());
    assert_eq!(Profile::MAX_STEPS, 2048);
    let expected = json!({"Steps": {"step_ms": 1000, "bytes": [100, 500, 300]}});
    assert_json(profile, expected);
    assert_json(Profile::Constant(ByteRate(7)), json!({"Constant": 7}));
}

#[test]
fn a_drive_model_gives_its_timings() {
    let millis = Duration::from_millis;
    let zones = vec![ByteRate(200_000_000), ByteRate(100_000_000)];
    let model = DriveModel::new("own", zones, millis(1), millis(16), millis(8));
    assert!(model.is_valid() && model.is_mechanical());
    assert_eq!(model.rate_at(0.5_f64), ByteRate(150_000_000));
    assert_eq!(model.seek(0.0_f64), millis(1));
    assert_eq!(model.rotation(), millis(8));
    assert_eq!(model.mean_positioning(), millis(13));
    assert_eq!(model.worst_positioning(), millis(24));
    let expected = json!({
        "name": "own",
        "zones": [200_000_000, 100_000_000],
        "settle_us": 1000,
        "stroke_us": 16_000,
        "rotation_us": 8000,
    });
    assert_json(model, expected);

    let built_in: Vec<DriveModel> = DriveModel::built_in().collect();
    for name in ["hdd", "hdd-150", "ssd", "zhao", "barracuda2", "workstation"] {
        assert!(built_in.contains(&DriveModel::named(name).unwrap()));
    }
    assert_eq!(DriveModel::named("tape"), None);
}

#[test]
fn latencies_are_counted_and_subtracted() {
    let mut earlier = Latencies::default();
    earlier.buckets = vec![(100, 9)];
    let mut later = Latencies::default();
    later.buckets = vec![(100, 9), (900, 1)];
    assert_eq!(later.count(), 10_u64);
    assert_eq!(later.quantile_us(0.5_f64), Some(100_u64));
    let recent: Latencies = later.since(&earlier);
    assert_eq!(recent.buckets, [(900, 1)]);
}

#[test]
fn states_keep_their_names() {
    assert_names(&[
        (ArrayState::Healthy, "healthy"),
        (ArrayState::Degraded, "degraded"),
        (ArrayState::Rebuilding, "rebuilding"),
        (ArrayState::Failed, "failed"),
    ]);
    assert_names(&[(Role::Member, "member"), (Role::Spare, "spare")]);
    assert_names(&[
        (DiskState::Online, "online"),
        (DiskState::Slow, "slow"),
        (DiskState::Rebuilding, "rebuilding"),
        (DiskState::Failed, "failed"),
        (DiskState::Missing, "missing"),
    ]);
    assert_names(&[
        (Scarce::DiskTime, "disk time"),
        (Scarce::Memory, "memory"),
        (Scarce::Starts, "start-up reads"),
        (Scarce::Window, "an open window"),
    ]);
    assert_names(&[
        (JobKind::Load, "load"),
        (JobKind::Rebuild, "rebuild"),
        (JobKind::Scrub, "scrub"),
        (JobKind::Reload, "reload"),
    ]);
    assert_names(&[
        (EventKind::Info, "info"),
        (EventKind::Refusal, "refusal"),
        (EventKind::Stall, "stall"),
        (EventKind::Fault, "fault"),
    ]);
}

#[test]
fn titles_and_reports_keep_their_fields() {
    assert_json_fields!(TitleInfo {
        name: String,
        bytes: u64,
        rate: Option<ByteRate>,
        peak_rate: Option<ByteRate>,
        duration_s: Option<f64>,
        content_type: String,
        layout: String,
        bundle: Option<String>,
        longest_wait_s: Option<f64>,
        added_unix_s: u64,
        version: String,
    });
    assert_json_fields!(Reload {
        add: Vec<(NewTitle, PathBuf)>,
        retire: Vec<String>,
    });
    assert_json_fields!(ScrubReport {
        repaired: u64,
        lost: Vec<String>,
        checked_bytes: u64,
    });
}

#[test]
fn the_snapshot_keeps_its_fields() {
    assert_json_fields!(Detail {
        viewers: usize,
        trace_of: Option<usize>,
        title_names: usize,
        matrix_of: Option<String>,
    });
    assert_json_fields!(Snapshot {
        id: String,
        state: ArrayState,
        uptime_s: f64,
        parity: u8,
        titles: u64,
        title_names: Vec<String>,
        lost: Vec<String>,
        capacity_bytes: u64,
        free_bytes: u64,
        io_mode: String,
        warnings: Vec<String>,
        rehearsal: bool,
        admission: AdmissionStatus,
        memory: MemoryStatus,
        disks: Vec<DiskStatus>,
        viewers: Vec<ViewerStatus>,
        matrix: Option<MatrixStatus>,
        broadcasts: Vec<BroadcastStatus>,
        jobs: Vec<JobStatus>,
        events: Vec<Event>,
    });
    assert_json_fields!(AdmissionStatus {
        test: String,
        strategy: String,
        survive: u8,
        viewers: u64,
        windows: u64,
        downloads: u64,
        admitted_total: u64,
        refused_total: u64,
        dropped_total: u64,
        stalls_total: u64,
        stalled_s_total: f64,
        served_bytes_total: u64,
        headroom: u64,
        headroom_rate: ByteRate,
        scarce: Scarce,
        lead_s: f64,
        read_bytes: u64,
    });
    assert_json_fields!(MemoryStatus {
        budget_bytes: u64,
        reserved_bytes: u64,
        used_bytes: u64,
    });
    assert_json_fields!(DiskStatus {
        path: PathBuf,
        role: Role,
        place: Option<u16>,
        state: DiskState,
        reason: Option<String>,
        model: Option<String>,
        size_bytes: u64,
        used_bytes: u64,
        transfer_rate: ByteRate,
        positioning_ms: f64,
        slowdown: f64,
        reserved: f64,
        queued: u32,
        in_flight: u32,
        reads_total: u64,
        writes_total: u64,
        read_bytes_total: u64,
        written_bytes_total: u64,
        seeks_total: u64,
        io_errors_total: u64,
        checksum_errors_total: u64,
        repaired_total: u64,
        busy: BusySeconds,
        queue_time: Latencies,
        service_time: Latencies,
        trace: Vec<HeadMove>,
    });
    assert_json_fields!(BusySeconds {
        viewers: f64,
        loading: f64,
        rebuild: f64,
        scrub: f64,
    });
    assert_json_fields!(Latencies {
        buckets: Vec<(u64, u64)>,
    });
    assert_json_fields!(HeadMove {
        at_s: f64,
        service_s: f64,
        offset: u64,
        bytes: u64,
        write: bool,
    });
    assert_json_fields!(ViewerStatus {
        id: u64,
        title: String,
        title_bytes: u64,
        position: u64,
        rate: ByteRate,
        in_hand_s: Option<f64>,
        starting: bool,
        paused: bool,
        stalls: u64,
        window: u64,
    });
    assert_json_fields!(MatrixStatus {
        title: String,
        title_bytes: u64,
        rows: Vec<MatrixRow>,
        viewers: Vec<u64>,
        windows: Vec<(u64, u64)>,
    });
    assert_json_fields!(MatrixRow {
        disk: u16,
        group: u64,
        start: Option<u64>,
        bytes: u64,
    });
    assert_json_fields!(BroadcastStatus {
        layout: String,
        titles: u64,
        channels: u64,
        width_s: f64,
        rate: ByteRate,
        viewers: u64,
        waiting: u64,
    });
    assert_json_fields!(JobStatus {
        id: u64,
        kind: JobKind,
        subject: String,
        done_bytes: u64,
        total_bytes: Option<u64>,
        elapsed_s: f64,
    });
    assert_json_fields!(Event {
        sequence: u64,
        at_s: f64,
        kind: EventKind,
        text: String,
        count: u64,
    });
}
