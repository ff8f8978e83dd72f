//! The k nearest neighbours of one query.

use std::ops::Deref;

use nearstore_engine::with_tree;
use nearstore_index::Tree;
use nearstore_pager::Reader;
use nearstore_query::knn::{Method, Request, nearest};
use nearstore_query::{Answer, Effort, Spent};

use super::plan::{Algorithm, Plan};
use super::{BrowseAlgorithm, Query, no_cells, no_histogram};
use crate::stats::Cost;
use crate::{Key, Neighbour, QueryStats, Result, Snapshot};

/// The nearest records, in order. It dereferences to a slice.
#[derive(Debug, Clone)]
pub struct Neighbours {
    found: Vec<Neighbour>,
    stats: QueryStats,
}

impl Neighbours {
    pub(super) fn new(found: Vec<Neighbour>, stats: QueryStats) -> Self {
        Self { found, stats }
    }

    /// Keeps a place in a batch for an answer.
    pub(super) fn placeholder() -> Self {
        Self { found: Vec::new(), stats: QueryStats::new("", Cost::default()) }
    }

    /// Adds work that was done for this query before its own search.
    pub(super) fn charge(&mut self, Spent { effort, io }: Spent) {
        self.stats.logical_reads += io.logical_reads;
        self.stats.physical_reads = self.stats.physical_reads.map(|own| own + io.physical_reads);
        self.stats.distance_computations += effort.distances;
    }

    /// What the search cost.
    pub fn stats(&self) -> &QueryStats {
        &self.stats
    }
}

impl Deref for Neighbours {
    type Target = [Neighbour];

    fn deref(&self) -> &[Neighbour] {
        &self.found
    }
}

impl IntoIterator for Neighbours {
    type Item = Neighbour;
    type IntoIter = std::vec::IntoIter<Neighbour>;

    fn into_iter(self) -> Self::IntoIter {
        self.found.into_iter()
    }
}

impl<'a> IntoIterator for &'a Neighbours {
    type Item = &'a Neighbour;
    type IntoIter = std::slice::Iter<'a, Neighbour>;

    fn into_iter(self) -> Self::IntoIter {
        self.found.iter()
    }
}

