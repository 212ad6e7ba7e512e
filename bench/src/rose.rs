//! Running the `rose` that was built with this program.

use std::path::Path;
use std::process::Command;

use anyhow::Result;
use test_harness::{Ending, Server, process};

/// `rose VERB ARRAY`.
pub fn command(verb: &str, array: &Path) -> Result<Command> {
    let mut command = process::captured(process::rose_binary()?);
    command.arg(verb).arg(array);
    Ok(command)
}

pub fn serve(array: &Path, memory: &str, options: &[&str]) -> Result<Server> {
    let mut serve = command("serve", array)?;
    let mut server = Server::rose(serve.args(["--memory", memory]).args(options))?;
    // So that the next run finds the array closed in good order.
    server.process = server.process.ended_by(Ending::Terminate);
    Ok(server)
}
