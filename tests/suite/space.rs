//! Where the pages go, and what a compaction would gain.

use fastrand::Rng;
use nearstore::{CellStrategy, IndexKind, Schema, Store};
use nearstore_tests::keys::under_each_index;
use nearstore_tests::records::{index_records, with_records};
use nearstore_tests::{Model, Spread};

use crate::{small, vacated};

/// Asserts that the parts are those that a walk of every page finds, and returns the pages that a compaction should leave.
fn estimate(store: &Store) -> u64 {
    let snapshot = store.read().unwrap();
    let kinds = snapshot.inspect().unwrap().space;
    let space = snapshot.space().unwrap();
    let sum = |counts: &[(&str, u64)], names: &[&str]| -> u64 {
        counts.iter().filter(|(name, _)| names.contains(name)).map(|(_, pages)| pages).sum()
    };
    for (part, names) in [
        ("index", &["index", "codes"][..]),
        ("id table", &["id table"]),
        ("long values", &["overflow"]),
        ("text ids", &["text ids"]),
        ("column indexes", &["postings", "slices"]),
        ("cells", &["cells"]),
        ("free", &["free"]),
    ] {
        assert_eq!(sum(&space.parts, &[part]), sum(&kinds, names), "{part}");
    }
    assert_eq!(space.parts.iter().map(|(_, pages)| pages).sum::<u64>(), snapshot.pages());
    space.compacted_pages
}

#[test]
fn the_parts_are_exact_and_the_gain_is_near_that_of_a_compaction() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store");
    for schema in under_each_index(&with_records(Schema::points(12))) {
        let index = schema.index;
        let mut model = Model::random(schema, Spread::Uniform, 6000, 1);
        let store = model.build_at(&small(), vacated(&path));
        index_records(&store).unwrap();
        let fresh = store.read().unwrap().pages();
        assert!(estimate(&store) >= fresh * 97 / 100, "{index}");

        let mut txn = store.write().unwrap();
        model.churn(&mut txn, &mut Rng::with_seed(1), 4000, 0.8).unwrap();
        txn.commit().unwrap();
        let estimated = estimate(&store);
        crate::compact(&store).unwrap();
        let compacted = store.read().unwrap().pages();
        if std::env::var_os("NEARSTORE_UNDER_WINE").is_none() {
            // How full these are built depends on the data, so the estimate promises less than it might.
            let is_cautious = matches!(index, IndexKind::Mbrqt | IndexKind::MTree);
            let most = if is_cautious { 1.3 } else { 1.15 };
            let ratio = estimated as f64 / compacted as f64;
            assert!((0.9..most).contains(&ratio), "{index}: {estimated} for {compacted}");
        }
    }
}

#[test]
fn cells_and_an_empty_store_are_accounted_for() {
    let store = Model::random(Schema::points(2), Spread::Uniform, 300, 1).build(&small());
    store.build_cells(CellStrategy::Correct, 1).unwrap();
    estimate(&store);
    let empty = small().temporary(Schema::points(2)).unwrap().finish().unwrap();
    assert_eq!(estimate(&empty), 4);
}
