//! Edges along great circles, between vertices of longitude and latitude in degrees.
//!
//! An edge takes the shorter way round, and a ring's inside is the smaller of its two sides.

use std::f64::consts::PI;

use super::{Crossings, Hull, Place, Position, Ring, ShapeError, Surface, Vertex};
use crate::lanes::Number;
use crate::metric::haversine::sine;

/// A position lies on a sphere of diameter 1, where a squared chord is the haversine of its angle. Boxes of positions
/// have no trouble at ±180° or at the poles.
#[derive(Debug, Clone, Copy)]
pub struct Globe;

const RADIUS: f64 = 0.5;
/// More than rounding can move a position, or a chord to an edge.
const SLACK: f64 = 4e-15;
/// The ends of an edge are *opposite* if their sum is shorter than this: on the Earth, within 13 m of opposite. Rounding
/// could move the middle of such an edge by a millimetre.
const MIN_SUM: f64 = 1e-6;
/// An edge with a shorter chord, a thousandth of a millimetre on the Earth, has no direction. Only its ends count.
const MIN_CHORD: f64 = 1e-13;
/// A ring whose sides differ by less than this share of the globe cuts it in halves.
const MIN_IMBALANCE: f64 = 1e-9;

/// The places that reach farthest along each axis, and back.
const EXTREMES: [Vertex; 6] =
    [[0.0, 0.0], [180.0, 0.0], [90.0, 0.0], [-90.0, 0.0], [0.0, 90.0], [0.0, -90.0]];

#[inline(always)]
fn plus(a: Position, b: Position) -> Position {
    [a[0] + b[0], a[1] + b[1], a[2] + b[2]]
}

#[inline(always)]
fn minus(a: Position, b: Position) -> Position {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2]]
}

#[inline(always)]
fn dot(a: Position, b: Position) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

