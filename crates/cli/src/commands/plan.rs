//! `plan`.

#[derive(clap::Args)]
pub struct Plan {}

impl Plan {
    pub fn run(self) -> anyhow::Result<()> {
        anyhow::bail!("not built yet")
    }
}
