//! The searches that every tree has, for a caller that does not know the tree's type.

use nearstore_geometry::{Coords, Key, KeyError, Space};
use nearstore_index::{Root, Tree, Window};
use nearstore_pager::{Reader, Result};

use crate::browse::{Browser, Browsing, Overflow};
use crate::cost::estimate::{self, Estimate};
use crate::count::{self, Counted};
use crate::order::ResultOrder;
use crate::request::{Effort, Neighbour, Request, SearchError, Source, Target};
use crate::sifted::Sifted;
use crate::visit::{self, VisitRecord};
use crate::{filter, knn};

/// Where a tree's nodes are.
pub(crate) type At<'a> = Source<'a, ()>;

/// Any [`Tree`]. Each method takes the transaction in which it is searched.
pub trait AnyTree: Sync {
    /// The keys and the metric.
    fn key_space(&self) -> &Space;

    /// The k nearest records, in order. `None` if the search gave up at the request's `max_reads`.
    fn nearest(
        &self,
        at: At<'_>,
        reader: &Reader<'_>,
        target: Target<'_>,
        request: &Request<'_>,
        effort: &mut Effort,
    ) -> Result<Option<Vec<Neighbour>>, SearchError>;

    /// Visits the records within the request's distance, in no order. Returns the distances computed.
    fn within(
        &self,
        at: At<'_>,
        reader: &Reader<'_>,
        target: Target<'_>,
        request: &Request<'_>,
        visit: &mut dyn FnMut(Neighbour) -> Result<()>,
    ) -> Result<u64, SearchError>;

    /// Where a record comes among the results for a key that has been checked. `stored` is where its stored key comes, which
    /// only bounds a shape. It may be `None` if the record is beyond `max_distance`.
    fn refine(
        &self,
        at: At<'_>,
        reader: &Reader<'_>,
        key: Key<'_>,
        stored: ResultOrder,
        max_distance: f64,
    ) -> Result<Option<ResultOrder>>;

    /// Visits the ids of the records that meet a window, a few at a time and in no order.
    fn in_window(
        &self,
        at: At<'_>,
        reader: &Reader<'_>,
        window: &Window<'_>,
        filter: Option<filter::AppliedFilter<'_>>,
        visit: &mut dyn FnMut(&[u64]) -> Result<()>,
    ) -> Result<()>;

    /// Counts all records at most `radius` away. A subtree that lies wholly inside is not read.
    fn count_within(
        &self,
        at: At<'_>,
        reader: &Reader<'_>,
        key: Key<'_>,
        radius: f64,
    ) -> Result<Counted, SearchError>;

    /// Counts all records that meet a window, likewise.
    fn count_in_window(
        &self,
        at: At<'_>,
        reader: &Reader<'_>,
        window: &Window<'_>,
    ) -> Result<Counted>;

    /// Prepares to browse from the start, or from just after a result.
    fn browse<'a>(
        &'a self,
        at: At<'a>,
        target: Target<'_>,
        after: Option<ResultOrder>,
        overflow: Overflow,
        memory: usize,
    ) -> Result<Box<dyn Browsing<'a> + 'a>, KeyError>;

    /// Visits every record, leaf by leaf, so that neighbours come close together.
    fn each_record(
        &self,
        at: At<'_>,
        reader: &Reader<'_>,
        visit: &mut VisitRecord<'_>,
    ) -> Result<()>;

    /// Visits the stored keys in the leaves within `radius` of a key, until about `most` have been visited.
    fn each_key_near(
        &self,
        at: At<'_>,
        reader: &Reader<'_>,
        key: Key<'_>,
        radius: f64,
        most: usize,
        visit: &mut dyn FnMut(&[u8]),
    ) -> Result<(), SearchError>;

    /// Estimates a descent for k neighbours. `point` is the query's coordinates, if it has any, and the distance is
    /// multiplied by `correction`.
    fn estimate(
        &self,
        at: At<'_>,
        target: Target<'_>,
        point: Option<Coords>,
        k: u64,
        correction: f64,
    ) -> Result<Estimate, SearchError>;

    /// The pages of the nodes within a distance of a key. The root must be a directory.
    fn pages_within(
        &self,
        at: At<'_>,
        root: Root,
        key: Key<'_>,
        distance: f64,
    ) -> Result<f64, SearchError>;
}

/// Evaluates an expression with `$source` bound to a tree, which is sifted if a filter asks for that.
macro_rules! sifting {
    ($tree:expr, $at:expr, $filter:expr, |$source:ident| $body:expr) => {
        match &Sifted::new($tree, $filter) {
            Some(sifted) => {
                let $source = $at.of(sifted);
                $body
            }
            None => {
                let $source = $at.of($tree);
                $body
            }
        }
    };
}

