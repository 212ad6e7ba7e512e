//! `reference`.

#[derive(clap::Args)]
pub struct Completions {}

impl Completions {
    pub fn run(self) -> anyhow::Result<()> {
        anyhow::bail!("not built yet")
    }
}

#[derive(clap::Args)]
pub struct Man {}

impl Man {
    pub fn run(self) -> anyhow::Result<()> {
        anyhow::bail!("not built yet")
    }
}
