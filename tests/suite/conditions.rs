//! What conditions mean in a store: dates in text, decimals, lists, and columns that have changed.

use nearstore::columns::{self, ColumnType, Filter, Value};
use nearstore::{Error, FilterMethod, Options, Schema, Snapshot, Store};
use nearstore_tests::assert_sound;

/// The ids count from 1, and each record lies at its id.
fn store_of<const N: usize>(schema: Schema, rows: &[[&str; N]]) -> Store {
    let mut builder = Options::new().temporary(schema).unwrap();
    for (id, row) in (1..).zip(rows) {
        builder.add(id, &[id as f64], &columns::encode(row)).unwrap();
    }
    builder.finish().unwrap()
}

fn untyped(names: &[&str]) -> Schema {
    Schema::points(1).with_payload_columns(names.iter().copied())
}

fn passing(snapshot: &Snapshot, filter: &Filter) -> Vec<u64> {
    let records = snapshot.query().matching(filter.clone()).records();
    records.map(|record| record.unwrap().id).collect()
}

fn assert_indexes_change_nothing(store: &Store, conditions: &[String]) {
    let plain = store.read().unwrap();
    store.index_columns(&plain.schema().payload_columns).unwrap();
    let indexed = store.read().unwrap();
    for condition in conditions {
        let filter = Filter::parse(condition, plain.schema()).unwrap();
        let expected = passing(&plain, &filter);
        for method in [FilterMethod::List, FilterMethod::Blocks] {
            let query = indexed.query().filter_method(method).matching(filter.clone());
            let found = query.knn(&[0.0], 1000).unwrap();
            assert_eq!(Vec::from_iter(found.iter().map(|own| own.id)), expected, "{condition}");
        }
    }
    assert_sound(store);
}

fn comparisons(column: &str, constants: &[String]) -> Vec<String> {
    let mut all = Vec::new();
    for constant in constants {
        for symbol in ["=", "!=", "<", "<=", ">", ">="] {
            all.push(format!("{column} {symbol} {constant}"));
        }
    }
    for some in constants.windows(5) {
        all.push(format!("{column} in ({})", some.join(", ")));
        all.push(format!("{column} not in ({})", some.join(", ")));
    }
    all.push(format!("{column} is not null and {column} in ()"));
    all.push(format!("{column} is null or {column} not in ()"));
    all
}

#[test]
fn an_index_gives_the_same_dates_in_every_spelling() {
    let cells = [
        "2024-06-01",
        "2024-06-15",
        "2024-06-15T09:00",
        "2024-06-15 23:30-02:00",
        "2024-10-01",
        "2024-01-01 00:30+02:00",
        "2024-6-15",
        "2024-06-5",
        "2024-05-5",
        "2024-1-5",
        "2024/06/15",
        "2023/12/31 23:00 -0500",
        "2025.1.1",
        "1850-01-01",
        "9999-12-31",
        "6/15/2024",
        "20/6/2024",
        "19.6.2024",
        "1/5/2024",
        "1/5/24",
        "Jun 15, 2024",
        "2 Jan 2025",
        " 2024-06-15",
        "2024-06",
        "2024",
        "9:05",
        "09:05:00",
        "1:00 pm",
        "n/a",
        "true",
        "",
    ];
    let mut constants = Vec::from(cells.map(|cell| format!("'{cell}'")));
    constants.extend(["date '2024-06-15'", "time '9:05'"].map(String::from));
    let store = store_of(untyped(&["seen"]), &cells.map(|cell| [cell]));
    assert_indexes_change_nothing(&store, &comparisons("seen", &constants));
}

#[test]
fn an_index_still_counts_dates_in_iso_8601_exactly() {
    let days =
        Vec::from_iter((0..1000).map(|n| columns::Date::new(19_500 + n).unwrap().to_string()));
    let store =
        store_of(untyped(&["seen"]), &Vec::from_iter(days.iter().map(|day| [day.as_str()])));
    store.index_columns(&["seen"]).unwrap();
    let snapshot = store.read().unwrap();
    let filter =
        Filter::parse("seen between '2024-06-10' and '2024-06-19'", snapshot.schema()).unwrap();
    let query = snapshot.query().matching(filter.clone());
    assert_eq!(query.explain(&[0.0], 1).unwrap().matches, Some(10));
    assert_eq!(filter.warnings().count(), 0);
}

#[test]
fn decimals_compare_by_value_after_compaction_and_under_an_index() {
    let schema = Schema::points(1)
        .with_column("price", ColumnType::Decimal)
        .with_column("cost", ColumnType::Decimal);
    let long = ["12345678901234567890.01", "12345678901234567890.02"];
    let rows = [["9.50", "10.00"], ["100.00", "20.00"], long, ["-0.5", "-0.50"], ["7", "n/a"]];
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("prices.nst");
    store_of(schema, &rows).backup(&path).unwrap();
    let store = Store::open(&path).unwrap();
    crate::compact(&store).unwrap();
    let snapshot = store.read().unwrap();
    for (condition, expected) in
        [("price > cost", [2]), ("price = cost", [4]), ("cost = 12345678901234567890.02", [3])]
    {
        assert_eq!(
            passing(&snapshot, &Filter::parse(condition, snapshot.schema()).unwrap()),
            expected
        );
    }
    let constants = ["9.5", "7", "-0.5", long[0], long[1], "'100'", "'n/a'", "1e2", "true"];
    assert_indexes_change_nothing(&store, &comparisons("price", &constants.map(String::from)));
}

