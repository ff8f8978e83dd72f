//! One descent of the tree for a group of queries that lie close together.
//!
//! It is BNN, with the box around the group in place of a left leaf. The group's LPQ has every leaf that any of
//! its queries can need. In two or three dimensions the descent is most of a search, so sharing it pays as soon
//! as there are several queries to a leaf.
//!
//! Unlike in the gather stage, each query takes the leaves in its own order, nearest first: a group is sparse, and
//! spans several of them. And since a true bound on its neighbours takes in dozens of leaves, a group first tries a
//! *guess* from the group before. A query whose neighbours prove to lie beyond that is left to a search of its own.

use nearstore_geometry::tagged::{lanes_within, nearest_lanes};
use nearstore_geometry::{
    Block, Kernels, LANES, Level, PerLane, Region, Scalar, Simd, dispatch, first_lanes,
};
use nearstore_index::boxes::{BoxNode, BoxQuery, BoxTree, widen};
use nearstore_index::{Branch, Measured, Tree};
use nearstore_pager::{IoCounts, Node, PAGE_SIZE, Reader, Result};

use super::JoinBound;
use super::gather::columns_of;
use super::lpq::{Lpq, Pruning};
use crate::knn::{BlockOrder, KBest, Probe, search_leaf};
use crate::{Answer, Conditions, Effort, Source, Spent};

/// In more, too many leaves are in reach of a group.
const MAX_DIMENSIONS: usize = 3;
const MAX_K: usize = 32;
const MIN_QUERIES_PER_LEAF: u64 = 4;
/// A group is halved if its LPQ has more leaves than this, or more directory nodes at any level.
const MAX_LEAVES: usize = 128;
const MAX_DIRECTORIES: usize = 16;
/// A smaller group is not worth an LPQ.
const MIN_GROUP: usize = 6;
/// After a group in which this share of the queries lay beyond the guess, the next makes none.
const MAX_MISSED_SHARE: f64 = 1.0 / 6.0;
/// The guess over the greatest reduced distance of the last group.
const GUESS_MARGIN: f64 = 4.0;

/// Takes a query's place in its group, and its answer.
type Take<'a> = dyn FnMut(usize, Answer) + 'a;

/// The work of a group that no answer has been charged with yet.
struct Uncharged {
    /// The reader's counts at the last answer.
    reads_before: IoCounts,
    distances: u64,
}

impl Uncharged {
    #[inline]
    fn charge(&mut self, reader: &Reader<'_>) -> Spent {
        let counts = reader.counts();
        Spent {
            effort: Effort { distances: std::mem::take(&mut self.distances), ..Effort::default() },
            io: counts - std::mem::replace(&mut self.reads_before, counts),
        }
    }
}

/// The settings for a batch.
pub struct Grouped<'a> {
    /// The tree.
    pub tree: &'a BoxTree,
    root: Branch,
    k: usize,
    max_distance: f64,
    /// For the boxes of an LPQ.
    kernels: Kernels,
}

impl<'a> Grouped<'a> {
    /// The queries that are best given at a time.
    pub const SIZE: usize = 96;

    /// `None` unless a batch of so many `queries` gains by it, and each thread has the `memory`.
    pub fn new(
        source: Source<'a, BoxTree>,
        queries: usize,
        k: usize,
        max_distance: f64,
        memory: usize,
    ) -> Option<Self> {
        let tree = source.tree;
        let dimensions = tree.space().dimensions;
        let leaves = source.records / tree.leaf.capacity as u64;
        let is_dense =
            leaves > 1 && queries >= Self::SIZE && queries as u64 >= MIN_QUERIES_PER_LEAF * leaves;
        let fits = 2 * MAX_LEAVES * usize::from(tree.leaf.span) * PAGE_SIZE <= memory;
        if !(is_dense && fits && dimensions <= MAX_DIMENSIONS && (1..=MAX_K).contains(&k)) {
            return None;
        }
        let root = Branch { count: source.records, ..source.root?.branch() };
        let kernels = Kernels::new(&tree.metric, dimensions, Scalar::F64);
        Some(Self { tree, root, k, max_distance, kernels })
    }

    /// Answers those of some queries that lie close enough to others. A page is charged to the first that needs it.
    /// `guess` carries a reduced distance from one group to the next, and starts as infinity.
    ///
    /// Returns what was spent after the last answer. That was for queries that it has left unanswered.
    pub fn nearest(
        &self,
        reader: &Reader<'a>,
        queries: &[BoxQuery],
        guess: &mut f64,
        take: &mut Take<'_>,
    ) -> Result<Spent> {
        let mut uncharged = Uncharged { reads_before: reader.counts(), distances: 0 };
        self.answer_or_halve(reader, queries, guess, &mut uncharged, take)?;
        Ok(uncharged.charge(reader))
    }

