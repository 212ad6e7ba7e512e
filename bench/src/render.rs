//! Puts saved figures into the performance page, each between `<!-- NAME -->` and `<!-- end -->`.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};

use crate::figure::Figure;

const END: &str = "<!-- end -->";

/// Figures that were not saved stay in the page as they are.
pub fn run(figures: &Path, docs: &Path) -> Result<()> {
    let page_path = docs.join("performance.md");
    let mut page =
        fs::read_to_string(&page_path).with_context(|| format!("cannot read {page_path:?}"))?;
    for entry in fs::read_dir(figures)? {
        let path = entry?.path();
        if path.extension().is_none_or(|ending| ending != "json") {
            continue;
        }
        let figure = Figure::load(&path)?;
        let name = &figure.name;
        let mut text = figure.markdown();
        if let Some(chart) = &figure.chart {
            text = format!("![{}](charts/{name}.svg)\n\n{text}", chart.title(&figure));
        }
        if !replace(&mut page, name, &text) {
            eprintln!("the page has no place for {name}; add `<!-- {name} -->` and `{END}`");
        } else if let Some(chart) = &figure.chart {
            fs::create_dir_all(docs.join("charts"))?;
            fs::write(docs.join(format!("charts/{name}.svg")), chart.svg(&figure))?;
        }
    }
    Ok(fs::write(page_path, page)?)
}

/// False if the page has no place for it.
fn replace(page: &mut String, name: &str, text: &str) -> bool {
    let marker = format!("<!-- {name} -->\n");
    let Some(marker_start) = page.find(&marker) else {
        return false;
    };
    let start = marker_start + marker.len();
    let Some(length) = page[start..].find(END) else {
        return false;
    };
    page.replace_range(start..start + length, text);
    true
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_named_place_changes() {
        let mut page = "<!-- a -->\n1\n<!-- end -->\n<!-- b -->\n<!-- end -->\n".to_owned();
        assert!(replace(&mut page, "a", "2\n") && !replace(&mut page, "c", "3\n"));
        assert_eq!(
            page,
            "<!-- a -->\n2\n<!-- end -->\n<!-- b -->\n<!-- end -->\n"
        );
    }
}