impl<'a> Query<'a> {
    /// The `k` nearest records to a point or a string, by distance and then id; fewer if there are
    /// not that many. On a VA-file, a large search uses all of the store's threads. For more than you
    /// want in memory, use [`Self::browse`].
    ///
    /// Under L2, L1, L∞, Lp and haversine the key may be a [`Key::Box`], here and in [`Self::browse`] and
    /// [`Self::within`]. A record's distance is then that to the nearest point of the box, and 0 inside it.
    ///
    /// # Errors
    /// [`Error::InvalidKey`](crate::Error::InvalidKey);
    /// [`Error::InvalidArgument`](crate::Error::InvalidArgument) for a maximum distance that is
    /// negative or NaN; [`Error::Unsupported`](crate::Error::Unsupported) if the algorithm needs a
    /// histogram or cells that the store lacks; and [those of any read](crate#errors).
    #[inline]
    pub fn knn<'k>(&self, key: impl Into<Key<'k>>, k: usize) -> Result<Neighbours> {
        self.search(&self.view.pages.reader(), key.into(), k, self.memory())
    }

    pub(super) fn search(
        &self,
        reader: &Reader<'a>,
        key: Key<'_>,
        k: usize,
        memory: usize,
    ) -> Result<Neighbours> {
        let plan = self.plan(key, k, memory)?;
        let records = self.view.state.records;
        let k = k.min(records as usize);
        if let Some(file) = self.view.catalog.va_file().filter(|_| plan.is_pass()) {
            return self.scan_one(file, &plan, key, k);
        }
        let Plan { algorithm, fallback, teaches } = plan;
        if algorithm == Algorithm::Incremental {
            let mut browse = self.start_browse(key, None, BrowseAlgorithm::Spill, memory)?;
            let found = browse.by_ref().take(k).collect::<Result<_>>()?;
            let stats = QueryStats { algorithm: algorithm.name(), fallback, ..browse.stats() };
            return Ok(Neighbours { found, stats });
        }

        let reads_before = reader.counts();
        if self.filtering.is_some()
            && self.view.catalog.va_file().is_none()
            && let Some(found) =
                self.search_filtered(reader, key, &plan, self.request(algorithm, key, k, memory)?)?
        {
            return Ok(found);
        }
        let mut effort = Effort::default();
        let found = match (algorithm, self.snapshot) {
            (Algorithm::Cells, Some(snapshot)) => {
                self.search_cells(snapshot, reader, key, &mut effort)?
            }
            _ => self.search_index(
                reader,
                key,
                self.request(algorithm, key, k, memory)?,
                &mut effort,
            )?,
        };
        if teaches && let Some(snapshot) = self.snapshot {
            snapshot.planner().learn(effort.distances, records);
        }
        let cost = Cost {
            is_mapped: self.view.resources.is_mapped,
            io: reader.counts() - reads_before,
            effort,
            ..Cost::default()
        };
        Ok(Neighbours {
            found,
            stats: QueryStats {
                fallback,
                filter: self.lookup_method(),
                ..QueryStats::new(algorithm.name(), cost)
            },
        })
    }

    /// An answer that was found together with others.
    #[inline]
    pub(super) fn neighbours_of(
        &self,
        algorithm: &'static str,
        Answer { found, spent }: Answer,
    ) -> Neighbours {
        let cost = Cost {
            is_mapped: self.view.resources.is_mapped,
            io: spent.io,
            effort: spent.effort,
            ..Cost::default()
        };
        Neighbours { found, stats: QueryStats::new(algorithm, cost) }
    }

    /// What an algorithm asks of the search of the index.
    #[inline(always)]
    fn request(
        &self,
        algorithm: Algorithm,
        key: Key<'_>,
        k: usize,
        memory: usize,
    ) -> Result<Request<'static>> {
        let mut request = Request::plain(k, memory / 2);
        match (algorithm, self.snapshot) {
            (Algorithm::DepthFirst, _) => request.method = Method::DepthFirst,
            (Algorithm::Scan, _) => request.method = Method::Scan,
            (Algorithm::Bubbles, _) => request.method = Method::Bubbles { max_size: u64::MAX },
            (Algorithm::Samet, _) => request.method = Method::Bubbles { max_size: 2 },
            (Algorithm::Nnh, Some(snapshot)) => {
                let space = &self.view.catalog.space;
                let histogram = snapshot.histogram()?.ok_or_else(no_histogram)?;
                request.bound = histogram.bound(space, &space.origin(key)?, k as u64);
            }
            _ => {}
        }
        Ok(request)
    }

    #[inline(always)]
    fn search_index(
        &self,
        reader: &Reader<'a>,
        key: Key<'_>,
        request: Request<'_>,
        effort: &mut Effort,
    ) -> Result<Vec<Neighbour>> {
        let view = self.view;
        with_tree!(view.catalog, |tree| {
            let query = tree.query(key)?;
            Ok(self.with_conditions(reader, false, |conditions| {
                let request = Request { conditions, ..request };
                nearest(view.source(tree), reader, &query, &request, effort)
            })?)
        })
    }

    fn search_cells(
        &self,
        snapshot: &Snapshot,
        reader: &Reader<'a>,
        key: Key<'_>,
        effort: &mut Effort,
    ) -> Result<Vec<Neighbour>> {
        let catalog = self.view.catalog;
        let (cells, family) = snapshot.cells()?.zip(catalog.cells.as_ref()).ok_or_else(no_cells)?;
        let source = cells.source(&family.tree, self.view.pages);
        let query = family.tree.query(key)?;
        let nearest = cells.nearest(source, reader, &query, &catalog.space.origin(key)?, effort)?;
        Ok(if nearest.distance <= self.max_distance { vec![nearest] } else { Vec::new() })
    }
}
