//! Drawing boxes and balls as SVG, on the first two axes.

use std::f64::consts::PI;
use std::io::{self, Write};

use nearstore_engine::{Error, IndexKind, Result, Schema};
use nearstore_geometry::{KeyType, Space};
use nearstore_index::{Bounds, EntryView};

use crate::balls::BallForm;

const SIZE: f64 = 1000.0;
const MARGIN: f64 = 40.0;
/// Proportions are kept up to here. Beyond it they would flatten the picture into a line.
const MAX_ASPECT: f64 = 4.0;

/// An entry on the first two axes: a box, or a ball's centre and radius.
#[derive(Clone, Copy)]
pub(crate) struct Shape {
    low: [f64; 2],
    high: [f64; 2],
    radius: f64,
}

impl Shape {
    pub(crate) const NOTHING: Self = Self { low: [f64::MAX; 2], high: [f64::MIN; 2], radius: 0.0 };

    /// A point, as a position.
    pub(crate) fn at(space: &Space, mut point: Vec<f64>) -> Self {
        if let Some(metric) = space.vector_metric() {
            metric.to_position(&mut point);
        }
        let point = first_two(&point);
        Self { low: point, high: point, radius: 0.0 }
    }

    /// With a margin of a share of its longer side.
    pub(crate) fn padded(self, share: f64) -> Self {
        let [width, height] = self.sides();
        let margin = share * width.max(height);
        Self { low: self.low.map(|x| x - margin), high: self.high.map(|x| x + margin), ..self }
    }

    pub(crate) fn of(space: &Space, entry: &EntryView) -> Option<Self> {
        Some(match &entry.bounds {
            Bounds::Unknown => return None,
            Bounds::Box(corners) => {
                let (low, high) = corners.split_at(corners.len() / 2);
                Self { low: first_two(low), high: first_two(high), radius: 0.0 }
            }
            Bounds::Ball { radius, .. } => {
                let centre = Self::at(space, space.read_numbers(&entry.key).collect());
                Self { radius: space.extent_of_length(*radius), ..centre }
            }
        })
    }

    pub(crate) fn widen(&mut self, other: Self) {
        for axis in 0..2 {
            self.low[axis] = self.low[axis].min(other.low[axis]);
            self.high[axis] = self.high[axis].max(other.high[axis]);
        }
    }

    pub(crate) fn sides(self) -> [f64; 2] {
        [0, 1].map(|axis| self.high[axis] - self.low[axis])
    }
}

/// How a picture's balls are drawn.
#[derive(Clone, Copy)]
pub(crate) struct Balls {
    form: BallForm,
    /// The length after which each axis wraps round, or 0.
    periods: [f64; 2],
}

impl Balls {
    /// `None` if the index has no balls.
    pub(crate) fn of(schema: &Schema) -> Result<Option<Self>> {
        if schema.index != IndexKind::MTree {
            return Ok(None);
        }
        let Some(form) = BallForm::of(&schema.metric) else {
            let metric = &schema.metric;
            return Err(Error::Unsupported(format!("a ball under {metric} has no shape to draw")));
        };
        let periods = match form {
            BallForm::Cap => [360.0, 0.0],
            _ => first_two(&schema.periods),
        };
        Ok(Some(Self { form, periods }))
    }
}

fn first_two(numbers: &[f64]) -> [f64; 2] {
    [0, 1].map(|axis| *numbers.get(axis).unwrap_or(&0.0))
}

pub(crate) fn ensure_drawable(schema: &Schema) -> Result<()> {
    if schema.key_type == KeyType::Text {
        return Err(Error::Unsupported("a store of strings has no coordinates to draw".into()));
    }
    if schema.key_type == KeyType::Shape && schema.metric.is_geographic() {
        return Err(Error::Unsupported(
            "the hulls of shapes on the globe have three dimensions, and are not drawn".into(),
        ));
    }
    Ok(())
}

/// The end of a caption that names the axes, if they have names.
pub(crate) fn axes_caption(schema: &Schema) -> String {
    let axes = &schema.key_columns[..schema.key_columns.len().min(schema.dimensions).min(2)];
    if axes.is_empty() || schema.key_type == KeyType::Shape {
        String::new()
    } else {
        format!("; {}", axes.join(" by "))
    }
}

fn escape(text: &str) -> String {
    let escape = |c: char| match c {
        '<' | '>' | '&' | '"' | '\'' => format!("&#{};", u32::from(c)),
        _ if c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}') => {
            c.escape_default().to_string()
        }
        _ => c.to_string(),
    };
    text.chars().map(escape).collect()
}

pub(crate) struct Canvas<'a> {
    out: &'a mut dyn Write,
    /// The part of the space that is drawn.
    frame: Shape,
    /// Pixels for each unit of the two axes.
    scale: [f64; 2],
}

impl<'a> Canvas<'a> {
    pub(crate) fn begin(out: &'a mut dyn Write, frame: Shape) -> io::Result<Self> {
        let sides = frame.sides().map(|side| if side > 1e-300 { side } else { 1.0 });
        let longest = sides[0].max(sides[1]);
        let scale = sides.map(|side| SIZE / longest.min(MAX_ASPECT * side));
        let [width, height] = [0, 1].map(|axis| (sides[axis] * scale[axis] + 2.0 * MARGIN).ceil());
        writeln!(
            out,
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}">"#
        )?;
        write!(out, r##"<rect width="100%" height="100%" fill="#fff"/>"##)?;
        Ok(Self { out, frame, scale })
    }

