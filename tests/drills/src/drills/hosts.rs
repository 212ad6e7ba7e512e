//! Trouble with the whole machine: its power, its file system and too many viewers.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Result, ensure};
use nix::fcntl::{FallocateFlags, OFlag, fallocate};
use rose_array::snapshot::ArrayState;
use test_harness::{LoopDevice, LoopOptions, wait};

use crate::busy_array::BusyArray;
use crate::constants::{
    CONTROL_DISK_BYTES, DOWNLOADS_IN_OVERLOAD, LATEST_POWER_CUT, MOST_WRITTEN_FILLER_BYTES,
    PLAY_AFTER_FAULT, STEP_TIMEOUT, TITLES_LOADING_AT_POWER_CUT, UNALLOCATED_FILLER_BYTES,
};
use crate::ext4::Ext4;
use crate::run::Run;
use crate::shape::ArrayShape;

const SHAPE: ArrayShape = ArrayShape::SHORT_TITLES;

/// Room for the images, and for the file system's own needs.
fn host_for(run: &Run<'_>, shape: ArrayShape) -> Result<Ext4> {
    let images = shape.disk_bytes() * shape.members as u64;
    Ext4::create(run.scratch, images + images / 4)
}

/// One more disk on the same power, which shows that the cut loses what it should and no more.
struct ControlDisk {
    file: PathBuf,
    device: LoopDevice,
}

impl ControlDisk {
    const SECTOR: usize = 4096;

    fn new(host: &Ext4) -> Result<Self> {
        let file = host.root().join("control");
        let device = LoopDevice::create(&file, CONTROL_DISK_BYTES, LoopOptions::default())?;
        Ok(Self { file, device })
    }

    /// Writes a sector and flushes it, then writes the next one and does not.
    fn write(&self) -> Result<()> {
        #[repr(align(4096))]
        struct Sector([u8; ControlDisk::SECTOR]);
        let mut options = File::options();
        options.write(true).custom_flags(OFlag::O_DIRECT.bits());
        let disk = options.open(self.device.path())?;
        let ones = Sector([1; Self::SECTOR]);
        disk.write_all_at(&ones.0, 0)?;
        disk.sync_data()?;
        Ok(disk.write_all_at(&ones.0, Self::SECTOR as u64)?)
    }

    /// Detaches the device, and gives its file.
    fn detach(self) -> PathBuf {
        self.file
    }

    fn check(file: &Path) -> Result<()> {
        let bytes = fs::read(file)?;
        ensure!(
            bytes[0] == 1 && bytes[Self::SECTOR] == 0,
            "the cut kept an unflushed write or lost a flushed one, so it proves nothing"
        );
        Ok(())
    }
}

fn paths(devices: &[LoopDevice]) -> String {
    let paths: Vec<&str> = devices.iter().map(LoopDevice::path).collect();
    paths.join(" ")
}

/// The members are loop devices over files of an ext4 that is shut down without flushing.
pub fn power_cut(run: &mut Run<'_>) -> Result<()> {
    let host = host_for(run, SHAPE)?;
    let directory = run.scratch;
    let file = |member| host.root().join(format!("disk{member}"));
    let create =
        |member| LoopDevice::create(&file(member), SHAPE.disk_bytes(), LoopOptions::default());
    let mut devices = (0..SHAPE.members).map(create).collect::<Result<Vec<_>>>()?;
    let control = ControlDisk::new(&host)?;
    nix::unistd::syncfs(File::open(host.root())?)?;

    let disks = format!("--device {}", paths(&devices));
    let mut array = BusyArray::empty(run, SHAPE, directory, &disks)?;
    array.load_titles()?;
    array.start_viewers()?;
    let names = array.new_names(TITLES_LOADING_AT_POWER_CUT);
    array.library.export(&names, &directory.join("new"))?;
    let mut load = array.node.start("add array new")?;
    // It prints a line for each title that it acknowledges.
    load.await_line(0, STEP_TIMEOUT)?;
    load.check_running()?;
    wait::sleep(LATEST_POWER_CUT.mul_f64(array.run.random.f64()))?;
    array.stop_viewers();
    control.write()?;
    host.cut_power()?;
    array.node.kill();
    load.end()?;
    array.run.say("the power is cut");

    let control_file = control.detach();
    devices.clear();
    host.restore_power()?;
    ControlDisk::check(&control_file)?;
    let restored = Instant::now();
    for member in (0..SHAPE.members).rev() {
        devices.push(LoopDevice::attach(&file(member), LoopOptions::default())?);
    }
    fs::remove_dir_all(directory.join("array"))?;
    let assemble = format!("assemble array {}", paths(&devices));
    array.node.run(&assemble)?;
    array.restart()?;
    array.run.recovered("serving again", restored);

    let listed = String::from_utf8(load.finish(STEP_TIMEOUT)?.stdout)?;
    let mut present = array.node.titles()?;
    let acknowledged = names.iter().filter(|name| listed.contains(*name));
    for name in acknowledged.chain(&array.titles) {
        ensure!(present.contains(name), "{name} was acknowledged and lost");
    }
    present.retain(|name| names.contains(name));
    array.node.read_back(&array.library, &present)?;
    array.node.expect_whole()?;
    array.start_viewers()?;
    array.play(SHAPE.title_length)
}

