//! Which records a search may return.

mod bound;
mod candidates;
mod costs;
mod knowledge;
mod listing;
mod recent;

pub(crate) use bound::{BoundFilter, Test};
pub(crate) use candidates::{Candidates, IndexedValues};
pub(crate) use costs::{Alternative, MANY, few, pages_to_list, postings_to_measure};
pub(crate) use recent::RecentConditions;
