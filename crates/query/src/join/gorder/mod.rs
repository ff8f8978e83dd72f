//! GORDER: the join that needs no index. It is Chen and Patel's second baseline for MBA.
//!
//! Xia, Lu, Ooi and Hu, "GORDER: An Efficient Method for KNN Join Processing" (2004). Both sides are
//! turned to their principal components and sorted by the cells of a grid, so that a block of either holds
//! records that lie together. Each left block then meets the right blocks, nearest first, until none can
//! hold a neighbour. Two blocks in memory are joined in the same way, by their sub-blocks.
//!
//! | Paper | Here |
//! |---|---|
//! | the PCA transformation and the grid order | `components.rs` |
//! | the G-ordered data | `file.rs` |
//! | the scheduled block nested loops | [`Gorder::join_left_block`] |
//! | the join of two blocks in memory | [`Gorder::join_sub_block`] |
//! | the pruning distance | `limit`, of a record or of a group |
//!
//! We depart from it in four ways.
//! - The components come from a sample, and only the first twelve are kept.
//! - They serve only for order and for bounds. Distances are those of the keys, to the bit.
//! - A block's bound is the box around its records, which lies within the paper's box of cells.
//! - A sub-block is sixteen records, measured together. So a sum is cut short only when all are too far.

mod components;
mod file;

use nearstore_geometry::{
    Kernels, KeyType, LANES, Region, Scalar, Scale, Space, VectorMetric, first_lanes, lanes_of,
};
use nearstore_index::sortable;
use nearstore_pager::Result;

use super::output::{Emit, Found, Output};
use super::{Job, Pair};
use crate::access::Index;
use crate::order::ResultOrder;
use crate::request::Effort;
use crate::top_k::TopK;
use components::{Components, Corners, components_of, min_dist, widen};
use file::{OrderedFile, SubBlock};

/// The most keys of each side that the components are found from.
const MAX_SAMPLE: usize = 500;
/// The most sub-blocks in a block, however much memory there is. Larger blocks leave too little to schedule.
const MAX_LEFT_BLOCK: usize = 256;
const MAX_RIGHT_BLOCK: usize = 32;
/// An allowance for a left record or a right block, besides its numbers.
const OVERHEAD_BYTES: usize = 128;

/// The sub-blocks in a block of each side.
#[derive(Clone, Copy)]
struct Sizes {
    left: usize,
    right: usize,
}

impl Sizes {
    /// Half the memory is for the left block, a quarter for the right one, and an eighth for the boxes of each
    /// side's blocks. `None` if that is too little.
    fn new(dimensions: usize, records: u64, job: &Job<'_>) -> Option<Self> {
        let box_bytes = 2 * components_of(dimensions) * size_of::<f64>() + OVERHEAD_BYTES;
        let neighbour_bytes =
            job.k().unwrap_or(0).saturating_mul(2 * (size_of::<ResultOrder>() + size_of::<Pair>()));
        let record_bytes =
            neighbour_bytes.saturating_add(box_bytes + 2 * dimensions * size_of::<f64>());
        let left = (job.memory / 2 / LANES / record_bytes).min(MAX_LEFT_BLOCK);

        let most =
            job.memory / 4 / (SubBlock::width(dimensions) * size_of::<f64>() + OVERHEAD_BYTES);
        let fewest =
            (records as usize).div_ceil(LANES).div_ceil((job.memory / 8 / box_bytes).max(1));
        let right = most.min(MAX_RIGHT_BLOCK).max(fewest).max(1);
        (left > 0 && right <= most).then_some(Self { left, right })
    }
}

fn metric_of(space: &Space) -> Option<VectorMetric> {
    let is_euclidean =
        |metric: &VectorMetric| matches!(metric, VectorMetric::L2 | VectorMetric::Cosine);
    space.vector_metric().filter(|metric| is_euclidean(metric) && space.key_type == KeyType::Point)
}