/// Rose allocates its images in full, so this takes the allocation away, as thin provisioning would.
pub fn full(run: &mut Run<'_>) -> Result<()> {
    let host = host_for(run, SHAPE)?;
    let sources = run.scratch.join("new");
    let mut array = BusyArray::empty(run, SHAPE, host.root(), &SHAPE.image_options())?;
    for disk in array.node.snapshot()?.disks {
        let image = File::options().write(true).open(disk.path)?;
        let size = disk.size_bytes;
        let punch = FallocateFlags::FALLOC_FL_PUNCH_HOLE | FallocateFlags::FALLOC_FL_KEEP_SIZE;
        // The labels and the catalog end within the first eighth.
        fallocate(&image, punch, size as i64 / 8, size as i64)?;
    }
    array.load_titles()?;
    let names = array.new_names(2);
    array.library.export(&names, &sources)?;
    let filler = host.root().join("filler");
    fill(&filler)?;
    array.start_viewers()?;

    array.run.say("the host is full, and titles are added");
    let add = "add array ../new";
    let mut refused = array.node.start(add)?;
    ensure!(
        !refused.finish(STEP_TIMEOUT)?.status.success(),
        "a full host took new titles"
    );
    let complaint = refused.stderr();
    ensure!(complaint.contains("host"), "misleading: {complaint}");
    ensure!(
        array.node.titles()? == array.titles,
        "a title exists whose writes failed"
    );
    array.play(SHAPE.title_length)?;
    array.node.expect_state(ArrayState::Healthy)?;

    fs::remove_file(filler)?;
    let freed = Instant::now();
    array.node.run(add)?;
    array.run.recovered("loaded once there was room", freed);
    array.stop_viewers();
    array.node.read_back(&array.library, &names)?;
    array.node.expect_whole()
}

/// Takes all the space that is left on a file system.
fn fill(path: &Path) -> Result<()> {
    let mut filler = File::create_new(path)?;
    let space = nix::sys::statvfs::fstatvfs(&filler)?;
    // Allocating is quick but may not reach the very end, so the last part is written.
    let most =
        (space.blocks_available() * space.fragment_size()).saturating_sub(UNALLOCATED_FILLER_BYTES);
    fallocate(&filler, FallocateFlags::empty(), 0, most as i64)?;
    io::Seek::seek(&mut filler, io::SeekFrom::End(0))?;
    let overflow = io::copy(
        &mut io::repeat(1).take(MOST_WRITTEN_FILLER_BYTES),
        &mut filler,
    );
    ensure!(
        overflow.is_err_and(|error| error.kind() == io::ErrorKind::StorageFull),
        "the file system did not fill up"
    );
    Ok(filler.sync_all()?)
}

pub fn overload(run: &mut Run<'_>) -> Result<()> {
    let mut array = BusyArray::start(run, ArrayShape::USUAL)?;
    let titles = array.titles.clone();
    let get = |name| array.node.start(&format!("get array {name} -o {name}"));
    let mut downloads = titles
        .iter()
        .take(DOWNLOADS_IN_OVERLOAD)
        .map(get)
        .collect::<Result<Vec<_>>>()?;
    let scrub = array.node.start("scrub array")?;
    let refused = array.viewers()?.tally().refusals;
    array.run.say("three times as many viewers come");
    for _ in 0..2 {
        array.viewers()?.arrive(&titles)?;
    }
    array.play(PLAY_AFTER_FAULT)?;
    ensure!(
        array.viewers()?.tally().refusals > refused,
        "nobody was refused, so the array was not overloaded"
    );

    drop(scrub);
    array.stop_viewers();
    let left = Instant::now();
    array.node.until("the array has room again", |snapshot| {
        snapshot.admission.viewers == 0 && snapshot.admission.headroom > 0
    })?;
    array
        .run
        .recovered("room again after the viewers left", left);
    for (download, name) in downloads.iter_mut().zip(&titles) {
        download.succeed(STEP_TIMEOUT)?;
        let copy = fs::read(array.node.directory().join(name))?;
        ensure!(copy == array.library.content(name), "{name} came out wrong");
    }
    Ok(())
}
