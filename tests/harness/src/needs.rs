//! What the machine offers, and skipping the tests that need more.
//!
//! An `is_` function only answers. A `has_` function is for tests: when its answer is no, it also
//! reports the running test as skipped.

use std::io::{Write, stderr};
use std::{env, thread};

/// Starts the line of a skipped test on standard error. `cargo xtask test` collects these lines.
pub const SKIP_MARK: &str = "SKIPPED ";

pub fn is_root() -> bool {
    nix::unistd::geteuid().is_root()
}

pub fn is_installed(program: &str) -> bool {
    let path = env::var_os("PATH").unwrap_or_default();
    env::split_paths(&path).any(|directory| directory.join(program).is_file())
}

/// Under CI nothing may be skipped.
pub fn is_ci() -> bool {
    env::var("CI").as_deref() == Ok("true")
}

/// Reports the running test as skipped, or under CI fails it.
pub fn skip(need: &str) {
    assert!(!is_ci(), "CI needs {need}");
    let test = thread::current();
    let name = test.name().unwrap_or("a test");
    let line = format!("{SKIP_MARK}{name}: needs {need}\n");
    // Unlike `eprint!`, this is not captured.
    stderr()
        .write_all(line.as_bytes())
        .expect("a skip must be seen");
}

/// Gives `is_present` back, after a skip if it is false.
pub fn has(need: &str, is_present: bool) -> bool {
    if !is_present {
        skip(need);
    }
    is_present
}

pub fn has_root() -> bool {
    has("root", is_root())
}

pub fn has_programs(programs: &[&str]) -> bool {
    programs
        .iter()
        .all(|program| has(program, is_installed(program)))
}
