//! Joins.

mod copies;
mod plan;

use std::fmt;

use nearstore_engine::error::check_distance;
use nearstore_engine::{Index, View, with_tree};
use nearstore_geometry::named;
use nearstore_pager::{self as pager, IoCounts, Tally};
use nearstore_query::Effort;
use nearstore_query::join::{self, Closest, Emit, Goal, Job};

use self::plan::BYTES_PER_KEPT_PAGE;
use crate::query::no_histogram;
use crate::stats::Cost;
use crate::{Error, JoinBound, Pair, QueryStats, Result, Snapshot, columns};

/// How a join runs. All give the same pairs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum JoinAlgorithm {
    /// MBA, `Va` or `Strings` where one applies, and else `Nested`. If the pool is too small for the right tree, it keeps
    /// that tree's nodes in half of the memory limit, and does not request those again.
    #[default]
    Auto,
    /// Descend both trees together. Both must be R*-trees, X-trees or quadtrees.
    Mba,
    /// One search of the right tree for each left leaf (BNN). For the same trees as `Mba`.
    Batched,
    /// One search for each left record, on any index.
    Nested,
    /// A queue of pairs that spills to disk. For the same trees as `Mba`, and not for a radius.
    Semi,
    /// One pass over the codes for each group of left records. The right index must be a VA-file.
    Va,
    /// Block nested loops over sorted copies of both sides, on one thread. For points under `l2` or `cosine`, on any index.
    Gorder,
    /// One pass over the right strings for each group of left ones, which are measured together. For edit
    /// distance, and not for a radius. Where the right tree proves to prune well, it is searched as by `Nested`.
    Strings,
}

named!(JoinAlgorithm: Auto "auto", Mba "mba", Batched "batched", Nested "nested", Semi "semi", Va "va", Gorder "gorder", Strings "strings");

/// A join of two snapshots, or of one with itself. It uses the left store's memory limit and
/// threads.
///
/// Pairs are handed to a callback as they are found, on the caller's thread. An error from the
/// callback ends the join and is returned.
///
/// ```
/// use nearstore::{Error, Options, Schema};
///
/// let mut builder = Options::new().temporary(Schema::points(1))?;
/// for (id, x) in [(1, 0.0), (2, 1.0), (3, 5.0)] {
///     builder.add(id, &[x], b"")?;
/// }
/// let mut pairs = Vec::new();
/// builder.finish()?.read()?.self_join().nearest(1, |pair| {
///     pairs.push((pair.left, pair.right, pair.distance));
///     Ok::<_, Error>(())
/// })?;
/// pairs.sort_by_key(|pair| pair.0);
/// assert_eq!(pairs, [(1, 2, 1.0), (2, 1, 1.0), (3, 2, 4.0)]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Copy)]
#[must_use]
pub struct Join<'a> {
    left: Side<'a>,
    right: Side<'a>,
    is_self: bool,
    max_distance: f64,
    algorithm: JoinAlgorithm,
    bound: JoinBound,
    nnh: bool,
}

/// The records on one side.
#[derive(Clone, Copy)]
struct Side<'a> {
    snapshot: &'a Snapshot,
    filter: Option<&'a columns::Filter>,
}

impl<'a> Side<'a> {
    fn whole(snapshot: &'a Snapshot) -> Self {
        Self { snapshot, filter: None }
    }
}

impl<'a> Join<'a> {
    pub(crate) fn new(left: &'a Snapshot, right: Option<&'a Snapshot>) -> Self {
        Self {
            left: Side::whole(left),
            right: Side::whole(right.unwrap_or(left)),
            is_self: right.is_none(),
            max_distance: f64::INFINITY,
            algorithm: JoinAlgorithm::Auto,
            bound: JoinBound::NxnDist,
            nnh: false,
        }
    }

    /// Takes only the left records that match a condition. They are copied to a temporary store.
    ///
    /// A self-join whose two conditions are not written alike gives a pair in each order that matches.
    pub fn left_matching(self, condition: &'a columns::Filter) -> Self {
        Self { left: Side { filter: Some(condition), ..self.left }, ..self }
    }

    /// As [`Self::left_matching`], for the right records. It applies before k is counted.
    pub fn right_matching(self, condition: &'a columns::Filter) -> Self {
        Self { right: Side { filter: Some(condition), ..self.right }, ..self }
    }

    /// Leaves out pairs that are farther apart than this.
    pub fn max_distance(self, max_distance: f64) -> Self {
        // Adding zero turns -0 into 0.
        Self { max_distance: max_distance + 0.0, ..self }
    }

