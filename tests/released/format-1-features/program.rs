//! A program written against what release 0.1.1 added to the `nearstore` crate. This file never changes.
//!
//! It needs nothing but that crate and the standard library. It leaves out what is hidden from the
//! documentation, the wording of messages, and any count that tuning may change.

use std::borrow::Cow;
use std::fmt::{Debug, Display};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::atomic::{AtomicU64, Ordering};

use nearstore::columns::{self, ColumnType, Date, Filter, Row, TimeUnit, Timestamp, Unreadable, Value};
use nearstore::{
    Algorithm, Count, Error, FilterMethod, IndexKind, Join, JoinAlgorithm, Key, KeyBuf, KeyError, Loss,
    MAX_TEXT_ID, Metric, Neighbour, Neighbours, Options, PAGE_SIZE, PageRequest, Pair, ParseError,
    QueryStats, Result, RowLookup, Rows, Scalar, Schema, Snapshot, Store,
};

/// A folder that is removed when it is dropped.
struct Folder(PathBuf);

impl Folder {
    fn new() -> Self {
        static MADE: AtomicU64 = AtomicU64::new(0);
        loop {
            let number = MADE.fetch_add(1, Ordering::Relaxed);
            let path = std::env::temp_dir().join(format!("nearstore-features-{}-{number}", std::process::id()));
            match std::fs::create_dir(&path) {
                Ok(()) => return Self(path),
                Err(error) => assert_eq!(error.kind(), std::io::ErrorKind::AlreadyExists),
            }
        }
    }

    fn file(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        let _ = std::fs::remove_dir_all(&self.0);
    }
}

const COLOURS: [&str; 3] = ["red", "green", "blue"];
const TREES: [IndexKind; 5] = [IndexKind::RStar, IndexKind::XTree, IndexKind::Mbrqt, IndexKind::MTree, IndexKind::Clusters];
const METHODS: [FilterMethod; 5] =
    [FilterMethod::Auto, FilterMethod::List, FilterMethod::Blocks, FilterMethod::Summaries, FilterMethod::Lookup];

fn fixture(name: &str) -> Result<Store> {
    let path = format!("{}/fixtures/{name}.nst", env!("CARGO_MANIFEST_DIR"));
    Options::new().read_copy(std::fs::File::open(path)?)
}

/// The key of a row, here and in the fixtures. Sums of its squares are exact.
fn key(row: u64, dimensions: usize) -> Vec<f64> {
    (0..dimensions as u64).map(|axis| ((row + 1) * (row + 7 * axis + 3) % 1009) as f64 / 16.0).collect()
}

fn n(row: u64) -> Option<u64> {
    (row % 11 != 0).then_some(row % 100)
}

fn cells(row: u64) -> Vec<u8> {
    columns::encode_values(&[n(row).into(), COLOURS[row as usize % 3].into()])
}

fn with_cells(schema: Schema) -> Schema {
    schema.with_column("n", ColumnType::Int64).with_column("colour", ColumnType::Text)
}

/// Rows from 0, whose ids are their numbers.
fn numbered(schema: Schema, rows: u64) -> Result<Store> {
    let dimensions = schema.dimensions;
    let mut builder = Options::new().threads(1).temporary(with_cells(schema))?;
    for row in 0..rows {
        builder.add(row, &key(row, dimensions), &cells(row))?;
    }
    builder.finish()
}

fn holding(schema: Schema, keys: &[Key<'_>]) -> Result<Snapshot> {
    let mut builder = Options::new().temporary(schema)?;
    for (id, key) in (0..).zip(keys) {
        builder.add(id, key, b"")?;
    }
    builder.finish()?.read()
}

fn distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum::<f64>().sqrt()
}

/// The k nearest of some rows, by brute force.
fn nearest(rows: impl Iterator<Item = u64>, to: &[f64], k: usize) -> Vec<(u64, f64)> {
    let mut all: Vec<_> = rows.map(|row| (row, distance(&key(row, to.len()), to))).collect();
    all.sort_by(|a, b| a.1.total_cmp(&b.1).then(a.0.cmp(&b.0)));
    all.truncate(k);
    all
}

fn found(neighbours: &[Neighbour]) -> Vec<(u64, f64)> {
    neighbours.iter().map(|neighbour| (neighbour.id, neighbour.distance)).collect()
}

