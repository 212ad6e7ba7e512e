//! What `--salvage` says of the bytes that are gone.

use std::ops::Range;

/// The holes that a command's output lists for a title.
pub fn holes_in(output: &str, name: &str) -> Vec<Range<usize>> {
    let hole_on = |line: &str| {
        let (_, hole) = line
            .strip_suffix(&format!(" in {name}"))?
            .split_once("hole: ")?;
        let (bytes, start) = hole.split_once(" bytes at ")?;
        let start: usize = start.parse().unwrap();
        Some(start..start + bytes.parse::<usize>().unwrap())
    };
    output.lines().filter_map(hole_on).collect()
}

pub fn with_holes(content: &[u8], holes: &[Range<usize>]) -> Vec<u8> {
    let mut content = content.to_vec();
    for hole in holes {
        content[hole.clone()].fill(0);
    }
    content
}
