//! An estimate from the stored tree's own directory. It is ours, and from no paper.
//!
//! It takes the two steps of Tao et al.'s model, with the real nodes in place of their cubes.
//! 1. The k-th distance comes from a depth-first search in which no leaf is read. Each leaf that it
//!    reaches is replaced by a few *samples*: made-up records, spread over the leaf's box or ball
//!    and weighted by its count.
//! 2. The pages read are those of the nodes whose MINDIST is within that distance.

use std::cmp::Reverse;

use nearstore_geometry::{Coords, LANES, VectorMetric, lanes_of};
use nearstore_index::{Branch, Measured, PageBudget, Root, Tree, TreeNode};
use nearstore_pager::{Reader, Result};

use crate::Source;
use crate::knn::Queued;
use crate::weighted_kth::WeightedKth;

const SAMPLES_PER_LEAF: usize = 64;

/// What a search is expected to find and to read.
#[derive(Debug, Clone, Copy)]
pub struct Estimate {
    /// The distance to the k-th neighbour.
    pub distance: f64,
    /// The pages read.
    pub reads: f64,
}

/// Estimates a search for k neighbours. `point` is the query's coordinates, if it has any, and the
/// distance is multiplied by `correction`. A tree of one leaf gives the distance NaN.
pub(crate) fn estimate<'a, T: Tree>(
    source: Source<'a, T>,
    reader: &Reader<'a>,
    query: &T::Query<'a>,
    point: Option<Coords>,
    k: u64,
    correction: f64,
) -> Result<Estimate> {
    let root = match source.root {
        Some(root) if k > 0 => root,
        _ => return Ok(Estimate { distance: 0.0, reads: 0.0 }),
    };
    let root_pages = f64::from(root.link.span);
    if root.level == 0 {
        return Ok(Estimate { distance: f64::NAN, reads: root_pages });
    }
    let vector = match (source.tree.space().vector_metric(), point) {
        (Some(metric), Some(mut position)) => {
            metric.to_position(&mut position);
            Some(VectorQuery { metric, position })
        }
        _ => None,
    };
    let mut estimator = Estimator::new(source.tree, reader, query, vector, k);

    estimator.sample_leaves(&root.branch())?;
    let distance = estimator.distances.largest() * correction;

    // With fewer than k records the radius is infinite, and every page is read.
    let radius = estimator.distances.kth() * correction;
    estimator.budget = PageBudget::new(reader);
    let reads = root_pages + estimator.pages_within(&root.branch(), radius)?;
    Ok(Estimate { distance, reads })
}

/// Step 2 alone, where the distance is known. The root must be a directory.
pub(crate) fn pages_within<'a, T: Tree>(
    source: Source<'a, T>,
    root: Root,
    query: &T::Query<'a>,
    distance: f64,
) -> Result<f64> {
    let reader = &source.pages.reader();
    let mut estimator = Estimator::new(source.tree, reader, query, None, 1);
    Ok(f64::from(root.link.span) + estimator.pages_within(&root.branch(), distance)?)
}

/// A query that samples can be measured from.
struct VectorQuery {
    metric: VectorMetric,
    position: Coords,
}

/// A directory entry. Its `min_dist` is a distance, and not a reduced one.
struct Child {
    branch: Branch,
    region: Region,
}

/// Where a subtree's records lie.
enum Region {
    Box { corners: Coords },
    Ball { reduced_max_dist: f64 },
}

struct Estimator<'a, 'e, T: Tree> {
    tree: &'a T,
    reader: &'e Reader<'a>,
    query: &'e T::Query<'a>,
    vector: Option<VectorQuery>,
    budget: PageBudget,
    /// Those of the nearest samples.
    distances: WeightedKth,
    rng: fastrand::Rng,
}

impl<'a, 'e, T: Tree> Estimator<'a, 'e, T> {
    fn new(
        tree: &'a T,
        reader: &'e Reader<'a>,
        query: &'e T::Query<'a>,
        vector: Option<VectorQuery>,
        k: u64,
    ) -> Self {
        Self {
            tree,
            reader,
            query,
            vector,
            budget: PageBudget::new(reader),
            distances: WeightedKth::new(k),
            rng: fastrand::Rng::with_seed(k),
        }
    }

    /// Step 1, below a directory node.
    fn sample_leaves(&mut self, branch: &Branch) -> Result<()> {
        let mut children = self.children(branch, self.distances.kth())?;
        while let Some(child) = children.pop()
            && child.branch.min_dist < self.distances.kth()
        {
            if child.branch.level > 0 {
                self.sample_leaves(&child.branch)?;
                continue;
            }
            let weight = child.branch.count as f64 / SAMPLES_PER_LEAF as f64;
            for number in 0..SAMPLES_PER_LEAF {
                let distance = self.sample_distance(&child, number);
                self.distances.add(distance, weight);
            }
        }
        Ok(())
    }

    /// The distance to one of a leaf's samples.
    fn sample_distance(&mut self, leaf: &Child, number: usize) -> f64 {
        match &leaf.region {
            Region::Box { corners } => {
                let Some(VectorQuery { metric, position }) = &self.vector else {
                    return leaf.branch.min_dist;
                };
                let (low, high) = corners.split_at(position.len());
                let between = |(low, high): (&f64, &f64)| low + (high - low) * self.rng.f64();
                let mut sample: Coords = low.iter().zip(high).map(between).collect();
                metric.to_position(&mut sample);
                metric.scale().distance(metric.reduced_distance(position, &sample))
            }
            // In many dimensions, a record's offset from the centre is at a right angle to the
            // query's. Its length is taken to be even between half the radius and all of it.
            Region::Ball { reduced_max_dist } => {
                let space = self.tree.space();
                let to_centre = leaf.branch.to_centre;
                let covering_radius = space.length(*reduced_max_dist) - to_centre;
                let share = 0.5 + 0.5 * number as f64 / SAMPLES_PER_LEAF as f64;
                space.distance_of_length(to_centre.hypot(covering_radius * share))
            }
        }
    }

    /// Step 2: the pages of the subtrees below a directory node that lie within a radius.
    fn pages_within(&mut self, branch: &Branch, radius: f64) -> Result<f64> {
        let mut pages = 0.0;
        for child in self.children(branch, radius)? {
            pages += f64::from(child.branch.link.span);
            if child.branch.level > 0 {
                pages += self.pages_within(&child.branch, radius)?;
            }
        }
        Ok(pages)
    }

    /// The children of a directory node within a radius, nearest last.
    fn children(&mut self, branch: &Branch, radius: f64) -> Result<Vec<Child>> {
        self.budget.spend(branch.link)?;
        let node = self.tree.open(self.reader, branch)?;
        let scale = self.tree.scale();
        let limit = scale.reduced_limit(radius);
        let mut children = Vec::new();
        let mut measured = Measured::default();
        for block in 0..node.blocks() {
            let mask = self.tree.measure(self.query, &node, block, limit, &mut measured);
            let max_dists = self.tree.max_dists(self.query, &node, block, &measured);
            for lane in lanes_of(mask) {
                let slot = block * LANES + lane;
                let min_dist = scale.distance(measured.reduced[lane]);
                let region = match node.corners(slot) {
                    Some(corners) => Region::Box { corners },
                    None => Region::Ball { reduced_max_dist: max_dists[lane] },
                };
                let branch = node.branch(slot, min_dist, measured.to_centres[lane]);
                children.push(Child { branch, region });
            }
        }
        children.sort_unstable_by_key(|child| Reverse(Queued::new(child.branch)));
        Ok(children)
    }
}
