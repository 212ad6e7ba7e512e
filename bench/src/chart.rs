//! A figure drawn as SVG.

use serde::{Deserialize, Serialize};

use crate::figure::Figure;

// The layout of the picture, in pixels.
const WIDTH: f64 = 640.0;
const LEFT: f64 = 64.0;
const RIGHT: f64 = WIDTH - 24.0;
const TOP: f64 = 64.0;
const BOTTOM: f64 = 310.0;
const BAR_PITCH: f64 = 28.0;
/// Told apart with any kind of colour vision.
const COLOURS: [&str; 6] = [
    "#cc3366", "#0072b2", "#e69f00", "#009e73", "#56b4e9", "#555555",
];

/// Columns are given by their position in the figure.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Chart {
    /// One line for each value in the column `series`.
    Lines { series: usize, x: usize, y: usize },
    /// One line for each of the columns `ys`. The first names the chart.
    Columns { x: usize, ys: Vec<usize> },
    /// One bar for each row, named by its first column.
    Bars { value: usize },
}

impl Chart {
    pub fn svg(&self, figure: &Figure) -> String {
        let plot = |curves, x: usize| lines(curves, &self.title(figure), &figure.headings[x]);
        let body = match *self {
            Self::Lines { series, x, y } => plot(by_series(figure, series, x, y), x),
            Self::Columns { x, ref ys } => plot(by_column(figure, x, ys), x),
            Self::Bars { value } => bars(figure, value),
        };
        let height = match self {
            Self::Lines { .. } | Self::Columns { .. } => BOTTOM + 50.0,
            Self::Bars { .. } => 56.0 + BAR_PITCH * figure.rows.len() as f64,
        };
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 {WIDTH} {height}\" \
             width=\"{WIDTH}\" font-family=\"sans-serif\" font-size=\"13\">\n\
             <rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n{body}</svg>\n"
        )
    }

    /// What it shows, in words.
    pub fn title(&self, figure: &Figure) -> String {
        let heading = |column: usize| &figure.headings[column];
        let against = |x: usize, y| format!("{} against {}", heading(y), heading(x).to_lowercase());
        let subject = match *self {
            Self::Lines { x, y, .. } => against(x, y),
            Self::Columns { x, ref ys } => against(x, ys[0]),
            Self::Bars { value } => heading(value).clone(),
        };
        if figure.setting.to_lowercase().contains(" modelled") {
            subject + ", on modelled drives"
        } else {
            subject
        }
    }
}

/// From zero to a round number, in at most six round steps.
struct Axis {
    step: f64,
    steps: u32,
}

impl Axis {
    fn covering(values: impl Iterator<Item = f64>) -> Self {
        let most = values.fold(1e-6, f64::max);
        let decade = 10_f64.powf((most / 6.0).log10().floor());
        let mut steps = [1.0, 2.0, 5.0].into_iter().map(|digit| digit * decade);
        let step = steps
            .find(|step| most <= step * 6.0)
            .unwrap_or(10.0 * decade);
        Self {
            step,
            steps: (most / step).ceil() as u32,
        }
    }

    fn place(&self, value: f64, from: f64, to: f64) -> f64 {
        from + (to - from) * value / (self.step * f64::from(self.steps))
    }

    fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        let decimals = (-self.step.log10().floor()).max(0.0) as usize;
        let values = (0..=self.steps).map(|tick| f64::from(tick) * self.step);
        values.map(move |value| (value, format!("{value:.decimals$}")))
    }
}

fn text(x: f64, y: f64, anchor: &str, colour: &str, words: &str) -> String {
    let words = words.replace('&', "&amp;").replace('<', "&lt;");
    format!(
        "<text x=\"{x:.0}\" y=\"{y:.0}\" text-anchor=\"{anchor}\" fill=\"{colour}\">{words}</text>\n"
    )
}

struct Curve {
    name: String,
    points: Vec<(f64, f64)>,
}

fn by_column(figure: &Figure, x: usize, ys: &[usize]) -> Vec<Curve> {
    let curve = |&y: &usize| {
        let points = figure
            .rows
            .iter()
            .filter_map(|row| row[x].value().zip(row[y].value()));
        Curve {
            name: figure.headings[y].clone(),
            points: points.collect(),
        }
    };
    ys.iter().map(curve).collect()
}

