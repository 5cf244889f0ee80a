//! Line plots as SVG, to stand alone or inside a page.

use std::fmt::Write;

use super::axis::Axis;
use super::escaped;

const WIDTH: f64 = 560.0;
const LEFT: f64 = 68.0;
const RIGHT: f64 = WIDTH - 20.0;
const TOP: f64 = 36.0;
const BOTTOM: f64 = 250.0;
const LEGEND_ROW: f64 = 18.0;
/// A generous width for one character of the labels.
const CHARACTER: f64 = 7.0;
/// Okabe and Ito's colours, which stay apart for colour-blind readers, and two darker ones.
const COLOURS: [&str; 9] =
    ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#882255", "#777733"];
/// A line of more points than this shows no dots.
const MAX_DOTS: usize = 50;
const LONGEST_TICK: usize = 10;

/// All texts are escaped. Points that are not finite, or not positive on a logarithmic axis, leave a gap.
#[derive(Clone, Debug, Default)]
pub(crate) struct Plot {
    pub title: String,
    pub x_label: String,
    pub log_y: bool,
    pub lines: Vec<Line>,
    /// Vertical marks. Each set has one entry in the legend.
    pub marks: Vec<Marks>,
    /// Texts for x = 0, 1, 2, ..., shown in place of the numbers.
    pub x_names: Vec<String>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Line {
    pub name: String,
    /// By rising x.
    pub points: Vec<[f64; 2]>,
    /// A bound or a goal, drawn dashed and without dots.
    pub is_limit: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Marks {
    pub name: String,
    /// From and to. With both the same, the mark is a thin line; otherwise a band.
    pub spans: Vec<[f64; 2]>,
}

impl Line {
    pub fn new(name: impl Into<String>, points: impl IntoIterator<Item = [f64; 2]>) -> Self {
        Self { name: name.into(), points: points.into_iter().collect(), is_limit: false }
    }

    pub fn limit(name: impl Into<String>, points: impl IntoIterator<Item = [f64; 2]>) -> Self {
        Self { is_limit: true, ..Self::new(name, points) }
    }
}

impl Plot {
    pub fn svg(&self) -> String {
        let shown = || self.lines.iter().flat_map(|line| &line.points).filter(|point| self.shows(point));
        let across = self.lines.iter().flat_map(|line| &line.points).map(|point| point[0]);
        let x = Axis::linear(across.filter(|x| x.is_finite()), [LEFT, RIGHT]).tight();
        let heights = shown().map(|point| point[1]);
        let y =
            if self.log_y { Axis::logarithmic(heights, [BOTTOM, TOP]) } else { Axis::linear(heights, [BOTTOM, TOP]) };

        let (mut body, mut legend) = (String::new(), Vec::new());
        for marks in self.marks.iter().filter(|marks| !marks.spans.is_empty()) {
            legend.push((marks.name.as_str(), draw_marks(&mut body, marks, &x)));
        }
        self.draw_axes(&mut body, &x, &y);
        let drawn = self.lines.iter().filter(|line| line.points.iter().any(|point| self.shows(point)));
        let first_line = legend.len();
        for (line, colour) in drawn.zip(COLOURS.iter().cycle()) {
            legend.push((&line.name, self.draw_line(&mut body, line, colour, &x, &y)));
        }
        legend.rotate_left(first_line);
        let height = draw_legend(&mut body, &legend);
        let title = escaped(&self.title);
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 {WIDTH} {height}\" width=\"{WIDTH}\" \
             height=\"{height}\" role=\"img\" font-family=\"system-ui, sans-serif\" font-size=\"12\" fill=\"#333\">\n\
             <title>{title}</title><rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n\
             <text x=\"{LEFT}\" y=\"20\" font-size=\"14\" font-weight=\"600\">{title}</text>\n{body}</svg>\n"
        )
    }

    fn shows(&self, &[x, y]: &[f64; 2]) -> bool {
        x.is_finite() && y.is_finite() && (y > 0.0 || !self.log_y)
    }

    fn draw_axes(&self, out: &mut String, x: &Axis, y: &Axis) {
        for (value, text) in y.ticks() {
            let at = y.place(value);
            let _ = writeln!(
                out,
                "<path d=\"M{LEFT} {at:.1}H{RIGHT}\" stroke=\"#e4e4e4\"/>\
                 <text x=\"{}\" y=\"{:.1}\" text-anchor=\"end\">{text}</text>",
                LEFT - 6.0,
                at + 4.0
            );
        }
        let is_whole = self.lines.iter().flat_map(|line| &line.points).all(|point| point[0].fract() == 0.0);
        for (value, number) in x.ticks().into_iter().filter(|(value, _)| !is_whole || value.fract() == 0.0) {
            let text = match self.x_names.get(value as usize) {
                _ if self.x_names.is_empty() => number,
                Some(name) if value >= 0.0 => escaped(&shortened(name)),
                _ => continue,
            };
            let _ = writeln!(
                out,
                "<path d=\"M{0:.1} {BOTTOM}v4\" stroke=\"#888\"/><text x=\"{0:.1}\" y=\"{1}\" text-anchor=\"middle\">{text}</text>",
                x.place(value),
                BOTTOM + 17.0
            );
        }
        let _ = writeln!(
            out,
            "<path d=\"M{LEFT} {BOTTOM}H{RIGHT}\" stroke=\"#888\"/><text x=\"{}\" y=\"{}\" text-anchor=\"middle\">{}</text>",
            (LEFT + RIGHT) / 2.0,
            BOTTOM + 34.0,
            escaped(&self.x_label)
        );
    }

    /// Returns the attributes of its stroke.
    fn draw_line(&self, out: &mut String, line: &Line, colour: &str, x: &Axis, y: &Axis) -> String {
        let dashes = if line.is_limit { " stroke-dasharray=\"5 4\"" } else { "" };
        let stroke = format!("stroke=\"{colour}\" stroke-width=\"1.6\"{dashes}");
        let (mut path, mut dots) = (String::new(), String::new());
        for run in line.points.split(|point| !self.shows(point)) {
            let placed: Vec<_> = run.iter().map(|point| [x.place(point[0]), y.place(point[1])]).collect();
            for (count, [x, y]) in thinned(&placed).into_iter().enumerate() {
                let _ = match count {
                    0 if line.is_limit && run.len() == 1 => write!(path, "M{:.1} {y:.1}h16", x - 8.0),
                    0 => write!(path, "M{x:.1} {y:.1}"),
                    _ => write!(path, "L{x:.1} {y:.1}"),
                };
                if !line.is_limit && (line.points.len() <= MAX_DOTS || run.len() == 1) {
                    let _ = write!(dots, "M{x:.1} {y:.1}h0");
                }
            }
        }
        let _ = writeln!(out, "<path d=\"{path}\" fill=\"none\" stroke-linejoin=\"round\" {stroke}/>");
        if !dots.is_empty() {
            let _ =
                writeln!(out, "<path d=\"{dots}\" stroke=\"{colour}\" stroke-width=\"5\" stroke-linecap=\"round\"/>");
        }
        stroke
    }
}

/// Of the points in each column of pixels, keeps the highest and the lowest.
fn thinned(points: &[[f64; 2]]) -> Vec<[f64; 2]> {
    let mut kept = Vec::new();
    for column in points.chunk_by(|a, b| a[0].floor() == b[0].floor()) {
        let by_height = |a: &usize, b: &usize| column[*a][1].total_cmp(&column[*b][1]);
        let ends = [(0..column.len()).min_by(by_height), (0..column.len()).max_by(by_height)];
        let mut ends: Vec<usize> = ends.into_iter().flatten().collect();
        ends.sort_unstable();
        ends.dedup();
        kept.extend(ends.into_iter().map(|at| column[at]));
    }
    kept
}

/// Returns the attributes of a stroke that looks like them.
fn draw_marks(out: &mut String, marks: &Marks, x: &Axis) -> String {
    let is_band = marks.spans.iter().any(|[from, to]| from != to);
    let (colour, width) = if is_band { ("#fdeecd", 10) } else { ("#c4c4c4", 1) };
    let mut places: Vec<_> =
        marks.spans.iter().map(|span| span.map(|at| x.place(at).clamp(LEFT, RIGHT).round())).collect();
    places.dedup();
    let height = BOTTOM - TOP;
    let path: String =
        places.iter().map(|[from, to]| format!("M{from} {TOP}v{height}h{}V{TOP}z", (to - from).max(1.0))).collect();
    let _ = writeln!(out, "<path d=\"{path}\" fill=\"{colour}\"/>");
    format!("stroke=\"{colour}\" stroke-width=\"{width}\"")
}

/// Returns the height of the whole plot.
fn draw_legend(out: &mut String, entries: &[(&str, String)]) -> f64 {
    let (mut x, mut y) = (LEFT, BOTTOM + 54.0);
    for (name, stroke) in entries {
        let width = 36.0 + CHARACTER * name.chars().count() as f64;
        if x > LEFT && x + width > WIDTH {
            (x, y) = (LEFT, y + LEGEND_ROW);
        }
        let (text_x, line_y, name) = (x + 23.0, y - 4.0, escaped(name));
        let _ = writeln!(out, "<path d=\"M{x} {line_y}h18\" {stroke}/><text x=\"{text_x}\" y=\"{y}\">{name}</text>");
        x += width;
    }
    y + 10.0
}

fn shortened(name: &str) -> String {
    match name.char_indices().nth(LONGEST_TICK) {
        Some(_) => name.chars().take(LONGEST_TICK - 1).chain(['…']).collect(),
        None => name.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn odd_numbers_and_texts_give_a_sound_picture() {
        let heights: [&[f64]; 6] =
            [&[], &[0.0], &[5.0, 5.0], &[f64::NAN, 1.0, f64::INFINITY, -2.0], &[-1.7e308, 1.7e308], &[5e-324, 1e-323]];
        for (heights, log_y) in heights.into_iter().flat_map(|heights| [(heights, false), (heights, true)]) {
            let lines = vec![Line::new("<b>", heights.iter().enumerate().map(|(at, &y)| [at as f64, y]))];
            let svg =
                Plot { title: "a&<b>".into(), log_y, lines, x_names: vec!["<b>".into()], ..Plot::default() }.svg();
            assert!(["NaN", "inf", "<b>"].iter().all(|text| !svg.contains(text)), "{svg}");
        }
    }

    #[test]
    fn a_long_line_stays_small_and_keeps_its_spike() {
        let points = (0..1_000_000).map(|at| [f64::from(at), if at == 654_321 { 10.0 } else { 0.0 }]);
        let svg = Plot { lines: vec![Line::new("spike", points)], ..Plot::default() }.svg();
        assert!(svg.len() < 20_000 && svg.contains(&format!(" {TOP:.1}L")), "{svg}");
    }
}
