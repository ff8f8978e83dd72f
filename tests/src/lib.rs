//! What the tests share. Nothing here calls the engine to work out an expected answer.

pub mod brute;
pub mod disk;
pub mod keys;
pub mod model;
pub mod reader;
pub mod records;
pub mod shapes;

pub use keys::Spread;
pub use model::Model;

use nearstore::{Damage, IndexKind, Neighbour, Store};

pub const INDEXES: [IndexKind; 6] = [
    IndexKind::RStar,
    IndexKind::XTree,
    IndexKind::Mbrqt,
    IndexKind::MTree,
    IndexKind::Clusters,
    IndexKind::Va,
];

/// A result: its distance and its id.
pub type Row = (f64, u64);

pub fn rows(found: impl IntoIterator<Item = Neighbour>) -> Vec<Row> {
    found.into_iter().map(|found| (found.distance, found.id)).collect()
}

/// The rows of an iterator that must not fail.
pub fn drain(found: impl Iterator<Item = nearstore::Result<Neighbour>>) -> Vec<Row> {
    rows(found.map(Result::unwrap))
}

pub fn damage(store: &Store) -> Vec<Damage> {
    let mut found = Vec::new();
    store.check(|damage| found.push(damage)).unwrap();
    found
}

#[track_caller]
pub fn assert_sound(store: &Store) {
    assert_eq!(damage(store), [], "{:?}", store.schema());
}

#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
struct Readme;

#[cfg(doctest)]
#[doc = include_str!("../../docs/shapes.md")]
struct ShapesPage;
