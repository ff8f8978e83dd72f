//! Distance browsing.

use std::fmt;

use nearstore_engine::with_tree;
use nearstore_geometry::named;
use nearstore_index::Tree;
use nearstore_pager::{self as pager, Reader};
use nearstore_query::browse::{Browser, Overflow, Sift};
use nearstore_query::{Conditions, Effort, ResultOrder};
use nearstore_spill::Scratch;

use super::{FilterMethod, Query};
use crate::stats::Cost;
use crate::{Key, Neighbour, QueryStats, Result};

/// Past this many dimensions the cost model is too far off to size a pass.
const MAX_MODELLED_DIMENSIONS: usize = 10;

/// How browsing keeps to the memory limit. Both give the same records, and until the limit is
/// reached they do the same work.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum BrowseAlgorithm {
    /// `Spill`, which reads each page once.
    #[default]
    Auto,
    /// Write the far part of the queue to temporary files.
    Spill,
    /// Write nothing: forget the far part, and search from the root again when it is needed.
    Multipass,
}

named!(BrowseAlgorithm: Auto "auto", Spill "spill", Multipass "multipass");

/// A browser over any index.
trait Walker<'a> {
    fn next(
        &mut self,
        reader: &Reader<'a>,
        conditions: Conditions<'_>,
    ) -> pager::Result<Option<Neighbour>>;
    fn effort(&self) -> Effort;
}

impl<'a, T: Tree> Walker<'a> for Browser<'a, T> {
    fn next(
        &mut self,
        reader: &Reader<'a>,
        conditions: Conditions<'_>,
    ) -> pager::Result<Option<Neighbour>> {
        Browser::next(self, reader, conditions)
    }

    fn effort(&self) -> Effort {
        Browser::effort(self)
    }
}

/// Records by distance and then id, each found when it is asked for. After an error it yields
/// nothing more.
pub struct Browse<'a> {
    query: Query<'a>,
    reader: Reader<'a>,
    walker: Box<dyn Walker<'a> + Send + 'a>,
    algorithm: BrowseAlgorithm,
    filter: Option<FilterMethod>,
    /// Whether the walker gives only matches.
    is_sifted: bool,
    scratch: Scratch,
    ended: bool,
}

