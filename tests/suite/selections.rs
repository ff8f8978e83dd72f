//! Counts, orders and conditions on ids, keys, lists and JSON.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use fastrand::Rng;
use nearstore::columns::{self, ColumnType, Filter, Value};
use nearstore::{Error, IndexKind, Options, Query, Scalar, Schema};

use crate::reads_of;
use crate::{seeds, small};

/// A column's type, and some of its cells in ascending groups of equal values. The first group is null.
fn ladders() -> Vec<(&'static str, Vec<Vec<String>>)> {
    let long = "x".repeat(70);
    let ladder = |text: &str| {
        let groups = text.replace('@', &long);
        Vec::from_iter(
            groups.split(" < ").map(|group| group.split(" = ").map(String::from).collect()),
        )
    };
    vec![
        (
            "int64",
            ladder(
                " < -9007199254740993 < -9007199254740992 < -1 < 0 < 7 = 7.0 < 9007199254740993",
            ),
        ),
        ("float64", ladder(" = NaN < -inf < -1.5 < 0 = -0 < 0.1 < 1e300 < inf")),
        ("bool", ladder(" < false = 0 < true = TRUE")),
        ("text", ladder("NULL <  < 007 < 10 < 7 < True < a < a\0 < ab < true < @a < @b < @c < é")),
        (
            "untyped",
            ladder(
                " < -2 < 0.1 < 0.10000000000000000001 < 7 = 007 = 7.0 < 10 < True < a < true < @a < @b",
            ),
        ),
        (
            "decimal",
            ladder("NULL < -10.5 < 9.5 = 9.50 < 12345678901234567890.01 < 12345678901234567890.02"),
        ),
        ("date", ladder(" < 0001-01-01 < 1969-12-31 < 2024-06-01 < 9999-12-31")),
        (
            "timestamp[ms, UTC]",
            ladder(" < 1969-12-31 23:59:59.999 < 2024-06-01 12:00 = 2024-06-01 14:00+02:00"),
        ),
        ("bytes", ladder("NULL <  < 0x00 < 7 < a = 0x61 < @a < @b < 0xff")),
    ]
}

fn ids(query: &Query<'_>, order: &[&str], offset: u64, limit: u64) -> Vec<u64> {
    let select = query.select().order_by(order).unwrap().offset(offset).limit(limit);
    select.records().map(|record| record.unwrap().id).collect()
}

#[test]
fn orders_and_counts_go_by_value_with_and_without_an_index() {
    for seed in seeds(1) {
        let rng = &mut Rng::with_seed(seed);
        for (type_name, ladder) in ladders() {
            let column_type: ColumnType = type_name.parse().unwrap();
            let schema = Schema::points(1)
                .with_column("a", column_type.clone())
                .with_column("b", ColumnType::Int8);
            let mut builder = small().memory(32 << 10).temporary(schema.clone()).unwrap();
            // Each record's rung, its cell and its second column.
            let mut model = Vec::new();
            for id in 0..3000 {
                let rung = rng.usize(..ladder.len()).max(rng.usize(..ladder.len() - 1));
                let cell = Some(rng.choice(&ladder[rung]).unwrap().as_str())
                    .filter(|cell| *cell != "NULL");
                let second = rng.i32(0..3);
                builder
                    .add(id, &[0.0], &columns::encode_values(&[cell.into(), second.into()]))
                    .unwrap();
                model.push((id, rung, cell, second));
            }
            let store = builder.finish().unwrap();
            for _ in 0..2 {
                let snapshot = store.read().unwrap();
                for most in [2, 0] {
                    let mut query = snapshot.query();
                    if most < 2 {
                        query = query.matching(Filter::parse("b = 0", &schema).unwrap());
                    }
                    let mut passing = Vec::from_iter(model.iter().filter(|own| own.3 <= most));
                    for order in [&["a"][..], &["a:desc"], &["a:desc", "b"], &["b:desc", "a"]] {
                        passing.sort_by(|x, y| {
                            let by = |name: &&str| match *name {
                                "a" => x.1.cmp(&y.1),
                                "a:desc" => y.1.cmp(&x.1),
                                "b" => x.3.cmp(&y.3),
                                _ => y.3.cmp(&x.3),
                            };
                            order
                                .iter()
                                .map(by)
                                .fold(Ordering::Equal, Ordering::then)
                                .then(x.0.cmp(&y.0))
                        });
                        for (offset, limit) in
                            [(0, 1), (rng.u64(..200), 25), (rng.u64(..3100), 40), (0, u64::MAX)]
                        {
                            let expected = passing
                                .iter()
                                .skip(offset as usize)
                                .take(limit as usize)
                                .map(|own| own.0);
                            assert_eq!(
                                ids(&query, order, offset, limit),
                                Vec::from_iter(expected),
                                "{type_name} {order:?}"
                            );
                        }
                    }
                    // Without a type, each spelling is a value of its own.
                    let mut expected = BTreeMap::new();
                    for &&(_, rung, cell, _) in &passing {
                        *expected
                            .entry((rung, cell.filter(|_| type_name == "untyped")))
                            .or_insert(0) += 1;
                    }
                    let counted = Vec::from_iter(query.count_by("a").unwrap().map(Result::unwrap));
                    assert_eq!(counted.len(), expected.len(), "{type_name}: {counted:?}");
                    for ((value, count), ((rung, _), expected)) in counted.iter().zip(expected) {
                        let is_it =
                            |cell: &String| column_type.read(Some(cell)).as_ref() == Some(value);
                        let is_right = if rung == 0 {
                            *value == Value::Null
                        } else {
                            ladder[rung].iter().any(is_it)
                        };
                        assert!(
                            is_right && *count == expected,
                            "{type_name}: {value:?} on rung {rung}"
                        );
                    }
                }
                store.index_columns(&["a"]).unwrap();
            }
        }
    }
}

