//! Where the records that a pass has measured go.

use std::cell::{Cell, RefCell};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use nearstore_geometry::Scale;
use nearstore_pager::Result;
use nearstore_va::{Hit, VaFile};
use parking_lot::Mutex;

use crate::group::Visit;
use crate::order::ResultOrder;
use crate::request::{BYTES_PER_NEIGHBOUR, Neighbour};
use crate::top_k::TopK;

/// When likely winners are measured, to bring a limit down.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Pace {
    AfterEachRun,
    InRounds,
    /// A guess brings it down instead, unless it leaves more candidates than this.
    Beyond(usize),
}

/// The results of a group of queries, each known by its place in the group.
pub(super) trait Results {
    /// Whether a result can bring the limit down, so that the order of measuring matters.
    const TIGHTENS: bool;

    /// The reduced distance beyond which a query has no result.
    fn limit(&self, query: usize) -> f64;

    /// Whether no record from `min_id` on can be a result, if its reduced distance is at least
    /// `min_dist`.
    #[inline]
    fn rules_out(&self, query: usize, min_dist: f64, _min_id: u64) -> bool {
        min_dist > self.limit(query)
    }

    /// When a query's likely winners are best measured.
    fn pace(&self, _query: usize) -> Pace {
        Pace::InRounds
    }

    /// Is told of each record that is in reach, once, before it is measured.
    #[inline]
    fn guess(&self, _query: usize, _hit: &Hit) {}

    /// Whether a record would be a result, as far as is known now.
    fn wants(&self, query: usize, record: Neighbour) -> bool;

    /// Takes a record that it wants.
    fn add(&self, query: usize, record: Neighbour) -> Result<()>;
}

/// How far past its estimate a distance is guessed to lie at most, in standard deviations.
///
/// A bound allows for a code's error pointing straight at the query. Among `d` dimensions it hardly
/// ever does, and its part in that direction is about `1 / √d` of it.
const DEVIATIONS: f64 = 3.0;
/// For a larger k, the results themselves are most of what is read, and a guess saves little.
pub(super) const MAX_GUESSED: usize = 128;

/// The best k of each query, which threads share.
///
/// It may *guess* the k-th distance from the codes' estimates, and limit the search to that, so that
/// no vector has to be read until the end. If the k-th that is found lies within the guess, then
/// nothing that the guess ruled out could have been a result. Otherwise the query has no answer yet.
pub(super) struct Nearest {
    k: usize,
    /// If it guesses: the share of the gap between a bound and its estimate that is added to that.
    caution: Option<f64>,
    max_distance: f64,
    least_distance: f64,
    scale: Scale,
    queries: Vec<Best>,
}

/// Aligned so that threads which add to one query do not disturb those reading the next.
#[repr(align(64))]
struct Best {
    /// The bits of the limit. It is changed only under the lock.
    limit: AtomicU64,
    heaps: Mutex<Heaps>,
}

struct Heaps {
    found: TopK<ResultOrder>,
    /// The smallest k of the reduced distances that were guessed. Their ids are not used.
    guessed: TopK<ResultOrder>,
}

impl Best {
    fn lower_limit(&self, limit: f64) {
        if limit < f64::from_bits(self.limit.load(Relaxed)) {
            self.limit.store(limit.to_bits(), Relaxed);
        }
    }
}

impl Nearest {
    pub(super) fn new(
        file: &VaFile,
        queries: usize,
        k: usize,
        max_distance: f64,
        guesses: bool,
    ) -> Self {
        let scale = file.bound_scale();
        let best = |_| Best {
            limit: AtomicU64::new(scale.reduced_limit(max_distance).to_bits()),
            heaps: Mutex::new(Heaps { found: TopK::new(k), guessed: TopK::new(k) }),
        };
        let caution = (DEVIATIONS / (file.dimensions() as f64).sqrt()).min(1.0);
        Self {
            k,
            caution: guesses.then_some(caution),
            max_distance,
            least_distance: file.least_distance(),
            scale,
            queries: (0..queries).map(best).collect(),
        }
    }

    /// The most memory that it comes to take.
    pub(super) fn bytes(&self) -> usize {
        self.queries.len() * Self::bytes_per_query(self.k)
    }

