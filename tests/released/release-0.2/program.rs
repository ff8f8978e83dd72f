//! A program written against what release 0.2.0 added to the `nearstore` crate. This file never changes.
//!
//! It needs nothing but that crate and the standard library. It leaves out what is hidden from the
//! documentation, the wording of messages, and any count that tuning may change.

use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use nearstore::columns::{self, ColumnType, Filter, Unreadable, Value, Warning};
use nearstore::{
    Alteration, Bounds, Child, Count, Distribution, Entry, Error, IndexKind, Key, KeyBuf, KeyError, KeyType, Loss,
    MAX_VERTICES, Metric, Neighbour, Node, Options, PAGE_SIZE, PageReport, PageWrite, PathRole, Policy, QueryStream,
    Question, ReaderLag, Result, SalvageReport, Schema, Select, Shape, ShapeBuilder, ShapeError, ShapeKind, Snapshot,
    SpaceReport, Store, StreamStats, Synthetic, Uncommitted, Update, ValueCounts,
};

/// A folder that is removed when it is dropped.
struct Folder(PathBuf);

impl Folder {
    fn new() -> Self {
        static MADE: AtomicU64 = AtomicU64::new(0);
        loop {
            let number = MADE.fetch_add(1, Ordering::Relaxed);
            let path = std::env::temp_dir().join(format!("nearstore-0-2-{}-{number}", std::process::id()));
            match std::fs::create_dir(&path) {
                Ok(()) => return Self(path),
                Err(error) => assert_eq!(error.kind(), std::io::ErrorKind::AlreadyExists),
            }
        }
    }

