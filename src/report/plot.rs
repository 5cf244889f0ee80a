//! Line plots as SVG, to stand alone or inside a page.

use std::fmt::Write;

use super::axis::Axis;
use super::escaped;

const WIDTH: f64 = 560.0;
pub(super) const LEFT: f64 = 68.0;
pub(super) const RIGHT: f64 = WIDTH - 20.0;
pub(super) const TOP: f64 = 36.0;
pub(super) const BOTTOM: f64 = 250.0;
const LEGEND_ROW: f64 = 18.0;
/// A generous width for one character of the labels.
pub(super) const CHARACTER: f64 = 7.0;
/// Okabe and Ito's colours, which stay apart for colour-blind readers, and two darker ones.
const COLOURS: [&str; 9] =
    ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#882255", "#777733"];
/// A line of more points than this shows no dots.
const MAX_DOTS: usize = 50;

/// All texts are escaped. Points that are not finite, or not positive on a logarithmic axis, leave a gap.
#[derive(Clone, Debug, Default)]
pub(crate) struct Plot {
    pub title: String,
    pub x_label: String,
    pub log_y: bool,
    pub lines: Vec<Line>,
    /// Vertical marks. Each set has one entry in the legend.
    pub marks: Vec<Marks>,
    /// Drawn behind the lines, in order.
    pub bands: Vec<Band>,
    /// Shown in place of round numbers.
    pub x_ticks: Vec<Tick>,
}

#[derive(Clone, Debug)]
pub(crate) struct Tick {
    pub at: f64,
    pub text: String,
    /// A second line, such as the date under a time.
    pub below: String,
}

#[derive(Clone, Debug)]
pub(crate) struct Band {
    pub name: String,
    pub colour: &'static str,
    /// By rising x: x, the lower edge and the upper one.
    pub points: Vec<[f64; 3]>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Line {
    /// If it is empty, the legend leaves the line out.
    pub name: String,
    /// By rising x.
    pub points: Vec<[f64; 2]>,
    /// A bound or a goal, drawn dashed and without dots.
    pub is_limit: bool,
    /// What cut it short. A cross marks its end, and the legend gives the cause.
    pub cut_by: Option<&'static str>,
}

#[derive(Clone, Debug)]
pub(crate) struct Marks {
    pub name: String,
    /// From and to. With both the same, the mark is a thin line; otherwise a band.
    pub spans: Vec<[f64; 2]>,
}

impl Line {
    pub fn new(name: impl Into<String>, points: impl IntoIterator<Item = [f64; 2]>) -> Self {
        Self { name: name.into(), points: points.into_iter().collect(), ..Self::default() }
    }

    pub fn limit(name: impl Into<String>, points: impl IntoIterator<Item = [f64; 2]>) -> Self {
        Self { is_limit: true, ..Self::new(name, points) }
    }

    fn label(&self) -> String {
        self.cut_by.map_or_else(|| self.name.clone(), |cause| format!("{} (× {cause})", self.name))
    }
}

impl Plot {
    pub fn svg(&self) -> String {
        let shown = || self.lines.iter().flat_map(|line| &line.points).filter(|point| self.shows(point));
        let across = self.lines.iter().flat_map(|line| &line.points).map(|point| point[0]);
        let x = Axis::linear(across.filter(|x| x.is_finite()), [LEFT, RIGHT]).tight();
        let edges = self.bands.iter().flat_map(|band| &band.points).flat_map(|point| [point[1], point[2]]);
        let heights = shown().map(|point| point[1]).chain(edges.filter(|edge| edge.is_finite()));
        let y =
            if self.log_y { Axis::logarithmic(heights, [BOTTOM, TOP]) } else { Axis::linear(heights, [BOTTOM, TOP]) };

        let (mut body, mut legend) = (String::new(), Vec::new());
        for marks in self.marks.iter().filter(|marks| !marks.spans.is_empty()) {
            legend.push((marks.name.clone(), draw_marks(&mut body, marks, &x)));
        }
        let below = self.draw_axes(&mut body, &x, &y);
        for band in &self.bands {
            legend.push((band.name.clone(), draw_band(&mut body, band, &x, &y)));
        }
        let drawn = self.lines.iter().filter(|line| line.points.iter().any(|point| self.shows(point)));
        let first_line = legend.len();
        for (line, colour) in drawn.zip(COLOURS.iter().cycle()) {
            legend.push((line.label(), self.draw_line(&mut body, line, colour, &x, &y)));
        }
        legend.rotate_left(first_line);
        let height = draw_legend(&mut body, &legend, below + 20.0);
        framed(&self.title, LEFT, &body, height)
    }

    fn shows(&self, &[x, y]: &[f64; 2]) -> bool {
        x.is_finite() && y.is_finite() && (y > 0.0 || !self.log_y)
    }

    /// Returns the height of the last line of text.
    fn draw_axes(&self, out: &mut String, x: &Axis, y: &Axis) -> f64 {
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
        let numbers = x.ticks().into_iter().filter(|(value, _)| !is_whole || value.fract() == 0.0);
        let numbers: Vec<_> = numbers.map(|(at, text)| Tick { at, text, below: String::new() }).collect();
        let ticks = if self.x_ticks.is_empty() { &numbers } else { &self.x_ticks };
        draw_ticks(out, ticks, |at| x.place(at), LEFT, &self.x_label)
    }

