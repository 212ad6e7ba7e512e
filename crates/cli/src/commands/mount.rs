//! `mount`.

#[derive(clap::Args)]
pub struct Mount {}

impl Mount {
    pub fn run(self) -> anyhow::Result<()> {
        anyhow::bail!("not built yet")
    }
}
