//! What a program that embeds the array relies on: errors that it can match, and use from async
//! code.

use std::error::Error as _;
use std::io::{self, Read};
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::mpsc;
use std::time::Duration;
use std::{fs, thread};

use futures_lite::StreamExt;
use rose_array::{
    Array, ByteRate, Bytes, CreateOptions, Detail, Error, ErrorKind, Fault, NewTitle, OpenOptions,
    Profile, Reason, Reload, Result, TitleInfo,
};
use tempfile::TempDir;

const IMAGE_BYTES: u64 = 16 << 20;
/// Several rows on each disk, and many items of a stream.
const FILM_BYTES: u32 = 3_000_001;
/// Far above what anything takes on a busy machine. Reaching it means a hang.
const TIMEOUT: Duration = Duration::from_secs(90);

/// An open array of three images with single parity, which holds "film".
struct Library {
    array: Array,
    film: TitleInfo,
    scratch: TempDir,
}

impl Library {
    fn new() -> Self {
        let scratch = tempfile::tempdir().unwrap();
        let directory = scratch.path().join("array");
        Array::create(&directory, &CreateOptions::images(3, 0, IMAGE_BYTES)).unwrap();
        let array = Array::open(&directory, &OpenOptions::default()).unwrap();
        let film = add(&array, "film", &mut &film_content()[..]).unwrap();
        Self {
            array,
            film,
            scratch,
        }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.scratch.path().join(name)
    }

    /// Opens the array again after two of its three disks have gone.
    fn past_parity(self) -> Self {
        let directory = self.path("array");
        drop(self.array);
        for image in ["disk0.img", "disk1.img"] {
            fs::remove_file(directory.join(image)).unwrap();
        }
        let array = Array::open(&directory, &OpenOptions::default()).unwrap();
        Self { array, ..self }
    }
}

fn film_content() -> Vec<u8> {
    (0..FILM_BYTES).map(|at| (at % 251) as u8).collect()
}

fn add(array: &Array, name: &str, source: &mut dyn Read) -> Result<TitleInfo> {
    let mut title = NewTitle::new(name);
    title.profile = Some(Profile::Constant(ByteRate(1_000_000)));
    let mut loader = array.loader();
    let added = loader.add(&title, source)?;
    loader.commit()?;
    Ok(added)
}

/// Gives the error, which must have this reason and kind and offer no command or flag.
#[track_caller]
fn fails<T>(result: Result<T>, reason: Reason, kind: ErrorKind) -> Error {
    let error = result.err().expect("it did not fail");
    assert_eq!(error.reason(), Some(reason), "{error}");
    assert_eq!(error.kind(), kind, "{error}");
    let text = error.to_string();
    assert!(!text.contains("`rose") && !text.contains(" --"), "{text}");
    error
}

#[test]
fn a_title_that_is_missing_taken_or_too_large_is_named() {
    let Library { array, .. } = &Library::new();
    let missing = fails(array.title("b"), Reason::NoSuchTitle, ErrorKind::NotFound);
    assert_eq!(missing.title(), Some("b"));
    assert_eq!(missing.path(), None);
    assert!(missing.source().is_none());

    let again = add(array, "film", &mut &[1][..]);
    let taken = fails(again, Reason::NameTaken, ErrorKind::Exists);
    assert_eq!(taken.title(), Some("film"));

    let huge = add(array, "huge", &mut io::repeat(1).take(3 * IMAGE_BYTES));
    let full = fails(huge, Reason::ArrayFull, ErrorKind::NoSpace);
    assert_eq!(full.title(), Some("huge"));
}

#[test]
fn what_keeps_an_array_from_being_made_or_opened_has_its_reason() {
    let scratch = tempfile::tempdir().unwrap();
    let directory = scratch.path().join("array");
    let mut options = OpenOptions::default();
    let opened = Array::open(&directory, &options);
    let absent = fails(opened, Reason::NoArray, ErrorKind::NotFound);
    assert_eq!(absent.path(), Some(&*directory));

    let made = Array::create(&directory, &CreateOptions::images(1, 0, IMAGE_BYTES));
    fails(made, Reason::TooFewMembers, ErrorKind::Invalid);

    Array::create(&directory, &CreateOptions::images(2, 0, IMAGE_BYTES)).unwrap();
    options.survive = Some(2);
    let opened = Array::open(&directory, &options);
    fails(opened, Reason::SurviveAboveParity, ErrorKind::Invalid);

    let images = ["disk0.img", "disk1.img"].map(|name| directory.join(name));
    let over_them = CreateOptions::devices(images.to_vec(), Vec::new());
    let made = Array::create(&scratch.path().join("other"), &over_them);
    let in_use = fails(made, Reason::DiskHoldsData, ErrorKind::Exists);
    assert_eq!(in_use.path(), Some(&*images[0]));

    for image in images {
        fs::remove_file(image).unwrap();
    }
    let opened = Array::open(&directory, &OpenOptions::default());
    fails(opened, Reason::NoDiskFound, ErrorKind::Damaged);
}

