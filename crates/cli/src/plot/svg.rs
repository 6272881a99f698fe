//! Drawing a plot.

use super::Plot;
use super::scale::Scale;

// The page and the frame within it, in pixels. The legend starts below the frame and makes the page taller.
const WIDTH: f64 = 720.0;
const LEFT: f64 = 76.0;
const RIGHT: f64 = WIDTH - 36.0;
const TOP: f64 = 64.0;
const BOTTOM: f64 = 384.0;
const LEGEND_TOP: f64 = BOTTOM + 66.0;
const LEGEND_ROW: f64 = 20.0;
/// A generous mean width of a letter, since only the viewer knows the font.
const LETTER: f64 = 7.4;

/// Okabe and Ito's colours, which stay distinct in the common kinds of colour blindness. Later series are dashed.
const COLOURS: [&str; 7] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"];
/// More dots than this would run together.
const MOST_DOTS: usize = 40;

type Point = (f64, f64);

impl Plot {
    /// The plot as an SVG document. Its size does not grow with the number of points that share a column of pixels.
    pub fn svg(&self) -> String {
        let points = || self.series.iter().flat_map(|series| &series.lines).flatten();
        let x = Scale::new(self.x.logarithmic, points().map(|point| point.0));
        let y = Scale::new(self.y.logarithmic, points().map(|point| point.1));
        let (legend, height) = self.legend();

        let mut parts = vec![
            format!(
                r##"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" font-size="13" fill="#222">"##
            ),
            format!("<title>{}</title>", escaped(&self.title)),
            r#"<rect width="100%" height="100%" fill="white"/>"#.into(),
            text((LEFT, 28.0), r#"font-size="16" font-weight="bold""#, &fitted(&self.title, 60)),
            text((LEFT, 48.0), r##"fill="#555""##, &fitted(&self.subtitle, 100)),
            text(((LEFT + RIGHT) / 2.0, BOTTOM + 40.0), r#"text-anchor="middle""#, &self.x.label),
            text((-(TOP + BOTTOM) / 2.0, 20.0), r#"text-anchor="middle" transform="rotate(-90)""#, &self.y.label),
        ];
        for (place, label) in x.ticks() {
            parts.push(path(&[(across(place), TOP), (across(place), BOTTOM)], r##"stroke="#e4e4e4""##));
            parts.push(text((across(place), BOTTOM + 19.0), r#"text-anchor="middle""#, &label));
        }
        for (place, label) in y.ticks() {
            parts.push(path(&[(LEFT, up(place)), (RIGHT, up(place))], r##"stroke="#e4e4e4""##));
            parts.push(text((LEFT - 8.0, up(place) + 4.0), r#"text-anchor="end""#, &label));
        }
        parts.push(path(&[(LEFT, TOP), (LEFT, BOTTOM), (RIGHT, BOTTOM)], r##"stroke="#555""##));
        for (number, series) in self.series.iter().enumerate() {
            for line in &series.lines {
                let placed: Vec<_> = line.iter().map(|p| Some((across(x.place(p.0)?), up(y.place(p.1)?)))).collect();
                draw_line(&placed, number, &mut parts);
            }
        }
        parts.extend(legend);
        parts.join("\n") + "\n</svg>\n"
    }

    /// The entries of the legend, set like words in a paragraph, and the height of the page that holds them.
    fn legend(&self) -> (Vec<String>, f64) {
        const SAMPLE: f64 = 24.0;
        let (mut parts, mut x, mut y) = (Vec::new(), LEFT, LEGEND_TOP);
        for (number, series) in self.series.iter().enumerate() {
            let label = fitted(&series.label, 80);
            let width = SAMPLE + 6.0 + LETTER * label.chars().count() as f64;
            if x > LEFT && x + width > WIDTH {
                (x, y) = (LEFT, y + LEGEND_ROW);
            }
            parts.push(path(&[(x, y - 4.0), (x + SAMPLE, y - 4.0)], &pen(number)));
            parts.push(text((x + SAMPLE + 6.0, y), "", &label));
            x += width + 16.0;
        }
        (parts, y + LEGEND_ROW)
    }
}

/// Several plots as one SVG document, `columns` to a row.
pub fn sheet(plots: &[Plot], columns: usize) -> String {
    let (mut body, mut height, columns) = (String::new(), 0.0, columns.clamp(1, plots.len().max(1)));
    for row in plots.chunks(columns) {
        for (column, plot) in row.iter().enumerate() {
            body += &format!("<g transform=\"translate({} {height})\">\n{}</g>\n", WIDTH * column as f64, plot.svg());
        }
        height += row.iter().map(|plot| plot.legend().1).fold(0.0, f64::max);
    }
    let width = WIDTH * columns as f64;
    format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}">
<rect width="100%" height="100%" fill="white"/>
{body}</svg>
"#
    )
}

fn across(place: f64) -> f64 {
    LEFT + place * (RIGHT - LEFT)
}

fn up(place: f64) -> f64 {
    BOTTOM - place * (BOTTOM - TOP)
}

fn colour(series: usize) -> &'static str {
    COLOURS[series % COLOURS.len()]
}

fn pen(series: usize) -> String {
    let dashes = if series < COLOURS.len() { "" } else { r#" stroke-dasharray="6 3""# };
    format!(r#"stroke="{}" stroke-width="2" stroke-linejoin="round"{dashes}"#, colour(series))
}

fn draw_line(points: &[Option<Point>], series: usize, parts: &mut Vec<String>) {
    for unbroken in points.split(Option::is_none).filter(|unbroken| unbroken.len() > 1) {
        parts.push(path(&thinned(&unbroken.iter().flatten().copied().collect::<Vec<_>>()), &pen(series)));
    }
    let dots = if points.len() <= MOST_DOTS { MOST_DOTS } else { 1 };
    let dot = |(x, y): &Point| format!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="3" fill="{}"/>"#, colour(series));
    parts.extend(points.iter().flatten().rev().take(dots).map(dot));
}

/// Of the points that follow each other in a column of pixels, only the ends and the extremes show.
fn thinned(points: &[Point]) -> Vec<Point> {
    let mut kept = Vec::new();
    for column in points.chunk_by(|a, b| a.0.floor() == b.0.floor()) {
        let by_height = |&a: &usize, &b: &usize| column[a].1.total_cmp(&column[b].1);
        let extremes = [(0..column.len()).min_by(by_height), (0..column.len()).max_by(by_height)];
        let mut shown = [0, extremes[0].unwrap_or(0), extremes[1].unwrap_or(0), column.len() - 1];
        shown.sort_unstable();
        kept.extend(shown.map(|at| column[at]));
    }
    kept.dedup();
    kept
}

fn path(points: &[Point], style: &str) -> String {
    let points: Vec<_> = points.iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
    format!(r#"<polyline points="{}" fill="none" {style}/>"#, points.join(" "))
}

fn text((x, y): Point, style: &str, words: &str) -> String {
    format!(r#"<text x="{x:.1}" y="{y:.1}" {style}>{}</text>"#, escaped(words))
}

/// Shortens `words` to the `most` letters that fit the page.
fn fitted(words: &str, most: usize) -> String {
    if words.chars().count() <= most { words.into() } else { words.chars().take(most - 1).chain(['…']).collect() }
}

fn escaped(words: &str) -> String {
    // XML has no way to write these, not even escaped.
    let is_forbidden = |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}');
    words.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace(is_forbidden, "\u{fffd}")
}

#[cfg(test)]
mod tests {
    use crate::plot::{Axis, Plot, Series};

    fn drawn(points: Vec<(f64, f64)>) -> String {
        let (x, y, series) = (Axis::linear("x"), Axis::logarithmic("y"), vec![Series::new("line", points)]);
        Plot { title: String::new(), subtitle: String::new(), x, y, series }.svg()
    }

    #[test]
    fn a_long_line_is_thinned_but_keeps_its_spike() {
        let svg = drawn((0..200_000).map(|i| (f64::from(i), if i == 77_777 { 10.0 } else { 1.0 })).collect());
        assert!(svg.len() < 40_000, "{} bytes", svg.len());
        let line = svg.lines().find(|line| line.contains(super::COLOURS[0])).unwrap();
        assert_eq!(line.matches(&format!(",{:.1} ", super::TOP)).count(), 1);
    }

    #[test]
    fn a_point_without_a_place_leaves_a_gap() {
        let svg = drawn(vec![(0.0, 1.0), (1.0, 2.0), (2.0, f64::NAN), (3.0, f64::INFINITY), (4.0, 2.0), (5.0, 1.0)]);
        assert!(!svg.contains("NaN") && !svg.contains("inf"));
        // Two pieces, and the sample in the legend.
        assert_eq!(svg.matches(&super::pen(0)).count(), 3);
    }
}
