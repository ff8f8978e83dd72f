//! Radius and box queries.

use nearstore_column_index::Sifted;
use nearstore_engine::with_tree;
use nearstore_index::{Tree, Window};
use nearstore_pager::{self as pager, IoCounts, Reader};
use nearstore_query::count::{Counted, count_in_window, count_within};
use nearstore_query::visit::{in_window, within};
use nearstore_query::{Conditions, Effort, ResultOrder, Source, Spent};
use nearstore_va::VaFile;

use super::matches::Found;
use super::{FilterMethod, Ids, Matches, Query};
use crate::stats::Cost;
use crate::{Error, Key, KeyType, Neighbour, QueryStats, Result, SpillEntry};

/// The number of records in a ball or a box.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Count {
    /// The number.
    pub records: u64,
    /// What it cost.
    pub stats: QueryStats,
}

/// Where the records that are wanted lie.
trait Region {
    /// What is said of each record.
    type Result: SpillEntry + Ord + Copy;
    /// What the stats call the query.
    const NAME: &str;

    /// Visits the records of a tree that lie in it, and returns the number of distances computed.
    fn walk<'a, T: Tree>(
        &self,
        source: Source<'a, T>,
        reader: &Reader<'a>,
        conditions: Conditions<'_>,
        visit: &mut Visit<'_, Self::Result>,
    ) -> Result<u64>;

    /// Visits them by a pass over the codes, if those can bound it.
    fn scan(
        &self,
        _: &Query<'_>,
        _: &VaFile,
        _: &mut Visit<'_, Self::Result>,
    ) -> Option<Result<(Spent, Option<FilterMethod>)>> {
        None
    }

    fn count<'a, T: Tree>(&self, source: Source<'a, T>, reader: &Reader<'a>) -> Result<Counted>;
}

/// Takes the records of a region, a few at a time and in no order.
type Visit<'a, R> = dyn FnMut(&[R]) -> pager::Result<()> + 'a;

struct Ball<'a> {
    centre: Key<'a>,
    radius: f64,
}

impl Region for Ball<'_> {
    type Result = ResultOrder;
    const NAME: &'static str = "range";

    fn walk<'a, T: Tree>(
        &self,
        source: Source<'a, T>,
        reader: &Reader<'a>,
        conditions: Conditions<'_>,
        visit: &mut Visit<'_, ResultOrder>,
    ) -> Result<u64> {
        let keep = &mut |near: Neighbour| visit(&[ResultOrder::new(near.distance, near.id)]);
        let conditions = Conditions { max_distance: self.radius, ..conditions };
        Ok(within(source, reader, &source.tree.query(self.centre)?, conditions, keep)?)
    }

    fn scan(
        &self,
        query: &Query<'_>,
        file: &VaFile,
        visit: &mut Visit<'_, ResultOrder>,
    ) -> Option<Result<(Spent, Option<FilterMethod>)>> {
        let keep = &mut |near: Neighbour| visit(&[ResultOrder::new(near.distance, near.id)]);
        (self.centre.key_type() != KeyType::Box)
            .then(|| query.scan_within(file, self.centre, self.radius, keep))
    }

    fn count<'a, T: Tree>(&self, source: Source<'a, T>, reader: &Reader<'a>) -> Result<Counted> {
        Ok(count_within(source, reader, &source.tree.query(self.centre)?, self.radius)?)
    }
}

impl Region for Window<'_> {
    type Result = u64;
    const NAME: &'static str = "box";

    fn walk<'a, T: Tree>(
        &self,
        source: Source<'a, T>,
        reader: &Reader<'a>,
        conditions: Conditions<'_>,
        visit: &mut Visit<'_, u64>,
    ) -> Result<u64> {
        match conditions.filter {
            None => in_window(source, reader, self, visit)?,
            Some(passes) => in_window(source, reader, self, &mut |ids| {
                ids.iter().try_for_each(|&id| if passes(id)? { visit(&[id]) } else { Ok(()) })
            })?,
        }
        Ok(0)
    }

    fn count<'a, T: Tree>(&self, source: Source<'a, T>, reader: &Reader<'a>) -> Result<Counted> {
        Ok(count_in_window(source, reader, self)?)
    }
}