    pub(crate) fn begin_group(&mut self, style: &str) -> io::Result<()> {
        writeln!(self.out, r#"<g {style}>"#)
    }

    pub(crate) fn end_group(&mut self) -> io::Result<()> {
        write!(self.out, "</g>")
    }

    /// Draws a subtree's box, or its ball if there are `balls`.
    pub(crate) fn subtree(&mut self, balls: Option<Balls>, shape: Shape) -> io::Result<()> {
        match balls {
            Some(balls) => self.wrapped_ball(balls, shape),
            None => self.shape(shape),
        }
    }

    /// Writes in the middle of what shows of a shape, or on the nearest line that is not `taken`.
    pub(crate) fn label(
        &mut self,
        shape: Shape,
        text: &str,
        taken: &mut Vec<[f64; 2]>,
    ) -> io::Result<()> {
        let middle = [0, 1].map(|axis| {
            let inside = |x: f64| x.max(self.frame.low[axis]).min(self.frame.high[axis]);
            inside(shape.low[axis]).midpoint(inside(shape.high[axis]))
        });
        let [x, y] = self.pixel(middle);
        let [_, centre] = self.pixel([0.0, self.frame.low[1].midpoint(self.frame.high[1])]);
        let line = 18f64.copysign(centre - y);
        let mut y = y;
        while taken.iter().any(|other| (other[0] - x).abs() < 26.0 && (other[1] - y).abs() < 17.0) {
            y += line;
        }
        taken.push([x, y]);
        writeln!(self.out, r#"<text x="{x:.1}" y="{y:.1}">{}</text>"#, escape(text))
    }

    fn pixel(&self, [x, y]: [f64; 2]) -> [f64; 2] {
        [
            MARGIN + (x - self.frame.low[0]) * self.scale[0],
            MARGIN + (self.frame.high[1] - y) * self.scale[1],
        ]
    }

    pub(crate) fn shape(&mut self, shape: Shape) -> io::Result<()> {
        let [x, y] = self.pixel([shape.low[0], shape.high[1]]);
        let [width, height] = [0, 1].map(|axis| shape.sides()[axis] * self.scale[axis]);
        if width < 0.1 || height < 0.1 {
            writeln!(self.out, r#"<path d="M{x:.1} {y:.1}l{width:.1} {height:.1}"/>"#)
        } else {
            writeln!(
                self.out,
                r#"<rect x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{height:.1}"/>"#
            )
        }
    }

    /// Draws a ball, and draws it again wherever it comes back into the frame round an axis that wraps.
    fn wrapped_ball(&mut self, balls: Balls, ball: Shape) -> io::Result<()> {
        let half = self.eastern_edge(balls.form, ball);
        let mut extent = Shape::NOTHING;
        for &[x, y] in &half {
            extent.widen(Shape { low: [2.0 * ball.low[0] - x, y], high: [x, y], radius: 0.0 });
        }
        let [across, up] = [0, 1].map(|axis| {
            let mut shifts = vec![0.0];
            for shift in [-balls.periods[axis], balls.periods[axis]] {
                let is_in_frame = extent.low[axis] + shift <= self.frame.high[axis]
                    && extent.high[axis] + shift >= self.frame.low[axis];
                if shift != 0.0 && is_in_frame {
                    shifts.push(shift);
                }
            }
            shifts
        });
        for dx in across {
            for dy in &up {
                let centre = [ball.low[0] + dx, ball.low[1] + dy];
                self.ball(balls.form, Shape { low: centre, high: centre, ..ball })?;
            }
        }
        Ok(())
    }

    /// Points from north to south, enough for a smooth curve. The western edge is their mirror image.
    fn eastern_edge(&self, form: BallForm, ball: Shape) -> Vec<[f64; 2]> {
        let pixels = ball.radius * self.scale[0].max(self.scale[1]);
        // A multiple of four meets the corners of a square and of a diamond.
        let steps = 4 * (pixels.sqrt().ceil() as u32).clamp(1, 32);
        let bearings = (0..=steps).map(|step| PI * (f64::from(step) / f64::from(steps)));
        bearings.map(|bearing| form.edge(ball.low, ball.radius, bearing)).collect()
    }

    fn ball(&mut self, form: BallForm, ball: Shape) -> io::Result<()> {
        let [cx, cy] = self.pixel(ball.low);
        let [rx, ry] = self.scale.map(|scale| ball.radius * scale);
        if rx < 0.05 || ry < 0.05 {
            return self.shape(ball);
        }
        if let BallForm::Circle = form {
            return writeln!(
                self.out,
                r#"<ellipse cx="{cx:.1}" cy="{cy:.1}" rx="{rx:.1}" ry="{ry:.1}"/>"#
            );
        }
        // The halves are separate lines, since they do not meet if a cap covers a pole.
        let half = self.eastern_edge(form, ball);
        write!(self.out, r#"<path d=""#)?;
        for side in [1.0, -1.0] {
            write!(self.out, "M")?;
            for &point in &half {
                let [x, y] = self.pixel(point);
                write!(self.out, " {:.1},{y:.1}", cx + side * (x - cx))?;
            }
        }
        writeln!(self.out, r#""/>"#)
    }

    pub(crate) fn end(self, caption: &str) -> io::Result<()> {
        let caption = escape(caption);
        writeln!(
            self.out,
            r#"<text x="{MARGIN}" y="24" font-family="sans-serif" font-size="14">{caption}</text></svg>"#
        )?;
        self.out.flush()
    }
}
