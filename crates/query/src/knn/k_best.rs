//! The best k records so far.
//!
//! The plain way is [`TopK`], a max-heap of k records, whose top is the limit for pruning. [`KBest`] gives the
//! same limit and the same results. But keeping records in order costs a mispredicted branch for
//! each, so it splits the work in two:
//!
//! - Records within the limit are appended to a *log*, in no order. The best k are among them.
//! - Only their reduced distances are kept in order, which is all that pruning needs. For a small k
//!   they are sorted in vector registers, each *tagged* in its low bits with its record's index in
//!   the log, which gives the order of the results for nothing. For a larger k they are on a heap.
//!
//! The log is cut down by exact (distance, id) when it fills, when a tie must be settled, and at the
//! end if the tags cannot be trusted.

use std::ops::{Deref, DerefMut};

use nearstore_geometry::tagged::{Smallest, nearest_lanes};
use nearstore_geometry::{LANES, Level, Mask, PerLane, Scale, Simd, dispatch, lanes_of};
use nearstore_pager::Result;

use crate::order::ResultOrder;
use crate::request::{Conditions, Neighbour};
use crate::top_k::TopK;

/// The most values that are sorted in registers: k of them, and one to show a tie.
const FEW: usize = 20;
/// The log's room for such a k.
const SHORT_LOG: usize = 56;
/// The bits that hold an index into it.
const TAG: u64 = 63;

#[derive(Clone, Copy)]
struct Logged {
    id: u64,
    reduced: f64,
}

impl Logged {
    const BLANK: Self = Self { id: 0, reduced: 0.0 };

    #[inline(always)]
    fn order(self, scale: Scale) -> ResultOrder {
        ResultOrder::new(scale.distance(self.reduced), self.id)
    }
}

/// Room for records. Unlike a `SmallVec`, it is made in place, without being copied.
struct Log {
    short: [Logged; SHORT_LOG],
    /// Takes over when that is outgrown.
    long: Vec<Logged>,
}

impl Deref for Log {
    type Target = [Logged];

    #[inline(always)]
    fn deref(&self) -> &[Logged] {
        if self.long.is_empty() { &self.short } else { &self.long }
    }
}

impl DerefMut for Log {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [Logged] {
        if self.long.is_empty() { &mut self.short } else { &mut self.long }
    }
}

pub(crate) struct KBest<'a> {
    k: usize,
    scale: Scale,
    conditions: Conditions<'a>,
    /// No result has a greater reduced distance.
    limit: f64,
    /// The k-th smallest reduced distance, perhaps rounded down, or infinity.
    kth: f64,
    /// For a k below [`FEW`]: the smallest reduced distances, tagged and ascending.
    few: [f64; FEW],
    /// For any other k: the bits of the k smallest.
    many: TopK<u64>,
    log: Log,
    /// How much of the log is in use.
    len: usize,
    /// That length when the log was last settled, unless its records have moved since.
    settled_len: usize,
}

#[inline(always)]
fn tagged(reduced: f64, index: usize) -> f64 {
    debug_assert!(index as u64 <= TAG);
    f64::from_bits(reduced.abs().to_bits() & !TAG | index as u64)
}

#[inline(always)]
fn rounded_down(tagged: f64) -> f64 {
    f64::from_bits(tagged.to_bits().min(f64::MAX.to_bits()) & !TAG)
}

#[inline(always)]
fn rounded_up(tagged: f64) -> f64 {
    f64::from_bits(tagged.to_bits().min(f64::MAX.to_bits()) | TAG)
}

impl<'a> KBest<'a> {
    /// `bound` is a distance that the k-th is known not to exceed.
    #[inline(always)]
    pub(crate) fn new(k: usize, scale: Scale, conditions: Conditions<'a>, bound: f64) -> Self {
        debug_assert!(k >= 1);
        let bound = bound.min(conditions.max_distance);
        Self {
            k,
            scale,
            conditions,
            limit: if bound < f64::MAX {
                scale.reduced_limit(bound).min(f64::MAX)
            } else {
                f64::MAX
            },
            kth: f64::INFINITY,
            few: [f64::INFINITY; FEW],
            many: TopK::new(k),
            log: Log { short: [Logged::BLANK; SHORT_LOG], long: Vec::new() },
            len: 0,
            settled_len: 0,
        }
    }

    /// Starts another search under the same conditions, without the cost of a new log.
    #[inline(always)]
    pub(crate) fn restart(&mut self, limit: f64) {
        self.limit = limit;
        self.kth = f64::INFINITY;
        self.few = [f64::INFINITY; FEW];
        self.many.clear();
        self.len = 0;
        self.settled_len = 0;
    }

