//! The MBR approximation of one NN-cell.
//!
//! Berchtold et al., "Fast Nearest Neighbor Search in High-dimensional Space", section 2:
//! Definition 3 and Figure 3. Each other record confines the cell to one side of the plane halfway
//! to it, and each of the MBR's 2d sides is the optimum of a linear program over those planes.
//!
//! | Paper | Here |
//! |---|---|
//! | DP | `Cell::site` |
//! | p_set | `Cell::planes`, one for each of its points |
//! | the `switch` | `Cell::choose_points`, which `Cell::new` calls |
//! | the loop over the dimensions | `Cell::mbr_within` |
//! | LinOpt | `Cell::lin_opt` |
//! | insert(mbr) | left to `build` and `update` |
//!
//! We depart from it in three ways.
//! - The loops of Figure 3 stop one dimension short. Ours take all d.
//! - Correct does not take all N points. It starts with a few, and adds those whose planes an
//!   optimum turns out to violate, which leads to the same optimum unless it reaches `MAX_PLANES`.
//! - Planes and boxes are moved outward by as much as rounding can matter.
//!
//! Coordinates are offsets from the record, until `Cell::boxes` returns them. A box is its low
//! corner and then its high one, so `side` n is the low side of axis n, and d + n the high one.

use std::collections::HashSet;

use nearstore_geometry::{Coords, Key, Scalar};
use nearstore_pager::{Error, Reader, Result};

use super::lp::{Planes, Program, roundings};
use super::{CellStrategy, Context, Design};
use crate::access::{Index, answer_alone};
use crate::request::{Neighbour, Request, SearchError, Target};

/// No more planes than this are sought for one cell, which bounds its time and its memory.
pub(super) const MAX_PLANES: usize = 4096;
/// A record nearer than this gets no plane: the squares in its distance are close to underflow.
const MIN_GAP: f64 = 1e-140;
/// A box no wider than this on an axis counts as flat there.
pub(super) const FLAT: f64 = 1e-300;

/// One record's NN-cell, as far as its planes are known.
pub(super) struct Cell<'a, 'c> {
    context: &'c Context<'a>,
    pub(super) source: Index<'c>,
    pub(super) reader: &'c Reader<'c>,
    pub(super) design: &'c Design,
    /// The record's point, in the store's coordinates.
    pub(super) site: Coords,
    /// The data space.
    pub(super) domain: Vec<f64>,
    /// The square of MAXDIST to the data space.
    max_dist_squared: f64,
    planes: Planes,
    /// The record itself, and those that `add_record` has taken.
    known: HashSet<u64>,
    /// Every record nearer than this has its plane.
    pub(super) complete_within: f64,
}

/// Whether p_set may grow while a linear program is solved.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum PointSet {
    Fixed,
    /// It gains each record that is found to be nearer to an optimum than the cell's own.
    Growing,
}

impl<'a, 'c> Cell<'a, 'c> {
    /// The first half of Figure 3: a record's cell, with the planes that its strategy chooses.
    /// `None` if the record is a duplicate of one with a smaller id.
    pub(super) fn new(
        context: &'c Context<'a>,
        design: &'c Design,
        source: Index<'c>,
        reader: &'c Reader<'c>,
        id: u64,
        key: &[u8],
    ) -> Result<Option<Self>> {
        let site: Coords = source.space().read_numbers(key).collect();
        let d = site.len();
        let to_offset = |(side, x): (usize, &f64)| {
            if side < d { (x - site[side]).next_down() } else { (x - site[side - d]).next_up() }
        };
        let domain: Vec<f64> = design.domain.iter().enumerate().map(to_offset).collect();
        let max_dist_squared = (0..d).map(|n| domain[n].abs().max(domain[d + n]).powi(2)).sum();
        let mut cell = Self {
            context,
            source,
            reader,
            design,
            site,
            domain,
            max_dist_squared,
            planes: Planes::default(),
            known: HashSet::from([id]),
            complete_within: 0.0,
        };

        let neighbours = cell.nearest(&cell.site, design.strategy.neighbours_needed(d))?;
        // A distance can underflow to zero, so the coordinates have the last word.
        if let Some(first) = neighbours.first()
            && first.id != id
            && first.distance == 0.0
            && cell.site_of(first.id)? == cell.site
        {
            return Ok(None);
        }
        cell.choose_points(&neighbours)?;
        Ok(Some(cell))
    }

    /// The second half of Figure 3, and then section 3: the cell's boxes, in the store's
    /// coordinates.
    pub(super) fn boxes(&mut self) -> Result<Vec<Vec<f64>>> {
        let mbr = self.mbr(&mut |_| {})?;
        let mut boxes = if self.design.pieces > 1 { self.decompose(mbr)? } else { vec![mbr] };
        for corners in &mut boxes {
            self.to_store_coordinates(corners);
        }
        Ok(boxes)
    }

    /// Definition 3: the MBR of the whole cell. `at_optimum` is shown where each side is reached.
    pub(super) fn mbr(&mut self, at_optimum: &mut dyn FnMut(&[f64])) -> Result<Vec<f64>> {
        let domain = self.domain.clone();
        Ok(self.mbr_within(&domain, self.point_set(), at_optimum)?.unwrap_or(domain))
    }