    /// Returns the attributes of its stroke.
    fn draw_line(&self, out: &mut String, line: &Line, colour: &str, x: &Axis, y: &Axis) -> String {
        let dashes = if line.is_limit { " stroke-dasharray=\"5 4\"" } else { "" };
        let stroke = format!("stroke=\"{colour}\" stroke-width=\"1.6\"{dashes}");
        let (mut path, mut dots) = (String::new(), String::new());
        // Gaps that are too many to see would keep a line from being thinned.
        let mut points = line.points.clone();
        if points.chunk_by(|a, b| self.shows(a) == self.shows(b)).count() > WIDTH as usize {
            points.retain(|point| self.shows(point));
        }
        for run in points.split(|point| !self.shows(point)) {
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
        if let Some(end) = points.iter().rfind(|point| self.shows(point)).filter(|_| line.cut_by.is_some()) {
            let (x, y) = (x.place(end[0]) - 5.0, y.place(end[1]) - 5.0);
            let _ = writeln!(out, "<path d=\"M{x:.1} {y:.1}l10 10m0 -10l-10 10\" {stroke}/>");
        }
        stroke
    }
}

/// The whole picture, with its title at `left`.
pub(super) fn framed(title: &str, left: f64, body: &str, height: f64) -> String {
    let title = escaped(title);
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 {WIDTH} {height}\" width=\"{WIDTH}\" \
         height=\"{height}\" role=\"img\" font-family=\"system-ui, sans-serif\" font-size=\"12\" fill=\"#333\">\n\
         <title>{title}</title><rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n\
         <text x=\"{left}\" y=\"20\" font-size=\"14\" font-weight=\"600\">{title}</text>\n{body}</svg>\n"
    )
}

/// The horizontal axis, from `left`. Returns the height of its label.
pub(super) fn draw_ticks(out: &mut String, ticks: &[Tick], place: impl Fn(f64) -> f64, left: f64, label: &str) -> f64 {
    let centred = |out: &mut String, x: f64, y: f64, text: &str| {
        // A text at either end stays within the picture.
        let half = (CHARACTER * text.chars().count() as f64).min(WIDTH) / 2.0;
        let x = x.clamp(half, WIDTH - half);
        let _ = writeln!(out, "<text x=\"{x:.1}\" y=\"{y}\" text-anchor=\"middle\">{}</text>", escaped(text));
    };
    let mut path = format!("M{left} {BOTTOM}H{RIGHT}");
    for Tick { at, text, below } in ticks {
        let _ = write!(path, "M{:.1} {BOTTOM}v4", place(*at));
        centred(out, place(*at), BOTTOM + 17.0, text);
        if !below.is_empty() {
            centred(out, place(*at), BOTTOM + 31.0, below);
        }
    }
    let _ = writeln!(out, "<path d=\"{path}\" stroke=\"#888\"/>");
    let height = BOTTOM + if ticks.iter().all(|tick| tick.below.is_empty()) { 34.0 } else { 46.0 };
    centred(out, (left + RIGHT) / 2.0, height, label);
    height
}

/// Returns the attributes of a stroke that looks like it.
fn draw_band(out: &mut String, band: &Band, x: &Axis, y: &Axis) -> String {
    let (mut path, colour) = (String::new(), band.colour);
    for run in band.points.split(|point| !point.iter().all(|number| number.is_finite())) {
        let around =
            run.iter().map(|point| [point[0], point[1]]).chain(run.iter().rev().map(|point| [point[0], point[2]]));
        for (count, [across, up]) in around.enumerate() {
            let _ = write!(path, "{}{:.1} {:.1}", if count == 0 { 'M' } else { 'L' }, x.place(across), y.place(up));
        }
    }
    let _ = writeln!(out, "<path d=\"{path}\" fill=\"{colour}\" stroke=\"{colour}\"/>");
    format!("stroke=\"{colour}\" stroke-width=\"10\"")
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
fn draw_legend(out: &mut String, entries: &[(String, String)], top: f64) -> f64 {
    let (mut x, mut y) = (LEFT, top);
    for (name, stroke) in entries.iter().filter(|(name, _)| !name.is_empty()) {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn odd_numbers_and_texts_give_a_sound_picture() {
        let heights: [&[f64]; 6] =
            [&[], &[0.0], &[5.0, 5.0], &[f64::NAN, 1.0, f64::INFINITY, -2.0], &[-1.7e308, 1.7e308], &[5e-324, 1e-323]];
        for (heights, log_y) in heights.into_iter().flat_map(|heights| [(heights, false), (heights, true)]) {
            let lines = vec![Line::new("<b>", heights.iter().enumerate().map(|(at, &y)| [at as f64, y]))];
            let x_ticks = vec![Tick { at: 0.0, text: "<b>".into(), below: "<b>".into() }];
            let svg = Plot { title: "a&<b>".into(), log_y, lines, x_ticks, ..Plot::default() }.svg();
            assert!(["NaN", "inf", "<b>"].iter().all(|text| !svg.contains(text)), "{svg}");
        }
    }

    #[test]
    fn a_line_that_was_cut_short_ends_in_a_cross() {
        let whole = Line::new("a", [[0.0, 0.0], [1.0, 10.0], [1.0, f64::NAN]]);
        let cut = Line { cut_by: Some("time limit"), ..whole.clone() };
        let [whole, cut] = [whole, cut].map(|line| Plot { lines: vec![line], ..Plot::default() }.svg());
        let cross = format!("M{:.1} {:.1}l10 10", RIGHT - 5.0, TOP - 5.0);
        assert!(cut.contains(&cross) && cut.contains(">a (× time limit)<"), "{cut}");
        assert!(!whole.contains("l10 10") && whole.contains(">a<"), "{whole}");
    }

    #[test]
    fn a_long_line_stays_small_and_keeps_its_spike() {
        let points = (0..1_000_000).map(|at| [f64::from(at), if at == 654_321 { 10.0 } else { 0.0 }]);
        let svg = Plot { lines: vec![Line::new("spike", points)], ..Plot::default() }.svg();
        assert!(svg.len() < 20_000 && svg.contains(&format!(" {TOP:.1}L")), "{svg}");
    }
}
