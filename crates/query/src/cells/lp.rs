//! The linear programs that bound a cell, solved by the dual simplex method.
//!
//! Each asks how far a polytope reaches along one axis. It is the LinOpt of Berchtold et al., "Fast
//! Nearest Neighbor Search in High-dimensional Space", Figure 3, who suggest Best and Ritter's
//! method. Ours are tiny, there are millions, and constraints arrive one by one. That suits the dual
//! simplex method with a dense inverse of the basis: it needs no feasible point to start from, and
//! after a new constraint it goes on from where it was.
//!
//! A *basis* is d constraints that meet at a vertex, the best point that those d allow. The first is
//! a corner of a box around the polytope. Each step then does this:
//! 1. The constraint that the vertex violates most enters the basis. If there is none, the vertex is
//!    the optimum.
//! 2. The ratio test picks the constraint that leaves. If there is none, the polytope is empty.
//! 3. The basis exchange moves the vertex onto the entering constraint.
//!
//! Nothing rests on the solver being right. Its multipliers are turned into a bound by weak duality,
//! which holds for any multipliers, so a failure only leaves a side farther out than it need be.

use nearstore_geometry::Coords;

use crate::dot;

/// The objective leans about this much toward the other axes, so that no two vertices tie.
const TILT: f64 = 1e-9;
/// A violation below this share of the box's size is taken for rounding.
const FEASIBILITY_TOLERANCE: f64 = 1e-14;
/// The ratio test passes over smaller slopes, since dividing by them would ruin the inverse.
const MIN_SLOPE: f64 = 1e-10;

/// Rounding can make the method cycle, so it gives up after this many steps.
fn max_steps(dimensions: usize) -> usize {
    50 + 30 * dimensions
}

/// How many times a sum of products over the dimensions is rounded, with some to spare.
pub(super) fn roundings(dimensions: usize) -> f64 {
    (2 * dimensions + 8) as f64
}

/// The vector that is `value` on one axis and 0 on the others.
fn on_axis(dimensions: usize, axis: usize, value: f64) -> Coords {
    (0..dimensions).map(|n| if n == axis { value } else { 0.0 }).collect()
}

/// Half-spaces `normal · x ≤ offset`, each with a normal of length 1.
#[derive(Debug, Clone, Default)]
pub struct Planes {
    normals: Vec<f64>,
    offsets: Vec<f64>,
}

impl Planes {
    /// Adds a half-space.
    pub fn push(&mut self, normal: impl IntoIterator<Item = f64>, offset: f64) {
        self.normals.extend(normal);
        self.offsets.push(offset);
    }

    /// The number of half-spaces.
    pub fn count(&self) -> usize {
        self.offsets.len()
    }

    fn normal(&self, plane: usize, dimensions: usize) -> &[f64] {
        &self.normals[plane * dimensions..][..dimensions]
    }
}

#[derive(Debug, Clone, Copy)]
enum Constraint {
    /// By its number among the [`Planes`].
    Plane(usize),
    /// Any side of the box. Which one never matters once it is in the basis.
    BoxSide,
}

/// A constraint that the vertex violates.
struct Violation {
    constraint: Constraint,
    normal: Coords,
    /// How far outside the vertex lies.
    excess: f64,
}

/// The search for one side of the part of a box that lies inside some planes. It maximises
/// `sign * x[axis]`.
#[derive(Debug)]
pub struct Program<'a> {
    /// The box: its low corner, then its high one.
    corners: &'a [f64],
    axis: usize,
    sign: f64,
    /// The sum of the box's magnitudes, which every rounding error is a fraction of.
    size: f64,
    /// The objective, with its [`TILT`].
    tilted: Coords,
    /// The constraints that meet at the vertex.
    basis: Vec<Constraint>,
    /// The inverse of the basis: for each of its constraints, the way that leaves only that one.
    edges: Vec<f64>,
    vertex: Coords,
}

impl<'a> Program<'a> {
    /// Starts at a corner of the box, to find its `high` side on an axis, or its low side.
    pub fn new(corners: &'a [f64], axis: usize, high: bool) -> Self {
        let d = corners.len() / 2;
        debug_assert!(axis < d);
        let sign = if high { 1.0 } else { -1.0 };
        let corner = if high { &corners[d..] } else { &corners[..d] };
        let tilt = |n: usize| if n == axis { 1.0 } else { TILT * (1.0 + n as f64).sqrt() };
        let mut edges = vec![0.0; d * d];
        for n in 0..d {
            edges[n * d + n] = sign;
        }
        Self {
            corners,
            axis,
            sign,
            size: (0..d).map(|n| corners[n].abs().max(corners[d + n].abs())).sum(),
            tilted: (0..d).map(|n| sign * tilt(n)).collect(),
            basis: vec![Constraint::BoxSide; d],
            edges,
            vertex: Coords::from_slice(corner),
        }
    }

    /// Where the solver stands.
    pub fn vertex(&self) -> &[f64] {
        &self.vertex
    }

    /// Returns a coordinate that the polytope does not pass, or `None` if it is surely empty. Call
    /// it again after adding planes, and it goes on from where it was.
    pub fn solve(&mut self, planes: &Planes) -> Option<f64> {
        let d = self.vertex.len();
        debug_assert_eq!(planes.normals.len(), planes.count() * d);
        for _ in 0..max_steps(d) {
            let Some(entering) = self.most_violated(planes) else { break };
            // How fast each edge crosses the entering constraint.
            let slopes: Coords =
                self.edges.chunks_exact(d).map(|edge| dot(edge, &entering.normal)).collect();
            match self.ratio_test(&slopes) {
                Some(leaving) => self.exchange(leaving, &entering, &slopes),
                None if self.proves_empty(planes, entering.constraint, &slopes) => return None,
                None => break,
            }
        }
        Some(self.proven_side(planes))
    }

