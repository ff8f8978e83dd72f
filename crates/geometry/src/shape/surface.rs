//! What the plane and the globe each say of edges, and what follows from that for both.
//!
//! A point is inside a ring if a *ray* from it crosses the ring an odd number of times. On the plane the ray runs
//! along the x axis, and on the globe up the meridian to the north pole. A vertex's *sweep* is its coordinate across
//! the ray. An edge *spans* the ray's line if one of its ends has a greater sweep than the point and the other has not.
//! On the globe it is the reverse for an edge that *wraps*, by passing ±180°.

use super::{Shape, ShapeError, Vertex};
use crate::lanes::Number;
use crate::{Level, dispatch};

/// The most vertices in a [`Stretch`].
pub const STRETCH: usize = 16;

/// Where a vertex is for bounding and measuring. The squared distance between two is their reduced distance.
pub type Position = [f64; 3];

/// A point from which shapes are measured.
#[derive(Debug, Clone, Copy)]
pub struct Place {
    /// Its coordinates, as they were given.
    pub vertex: Vertex,
    /// Its position.
    pub position: Position,
    /// Its sweep.
    pub sweep: f64,
}

/// A box of positions.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Hull {
    /// The low corner.
    pub low: Position,
    /// The high corner.
    pub high: Position,
}

impl Hull {
    /// The box around nothing.
    pub const EMPTY: Self = Self { low: [f64::INFINITY; 3], high: [f64::NEG_INFINITY; 3] };

    /// The box that is one position.
    #[inline]
    pub fn at(position: Position) -> Self {
        Self { low: position, high: position }
    }

    /// The box around both.
    #[inline]
    #[must_use]
    pub fn and(self, other: Self) -> Self {
        Self {
            low: std::array::from_fn(|axis| self.low[axis].smaller(other.low[axis])),
            high: std::array::from_fn(|axis| self.high[axis].larger(other.high[axis])),
        }
    }

    /// How far a coordinate lies outside an interval.
    #[inline(always)]
    pub fn gap(x: f64, low: f64, high: f64) -> f64 {
        (low - x).larger(x - high).larger(0.0)
    }
}

/// Which of the edges in a box, of those that span a ray's line, the ray crosses.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Crossings {
    /// None.
    None,
    /// All.
    All,
    /// The box does not say.
    Unknown,
}

/// What a ring is as a whole.
#[derive(Debug, Clone, Copy)]
pub struct Ring {
    /// Whether the rays end inside it, so that a point is inside if its ray crosses an even number of times.
    pub holds_pole: bool,
    /// What its inside adds to the box around its edges.
    pub bulge: Hull,
}

/// A few consecutive vertices of a path. The last is repeated to fill the room.
#[derive(Debug, Clone)]
pub struct Stretch {
    /// Their first coordinates.
    pub x: [f64; STRETCH],
    /// Their second ones.
    pub y: [f64; STRETCH],
}

impl Stretch {
    /// The edge that starts at a vertex. The last has no length.
    #[inline]
    pub fn edge(&self, start: usize) -> [Vertex; 2] {
        [start, (start + 1).min(STRETCH - 1)].map(|at| [self.x[at], self.y[at]])
    }
}

/// The plane or the globe.
pub trait Surface {
    /// The coordinates of a position that are used. Any other is 0.
    const AXES: usize;
    /// No reduced distance is greater.
    const FARTHEST: f64;

    /// A vertex's position.
    fn position(vertex: Vertex) -> Position;

    /// A vertex's sweep.
    fn sweep(vertex: Vertex) -> f64;

    /// Whether an edge wraps, by the sweeps of its ends.
    fn wraps(a: f64, b: f64) -> bool;

    /// A box around an edge. No position's MINDIST to it exceeds [`Self::to_edge`], even by rounding. `None` if the ends
    /// are opposite each other.
    fn hull_of_edge(a: Position, b: Position) -> Option<Hull>;

    /// The reduced distance to an edge. It has the same bits whichever way the edge runs, so neighbours that share the
    /// edge tie.
    fn to_edge(from: Position, a: Position, b: Position) -> f64;

    /// The point of an edge that is nearest to a place.
    fn nearest_on_edge(from: &Place, edge: [Vertex; 2]) -> Vertex;