    fn answer_or_halve(
        &self,
        reader: &Reader<'a>,
        queries: &[BoxQuery],
        guess: &mut f64,
        uncharged: &mut Uncharged,
        take: &mut Take<'_>,
    ) -> Result<()> {
        if queries.len() < MIN_GROUP {
            return Ok(());
        }
        let limit = self.tree.scale().reduced_limit(self.max_distance);
        let guessed = Some(std::mem::replace(guess, f64::INFINITY)).filter(|&guess| guess < limit);
        let pruning = Pruning { metric: JoinBound::NxnDist, records_needed: self.k as u64 };
        let lpq = self.descend(
            reader,
            queries,
            guessed.unwrap_or(limit),
            guessed.is_none().then_some(pruning),
        )?;
        let Some(lpq) = lpq else {
            let (front, back) = queries.split_at(queries.len() / 2);
            self.answer_or_halve(reader, front, guess, uncharged, take)?;
            return self.answer_or_halve(reader, back, guess, uncharged, &mut |place, answer| {
                take(front.len() + place, answer)
            });
        };
        let mut leaves = Leaves {
            grouped: self,
            branches: lpq.iter().map(|(branch, _)| *branch).collect(),
            columns: columns_of(lpq.iter().map(|(_, mbr)| mbr), self.tree.space().dimensions),
            opened: lpq.iter().map(|_| None).collect(),
            measured: Measured::default(),
        };

        let conditions = Conditions { max_distance: self.max_distance, ..Conditions::NONE };
        let mut best = KBest::new(self.k, self.tree.scale(), conditions, f64::INFINITY);
        best.tighten(lpq.maxd);
        let limit = best.limit();
        let mut farthest = 0.0f64;
        let mut missed = 0;
        for (place, query) in queries.iter().enumerate() {
            best.restart(limit);
            leaves.search(reader, query, &mut best)?;
            uncharged.distances += std::mem::take(&mut leaves.measured.distances);

            if guessed.is_some_and(|guess| best.limit() > guess) {
                missed += 1;
                continue;
            }
            farthest = farthest.max(best.limit());

            let mut found = Vec::with_capacity(self.k);
            best.finish(&mut found, |neighbour| neighbour);
            let mut spent = uncharged.charge(reader);
            spent.effort.note_queue(lpq.len() as u64);
            take(place, Answer { found, spent });
        }
        if f64::from(missed) < MAX_MISSED_SHARE * queries.len() as f64 {
            *guess = GUESS_MARGIN * farthest;
        }
        Ok(())
    }

    /// The LPQ of leaves for the box around some queries, unless it is too long.
    fn descend(
        &self,
        reader: &Reader<'a>,
        queries: &[BoxQuery],
        limit: f64,
        pruning: Option<Pruning>,
    ) -> Result<Option<Lpq>> {
        let first = queries[0].region();
        let mut corners = [first.low, first.high].concat();
        for query in queries {
            widen(&mut corners, query.region());
        }
        let group = Region::of_corners(&corners);

        // Nothing stores the root's MBR. The group's stands in for it, so the root is always opened.
        let mut lpq = Lpq::of(self.root, group, limit);
        for level in (1..=self.root.level).rev() {
            if lpq.len() > MAX_DIRECTORIES {
                return Ok(None);
            }
            let open = lpq.open(self.tree, reader, level, MAX_DIRECTORIES)?;
            lpq = open.expand_stage(group, limit, pruning);
        }
        Ok((lpq.len() <= MAX_LEAVES).then_some(lpq))
    }
}

/// The leaves of an LPQ, by MINDIST from the group.
struct Leaves<'g, 'a> {
    grouped: &'g Grouped<'a>,
    branches: Vec<Branch>,
    /// Their boxes, in blocks.
    columns: Vec<PerLane>,
    /// Each is read for the first query that needs it.
    opened: Vec<Option<BoxNode<'a, Node<'a>>>>,
    measured: Measured,
}

impl<'a> Leaves<'_, 'a> {
    fn search(
        &mut self,
        reader: &Reader<'a>,
        query: &BoxQuery,
        best: &mut KBest<'_>,
    ) -> Result<()> {
        dispatch!(Level::new(), simd => self.search_in(simd, reader, query, best))
    }

    #[inline(always)]
    fn search_in<S: Simd>(
        &mut self,
        simd: S,
        reader: &Reader<'a>,
        query: &BoxQuery,
        best: &mut KBest<'_>,
    ) -> Result<()> {
        let Grouped { tree, kernels, .. } = self.grouped;
        let blocks =
            self.columns.chunks(2 * tree.space().dimensions).zip(self.branches.chunks(LANES));
        let mut min_dists = [0.0; LANES];
        for ((columns, branches), opened) in blocks.zip(self.opened.chunks_mut(LANES)) {
            if branches[0].min_dist > best.limit() {
                break;
            }
            let boxes = Block { columns: bytemuck::cast_slice(columns), has_boxes: true };
            let mut waiting = first_lanes(branches.len());
            waiting &= kernels.inline(simd, &query.region(), boxes, best.limit(), &mut min_dists);
            while waiting != 0 {
                let lane = nearest_lanes(simd, &min_dists, waiting).trailing_zeros() as usize;
                waiting &= !(1 << lane);
                if !best.rules_out(min_dists[lane], branches[lane].min_id) {
                    let leaf = match &mut opened[lane] {
                        Some(leaf) => leaf,
                        vacant => vacant.insert(tree.open(reader, &branches[lane])?),
                    };
                    search_leaf(
                        Probe::new(*tree, query),
                        leaf,
                        BlockOrder::NearestFirst,
                        best,
                        &mut self.measured,
                    )?;
                    waiting &= lanes_within(simd, &min_dists, best.limit());
                }
            }
        }
        Ok(())
    }
}