impl<'a> Query<'a> {
    /// Every record, nearest first, within the memory limit.
    ///
    /// ```
    /// use nearstore::{Options, Schema};
    ///
    /// let mut builder = Options::new().temporary(Schema::points(1))?;
    /// for id in 0..100 {
    ///     builder.add(id, &[(id / 10) as f64], b"")?;
    /// }
    /// let snapshot = builder.finish()?.read()?;
    /// let third = snapshot.query().browse(&[5.0])?.nth(2).unwrap()?;
    /// let mut rest = snapshot.query().browse_after(&[5.0], third.distance, third.id)?;
    /// assert_eq!((third.id, rest.next().unwrap()?.id), (52, 53));
    /// # Ok::<(), nearstore::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::InvalidKey`](crate::Error::InvalidKey), or
    /// [`Error::InvalidArgument`](crate::Error::InvalidArgument) for a distance that is negative or
    /// NaN. The iterator gives [those of any read](crate#errors).
    pub fn browse<'k>(&self, key: impl Into<Key<'k>>) -> Result<Browse<'a>> {
        self.start_browse(key.into(), None, self.browsing, self.memory())
    }

    /// As [`Self::browse`], from just after a distance and id. These are all the state there is, so
    /// a browse can be resumed in another snapshot or another process.
    ///
    /// # Errors
    /// As [`Self::browse`].
    pub fn browse_after<'k>(
        &self,
        key: impl Into<Key<'k>>,
        distance: f64,
        id: u64,
    ) -> Result<Browse<'a>> {
        let after =
            Some(ResultOrder::new(self.check_distance("distance to resume from", distance)?, id));
        self.start_browse(key.into(), after, self.browsing, self.memory())
    }

    /// As [`Self::browse_after`], in a store of text ids.
    ///
    /// If the record has been deleted, its place among the others at that distance is lost. The browse
    /// then starts at the first of them, so that some may come again but none is skipped.
    ///
    /// ```
    /// use nearstore::{Options, Schema};
    ///
    /// let store = Options::new().temporary(Schema::points(1).with_text_ids())?.finish()?;
    /// let mut txn = store.write()?;
    /// for (name, x) in [("near", 1.0), ("left", -2.0), ("right", 2.0), ("far", 3.0)] {
    ///     txn.insert_named(name, &[x], b"")?;
    /// }
    /// assert_eq!(txn.query()?.browse_after_named(&[0.0], 2.0, "left")?.count(), 2);
    /// txn.delete_named("left")?;
    /// assert_eq!(txn.query()?.browse_after_named(&[0.0], 2.0, "left")?.count(), 2);
    /// # Ok::<(), nearstore::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`Self::browse`], and [`Error::InvalidArgument`](crate::Error::InvalidArgument) if the
    /// store's ids are numbers.
    pub fn browse_after_named<'k>(
        &self,
        key: impl Into<Key<'k>>,
        distance: f64,
        text_id: &str,
    ) -> Result<Browse<'a>> {
        if let Some(id) = self.view.id_of(text_id)? {
            return self.browse_after(key, distance, id);
        }
        let distance = self.check_distance("distance to resume from", distance)?;
        // No result comes between the last id at the next smaller distance and the first at this one.
        let after = ResultOrder::new(distance.next_down(), u64::MAX);
        self.start_browse(key.into(), Some(after), self.browsing, self.memory())
    }

    pub(super) fn start_browse(
        &self,
        key: Key<'_>,
        after: Option<ResultOrder>,
        algorithm: BrowseAlgorithm,
        memory: usize,
    ) -> Result<Browse<'a>> {
        self.check()?;
        let view = self.view;
        let scratch = self.view.resources.scratch.child();
        let (algorithm, overflow) = match algorithm {
            BrowseAlgorithm::Multipass => {
                let model = view
                    .catalog
                    .model(view.state.records)
                    .filter(|_| view.catalog.space.dimensions <= MAX_MODELLED_DIMENSIONS);
                (algorithm, Overflow::Multipass(model))
            }
            _ => (BrowseAlgorithm::Spill, Overflow::Spill(scratch.clone())),
        };
        let reader = view.pages.reader();
        // A VA-file's slices are those of its runs, and say nothing of its leaves.
        let sieve = if view.catalog.va_file().is_some() { None } else { self.sieve(&reader)? };
        let sift = sieve.cloned().map(|sieve| {
            Box::new(move |reader: &Reader<'_>, link| sieve.lanes(reader, link)) as Box<Sift>
        });
        let walker: Box<dyn Walker<'a> + Send> = with_tree!(view.catalog, |tree| Box::new(
            Browser::new(view.source(tree), tree.query(key)?, after, overflow, memory)
                .sifting(sift)
        ));
        Ok(Browse {
            query: self.clone(),
            reader,
            walker,
            algorithm,
            filter: sieve.map(|_| FilterMethod::Summaries).or(self.lookup_method()),
            is_sifted: sieve.is_some_and(|sieve| sieve.is_exact()),
            scratch,
            ended: false,
        })
    }
}

impl Browse<'_> {
    /// What it has cost so far.
    pub fn stats(&self) -> QueryStats {
        let cost = Cost {
            is_mapped: self.query.view.resources.is_mapped,
            io: self.reader.counts(),
            effort: self.walker.effort(),
            spill: self.scratch.counts(),
        };
        QueryStats { filter: self.filter, ..QueryStats::new(self.algorithm.name(), cost) }
    }
}

impl Iterator for Browse<'_> {
    type Item = Result<Neighbour>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.ended {
            return None;
        }
        let next = self.query.with_conditions(&self.reader, self.is_sifted, |conditions| {
            self.walker.next(&self.reader, conditions)
        });
        self.ended = !matches!(next, Ok(Some(_)));
        next.map_err(Into::into).transpose()
    }
}

impl fmt::Debug for Browse<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Browse").field("algorithm", &self.algorithm).finish_non_exhaustive()
    }
}
