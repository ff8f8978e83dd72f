//! Beside the engines that keep a file.

use nearstore::{KeyBuf, Options, Schema};
use nearstore_harness::row;
use nearstore_harness::sets::point;
use nearstore_harness::table::{figure, start};
use nearstore_harness::timing::race;

use crate::python::{self, shown};
use crate::{peers, sets};

fn options() -> Options {
    Options::new().threads(1).pool_pages(64).overwrite(true)
}

pub fn small_pool() {
    start(
        "10-NN with 64 pages, µs a query",
        "data | queries | in input order | reordered | its reads over the leaves | libspatialindex | ratios",
    );
    for set in sets("cities 1000x2") {
        let (set, queries) = set.with_queries(100_000);
        let store = set.build(&options());
        let snapshot = store.read().unwrap();
        let engines =
            [peers::ours(snapshot.query(), &queries), peers::our_batch(snapshot.query(), &queries)];
        let times = peers::race(&set, &engines.each_ref(), 2, 10);
        let reads = || store.stats().physical_reads.unwrap();
        let before = reads();
        let answers = peers::answers(&engines[1], 10);
        let rereading =
            (reads() - before) as f64 / snapshot.inspect().unwrap().levels[0].nodes as f64;
        let theirs = python::run("rtree", &set, &queries, 10, &answers);
        let each = |seconds: f64| 1e6 * seconds / queries.len() as f64;
        let ratios = [0, 1].map(|at| shown(theirs.map(|theirs| theirs / times[at])));
        row!(
            set.name,
            queries.len(),
            figure(each(times[0])),
            figure(each(times[1])),
            figure(rereading),
            shown(theirs.map(each)),
            ratios.join(", ")
        );
    }
}

pub fn commit() {
    start(
        "Durable commits of one row, a second",
        "rows before | nearstore, quick commits | nearstore | SQLite R*Tree, WAL | the same, rollback journal",
    );
    for set in sets("200x2") {
        let (set, added) = set.with_queries(500);
        let folder = tempfile::tempdir().unwrap();
        let added = &added;
        let schemas =
            [("quick", set.schema.clone().with_quick_commits()), ("plain", set.schema.clone())];
        let [mut quick, mut plain] = schemas.map(|(name, schema)| {
            let store = set.fill(Options::new().builder(folder.path().join(name), schema).unwrap());
            let mut ids = set.keys.len() as u64..;
            move || {
                for key in added {
                    let mut txn = store.write().unwrap();
                    txn.insert(ids.next().unwrap(), key, b"").unwrap();
                    txn.commit().unwrap();
                }
            }
        });
        let [mut wal, mut journal] = ["wal", "delete"].map(|mode| {
            let db = rusqlite::Connection::open(folder.path().join(mode)).unwrap();
            db.pragma_update(None, "journal_mode", mode).unwrap();
            db.pragma_update(None, "synchronous", "full").unwrap();
            let setup = "create virtual table points using rtree(id, x0, x1, y0, y1); begin";
            db.execute_batch(setup).unwrap();
            insert_rows(&db, &set.keys);
            db.execute_batch("commit").unwrap();
            move || insert_rows(&db, added)
        });
        let rates = race(&mut [&mut quick, &mut plain, &mut wal, &mut journal])
            .into_iter()
            .map(|seconds| figure(added.len() as f64 / seconds));
        row!(set.name, Vec::from_iter(rates).join(" | "));
    }
}

fn insert_rows(db: &rusqlite::Connection, keys: &[KeyBuf]) {
    let mut insert = db.prepare("insert into points values (null, ?1, ?1, ?2, ?2)").unwrap();
    for key in keys.iter().map(point) {
        assert_eq!(insert.execute((key[0], key[1])).unwrap(), 1);
    }
}

pub fn bulk_load() {
    start("A durable bulk load, seconds", "data | nearstore | libspatialindex | ratio");
    for set in sets("1000x2") {
        let folder = tempfile::tempdir().unwrap();
        let (set, queries) = set.with_queries(100);
        let build = || {
            set.fill(options().builder(folder.path().join("store"), set.schema.clone()).unwrap())
        };
        let ours = race(&mut [&mut || drop(build())])[0];
        let snapshot = build().read().unwrap();
        let answers = peers::answers(&peers::ours(snapshot.query(), &queries), 10);
        let theirs = python::run("rtree-load", &set, &queries, 10, &answers);
        row!(set.name, figure(ours), shown(theirs), shown(theirs.map(|theirs| theirs / ours)));
    }
}

pub fn insert() {
    start(
        "Inserts in one transaction with 64 pages, thousand rows a second",
        "data | nearstore | SQLite R*Tree | ratio",
    );
    for set in sets("cities 200x2") {
        let folder = tempfile::tempdir().unwrap();
        let count = set.keys.len();
        let ours = &mut || {
            let store = options().create(folder.path().join("store"), Schema::points(2)).unwrap();
            let mut txn = store.write().unwrap();
            for (id, key) in (0..).zip(&set.keys) {
                txn.insert(id, key, b"").unwrap();
            }
            txn.commit().unwrap();
            assert_eq!(store.read().unwrap().len(), count as u64);
        };
        let theirs = &mut || {
            let folder = tempfile::tempdir().unwrap();
            let db = rusqlite::Connection::open(folder.path().join("sqlite")).unwrap();
            let setup =
                "pragma page_size = 8192; pragma cache_size = 64; pragma synchronous = full;
                create virtual table points using rtree(id, x0, x1, y0, y1); begin";
            db.execute_batch(setup).unwrap();
            insert_rows(&db, &set.keys);
            db.execute_batch("commit").unwrap();
        };
        let times = race(&mut [ours, theirs]);
        let rate = |at: usize| figure(count as f64 / 1e3 / times[at]);
        row!(set.name, rate(0), rate(1), figure(times[1] / times[0]));
    }
}