    /// Sets the algorithm.
    pub fn algorithm(self, algorithm: JoinAlgorithm) -> Self {
        Self { algorithm, ..self }
    }

    /// Sets the upper bound of `Mba` and `Batched`.
    pub fn bound(self, bound: JoinBound) -> Self {
        Self { bound, ..self }
    }

    /// Whether to prune with the right store's histogram. Only [`JoinAlgorithm::Semi`] can, so
    /// `Auto` then chooses it. The closest pairs use the left store's too, and need only one of the two.
    pub fn nnh(self, nnh: bool) -> Self {
        Self { nnh, ..self }
    }

    /// For each left record, its `k` nearest right ones. A left record's pairs come together, in
    /// order; the left records come in an order that depends on the index and the algorithm.
    ///
    /// # Errors
    /// The callback's; [`Error::Unsupported`] if the stores differ in metric or dimensions, or the
    /// algorithm does not suit them; and [those of any read](crate#errors).
    pub fn nearest<E: From<Error>>(
        &self,
        k: usize,
        each: impl FnMut(Pair) -> Result<(), E>,
    ) -> Result<QueryStats, E> {
        self.stream(Goal::Nearest(k), each)
    }

    /// The `k` closest pairs, by distance, then left id, then right id. A self-join gives each pair
    /// once, with the smaller id on the left.
    ///
    /// For a large `k` the algorithm joins within a radius, and the pairs are sorted, on disk if need be.
    /// [`QueryStats::passes`] counts the radii that were tried.
    ///
    /// # Errors
    /// As [`Self::nearest`].
    pub fn closest<E: From<Error>>(
        &self,
        k: usize,
        each: impl FnMut(Pair) -> Result<(), E>,
    ) -> Result<QueryStats, E> {
        self.stream(Goal::Closest(k), each)
    }

    /// Every pair within a distance, in no particular order. A self-join gives each pair once, with
    /// the smaller id on the left.
    ///
    /// # Errors
    /// As [`Self::nearest`], and [`Error::InvalidArgument`] for a radius that is negative or NaN.
    pub fn within<E: From<Error>>(
        &self,
        radius: f64,
        each: impl FnMut(Pair) -> Result<(), E>,
    ) -> Result<QueryStats, E> {
        let radius = check_distance(&self.left.snapshot.view().catalog.space, "radius", radius)?;
        self.stream(Goal::Within(radius), each)
    }

    fn stream<E: From<Error>>(
        &self,
        goal: Goal,
        mut each: impl FnMut(Pair) -> Result<(), E>,
    ) -> Result<QueryStats, E> {
        let left = self.left.snapshot;
        let mut advance = left.view().resources.stage("joining", left.len());
        // The callback's own error waits here, while the join unwinds as if interrupted.
        let mut refusal = None;
        let stats = self.run(self.attainable(goal), &mut |pairs, records| {
            // The algorithms prune by the maximum distance where they can, and no more.
            let mut near = pairs.iter().copied().filter(|pair| pair.distance <= self.max_distance);
            refusal = near.try_for_each(&mut each).err();
            if refusal.is_some() { Err(pager::Error::Interrupted) } else { advance(records) }
        });
        match refusal {
            Some(refusal) => Err(refusal),
            None => Ok(stats?),
        }
    }

    /// Whether a pair and its mirror image are the same.
    fn is_symmetric(&self) -> bool {
        self.is_self && self.left.filter == self.right.filter
    }

    fn run(&self, goal: Goal, emit: &mut Emit<'_>) -> Result<QueryStats> {
        self.check_sides()?;
        check_distance(
            &self.left.snapshot.view().catalog.space,
            "maximum distance",
            self.max_distance,
        )?;
        if self.needs_copies() {
            return self.run_on_copies(goal, emit);
        }
        Ok(self.run_in_place(goal, self.is_symmetric(), emit)?.stats)
    }