fn by_series(figure: &Figure, series: usize, x: usize, y: usize) -> Vec<Curve> {
    let mut curves: Vec<Curve> = Vec::new();
    for row in &figure.rows {
        let name = row[series].to_string();
        let known = curves.iter().position(|curve| curve.name == name);
        let index = known.unwrap_or(curves.len());
        if known.is_none() {
            curves.push(Curve {
                name,
                points: Vec::new(),
            });
        }
        if let Some(point) = row[x].value().zip(row[y].value()) {
            curves[index].points.push(point);
        }
    }
    curves
}

fn lines(mut curves: Vec<Curve>, title: &str, x_heading: &str) -> String {
    let points = || curves.iter().flat_map(|curve| &curve.points);
    let across = Axis::covering(points().map(|point| point.0));
    let up = Axis::covering(points().map(|point| point.1));
    let mut svg = text(LEFT, 22.0, "start", "black", title);
    for (value, label) in up.ticks() {
        let y = up.place(value, BOTTOM, TOP);
        svg += &format!("<path d=\"M{LEFT} {y:.0}H{RIGHT}\" stroke=\"#ddd\"/>\n");
        svg += &text(LEFT - 8.0, y + 4.0, "end", "#555", &label);
    }
    for (value, label) in across.ticks() {
        let x = across.place(value, LEFT, RIGHT);
        svg += &text(x, BOTTOM + 18.0, "middle", "#555", &label);
    }
    let middle = LEFT.midpoint(RIGHT);
    svg += &text(middle, BOTTOM + 40.0, "middle", "#555", x_heading);
    let mut legend_at = LEFT;
    for (Curve { name, points }, colour) in curves.iter_mut().zip(COLOURS.iter().cycle()) {
        svg += &text(legend_at, 46.0, "start", colour, &format!("● {name}"));
        legend_at += 32.0 + 7.0 * name.len() as f64;
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut path = String::new();
        for &(x, y) in points.iter() {
            let x = across.place(x, LEFT, RIGHT);
            let y = up.place(y, BOTTOM, TOP);
            path += &format!("{x:.1},{y:.1} ");
            svg += &format!("<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"4\" fill=\"{colour}\"/>\n");
        }
        svg += &format!(
            "<polyline points=\"{path}\" fill=\"none\" stroke=\"{colour}\" stroke-width=\"2\"/>\n"
        );
    }
    svg
}

fn bars(figure: &Figure, value: usize) -> String {
    const NAMES_END: f64 = 220.0;
    let axis = Axis::covering(figure.rows.iter().filter_map(|row| row[value].value()));
    let title = Chart::Bars { value }.title(figure);
    let mut svg = text(NAMES_END, 22.0, "start", "black", &title);
    for (index, row) in figure.rows.iter().enumerate() {
        let name = row[0].to_string();
        let y = 40.0 + BAR_PITCH * index as f64;
        let length = axis.place(
            row[value].value().unwrap_or(0.0),
            0.0,
            RIGHT - NAMES_END - 40.0,
        );
        let is_rose = name.to_lowercase().contains("rose");
        let colour = if is_rose { COLOURS[0] } else { COLOURS[1] };
        svg += &text(NAMES_END - 8.0, y + 15.0, "end", "black", &name);
        svg += &format!(
            "<rect x=\"{NAMES_END}\" y=\"{y}\" width=\"{length:.1}\" height=\"20\" fill=\"{colour}\"/>\n"
        );
        let label = row[value].to_string();
        svg += &text(NAMES_END + length + 6.0, y + 15.0, "start", "#555", &label);
    }
    svg
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn axes_end_on_round_numbers() {
        let labels = |most: f64| {
            let axis = Axis::covering([most].into_iter());
            Vec::from_iter(axis.ticks().map(|tick| tick.1)).join(" ")
        };
        assert_eq!(labels(600.0), "0 100 200 300 400 500 600");
        assert_eq!(labels(700.0), "0 200 400 600 800");
        assert_eq!(labels(0.9), "0.0 0.2 0.4 0.6 0.8 1.0");
    }
}
