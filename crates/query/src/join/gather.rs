//! MBA's gather stage: the neighbours of one left leaf's records, from the leaf's LPQ.
//!
//! Chen and Patel, "Efficient Evaluation of All-Nearest-Neighbor Queries", section 3.3.3 and lines 2
//! to 9 of Algorithm 4. There each record owns an LPQ, and searches best first from it.
//!
//! A heap for each record is slow, so we depart from that in three ways.
//! - The records share their leaf's LPQ. Each keeps only its k best so far, and a MAXD of its own,
//!   which falls to the k-th of them.
//! - Each entry is measured against all the records at once, in vector blocks. It is read only if
//!   its MIND from some record is within that record's MAXD, and then searched for just those.
//! - An entry that is a directory gets an LPQ of its children, which is gathered before the next.
//!   Its MAXD lowers the records' own.

use nearstore_geometry::{Kernels, LANES, Mask, PerLane, Region, Scalar, first_lanes, lanes_of};
use nearstore_index::boxes::{BoxNode, BoxQuery, BoxTree, Rows};
use nearstore_index::{Branch, Measured, PageBudget, Tree, TreeNode};
use nearstore_pager::{Node, Reader, Result};

use super::lpq::{Lpq, Pruning};
use super::output::{Found, Sink};
use super::{Job, Pair};
use crate::knn::{BlockOrder, KBest, Probe, search_leaf};
use crate::request::{BYTES_PER_NEIGHBOUR, Effort};

/// An allowance for each left record, most of which is its [`KBest`].
const BYTES_PER_RECORD: usize = 1536;
/// An allowance for each number in a record's row, which is copied into its query and the columns.
const BYTES_PER_NUMBER: usize = 48;
/// The most pairs that are reserved for a record. A large k may find far fewer.
const MAX_RESERVED_PAIRS: usize = 64;

/// The memory for gathering one left leaf.
pub(super) fn leaf_bytes(left: &BoxTree, job: &Job<'_>) -> usize {
    let record = BYTES_PER_RECORD + BYTES_PER_NUMBER * left.leaf.form.width;
    let neighbours = job.k().unwrap_or(0).saturating_mul(2 * BYTES_PER_NEIGHBOUR);
    left.leaf.capacity.saturating_mul(neighbours.saturating_add(record))
}

/// The owner of the LPQ that is gathered.
#[derive(Clone, Copy)]
pub(super) struct LeftLeaf<'a> {
    pub(super) rows: &'a Rows,
    pub(super) mbr: Region<'a>,
}

impl LeftLeaf<'_> {
    fn id(&self, record: usize) -> u64 {
        self.rows.form.id(self.rows.row(record))
    }
}

/// What is done with the pairs that are within MAXD.
enum Collect<'c, 's> {
    /// Each left record keeps its k best.
    Best(Vec<KBest<'static>>),
    /// All within the job's radius go straight out.
    All { job: &'c Job<'c>, sink: &'c mut Sink<'s> },
}

struct Gather<'g, 'r, 's> {
    /// The right tree.
    tree: &'r BoxTree,
    reader: &'g Reader<'r>,
    budget: PageBudget,
    kernels: Kernels,
    owner: LeftLeaf<'g>,
    /// The left records' positions, as blocks of boxes.
    columns: Vec<PerLane>,
    /// The same, one by one.
    queries: Vec<BoxQuery>,
    /// Each left record's MAXD, in blocks.
    maxds: Vec<PerLane>,
    collect: Collect<'g, 's>,
    /// Whether a sink has asked for no more.
    has_enough: bool,
    pruning: Option<Pruning>,
    measured: Measured,
    effort: Effort,
}

