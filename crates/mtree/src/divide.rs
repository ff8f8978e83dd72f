//! Dividing entries in two, and promoting a centre for each part.

use std::ops::RangeInclusive;

use nearstore_index::sortable;
use nearstore_pager::{Result, WriteTxn};

use crate::BallTree;
use crate::node::Entry;

/// The entries that stand for a large set when centres are chosen.
const SAMPLE: usize = 128;
/// The entries that are tried as a centre.
const CANDIDATES: usize = 8;

fn sample<'e, 'k>(entries: &'e [Entry<'k>]) -> Vec<&'e Entry<'k>> {
    entries.iter().step_by(entries.len().div_ceil(SAMPLE)).collect()
}

impl BallTree {
    fn lengths(&self, from: &[u8], entries: &[&Entry<'_>]) -> Vec<f64> {
        let centre = self.centre(from);
        entries.iter().map(|entry| centre.length(&entry.key) + entry.radius).collect()
    }

    /// The lengths to all entries from each of two that lie far apart.
    fn across(&self, entries: &[&Entry<'_>]) -> [Vec<f64>; 2] {
        let from_farthest = |lengths: &[f64]| {
            let farthest = (0..entries.len()).max_by_key(|&at| sortable(lengths[at]));
            self.lengths(&entries[farthest.unwrap_or(0)].key, entries)
        };
        let first = from_farthest(&self.lengths(&entries[0].key, entries));
        let second = from_farthest(&first);
        [first, second]
    }

    /// Of the entries that lie most nearly between two far ones, the key whose ball is smallest.
    fn promote_among(&self, entries: &[&Entry<'_>]) -> Vec<u8> {
        let [first, second] = self.across(entries);
        let mut order: Vec<_> = (0..entries.len()).collect();
        order.sort_unstable_by_key(|&at| (sortable(first[at].max(second[at])), at));
        let size = |&at: &usize| {
            let lengths = self.lengths(&entries[at].key, entries);
            (lengths.iter().copied().map(sortable).max(), sortable(lengths.iter().sum()))
        };
        entries[order.into_iter().take(CANDIDATES).min_by_key(size).unwrap_or(0)].key.to_vec()
    }

    /// A centre for one or more entries.
    pub(crate) fn promote(&self, entries: &[Entry<'_>]) -> Vec<u8> {
        self.promote_among(&sample(entries))
    }

    /// Two keys such that entries fall into two compact groups by which of them is nearer: the
    /// centres of the groups around two entries that lie far apart.
    pub(crate) fn poles(&self, entries: &[Entry<'_>]) -> [Vec<u8>; 2] {
        let entries = sample(entries);
        let [first, second] = self.across(&entries);
        let mut order: Vec<_> = (0..entries.len()).collect();
        order.sort_unstable_by_key(|&at| (sortable(first[at] - second[at]), at));
        let sorted: Vec<_> = order.into_iter().map(|at| entries[at]).collect();
        let (front, back) = sorted.split_at(sorted.len() / 2);
        [self.promote_among(front), self.promote_among(back)]
    }

    /// Sorts two or more entries by how much nearer they are to one pole than to the other, and
    /// returns the place in `window` with the widest gap.
    pub(crate) fn bisect(&self, entries: &mut [Entry<'_>], window: RangeInclusive<usize>) -> usize {
        let poles = self.poles(entries);
        let [first, second] = [self.centre(&poles[0]), self.centre(&poles[1])];
        for entry in entries.iter_mut() {
            entry.to_parent = first.length(&entry.key) - second.length(&entry.key);
        }
        entries.sort_unstable_by_key(|entry| (sortable(entry.to_parent), entry.id));
        let middle = window.start().midpoint(*window.end());
        let gap = |at: usize| sortable(entries[at].to_parent - entries[at - 1].to_parent);
        window.max_by_key(|&at| (gap(at), std::cmp::Reverse(at.abs_diff(middle)))).unwrap_or(middle)
    }

    /// Sets each entry's length to a centre.
    pub(crate) fn attach(&self, entries: &mut [Entry<'_>], centre: &[u8]) {
        let centre = self.centre(centre);
        entries.iter_mut().for_each(|entry| entry.to_parent = centre.length(&entry.key));
    }

    /// Writes entries as a node around a centre of their own.
    pub(crate) fn write_promoted(
        &self,
        txn: &mut WriteTxn,
        level: u16,
        entries: &mut [Entry<'_>],
    ) -> Result<Entry<'static>> {
        let centre = self.promote(entries);
        self.attach(entries, &centre);
        self.write(txn, level, entries, &centre)
    }
}
