//! The `layouts` part.

pub fn run(_: &crate::Bench) -> anyhow::Result<()> {
    anyhow::bail!("not built yet")
}