/// Why GORDER cannot join two sides, of which the larger has so many records, if it cannot.
pub fn against_gorder(spaces: [&Space; 2], records: u64, job: &Job<'_>) -> Option<&'static str> {
    if spaces.iter().any(|space| metric_of(space).is_none()) {
        return Some("gorder is for points under l2 or cosine, and not for a periodic box");
    }
    let fits = Sizes::new(spaces[0].dimensions, records, job).is_some();
    (!fits).then_some("gorder's blocks do not fit in the memory limit")
}

fn sample_positions(source: Index<'_>, memory: usize) -> Result<Vec<Vec<f64>>> {
    let space = source.space();
    let count =
        (memory / 8 / (space.dimensions * size_of::<f64>() + OVERHEAD_BYTES)).clamp(1, MAX_SAMPLE);
    Ok(source.sample(count)?.iter().map(|key| space.position_of(key).into_vec()).collect())
}

/// Joins any two indexes, on one thread. Nothing may be [against](against_gorder) it.
pub fn gorder(
    left: Index<'_>,
    right: Index<'_>,
    job: Job<'_>,
    emit: &mut Emit<'_>,
) -> Result<Effort> {
    let space = right.space();
    let sizes = Sizes::new(space.dimensions, left.records.max(right.records), &job);
    let (Some(metric), Some(sizes)) = (metric_of(space), sizes) else {
        unreachable!("the plan has ruled it out")
    };
    let mut positions = sample_positions(right, job.memory)?;
    if positions.is_empty() {
        return Ok(Effort::default());
    }
    if !job.is_symmetric {
        positions.extend(sample_positions(left, job.memory)?);
    }
    let components = Components::of(&positions);
    drop(positions);

    let mut output = Output::new(job, emit);
    let right_file = OrderedFile::write(right, &components, sizes.right, &job)?;
    output.advance(0)?;
    let write_left = || OrderedFile::write(left, &components, sizes.right, &job);
    let left_file = (!job.is_symmetric).then(write_left).transpose()?;
    let left_file = left_file.as_ref().unwrap_or(&right_file);

    let kernels = Kernels::new(&metric, space.dimensions, Scalar::F64);
    let mut join = Gorder {
        right: &right_file,
        sizes,
        components,
        kernels,
        scale: metric.scale(),
        metric,
        job,
        output,
    };
    let mut room = Vec::new();
    for first in (0..left_file.sub_blocks).step_by(sizes.left) {
        join.join_left_block(&left_file.read(first, sizes.left, &mut room)?)?;
    }
    join.output.finish()
}

/// A record of the left block.
struct Record {
    id: u64,
    position: Vec<f64>,
    corners: Corners,
    best: TopK<ResultOrder>,
    /// No neighbour comes after this.
    limit: ResultOrder,
}

/// The records of a left sub-block.
struct Group<'a> {
    corners: &'a [f64],
    records: Vec<Record>,
    /// The last of their limits.
    limit: ResultOrder,
}

struct Gorder<'f, 'a, 'e> {
    right: &'f OrderedFile,
    sizes: Sizes,
    components: Components,
    kernels: Kernels,
    metric: VectorMetric,
    scale: Scale,
    job: Job<'a>,
    output: Output<'a, 'e>,
}

/// A right block or sub-block, at its turn.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Turn {
    /// The bits of MINDIST, not reduced.
    min_dist: u64,
    /// Boxes that meet all have a MINDIST of 0. Of those, the most alike goes first.
    unlikeness: u64,
    min_id: u64,
    number: usize,
}

impl Turn {
    /// No pair of theirs comes before this.
    fn first(&self) -> ResultOrder {
        ResultOrder::new(f64::from_bits(self.min_dist), self.min_id)
    }
}

