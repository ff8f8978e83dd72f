//! Joins.

mod copies;

use std::fmt;

use nearstore_engine::error::check_distance;
use nearstore_pager as pager;
use nearstore_planner::join::JoinSettings;
use nearstore_query::join::{Emit, Goal};

use self::copies::{Side, run_on_copies};
use crate::{Error, JoinAlgorithm, JoinBound, Pair, QueryStats, Result, Snapshot, columns};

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

impl Snapshot {
    /// Starts a join of these records, on the left, with another snapshot's.
    pub fn join<'a>(&'a self, right: &'a Self) -> Join<'a> {
        Join::new(self, Some(right))
    }

    /// Starts a join of these records with each other. No record matches its own id.
    pub fn self_join(&self) -> Join<'_> {
        Join::new(self, None)
    }
}

impl<'a> Join<'a> {
    fn new(left: &'a Snapshot, right: Option<&'a Snapshot>) -> Self {
        Self {
            left: Side { snapshot: left, filter: None },
            right: Side { snapshot: right.unwrap_or(left), filter: None },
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
        let mut advance = left.view().resources.stage_of_searches("joining", left.len());
        // The callback's own error waits here, while the join unwinds as if interrupted.
        let mut refusal = None;
        let stats = self.run(goal, &mut |pairs, records| {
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

    fn run(&self, goal: Goal, emit: &mut Emit<'_>) -> Result<QueryStats> {
        let Self { left, right, is_self, max_distance, algorithm, bound, nnh } = *self;
        let join = JoinSettings {
            left: left.snapshot.side(),
            right: right.snapshot.side(),
            is_self,
            is_symmetric: is_self && left.filter == right.filter,
            max_distance,
            algorithm,
            bound,
            nnh,
        };
        join.check()?;
        if left.filter.is_some() || right.filter.is_some() || join.needs_trees() {
            return run_on_copies(join, left, right, goal, emit);
        }
        Ok(join.run(goal, emit)?.stats)
    }
}

impl fmt::Debug for Join<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Join").field("algorithm", &self.algorithm).finish_non_exhaustive()
    }
}
