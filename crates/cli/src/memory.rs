//! How much memory a server takes when it is not told.

use std::fs;
use std::path::Path;

use crate::constants::{LEAST_POOL_BYTES, MOST_DEFAULT_POOL_BYTES, POOL_DIVISOR};

/// A quarter of what the process may use, from 128 MiB to 4 GiB.
pub fn default_pool_bytes() -> u64 {
    (usable_bytes().unwrap_or(0) / POOL_DIVISOR).clamp(LEAST_POOL_BYTES, MOST_DEFAULT_POOL_BYTES)
}

/// The machine's memory, or the tightest limit among the process's control groups.
pub fn usable_bytes() -> Option<u64> {
    let installed = nix::sys::sysinfo::sysinfo().ok().map(|it| it.ram_total());
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let limit = group_limit(Path::new("/sys/fs/cgroup"), &groups);
    installed.into_iter().chain(limit).min()
}

fn group_limit(root: &Path, groups: &str) -> Option<u64> {
    let limits = groups.lines().filter_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(":/")?;
        let (root, file) = match controllers {
            "" => (root.to_owned(), "memory.max"),
            "memory" => (root.join("memory"), "memory.limit_in_bytes"),
            _ => return None,
        };
        let limit_of = |group| fs::read_to_string(root.join(group).join(file)).ok();
        let limits = Path::new(group).ancestors().filter_map(limit_of);
        limits.filter_map(|limit| limit.trim().parse().ok()).min()
    });
    limits.min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_parents_limit_binds_its_children() {
        let root = tempfile::tempdir().unwrap();
        let root = root.path();
        fs::create_dir_all(root.join("slice/unit")).unwrap();
        fs::create_dir(root.join("memory")).unwrap();
        fs::write(root.join("slice/unit/memory.max"), "max\n").unwrap();
        assert_eq!(group_limit(root, "0::/slice/unit\n"), None);
        fs::write(root.join("slice/memory.max"), "1000\n").unwrap();
        assert_eq!(group_limit(root, "0::/slice/unit\n"), Some(1000));
        fs::write(root.join("memory/memory.limit_in_bytes"), "500\n").unwrap();
        assert_eq!(
            group_limit(root, "2:cpu:/\n4:memory:/docker/x\n"),
            Some(500)
        );
    }
}
