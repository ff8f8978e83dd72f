//! Answers that are held whole.

use std::ops::Deref;

use nearstore_query::Neighbour;

use crate::stats::QueryStats;

/// The nearest records, in order. It dereferences to a slice.
#[derive(Debug, Clone)]
pub struct Neighbours {
    pub(crate) found: Vec<Neighbour>,
    pub(crate) stats: QueryStats,
}

impl Neighbours {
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

/// The number of records in a ball or a box.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Count {
    /// The number.
    pub records: u64,
    /// What it cost.
    pub stats: QueryStats,
}
