//! The commands of docs/getting-started.md, run in order by a user who is not root.
//!
//! The test does what udev and systemd would, and leaves out the other lines that start with `sudo`.

use std::os::unix::process::CommandExt;
use std::process::Command;
use std::{env, fs};

use test_harness::Mount;
use test_harness::server::free_address;

use super::alarms::mock_ntfy;
use super::*;

const GUIDE: &str = include_str!("../../docs/getting-started.md");
const UNIT: &str = include_str!("../../deploy/rose.service");
const REPOSITORY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");
const NOBODY: &str = "65534";

/// The lines of the guide's code blocks in one language.
fn code(language: &str) -> Vec<&'static str> {
    let blocks = GUIDE.split("```").skip(1).step_by(2);
    let blocks = blocks.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n'));
    blocks.flat_map(str::lines).collect()
}

/// A machine whose paths all lie in the test's directory.
struct Nas {
    rack: DriveRack,
    /// For device nodes of the test's own, which it may give away.
    _by_id: Mount,
    dir: TestDir,
    /// Each text of the guide, with what stands for it here.
    substitutes: Vec<(&'static str, String)>,
}

impl Nas {
    fn new(ntfy_url: String) -> Option<Self> {
        let (rack, dir) = with_drives(4)?;
        let by_id = tmpfs(&dir.path("by-id"), MIB)?;
        dir.shell(&format!(
            "chmod 755 . && install -D \"$ROSE\" bin/rose && install -d -o {NOBODY} -m 700 home"
        ))
        .ok();
        let here = |name: &str| dir.path(name).display().to_string();
        let address = free_address().unwrap().to_string();
        let substitutes = vec![
            ("/dev/disk/by-id", here("by-id")),
            ("/var/lib/rose", here("home")),
            ("/srv/incoming", here("incoming")),
            ("/usr/local/bin", here("bin")),
            ("/usr/bin", here("bin")),
            ("/usr/share/doc/rose", REPOSITORY.to_owned()),
            ("0.0.0.0:8080", address.clone()),
            ("localhost:8080", address),
            ("https://ntfy.example.org/films", ntfy_url),
            ("rose bench", "rose bench --seconds 2".to_owned()),
        ];
        Some(Self {
            rack,
            _by_id: by_id,
            dir,
            substitutes,
        })
    }

    fn adapted(&self, line: &str) -> String {
        let mut line = line.to_owned();
        for (text, substitute) in &self.substitutes {
            line = line.replace(text, substitute);
        }
        line
    }

    fn node_of(&self, drive: usize) -> String {
        format!("by-id/ata-MODEL_{}", DriveRack::serial(drive))
    }

    /// What the guide's udev rule does.
    fn give_away(&self, drive: usize) {
        let (device, node) = (self.rack.device(drive), self.node_of(drive));
        self.dir
            .shell(&format!("cp -a {device} {node} && chown {NOBODY} {node}"))
            .ok();
    }

    fn as_user(&self, script: &str) -> Command {
        let mut shell = self.dir.program("setpriv");
        shell.args(["--reuid", NOBODY, "--regid", NOBODY, "--clear-groups"]);
        shell.args(["bash", "-ec", &self.adapted(script)]);
        let bin = self.dir.path("bin");
        shell.env(
            "PATH",
            format!("{}:{}", bin.display(), env::var("PATH").unwrap()),
        );
        shell.env("HOME", self.dir.path("home"));
        shell.env(ROOT_VARIABLE, self.rack.root());
        shell.env("no_proxy", "127.0.0.1").process_group(0);
        shell
    }

    /// Starts the unit's command with the guide's settings.
    fn start_service(&self) -> Running {
        let settings = code("ini").join("\n");
        let start = UNIT
            .lines()
            .find_map(|line| line.strip_prefix("ExecStart="));
        let script = format!("set -a\n{settings}\nexec {}", start.unwrap());
        Running::start(&mut self.as_user(&script))
    }
}

#[test]
fn the_guide_leads_to_a_served_library_and_through_the_death_of_a_drive() {
    if !has_programs(&["setpriv", "curl"]) {
        return;
    }
    let (ntfy_url, ntfy) = mock_ntfy();
    let Some(mut nas) = Nas::new(ntfy_url) else {
        return;
    };
    let film = wav(100_000, 3 * MIB);
    fs::create_dir(nas.dir.path("incoming")).unwrap();
    fs::write(nas.dir.path("incoming/film.wav"), &film).unwrap();
    let mut service: Option<Running> = None;
    let mut printed = String::new();
    for line in code("sh") {
        println!("$ {line}");
        if line.starts_with("sudo udevadm trigger") {
            (0..4).for_each(|drive| nas.give_away(drive));
        } else if line.starts_with("sudo install") {
            nas.dir.shell(&nas.adapted(&line["sudo ".len()..])).ok();
        } else if line.starts_with("sudo systemctl") {
            service = Some(nas.start_service());
        } else if !line.starts_with("sudo") {
            if line.starts_with("rose replace") {
                fs::remove_file(nas.dir.path(nas.node_of(2))).unwrap();
                nas.rack.unplug(2).unwrap();
                eventually("the alarm is sent", || ntfy.is_finished());
                let new = nas.rack.make(DRIVE_BYTES).unwrap();
                nas.rack.plug(new, "sdc").unwrap();
                nas.give_away(new);
            }
            printed += &Running::start(&mut nas.as_user(line)).finish().ok().text();
        }
    }
    assert!(printed.contains("/titles/film.wav?token="), "{printed}");
    assert!(printed.contains("repaired 0 blocks"), "{printed}");
    let alarm = ntfy.join().unwrap();
    assert!(alarm.contains("(serial ZL2A0002) is missing"), "{alarm}");
    let status = nas.dir.run("status home/array --json").ok().json();
    assert_eq!(status["state"], "healthy");
    assert_same(&nas.dir.run("get home/array film.wav").ok().stdout, &film);
    assert!(!service.unwrap().has_ended());
}