    fn file(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    /// The path of a new copy of a fixture.
    fn copy(&self, name: &str) -> PathBuf {
        let path = self.file(&name.replace('/', "-"));
        std::fs::write(&path, std::fs::read(format!("{}/fixtures/{name}.nst", env!("CARGO_MANIFEST_DIR"))).unwrap()).unwrap();
        path
    }

    /// Opens a copy of a fixture, which must be sound.
    fn open(&self, name: &str) -> Result<Store> {
        let store = Store::open(self.copy(name))?;
        assert_sound(&store);
        Ok(store)
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        let _ = std::fs::remove_dir_all(&self.0);
    }
}

fn assert_sound(store: &Store) {
    store.check(|damage| panic!("{damage:?}")).unwrap();
}

/// A store whose rows lie that far along the first axis, as in the fixtures.
fn line(options: &Options, schema: Schema, rows: u64) -> Result<Store> {
    let mut builder = options.temporary(schema)?;
    (0..rows).try_for_each(|row| builder.add(row, &[row as f64, 0.0], b""))?;
    builder.finish()
}

fn ids(select: Select<'_>) -> Vec<u64> {
    select.records().map(|record| record.unwrap().id).collect()
}

fn passing(snapshot: &Snapshot, condition: &str) -> Vec<u64> {
    let query = snapshot.query().matching(Filter::parse(condition, snapshot.schema()).unwrap());
    let found = ids(query.select());
    assert_eq!(query.count().unwrap(), found.len() as u64);
    found
}

fn values(snapshot: &Snapshot, id: u64) -> Vec<Value> {
    columns::decode_values(&snapshot.get(id).unwrap().unwrap().payload, snapshot.schema()).collect()
}

fn nearest(snapshot: &Snapshot, to: [f64; 2], k: usize) -> Vec<(u64, f64)> {
    snapshot.query().knn(&to, k).unwrap().iter().map(|found| (found.id, found.distance)).collect()
}

#[test]
fn records_are_updated() -> Result<()> {
    let folder = Folder::new();
    let store = folder.open("release-0.2/altered")?;
    assert_eq!(store.schema().payload_columns, ["name", "digit", "seen"]);
    assert_eq!(store.read()?.info()?.indexed_columns, ["digit"]);
    assert_eq!(values(&store.read()?, 13), ["r13".into(), 3.into(), Value::Null]);
    assert_eq!(passing(&store.read()?, "seen and digit > 7"), [8, 9]);

    let threes = Filter::parse("digit = 3", store.read()?.schema())?;
    let mut txn = store.write()?;
    assert!(txn.update(1, &Update::new().set("name", "one").set("seen", Value::Null).key(&[1.0, 50.0]))?);
    assert!(txn.update(2, &Update::new().payload(columns::encode(["two", "22"])))?);
    assert!(!txn.update(60, &Update::default().set("digit", 0))?);
    assert!(matches!(txn.update(1, &Update::new().set("scratch", 0)), Err(Error::InvalidArgument(_))));
    assert_eq!(txn.update_matching(&threes, &Update::new().set("digit", 33))?, 6);
    txn.check_record(Some(Key::Point(&[0.0, 0.0])), &columns::encode(["a", "1"]))?;
    assert!(txn.check_record(Some(Key::Point(&[0.0])), b"").is_err());
    assert!(txn.check_record(None, &columns::encode(["a", "no number"])).is_err());
    {
        let own: Uncommitted<'_> = txn.read()?;
        assert_eq!(passing(&own, "digit > 9"), [2, 3, 13, 23, 33, 43, 53]);
        assert!(matches!(own.root(), Err(Error::Unsupported(_))));
        assert!(passing(&store.read()?, "digit > 9").is_empty());
    }
    txn.commit()?;
    assert_eq!(values(&store.read()?, 1), ["one".into(), 1.into(), Value::Null]);
    assert_eq!(nearest(&store.read()?, [1.0, 48.0], 1), [(1, 2.0)]);
    assert_sound(&store);
    Ok(())
}

#[test]
fn columns_are_altered() -> Result<()> {
    let folder = Folder::new();
    let store = folder.open("release-0.2/altered")?;
    let old = Filter::parse("name = 'r1'", store.read()?.schema())?;
    let alteration = Alteration::new().drop_column("name").rename_column("digit", "last");
    store.alter(alteration.add_column("cost", ColumnType::Decimal).quick_commits(true))?;
    let snapshot = store.read()?;
    assert_eq!(snapshot.schema().payload_columns, ["last", "seen", "cost"]);
    assert!(snapshot.schema().quick_commits);
    assert_eq!(values(&snapshot, 7), [7.into(), true.into(), Value::Null]);
    assert_eq!(passing(&snapshot, "last = 7 and id() < 30"), [7, 17, 27]);
    assert!(matches!(snapshot.query().matching(old).count(), Err(Error::InvalidArgument(_))));
    assert!(matches!(store.alter(Alteration::default().drop_column("name")), Err(Error::InvalidArgument(_))));
    assert!(snapshot.schema().check_new_column("other").is_ok() && snapshot.schema().check_new_column("").is_err());
    assert_eq!(snapshot.schema().key_names(), ["x0", "x1"]);
    assert_sound(&store);
    Ok(())
}

#[test]
fn records_are_counted_sorted_and_paged() -> Result<()> {
    let folder = Folder::new();
    let snapshot = folder.open("release-0.2/altered")?.read()?;
    let query = snapshot.query();
    assert_eq!(query.count()?, 60);
    let counts: ValueCounts = query.count_by("seen")?;
    assert_eq!((counts.name(), counts.value_type()), ("seen", &ColumnType::Boolean));
    assert_eq!(counts.collect::<Result<Vec<_>>>()?, [(Value::Null, 50), (true.into(), 10)]);
    assert_eq!(ids(query.select().order_by(["digit:desc", "x0:desc"])?.offset(5).limit(3)), [9, 58, 48]);
    assert_eq!(ids(query.select().among([30, 99, 4])), [30, 4]);
    let mut rows = query.select().order_by(["id():desc"])?.limit(1).rows();
    assert_eq!(rows.next_row()?.unwrap().id, 59);
    assert!(rows.next_row()?.is_none());
    Ok(())
}

#[test]
fn columns_hold_lists_json_structs_and_decimals() -> Result<()> {
    let folder = Folder::new();
    let store = folder.open("release-0.2/nested")?;
    let snapshot = store.read()?;
    let list = ColumnType::List(Box::new(ColumnType::Text));
    let size = ColumnType::Struct(vec![("w".into(), ColumnType::Int64), ("day".into(), ColumnType::Date)]);
    assert_eq!(snapshot.schema().column_types, [list.clone(), ColumnType::Json, size.clone(), ColumnType::Decimal]);
    assert_eq!((list.to_string(), "list[text]".parse().ok()), ("list[text]".to_owned(), Some(list.clone())));
    assert!(list.is_nested() && !list.is_json() && size.is_json());
    assert_eq!((list.element(), size.element()), (Some(&ColumnType::Text), None));
    assert_eq!((size.stored(), ColumnType::Decimal.stored()), (&ColumnType::Json, &ColumnType::Text));

    let sixth = values(&snapshot, 6);
    assert_eq!(sixth[0], Value::List(vec!["two".into(), "three".into()]));
    assert_eq!(sixth[1], Value::Json(r#"{"by":{"name":"n2"},"pages":[6,7]}"#.into()));
    assert_eq!(sixth[3].to_string(), "1.50");
    assert_eq!(Value::list(["a"]).to_json(), r#"["a"]"#);
    assert_eq!(passing(&snapshot, "'two' in tags and 'three' in tags and x0 < 20"), [0, 6, 12, 18]);
    assert_eq!(passing(&snapshot, "tags is null"), [1]);
    assert_eq!(passing(&snapshot, "meta.by.name = 'n1' and meta.pages[1] <= 10"), [1, 5, 9]);
    assert_eq!(passing(&snapshot, "size.w = 7 or price > 14.5"), [7, 59]);
    let counts = snapshot.query().count_by("tags")?.collect::<Result<Vec<_>>>()?;
    assert_eq!(counts, [("three".into(), 20), ("two".into(), 30)]);
    let parameters = [Value::list([1, 2, 3]), Value::Decimal("0.5".into())];
    let filter = Filter::parse_with("id in ? and price >= ?", &parameters, snapshot.schema())?;
    assert_eq!(ids(snapshot.query().matching(filter).select()), [2, 3]);
    let far = Filter::parse("x0 > 5", snapshot.schema())?;
    assert!(far.matches_record(&snapshot.get(6)?.unwrap()) && !far.matches_record(&snapshot.get(5)?.unwrap()));

    let mut txn = store.write()?;
    txn.update(1, &Update::new().set("tags", Value::list(["new"])).set("meta", Value::Json(r#"{"a":1}"#.into())))?;
    txn.commit()?;
    assert_eq!(passing(&store.read()?, "'new' in tags and meta.a = 1"), [1]);
    assert_sound(&store);
    Ok(())
}

#[test]
fn dates_in_text_compare_by_value() -> Result<()> {
    let store = Options::new().temporary(Schema::points(1).with_text_ids().with_payload_columns(["seen"]))?.finish()?;
    let mut txn = store.write()?;
    for name in ["a", "b"] {
        txn.insert_named(name, &[0.0], &columns::encode(["12/30/2023"]))?;
    }
    assert!(txn.update_named("b", &Update::new().set("seen", "1/5/2024"))?);
    assert!(!txn.update_named("c", &Update::new().set("seen", ""))?);
    txn.commit()?;
    let snapshot = store.read()?;
    assert_eq!(passing(&snapshot, "date(seen, 'mdy') < date '2024-03-01'").len(), 2);
    assert_eq!(passing(&snapshot, "date(seen, 'dmy') = date '2024-05-01'").len(), 1);
    let doubtful = Filter::parse("seen < date '2024-03-01'", snapshot.schema())?;
    assert_eq!(snapshot.query().matching(doubtful.clone()).count()?, 1);
    let warning: &Warning = doubtful.warnings().next().unwrap();
    let same: &Unreadable = warning;
    assert_eq!((&*warning.column, &*same.cell), ("seen", "1/5/2024"));
    assert!(matches!(store.write()?.delete_matching(&doubtful), Err(Error::InvalidArgument(_))));
    Ok(())
}

#[test]
fn rows_have_gaps() -> Result<()> {
    let folder = Folder::new();
    let store = folder.open("release-0.2/gaps")?;
    let mut txn = store.write()?;
    txn.update(40, &Update::new().set("c70", 7))?;
    txn.commit()?;
    let mut expected = [vec![Value::Null; 100], vec!["".into(); 100]].concat();
    (expected[40], expected[70], expected[140], expected[199]) = (40.into(), 7.into(), "here".into(), "end".into());
    assert_eq!(values(&store.read()?, 40), expected);
    assert_eq!(passing(&store.read()?, "c3 = 3 or u50 = 'here' or c70 is not null"), [3, 40, 50]);
    assert_sound(&store);
    Ok(())
}

#[test]
fn commits_are_quick() -> Result<()> {
    assert!(Schema::points(1).with_quick_commits().quick_commits && !Schema::points(1).quick_commits);
    let folder = Folder::new();
    for name in ["release-0.2/quick", "release-0.2/quick-open"] {
        let store = folder.open(name)?;
        assert!(store.schema().quick_commits);
        assert_eq!(passing(&store.read()?, "square > 3300"), [58, 59]);
        let mut txn = store.write()?;
        txn.insert(60, &[60.0, 0.0], &columns::encode(["3600"]))?;
        txn.commit()?;
        store.alter(Alteration::new().quick_commits(false))?;
        let again = store.reopen_with(&Options::new().pool_pages(16))?;
        assert!(!again.schema().quick_commits);
        assert_eq!(nearest(&again.read()?, [63.0, 4.0], 1), [(60, 5.0)]);
        assert_sound(&again);
    }
    // The last commit wrote page 8. Without that page, the commit before counts.
    let other = Folder::new();
    let path = other.copy("release-0.2/quick-open");
    let mut bytes = std::fs::read(&path)?;
    bytes[8 * PAGE_SIZE..9 * PAGE_SIZE].fill(0);
    std::fs::write(&path, bytes)?;
    assert_eq!(Store::open(&path)?.read()?.query().count()?, 59);
    Ok(())
}

#[test]
fn writers_take_turns_and_readers_lag() -> Result<()> {
    let folder = Folder::new();
    let store = folder.open("release-0.2/altered")?;
    let (other, held) = (store.reopen()?, store.read()?);
    let txn = store.write()?;
    assert!(!txn.is_awaited());
    assert!(matches!(other.write_within(Duration::ZERO), Err(Error::Locked)));
    std::thread::scope(|scope| {
        let waiter = scope.spawn(|| other.write_within(Duration::from_secs(120)).map(drop));
        let start = Instant::now();
        while !txn.is_awaited() {
            assert!(start.elapsed() < Duration::from_secs(100));
            std::thread::sleep(Duration::from_millis(1));
        }
        drop(txn);
        waiter.join().unwrap()
    })?;
    for id in 0..3 {
        let mut txn = store.write()?;
        txn.delete(id)?;
        txn.commit()?;
    }
    let lag: ReaderLag = store.read()?.info()?.reader_lag.unwrap();
    assert!(lag.commits == 3 && lag.held_pages > 0 && !lag.to_string().is_empty());
    assert_eq!((store.take_reader_warning(), held.query().count()?), (None, 60));
    assert!(!Error::Overwritten.to_string().is_empty());
    Ok(())
}

#[test]
fn a_store_is_compacted_anyway() -> Result<()> {
    if std::env::var_os("NEARSTORE_UNDER_WINE").is_some() {
        return Ok(());
    }
    let folder = Folder::new();
    let path = folder.copy("release-0.2/altered");
    // Page 0 has the last commit, which set `seen`.
    let mut bytes = std::fs::read(&path)?;
    bytes[..PAGE_SIZE].fill(0);
    std::fs::write(&path, bytes)?;
    let store = Store::open(&path)?;
    assert!(matches!(store.compact(), Err(Error::Damaged(_))));
    store.compact_anyway()?;
    assert_eq!(passing(&store.read()?, "seen is null").len(), 60);
    assert_sound(&store);
    Ok(())
}

#[test]
fn separation_is_in_degrees() -> Result<()> {
    assert_eq!(("separation".parse().ok(), Metric::Separation.to_string()), (Some(Metric::Separation), "separation".to_owned()));
    let folder = Folder::new();
    let store = folder.open("sky/mtree-separation")?;
    assert_eq!(nearest(&store.read()?, [0.5, 1.375], 1), [(3, 0.0)]);
    let mut txn = store.write()?;
    txn.insert(1, &[200.0, -80.0], b"")?;
    let found = txn.query()?.knn(&[20.0, -85.0], 1)?[0];
    assert!(found.id == 1 && (found.distance - 15.0).abs() < 1e-9);
    txn.commit()?;
    assert_sound(&store);
    Ok(())
}

#[test]
fn shapes_are_made_and_read() -> std::result::Result<(), ShapeError> {
    let rings = [vec![[0.0, 0.0], [9.0, 0.0], [0.0, 9.0], [0.0, 0.0]], vec![[1.0, 1.0], [2.0, 1.0], [1.0, 2.0], [1.0, 1.0]]];
    let polygon = Shape::polygon(rings.clone())?;
    assert_eq!(polygon.to_string(), "POLYGON ((0 0, 9 0, 0 9, 0 0), (1 1, 2 1, 1 2, 1 1))");
    assert_eq!(Shape::from_wkb(&polygon.to_wkb())?, polygon);
    assert_eq!((polygon.kind(), polygon.vertices().len()), (ShapeKind::Polygon, 8));
    assert_eq!(Vec::from_iter(polygon.paths()), [(PathRole::Shell, &rings[0][..]), (PathRole::Hole, &rings[1][..])]);
    assert!(PathRole::Hole.is_ring() && !PathRole::Line.is_ring());
    assert_eq!(Shape::line([[0.0, 1.0], [2.0, 3.0]])?, Shape::from_wkt("LINESTRING (0 1, 2 3)")?);
    assert_eq!(Shape::of_key(Key::Point(&[1.0, 2.0])), Some(Shape::point([1.0, 2.0])));
    assert_eq!(Key::Shape(&polygon).key_type(), KeyType::Shape);

    let mut builder = ShapeBuilder::new(ShapeKind::GeometryCollection);
    builder.add(PathRole::Point, [[5.0, 5.0]])?;
    builder.add(PathRole::Line, [[0.0, 0.0], [1.0, 1.0]])?;
    builder.add_polygon(rings)?;
    let members = Vec::from_iter(builder.finish()?.members().map(|(kind, paths)| (kind, paths.len())));
    assert_eq!(members, [(ShapeKind::Point, 1), (ShapeKind::LineString, 1), (ShapeKind::Polygon, 2)]);
    for (text, kind) in [
        ("MULTIPOINT (0 0, 1 1)", ShapeKind::MultiPoint),
        ("MULTILINESTRING ((0 0, 1 1))", ShapeKind::MultiLineString),
        ("MULTIPOLYGON (((0 0, 1 0, 0 1, 0 0)))", ShapeKind::MultiPolygon),
    ] {
        assert_eq!(Shape::from_wkt(text)?.kind(), kind);
    }
    assert_eq!(Shape::from_wkt("POINT EMPTY"), Err(ShapeError::Empty));
    assert!(matches!(Shape::from_wkt("POINT ("), Err(ShapeError::Malformed(_))));
    assert!(MAX_VERTICES >= 4_000_000 && ShapeError::TooManyVertices != ShapeError::Hemisphere);
    assert!(matches!(KeyError::from(ShapeError::OppositeEnds([0.0, 0.0], [180.0, 0.0])), KeyError::Shape(_)));
    Ok(())
}

#[test]
fn shapes_are_searched_and_changed() -> Result<()> {
    let folder = Folder::new();
    let store = folder.open("release-0.2/parcels")?;
    let snapshot = store.read()?;
    assert_eq!(snapshot.schema().key_type, Schema::shapes().key_type);
    assert_eq!(snapshot.schema().properties["crs"], "EPSG:3006");
    let [p3, road] = ["p3", "road"].map(|name| snapshot.id_of(name).unwrap().unwrap());
    assert_eq!(nearest(&snapshot, [31.0, 1.0], 1), [(p3, 0.0)]);
    assert_eq!(nearest(&snapshot, [1500.5, 23.0], 1), [(road, 3.0)]);
    assert_eq!(snapshot.nearest_point(p3, &[37.0, 8.0])?, Some([34.0, 4.0]));
    assert_eq!(passing(&snapshot, "kind = 'wood'").len(), 10);
    let moved = Shape::point([0.0, -9.0]);
    let mut txn = store.write()?;
    txn.update_named("road", &Update::new().key(&moved))?;
    txn.commit()?;
    assert_eq!(store.read()?.get(road)?.unwrap().key, KeyBuf::Shape(moved));
    assert_sound(&store);

    for name in ["shapes/rstar-plane", "shapes/xtree-globe"] {
        let store = folder.open(name)?;
        let mut txn = store.write()?;
        txn.insert(1, &Shape::from_wkt("POLYGON ((-60 -60, -50 -60, -55 -50, -60 -60))").unwrap(), b"")?;
        txn.commit()?;
        assert_eq!(nearest(&store.read()?, [-55.0, -55.0], 1), [(1, 0.0)]);
        assert_eq!(store.read()?.get(0)?.unwrap().key, KeyBuf::Shape(Shape::point([0.1875, 0.625])));
        assert_sound(&store);
    }
    Ok(())
}

/// Asks from 10 and then from 0, and notes what it is told.
struct Notes {
    left: Vec<u64>,
    found: Vec<(u64, u64)>,
    counts: Vec<(u64, u64)>,
}

impl QueryStream for Notes {
    type Error = Error;

    fn next_query(&mut self) -> Result<Option<(u64, KeyBuf)>> {
        Ok(self.left.pop().map(|x| (x, KeyBuf::Point(vec![x as f64, 0.0]))))
    }

    fn would_wait(&mut self) -> bool {
        false
    }

    fn begin(&mut self, query: u64) {
        assert!(query == 0 || query == 10);
    }

    fn found(&mut self, query: u64, neighbours: &[Neighbour]) -> Result<()> {
        self.found.extend(neighbours.iter().map(|neighbour| (query, neighbour.id)));
        Ok(())
    }

    fn end(&mut self, query: u64, count: Count) -> Result<()> {
        self.counts.push((query, count.records));
        Ok(())
    }
}

#[test]
fn queries_come_in_batches_and_streams() -> Result<()> {
    let snapshot = line(&Options::new(), Schema::points(2), 60)?.read()?;
    let (keys, radii) = ([[10.0, 0.0], [0.0, 0.0]], [1.0, 3.0]);
    let (mut found, mut counts) = ([vec![], vec![]], [0, 0]);
    snapshot.query().within_each(&keys, &radii, |row, matches| Ok(found[row] = matches.map(|one| one.unwrap().id).collect()))?;
    snapshot.query().count_within_each(&keys, &radii, |row, count| Ok(counts[row] = count.records))?;
    assert_eq!((found, counts), ([vec![10, 9, 11], vec![0, 1, 2, 3]], [3, 4]));
    assert!(snapshot.query().check_radius(1.0).is_ok() && snapshot.query().check_radius(-1.0).is_err());

    for (question, found, counts) in [
        (Question::Nearest(1), vec![(10, 10), (0, 0)], [(10, 1), (0, 1)]),
        (Question::Within(1.0), vec![(10, 10), (10, 9), (10, 11), (0, 0), (0, 1)], [(10, 3), (0, 2)]),
        (Question::CountWithin(2.0), vec![], [(10, 5), (0, 3)]),
    ] {
        for one_at_a_time in [false, true] {
            let mut notes = Notes { left: vec![0, 10], found: vec![], counts: vec![] };
            let stats: StreamStats = snapshot.query().one_at_a_time(one_at_a_time).stream(question, &mut notes)?;
            assert_eq!((&notes.found, &notes.counts[..]), (&found, &counts[..]));
            assert!(stats.time < Duration::MAX && stats.spill == StreamStats::default().spill);
        }
    }
    Ok(())
}

#[test]
fn settings_change_no_answer() -> Result<()> {
    for policy in [Policy::Lru, Policy::Clock, Policy::TwoQ, Policy::Arc] {
        let options = Options::new().policy(policy).pool_pages(16).read_ahead(policy == Policy::Arc);
        let store = line(&options.background_thread(false).threads(1), Schema::points(2), 5000)?;
        assert_eq!(nearest(&store.read()?, [4000.0, 0.0], 2), [(4000, 0.0), (3999, 1.0)]);
        assert_sound(&store);
        let stats = store.stats();
        assert!(stats.read_calls > 0 && Some(stats.sequential_reads) <= stats.physical_reads && stats.unused_reads < u64::MAX);
    }
    let store = line(&Options::new().cluster_inserts(true), Schema::points(2).with_index(IndexKind::Va), 0)?;
    let mut txn = store.write()?;
    (0..3000).try_for_each(|row| txn.insert(row, &[row as f64, 0.0], b"").map(drop))?;
    txn.commit()?;
    assert_eq!(nearest(&store.read()?, [7.0, 1.0], 1), [(7, 1.0)]);
    assert_eq!(store.read()?.root()?.unwrap().entries[0].bounds, Bounds::Unknown);
    Ok(())
}

#[test]
fn writes_are_traced_and_pages_decoded() -> Result<()> {
    let folder = Folder::new();
    let path = folder.copy("release-0.2/altered");
    let writes = Arc::new(Mutex::new(Vec::<PageWrite>::new()));
    let log = Arc::clone(&writes);
    let store = Options::new().trace_writes(move |write| log.lock().unwrap().push(write)).open(&path)?;
    let mut txn = store.write()?;
    txn.delete(0)?;
    txn.commit()?;
    let writes = writes.lock().unwrap().clone();
    let last = writes.last().unwrap();
    assert_eq!((last.transaction, last.page, last.kind, last.level), (7, 1, "meta", None));
    let leaf = writes.iter().find(|write| write.kind == "index" && write.level == Some(0)).unwrap().page;

    let page: PageReport = Options::new().decode_page(&path, leaf.into())?;
    assert_eq!((page.is_free, page.kind, page.transaction, page.level), (false, Some("index"), Some(7), Some(0)));
    assert_eq!((page.span, page.damage, page.node.unwrap().entries.len()), (Some(leaf..leaf + 1), None, 59));
    assert!(page.links.is_empty() && !page.lines.is_empty());

    let space: SpaceReport = store.read()?.space()?;
    let pages = space.parts.iter().map(|(_, pages)| pages).sum::<u64>();
    assert_eq!(pages, store.read()?.info()?.pages);
    assert!(space.parts.iter().any(|(name, _)| *name == "id table") && space.compacted_pages > 0);
    Ok(())
}

#[test]
fn nodes_can_be_walked() -> Result<()> {
    assert_eq!(line(&Options::new(), Schema::points(2), 0)?.read()?.root()?, None);
    for index in [IndexKind::RStar, IndexKind::MTree] {
        let snapshot = line(&Options::new(), Schema::points(2).with_index(index), 3000)?.read()?;
        let mut node: Node = snapshot.root()?.unwrap();
        let mut pages = vec![node.page];
        assert!(node.level > 0 && node.pages > 0);
        assert_eq!(node.entries.iter().map(|entry| entry.count).sum::<u64>(), 3000);
        while node.level > 0 {
            let entry: &Entry = node.entries.iter().find(|entry| entry.id == 0).unwrap();
            match &entry.bounds {
                Bounds::Box { low, high } => assert!(low == &[0.0, 0.0] && high[1] == 0.0),
                Bounds::Ball { centre: KeyBuf::Point(centre), radius, to_parent } => assert!(centre[0] <= *radius && !to_parent.is_infinite()),
                other => panic!("{other:?}"),
            }
            let child: Child = entry.child.unwrap();
            node = snapshot.child(child)?;
            assert_eq!(node.page, child.page());
            pages.push(node.page);
        }
        let first = node.entries.iter().find(|entry| entry.id == 0).unwrap();
        assert_eq!((&first.key, first.count, first.child), (&Some(KeyBuf::Point(vec![0.0, 0.0])), 1, None));
        let mut svg = Vec::new();
        snapshot.draw_visits(&[0.0, 0.0], &pages, &mut svg)?;
        assert!(String::from_utf8(svg).unwrap().contains("<svg"));
    }
    Ok(())
}

#[test]
fn salvage_says_what_is_lost() -> Result<()> {
    let folder = Folder::new();
    let path = folder.copy("release-0.2/altered");
    let whole: SalvageReport = Options::new().salvage_dry_run(&path, |loss| panic!("{loss}"))?;
    assert!(whole.is_exact() && whole.caveats().is_empty() && !whole.to_string().is_empty());
    assert_eq!([whole.lost(), whole.lost_at_least(), whole.lost_at_most()], [Some(0); 3]);
    assert_eq!([whole.certain, whole.doubtful, whole.doubtful_payloads, whole.without_text_id, whole.without_key], [60, 0, 0, 0, 0]);
    assert_eq!([whole.may_lack_columns, whole.may_lack_column_indexes, whole.lacks_analysis, whole.lacks_cells], [false; 4]);

    // Without both meta pages, nothing says which records the last commit had.
    let mut bytes = std::fs::read(&path)?;
    bytes[..2 * PAGE_SIZE].fill(0);
    std::fs::write(&path, bytes)?;
    let mut doubtful = 0;
    let report = Options::new().salvage(&path, folder.file("saved.nst"), |loss| {
        doubtful += u64::from(matches!(loss, Loss::Doubtful(_) | Loss::DoubtfulPayload(_) | Loss::Named(_, _)));
    })?;
    assert_eq!((report.is_exact(), report.lost(), report.recovered, report.doubtful, doubtful), (false, None, 60, 60, 60));
    Ok(())
}

#[test]
fn points_are_generated() -> Result<()> {
    let uniform = Synthetic::new(Distribution::Uniform, 3, 1)?;
    assert!(uniform.point(5) == uniform.point(5) && uniform.point(5) != uniform.point(6));
    assert!((0..100).flat_map(|row| uniform.point(row)).all(|x| (0.0..1.0).contains(&x)));
    let cloud = Synthetic::new(Distribution::Gaussian, 2, 1)?.deviation(1e-6)?;
    assert!(cloud.point(9).iter().all(|x| (x - 0.5).abs() < 1e-4));
    let one = Synthetic::new(Distribution::Clusters, 1, 1)?.clusters(1)?.deviation(1e-6)?;
    assert!((one.point(0)[0] - one.point(1)[0]).abs() < 1e-4);
    assert!(Synthetic::new(Distribution::Uniform, 0, 1).is_err());
    Ok(())
}