    /// The MBR of the part of the cell inside `corners`, or `None` if there is no such part.
    pub(super) fn mbr_within(
        &mut self,
        corners: &[f64],
        point_set: PointSet,
        at_optimum: &mut dyn FnMut(&[f64]),
    ) -> Result<Option<Vec<f64>>> {
        let d = self.site.len();
        let mut mbr = Vec::with_capacity(2 * d);
        for side in 0..2 * d {
            let is_high = side >= d;
            let mut program = Program::new(corners, side % d, is_high);
            let Some(bound) = self.lin_opt(&mut program, point_set)? else { return Ok(None) };
            mbr.push(bound);
            at_optimum(program.vertex());
        }
        let is_proper = (0..d).all(|axis| mbr[axis] <= mbr[d + axis]);
        Ok(is_proper.then_some(mbr))
    }

    /// *LinOpt*: one side of an MBR, or `None` if the program is infeasible.
    fn lin_opt(&mut self, program: &mut Program<'_>, point_set: PointSet) -> Result<Option<f64>> {
        loop {
            let Some(bound) = program.solve(&self.planes) else { return Ok(None) };
            if point_set == PointSet::Fixed || !self.add_violated_plane(program.vertex())? {
                return Ok(Some(bound));
            }
        }
    }

    /// Only Correct goes on looking for points once it has begun to solve.
    pub(super) fn point_set(&self) -> PointSet {
        if self.design.strategy == CellStrategy::Correct {
            PointSet::Growing
        } else {
            PointSet::Fixed
        }
    }

    /// Adds the record nearest to an optimum, and says whether it was new. If it was not, the
    /// optimum lies in the true cell.
    fn add_violated_plane(&mut self, optimum: &[f64]) -> Result<bool> {
        // A record that is nearer to the optimum than ours lies within twice that distance of ours.
        if 2.0 * length(optimum) < self.complete_within || self.planes.count() >= MAX_PLANES {
            return Ok(false);
        }
        let point: Coords = self.site.iter().zip(optimum).map(|(x, offset)| x + offset).collect();
        match self.nearest(&point, 1)?.pop() {
            Some(nearest) => self.add_record(nearest.id),
            None => Ok(false),
        }
    }

    /// Adds a record to p_set, and says whether it was new.
    pub(super) fn add_record(&mut self, id: u64) -> Result<bool> {
        let is_new = self.known.insert(id);
        if is_new {
            self.add_bisector(&self.site_of(id)?);
        }
        Ok(is_new)
    }

    /// Adds the plane halfway to another site, moved out by as much as rounding can favour this one
    /// anywhere in the data space. Answers go by computed distances, not by true ones.
    pub(super) fn add_bisector(&mut self, other: &[f64]) {
        let toward: Coords = other.iter().zip(&self.site).map(|(a, b)| a - b).collect();
        let gap = length(&toward);
        if gap > MIN_GAP {
            let magnitude = self.max_dist_squared / gap + self.max_dist_squared.sqrt() + gap;
            let slack = f64::EPSILON * roundings(toward.len()) * magnitude;
            self.planes.push(toward.iter().map(|x| x / gap), gap / 2.0 + slack);
        }
    }

    /// Moves a box from offsets to the store's coordinates, rounded outward and clipped to the data
    /// space.
    fn to_store_coordinates(&self, corners: &mut [f64]) {
        let d = self.site.len();
        let domain = &self.design.domain;
        let scalar = self.source.space().scalar;
        for (side, coordinate) in corners.iter_mut().enumerate() {
            let axis = side % d;
            let x = self.site[axis] + *coordinate;
            let outward = if side < d { -next_above(-x, scalar) } else { next_above(x, scalar) };
            *coordinate = outward.max(domain[axis]).min(domain[d + axis]);
        }
    }

    /// The k records nearest to a point in the store's coordinates.
    pub(super) fn nearest(&self, point: &[f64], k: usize) -> Result<Vec<Neighbour>> {
        let source = self.source;
        let target = Target::given(Key::Point(point));
        let request = Request::plain(k, self.context.memory / 4 / self.context.workers.count());
        match answer_alone(source.searches(), source.at(), self.reader, target, &request) {
            Ok(answer) => Ok(answer.found),
            Err(SearchError::Key(_)) => Ok(Vec::new()),
            Err(SearchError::Storage(error)) => Err(error),
        }
    }

    /// Another record's point.
    pub(super) fn site_of(&self, id: u64) -> Result<Coords> {
        let missing =
            || Error::damaged(0, format!("the id table lacks id {id}, which the index has"));
        let key = (self.context.key_of)(self.reader, id)?.ok_or_else(missing)?;
        Ok(self.source.space().read_numbers(&key).collect())
    }
}

fn length(vector: &[f64]) -> f64 {
    vector.iter().map(|x| x * x).sum::<f64>().sqrt()
}

/// The smallest value above `x` that a scalar holds.
fn next_above(x: f64, scalar: Scalar) -> f64 {
    match scalar {
        Scalar::F32 if f64::from(x as f32) <= x => (x as f32).next_up().into(),
        Scalar::F32 => (x as f32).into(),
        _ => x.next_up(),
    }
}
