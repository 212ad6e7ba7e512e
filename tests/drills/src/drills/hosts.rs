//! Trouble with the whole machine: its power, its file system and its visitors.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Result, ensure};
use nix::fcntl::{FallocateFlags, OFlag, fallocate};
use rose_array::snapshot::ArrayState;

use super::disks::AFTERMATH_S;
use crate::stage::{Scene, Shape, Stage};
use crate::volume::{LoopDevice, Volume};
use crate::wait;

/// Short titles, so that loads and scrubs in the slack end soon.
const BRIEF: Shape = Shape {
    title_seconds: 6,
    ..Shape::USUAL
};
const TITLES_AT_THE_CUT: usize = 12;

/// Room for the images, and for the file system's own needs.
fn host_for(stage: &Stage<'_>, shape: Shape) -> Result<Volume> {
    let images = shape.disk_bytes() * shape.members as u64;
    Volume::create(stage.scratch, images + images / 4)
}

/// One more disk on the same power, which shows that the cut loses what it should and no more.
struct Witness {
    file: PathBuf,
    device: LoopDevice,
}

impl Witness {
    const SECTOR: usize = 4096;

    fn new(volume: &Volume) -> Result<Self> {
        let file = volume.root.join("witness");
        let device = LoopDevice::create(&file, 1 << 20)?;
        Ok(Self { file, device })
    }

    /// Writes a sector and flushes it, then writes the next one and does not.
    fn write(&self) -> Result<()> {
        #[repr(align(4096))]
        struct Sector([u8; Witness::SECTOR]);
        let mut options = File::options();
        options.write(true).custom_flags(OFlag::O_DIRECT.bits());
        let (disk, ones) = (options.open(&self.device.0)?, Sector([1; Self::SECTOR]));
        disk.write_all_at(&ones.0, 0)?;
        disk.sync_data()?;
        Ok(disk.write_all_at(&ones.0, Self::SECTOR as u64)?)
    }

    fn check(file: &Path) -> Result<()> {
        let bytes = fs::read(file)?;
        ensure!(
            (bytes[0], bytes[Self::SECTOR]) == (1, 0),
            "the cut kept an unflushed write or lost a flushed one, so it proves nothing"
        );
        Ok(())
    }
}

/// The members are loop devices over files of an ext4 that is shut down without flushing.
pub fn power_cut(stage: &mut Stage<'_>) -> Result<()> {
    let (volume, directory) = (host_for(stage, BRIEF)?, stage.scratch);
    let file = |member| volume.root.join(format!("disk{member}"));
    let paths = |devices: &[LoopDevice]| Vec::from_iter(devices.iter().map(|it| &*it.0)).join(" ");
    let create = |member| LoopDevice::create(&file(member), BRIEF.disk_bytes());
    let mut devices = (0..BRIEF.members).map(create).collect::<Result<Vec<_>>>()?;
    let witness = Witness::new(&volume)?;
    nix::unistd::syncfs(File::open(&volume.root)?)?;

    let disks = format!("--device {}", paths(&devices));
    let mut scene = Scene::empty(stage, BRIEF, directory, &disks)?;
    scene.stock()?;
    scene.seat()?;
    let names = scene.new_names(TITLES_AT_THE_CUT);
    scene.library.export(&names, &directory.join("new"))?;
    let mut load = scene.node.start("add array new")?;
    wait::until("a title is acknowledged", || {
        load.check_alive()?;
        Ok(!load.stdout()?.is_empty())
    })?;
    wait::seconds(1.5 * scene.stage.random.f64())?;
    scene.dismiss();
    witness.write()?;
    volume.cut_power()?;
    scene.node.kill();
    load.kill();
    scene.stage.say("the power is cut");

    let Witness {
        file: testimony,
        device,
    } = witness;
    drop(device);
    devices.clear();
    volume.restore_power()?;
    Witness::check(&testimony)?;
    let restored = Instant::now();
    for member in (0..BRIEF.members).rev() {
        devices.push(LoopDevice::attach(&file(member))?);
    }
    fs::remove_dir_all(directory.join("array"))?;
    let assemble = format!("assemble array {}", paths(&devices));
    scene.node.run(&assemble)?;
    scene.restart()?;
    scene.stage.recovered("serving again", restored);

    let (listed, mut present) = (load.stdout()?, scene.node.titles()?);
    let acknowledged = names.iter().filter(|name| listed.contains(*name));
    for name in acknowledged.chain(&scene.titles) {
        ensure!(present.contains(name), "{name} was acknowledged and lost");
    }
    present.retain(|name| names.contains(name));
    scene.node.read_back(&scene.library, &present)?;
    scene.node.expect_whole()?;
    scene.seat()?;
    scene.play(BRIEF.title_seconds as f64)
}

