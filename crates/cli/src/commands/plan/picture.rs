//! The matrix in characters.

use rose_layout::matrix::Matrix;

use crate::constants::plan::{MAX_PICTURE_LINES, PICTURE_WIDTH};

/// A line for each band of rows, which shows the band's first row and all starts within it. Lines
/// that are alike are drawn once. `keyed` are the titles that get the letters from A on.
pub fn draw(matrix: &Matrix, keyed: &[usize]) -> String {
    let band = matrix.rows.len().div_ceil(MAX_PICTURE_LINES);
    let mut lines = vec![['.'; PICTURE_WIDTH]; matrix.rows.len().div_ceil(band)];
    let mut keys = vec![None; matrix.titles.len()];
    for (&title, key) in keyed.iter().zip('a'..='z') {
        keys[title] = Some(key);
    }
    // The first place that shows this column or a later one.
    let place = |column: u64| (column * PICTURE_WIDTH as u64).div_ceil(matrix.columns) as usize;
    for (title, entry) in matrix.titles.iter().enumerate() {
        let segments = (0..entry.copies()).flat_map(|copy| matrix.segments(title, copy));
        for segment in segments.filter(|segment| segment.row % band == 0) {
            let places = place(segment.columns.start)..place(segment.columns.end);
            lines[segment.row / band][places].fill(keys[title].unwrap_or('-'));
        }
    }
    for (&title, key) in keyed.iter().zip('A'..='Z') {
        for start in matrix.cells_at(title, 0) {
            lines[start.row / band][place(start.column).min(PICTURE_WIDTH - 1)] = key;
        }
    }

    let mut text = "Each line is a channel. A capital is a start, a dot is unused".to_owned();
    if keyed.len() < matrix.titles.len() {
        text += ", a dash is another title";
    }
    text += ".\n";
    let mut labelled = Vec::new();
    let mut above = 0;
    for alike in lines.chunk_by(|a, b| a == b) {
        let last = (above + alike.len() * band).min(matrix.rows.len());
        let label = match above + 1 {
            first if first == last => first.to_string(),
            first => format!("{first}-{last}"),
        };
        labelled.push((label, String::from_iter(alike[0])));
        above = last;
    }
    let width = labelled
        .iter()
        .map(|(label, _)| label.len())
        .max()
        .unwrap_or(0);
    for (label, line) in labelled {
        text += &format!("{label:>width$} {line}\n");
    }
    text
}