#[test]
fn upkeep_that_cannot_be_done_has_its_reason() {
    let library = Library::new();
    let array = &library.array;
    let reloaded = array.reload(&Reload::default(), |_| ControlFlow::Continue(()));
    fails(reloaded, Reason::NoSpare, ErrorKind::NotFound);

    let stranger = library.path("stranger.img");
    let new = library.path("new.img");
    let replaced = array.replace(&stranger, &new, false, |_| ControlFlow::Continue(()));
    let unknown = fails(replaced, Reason::NoSuchDisk, ErrorKind::NotFound);
    assert_eq!(unknown.path(), Some(&*stranger));

    let injected = array.inject(0, Fault::Slow(2.0));
    fails(injected, Reason::NotRehearsing, ErrorKind::Invalid);
}

#[test]
fn a_failed_array_tells_a_lost_title_from_a_refused_change() {
    let Library { array, film, .. } = &Library::new().past_parity();
    let read = array.read(film, 0..film.bytes);
    let lost = fails(read, Reason::TitleLost, ErrorKind::Damaged);
    assert_eq!(lost.title(), Some("film"));

    let added = add(array, "new", &mut &[1][..]);
    fails(added, Reason::ArrayFailed, ErrorKind::Damaged);
}

#[track_caller]
fn io_source(error: &Error) -> &io::Error {
    let source = error.source().expect("it has no source");
    source.downcast_ref().expect("it is no io::Error")
}

#[test]
fn an_error_of_the_operating_system_is_the_source() {
    let library = Library::new();
    let absent = library.path("absent");
    let error = library.array.add_spare(&absent, false).unwrap_err();
    assert_eq!(error.path(), Some(&*absent));
    assert_eq!(io_source(&error).raw_os_error(), Some(nix::libc::ENOENT));
    assert_eq!(io_source(&error.clone()).kind(), io::ErrorKind::NotFound);
}

#[test]
fn an_error_of_the_callers_reader_is_the_source() {
    struct Broken;

    impl Read for Broken {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::new(io::ErrorKind::ConnectionReset, "cut off"))
        }
    }

    let error = add(&Library::new().array, "upload", &mut Broken).unwrap_err();
    assert_eq!(error.title(), Some("upload"));
    assert_eq!(io_source(&error).kind(), io::ErrorKind::ConnectionReset);
    assert_eq!(io_source(&error).to_string(), "cut off");
}

/// It knows a stream only by the trait, as the body of an HTTP library does.
async fn gather(stream: impl futures_core::Stream<Item = Result<Bytes>>) -> Vec<u8> {
    let items: Vec<Bytes> = stream.try_collect().await.unwrap();
    items.concat()
}

#[test]
fn a_stream_is_a_futures_stream_that_needs_no_runtime() {
    let Library { array, film, .. } = &Library::new();
    futures_lite::future::block_on(async {
        let viewer = array.play(film, 0..film.bytes, 1).await.unwrap();
        assert!(gather(viewer).await == film_content());

        let download = array.read(film, 70_000..2_000_003).unwrap();
        assert!(gather(download).await == film_content()[70_000..2_000_003]);

        let mut empty = array.read(film, 5..5).unwrap();
        assert!(StreamExt::next(&mut empty).await.is_none());
    });
}

/// Runs a task on a tokio runtime of one thread, where nothing else can run while it blocks.
fn run_in_tokio(task: impl Future<Output = ()> + Send + 'static) {
    let (report, outcome) = mpsc::channel();
    thread::spawn(move || {
        let runtime = tokio::runtime::Builder::new_current_thread().build();
        let runtime = runtime.unwrap();
        report.send(runtime.block_on(runtime.spawn(task)))
    });
    let ended = outcome.recv_timeout(TIMEOUT).expect("the task hangs");
    ended.expect("the task failed");
}

#[test]
fn a_stream_is_awaited_in_a_tokio_task() {
    run_in_tokio(async {
        let Library { array, film, .. } = &Library::new();
        let viewer = array.play(film, 0..film.bytes, 1).await.unwrap();
        assert!(gather(viewer).await == film_content());
    });
}

#[test]
fn the_blocking_calls_work_inside_a_tokio_task() {
    /// Tokio's channels stop after 128 messages to a task that has not yielded.
    const CALLS: usize = 300;

    run_in_tokio(async {
        let Library { array, film, .. } = &Library::new();
        for _ in 0..CALLS {
            assert_eq!(array.snapshot(&Detail::default()).unwrap().disks.len(), 3);
        }
        let stream = array.read(film, 0..film.bytes).unwrap();
        let items = Result::<Vec<Bytes>>::from_iter(stream).unwrap();
        assert!(items.concat() == film_content());

        let report = array.scrub(|_| ControlFlow::Continue(())).unwrap();
        assert!(report.lost.is_empty());
        array.remove(&["film".to_owned()]).unwrap();
        assert!(array.titles().is_empty());
    });
}