#[test]
fn a_column_index_alone_gives_counts_and_first_pages() {
    let schema = Schema::points(2)
        .with_column("year", ColumnType::Int32)
        .with_column("lang", ColumnType::Text)
        .with_column("tags", "list[text]".parse().unwrap())
        .with_column("body", ColumnType::Text);
    let mut builder = Options::new().temporary(schema.clone()).unwrap();
    let rng = &mut Rng::with_seed(1);
    for id in 0..20_000u64 {
        let tags = Value::list([format!("t{}", id % 4), "all".into(), "all".into()]);
        let cells = [
            (id % 50).into(),
            ["de", "en", "fr"][id as usize % 3].into(),
            tags,
            "x".repeat(400).into(),
        ];
        builder.add(id, &[rng.f64(), rng.f64()], &columns::encode_values(&cells)).unwrap();
    }
    let store = builder.finish().unwrap();
    store.index_columns(&["year", "lang", "tags"]).unwrap();
    let snapshot = store.read().unwrap();
    // The id table has over a thousand pages.
    for (condition, expected, most) in [
        ("year >= 10", 16_000, 8),
        ("'t1' in tags", 5000, 8),
        ("year < 25 and lang = 'en'", 3333, 40),
        ("year < 25 or lang = 'en'", 13_334, 40),
        ("id between 100 and 199 or id > 19990", 109, 20),
    ] {
        let query = snapshot.query().matching(Filter::parse(condition, &schema).unwrap());
        let (count, reads) = reads_of(&store, || query.count().unwrap());
        assert!(count == expected && reads <= most, "{condition}: {count} in {reads} pages");
    }
    let count_by =
        |name| Vec::from_iter(snapshot.query().count_by(name).unwrap().map(|own| own.unwrap().1));
    for (name, expected) in
        [("lang", &[6667, 6667, 6666][..]), ("tags", &[20_000, 5000, 5000, 5000, 5000])]
    {
        let (counts, reads) = reads_of(&store, || count_by(name));
        assert!(counts == expected && reads <= 30, "{name}: {counts:?} in {reads} pages");
    }
    let (page, reads) = reads_of(&store, || ids(&snapshot.query(), &["year:desc"], 500, 2));
    assert!(page == [5048, 5098] && reads <= 30, "{page:?} in {reads} pages");
}

