//! Whether two sides can be joined, and by which algorithm.

use std::fmt;

use nearstore_engine::error::check_distance;
use nearstore_engine::{Error, Result};
use nearstore_geometry::{KeyType, Metric};
use nearstore_index::boxes::BoxTree;
use nearstore_pager::PAGE_SIZE;
use nearstore_query::Sharing;
use nearstore_query::join::{self, BYTES_PER_PAIR, Goal, Job};

use super::settings::{JoinAlgorithm, JoinSettings};
use crate::choose::is_searched_by_pass;

/// A page, and an allowance for finding it.
const BYTES_PER_KEPT_PAGE: usize = PAGE_SIZE + 256;
/// From so many closest pairs on, `Auto` joins within a radius.
const MANY_PAIRS: usize = 64;

/// How a join is run.
pub(super) struct JoinPlan {
    /// It is never `Auto`.
    pub(super) algorithm: JoinAlgorithm,
    /// Why it is not the one that was asked for.
    pub(super) fallback: Option<&'static str>,
    /// How the right index shares work among the left records, under `Va` and `Strings`.
    pub(super) sharing: Option<Sharing>,
    /// What the algorithm joins for, and in how many bytes.
    pub(super) goal: Goal,
    pub(super) memory: usize,
    /// If its pairs are sorted, the number of the closest that are wanted, and the bytes for that.
    pub(super) sort: Option<(usize, usize)>,
    /// The right pages that are kept in memory besides the pool.
    pub(super) kept_pages: Option<usize>,
}

