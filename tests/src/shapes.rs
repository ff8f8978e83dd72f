//! Seeded shapes, and their distances by other formulas than the engine's.

use std::f64::consts::TAU;

use fastrand::Rng;
use nearstore::{PathRole, Shape, ShapeBuilder, ShapeKind};

type Vertex = [f64; 2];
type Vector = [f64; 3];

/// Where a shape's vertices may fall.
#[derive(Clone, Copy)]
pub struct Around {
    pub centre: Vertex,
    pub is_globe: bool,
    /// If set, they lie a whole number of these from the centre.
    pub step: Option<f64>,
}

impl Around {
    /// The vertex at a bearing and a distance from the centre, which on the globe is in degrees.
    fn vertex(self, bearing: f64, distance: f64) -> Vertex {
        let [x, y] = self.centre;
        let offset = [distance * bearing.sin(), distance * bearing.cos()];
        let [east, north] =
            self.step.map_or(offset, |step| offset.map(|own| (own / step).round() * step));
        if !self.is_globe {
            return [x + east, y + north];
        }
        let [x, y] = match self.step {
            Some(_) => [x + east, (y + north).clamp(-90.0, 90.0)],
            None => {
                let [turn, angle] = [y.to_radians(), distance.to_radians()];
                let [up, across, along] =
                    [angle.cos(), angle.sin() * bearing.sin(), angle.sin() * bearing.cos()];
                let out = up * turn.cos() - along * turn.sin();
                let height = up * turn.sin() + along * turn.cos();
                [x + across.atan2(out).to_degrees(), height.atan2(out.hypot(across)).to_degrees()]
            }
        };
        [if (-180.0..=360.0).contains(&x) { x } else { x.rem_euclid(360.0) }, y]
    }

    /// A path that goes round the centre either way. One in four crosses itself.
    fn path(self, rng: &mut Rng, size: f64) -> Vec<Vertex> {
        let count = if rng.u8(..60) == 0 { rng.usize(100..900) } else { rng.usize(1..24) };
        let turn = [TAU, -TAU, TAU, 2.7 * TAU][rng.usize(..4)] / count as f64;
        let start = rng.f64() * TAU;
        let vertex =
            |n: usize| self.vertex(start + turn * n as f64, size * (0.4 + 0.6 * rng.f64()));
        (0..count).map(vertex).collect()
    }

    /// A shape of any kind, within `size` of the centre. Its members may overlap, and its holes may stick out.
    pub fn shape(self, rng: &mut Rng, size: f64) -> Shape {
        use ShapeKind::*;
        let kinds = [
            Point,
            LineString,
            Polygon,
            Polygon,
            MultiPoint,
            MultiLineString,
            MultiPolygon,
            GeometryCollection,
        ];
        let kind = kinds[rng.usize(..kinds.len())];
        let members = match kind {
            Point | LineString | Polygon => 1,
            _ if rng.u8(..40) == 0 => rng.usize(25..60),
            _ => rng.usize(1..4),
        };
        let mut builder = ShapeBuilder::new(kind);
        for _ in 0..members {
            let own = Self { centre: self.vertex(rng.f64() * TAU, rng.f64() * size / 2.0), ..self };
            let role = match kind {
                Point | MultiPoint => PathRole::Point,
                LineString | MultiLineString => PathRole::Line,
                Polygon | MultiPolygon => PathRole::Shell,
                _ => [PathRole::Point, PathRole::Line, PathRole::Shell][rng.usize(..3)],
            };
            let path =
                if role == PathRole::Point { vec![own.centre] } else { own.path(rng, size / 2.0) };
            builder.add(role, path).unwrap();
            while role.is_ring() && rng.u8(..3) == 0 {
                builder.add(PathRole::Hole, own.path(rng, size / 4.0)).unwrap();
            }
        }
        builder.finish().unwrap()
    }
}

fn dot(a: Vector, b: Vector) -> f64 {
    (0..3).map(|n| a[n] * b[n]).sum()
}

fn cross(a: Vector, b: Vector) -> Vector {
    [1, 2, 0].map(|n| a[n] * b[(n + 1) % 3] - a[(n + 1) % 3] * b[n])
}