/// Finds the k nearest neighbours of a left leaf's records in the right `tree`. With `stream_to`,
/// every pair within the radius goes there instead.
pub(super) fn gather_stage<'r>(
    tree: &'r BoxTree,
    reader: &Reader<'r>,
    owner: LeftLeaf<'_>,
    lpq: &Lpq,
    job: &Job<'_>,
    stream_to: Option<&mut Sink<'_>>,
) -> Result<Found> {
    debug_assert_eq!(stream_to.is_some(), job.k().is_none());
    let rows = owner.rows;
    let k = job.k().unwrap_or(0);
    let new_best = |row| {
        let conditions = job.conditions(rows.form.id(row));
        let mut best = KBest::new(k, tree.scale(), conditions, f64::INFINITY);
        best.tighten(lpq.maxd);
        best
    };
    let mut gather = Gather {
        tree,
        reader,
        budget: PageBudget::new(reader),
        kernels: Kernels::new(&tree.metric, rows.form.dimensions, Scalar::F64),
        owner,
        columns: columns_of(rows.iter().map(|row| rows.form.region(row)), rows.form.dimensions),
        queries: rows.iter().map(|row| BoxQuery::at(&rows.form, row)).collect(),
        maxds: vec![[lpq.maxd; LANES]; rows.len().div_ceil(LANES)],
        collect: match stream_to {
            Some(sink) => Collect::All { job, sink },
            None => Collect::Best(rows.iter().map(new_best).collect()),
        },
        has_enough: false,
        pruning: job.pruning(),
        measured: Measured::default(),
        effort: Effort::default(),
    };
    // The lanes past the last record must never be the largest.
    gather.maxds.as_flattened_mut()[rows.len()..].fill(0.0);
    gather.visit_all(lpq)?;

    let mut found = gather.finish(k);
    found.effort.note_queue(lpq.len() as u64);
    Ok(found)
}