    /// Step 1: the entering constraint.
    fn most_violated(&self, planes: &Planes) -> Option<Violation> {
        let d = self.vertex.len();
        let mut most = FEASIBILITY_TOLERANCE * self.size;
        let mut worst_plane = None;
        let half_spaces = planes.normals.chunks_exact(d).zip(&planes.offsets);
        for (plane, (normal, offset)) in half_spaces.enumerate() {
            let excess = dot(normal, &self.vertex) - offset;
            if excess > most {
                most = excess;
                worst_plane = Some(plane);
            }
        }
        let mut worse_side = None;
        for (axis, x) in self.vertex.iter().enumerate() {
            let below = self.corners[axis] - x;
            let above = x - self.corners[d + axis];
            for (sign, excess) in [(-1.0, below), (1.0, above)] {
                if excess > most {
                    most = excess;
                    worse_side = Some((axis, sign));
                }
            }
        }
        if let Some((axis, sign)) = worse_side {
            let normal = on_axis(d, axis, sign);
            return Some(Violation { constraint: Constraint::BoxSide, normal, excess: most });
        }
        let plane = worst_plane?;
        let normal = Coords::from_slice(planes.normal(plane, d));
        Some(Violation { constraint: Constraint::Plane(plane), normal, excess: most })
    }

    /// Step 2: the row of the basis whose edge reaches the entering constraint at the least cost to
    /// the objective.
    fn ratio_test(&self, slopes: &[f64]) -> Option<usize> {
        let ratio = |row: usize| dot(self.edge(row), &self.tilted).max(0.0) / slopes[row];
        let rows = (0..slopes.len()).filter(|&row| slopes[row] > MIN_SLOPE);
        let (row, _) = rows.map(|row| (row, ratio(row))).min_by(|(_, a), (_, b)| a.total_cmp(b))?;
        Some(row)
    }

    /// Step 3: moves the vertex along the leaving row's edge, and updates the inverse by one round
    /// of Gauss-Jordan elimination.
    fn exchange(&mut self, leaving: usize, entering: &Violation, slopes: &[f64]) {
        let d = self.vertex.len();
        let new_edge: Coords = self.edge(leaving).iter().map(|x| x / slopes[leaving]).collect();
        for (edge, &slope) in self.edges.chunks_exact_mut(d).zip(slopes) {
            subtract_multiple(edge, slope, &new_edge);
        }
        self.edges[leaving * d..][..d].copy_from_slice(&new_edge);
        subtract_multiple(&mut self.vertex, entering.excess, &new_edge);
        self.basis[leaving] = entering.constraint;
    }

    fn edge(&self, row: usize) -> &[f64] {
        let d = self.vertex.len();
        &self.edges[row * d..][..d]
    }

    /// Farkas's lemma: the polytope is empty if the constraints bound the objective 0 below zero.
    fn proves_empty(&self, planes: &Planes, entering: Constraint, slopes: &[f64]) -> bool {
        let multipliers = self.basis.iter().copied().zip(slopes.iter().map(|slope| -slope));
        self.dual_bound(planes, 0.0, multipliers.chain([(entering, 1.0)])) < 0.0
    }

    /// The coordinate that the basis proves the polytope not to pass.
    fn proven_side(&self, planes: &Planes) -> f64 {
        let d = self.vertex.len();
        let multipliers = self.edges.chunks_exact(d).map(|edge| self.sign * edge[self.axis]);
        let bound = self.dual_bound(planes, self.sign, self.basis.iter().copied().zip(multipliers));
        let side = if self.sign > 0.0 { d + self.axis } else { self.axis };
        let box_bound = self.sign * self.corners[side];
        // A NaN leaves the side where it was.
        self.sign * if bound < box_bound { bound } else { box_bound }
    }

    /// Weak duality's upper bound on `sign * x[axis]`: the planes times their multipliers, plus the
    /// most that the box allows for whatever of the objective they leave over, plus all the rounding.
    fn dual_bound(
        &self,
        planes: &Planes,
        sign: f64,
        multipliers: impl Iterator<Item = (Constraint, f64)>,
    ) -> f64 {
        let d = self.vertex.len();
        let mut residual = on_axis(d, self.axis, sign);
        let mut from_planes = 0.0;
        let mut magnitude = self.size;
        for (constraint, multiplier) in multipliers {
            let Constraint::Plane(plane) = constraint else { continue };
            let multiplier = multiplier.max(0.0);
            subtract_multiple(&mut residual, multiplier, planes.normal(plane, d));
            from_planes += multiplier * planes.offsets[plane];
            magnitude += multiplier * (planes.offsets[plane].abs() + self.size);
        }
        let from_box: f64 = (0..d)
            .map(|n| (residual[n] * self.corners[n]).max(residual[n] * self.corners[d + n]))
            .sum();
        from_planes + from_box + magnitude * f64::EPSILON * roundings(d)
    }
}

/// `vector -= factor * other`
#[inline]
fn subtract_multiple(vector: &mut [f64], factor: f64, other: &[f64]) {
    for (x, y) in vector.iter_mut().zip(other) {
        *x -= factor * y;
    }
}
