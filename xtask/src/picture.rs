//! Takes the README's picture from a real run of the demo.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Args;
use test_harness::Terminal;

use crate::constants::{
    ARRIVAL_KEYS, FRAME_INTERVAL, FRAMES_OF_REBUILD, PICTURE_COLUMNS, PICTURE_ROWS,
    TIME_AFTER_ARRIVAL,
};
use crate::{cargo, svg, workspace};

const REBUILDING: &str = "● rebuilding";
const FAIL_A_DISK: &str = "jx";

#[derive(Args)]
pub struct Picture {
    /// Where to write it [default: docs/dashboard.svg]
    #[arg(long, short)]
    output: Option<PathBuf>,
}

impl Picture {
    pub fn run(self) -> Result<()> {
        let package = ["--package", "rose-cli"];
        workspace::build_release(&package)?;
        let mut demo = cargo();
        demo.args(["run", "--quiet", "--release"])
            .args(package)
            .arg("demo");

        let mut terminal = Terminal::start(demo, PICTURE_COLUMNS, PICTURE_ROWS)?;
        terminal.shows("on time")?;
        for keys in ARRIVAL_KEYS {
            terminal.press(keys)?;
            terminal.watch(TIME_AFTER_ARRIVAL)?;
        }
        terminal.press(FAIL_A_DISK)?;
        terminal.shows(REBUILDING)?;
        // Any key takes the answer off the bottom line.
        terminal.press(" ")?;
        let mut picture = String::new();
        // The last frame of the rebuild, or one some seconds into a long one.
        for _ in 0..FRAMES_OF_REBUILD {
            if terminal.screen().contents().contains(REBUILDING) {
                picture = svg::draw(terminal.screen());
            }
            terminal.watch(FRAME_INTERVAL)?;
        }
        terminal.press("q")?;
        ensure!(terminal.exit()?.success(), "the demo failed");

        let usual = workspace::root().join("docs/dashboard.svg");
        let output = self.output.unwrap_or(usual);
        fs::write(&output, picture).with_context(|| format!("cannot write {output:?}"))?;
        println!("{}", output.display());
        Ok(())
    }
}