impl JoinSettings<'_> {
    /// Fails unless the sides can be joined with these settings.
    pub fn check(&self) -> Result<()> {
        self.check_sides()?;
        check_distance(&self.left.view.catalog.space, "maximum distance", self.max_distance)
            .map(drop)
    }

    /// Whether the left keys are boxes, which only trees of boxes can join, and a side's keys must be copied to one.
    pub fn needs_trees(&self) -> bool {
        let left = &self.left.view.catalog.space;
        left.key_type == KeyType::Box
            && is_searched_by_pass(self.right.view)
            && left.vector_metric().is_some()
    }

    fn check_sides(&self) -> Result<()> {
        let right_catalog = self.right.view.catalog;
        right_catalog.ensure_measurable()?;
        let left = &self.left.view.catalog.space;
        let right = &right_catalog.space;
        let schemas = [&self.left.view.catalog.schema, &right_catalog.schema];
        let right_points = schemas[1].of_queries();
        let [left_axes, right_axes] = [&schemas[0].key_columns, &right_points.key_columns];
        let differ = |what: &str, left: &dyn fmt::Display, right: &dyn fmt::Display| {
            format!("the stores differ in {what}: {left} on the left, {right} on the right")
        };
        let problem = if left.key_type == KeyType::Shape
            || (right.key_type == KeyType::Shape && left.key_type != KeyType::Point)
        {
            "shapes are joined only from points: put a store of points on the left, and the shapes on the right".to_owned()
        } else if left.metric != right.metric {
            differ("metric", &left.metric, &right.metric)
        } else if left.dimensions != right.dimensions {
            differ("dimensions", &left.dimensions, &right.dimensions)
        } else if left.periods != right.periods {
            let [left, right] = schemas.map(|schema| {
                if schema.periods.is_empty() {
                    "none".into()
                } else {
                    format!("{:?}", schema.periods)
                }
            });
            differ("their periods", &left, &right)
        } else if left.folds != right.folds {
            let [left, right] =
                [left, right].map(|space| if space.folds { "folded" } else { "not folded" });
            differ("folding", &left, &right)
        } else if are_permuted(left_axes, right_axes)
            || (right.key_type == KeyType::Shape
                && !left.metric.is_geographic()
                && starts_with_y(left_axes))
        {
            differ("the order of their coordinates", &left_axes.join(", "), &right_axes.join(", "))
        } else if let Some([left, right]) = schemas[0].differing_systems(schemas[1]) {
            differ("reference system", &left, &right)
        } else if left.key_type == KeyType::Box
            && right_catalog.boxes().is_none()
            && !self.needs_trees()
        {
            "boxes on the left need an rstar, xtree, mbrqt or va index on the right".to_owned()
        } else {
            return Ok(());
        };
        Err(Error::Unsupported(problem))
    }

    /// The plan for a job as the caller has set it.
    pub(super) fn plan(&self, asked: &Job<'_>) -> Result<JoinPlan> {
        if self.asks_for_semi() && matches!(asked.goal, Goal::Within(_)) {
            let problem = "a radius join has no use for semi or the histogram; use auto";
            return Err(Error::Unsupported(problem.into()));
        }
        let mut job = *asked;
        let sort = self.pairs_to_sort(&job).map(|k| (k, job.memory / 2));
        if let Some((_, memory)) = sort {
            job.goal = Goal::Within(self.max_distance);
            job.memory -= memory;
        }
        let (algorithm, fallback) = self.choose_algorithm(&job)?;
        let shares = matches!(algorithm, JoinAlgorithm::Va | JoinAlgorithm::Strings);
        let kept_pages = self.pages_to_keep(algorithm, &job);
        Ok(JoinPlan {
            algorithm,
            fallback,
            sharing: self.sharing(&job, usize::MAX).filter(|_| shares),
            goal: job.goal,
            memory: job.memory - kept_pages.unwrap_or(0) * BYTES_PER_KEPT_PAGE,
            sort,
            kept_pages,
        })
    }

    fn asks_for_semi(&self) -> bool {
        self.nnh || self.algorithm == JoinAlgorithm::Semi
    }

    /// The left tree, if both sides are trees of boxes.
    fn left_of_box_trees(&self) -> Option<&BoxTree> {
        self.right.view.catalog.boxes()?;
        self.left.view.catalog.boxes()
    }

    /// How the right index would share its work among so many left records.
    fn sharing(&self, job: &Job<'_>, queries: usize) -> Option<Sharing> {
        join::sharing(self.right.view.index(), queries, job)
    }

    /// The algorithm for an index that is no tree of boxes: the one in which left records share the work, if that pays.
    fn by_searches(&self, job: &Job<'_>) -> JoinAlgorithm {
        match self.sharing(job, self.left.view.state.records as usize) {
            None => JoinAlgorithm::Nested,
            Some(_) if is_searched_by_pass(self.right.view) => JoinAlgorithm::Va,
            Some(_) => JoinAlgorithm::Strings,
        }
    }

    /// The number of closest pairs, if they are to come from a radius join and a sort.
    fn pairs_to_sort(&self, job: &Job<'_>) -> Option<usize> {
        let Goal::Closest(k) = job.goal else { return None };
        // The semi-join finds its pairs in order, with a queue that spills.
        if self.asks_for_semi() && self.left_of_box_trees().is_some() {
            return None;
        }
        // Strings that are measured together beat a radius join, which measures them one by one.
        let is_quicker = self.algorithm == JoinAlgorithm::Auto
            && k >= MANY_PAIRS
            && self.by_searches(job) != JoinAlgorithm::Strings;
        (is_quicker || outgrows(job.goal, job.memory)).then_some(k)
    }

    /// The algorithm to run, and why it is not the one asked for.
    fn choose_algorithm(&self, job: &Job<'_>) -> Result<(JoinAlgorithm, Option<&'static str>)> {
        use JoinAlgorithm::{Auto, Batched, Gorder, Mba, Nested, Semi, Strings, Va};
        let left = self.left_of_box_trees();
        let algorithm = match self.algorithm {
            Auto if self.nnh => Semi,
            Auto if left.is_some_and(|tree| join::fits_mba(tree, job)) => Mba,
            Auto => self.by_searches(job),
            asked => asked,
        };
        let refuse = |message: &str| Err(Error::Unsupported(message.into()));
        let can_share = self.sharing(job, usize::MAX).is_some();
        let obstacle = match (algorithm, left) {
            (Mba | Batched | Semi, None) if self.right.view.shapes().is_some() => {
                return refuse("mba, batched and semi do not join shapes; use nested");
            }
            (Mba | Batched | Semi, None)
                if !is_searched_by_pass(self.left.view)
                    && !is_searched_by_pass(self.right.view) =>
            {
                return refuse(
                    "mba, batched and semi need an rstar, xtree or mbrqt index on both sides; use nested",
                );
            }
            _ if self.nnh && algorithm != Semi => {
                return refuse("only the semi algorithm prunes with the histogram");
            }
            (Mba | Batched | Semi, None) => Some("a VA-file has no tree to descend"),
            (Mba | Batched, Some(tree)) if !join::fits_mba(tree, job) => {
                Some("a leaf's neighbours do not fit in the memory limit")
            }
            (Gorder, _) => self.against_gorder(job),
            (Va, _) if !is_searched_by_pass(self.right.view) => {
                Some("the right index is no VA-file")
            }
            (Va, _) if !can_share => Some("k neighbours do not fit in the memory limit"),
            (Strings, _) if self.right.view.catalog.space.metric != Metric::Edit => {
                Some("the keys are no strings under edit distance")
            }
            (Strings, _) if matches!(job.goal, Goal::Within(_)) => {
                Some("within a radius, the sketches rule out more")
            }
            (Strings, _) if !can_share => Some("too few left records fit in the memory limit"),
            _ => None,
        };
        let instead = if is_searched_by_pass(self.right.view) && can_share { Va } else { Nested };
        Ok((if obstacle.is_some() { instead } else { algorithm }, obstacle))
    }

    fn against_gorder(&self, job: &Job<'_>) -> Option<&'static str> {
        let [left, right] = [self.left.view, self.right.view];
        let records = left.state.records.max(right.state.records);
        join::against_gorder([&left.catalog.space, &right.catalog.space], records, job)
    }

    /// The right pages that `Auto` keeps in the job's memory, if the pool is too small and they can be spared.
    fn pages_to_keep(&self, algorithm: JoinAlgorithm, job: &Job<'_>) -> Option<usize> {
        let right = self.right.view;
        let reader = right.pages.reader();
        let pages = (job.memory / 2 / BYTES_PER_KEPT_PAGE).min(reader.pages() as usize);
        let rest = Job { memory: job.memory - pages * BYTES_PER_KEPT_PAGE, ..*job };
        let fits_in_rest = match (algorithm, self.left.view.catalog.boxes()) {
            (JoinAlgorithm::Mba, Some(left)) => join::fits_mba(left, &rest),
            _ => algorithm == JoinAlgorithm::Nested,
        };
        let pays = self.algorithm == JoinAlgorithm::Auto
            && !right.resources.is_mapped
            && pages > reader.pool_pages();
        (pays && fits_in_rest && !outgrows(job.goal, rest.memory)).then_some(pages)
    }
}

/// Whether two keys have the same names in different orders.
fn are_permuted(left: &[String], right: &[String]) -> bool {
    let [mut left, mut right] =
        [left, right].map(|names| Vec::from_iter(names.iter().map(|name| name.to_lowercase())));
    let is_same_order = left == right;
    left.sort_unstable();
    right.sort_unstable();
    !is_same_order && left == right
}

/// Whether the first name is that of a map's second axis.
fn starts_with_y(names: &[String]) -> bool {
    let first = names.first().map(|name| name.to_lowercase()).unwrap_or_default();
    ["y", "lat", "latitude", "north", "northing"].contains(&&*first)
}

/// Whether the closest pairs that are wanted do not fit in a heap in memory.
fn outgrows(goal: Goal, memory: usize) -> bool {
    matches!(goal, Goal::Closest(k) if k > memory / BYTES_PER_PAIR)
}
