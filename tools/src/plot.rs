//! Line charts, as SVG.

use std::f64::consts::TAU;

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;

const COLOURS: [RGBColor; 8] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(90, 90, 90),
    RGBColor(86, 180, 233),
    RGBColor(110, 40, 150),
];

/// Their numbers have no common factor with each other or with that of the colours, so no two lines look alike.
const MARK_CORNERS: [u32; 3] = [16, 4, 3];
const MARK_SIZES: usize = 7;

/// In pixels. The legend lies below the chart, where it can cover nothing.
const WIDTH: u32 = 720;
const CHART_HEIGHT: u32 = 420;
const LEGEND_ROW: u32 = 26;
const FONT: (&str, u32) = ("sans-serif", 15);
/// The y axis is logarithmic if the largest value is more than this many times the smallest.
const MAX_LINEAR_RATIO: f64 = 40.0;

pub struct Line {
    name: String,
    points: Vec<(f64, f64)>,
    is_companion: bool,
}

impl Line {
    pub fn new(name: impl Into<String>, points: impl Into<Vec<(f64, f64)>>) -> Self {
        let mut points = points.into();
        points.retain(|&(x, _): &(f64, f64)| x > 0.0 && x.is_finite());
        Self { name: name.into(), points, is_companion: false }
    }

    /// Makes it dashed, in the colour of the line before it.
    pub fn companion(self) -> Self {
        Self { is_companion: true, ..self }
    }
}

/// How a line is drawn. Each is thinner than the one before, and has larger, hollow marks of another form, so that
/// lines with the same points all show.
#[derive(Clone, Copy)]
struct Style {
    colour: RGBColor,
    width: u32,
    /// The corners of a mark, and its radius in pixels.
    corners: u32,
    radius: f64,
}

impl Style {
    /// The outline of a mark around the origin.
    fn mark(self) -> PathElement<(i32, i32)> {
        let corner = |number: u32| {
            let (sine, cosine) = (TAU * f64::from(number) / f64::from(self.corners)).sin_cos();
            ((self.radius * sine).round() as i32, (-self.radius * cosine).round() as i32)
        };
        PathElement::new(
            Vec::from_iter((0..=self.corners).map(corner)),
            self.colour.stroke_width(2),
        )
    }
}

fn styled(lines: &[Line]) -> impl Iterator<Item = (&Line, Style)> {
    let all_solid = lines.iter().filter(|line| !line.is_companion).count();
    let mut solid_lines = 0;
    lines.iter().map(move |line| {
        solid_lines += usize::from(!line.is_companion);
        let number = solid_lines.saturating_sub(1);
        let style = Style {
            colour: COLOURS[number % COLOURS.len()],
            width: (all_solid.saturating_sub(number) as u32).clamp(1, 4),
            corners: MARK_CORNERS[number % MARK_CORNERS.len()],
            radius: 4.0 + 1.5 * (number % MARK_SIZES) as f64,
        };
        (line, style)
    })
}

pub struct Chart<'a> {
    pub title: &'a str,
    /// This axis is logarithmic, and has no place for 0.
    pub x_label: &'a str,
    pub y_label: &'a str,
}

impl Chart<'_> {
    pub fn draw(&self, lines: &[Line]) -> Result<String> {
        let height = CHART_HEIGHT + LEGEND_ROW * (lines.len() as u32 + 1);
        let mut svg = String::new();
        {
            let area = SVGBackend::with_string(&mut svg, (WIDTH, height)).into_drawing_area();
            area.fill(&WHITE)?;
            let (above, below) = area.split_vertically(CHART_HEIGHT);
            self.draw_lines(&above, lines)?;
            draw_legend(&below, lines)?;
            area.present()?;
        }
        Ok(svg)
    }

    fn draw_lines(&self, area: &DrawingArea<SVGBackend<'_>, Shift>, lines: &[Line]) -> Result<()> {
        let points = || lines.iter().flat_map(|line| line.points.iter().copied());
        let mut ticks = Vec::from_iter(points().map(|(x, _)| x));
        ticks.sort_by(f64::total_cmp);
        ticks.dedup();
        let [left, right] = [ticks.first(), ticks.last()].map(|tick| *tick.unwrap_or(&1.0));
        let x_axis = (left / 1.15..right * 1.15).log_scale().with_key_points(ticks);

        // An axis needs some length, even if every value is zero.
        let top = points().map(|(_, y)| y).fold(1e-9, f64::max);
        let bottom = points().map(|(_, y)| y).fold(top, f64::min);
        let is_logarithmic = bottom > 0.0 && top > MAX_LINEAR_RATIO * bottom;
        let height_of = |y: f64| if is_logarithmic { y.log10() } else { y };
        let y_axis = if is_logarithmic {
            bottom.log10().floor()..top.log10().ceil()
        } else {
            0.0..top * 1.08
        };
        let y_ticks = if is_logarithmic { (y_axis.end - y_axis.start) as usize + 1 } else { 10 };

        let mut chart = ChartBuilder::on(area)
            .caption(self.title, (FONT.0, 20))
            .margin(16)
            .x_label_area_size(44)
            .y_label_area_size(76)
            .build_cartesian_2d(x_axis, y_axis)?;
        let plain = |value: &f64| format!("{}", (value * 1e4).round() / 1e4);
        let y_text =
            |height: &f64| plain(&if is_logarithmic { 10f64.powf(*height) } else { *height });
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(self.x_label)
            .y_desc(self.y_label)
            .x_label_formatter(&plain)
            .y_label_formatter(&y_text);
        mesh.y_labels(y_ticks).label_style(FONT).max_light_lines(0).draw()?;

        for (line, style) in styled(lines) {
            let points = line.points.iter().map(|&(x, y)| (x, height_of(y)));
            if line.is_companion {
                chart.draw_series(DashedLineSeries::new(
                    points,
                    6,
                    4,
                    style.colour.stroke_width(2),
                ))?;
            } else {
                chart.draw_series(LineSeries::new(
                    points.clone(),
                    style.colour.stroke_width(style.width),
                ))?;
                chart.draw_series(points.map(|point| EmptyElement::at(point) + style.mark()))?;
            }
        }
        Ok(())
    }
}

fn draw_legend(area: &DrawingArea<SVGBackend<'_>, Shift>, lines: &[Line]) -> Result<()> {
    for (row, (line, style)) in (0..).zip(styled(lines)) {
        let y = 8 + row * LEGEND_ROW as i32;
        let strokes: &[[i32; 2]] =
            if line.is_companion { &[[92, 98], [102, 108], [112, 118]] } else { &[[92, 118]] };
        for stroke in strokes {
            area.draw(&PathElement::new(stroke.map(|x| (x, y)), style.colour.stroke_width(2)))?;
        }
        if !line.is_companion {
            area.draw(&(EmptyElement::at((105, y)) + style.mark()))?;
        }
        area.draw(&Text::new(&*line.name, (126, y - 6), FONT))?;
    }
    Ok(())
}