    /// The reduced distance beyond which nothing is of use. It never rises.
    #[inline]
    pub(crate) fn limit(&self) -> f64 {
        self.limit
    }

    /// Notes that the k-th reduced distance is known not to exceed `reduced`.
    #[inline]
    pub(crate) fn tighten(&mut self, reduced: f64) {
        let limit = Scale::above(reduced);
        self.limit = if limit < self.limit { limit } else { self.limit };
    }

    /// Whether a MINDIST is so close to the k-th reduced distance that ids decide.
    #[inline]
    pub(crate) fn is_tied(&self, min_dist: f64) -> bool {
        min_dist >= Scale::below(self.kth)
    }

    /// Whether a subtree can hold no result.
    #[inline]
    pub(crate) fn rules_out(&mut self, min_dist: f64, min_id: u64) -> bool {
        min_dist > self.limit
            || (self.is_tied(min_dist)
                && self.is_past_kth(Logged { id: min_id, reduced: min_dist }))
    }

    /// Where distances are whole numbers: the k-th record's id, if nothing farther than that record is within the limit.
    #[inline]
    pub(crate) fn last_tying_id(&mut self) -> Option<u64> {
        self.settle();
        let kth = self.log[..self.len].get(self.k - 1)?;
        (kth.reduced <= self.limit && self.limit < kth.reduced + 1.0).then_some(kth.id)
    }

    #[cold]
    fn is_past_kth(&mut self, record: Logged) -> bool {
        self.settle();
        let kth = self.log[..self.len].get(self.k - 1);
        kth.is_some_and(|kth| record.order(self.scale) > kth.order(self.scale))
    }

    /// Offers the records of a block that are in `mask`, and so within the limit.
    #[inline(always)]
    pub(crate) fn offer<S: Simd>(
        &mut self,
        simd: S,
        reduced: &PerLane,
        mask: Mask,
        id: impl Fn(usize) -> u64,
    ) -> Result<()> {
        if self.conditions.test.is_some() || self.conditions.max_distance < f64::INFINITY {
            return self.offer_each(simd, reduced, mask, &id);
        }
        self.keep(simd, reduced, mask, id);
        Ok(())
    }

    /// Whether a record passes the filter.
    #[inline]
    pub(crate) fn admits(&self, id: u64) -> Result<bool> {
        self.conditions.passes(id)
    }

    /// Offers one such record, which is within the limit.
    #[inline(always)]
    pub(crate) fn offer_admitted<S: Simd>(&mut self, simd: S, id: u64, reduced: f64) {
        let max_distance = self.conditions.max_distance;
        if max_distance == f64::INFINITY || self.scale.distance(reduced) <= max_distance {
            self.keep(simd, &[reduced; LANES], 1, |_| id);
        }
    }