impl Query<'_> {
    /// The records at most `radius` from a point or a string.
    ///
    /// # Errors
    /// [`Error::InvalidKey`], [`Error::InvalidArgument`] for a radius that is negative or NaN, and
    /// [those of any read](crate#errors).
    pub fn within<'k>(&self, key: impl Into<Key<'k>>, radius: f64) -> Result<Matches> {
        let (found, stats) = self.collect(&self.ball(key.into(), radius)?)?;
        Ok(Matches::new(found, stats))
    }

    /// The number of records that [`Self::within`] gives. Without a filter, a subtree that lies wholly inside
    /// is counted and not read.
    ///
    /// # Errors
    /// As [`Self::within`].
    pub fn count_within<'k>(&self, key: impl Into<Key<'k>>, radius: f64) -> Result<Count> {
        self.count(&self.ball(key.into(), radius)?)
    }

    /// The points inside a box, or the boxes that meet it, faces included. Under haversine a
    /// longitude matches in either convention, so `[170, -10]` to `[190, 10]` spans ±180.
    ///
    /// Under cosine, and on the metric indexes and the VA-file, it reads every leaf.
    ///
    /// # Errors
    /// [`Error::InvalidKey`] for corners that make no box or leave a periodic one, [`Error::Unsupported`] for strings, and
    /// [those of any read](crate#errors).
    pub fn in_box(&self, low: &[f64], high: &[f64]) -> Result<Ids> {
        let (found, stats) = self.collect(&self.window(low, high)?)?;
        Ok(Ids::new(found, stats))
    }

    /// Hands over the ids that [`Self::in_box`] gives, in no order. It holds none of them, and is quicker.
    ///
    /// # Errors
    /// As [`Self::in_box`].
    pub fn each_in_box(
        &self,
        low: &[f64],
        high: &[f64],
        mut visit: impl FnMut(u64),
    ) -> Result<QueryStats> {
        self.visit(&self.window(low, high)?, &mut |ids| {
            ids.iter().for_each(|&id| visit(id));
            Ok(())
        })
    }

    /// Their number, counted as by [`Self::count_within`].
    ///
    /// # Errors
    /// As [`Self::in_box`].
    pub fn count_in_box(&self, low: &[f64], high: &[f64]) -> Result<Count> {
        self.count(&self.window(low, high)?)
    }

    /// Fails as [`Self::within`] would for this radius, without searching.
    ///
    /// # Errors
    /// [`Error::InvalidArgument`], and [`Error::MetricMismatch`].
    pub fn check_radius(&self, radius: f64) -> Result<()> {
        self.check_distance("radius", radius)?;
        self.check()
    }

    fn ball<'k>(&self, centre: Key<'k>, radius: f64) -> Result<Ball<'k>> {
        let radius = self.check_distance("radius", radius)?.min(self.max_distance);
        self.check()?;
        Ok(Ball { centre, radius })
    }

    fn window<'k>(&self, low: &'k [f64], high: &'k [f64]) -> Result<Window<'k>> {
        let space = &self.view.catalog.space;
        if space.key_type == KeyType::Text {
            return Err(Error::Unsupported(
                "a store of strings has no coordinates for a box query".into(),
            ));
        }
        space.check_window(low, high)?;
        self.check()?;
        Ok(Window { low, high, wraps: space.metric.is_geographic() })
    }

    fn collect<R: Region>(&self, region: &R) -> Result<(Found<R::Result>, QueryStats)> {
        // A scan of codes takes half of the memory.
        let is_scan = self.view.catalog.va_file().is_some();
        let mut found = Found::new(if is_scan { self.memory() / 2 } else { self.memory() });
        let stats = self.visit(region, &mut |results| {
            Ok(found.extend(results, &self.view.resources.scratch)?)
        })?;
        Ok((found, stats))
    }

    fn count<R: Region>(&self, region: &R) -> Result<Count> {
        if self.filter.is_some() || self.view.catalog.va_file().is_some() {
            let mut records = 0;
            let stats = self.visit(region, &mut |results| {
                records += results.len() as u64;
                Ok(())
            })?;
            return Ok(Count { records, stats });
        }
        let reader = self.view.pages.reader();
        let Counted { records, distances } =
            with_tree!(self.view.catalog, |tree| region.count(self.view.source(tree), &reader))?;
        let effort = Effort { distances, ..Effort::default() };
        Ok(Count { records, stats: self.stats_of(R::NAME, None, reader.counts(), effort) })
    }

    /// Walks the index, through any sieve.
    fn visit<R: Region>(&self, region: &R, visit: &mut Visit<'_, R::Result>) -> Result<QueryStats> {
        let va_file = self.view.catalog.va_file();
        if let Some(scanned) = va_file.and_then(|file| region.scan(self, file, visit)) {
            let (spent, filter) = scanned?;
            return Ok(self.stats_of(R::NAME, filter, spent.io, spent.effort));
        }
        let reader = self.view.pages.reader();
        let sieve = if va_file.is_some() { None } else { self.sieve(&reader)? };
        let is_sifted = sieve.is_some_and(|sieve| sieve.is_exact());
        let distances = self.with_conditions(&reader, is_sifted, |conditions| {
            with_tree!(self.view.catalog, |tree| match sieve {
                None => region.walk(self.view.source(tree), &reader, conditions, visit),
                Some(sieve) => {
                    let tree = &Sifted { tree, sieve, uses_summaries: true, max_reads: u64::MAX };
                    region.walk(self.view.source(tree), &reader, conditions, visit)
                }
            })
        })?;
        let filter = sieve.map(|_| FilterMethod::Summaries).or(self.lookup_method());
        Ok(self.stats_of(
            R::NAME,
            filter,
            reader.counts(),
            Effort { distances, ..Effort::default() },
        ))
    }

    fn stats_of(
        &self,
        name: &'static str,
        filter: Option<FilterMethod>,
        io: IoCounts,
        effort: Effort,
    ) -> QueryStats {
        let cost = Cost { is_mapped: self.view.resources.is_mapped, io, effort, ..Cost::default() };
        QueryStats { filter, ..QueryStats::new(name, cost) }
    }
}