    /// The sides may be copies without filters, which no longer tell whether it `is_symmetric`.
    fn run_in_place(&self, goal: Goal, is_symmetric: bool, emit: &mut Emit<'_>) -> Result<Outcome> {
        self.check_goal(goal)?;
        let left_reads = Tally::new(&self.left.snapshot.txn);
        let right_reads = Tally::new(&self.right.snapshot.txn);
        let left = View { pages: &left_reads, ..self.left.snapshot.view() };
        let right = View { pages: &right_reads, ..self.right.snapshot.view() };
        let mut job = Job {
            goal: self.attainable(goal),
            max_distance: self.max_distance,
            cutoff: None,
            is_self: self.is_self,
            is_symmetric,
            bound: self.bound,
            histogram: None,
            left_histogram: None,
            memory: left.resources.memory,
            workers: left.resources.threads.workers(),
            scratch: &left.resources.scratch.child(),
        };
        let to_sort = self.pairs_to_sort(&job);
        let sort_memory = job.memory / 2;
        if to_sort.is_some() {
            job.goal = Goal::Within(self.max_distance);
            job.memory -= sort_memory;
        }
        let (algorithm, fallback) = self.plan(&job)?;
        if self.nnh && algorithm == JoinAlgorithm::Semi {
            job.histogram = self.right.snapshot.histogram()?;
            if matches!(job.goal, Goal::Closest(_)) && !self.is_self {
                job.left_histogram = self.left.snapshot.histogram()?;
            }
            job.histogram.or(job.left_histogram).ok_or_else(no_histogram)?;
        }
        if let Some(pages) = self.pages_to_keep(algorithm, &job) {
            right_reads.keep(pages);
            job.memory -= pages * BYTES_PER_KEPT_PAGE;
        }
        let mut join =
            |job: Job<'_>, emit: &mut Emit<'_>| execute(algorithm, left, right, job, emit);
        let effort = match (job.goal, to_sort) {
            (Goal::Nearest(0) | Goal::Closest(0), _) => Effort::default(),
            (_, Some(k)) => with_tree!(left.catalog, |left_tree| {
                with_tree!(right.catalog, |right_tree| {
                    let closest = Closest { k, job, memory: sort_memory };
                    closest.run(
                        left.source(left_tree),
                        right.source(right_tree),
                        &mut join,
                        emit,
                    )?
                })
            }),
            (_, None) => join(job, emit)?,
        };
        let cost = Cost {
            is_mapped: left.resources.is_mapped || right.resources.is_mapped,
            io: left_reads.counts() + right_reads.counts(),
            effort,
            spill: job.scratch.counts(),
        };
        let stats = QueryStats { fallback, ..QueryStats::new(algorithm.name(), cost) };
        Ok(Outcome { stats, reads: [left_reads.counts(), right_reads.counts()] })
    }

    /// A goal that asks for no more pairs than there are.
    fn attainable(&self, goal: Goal) -> Goal {
        let left = self.left.snapshot.len();
        let right = self.right.snapshot.len();
        match goal {
            Goal::Nearest(k) => Goal::Nearest(k.min(right as usize)),
            Goal::Closest(k) => Goal::Closest(k.min(left.saturating_mul(right) as usize)),
            Goal::Within(radius) => Goal::Within(radius.min(self.max_distance)),
        }
    }
}

/// What a join has cost.
struct Outcome {
    stats: QueryStats,
    /// Those of the left side, and of the right.
    reads: [IoCounts; 2],
}

fn execute(
    algorithm: JoinAlgorithm,
    left: View<'_>,
    right: View<'_>,
    job: Job<'_>,
    emit: &mut Emit<'_>,
) -> pager::Result<Effort> {
    if let (Some(left_tree), Some(right_tree)) = (left.catalog.boxes(), right.catalog.boxes()) {
        let left = left.source(left_tree);
        let right = right.source(right_tree);
        match algorithm {
            JoinAlgorithm::Mba => return join::mba(left, right, job, emit),
            JoinAlgorithm::Batched => return join::batched(left, right, job, emit),
            JoinAlgorithm::Semi => return join::semi(left, right, job, emit),
            _ => {}
        }
    }
    if let (JoinAlgorithm::Va, Some(file)) = (algorithm, right.catalog.va_file()) {
        return with_tree!(left.catalog, |tree| join::scan(
            left.source(tree),
            right.source(file),
            job,
            emit
        ));
    }
    if let (JoinAlgorithm::Strings, Index::Balls(left_tree), Index::Balls(right_tree)) =
        (algorithm, &left.catalog.index, &right.catalog.index)
    {
        return join::strings(left.source(left_tree), right.source(right_tree), job, emit);
    }
    with_tree!(left.catalog, |left_tree| {
        with_tree!(right.catalog, |right_tree| {
            let run = if algorithm == JoinAlgorithm::Gorder { join::gorder } else { join::nested };
            run(left.source(left_tree), right.source(right_tree), job, emit)
        })
    })
}

impl fmt::Debug for Join<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Join").field("algorithm", &self.algorithm).finish_non_exhaustive()
    }
}