    /// What a box says of a place's ray.
    fn crossings(from: &Place, hull: &Hull) -> Crossings;

    /// Whether a place's ray crosses an edge that spans its line.
    fn crosses(from: &Place, edge: [Vertex; 2]) -> bool;

    /// Examines a closed path, whose edges all have hulls.
    fn ring(vertices: &[Vertex]) -> Result<Ring, ShapeError>;

    /// Prepares a point.
    #[inline]
    fn place(vertex: Vertex) -> Place {
        Place { vertex, position: Self::position(vertex), sweep: Self::sweep(vertex) }
    }

    /// Whether a chain of edges spans a ray's line an odd number of times. That follows from the sweeps of its two ends,
    /// and from whether it wraps an odd number of times.
    #[inline(always)]
    fn spans(from: &Place, [start, end]: [f64; 2], wraps: bool) -> bool {
        (start > from.sweep) ^ (end > from.sweep) ^ wraps
    }

    /// Whether a chain wraps an odd number of times.
    fn chain_wraps(vertices: &[Vertex]) -> bool {
        let wraps = |&[a, b]: &[Vertex; 2]| Self::wraps(Self::sweep(a), Self::sweep(b));
        vertices.array_windows().map(wraps).fold(false, |odd, wraps| odd ^ wraps)
    }

    /// Whether a place's ray crosses some edges an odd number of times.
    #[inline]
    fn crosses_oddly(from: &Place, edges: impl Iterator<Item = [Vertex; 2]>) -> bool {
        let mut is_odd = false;
        for edge in edges {
            let [a, b] = edge.map(Self::sweep);
            if Self::spans(from, [a, b], Self::wraps(a, b)) {
                is_odd ^= Self::crosses(from, edge);
            }
        }
        is_odd
    }

    /// The reduced distance to each [edge](Stretch::edge) of a stretch.
    #[inline]
    fn to_edges(from: &Place, stretch: &Stretch) -> [f64; STRETCH] {
        // These loops have no branch, so the compiler takes their turns side by side.
        dispatch!(Level::new(), _ => {
            let mut axes = [[0.0; STRETCH + 1]; 3];
            let [x, y, z] = &mut axes;
            for at in 0..STRETCH {
                [x[at], y[at], z[at]] = Self::position([stretch.x[at], stretch.y[at]]);
            }
            for axis in &mut axes {
                axis[STRETCH] = axis[STRETCH - 1];
            }
            let mut reduced = [0.0; STRETCH];
            for at in 0..STRETCH {
                let a = [axes[0][at], axes[1][at], axes[2][at]];
                let b = [axes[0][at + 1], axes[1][at + 1], axes[2][at + 1]];
                reduced[at] = Self::to_edge(from.position, a, b);
            }
            reduced
        })
    }

    /// The box around a chain of edges, or around one vertex.
    fn hull_of_chain(vertices: &[Vertex]) -> Result<Hull, ShapeError> {
        let mut previous = Self::position(vertices[0]);
        let mut hull = Hull::at(previous);
        for &[a, b] in vertices.array_windows() {
            let next = Self::position(b);
            if a != b {
                hull = hull
                    .and(Self::hull_of_edge(previous, next).ok_or(ShapeError::OppositeEnds(a, b))?);
            }
            previous = next;
        }
        Ok(hull)
    }

    /// The box around a shape, with all that is inside its rings.
    fn hull_of_shape(shape: &Shape) -> Result<Hull, ShapeError> {
        let mut hull = Hull::EMPTY;
        for (role, vertices) in shape.paths() {
            hull = hull.and(Self::hull_of_chain(vertices)?);
            if role.is_ring() {
                hull = hull.and(Self::ring(vertices)?.bulge);
            }
        }
        Ok(hull)
    }
}

/// Evaluates an expression with `$surface` as the type of a space's [`Surface`].
#[macro_export]
macro_rules! with_surface {
    ($is_globe:expr, |$surface:ident| $body:expr) => {
        if $is_globe {
            type $surface = $crate::shape::Globe;
            $body
        } else {
            type $surface = $crate::shape::Plane;
            $body
        }
    };
}