fn passing(snapshot: &Snapshot, condition: &str, parameters: &[Value]) -> Result<Vec<u64>> {
    let filter = Filter::parse_with(condition, parameters, snapshot.schema())?;
    snapshot.query().matching(filter).records().map(|record| Ok(record?.id)).collect()
}

fn assert_sound(store: &Store) -> Result<()> {
    assert_eq!(store.check(|damage| panic!("{damage}"))?.problems, 0);
    Ok(())
}

#[test]
fn types_keep_their_traits() {
    macro_rules! assert_impl {
        ($bounds:tt for $($type:ty),+) => { $(assert_impl!(@one $bounds $type);)+ };
        (@one [$($bound:tt)+] $type:ty) => {{
            fn holds<T: $($bound)+>() {}
            holds::<$type>();
        }};
    }
    assert_impl!([Copy + Eq + Debug + Send + Sync + 'static] for Date, FilterMethod, PageRequest, TimeUnit, Timestamp);
    assert_impl!([Copy + PartialEq + Debug + Send + Sync + 'static] for Count);
    assert_impl!([Clone + Eq + Debug + Send + Sync + 'static] for ColumnType, Unreadable);
    assert_impl!([Clone + PartialEq + Debug + Send + Sync + 'static] for Filter, Value);
    assert_impl!([Display] for ColumnType, Date, FilterMethod, Timestamp, Unreadable, Value);
    assert_impl!([Copy + Debug + Send + Sync] for Row<'_>);
    assert_impl!([Debug + Send] for RowLookup<'_>, Rows<'_>);
    assert_impl!([FromStr<Err = String>] for ColumnType);
    assert_impl!([FromStr<Err = ParseError>] for FilterMethod);
    assert_impl!([Into<Value>] for
        bool, i32, i64, u32, u64, f32, f64, &str, String, &[u8], Vec<u8>, Date, Timestamp, Option<i64>, Option<&str>);
    assert_impl!([Into<Key<'static>>] for &'static [u8], &'static [u8; 3], &'static Vec<u8>);
    const LONGEST: usize = MAX_TEXT_ID;
    assert!(LONGEST >= 1024);
}

#[test]
fn values_keep_their_names() {
    macro_rules! assert_names {
        ($type:ident: $($variant:ident $name:literal),+) => {$(
            assert_eq!($type::$variant.name(), $name);
            assert_eq!($type::$variant.to_string(), $name);
            assert_eq!($name.parse::<$type>(), Ok($type::$variant));
            assert!($type::NAMES.contains(&$name));
        )+};
    }
    assert_names!(Algorithm: Va "va");
    assert_names!(IndexKind: Va "va", Auto "auto");
    assert_names!(JoinAlgorithm: Va "va", Gorder "gorder", Strings "strings");
    assert_names!(Scalar: F16 "f16", U8 "u8");
    assert_names!(FilterMethod: Auto "auto", List "list", Blocks "blocks", Summaries "summaries", Lookup "lookup");
    assert_eq!((FilterMethod::default(), ColumnType::default()), (FilterMethod::Auto, ColumnType::Untyped));
    assert_eq!([Scalar::F16.bytes(), Scalar::U8.bytes()], [2, 1]);
    for (metric, name) in [(Metric::Dot, "dot"), (Metric::Bits, "bits")] {
        assert_eq!(IndexKind::default_for(&metric), IndexKind::Va);
        assert_eq!(metric.to_string(), name);
        assert_eq!(name.parse(), Ok(metric));
    }

    use ColumnType as T;
    let zoned = T::Timestamp { unit: TimeUnit::Microsecond, zone: Some("UTC".to_owned()) };
    for (column_type, name) in [
        (T::Untyped, "untyped"), (T::Null, "null"), (T::Boolean, "bool"), (T::Int8, "int8"), (T::Int16, "int16"),
        (T::Int32, "int32"), (T::Int64, "int64"), (T::UInt8, "uint8"), (T::UInt16, "uint16"), (T::UInt32, "uint32"),
        (T::UInt64, "uint64"), (T::Float32, "float32"), (T::Float64, "float64"), (T::Text, "text"),
        (T::Bytes, "bytes"), (T::Date, "date"), (zoned, "timestamp[us, UTC]"),
        (T::Timestamp { unit: TimeUnit::Second, zone: None }, "timestamp[s]"),
    ] {
        assert_eq!(column_type.to_string(), name);
        assert_eq!(column_type.is_text(), ["untyped", "text"].contains(&name));
        assert_eq!(column_type.is_time(), name == "date" || name.starts_with("timestamp"));
        assert_eq!(column_type.is_number(), name.contains("int") || name.contains("float"));
        assert_eq!(column_type.missing_cell(), (name == "untyped").then_some(""));
        assert_eq!(column_type.read(None), Some(Value::Null));
        assert_eq!(name.parse(), Ok(column_type));
    }
    assert_eq!(T::Int8.read(Some("-7")), Some(Value::Integer(-7i128)));
    assert_eq!(T::Int8.read(Some("128")), None);
    assert_eq!(T::Int8.read(Some("")), Some(Value::Null));
    assert_eq!(T::Text.read(Some("")), Some(Value::Text(String::new())));
}

#[test]
fn times_convert() {
    for unit in [TimeUnit::Second, TimeUnit::Millisecond, TimeUnit::Microsecond, TimeUnit::Nanosecond] {
        let nanos: i128 = match unit {
            TimeUnit::Second => 1_000_000_000,
            TimeUnit::Millisecond => 1_000_000,
            TimeUnit::Microsecond => 1_000,
            TimeUnit::Nanosecond => 1,
        };
        let time = Timestamp::new(3i64, unit).unwrap();
        assert_eq!((time.nanos(), time.count(unit), time.is_utc()), (3 * nanos, Some(3i64), false));
    }
    let noon = Timestamp::parse("2024-06-01 12:30:00").unwrap();
    assert_eq!(noon.count(TimeUnit::Second), Some(1_717_245_000));
    assert_eq!((noon.to_string().as_str(), noon.as_date()), ("2024-06-01 12:30:00", None));
    assert_eq!(Timestamp::parse("2024-06-01T14:30+02:00"), Some(noon.in_utc()));
    assert_eq!(noon.in_utc().to_string(), "2024-06-01 12:30:00+00:00");
    assert_eq!(Timestamp::parse("soon"), None);
    let day = Date::new(19875i32).unwrap();
    assert_eq!((day.days(), day.to_string().as_str()), (19875i32, "2024-06-01"));
    assert_eq!(day.midnight().as_date(), Some(day));
}

#[test]
fn rows_of_cells_encode_and_decode() {
    let values = [Value::Null, Value::Boolean(true), Value::Integer(-3), Value::Float(0.5), Value::Bytes(vec![255])];
    let payload: Vec<u8> = columns::encode_values(&values);
    assert_eq!(payload, b"\x80\x00\x04true\x02-3\x030.5\x040xff");
    assert!(columns::cells(&payload).eq([None, Some("true"), Some("-3"), Some("0.5"), Some("0xff")]));
    assert!(columns::decode(&payload).eq(values.iter().map(Value::to_string)));
    let mut pushed = Vec::new();
    columns::push_null(&mut pushed);
    columns::push(&mut pushed, "true");
    assert_eq!(pushed, payload[..7]);
    let cell: Cow<'_, str> = columns::cell_of_bytes(b"0x");
    assert_eq!((&*cell, &*columns::cell_of_bytes(b"abc")), ("0x3078", "abc"));
    let bytes: Option<Cow<'_, [u8]>> = columns::bytes_of_cell("0xff00");
    assert_eq!((bytes.as_deref(), columns::bytes_of_cell("0xf")), (Some(&[255, 0][..]), None));
    assert_eq!(columns::find("NAME", &["id", "name"]), Ok::<usize, String>(1));
    assert!(columns::find("other", &["id", "name"]).is_err());
}

#[test]
fn conditions_keep_their_meaning() -> Result<()> {
    let schema = Schema::points(2)
        .with_key_columns(["x", "y"])
        .with_payload_columns(["name", "pop", "empty", "capital", "day", "meta", "twin", "date", "timestamp"])
        .with_text_ids();
    let payload = columns::encode(["x", "910", "", "true", "2024-06-01", "meta.a", "x", "5", "6"]);
    let row = Row { id: 5, text_id: Some("five"), payload: &payload };
    for (condition, expected) in [
        ("id = 'five'", true),
        ("name = \"x\" and meta = \"meta.a\"", true),
        ("name = \"twin\" and name = twin", true),
        ("pop between 900 and 910 and pop not between 1 and 2", true),
        ("meta like 'M_ta%' and meta not like '%b'", true),
        ("meta like 'meta!_a' escape '!'", false),
        ("empty is null and name is not null and empty = ''", true),
        ("empty > 0 or not empty > 0", false),
        ("empty < '2020-06-01'", true),
        ("capital and capital = true and capital is not false", true),
        ("capital is not true", false),
        ("day > '2024-05-31' and day < '2024-06-02'", true),
        ("pop > '9000'", true),
        ("date = 5 and timestamp > date", true),
    ] {
        assert_eq!(Filter::parse(condition, &schema)?.matches_row(row), expected, "{condition}");
    }
    let parameters = ["x' or '".into(), 910.into()];
    assert!(Filter::parse_with("name != ? and pop in (1, ?)", &parameters, &schema)?.matches_row(row));
    assert!(matches!(Filter::parse_with("pop = ?", &[], &schema), Err(Error::InvalidArgument(_))));

    let filter = Filter::parse("name > 3", &schema)?;
    assert!(filter.unreadable().is_none() && !filter.matches_row(row));
    let Unreadable { column, cell, .. } = filter.unreadable().unwrap();
    assert_eq!((column.as_str(), cell.as_str()), ("name", "x"));

    let shadowed = Schema::points(1).with_payload_columns(["ID"]);
    assert!(Filter::parse("id = 7", &shadowed)?.matches(1, &columns::encode(["7"])));
    Ok(())
}

#[test]
fn records_have_text_ids_and_gain_columns() -> Result<()> {
    let schema = Schema::points(1).with_text_ids().with_column("n", ColumnType::Int8);
    assert!(schema.has_text_ids && schema.column_types == [ColumnType::Int8]);
    let mut builder = Options::new().temporary(schema)?;
    builder.add_named("007", &[0.0], &columns::encode(["1"]))?;
    builder.add_column("word", ColumnType::Text)?;
    builder.add_named("7", &[0.0], &columns::encode(["2", "two"]))?;
    let store = builder.finish()?;
    let first = store.read()?.id_of("007")?.unwrap();

    let mut txn = store.write()?;
    let third: u64 = txn.insert_named("c", &[0.0], &columns::encode(["3"]))?;
    assert_eq!((third, txn.id_of("c")?), (first + 2, Some(third)));
    assert!(txn.replace_named("007", &[0.0], &columns::encode(["4"]))?);
    assert!(!txn.replace_named("d", &[1.0], b"")?);
    assert!(txn.delete_named("d")? && !txn.delete_named("d")?);
    match txn.insert_named("7", &[0.0], b"") {
        Err(Error::DuplicateTextId { id, rows, .. }) => assert_eq!((id.as_str(), rows), ("7", None::<(u64, u64)>)),
        other => panic!("{other:?}"),
    }
    match txn.insert_named("e", &[0.0], &columns::encode(["300"])) {
        Err(Error::InvalidRecord { row, problem, .. }) => assert!(row == None::<u64> && !String::is_empty(&problem)),
        other => panic!("{other:?}"),
    }
    txn.add_column("flag", ColumnType::Boolean)?;
    assert_eq!(txn.schema().column_type(2), &ColumnType::Boolean);
    assert_eq!(txn.delete_matching(&Filter::parse("n = 3", txn.schema())?)?, 1u64);
    txn.commit()?;

    let snapshot = store.read()?;
    assert_eq!(found(&snapshot.query().knn(&[0.0], 9)?), [(first, 0.0), (first + 1, 0.0)]);
    let record = snapshot.get(first)?.unwrap();
    assert_eq!(record.text_id, Some("007".to_owned()));
    assert!(columns::decode_values(&record.payload, snapshot.schema()).eq([4.into(), Value::Null, Value::Null]));

    let mut lookup: RowLookup<'_> = snapshot.lookup();
    let Row { id, text_id, payload } = lookup.get(first + 1)?.unwrap();
    assert_eq!((id, text_id, payload), (first + 1, Some("7"), &b"\x012\x03two"[..]));
    assert!(lookup.get(99)?.is_none());
    let mut rows: Rows<'_> = snapshot.query().matching(Filter::parse("word is null", snapshot.schema())?).rows();
    assert_eq!(rows.next_row()?.unwrap().text_id, Some("007"));
    assert!(rows.next_row()?.is_none());

    let mut copy = Options::new().temporary(snapshot.schema().clone())?;
    copy.add_record(40, record.text_id.as_deref(), &record.key, &record.payload)?;
    assert_eq!(copy.finish()?.read()?.id_of("007")?, Some(40));
    Ok(())
}

#[test]
fn column_indexes_change_no_answer() -> Result<()> {
    for index in TREES.into_iter().chain([IndexKind::Va, IndexKind::Auto]) {
        let store = numbered(Schema::points(3).with_index(index), 900)?;
        assert_ne!(store.schema().index, IndexKind::Auto);
        store.index_columns(&["n", "colour"])?;
        assert!(matches!(store.index_columns(&["other"]), Err(Error::InvalidArgument(_))));
        let snapshot = store.read()?;
        assert_eq!(snapshot.info()?.indexed_columns, ["n", "colour"]);
        let query = snapshot.query().matching(Filter::parse("n = 5", snapshot.schema())?);
        let expected = nearest((0..900).filter(|&row| n(row) == Some(5)), &[9.0; 3], 4);
        for method in METHODS {
            let answer = query.clone().filter_method(method).knn(&[9.0; 3], 4)?;
            assert_eq!(found(&answer), expected);
            assert!(answer.stats().filter.is_some_and(|used: FilterMethod| used != FilterMethod::Auto));
        }
        let explanation = query.explain(&[9.0; 3], 4)?;
        assert!(explanation.filter.is_some_and(|method: FilterMethod| method != FilterMethod::Auto));
        assert!(explanation.matches.is_some_and(|matches: u64| matches > 0));
        assert_eq!(snapshot.query().knn(&[9.0; 3], 4)?.stats().filter, None);
        store.drop_column_indexes(&["n".to_owned()])?;
        assert_eq!(store.read()?.info()?.indexed_columns, ["colour"]);
    }
    Ok(())
}

#[test]
fn embeddings_and_bits_are_searched() -> Result<()> {
    let schema = Schema::embeddings(24);
    assert_eq!((schema.scalar, &schema.metric, schema.index), (Scalar::F32, &Metric::Cosine, IndexKind::Va));
    for scalar in [Scalar::F16, Scalar::F32, Scalar::F64] {
        let snapshot = numbered(schema.clone().with_metric(Metric::L2).with_scalar(scalar), 700)?.read()?;
        let answer = snapshot.query().algorithm(Algorithm::Va).knn(&[30.0; 24], 5)?;
        assert_eq!((found(&answer), answer.stats().algorithm), (nearest(0..700, &[30.0; 24], 5), "va"));
    }
    let keys = [Key::Point(&[1.0, 0.0]), Key::Point(&[2.0, 3.0])];
    let dot = holding(Schema::embeddings(2).with_metric(Metric::Dot), &keys)?;
    assert_eq!(found(&dot.query().knn(&[1.0, 1.0], 2)?), [(1, -5.0), (0, -1.0)]);
    dot.query().check_radius(-2.0)?;
    assert_eq!(dot.query().count_within(&[1.0, 1.0], -2.0)?.records, 1);

    let schema = Schema::bits(2);
    assert_eq!((schema.scalar, &schema.metric, schema.index), (Scalar::U8, &Metric::Bits, IndexKind::Va));
    let bits = holding(schema, &[Key::Bytes(&[0, 0]), Key::Bytes(&[255, 1])])?;
    assert_eq!(found(&bits.query().knn(&[1u8, 1], 2)?), [(0, 2.0), (1, 7.0)]);
    assert_eq!(bits.get(1)?.unwrap().key, KeyBuf::Point(vec![255.0, 1.0]));
    Ok(())
}

#[test]
fn spaces_wrap_and_fold() -> Result<()> {
    for index in TREES {
        let schema = Schema::points(2).with_periods([10.0, 0.0]).with_index(index);
        assert_eq!(schema.periods, [10.0, 0.0]);
        let snapshot = holding(schema, &[Key::Point(&[9.5, 0.0]), Key::Point(&[0.5, 9.0])])?;
        assert_eq!(found(&snapshot.query().knn(&[20.5, 0.0], 2)?), [(0, 1.0), (1, 9.0)]);
    }
    let schema = Schema::text().with_folding();
    assert!(schema.folds);
    let snapshot = holding(schema, &[Key::Text("Straße"), Key::Text("strássé")])?;
    assert_eq!(found(&snapshot.query().knn("STRASSE", 2)?), [(0, 0.0), (1, 2.0)]);
    assert_eq!(snapshot.get(0)?.unwrap().key, KeyBuf::Text("Straße".to_owned()));
    Ok(())
}

#[test]
fn bad_keys_say_why() -> Result<()> {
    let refusal = |schema, point: &[f64]| match holding(schema, &[Key::Point(point)]) {
        Err(Error::InvalidKey { cause, .. }) => cause,
        other => panic!("{other:?}"),
    };
    let periodic = Schema::points(2).with_periods([10.0; 2]);
    let outside = refusal(periodic.clone(), &[1.0, 12.0]);
    assert_eq!(outside, KeyError::OutsidePeriod { coordinate: 1, value: 12.0, period: 10.0 });
    assert_eq!(outside.coordinate(), Some(1));
    assert_eq!(refusal(Schema::bits(1), &[256.0]), KeyError::NotAByte { coordinate: 0, value: 256.0 });
    assert_eq!(refusal(Schema::embeddings(1).with_scalar(Scalar::F16), &[1e-20]), KeyError::Underflow(Scalar::F16));
    let crossing = KeyError::CrossesPeriod { coordinate: 0, value: 12.0, period: 10.0 };
    assert_eq!(crossing.coordinate(), Some(0));
    Ok(())
}

#[test]
fn ranges_are_counted_and_batches_streamed() -> Result<()> {
    let snapshot = numbered(Schema::points(2), 900)?.read()?;
    let query = snapshot.query();
    let Count { records, stats, .. } = query.count_within(&[30.0, 30.0], 12.0)?;
    assert_eq!(records, (0..900).filter(|&row| distance(&key(row, 2), &[30.0; 2]) <= 12.0).count() as u64);
    assert!(stats.logical_reads > 0);
    assert!(matches!(query.check_radius(-1.0), Err(Error::InvalidArgument(_))));

    let inside: Vec<u64> = (0..900).filter(|&row| key(row, 2).iter().all(|x| (5.0..=25.0).contains(x))).collect();
    assert_eq!(query.count_in_box(&[5.0; 2], &[25.0; 2])?.records, inside.len() as u64);
    let mut visited = Vec::new();
    let _: QueryStats = query.each_in_box(&[5.0; 2], &[25.0; 2], |id| visited.push(id))?;
    visited.sort();
    assert_eq!(visited, inside);
    let near_box = query.knn(Key::Box { low: &[5.0; 2], high: &[25.0; 2] }, 2)?;
    assert_eq!(found(&near_box), [(inside[0], 0.0), (inside[1], 0.0)]);

    let keys: Vec<_> = (1000..1040).map(|row| key(row, 2)).collect();
    let mut answers = vec![Vec::new(); keys.len()];
    query.clone().reorder(true).knn_each(&keys, 3, |row: usize, answer: Neighbours| answers[row] = found(&answer))?;
    assert!(answers.into_iter().eq(keys.iter().map(|key| nearest(0..900, key, 3))));
    let mut order: Vec<usize> = query.spatial_order(&keys);
    order.sort();
    assert!(order.into_iter().eq(0..40));
    Ok(())
}

#[test]
fn joins_take_conditions_and_new_algorithms() -> Result<()> {
    let closest = |join: Join<'_>, k| {
        let mut pairs = Vec::new();
        let stats = join.closest(k, |pair: Pair| Ok::<_, Error>(pairs.push((pair.distance, pair.left, pair.right))));
        (pairs, stats.unwrap().algorithm)
    };
    let all_pairs = |passes: &dyn Fn(u64, u64) -> bool| {
        let ids = (0..150).flat_map(|left| (0..150).map(move |right| (left, right)));
        let mut pairs: Vec<_> =
            ids.filter(|&(a, b)| passes(a, b)).map(|(a, b)| (distance(&key(a, 4), &key(b, 4)), a, b)).collect();
        pairs.sort_by(|a, b| a.partial_cmp(b).unwrap());
        pairs
    };
    for (index, algorithm) in [(IndexKind::Va, JoinAlgorithm::Va), (IndexKind::RStar, JoinAlgorithm::Gorder)] {
        let snapshot = numbered(Schema::points(4).with_index(index), 150)?.read()?;
        let expected = all_pairs(&|left, right| left < right)[..20].to_vec();
        assert_eq!(closest(snapshot.self_join().algorithm(algorithm), 20), (expected, algorithm.name()));

        let red = Filter::parse("colour = 'red'", snapshot.schema())?;
        let blue = Filter::parse("colour = 'blue'", snapshot.schema())?;
        let mut expected = all_pairs(&|left, right| left % 3 == 0 && right % 3 == 2);
        expected.retain(|pair| pair.0 <= 20.0);
        let join = snapshot.self_join().left_matching(&red).right_matching(&blue).max_distance(20.0);
        assert!(!expected.is_empty());
        assert_eq!(closest(join, 2500).0, expected);
    }
    let words = holding(Schema::text(), &["kitten", "sitting", "mitten"].map(Key::Text))?;
    let expected = vec![(1.0, 0, 2), (3.0, 0, 1)];
    assert_eq!(closest(words.self_join().algorithm(JoinAlgorithm::Strings), 2), (expected, "strings"));
    Ok(())
}

#[test]
fn stores_are_copied_reopened_and_traced() -> Result<()> {
    let folder = Folder::new();
    let store = numbered(Schema::points(2), 900)?;
    assert_eq!((store.path(), store.reopen()?.read()?.len()), (None::<&Path>, 900));
    store.backup(folder.file("copy.nst"))?;
    assert!(matches!(store.backup(folder.file("copy.nst")), Err(Error::AlreadyExists)));
    let copy = Store::open(folder.file("copy.nst"))?;
    assert!(copy.path().unwrap().ends_with("copy.nst"));
    let derived = Options::new().copy_of(folder.file("copy.nst")).create(folder.file("new.nst"), Schema::text())?;
    assert_eq!(derived.read()?.len(), 0);

    let snapshot = copy.read()?;
    let mut bytes = Vec::new();
    snapshot.write_copy(&mut bytes)?;
    assert_eq!(bytes.len() as u64, snapshot.pages() * PAGE_SIZE as u64);
    assert_eq!(Options::new().read_copy(&bytes[..])?.read()?.get(5)?, snapshot.get(5)?);

    let (sender, requests) = std::sync::mpsc::channel();
    let traced: Snapshot = snapshot.traced(move |request: PageRequest| sender.send(request).unwrap())?;
    traced.query().knn(&[9.0; 2], 3)?;
    requests.try_iter().for_each(drop);
    let answer = traced.query().algorithm(Algorithm::BestFirst).knn(&[9.0; 2], 3)?;
    let requests: Vec<_> = requests.try_iter().collect();
    assert_eq!(requests.len() as u64, answer.stats().logical_reads);
    let &PageRequest { page, kind, level, is_hit, .. } = requests.last().unwrap();
    assert_eq!((page >= 2u32, kind, level, is_hit), (true, "index", Some(0u16), true));
    Ok(())
}

#[test]
fn salvage_names_what_a_va_file_lost() -> Result<()> {
    let folder = Folder::new();
    let mut bytes = Vec::new();
    numbered(Schema::embeddings(8), 700)?.read()?.write_copy(&mut bytes)?;
    let leaf = bytes.chunks_mut(PAGE_SIZE).find(|page| page[4] == 7 && page[24] == 0).unwrap();
    leaf.fill(0);
    std::fs::write(folder.file("damaged.nst"), bytes)?;
    let mut lost: Vec<u64> = Vec::new();
    let report = Options::new().salvage(folder.file("damaged.nst"), folder.file("saved.nst"), |loss| match loss {
        Loss::Key(id) => lost.push(id),
        Loss::TextId(id) => panic!("{id} had no text id"),
        Loss::Named(id, name) => panic!("{id} was not named {}", name.as_str()),
        _ => {}
    })?;
    let saved = Store::open(folder.file("saved.nst"))?.read()?;
    lost.sort();
    assert!(!lost.is_empty() && (0..700).filter(|&id| saved.get(id).unwrap().is_none()).eq(lost));
    assert_eq!((report.recovered, report.expected, report.may_lack_commit), (saved.len(), Some(700), false));
    Ok(())
}

#[test]
fn edited_files_open_answer_and_update() -> Result<()> {
    // Row 399 was the last when it was deleted, so row 400 took its number.
    let row_of = |id: u64| if id < 399 { id } else { id + 1 };
    for index in ["xtree", "mbrqt", "mtree", "clusters", "va"] {
        let store = fixture(&format!("format-1-features/edited-{index}"))?;
        let dimensions = store.schema().dimensions;
        let mut rows: Vec<u64> = (0..450).filter(|row| row % 7 != 0 || *row >= 400).collect();
        for new in [450, 451] {
            assert_sound(&store)?;
            let snapshot = store.read()?;
            assert_eq!((snapshot.len(), snapshot.schema().index.name()), (rows.len() as u64, index));
            assert_eq!(snapshot.info()?.indexed_columns, ["n", "colour"]);
            for &row in &rows {
                let record = snapshot.get(snapshot.id_of(&format!("r{row}"))?.unwrap())?.unwrap();
                let late = (400..450).contains(&row).then_some(row as f64 / 2.0);
                let values = [n(row).into(), COLOURS[row as usize % 3].into(), late.into()];
                assert!(columns::decode_values(&record.payload, snapshot.schema()).eq(values));
                assert_eq!((row_of(record.id), record.key), (row, KeyBuf::Point(key(row, dimensions))));
            }
            let filter = Filter::parse("n < 30 and colour = 'red'", snapshot.schema())?;
            let matches = rows.iter().copied().filter(|&row| n(row).is_some_and(|n| n < 30) && row % 3 == 0);
            let at = key(new, dimensions);
            for method in METHODS {
                let answer = snapshot.query().matching(filter.clone()).filter_method(method).knn(&at, 9)?;
                let answer = answer.iter().map(|neighbour| (row_of(neighbour.id), neighbour.distance));
                assert_eq!(Vec::from_iter(answer), nearest(matches.clone(), &at, 9));
            }
            let mut txn = store.write()?;
            assert!(txn.delete_named(&format!("r{}", rows.remove(2)))?);
            rows.push(row_of(txn.insert_named(&format!("r{new}"), &at, &cells(new))?));
            txn.commit()?;
        }
    }
    Ok(())
}

#[test]
fn a_file_of_every_type_keeps_its_values() -> Result<()> {
    let store = fixture("format-1-features/types")?;
    assert_sound(&store)?;
    let snapshot = store.read()?;
    let time = |count, unit| Timestamp::new(count, unit).unwrap();
    let high: [Value; 21] = [
        true.into(), 127.into(), 32767.into(), i32::MAX.into(), i64::MAX.into(), 255.into(), 65535.into(),
        u32::MAX.into(), u64::MAX.into(), 1.5f32.into(), 2.25.into(), "Zürich".into(), vec![255u8, 0].into(),
        Value::Date(Date::new(19875).unwrap()),
        Value::Timestamp(time(1_717_245_000, TimeUnit::Second)),
        time(1_717_245_000_250, TimeUnit::Millisecond).in_utc().into(),
        time(1_717_245_000_000_001, TimeUnit::Microsecond).in_utc().into(),
        time(1_717_245_000_000_000_001, TimeUnit::Nanosecond).into(),
        "10.25".into(), "12:30:00".into(), Value::Null,
    ];
    let schema = snapshot.schema();
    assert_eq!(Vec::from_iter(columns::decode_values(&snapshot.get(2)?.unwrap().payload, schema)), high);
    assert!(columns::decode_values(&snapshot.get(3)?.unwrap().payload, schema).all(|value| value == Value::Null));
    for (name, value) in schema.payload_columns.iter().zip(high).take(20) {
        assert_eq!(passing(&snapshot, &format!("{name} = ?"), &[value.clone()])?, [2], "{name}");
        assert_eq!(passing(&snapshot, &format!("{name} != ?"), &[value])?, [1], "{name}");
        assert_eq!(passing(&snapshot, &format!("{name} is null"), &[])?, [3], "{name}");
    }
    assert_eq!(passing(&snapshot, "price > 10 and day = '2024-06-01' and us > '2024-06-01 14:30:00+02:00'", &[])?, [2]);
    Ok(())
}
