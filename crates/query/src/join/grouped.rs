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
    Block, Kernels, KeyType, LANES, Level, PerLane, Region, Scalar, Simd, dispatch, first_lanes,
};
use nearstore_index::boxes::{BoxNode, BoxQuery, BoxTree, widen};
use nearstore_index::{Branch, Measured, Tree};
use nearstore_pager::{IoCounts, Node, PAGE_SIZE, Reader, Result};

use super::JoinBound;
use super::gather::columns_of;
use super::lpq::{Lpq, Pruning};
use crate::access::answer_alone;
use crate::group::{Group, Sharing, Take};
use crate::knn::{BlockOrder, KBest, Probe, search_leaf};
use crate::request::{Answer, Conditions, Effort, QueryKey, SearchError, Source, Spent};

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

/// The queries that are best given at a time.
const GROUP_SIZE: usize = 96;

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

/// `None` unless a batch of so many `queries` gains by it, and each thread has the `memory`.
pub(crate) fn sharing(
    source: Source<'_, BoxTree>,
    queries: usize,
    k: usize,
    memory: usize,
) -> Option<Sharing> {
    let tree = source.tree;
    let leaves = source.records / tree.leaf.capacity as u64;
    let is_dense =
        leaves > 1 && queries >= GROUP_SIZE && queries as u64 >= MIN_QUERIES_PER_LEAF * leaves;
    let fits = 2 * MAX_LEAVES * usize::from(tree.leaf.span) * PAGE_SIZE <= memory;
    let is_small = tree.space().dimensions <= MAX_DIMENSIONS && (1..=MAX_K).contains(&k);
    let sharing = Sharing { name: Some("grouped"), group_size: GROUP_SIZE, is_parallel: false };
    (is_dense && fits && is_small).then_some(sharing)
}

/// Answers together those queries that lie close enough to others, and the rest one by one. A page is charged to the
/// first that needs it.
pub(crate) fn nearest_each<'a>(
    source: Source<'a, BoxTree>,
    reader: &Reader<'a>,
    Group { targets, request, .. }: Group<'_>,
    guess: &mut Option<f64>,
    take: &mut Take<'_>,
) -> Result<(), SearchError> {
    debug_assert!(request.filter.is_none() && targets.iter().all(|own| own.except.is_none()));
    let tree = source.tree;
    let mut queries = Vec::with_capacity(targets.len());
    for target in targets {
        match target.key {
            QueryKey::Given(key) if key.key_type() == KeyType::Point => {
                tree.push_query(key, &mut queries)?
            }
            _ => queries.push(target.prepare(tree)?),
        }
    }
    let mut is_answered = [false; GROUP_SIZE];
    let mut uncharged = Uncharged { reads_before: reader.counts(), distances: 0 };
    if let Some(root) = source.root {
        let grouped = Grouped {
            tree,
            root: Branch { count: source.records, ..root.branch() },
            k: request.k,
            max_distance: request.max_distance,
            kernels: Kernels::new(&tree.metric, tree.space().dimensions, Scalar::F64),
        };
        grouped.answer_or_halve(
            reader,
            &queries,
            guess,
            &mut uncharged,
            &mut |place, answer| {
                is_answered[place] = true;
                take(place, answer);
            },
        )?;
    }
    for place in (0..targets.len()).filter(|&place| !is_answered[place]) {
        let spent_in_vain = uncharged.charge(reader);
        let mut answer = answer_alone(tree, source.of(&()), reader, targets[place], request)?;
        uncharged.reads_before = reader.counts();
        answer.spent += spent_in_vain;
        take(place, answer);
    }
    Ok(())
}

struct Grouped<'a> {
    tree: &'a BoxTree,
    root: Branch,
    k: usize,
    max_distance: f64,
    /// For the boxes of an LPQ.
    kernels: Kernels,
}

impl<'a> Grouped<'a> {
    fn answer_or_halve(
        &self,
        reader: &Reader<'a>,
        queries: &[BoxQuery],
        guess: &mut Option<f64>,
        uncharged: &mut Uncharged,
        take: &mut Take<'_>,
    ) -> Result<()> {
        if queries.len() < MIN_GROUP {
            return Ok(());
        }
        let limit = self.tree.scale().reduced_limit(self.max_distance);
        let guessed = guess.take().filter(|&guess| guess < limit);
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

        let conditions = Conditions { max_distance: self.max_distance, except: None, test: None };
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
            take(place, Answer { found, spent, shared_by: queries.len() });
        }
        if f64::from(missed) < MAX_MISSED_SHARE * queries.len() as f64 {
            *guess = Some(GUESS_MARGIN * farthest);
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