#[test]
fn conditions_reach_ids_keys_lists_and_paths() {
    let records = [
        (
            "a/1",
            [0.1, 5.0],
            r#"["red","it's"]"#,
            "[1.5,null]",
            r#"{"n":5,"s":"5","a b":{"c":[true,{"d":null}]},"t":["x",7]}"#,
        ),
        (
            "A/2",
            [2.0, -1.0],
            "[]",
            r#"["NaN",2]"#,
            r#"{"n":9007199254740993,"s":"caf\u00e9","day":"2024-06-01"}"#,
        ),
        ("b", [3.0, 0.0], "", "", r#""plain""#),
    ];
    for index in [IndexKind::RStar, IndexKind::Va] {
        let schema = Schema::points(2)
            .with_scalar(Scalar::F32)
            .with_index(index)
            .with_text_ids()
            .with_key_columns(["x", "y"])
            .with_column("tags", "list[text]".parse().unwrap())
            .with_column("scores", "list[float64]".parse().unwrap())
            .with_column("meta", ColumnType::Json)
            .with_column("meta.s2", ColumnType::Text);
        let mut builder = Options::new().temporary(schema.clone()).unwrap();
        for (id, key, tags, scores, meta) in records {
            builder.add_named(id, &key, &columns::encode([tags, scores, meta, "x"])).unwrap();
        }
        let store = builder.finish().unwrap();
        for _ in 0..2 {
            let snapshot = store.read().unwrap();
            for (condition, expected) in [
                ("x = 0.1 or y < x and x > 2", &[0, 2][..]),
                ("`meta.s2` = \"x\" and meta.s2 != \"meta.s\" and meta.s2 = 'x'", &[0, 1, 2]),
                ("id in ('b', 'a/1', 'c', 'A/1')", &[0, 2]),
                ("id() like 'a/%'", &[0, 1]),
                ("id > 'A/2' and id <= 'a/1'", &[0]),
                ("id = 'b' or x = 2", &[1, 2]),
                ("'red' in tags and 'it''s' in tags", &[0]),
                ("'red' not in tags", &[1]),
                ("tags is null", &[2]),
                ("2 in scores or 1.5 in scores", &[0, 1]),
                ("meta.n = 5 and meta.s = '5' and meta.s != 5 and meta.n != '5'", &[0]),
                ("meta.n > 9007199254740992", &[1]),
                ("meta.s > 1 or not meta.s > 1", &[]),
                ("meta.s = 'café' and meta.s like 'CAF_'", &[1]),
                ("meta.n in (1, 2, 3, 4, 5)", &[0]),
                (
                    "meta.\"a b\".c[0] and meta.`a b`.c[1].d is null and meta.\"a b\" is not null",
                    &[0],
                ),
                ("7 in meta.t and 'x' in meta.t and '7' not in meta.t", &[0]),
                ("meta.day < date '2025-01-01'", &[1]),
                ("meta = 'plain'", &[2]),
                ("meta.n or meta.s or meta.t or meta.\"a b\".c[0] = 1", &[]),
                ("1 in meta.\"a b\".c or meta.\"a b\".c[0] in (0, 1, 2, 3, 4, 5)", &[]),
                ("meta.n is null", &[2]),
            ] {
                let filter = Filter::parse(condition, &schema).unwrap();
                let query = snapshot.query().matching(filter.clone());
                assert_eq!(ids(&query, &[], 0, 9), expected, "{condition}");
                let mut found =
                    Vec::from_iter(query.knn(&[0.0, 0.0], 9).unwrap().iter().map(|own| own.id));
                found.sort_unstable();
                assert_eq!(found, expected, "{condition}");
                let passing =
                    snapshot.records().map(Result::unwrap).filter(|own| filter.matches_record(own));
                assert_eq!(Vec::from_iter(passing.map(|own| own.id)), expected, "{condition}");
            }
            assert_eq!(ids(&snapshot.query(), &["meta.n:desc"], 0, 9), [1, 0, 2]);
            assert_eq!(ids(&snapshot.query(), &["y"], 0, 9), [1, 2, 0]);
            assert_eq!(ids(&snapshot.query(), &["id():desc"], 0, 9), [2, 0, 1]);
            store.index_columns(&["tags", "scores"]).unwrap();
        }
        assert!(matches!(store.index_columns(&["meta"]), Err(Error::Unsupported(_))));
        for (condition, expected) in [
            ("tags = 'red'", "as in 'red' in tags"),
            ("'red' in x", "no list"),
            ("'red' in scores", "a list of float64"),
            ("tags.a = 1", "no paths"),
            ("meta.a[x] = 1", "no path"),
            ("meta.n+1 = 2", "no path"),
        ] {
            let message = Filter::parse(condition, &schema).unwrap_err().to_string();
            assert!(message.contains(expected), "{message}");
        }
    }
}

#[test]
fn bounds_on_numbered_ids_lose_no_record() {
    let all = [0, 1, 5, 6, 1 << 53, (1 << 53) + 1, u64::MAX - 1, u64::MAX];
    let schema = Schema::points(1);
    let mut builder = Options::new().temporary(schema.clone()).unwrap();
    all.iter().for_each(|&id| builder.add(id, &[id as f64], b"").unwrap());
    let snapshot = builder.finish().unwrap().read().unwrap();
    for constant in [
        "-1",
        "0",
        "5",
        "5.5",
        "9007199254740993",
        "9007199254740992.0",
        "18446744073709551615",
        "1e30",
    ] {
        for symbol in ["=", "!=", "<", "<=", ">", ">="] {
            let filter = Filter::parse(&format!("id {symbol} {constant}"), &schema).unwrap();
            let expected = Vec::from_iter(all.into_iter().filter(|&id| filter.matches(id, b"")));
            let query = snapshot.query().matching(filter);
            assert_eq!(ids(&query, &[], 0, 9), expected, "{symbol} {constant}");
            assert_eq!(
                Vec::from_iter(query.knn(&[0.0], 9).unwrap().iter().map(|own| own.id)),
                expected
            );
        }
    }
}
