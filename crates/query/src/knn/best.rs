//! The best k records so far.
//!
//! Keeping records in order costs a mispredicted branch for each. So records go into an unordered
//! log, and only the smallest *ranks* are tracked, which is all that pruning needs. For a small k,
//! the low bits of each tracked rank are its record's place in the log, which gives the order of
//! the results for nothing. Otherwise the log is sorted: at the end, or to settle a tie.

use std::collections::BinaryHeap;
use std::ops::{Deref, DerefMut};

use nearstore_geometry::tagged::{Smallest, nearest_lanes};
use nearstore_geometry::{LANES, Level, Mask, Ranks, Scale, Simd, dispatch, lanes_of};
use nearstore_pager::Result;

use crate::request::place;
use crate::{Conditions, Neighbour};

/// The most ranks that are kept sorted without branching: k of them, and one to show a tie.
const FEW: usize = 20;
/// The log's room for such a k, and the bits that hold a place in it.
const LOG: usize = 56;
const PLACE: u64 = 63;

const BLANK: Neighbour = Neighbour { id: 0, distance: 0.0 };

/// Room for records. Unlike a `SmallVec`, it is made in place, without being copied.
struct Log {
    short: [Neighbour; LOG],
    /// Takes over when that is outgrown.
    long: Vec<Neighbour>,
}

impl Deref for Log {
    type Target = [Neighbour];

    #[inline(always)]
    fn deref(&self) -> &[Neighbour] {
        if self.long.is_empty() { &self.short } else { &self.long }
    }
}

impl DerefMut for Log {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [Neighbour] {
        if self.long.is_empty() { &mut self.short } else { &mut self.long }
    }
}

pub(crate) struct Best<'a> {
    k: usize,
    scale: Scale,
    conditions: Conditions<'a>,
    /// No result has a greater rank.
    limit: f64,
    /// The k-th smallest rank, perhaps rounded down, or infinity.
    kth: f64,
    few: [f64; FEW],
    many: BinaryHeap<u64>,
    /// Records with their ranks in place of distances. The best k are among them.
    log: Log,
    /// How much of it is in use.
    len: usize,
    /// The log's length when it was last put in order.
    settled: usize,
}

#[inline(always)]
fn tagged(rank: f64, place: usize) -> f64 {
    f64::from_bits(rank.abs().to_bits() & !PLACE | place as u64)
}

#[inline(always)]
fn rounded(tagged: f64) -> (f64, f64) {
    let bits = tagged.to_bits().min(f64::MAX.to_bits());
    (f64::from_bits(bits & !PLACE), f64::from_bits(bits | PLACE))
}

impl<'a> Best<'a> {
    /// `k` is at least 1, and `bound` is a distance that the k-th is known not to exceed.
    #[inline(always)]
    pub(crate) fn new(k: usize, scale: Scale, conditions: Conditions<'a>, bound: f64) -> Self {
        let bound = bound.min(conditions.max_distance);
        Self {
            k,
            scale,
            conditions,
            limit: if bound < f64::MAX { scale.rank_limit(bound).min(f64::MAX) } else { f64::MAX },
            kth: f64::INFINITY,
            few: [f64::INFINITY; FEW],
            many: BinaryHeap::new(),
            log: Log { short: [BLANK; LOG], long: Vec::new() },
            len: 0,
            settled: 0,
        }
    }

    #[inline]
    pub(crate) fn limit(&self) -> f64 {
        self.limit
    }

    /// Notes that the k-th rank is known not to exceed `rank`.
    #[inline]
    pub(crate) fn tighten(&mut self, rank: f64) {
        let limit = Scale::above(rank);
        self.limit = if limit < self.limit { limit } else { self.limit };
    }

    /// Whether a subtree's bound is so close to the k-th rank that ids decide.
    #[inline]
    pub(crate) fn is_tied(&self, near: f64) -> bool {
        near >= Scale::below(self.kth)
    }

    /// Whether a subtree can hold no result.
    #[inline]
    pub(crate) fn rules_out(&mut self, near: f64, min_id: u64) -> bool {
        near > self.limit || (self.is_tied(near) && self.is_past_last(near, min_id))
    }

    #[cold]
    fn is_past_last(&mut self, rank: f64, id: u64) -> bool {
        self.settle();
        let order = |rank, id| place(self.scale.distance(rank), id);
        self.log[..self.len]
            .get(self.k - 1)
            .is_some_and(|last| order(rank, id) > order(last.distance, last.id))
    }

    /// Offers the records in `mask`, whose ranks are within the limit.
    #[inline(always)]
    pub(crate) fn offer<S: Simd>(
        &mut self,
        simd: S,
        ranks: &Ranks,
        mask: Mask,
        id: impl Fn(usize) -> u64,
    ) -> Result<()> {
        if self.conditions.filter.is_some() || self.conditions.max_distance < f64::INFINITY {
            return self.offer_each(simd, ranks, mask, &id);
        }
        self.keep(simd, ranks, mask, id);
        Ok(())
    }