impl<T: Tree + 'static> AnyTree for T {
    fn key_space(&self) -> &Space {
        self.space()
    }

    fn nearest(
        &self,
        at: At<'_>,
        reader: &Reader<'_>,
        target: Target<'_>,
        request: &Request<'_>,
        effort: &mut Effort,
    ) -> Result<Option<Vec<Neighbour>>, SearchError> {
        let query = &target.prepare(self)?;
        Ok(sifting!(self, at, request.filter, |source| {
            knn::nearest(source, reader, query, target.except, request, effort)?
        }))
    }

    fn within(
        &self,
        at: At<'_>,
        reader: &Reader<'_>,
        target: Target<'_>,
        request: &Request<'_>,
        visit: &mut dyn FnMut(Neighbour) -> Result<()>,
    ) -> Result<u64, SearchError> {
        let query = &target.prepare(self)?;
        let conditions = request.conditions(target.except, reader);
        Ok(sifting!(self, at, request.filter, |source| {
            visit::within(source, reader, query, conditions, visit)?
        }))
    }

    fn refine(
        &self,
        at: At<'_>,
        reader: &Reader<'_>,
        key: Key<'_>,
        stored: ResultOrder,
        max_distance: f64,
    ) -> Result<Option<ResultOrder>> {
        if !T::REFINES {
            return Ok(Some(stored));
        }
        let scale = self.scale();
        let query = &self.query(key).expect("the key has been checked");
        let limit = scale.reduced_limit(max_distance);
        let reduced = at.of(self).refined(reader, query, (stored.id, 0.0), limit)?;
        Ok(reduced.map(|reduced| ResultOrder::new(scale.distance(reduced), stored.id)))
    }

    fn in_window(
        &self,
        at: At<'_>,
        reader: &Reader<'_>,
        window: &Window<'_>,
        filter: Option<filter::AppliedFilter<'_>>,
        visit: &mut dyn FnMut(&[u64]) -> Result<()>,
    ) -> Result<()> {
        let mut visit_passing;
        let visit: &mut dyn FnMut(&[u64]) -> Result<()> = match filter.and_then(|own| own.test()) {
            None => visit,
            Some(matcher) => {
                visit_passing = move |ids: &[u64]| {
                    for &id in ids {
                        if matcher.passes(reader, id)? {
                            visit(&[id])?;
                        }
                    }
                    Ok(())
                };
                &mut visit_passing
            }
        };
        sifting!(self, at, filter, |source| visit::in_window(source, reader, window, visit))
    }

    fn count_within(
        &self,
        at: At<'_>,
        reader: &Reader<'_>,
        key: Key<'_>,
        radius: f64,
    ) -> Result<Counted, SearchError> {
        Ok(count::count_within(at.of(self), reader, &self.query(key)?, radius)?)
    }

    fn count_in_window(
        &self,
        at: At<'_>,
        reader: &Reader<'_>,
        window: &Window<'_>,
    ) -> Result<Counted> {
        count::count_in_window(at.of(self), reader, window)
    }

    fn browse<'a>(
        &'a self,
        at: At<'a>,
        target: Target<'_>,
        after: Option<ResultOrder>,
        overflow: Overflow,
        memory: usize,
    ) -> Result<Box<dyn Browsing<'a> + 'a>, KeyError> {
        let query = target.prepare(self)?;
        Ok(Box::new(Browser::new(at.of(self), query, target.except, after, overflow, memory)))
    }

    fn each_record(
        &self,
        at: At<'_>,
        reader: &Reader<'_>,
        visit: &mut VisitRecord<'_>,
    ) -> Result<()> {
        visit::each_record(at.of(self), reader, visit)
    }

    fn each_key_near(
        &self,
        at: At<'_>,
        reader: &Reader<'_>,
        key: Key<'_>,
        radius: f64,
        most: usize,
        visit: &mut dyn FnMut(&[u8]),
    ) -> Result<(), SearchError> {
        Ok(visit::each_key_near(at.of(self), reader, &self.query(key)?, radius, most, visit)?)
    }

    fn estimate(
        &self,
        at: At<'_>,
        target: Target<'_>,
        point: Option<Coords>,
        k: u64,
        correction: f64,
    ) -> Result<Estimate, SearchError> {
        let query = &target.prepare(self)?;
        Ok(estimate::estimate(at.of(self), &at.pages.reader(), query, point, k, correction)?)
    }

    fn pages_within(
        &self,
        at: At<'_>,
        root: Root,
        key: Key<'_>,
        distance: f64,
    ) -> Result<f64, SearchError> {
        Ok(estimate::pages_within(at.of(self), root, &self.query(key)?, distance)?)
    }
}
