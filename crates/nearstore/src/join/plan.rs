//! Whether two sides can be joined, and by which algorithm.

use std::fmt;

use nearstore_engine::Index;
use nearstore_index::boxes::BoxTree;
use nearstore_query::join::{self, BYTES_PER_PAIR, Goal, Job};
use nearstore_query::strings::MIN_QUERIES;

use super::{Join, JoinAlgorithm, Side};
use crate::{Error, KeyType, PAGE_SIZE, Result, Schema};

/// A page, and an allowance for finding it.
pub(super) const BYTES_PER_KEPT_PAGE: usize = PAGE_SIZE + 256;
/// From so many closest pairs on, `Auto` joins within a radius.
const MANY_PAIRS: usize = 64;

impl Join<'_> {
    pub(super) fn check_sides(&self) -> Result<()> {
        let right_catalog = self.right.snapshot.view().catalog;
        right_catalog.ensure_measurable()?;
        let left = &self.left.snapshot.view().catalog.space;
        let right = &right_catalog.space;
        let schemas = [self.left.snapshot.schema(), self.right.snapshot.schema()];
        let differ = |what: &str, left: &dyn fmt::Display, right: &dyn fmt::Display| {
            format!("the stores differ in {what}: {left} on the left, {right} on the right")
        };
        let problem = if left.metric != right.metric {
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
        } else if are_permuted(&schemas[0].key_columns, &schemas[1].key_columns) {
            differ(
                "the order of their coordinates",
                &schemas[0].key_columns.join(", "),
                &schemas[1].key_columns.join(", "),
            )
        } else if let [Some(left), Some(right)] =
            schemas.map(|schema| schema.properties.get(Schema::CRS))
            && left != right
        {
            differ("reference system", left, right)
        } else if left.key_type == KeyType::Box && matches!(right_catalog.index, Index::Balls(_)) {
            "boxes on the left need an rstar, xtree, mbrqt or va index on the right".to_owned()
        } else {
            return Ok(());
        };
        Err(Error::Unsupported(problem))
    }

    pub(super) fn check_goal(&self, goal: Goal) -> Result<()> {
        if self.asks_for_semi() && matches!(goal, Goal::Within(_)) {
            let problem = "a radius join has no use for semi or the histogram; use auto";
            return Err(Error::Unsupported(problem.into()));
        }
        Ok(())
    }

    fn asks_for_semi(&self) -> bool {
        self.nnh || self.algorithm == JoinAlgorithm::Semi
    }

    /// The left tree, if both sides are trees of boxes.
    fn left_of_box_trees(&self) -> Option<&BoxTree> {
        self.right.snapshot.view().catalog.boxes()?;
        self.left.snapshot.view().catalog.boxes()
    }

    /// The number of closest pairs, if they are to come from a radius join and a sort.
    pub(super) fn pairs_to_sort(&self, job: &Job<'_>) -> Option<usize> {
        let Goal::Closest(k) = job.goal else { return None };
        // The semi-join finds its pairs in order, with a queue that spills.
        if self.asks_for_semi() && self.left_of_box_trees().is_some() {
            return None;
        }
        // Strings that are measured together beat a radius join, which measures them one by one.
        let is_quicker =
            self.algorithm == JoinAlgorithm::Auto && k >= MANY_PAIRS && !self.suits_strings(job);
        (is_quicker || outgrows(job.goal, job.memory)).then_some(k)
    }

    /// The algorithm to run, and why it is not the one asked for.
    pub(super) fn plan(&self, job: &Job<'_>) -> Result<(JoinAlgorithm, Option<&'static str>)> {
        use JoinAlgorithm::{Auto, Batched, Gorder, Mba, Nested, Semi, Strings, Va};
        let left = self.left_of_box_trees();
        let has_va_file = |side: Side<'_>| side.snapshot.view().catalog.va_file().is_some();
        let for_va_file = if has_va_file(self.right) { Va } else { Nested };
        let against_strings = join::against_strings(&self.right.snapshot.view().catalog.space, job);
        let algorithm = match self.algorithm {
            Auto if self.nnh => Semi,
            Auto if left.is_some_and(|tree| join::fits_mba(tree, job)) => Mba,
            Auto if self.suits_strings(job) => Strings,
            Auto => for_va_file,
            asked => asked,
        };
        let refuse = |message: &str| Err(Error::Unsupported(message.into()));
        match (algorithm, left) {
            (Mba | Batched | Semi, None) if !has_va_file(self.left) && !has_va_file(self.right) => {
                refuse(
                    "mba, batched and semi need an rstar, xtree or mbrqt index on both sides; use nested",
                )
            }
            (Semi, Some(_)) => Ok((Semi, None)),
            _ if self.nnh && algorithm != Semi => {
                refuse("only the semi algorithm prunes with the histogram")
            }
            (Mba | Batched | Semi, None) => {
                Ok((for_va_file, Some("a VA-file has no tree to descend")))
            }
            (Va, _) if for_va_file != Va => Ok((Nested, Some("the right index is no VA-file"))),
            (Mba | Batched, Some(tree)) if !join::fits_mba(tree, job) => {
                Ok((Nested, Some("a leaf's neighbours do not fit in the memory limit")))
            }
            (Gorder, _) if let Some(reason) = self.against_gorder(job) => {
                Ok((for_va_file, Some(reason)))
            }
            (Strings, _) if against_strings.is_some() => Ok((for_va_file, against_strings)),
            _ => Ok((algorithm, None)),
        }
    }

    fn suits_strings(&self, job: &Job<'_>) -> bool {
        join::against_strings(&self.right.snapshot.view().catalog.space, job).is_none()
            && self.left.snapshot.len() >= MIN_QUERIES as u64
    }

    fn against_gorder(&self, job: &Job<'_>) -> Option<&'static str> {
        let [left, right] = [self.left.snapshot, self.right.snapshot];
        let spaces = [&left.view().catalog.space, &right.view().catalog.space];
        join::against_gorder(spaces, left.len().max(right.len()), job)
    }

    /// The right pages that `Auto` keeps in the job's memory, if the pool is too small and they can be spared.
    pub(super) fn pages_to_keep(&self, algorithm: JoinAlgorithm, job: &Job<'_>) -> Option<usize> {
        let right = self.right.snapshot.view();
        let reader = right.pages.reader();
        let pages = (job.memory / 2 / BYTES_PER_KEPT_PAGE).min(reader.pages() as usize);
        let rest = Job { memory: job.memory - pages * BYTES_PER_KEPT_PAGE, ..*job };
        let fits_in_rest = match (algorithm, self.left.snapshot.view().catalog.boxes()) {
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

/// Whether the closest pairs that are wanted do not fit in a heap in memory.
fn outgrows(goal: Goal, memory: usize) -> bool {
    matches!(goal, Goal::Closest(k) if k > memory / BYTES_PER_PAIR)
}
