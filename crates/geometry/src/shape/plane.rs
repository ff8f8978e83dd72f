//! Straight edges on a plane.

use super::{Crossings, Hull, Place, Position, Ring, ShapeError, Surface, Vertex};
use crate::lanes::Number;

/// A position is x, y and 0, and the reduced distance is the square.
#[derive(Debug, Clone, Copy)]
pub struct Plane;

fn coordinate([x, y]: Vertex) -> robust::Coord<f64> {
    robust::Coord { x, y }
}

impl Surface for Plane {
    const AXES: usize = 2;
    const FARTHEST: f64 = f64::INFINITY;

    #[inline(always)]
    fn position([x, y]: Vertex) -> Position {
        [x, y, 0.0]
    }

    #[inline(always)]
    fn sweep([_, y]: Vertex) -> f64 {
        y
    }

    #[inline(always)]
    fn wraps(_: f64, _: f64) -> bool {
        false
    }

    #[inline]
    fn hull_of_edge(a: Position, b: Position) -> Option<Hull> {
        Some(Hull::at(a).and(Hull::at(b)))
    }

    #[inline(always)]
    fn to_edge([x, y, _]: Position, a: Position, b: Position) -> f64 {
        let to_a = [a[0] - x, a[1] - y];
        let to_b = [b[0] - x, b[1] - y];
        let along = [b[0] - a[0], b[1] - a[1]];
        let dot = |u: [f64; 2], v: [f64; 2]| u[0] * v[0] + u[1] * v[1];
        let to_ends = dot(to_a, to_a).smaller(dot(to_b, to_b));

        // The height of the triangle, from its area. Dividing first keeps the largest coordinates from overflowing.
        let area = 0.5 * ((to_a[0] + to_b[0]) * along[1] - (to_a[1] + to_b[1]) * along[0]);
        let squared_length = dot(along, along);
        let to_line = area / squared_length * area;
        let is_beside =
            (dot(to_a, along) < 0.0) & (dot(to_b, along) > 0.0) & (squared_length > 0.0);
        let to_edge = if is_beside { to_line.smaller(to_ends) } else { to_ends };

        // Rounding must not bring the edge nearer than its box.
        let gap = |axis: usize, own: f64| {
            Hull::gap(own, a[axis].smaller(b[axis]), a[axis].larger(b[axis]))
        };
        let gaps = [gap(0, x), gap(1, y)];
        to_edge.larger(dot(gaps, gaps))
    }

    fn nearest_on_edge(from: &Place, [a, b]: [Vertex; 2]) -> Vertex {
        let [x, y] = from.vertex;
        let along = [b[0] - a[0], b[1] - a[1]];
        let progress = (x - a[0]) * along[0] + (y - a[1]) * along[1];
        let squared_length = along[0] * along[0] + along[1] * along[1];
        if progress <= 0.0 {
            a
        } else if progress >= squared_length {
            b
        } else {
            let share = progress / squared_length;
            [a[0] + share * along[0], a[1] + share * along[1]]
        }
    }

    #[inline(always)]
    fn crossings(from: &Place, hull: &Hull) -> Crossings {
        let [x, y] = from.vertex;
        if y < hull.low[1] || y >= hull.high[1] || x > hull.high[0] {
            Crossings::None
        } else if x < hull.low[0] {
            Crossings::All
        } else {
            Crossings::Unknown
        }
    }

    #[inline]
    fn crosses(from: &Place, [a, b]: [Vertex; 2]) -> bool {
        let [low, high] = if a[1] < b[1] { [a, b] } else { [b, a] };
        robust::orient2d(coordinate(low), coordinate(high), coordinate(from.vertex)) > 0.0
    }

    fn ring(_: &[Vertex]) -> Result<Ring, ShapeError> {
        Ok(Ring { holds_pole: false, bulge: Hull::EMPTY })
    }
}
