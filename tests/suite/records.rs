//! Text ids, and columns that have types.

use nearstore::columns::{self, ColumnType, Filter, Value};
use nearstore::{BrowseAlgorithm, Error, MAX_TEXT_ID, Schema, Store};
use nearstore_tests::keys::under_each_index;
use nearstore_tests::{assert_sound, drain};

use crate::small;

fn nearest_names(store: &Store) -> Vec<String> {
    let snapshot = store.read().unwrap();
    let found = snapshot.query().knn(&[0.0], 9).unwrap();
    found.iter().map(|found| snapshot.get(found.id).unwrap().unwrap().text_id.unwrap()).collect()
}

#[test]
fn text_ids_are_unique_and_ties_go_to_the_first_inserted() {
    let store = small().temporary(Schema::points(1).with_text_ids()).unwrap().finish().unwrap();
    let mut txn = store.write().unwrap();
    for name in ["z", "7", "007", "A", "a"] {
        txn.insert_named(name, &[1.0], b"").unwrap();
    }
    assert!(matches!(txn.insert_named("7", &[2.0], b""), Err(Error::DuplicateTextId { .. })));
    for unfit in [String::new(), "x".repeat(MAX_TEXT_ID + 1)] {
        assert!(matches!(txn.insert_named(&unfit, &[2.0], b""), Err(Error::InvalidRecord { .. })));
    }
    assert!(matches!(txn.insert(9, &[2.0], b""), Err(Error::InvalidArgument(_))));
    assert!(txn.replace_named("z", &[-1.0], b"new").unwrap());
    assert!(txn.delete_named("7").unwrap() && !txn.delete_named("7").unwrap());
    txn.insert_named("7", &[1.0], b"").unwrap();
    txn.commit().unwrap();
    assert_eq!(nearest_names(&store), ["z", "007", "A", "a", "7"]);
    assert_sound(&store);
}

#[test]
fn a_browse_after_a_deleted_text_id_skips_nothing() {
    let from = [1.0, 0.0];
    for metric in ["l2", "l1", "cosine", "dot"] {
        let schema = Schema::points(2).with_metric(metric.parse().unwrap()).with_text_ids();
        for schema in under_each_index(&schema) {
            let mut builder = small().temporary(schema).unwrap();
            // Each point comes twice. Some distances are 0, and under `dot` some are negative.
            for row in 0..16 {
                let point = [f64::from(row % 4 - 1), f64::from(row / 8 * 2)];
                let point = if point == [0.0, 0.0] { [0.0, 1.0] } else { point };
                builder.add_named(&format!("r{row}"), &point, b"").unwrap();
            }
            let store = builder.finish().unwrap();
            let before = store.read().unwrap();
            let all = Vec::from_iter(before.query().browse(&from).unwrap().map(Result::unwrap));
            for last in &all {
                let name = before.get(last.id).unwrap().unwrap().text_id.unwrap();
                let mut txn = store.write().unwrap();
                assert!(txn.delete_named(&name).unwrap());
                let rest =
                    all.iter().filter(|own| own.distance >= last.distance && own.id != last.id);
                let expected = drain(rest.copied().map(Ok));
                for algorithm in [BrowseAlgorithm::Spill, BrowseAlgorithm::Multipass] {
                    let query = txn.query().unwrap().browse_algorithm(algorithm);
                    let found = query.browse_after_named(&from, last.distance, &name).unwrap();
                    assert_eq!(drain(found), expected, "{metric}, after {name}");
                }
            }
        }
    }
}

#[test]
fn a_build_names_both_rows_of_a_repeated_text_id() {
    let mut builder =
        small().memory(16 << 10).temporary(Schema::points(1).with_text_ids()).unwrap();
    for row in 0..5000 {
        let name = format!("{}{}", "long".repeat(20), if row == 4321 { 17 } else { row });
        builder.add_named(&name, &[0.0], b"").unwrap();
    }
    let message = builder.finish().unwrap_err().to_string();
    assert!(message.contains("row 17 and row 4321"), "{message}");
}

#[test]
fn a_typed_column_takes_only_what_it_can_hold() {
    for (name, fits, misfits) in [
        ("int8", ["-128", "7.0"], ["128", "1.5"]),
        ("uint64", ["18446744073709551615", ""], ["-1", "x"]),
        ("float32", ["inf", "1e-3"], ["1e39", "1,5"]),
        ("bool", ["TRUE", "0"], ["2", "maybe"]),
        ("date", ["2024-02-29", ""], ["2023-02-29", "2024-02-29 12:00"]),
        ("timestamp[s]", ["2024-06-01 12:30", "2024-06-01"], ["2024-06-01 12:30:00.5", "noon"]),
        ("bytes", ["0x00ff", "abc"], ["0x0", "0xzz"]),
    ] {
        let schema = Schema::points(1).with_column("c", name.parse().unwrap());
        let mut builder = small().temporary(schema).unwrap();
        for (id, (fit, misfit)) in (0..).zip(fits.into_iter().zip(misfits)) {
            let refusal = builder.add(id, &[0.0], &columns::encode([misfit]));
            assert!(matches!(refusal, Err(Error::InvalidRecord { .. })), "{name} took {misfit}");
            builder.add(id, &[0.0], &columns::encode([fit])).unwrap();
        }
    }
}

#[test]
fn a_new_column_is_null_in_old_records_and_unseen_by_old_snapshots() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store");
    let store = Store::create(&path, Schema::points(1).with_payload_columns(["name"])).unwrap();
    let other_handle = Store::open(&path).unwrap();
    let mut txn = store.write().unwrap();
    txn.insert(1, &[1.0], &columns::encode(["old"])).unwrap();
    txn.commit().unwrap();
    let before = store.read().unwrap();

    let mut aborted = store.write().unwrap();
    aborted.add_column("never", ColumnType::Text).unwrap();
    drop(aborted);
    let mut txn = store.write().unwrap();
    assert!(txn.add_column("name", ColumnType::Int64).is_err());
    txn.add_column("year", ColumnType::Int64).unwrap();
    txn.insert(2, &[2.0], &columns::encode_values(&["new".into(), 2020.into()])).unwrap();
    txn.commit().unwrap();

    assert_eq!(before.schema().payload_columns, ["name"]);
    let after = other_handle.read().unwrap();
    assert_eq!(after.schema().payload_columns, ["name", "year"]);
    let old = after.get(1).unwrap().unwrap().payload;
    assert!(columns::decode_values(&old, after.schema()).eq(["old".into(), Value::Null]));
    for (condition, id) in [("year is null", 1), ("not year < 2000", 2)] {
        let query = after.query().matching(Filter::parse(condition, after.schema()).unwrap());
        assert!(query.records().map(|record| record.unwrap().id).eq([id]));
    }
    assert!(Filter::parse("year = 'soon'", after.schema()).is_err());
    assert_sound(&store);
}