fn minus(a: Vector, b: Vector) -> Vector {
    [0, 1, 2].map(|n| a[n] - b[n])
}

fn length(a: Vector) -> f64 {
    dot(a, a).sqrt()
}

/// The unit vector of a place.
pub fn unit([longitude, latitude]: Vertex) -> Vector {
    let [lon, lat] = [longitude.to_radians(), latitude.to_radians()];
    [lat.cos() * lon.cos(), lat.cos() * lon.sin(), lat.sin()]
}

fn angle(a: Vector, b: Vector) -> f64 {
    length(cross(a, b)).atan2(dot(a, b))
}

fn to_segment(p: Vertex, a: Vertex, b: Vertex) -> f64 {
    let [dx, dy] = [b[0] - a[0], b[1] - a[1]];
    let share =
        if a == b { 0.0 } else { ((p[0] - a[0]) * dx + (p[1] - a[1]) * dy) / (dx * dx + dy * dy) };
    let share = share.clamp(0.0, 1.0);
    (a[0] + share * dx - p[0]).hypot(a[1] + share * dy - p[1])
}

/// In radians. It goes along the arc from `a` as far as brings it nearest.
fn to_arc(p: Vertex, a: Vertex, b: Vertex) -> f64 {
    let [p, a, b] = [p, a, b].map(unit);
    let to_ends = angle(p, a).min(angle(p, b));
    let heading = cross(cross(a, minus(b, a)), a);
    if length(heading) < 1e-14 {
        return to_ends;
    }
    let heading = heading.map(|x| x / length(heading));
    let gone = dot(p, heading).atan2(dot(p, a)).clamp(0.0, angle(a, b));
    angle(p, [0, 1, 2].map(|n| a[n] * gone.cos() + heading[n] * gone.sin())).min(to_ends)
}

/// By the edges that pass above the point.
fn is_in_flat_ring(p: Vertex, ring: &[Vertex]) -> bool {
    let passes_above = |&&[a, b]: &&[Vertex; 2]| {
        (a[0] <= p[0]) != (b[0] <= p[0])
            && a[1] + (p[0] - a[0]) / (b[0] - a[0]) * (b[1] - a[1]) > p[1]
    };
    ring.array_windows().filter(passes_above).count() % 2 == 1
}

/// The gnomonic projection keeps great circles straight. The ring must lie in the half of the globe around its middle.
fn is_in_round_ring(p: Vertex, ring: &[Vertex]) -> bool {
    let middle = [0, 1, 2].map(|n| ring.iter().map(|&vertex| unit(vertex)[n]).sum::<f64>());
    let right = cross(middle, [0.3, 0.5, 0.7]);
    let up = cross(middle, right).map(|x| x / length(middle));
    let project = |vertex: Vertex| {
        let own = unit(vertex);
        (dot(own, middle) > 0.0).then(|| [right, up].map(|axis| dot(own, axis) / dot(own, middle)))
    };
    let flat = Vec::from_iter(ring.iter().map(|&vertex| project(vertex).expect("a small ring")));
    project(p).is_some_and(|p| is_in_flat_ring(p, &flat))
}

/// The distance from a point to a shape. On the globe it is in radians.
pub fn distance(shape: &Shape, p: Vertex, is_globe: bool) -> f64 {
    let is_in_ring = if is_globe { is_in_round_ring } else { is_in_flat_ring };
    let to_edge = if is_globe { to_arc } else { to_segment };
    for (kind, mut rings) in shape.members() {
        if kind == ShapeKind::Polygon
            && is_in_ring(p, rings.next().unwrap())
            && !rings.any(|hole| is_in_ring(p, hole))
        {
            return 0.0;
        }
    }
    let to_path = |path: &[Vertex]| {
        let to_start = to_edge(p, path[0], path[0]);
        path.array_windows().map(|&[a, b]| to_edge(p, a, b)).fold(to_start, f64::min)
    };
    shape.paths().map(|(_, path)| to_path(path)).fold(f64::INFINITY, f64::min)
}