impl Gather<'_, '_, '_> {
    /// Line 2: takes the entries by MIND.
    fn visit_all(&mut self, lpq: &Lpq) -> Result<()> {
        for (branch, mbr) in lpq.iter() {
            // The LPQ is in order, so what rules out one entry for all records rules out the rest.
            if let Collect::Best(bests) = &mut self.collect
                && bests.iter_mut().all(|best| best.rules_out(branch.min_dist, branch.min_id))
            {
                break;
            }
            self.visit(branch, mbr, lpq.maxd)?;
            if self.has_enough {
                break;
            }
        }
        Ok(())
    }

    /// Lines 6 to 9, for each record that may have a neighbour in an entry. `maxd` is the LPQ's.
    fn visit(&mut self, branch: &Branch, mbr: Region<'_>, maxd: f64) -> Result<()> {
        // It is read for the first such record.
        let mut opened = None;
        let mut minds = [0.0; LANES];
        for block in 0..self.maxds.len() {
            for lane in lanes_of(self.records_within_maxd(block, mbr, &mut minds)) {
                let record = block * LANES + lane;
                if self.rules_out(record, minds[lane], branch) {
                    continue;
                }
                if branch.level > 0 {
                    return self.descend(branch, mbr, maxd);
                }
                let leaf = match &opened {
                    Some(leaf) => leaf,
                    None => {
                        self.budget.spend(branch.link)?;
                        opened.insert(self.tree.open(self.reader, branch)?)
                    }
                };
                self.search(record, leaf, maxd)?;
            }
        }
        Ok(())
    }

    /// Whether an entry at `mind` has nothing for a record, though it is within the record's MAXD, which is rounded up.
    #[inline(always)]
    fn rules_out(&mut self, record: usize, mind: f64, branch: &Branch) -> bool {
        match &mut self.collect {
            Collect::Best(bests) => bests[record].rules_out(mind, branch.min_id),
            Collect::All { job, .. } if job.cutoff.is_some() => {
                let scale = self.tree.scale();
                let radius = job.radius(self.owner.id(record));
                // The cutoff may have fallen, and MAXD follows it. A negative one lets no entry in.
                let maxd = if radius < 0.0 { -1.0 } else { scale.reduced_limit(radius) };
                self.maxds.as_flattened_mut()[record] = maxd;
                scale.distance(mind) > radius
            }
            Collect::All { .. } => false,
        }
    }

    /// The records of a block whose MIND from `mbr` is within their own MAXD.
    #[inline(always)]
    fn records_within_maxd(&self, block: usize, mbr: Region<'_>, minds: &mut PerLane) -> Mask {
        let rows = self.owner.rows;
        let width = 2 * rows.form.dimensions;
        let columns = bytemuck::cast_slice(&self.columns[block * width..][..width]);
        let maxds = &self.maxds[block];
        // The kernel takes one limit for the whole block.
        let mask = self.kernels.min_dist(&mbr, columns, largest(maxds), minds)
            & first_lanes(rows.len() - block * LANES);
        if mask == 0 {
            return 0;
        }
        mask & (0..LANES).fold(0, |own, lane| own | Mask::from(minds[lane] <= maxds[lane]) << lane)
    }

    /// Gathers from the children of a directory: one that MBA had no room to open, or any in BNN.
    fn descend(&mut self, branch: &Branch, mbr: Region<'_>, maxd: f64) -> Result<()> {
        self.budget.spend(branch.link)?;
        let directory = Lpq::of(*branch, mbr, maxd).open(self.tree, self.reader, 1, 1)?;
        let limit = largest(self.maxds.as_flattened());
        let children = directory.expand_stage(self.owner.mbr, limit, self.pruning);
        self.effort.note_queue(children.len() as u64);
        if let Collect::Best(bests) = &mut self.collect
            && children.maxd < limit
        {
            for (best, maxd) in bests.iter_mut().zip(self.maxds.as_flattened_mut()) {
                best.tighten(children.maxd);
                *maxd = best.limit();
            }
        }
        self.visit_all(&children)
    }

    /// Searches a right leaf for one left record.
    #[inline(always)]
    fn search(&mut self, record: usize, leaf: &BoxNode<'_, Node<'_>>, maxd: f64) -> Result<()> {
        let Self { tree, measured, .. } = self;
        let query = &self.queries[record];
        match &mut self.collect {
            Collect::Best(bests) => {
                let best = &mut bests[record];
                search_leaf(
                    Probe::new(*tree, query),
                    leaf,
                    BlockOrder::NearestFirst,
                    best,
                    measured,
                )?;
                self.maxds.as_flattened_mut()[record] = best.limit();
            }
            Collect::All { job, sink } => {
                let left = self.owner.id(record);
                let radius = job.radius(left);
                let maxd = maxd.min(self.maxds.as_flattened()[record]);
                for block in leaf.blocks_within(&query.region(), maxd) {
                    for lane in lanes_of(tree.measure(query, leaf, block, maxd, measured)) {
                        // MAXD is rounded up, so the distance itself decides.
                        let distance = tree.scale().distance(measured.reduced[lane]);
                        if distance <= radius {
                            let right = TreeNode::id(leaf, block * LANES + lane);
                            self.has_enough |= sink(Pair { left, right, distance })?.is_break();
                        }
                    }
                }
            }
        }
        Ok(())
    }

    /// Line 4, for all the records.
    fn finish(&mut self, k: usize) -> Found {
        let rows = self.owner.rows;
        let mut found =
            Found { records: rows.len() as u64, effort: self.effort, pairs: Vec::new() };
        found.effort.distances = self.measured.distances;
        if let Collect::Best(bests) = &mut self.collect {
            found.pairs.reserve(rows.len() * k.min(MAX_RESERVED_PAIRS));
            for (row, best) in rows.iter().zip(bests) {
                let left = rows.form.id(row);
                best.finish(&mut found.pairs, |right| Pair::of(left, right));
            }
        }
        found
    }
}

/// Lays out positions as the kernels read them: for each block and axis, the lows and then the highs.
pub(super) fn columns_of<'a>(
    regions: impl ExactSizeIterator<Item = Region<'a>>,
    dimensions: usize,
) -> Vec<PerLane> {
    let mut columns = vec![[0.0; LANES]; regions.len().div_ceil(LANES) * 2 * dimensions];
    for (record, Region { low, high }) in regions.enumerate() {
        let block = record / LANES;
        let lane = record % LANES;
        let (axes, _) = columns[block * 2 * dimensions..].as_chunks_mut::<2>();
        for (axis, [lows, highs]) in axes.iter_mut().take(dimensions).enumerate() {
            lows[lane] = low[axis];
            highs[lane] = high[axis];
        }
    }
    columns
}

fn largest(maxds: &[f64]) -> f64 {
    maxds.iter().fold(0.0, |most, &maxd| if maxd > most { maxd } else { most })
}
