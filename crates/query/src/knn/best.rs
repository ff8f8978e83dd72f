//! The best k records so far.
//!
//! Keeping records in order costs a mispredicted branch for each. So records go into an unordered
//! log, and only the k smallest *ranks* are tracked, which is all that pruning needs. The log is
//! put in order at the end, or when a tie must be settled.

use std::collections::BinaryHeap;

use nearstore_geometry::{LANES, Mask, Ranks, Scale, lanes_of};
use nearstore_pager::Result;

use crate::request::place;
use crate::{Conditions, Neighbour};

/// Up to this k, the smallest ranks are kept sorted without branching.
const FEW: usize = 16;

pub(crate) struct Best<'a> {
    k: usize,
    scale: Scale,
    conditions: Conditions<'a>,
    /// No result has a greater rank.
    limit: f64,
    /// The k-th smallest rank, or infinity.
    kth: f64,
    few: [f64; FEW],
    many: BinaryHeap<u64>,
    /// Records with their ranks in place of distances. The best k are among them.
    log: Vec<Neighbour>,
    /// The log's length when it was last put in order.
    settled: usize,
}

/// Merges ranks into a sorted array, whose largest drop out.
#[inline(always)]
fn merge<const N: usize>(sorted: &mut [f64; FEW], ranks: &Ranks, mask: Mask) {
    let mut held: [f64; N] = std::array::from_fn(|at| sorted[at]);
    for rank in lanes_of(mask).map(|lane| ranks[lane]) {
        held = std::array::from_fn(|at| {
            let lesser = if held[at] < rank { held[at] } else { rank };
            let before = if at == 0 { 0.0 } else { held[at - 1] };
            if before > lesser { before } else { lesser }
        });
    }
    sorted[..N].copy_from_slice(&held);
}

impl<'a> Best<'a> {
    /// `k` is at least 1, and `bound` is a distance that the k-th is known not to exceed.
    #[inline]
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
            log: Vec::with_capacity(4 * LANES),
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
        self.log.get(self.k - 1).is_some_and(|last| order(rank, id) > order(last.distance, last.id))
    }

    /// Offers the records in `mask`, whose ranks are within the limit.
    #[inline]
    pub(crate) fn offer(
        &mut self,
        ranks: &Ranks,
        mut mask: Mask,
        id: impl Fn(usize) -> u64,
    ) -> Result<()> {
        if self.conditions.filter.is_some() || self.conditions.max_distance < f64::INFINITY {
            return self.offer_each(ranks, mask, &id);
        }
        if self.log.len() + LANES > self.log.capacity() {
            self.make_room();
        }
        for lane in lanes_of(mask) {
            let id = id(lane);
            if self.conditions.except == Some(id) {
                mask &= !(1 << lane);
            } else {
                self.log.push(Neighbour { id, distance: ranks[lane] });
            }
        }
        self.track(ranks, mask);
        Ok(())
    }

    /// Tests one record at a time, so that the filter sees only those that would be results.
    fn offer_each(&mut self, ranks: &Ranks, mask: Mask, id: &dyn Fn(usize) -> u64) -> Result<()> {
        self.make_room();
        for lane in lanes_of(mask) {
            let (rank, id) = (ranks[lane], id(lane));
            if !self.rules_out(rank, id)
                && self.scale.distance(rank) <= self.conditions.max_distance
                && self.conditions.passes(id)?
            {
                self.log.push(Neighbour { id, distance: rank });
                self.track(ranks, 1 << lane);
            }
        }
        Ok(())
    }

    #[inline]
    fn track(&mut self, ranks: &Ranks, mask: Mask) {
        match self.k {
            1 => merge::<1>(&mut self.few, ranks, mask),
            2..=6 => merge::<6>(&mut self.few, ranks, mask),
            7..=10 => merge::<10>(&mut self.few, ranks, mask),
            11..=FEW => merge::<FEW>(&mut self.few, ranks, mask),
            _ => return self.track_many(ranks, mask),
        }
        self.kth = self.few[self.k - 1];
        self.tighten(self.kth);
    }

    fn track_many(&mut self, ranks: &Ranks, mask: Mask) {
        for rank in lanes_of(mask).map(|lane| ranks[lane].abs().to_bits()) {
            if self.many.len() < self.k {
                self.many.push(rank);
            } else if let Some(mut largest) =
                self.many.peek_mut().filter(|largest| rank < **largest)
            {
                *largest = rank;
            }
        }
        if let Some(&largest) = self.many.peek().filter(|_| self.many.len() == self.k) {
            self.kth = f64::from_bits(largest);
            self.tighten(self.kth);
        }
    }

    /// Makes room in the log for a block, keeping it within about twice k.
    fn make_room(&mut self) {
        let most = self.k.saturating_mul(2).saturating_add(2 * LANES).max(4 * LANES);
        if self.log.len() + LANES > most {
            self.drop_beaten();
            if self.log.len() + LANES + self.k / 2 > most {
                self.settle();
            }
        }
        nearstore_spill::reserve_within(&mut self.log, LANES, most);
    }

    #[inline]
    fn drop_beaten(&mut self) {
        let (log, mut kept) = (&mut self.log[..], 0);
        for at in 0..log.len() {
            log[kept] = log[at];
            kept += usize::from(log[at].distance <= self.limit);
        }
        self.log.truncate(kept);
        self.settled = usize::MAX;
    }

    /// Cuts the log down to the best k, with the last of them in its place.
    fn settle(&mut self) {
        if self.settled != self.log.len() && self.log.len() >= self.k {
            self.drop_beaten();
            if self.log.len() >= self.k {
                let order =
                    |entry: &Neighbour| place(self.scale.distance(entry.distance), entry.id);
                self.log.select_nth_unstable_by_key(self.k - 1, order);
                self.log.truncate(self.k);
            }
            self.settled = self.log.len();
        }
    }

    /// The results, in order.
    #[inline]
    pub(crate) fn finish(mut self) -> Vec<Neighbour> {
        self.drop_beaten();
        let mut found = self.log;
        if found.len() <= self.k && self.k <= FEW {
            // Unless ranks tie, each record's place is the number of smaller ranks.
            let (mut ordered, mut taken) = ([Neighbour { id: 0, distance: 0.0 }; FEW], 0);
            for entry in &found {
                let at = self.few.iter().filter(|&&rank| rank < entry.distance).count() % FEW;
                ordered[at] = *entry;
                taken |= 1 << at;
            }
            if taken == nearstore_geometry::first_lanes(found.len()) {
                found.iter_mut().zip(ordered).for_each(|(to, entry)| *to = entry);
            }
        }
        found.iter_mut().for_each(|entry| entry.distance = self.scale.distance(entry.distance));
        if !found.is_sorted_by(|a, b| a.distance < b.distance) {
            found.sort_unstable_by_key(|entry| place(entry.distance, entry.id));
        }
        found.truncate(self.k);
        found
    }
}
