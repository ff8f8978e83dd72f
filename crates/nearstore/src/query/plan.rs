//! Choosing how to find the k nearest neighbours.

use nearstore_geometry::named;
use nearstore_query::cost::SCAN_SHARE;
use nearstore_query::knn::BYTES_PER_NEIGHBOUR;

use super::{Query, no_cells, no_histogram};
use crate::{Key, Result, Snapshot};

/// How the k nearest neighbours are found. All give the same answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Algorithm {
    /// The planner's choice.
    #[default]
    Auto,
    /// Always open the nearest subtree. It reads the fewest pages.
    BestFirst,
    /// Finish the nearest child of each node first. It needs no queue.
    DepthFirst,
    /// The textbook search, which queues every entry that it meets: the papers' baseline.
    Incremental,
    /// Best first, from a bound that the histogram gives; see [`Store::analyze`](crate::Store::analyze).
    Nnh,
    /// Best first, counting on each waiting subtree for all its records.
    Bubbles,
    /// Best first, counting on each waiting subtree for two records, as Samet does.
    Samet,
    /// A point query on the NN-cells; see [`Store::build_cells`](crate::Store::build_cells).
    Cells,
    /// Measure every record.
    Scan,
    /// Scan the codes of a VA-file, and measure the few records that they do not rule out.
    Va,
}

named!(Algorithm: Auto "auto", BestFirst "best-first", DepthFirst "depth-first", Incremental "incremental", Nnh "nnh", Bubbles "bubbles", Samet "samet", Cells "cells", Scan "scan", Va "va");

/// The algorithm to run for one query.
pub(super) struct Plan {
    pub(super) algorithm: Algorithm,
    /// Why it is not the one that was asked for.
    pub(super) fallback: Option<&'static str>,
    /// Whether the planner is to learn from the search.
    pub(super) teaches: bool,
}

impl Plan {
    #[inline]
    fn run(algorithm: Algorithm) -> Self {
        Self { algorithm, fallback: None, teaches: false }
    }

    /// Whether it is a pass over the runs, if the index is a VA-file.
    #[inline]
    pub(super) fn is_pass(&self) -> bool {
        matches!(self.algorithm, Algorithm::Va | Algorithm::Scan)
    }

    fn instead(algorithm: Algorithm, reason: &'static str) -> Self {
        Self { fallback: Some(reason), ..Self::run(algorithm) }
    }
}

impl Query<'_> {
    #[inline]
    pub(super) fn plan(&self, key: Key<'_>, k: usize, memory: usize) -> Result<Plan> {
        self.check()?;
        let has_va_file = self.view.catalog.va_file().is_some();
        if let (Algorithm::Nnh, Some(snapshot), false) =
            (self.algorithm, self.snapshot, has_va_file)
        {
            snapshot.histogram()?.ok_or_else(no_histogram)?;
        }
        let results = k.min(self.view.state.records as usize);
        // Half of the memory is for the results, and half for the queue.
        if results > memory / 2 / BYTES_PER_NEIGHBOUR {
            return Ok(match self.algorithm {
                Algorithm::Auto | Algorithm::Incremental => Plan::run(Algorithm::Incremental),
                _ => Plan::instead(
                    Algorithm::Incremental,
                    "k neighbours do not fit in the memory limit",
                ),
            });
        }
        if has_va_file {
            return self.plan_for_va_file(key, k);
        }
        let obstacle = match (self.algorithm, self.snapshot) {
            (Algorithm::Va, _) => Some("the index is no VA-file"),
            (Algorithm::Auto, Some(snapshot)) => return self.choose(snapshot, key, k),
            (Algorithm::Auto, None) => return Ok(Plan::run(Algorithm::BestFirst)),
            (Algorithm::Cells, _) => self.against_cells(key, k)?,
            (Algorithm::Nnh | Algorithm::Bubbles | Algorithm::Samet, _)
                if self.filter.is_some() =>
            {
                Some("counts of records say nothing under a filter")
            }
            (Algorithm::Nnh, _) => self.against_histogram(results)?,
            _ => None,
        };
        Ok(match obstacle {
            Some(reason) => Plan::instead(Algorithm::BestFirst, reason),
            None => Plan::run(self.algorithm),
        })
    }

    fn plan_for_va_file(&self, key: Key<'_>, k: usize) -> Result<Plan> {
        if let Key::Box { .. } = key {
            return Ok(Plan::instead(Algorithm::BestFirst, "codes bound no distance from a box"));
        }
        let obstacle = match self.algorithm {
            Algorithm::Auto => return Ok(Plan::run(Algorithm::Va)),
            Algorithm::Va | Algorithm::Scan | Algorithm::Incremental => None,
            Algorithm::Cells if self.view.catalog.cells.is_none() => {
                Some("its keys can have no cells")
            }
            Algorithm::Cells => self.against_cells(key, k)?,
            Algorithm::BestFirst
            | Algorithm::DepthFirst
            | Algorithm::Nnh
            | Algorithm::Bubbles
            | Algorithm::Samet => Some("a VA-file has no tree to descend"),
        };
        Ok(match obstacle {
            Some(reason) => Plan::instead(Algorithm::Va, reason),
            None => Plan::run(self.algorithm),
        })
    }

    /// The cells where they have proved cheaper, and else the tree or a scan.
    #[inline]
    fn choose(&self, snapshot: &Snapshot, key: Key<'_>, k: usize) -> Result<Plan> {
        if k == 1
            && snapshot.cells()?.is_some_and(|cells| cells.are_cheaper())
            && self.against_cells(key, k)?.is_none()
        {
            return Ok(Plan::run(Algorithm::Cells));
        }
        let has_conditions = self.filter.is_some() || self.max_distance < f64::INFINITY;
        if has_conditions || !snapshot.planner().is_in_doubt(k as u64) {
            return Ok(Plan::run(Algorithm::BestFirst));
        }
        Ok(match snapshot.statistics()? {
            Some(known) if known.share(k as u64) >= SCAN_SHARE => Plan::run(Algorithm::Scan),
            Some(_) => Plan::run(Algorithm::BestFirst),
            None if snapshot.planner().prefers_scan() => Plan::run(Algorithm::Scan),
            None => Plan { teaches: true, ..Plan::run(Algorithm::BestFirst) },
        })
    }

    /// Why the cells cannot answer a query, if they cannot.
    fn against_cells(&self, key: Key<'_>, k: usize) -> Result<Option<&'static str>> {
        let Some(snapshot) = self.snapshot else { return Ok(Some("a transaction is open")) };
        let cells = snapshot.cells()?.ok_or_else(no_cells)?;
        if let Key::Box { .. } = key {
            return Ok(Some("cells answer only for a point"));
        }
        let point = self.view.catalog.space.query_point(key)?;
        Ok(if k != 1 {
            Some("cells answer only k = 1")
        } else if self.filter.is_some() {
            Some("cells cannot apply a filter")
        } else if !cells.covers(&point) {
            Some("the query is outside the cells' data space")
        } else {
            None
        })
    }

    /// Why the histogram cannot bound so many results, if it cannot.
    fn against_histogram(&self, results: usize) -> Result<Option<&'static str>> {
        let Some(snapshot) = self.snapshot else { return Ok(Some("a transaction is open")) };
        let depth = snapshot.histogram()?.ok_or_else(no_histogram)?.depth();
        Ok((results > depth).then_some("k is past the histogram's depth"))
    }
}