    /// Tests one record at a time, so that the filter sees only those that would be results.
    #[inline(never)]
    fn offer_each<S: Simd>(
        &mut self,
        simd: S,
        ranks: &Ranks,
        mask: Mask,
        id: &dyn Fn(usize) -> u64,
    ) -> Result<()> {
        for lane in lanes_of(mask) {
            let (rank, id) = (ranks[lane], id(lane));
            if !self.rules_out(rank, id)
                && self.scale.distance(rank) <= self.conditions.max_distance
                && self.conditions.passes(id)?
            {
                simd.vectorize(
                    #[inline(always)]
                    || self.keep(simd, ranks, 1 << lane, |_| id),
                );
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn keep<S: Simd>(&mut self, simd: S, ranks: &Ranks, mask: Mask, id: impl Fn(usize) -> u64) {
        if self.len + LANES > self.log.len() {
            self.make_room();
        }
        let wants_one = self.k == 1 && self.conditions.except.is_none();
        let mask = if wants_one { nearest_lanes(simd, ranks, mask) } else { mask };
        match self.k {
            ..4 => self.keep_few::<S, 1>(simd, ranks, mask, id),
            4..12 => self.keep_few::<S, 3>(simd, ranks, mask, id),
            12..FEW => self.keep_few::<S, 5>(simd, ranks, mask, id),
            _ => lanes_of(mask).for_each(|lane| self.keep_many(id(lane), ranks[lane])),
        }
    }

    #[inline(always)]
    fn keep_few<S: Simd, const N: usize>(
        &mut self,
        simd: S,
        ranks: &Ranks,
        mask: Mask,
        id: impl Fn(usize) -> u64,
    ) {
        let (mut held, first, mut place) =
            (Smallest::<S, N>::load(simd, &self.few), self.len, self.len);
        let (room, except) = (&mut self.log.short[first..first + LANES], self.conditions.except);
        for lane in lanes_of(mask) {
            let (id, rank) = (id(lane), ranks[lane]);
            if except != Some(id) {
                room[(place - first) % LANES] = Neighbour { id, distance: rank };
                held.add(tagged(rank, place));
                place += 1;
            }
        }
        held.store(&mut self.few);
        let (down, up) = rounded(self.few[self.k - 1]);
        (self.len, self.kth) = (place, down);
        self.tighten(up);
    }

    fn keep_many(&mut self, id: u64, rank: f64) {
        if self.conditions.except == Some(id) {
            return;
        }
        self.log[self.len] = Neighbour { id, distance: rank };
        self.len += 1;
        let rank = rank.abs().to_bits();
        if self.many.len() < self.k {
            self.many.push(rank);
        } else if let Some(mut largest) = self.many.peek_mut().filter(|largest| rank < **largest) {
            *largest = rank;
        }
        if let Some(&largest) = self.many.peek().filter(|_| self.many.len() == self.k) {
            self.kth = f64::from_bits(largest);
            self.tighten(self.kth);
        }
    }

    /// Makes room in the log for a block, keeping it within about twice k.
    fn make_room(&mut self) {
        let most =
            if self.k < FEW { LOG } else { self.k.saturating_mul(2).saturating_add(2 * LANES) };
        if self.len + LANES > most {
            self.drop_beaten();
            if self.len + LANES + self.k / 2 > most { self.settle() } else { self.retag() }
        }
        if self.len + LANES > self.log.len() {
            let size = (2 * self.log.len()).min(most);
            let mut long = vec![BLANK; size];
            long[..self.len].copy_from_slice(&self.log[..self.len]);
            self.log.long = long;
        }
    }

    fn drop_beaten(&mut self) {
        let (log, mut kept) = (&mut self.log[..self.len], 0);
        for at in 0..log.len() {
            log[kept] = log[at];
            kept += usize::from(log[at].distance <= self.limit);
        }
        (self.len, self.settled) = (kept, usize::MAX);
    }

    /// Tracks the ranks afresh, after records have moved in the log.
    fn retag(&mut self) {
        if self.k < FEW {
            dispatch!(Level::new(), simd => {
                let mut held = Smallest::<_, { FEW / 4 }>::load(simd, &[f64::INFINITY; FEW]);
                for (place, record) in self.log[..self.len].iter().enumerate() {
                    held.add(tagged(record.distance, place));
                }
                held.store(&mut self.few);
            });
        }
    }

    /// Cuts the log down to the best k, with the last of them in its place.
    fn settle(&mut self) {
        if self.settled != self.len && self.len >= self.k {
            self.drop_beaten();
            if self.len >= self.k {
                let order =
                    |entry: &Neighbour| place(self.scale.distance(entry.distance), entry.id);
                self.log[..self.len].select_nth_unstable_by_key(self.k - 1, order);
                self.len = self.k;
            }
            self.settled = self.len;
            self.retag();
        }
    }

    /// The results, in order.
    #[inline(always)]
    pub(crate) fn finish(&mut self) -> &[Neighbour] {
        let (k, scale) = (self.k, self.scale);
        if k < FEW && self.len >= k {
            // Ranks that differ by this much in their bits have different distances.
            let apart =
                |pair: &[f64]| pair[1].to_bits().wrapping_sub(pair[0].to_bits()) > 8 * PLACE;
            let in_order =
                self.few[..=k].windows(2).fold(self.few[1] > 1e-300, |all, pair| all & apart(pair));
            if in_order
                && rounded(self.few[k - 1]).1 <= self.limit
                && self.len + k <= self.log.len()
            {
                let (log, found) = self.log.split_at_mut(self.len);
                for (found, tagged) in found.iter_mut().zip(&self.few[..k]) {
                    let record = log[(tagged.to_bits() & PLACE) as usize];
                    *found = Neighbour { distance: scale.distance(record.distance), ..record };
                }
                return &self.log[self.len..][..k];
            }
        }
        self.drop_beaten();
        let found = &mut self.log[..self.len];
        found.iter_mut().for_each(|record| record.distance = scale.distance(record.distance));
        found.sort_unstable_by_key(|record| place(record.distance, record.id));
        &found[..k.min(self.len)]
    }
}