impl Gorder<'_, '_, '_> {
    /// The right boxes, each given with its smallest id, that are within a limit, nearest first.
    fn schedule<'b>(
        &self,
        left: &[f64],
        rights: impl Iterator<Item = (&'b [f64], u64)>,
        limit: ResultOrder,
    ) -> Vec<Turn> {
        let turn = |(number, (right, min_id)): (usize, (&[f64], u64))| Turn {
            min_dist: self.scale.distance(min_dist(left, right)).to_bits(),
            unlikeness: sortable(VectorMetric::L1.reduced_distance(left, right)),
            min_id,
            number,
        };
        let mut turns =
            Vec::from_iter(rights.enumerate().map(turn).filter(|turn| turn.first() <= limit));
        turns.sort_unstable();
        turns
    }

    fn group_of<'b>(&self, sub_block: SubBlock<'b>, limit: ResultOrder) -> Group<'b> {
        let record = |lane| {
            let mut position =
                Vec::from_iter(sub_block.columns().iter().map(|column| column[lane]));
            self.metric.to_position(&mut position);
            let corners = self.components.around(&position);
            let id = sub_block.id(lane);
            let limit = limit.min(ResultOrder::new(self.job.radius(id), u64::MAX));
            Record { id, position, corners, best: TopK::new(self.job.k().unwrap_or(0)), limit }
        };
        Group {
            corners: sub_block.corners(),
            records: (0..sub_block.count()).map(record).collect(),
            limit,
        }
    }

    fn join_left_block(&mut self, block: &[SubBlock<'_>]) -> Result<()> {
        let limit = ResultOrder::new(self.output.max_distance(), u64::MAX);
        let mut groups =
            Vec::from_iter(block.iter().map(|&sub_block| self.group_of(sub_block, limit)));
        let mut corners = Corners::new();
        groups.iter().for_each(|group| widen(&mut corners, group.corners));

        let blocks = &self.right.blocks;
        let mut room = Vec::new();
        for turn in self.schedule(
            &corners,
            blocks.iter().map(|block| (&block.corners[..], block.min_id)),
            limit,
        ) {
            let right = &blocks[turn.number];
            let scale = self.scale;
            let is_in_reach = |group: &&mut Group<'_>| {
                turn.first() <= group.limit
                    && ResultOrder::new(
                        scale.distance(min_dist(group.corners, &right.corners)),
                        right.min_id,
                    ) <= group.limit
            };
            let in_reach = Vec::from_iter(groups.iter_mut().filter(is_in_reach));
            if in_reach.is_empty() {
                continue;
            }
            let sub_blocks =
                self.right.read(turn.number * self.sizes.right, self.sizes.right, &mut room)?;
            let boxes = Vec::from_iter(sub_blocks.iter().map(|own| (own.corners(), own.min_id())));
            for group in in_reach {
                for sub_turn in self.schedule(group.corners, boxes.iter().copied(), group.limit) {
                    if sub_turn.first() <= group.limit {
                        self.join_sub_block(group, sub_blocks[sub_turn.number], sub_turn.min_id)?;
                    }
                }
            }
        }

        let mut found = Found::default();
        for Record { id, best, .. } in groups.into_iter().flat_map(|group| group.records) {
            found.add(id, &best.into_neighbours());
        }
        self.output.take(found)
    }

    fn join_sub_block(
        &mut self,
        group: &mut Group<'_>,
        right: SubBlock<'_>,
        min_id: u64,
    ) -> Result<()> {
        let columns = bytemuck::cast_slice(right.columns());
        let mut reduced = [0.0; LANES];
        for record in &mut group.records {
            let min_dist = self.scale.distance(min_dist(&record.corners, right.corners()));
            if ResultOrder::new(min_dist, min_id) > record.limit {
                continue;
            }
            self.output.effort.distances += right.count() as u64;
            let limit = self.scale.reduced_limit(record.limit.distance());
            let mask =
                self.kernels.points(&Region::point(&record.position), columns, limit, &mut reduced);
            for lane in lanes_of(mask & first_lanes(right.count())) {
                self.offer(
                    record,
                    ResultOrder::new(self.scale.distance(reduced[lane]), right.id(lane)),
                )?;
            }
        }
        group.limit = group.records.iter().map(|record| record.limit).max().unwrap_or(group.limit);
        Ok(())
    }

    fn offer(&mut self, record: &mut Record, right: ResultOrder) -> Result<()> {
        if right > record.limit || self.job.conditions(record.id).except == Some(right.id) {
            return Ok(());
        }
        if self.job.k().is_none() {
            return self.output.push(Pair::of(record.id, right.neighbour()));
        }
        record.best.offer(right);
        record.limit = record.best.kth().unwrap_or(record.limit);
        Ok(())
    }
}