#[test]
fn a_delete_that_would_guess_at_a_date_removes_nothing() {
    let rows = [["12/30/2023"], ["1/5/2024"], ["10/2/2024"], ["unknown"]];
    for is_indexed in [false, true] {
        let store = store_of(untyped(&["seen"]), &rows);
        if is_indexed {
            store.index_columns(&["seen"]).unwrap();
        }
        let mut txn = store.write().unwrap();
        let schema = txn.schema().clone();
        let mut delete =
            |condition| txn.delete_matching(&Filter::parse(condition, &schema).unwrap());
        for condition in [
            "seen < '2024-03-01'",
            "seen < date '2024-03-01'",
            "seen < '1/1/24'",
            "seen > '1/1/2025'",
            "date(seen, 'dmy') < '2024-03-01'",
        ] {
            let refusal = delete(condition).unwrap_err();
            assert!(
                matches!(&refusal, Error::InvalidArgument(why) if why.contains("date")),
                "{refusal}"
            );
        }
        assert_eq!(delete("seen < '1/1/2024'").unwrap(), 1);
        assert_eq!(delete("date(seen, 'mdy') < '2024-03-01'").unwrap(), 1);
        txn.commit().unwrap();
        assert_eq!(
            passing(&store.read().unwrap(), &Filter::parse("true", &schema).unwrap()),
            [3, 4]
        );
    }
}

#[test]
fn a_code_that_looks_like_a_date_can_be_deleted() {
    let store = store_of(untyped(&["code"]), &[["10-11-45"], ["40-01-02"], ["12-31-99"]]);
    let mut txn = store.write().unwrap();
    let filter = Filter::parse("code = '10-11-45'", txn.schema()).unwrap();
    assert_eq!(txn.delete_matching(&filter).unwrap(), 1);
    assert_eq!(filter.warnings().count(), 0);
}

#[test]
fn a_filter_finds_its_columns_by_name_in_another_schema() {
    let parsed_for = untyped(&["colour", "size"]);
    let filter = Filter::parse("colour = \"red\" and size > 9 and id < 3", &parsed_for).unwrap();
    let moved = untyped(&["red", "id"])
        .with_column("size", ColumnType::Int8)
        .with_column("colour", ColumnType::Text);
    let store = store_of(moved, &[["red", "0", "10", "blue"], ["", "9", "10", "red"]]);
    let snapshot = store.read().unwrap();
    assert_eq!(passing(&snapshot, &filter), [2]);
    assert_eq!(snapshot.query().matching(filter.clone()).knn(&[0.0], 1).unwrap()[0].id, 2);
    assert_eq!(store.write().unwrap().delete_matching(&filter).unwrap(), 1);

    let store = store_of(untyped(&["shape", "size"]), &[["red", "10"]]);
    let snapshot = store.read().unwrap();
    let query = snapshot.query().matching(filter.clone());
    for refusal in [
        query.knn(&[0.0], 1).err(),
        query.knn_batch(&[nearstore::KeyBuf::Point(vec![0.0])], 1).err(),
        query.within(&[0.0], 9.0).err(),
        query.browse(&[0.0]).err(),
        query.explain(&[0.0], 1).err(),
        query.records().next().unwrap().err(),
        query.rows().next_row().err(),
        snapshot.self_join().left_matching(&filter).nearest(1, |_| Ok::<_, Error>(())).err(),
        store.write().unwrap().delete_matching(&filter).err(),
    ] {
        assert!(
            matches!(&refusal, Some(Error::InvalidArgument(why)) if why.contains("colour")),
            "{refusal:?}"
        );
    }
}

#[test]
fn a_filter_gives_all_its_warnings_and_takes_lists() {
    let store = store_of(untyped(&["ID", "n"]), &[["2", "many"], ["1", "5"]]);
    let snapshot = store.read().unwrap();
    let parse = |condition, parameters: &[Value]| {
        Filter::parse_with(condition, parameters, snapshot.schema())
    };
    let filter = parse("n > 1 and id = 1 and n < '9'", &[]).unwrap();
    assert_eq!(passing(&snapshot, &filter), [2]);
    let warnings = Vec::from_iter(filter.warnings().map(ToString::to_string));
    assert_eq!(warnings.len(), 3);
    for (warning, part) in warnings.iter().zip(["id()", "letter by letter", "many"]) {
        assert!(warning.contains(part), "{warning}");
    }

    let filter =
        parse("id() in ? and `ID` not in ?", &[Value::list([1, 5]), Value::list([1])]).unwrap();
    assert_eq!((passing(&snapshot, &filter), filter.warnings().count()), (vec![1], 0));
    assert!(parse("n = ?", &[Value::list([1])]).is_err());
    assert!(parse("n in ?", &[1.into()]).is_err());
}
