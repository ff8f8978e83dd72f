//! A few intervals that hold all the terms of a subtree.
//!
//! One interval, from the least term to the greatest, would not rule out `country = 'US'` for a subtree
//! that has UA and UZ. So a zone map leaves gaps, and picks those in which the most records of the whole
//! store lie. A range that holds over an eighth of the records is then never mistaken for present.

use crate::term::Term;

const MAX_INTERVALS: usize = 8;
/// The quantiles of a column by which gaps are weighed.
pub(crate) const QUANTILES: u64 = 64;
/// Among many terms, a gap with fewer quantiles than this is not worth its room.
const MIN_WEIGHT: usize = 2;

/// The terms from one to another, both included.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Interval<T> {
    pub(crate) low: T,
    pub(crate) high: T,
}

/// Disjoint intervals, ascending.
#[derive(Debug, Default)]
pub(crate) struct ZoneMap(pub(crate) Vec<Interval<Term>>);

impl ZoneMap {
    /// One that a slice has.
    pub(crate) fn of<'a>(intervals: impl Iterator<Item = Interval<&'a [u8]>>) -> Self {
        Self(
            intervals
                .map(|own| Interval { low: own.low.to_vec(), high: own.high.to_vec() })
                .collect(),
        )
    }

    /// About the memory that it takes in a map.
    pub(crate) fn bytes(&self) -> usize {
        let bytes = |own: &Interval<Term>| 2 * size_of_val(own) + own.low.len() + own.high.len();
        4 * size_of::<Self>() + self.0.iter().map(bytes).sum::<usize>()
    }

    /// Whether some intervals may be too many to keep, so that their gaps must be weighed.
    pub(crate) fn needs_quantiles(intervals: &[Interval<&[u8]>]) -> bool {
        intervals.len() > MAX_INTERVALS
    }

    /// Covers intervals that ascend by their low ends.
    pub(crate) fn covering(mut intervals: Vec<Interval<&[u8]>>, quantiles: &[Term]) -> Self {
        intervals.dedup_by(|next, kept| {
            let overlaps = next.low <= kept.high;
            if overlaps {
                kept.high = kept.high.max(next.high);
            }
            overlaps
        });
        let mut starts = Vec::from_iter(1..intervals.len());
        if intervals.len() > MAX_INTERVALS {
            let mut weights = vec![0; intervals.len() + 1];
            for quantile in quantiles {
                let next = intervals.partition_point(|own| own.high < &quantile[..]);
                weights[next] +=
                    usize::from(intervals.get(next).is_some_and(|own| own.low > &quantile[..]));
            }
            starts.retain(|&start| weights[start] >= MIN_WEIGHT);
            starts.sort_by_key(|&start| std::cmp::Reverse(weights[start]));
            starts.truncate(MAX_INTERVALS - 1);
            starts.sort_unstable();
        }
        let cuts = [&[0], &starts[..], &[intervals.len()]].concat();
        let join = |&[start, end]: &[usize; 2]| {
            let part = &intervals[start..end];
            Some(Interval { low: part.first()?.low.to_vec(), high: part.last()?.high.to_vec() })
        };
        Self(cuts.array_windows().filter_map(join).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn zone_map(terms: &[u8], quantiles: &[u8]) -> Vec<[u8; 2]> {
        let intervals = terms.chunks(1).map(|term| Interval { low: term, high: term }).collect();
        let quantiles = Vec::from_iter(quantiles.chunks(1).map(<[u8]>::to_vec));
        ZoneMap::covering(intervals, &quantiles)
            .0
            .iter()
            .map(|own| [own.low[0], own.high[0]])
            .collect()
    }

    #[test]
    fn a_few_terms_are_kept_exactly() {
        assert_eq!(zone_map(&[1, 5, 9], &[]), [[1, 1], [5, 5], [9, 9]]);
        assert!(zone_map(&[], &[3]).is_empty());
    }

    #[test]
    fn the_gap_that_holds_many_records_is_kept_and_not_the_widest() {
        let terms = [1, 2, 3, 4, 6, 7, 8, 9, 200];
        assert_eq!(zone_map(&terms, &[0, 0, 1, 5, 5, 5, 8, 8, 100, 201, 201]), [[1, 4], [6, 200]]);
    }
}