    /// Tests one record at a time, so that the filter sees only those that would be results.
    #[inline(never)]
    fn offer_each<S: Simd>(
        &mut self,
        simd: S,
        reduced: &PerLane,
        mask: Mask,
        id: &dyn Fn(usize) -> u64,
    ) -> Result<()> {
        for lane in lanes_of(mask) {
            let id = id(lane);
            if !self.rules_out(reduced[lane], id)
                && self.scale.distance(reduced[lane]) <= self.conditions.max_distance
                && self.conditions.passes(id)?
            {
                simd.vectorize(
                    #[inline(always)]
                    || self.keep(simd, reduced, 1 << lane, |_| id),
                );
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn keep<S: Simd>(&mut self, simd: S, reduced: &PerLane, mask: Mask, id: impl Fn(usize) -> u64) {
        if self.len + LANES > self.log.len() {
            self.make_room();
        }
        let wants_one = self.k == 1 && self.conditions.except.is_none();
        let mask = if wants_one { nearest_lanes(simd, reduced, mask) } else { mask };
        match self.k {
            ..4 => self.keep_few::<S, 1>(simd, reduced, mask, id),
            4..12 => self.keep_few::<S, 3>(simd, reduced, mask, id),
            12..FEW => self.keep_few::<S, 5>(simd, reduced, mask, id),
            _ => {
                for lane in lanes_of(mask) {
                    self.keep_many(Logged { id: id(lane), reduced: reduced[lane] });
                }
            }
        }
    }

    /// Sorts in `N` registers of four values.
    #[inline(always)]
    fn keep_few<S: Simd, const N: usize>(
        &mut self,
        simd: S,
        reduced: &PerLane,
        mask: Mask,
        id: impl Fn(usize) -> u64,
    ) {
        debug_assert!(self.k < 4 * N && self.log.long.is_empty());
        let mut smallest = Smallest::<S, N>::load(simd, &self.few);
        let first = self.len;
        let mut index = first;
        let room = &mut self.log.short[first..first + LANES];
        for lane in lanes_of(mask) {
            let id = id(lane);
            if self.conditions.except != Some(id) {
                // The remainder changes nothing, and spares a check of bounds.
                room[(index - first) % LANES] = Logged { id, reduced: reduced[lane] };
                smallest.add(tagged(reduced[lane], index));
                index += 1;
            }
        }
        smallest.store(&mut self.few);
        self.len = index;
        let kth = self.few[self.k - 1];
        self.kth = rounded_down(kth);
        self.tighten(rounded_up(kth));
    }

    fn keep_many(&mut self, record: Logged) {
        if self.conditions.except == Some(record.id) {
            return;
        }
        self.log[self.len] = record;
        self.len += 1;
        self.many.offer(record.reduced.abs().to_bits());
        if let Some(largest) = self.many.kth() {
            self.kth = f64::from_bits(largest);
            self.tighten(self.kth);
        }
    }

    /// Makes room in the log for a block, keeping it within about twice k.
    fn make_room(&mut self) {
        let most = match self.k {
            ..FEW => SHORT_LOG,
            k => k.saturating_mul(2).saturating_add(2 * LANES),
        };
        if self.len + LANES > most {
            self.drop_beaten();
            // If that freed little, the log is full of ties, and only ids can thin it.
            if self.len + LANES + self.k / 2 > most { self.settle() } else { self.retag() }
        }
        if self.len + LANES > self.log.len() {
            let mut long = vec![Logged::BLANK; (2 * self.log.len()).min(most)];
            long[..self.len].copy_from_slice(&self.log[..self.len]);
            self.log.long = long;
        }
    }

    /// Drops the records that the limit has passed since they were logged.
    fn drop_beaten(&mut self) {
        let log = &mut self.log[..self.len];
        let mut kept = 0;
        for at in 0..log.len() {
            log[kept] = log[at];
            kept += usize::from(log[at].reduced <= self.limit);
        }
        self.len = kept;
        self.settled_len = usize::MAX;
    }

    /// Tags the smallest afresh, after records have moved in the log.
    fn retag(&mut self) {
        if self.k < FEW {
            dispatch!(Level::new(), simd => {
                let mut smallest = Smallest::<_, { FEW / 4 }>::load(simd, &[f64::INFINITY; FEW]);
                for (index, record) in self.log[..self.len].iter().enumerate() {
                    smallest.add(tagged(record.reduced, index));
                }
                smallest.store(&mut self.few);
            });
        }
    }

    /// Cuts the log down to the best k, with the k-th last.
    fn settle(&mut self) {
        if self.settled_len != self.len && self.len >= self.k {
            self.drop_beaten();
            if self.len >= self.k {
                let order = |record: &Logged| record.order(self.scale);
                self.log[..self.len].select_nth_unstable_by_key(self.k - 1, order);
                self.len = self.k;
            }
            self.settled_len = self.len;
            self.retag();
        }
    }

    /// Whether the tags alone give the k results in order: no two of the k + 1 smallest are so close
    /// that tagging could have swapped them, or that they could have the same distance.
    #[inline(always)]
    fn tags_give_order(&self) -> bool {
        if self.k >= FEW || self.len < self.k {
            return false;
        }
        let apart = |pair: &[f64]| pair[1].to_bits().wrapping_sub(pair[0].to_bits()) > 8 * TAG;
        // Among subnormal values, bits that differ may still round to one distance.
        let are_normal = self.few[1] > 1e-300;
        self.few[..=self.k].windows(2).fold(are_normal, |all, pair| all & apart(pair))
            && rounded_up(self.few[self.k - 1]) <= self.limit
    }

    /// Appends the results, in order, each as `convert` makes it.
    #[inline(always)]
    pub(crate) fn finish<R>(&mut self, out: &mut Vec<R>, convert: impl Fn(Neighbour) -> R) {
        let scale = self.scale;
        let result = |record: &Logged| {
            convert(Neighbour { id: record.id, distance: scale.distance(record.reduced) })
        };
        if self.tags_give_order() {
            let record = |tagged: &f64| &self.log.short[(tagged.to_bits() & TAG) as usize];
            return out.extend(self.few[..self.k].iter().map(record).map(result));
        }
        self.drop_beaten();
        let log = &mut self.log[..self.len];
        // Converting may be dear, and distances that are equal have reduced ones that are close. So
        // sort by the reduced distances, and then mend the order among neighbours.
        log.sort_unstable_by_key(|record| ResultOrder::new(record.reduced, record.id));
        for close in log.chunk_by_mut(|a, b| b.reduced <= Scale::above(a.reduced)) {
            close.sort_unstable_by_key(|record| record.order(scale));
        }
        out.extend(log.iter().take(self.k).map(result));
    }
}