/// Rose allocates its images in full, so this takes the allocation away, as a thin volume would.
pub fn full(stage: &mut Stage<'_>) -> Result<()> {
    let (volume, sources) = (host_for(stage, BRIEF)?, stage.scratch.join("new"));
    let mut scene = Scene::empty(stage, BRIEF, &volume.root, &BRIEF.images())?;
    for disk in scene.node.snapshot()?.disks {
        let (image, size) = (
            File::options().write(true).open(disk.path)?,
            disk.size_bytes,
        );
        let punch = FallocateFlags::FALLOC_FL_PUNCH_HOLE | FallocateFlags::FALLOC_FL_KEEP_SIZE;
        fallocate(&image, punch, size as i64 / 8, size as i64)?;
    }
    scene.stock()?;
    let names = scene.new_names(2);
    scene.library.export(&names, &sources)?;
    let filler = volume.root.join("filler");
    fill(&filler)?;
    scene.seat()?;

    scene.stage.say("the host is full, and titles are added");
    let add = "add array ../new";
    let mut refused = scene.node.start(add)?;
    ensure!(!refused.finish()?.success(), "a full host took new titles");
    let complaint = refused.stderr()?;
    ensure!(complaint.contains("host"), "misleading: {complaint}");
    ensure!(
        scene.node.titles()? == scene.titles,
        "a title exists whose writes failed"
    );
    scene.play(BRIEF.title_seconds as f64)?;
    scene.node.expect_state(ArrayState::Healthy)?;

    fs::remove_file(filler)?;
    let freed = Instant::now();
    scene.node.run(add)?;
    scene.stage.recovered("loaded once there was room", freed);
    scene.dismiss();
    scene.node.read_back(&scene.library, &names)?;
    scene.node.expect_whole()
}

/// Takes all the space that is left on a file system.
fn fill(path: &Path) -> Result<()> {
    let mut filler = File::create_new(path)?;
    let space = nix::sys::statvfs::fstatvfs(&filler)?;
    let most = (space.blocks_available() * space.fragment_size()).saturating_sub(1 << 20);
    fallocate(&filler, FallocateFlags::empty(), 0, most as i64)?;
    io::Seek::seek(&mut filler, io::SeekFrom::End(0))?;
    let overflow = io::copy(&mut io::repeat(1).take(64 << 20), &mut filler);
    ensure!(
        overflow.is_err_and(|error| error.kind() == io::ErrorKind::StorageFull),
        "the file system did not fill up"
    );
    Ok(filler.sync_all()?)
}

pub fn overload(stage: &mut Stage<'_>) -> Result<()> {
    let mut scene = Scene::full(stage, Shape::USUAL)?;
    let titles = scene.titles.clone();
    let get = |name| scene.node.start(&format!("get array {name} -o {name}"));
    let mut work = titles.iter().take(4).map(get).collect::<Result<Vec<_>>>()?;
    let scrub = scene.node.start("scrub array")?;
    let refused = scene.audience()?.tally().refusals;
    scene.stage.say("the crowd trebles");
    for _ in 0..2 {
        scene.audience()?.arrive(&titles)?;
    }
    scene.play(AFTERMATH_S)?;
    ensure!(
        scene.audience()?.tally().refusals > refused,
        "nobody was refused, so the array was not overloaded"
    );

    drop(scrub);
    scene.dismiss();
    let left = Instant::now();
    scene.node.until("the seats are free", |snapshot| {
        snapshot.admission.viewers == 0 && snapshot.admission.headroom > 0
    })?;
    scene
        .stage
        .recovered("seats free after the crowd left", left);
    for (download, name) in work.iter_mut().zip(&titles) {
        download.succeed()?;
        let copy = fs::read(scene.node.directory().join(name))?;
        ensure!(copy == scene.library.content(name), "{name} came out wrong");
    }
    Ok(())
}