#[inline(always)]
fn cross(a: Position, b: Position) -> Position {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

/// The sine of -180 to 180 degrees.
#[inline(always)]
fn sin(degrees: f64) -> f64 {
    let magnitude = degrees.abs();
    sine(magnitude.smaller(180.0 - magnitude)).copysign(degrees)
}

/// Their cosine.
#[inline(always)]
fn cos(degrees: f64) -> f64 {
    sine(90.0 - degrees.abs())
}

/// The degrees between two sweeps, the shorter way round. It keeps its digits near ±180°.
fn degrees_between(a: f64, b: f64) -> f64 {
    if Globe::wraps(a, b) { (180.0 - a.abs()) + (180.0 - b.abs()) } else { (a - b).abs() }
}

fn padded(hull: Hull, pad: f64) -> Hull {
    Hull { low: hull.low.map(|side| side - pad), high: hull.high.map(|side| side + pad) }
}

/// A vector at a right angle to an edge's plane. Unlike the product of the ends, it keeps its digits for a short edge.
#[inline(always)]
fn normal(a: Position, b: Position) -> Position {
    cross(plus(a, b), minus(b, a))
}

/// Whether the nearest point of an edge's great circle lies between its ends.
#[inline(always)]
fn is_beside(from: Position, a: Position, b: Position) -> bool {
    let normal = normal(a, b);
    let chord = minus(b, a);
    (dot(minus(a, from), cross(normal, a)) < 0.0)
        & (dot(minus(b, from), cross(normal, b)) > 0.0)
        & (dot(chord, chord) > MIN_CHORD * MIN_CHORD)
}

/// The area of the side of a ring that lacks the north pole, as a share of the globe, with a sign for its direction.
fn share_south_of(ring: &[Vertex]) -> f64 {
    let mut area = 0.0;
    for &[a, b] in ring.array_windows() {
        let [from, to] = [a, b].map(Globe::sweep);
        let goes_east = (to > from) != Globe::wraps(from, to);
        let width = degrees_between(from, to);
        // The strip from the south pole up to the equator, and then the one from there to the edge.
        let [a, b] = [a, b].map(|[_, latitude]| sin(0.5 * latitude) / cos(0.5 * latitude));
        let above = libm::atan2(sin(0.5 * width) * (a + b), cos(0.5 * width) * (1.0 + a * b));
        let strip = width.to_radians() + 2.0 * above;
        area += if goes_east { strip } else { -strip };
    }
    area / (4.0 * PI)
}

impl Surface for Globe {
    const AXES: usize = 3;
    const FARTHEST: f64 = 1.0;

    #[inline(always)]
    fn position(vertex: Vertex) -> Position {
        let longitude = Self::sweep(vertex);
        let across = RADIUS * cos(vertex[1]);
        [across * cos(longitude), across * sin(longitude), RADIUS * sine(vertex[1])]
    }

    /// The longitude, from -180 up to 180. The subtraction is exact.
    #[inline(always)]
    fn sweep([longitude, _]: Vertex) -> f64 {
        if longitude >= 180.0 { longitude - 360.0 } else { longitude }
    }

    #[inline(always)]
    fn wraps(a: f64, b: f64) -> bool {
        (a - b).abs() > 180.0
    }

    fn hull_of_edge(a: Position, b: Position) -> Option<Hull> {
        let sum = plus(a, b);
        let length = dot(sum, sum).sqrt();
        if length < MIN_SUM {
            return None;
        }
        // The arc lies between its chord and a copy of the chord that is lifted to the arc's middle.
        let lift = sum.map(|x| x * (RADIUS / length - 0.5));
        let chord = Hull::at(a).and(Hull::at(b));
        let lifted = Hull { low: plus(chord.low, lift), high: plus(chord.high, lift) };
        Some(padded(chord.and(lifted), SLACK / length))
    }

    #[inline(always)]
    fn to_edge(from: Position, a: Position, b: Position) -> f64 {
        let to_a = minus(a, from);
        let to_b = minus(b, from);
        let to_ends = dot(to_a, to_a).smaller(dot(to_b, to_b)).smaller(Self::FARTHEST);

        // The sine and the cosine of the angle to the edge's plane give its haversine, near 0° and near 90° alike.
        let normal = normal(a, b);
        let scale = 1.0 / dot(normal, normal);
        let height = dot(plus(to_a, to_b), normal);
        let in_plane = cross(from, normal);
        let squared_sine = height * height * scale;
        let cosine = 2.0 * (dot(in_plane, in_plane) * scale).sqrt();
        let to_circle = squared_sine / (2.0 + 2.0 * cosine);
        if is_beside(from, a, b) { to_circle.smaller(to_ends) } else { to_ends }
    }

    fn nearest_on_edge(from: &Place, edge: [Vertex; 2]) -> Vertex {
        let [a, b] = edge.map(Self::position);
        if !is_beside(from.position, a, b) {
            let [to_a, to_b] = [a, b].map(|end| minus(end, from.position));
            return edge[usize::from(dot(to_b, to_b) < dot(to_a, to_a))];
        }
        let normal = normal(a, b);
        let [x, y, z] = cross(cross(normal, from.position), normal);
        let longitude = libm::atan2(y, x).to_degrees();
        let latitude = libm::atan2(z, libm::hypot(x, y)).to_degrees();
        // It follows an edge whose longitudes are written from 0 to 360.
        let is_past_180 = longitude < 0.0 && edge.iter().any(|end| end[0] > 180.0);
        [if is_past_180 { longitude + 360.0 } else { longitude }, latitude]
    }

    #[inline(always)]
    fn crossings(from: &Place, hull: &Hull) -> Crossings {
        let [x, y, z] = from.position;
        if hull.high[2] < z {
            return Crossings::None;
        }
        if hull.low[2] > z {
            return Crossings::All;
        }
        // Seen from above, the meridian leaves the axis towards the place. The box may lie to one side of it, or behind.
        let farthest = |[dx, dy]: [f64; 2]| {
            (dx * hull.low[0]).larger(dx * hull.high[0])
                + (dy * hull.low[1]).larger(dy * hull.high[1])
        };
        let is_missed =
            farthest([-y, x]) < 0.0 || farthest([y, -x]) < 0.0 || farthest([x, y]) < 0.0;
        if is_missed { Crossings::None } else { Crossings::Unknown }
    }

    /// It compares latitudes on the place's meridian. A product of three positions would be all rounding for an edge
    /// that runs along that meridian.
    fn crosses(from: &Place, edge: [Vertex; 2]) -> bool {
        let latitude = from.vertex[1];
        let [a, b] = edge.map(|end| end[1]);
        let sweeps = edge.map(Self::sweep);
        let [from_a, from_b] = sweeps.map(|sweep| degrees_between(sweep, from.sweep));
        // An edge that ends at a pole or goes over one changes its longitude only there.
        if a.abs() == 90.0 || b.abs() == 90.0 || (sweeps[0] - sweeps[1]).abs() == 180.0 {
            return a + b > 0.0;
        }
        if from_a == 0.0 || from_b == 0.0 {
            return if from_a == 0.0 { a > latitude } else { b > latitude };
        }
        // The tangent of the edge's latitude there is the first of these over the second.
        let rise = sin(a) * cos(b) * sin(from_b) + sin(b) * cos(a) * sin(from_a);
        let run = cos(a) * cos(b) * sin((from_a + from_b).min(180.0));
        rise * cos(latitude) > run * sin(latitude)
    }

    fn ring(vertices: &[Vertex]) -> Result<Ring, ShapeError> {
        let share = share_south_of(vertices).abs();
        if (share.fract() - 0.5).abs() < MIN_IMBALANCE {
            return Err(ShapeError::Hemisphere);
        }
        // A ring that goes round twice has twice the share, and no inside.
        let holds_pole = share.round() % 2.0 == 1.0;
        // Along each axis, the inside reaches farthest at its edge, unless it holds the globe's own extreme.
        let mut bulge = Hull::EMPTY;
        for extreme in EXTREMES.map(Self::place) {
            if Self::crosses_oddly(&extreme, vertices.array_windows().copied()) != holds_pole {
                bulge = bulge.and(padded(Hull::at(extreme.position), SLACK));
            }
        }
        Ok(Ring { holds_pole, bulge })
    }
}