    pub(super) fn bytes_per_query(k: usize) -> usize {
        k.saturating_add(k.min(MAX_GUESSED)).saturating_mul(BYTES_PER_NEIGHBOUR)
    }

    /// Each query's results, in order, or `None` if its guess was too small.
    pub(super) fn finish(self) -> impl Iterator<Item = Option<Vec<Neighbour>>> {
        self.queries.into_iter().map(move |best| {
            let found = best.heaps.into_inner().found;
            let farthest = found.kth().map_or(self.max_distance, ResultOrder::distance);
            let is_certain =
                self.scale.reduced_limit(farthest) <= f64::from_bits(best.limit.into_inner());
            is_certain.then(|| found.into_neighbours())
        })
    }

    fn is_least(&self, limit: f64) -> bool {
        limit <= Scale::above(self.least_distance)
    }

    fn is_past_kth(&self, query: usize, order: ResultOrder) -> bool {
        self.queries[query].heaps.lock().found.kth().is_some_and(|kth| order > kth)
    }
}

impl Results for Nearest {
    const TIGHTENS: bool = true;

    #[inline]
    fn limit(&self, query: usize) -> f64 {
        f64::from_bits(self.queries[query].limit.load(Relaxed))
    }

    #[inline]
    fn rules_out(&self, query: usize, min_dist: f64, min_id: u64) -> bool {
        let limit = self.limit(query);
        // A bound has slack, so it can tie with the k-th distance only where that is the least there
        // is. Then ids rule out any number of duplicates, unread.
        min_dist > limit
            || (self.is_least(limit)
                && self.is_past_kth(query, ResultOrder::new(self.least_distance, min_id)))
    }

    fn wants(&self, query: usize, Neighbour { id, distance }: Neighbour) -> bool {
        distance <= self.max_distance && !self.is_past_kth(query, ResultOrder::new(distance, id))
    }

    fn add(&self, query: usize, Neighbour { id, distance }: Neighbour) -> Result<()> {
        let best = &self.queries[query];
        let mut heaps = best.heaps.lock();
        heaps.found.offer(ResultOrder::new(distance, id));
        if let Some(kth) = heaps.found.kth() {
            best.lower_limit(self.scale.reduced_limit(kth.distance()));
        }
        Ok(())
    }

    fn pace(&self, query: usize) -> Pace {
        match self.caution {
            // Only ids can rule anything out now, and those are not guessed.
            _ if self.is_least(self.limit(query)) => Pace::AfterEachRun,
            Some(_) => Pace::Beyond(400 + 8 * self.k),
            None => Pace::InRounds,
        }
    }

    #[inline]
    fn guess(&self, query: usize, hit: &Hit) {
        let Some(caution) = self.caution else { return };
        let guess = hit.estimate + caution * (hit.estimate - hit.min_dist);
        if guess < self.limit(query) {
            let best = &self.queries[query];
            let mut heaps = best.heaps.lock();
            heaps.guessed.offer(ResultOrder::new(guess, 0));
            if let Some(kth) = heaps.guessed.kth() {
                best.lower_limit(kth.distance().max(self.scale.reduced_limit(self.least_distance)));
            }
        }
    }
}

/// Every record within a distance, handed on as it is found.
pub(super) struct Within<'a, 'v> {
    radius: f64,
    /// It rules everything out once no more is wanted.
    limit: Cell<f64>,
    visit: RefCell<&'a mut Visit<'v>>,
}

impl<'a, 'v> Within<'a, 'v> {
    pub(super) fn new(file: &VaFile, radius: f64, visit: &'a mut Visit<'v>) -> Self {
        let limit = Cell::new(file.bound_scale().reduced_limit(radius));
        Self { radius, limit, visit: RefCell::new(visit) }
    }
}

impl Results for Within<'_, '_> {
    const TIGHTENS: bool = false;

    #[inline]
    fn limit(&self, _query: usize) -> f64 {
        self.limit.get()
    }

    fn wants(&self, _query: usize, record: Neighbour) -> bool {
        record.distance <= self.radius
    }

    fn add(&self, query: usize, record: Neighbour) -> Result<()> {
        if self.visit.borrow_mut()(query, record)?.is_break() {
            self.limit.set(f64::NEG_INFINITY);
        }
        Ok(())
    }
}
