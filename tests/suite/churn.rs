//! A store whose records neither grow nor multiply stops growing.

use std::collections::VecDeque;
use std::sync::Arc;

use fastrand::Rng;
use nearstore::columns::{self, ColumnType, Value};
use nearstore::{IndexKind, Options, Scalar, Schema, Store};
use nearstore_tests::disk::{Disk, Image};
use nearstore_tests::{INDEXES, Spread, assert_sound};

use crate::seeds;

/// Each commit deletes so many of the oldest records, adds as many, and replaces as many others.
const CHANGES: usize = 10;
const RECORDS: usize = 10_000;
const INDEXED: [&str; 2] = ["time", "group"];

/// A store of documents, with text ids and two column indexes.
struct Workload {
    schema: Schema,
    rng: Rng,
    /// The text ids, the oldest first.
    live: VecDeque<String>,
    commit: i64,
}

impl Workload {
    fn new(index: IndexKind, dimensions: usize, quick_commits: bool) -> Self {
        let mut schema = Schema::points(dimensions)
            .with_scalar(Scalar::F32)
            .with_index(index)
            .with_text_ids()
            .with_column("time", ColumnType::Int64)
            .with_column("group", ColumnType::Int64)
            .with_column("text", ColumnType::Text);
        schema.quick_commits = quick_commits;
        Self { schema, rng: Rng::with_seed(1), live: VecDeque::new(), commit: 0 }
    }

    fn new_id(&mut self) -> String {
        let id = format!("doc-{:016x}", self.rng.u64(..));
        self.live.push_back(id.clone());
        id
    }

    fn record(&mut self) -> (nearstore::KeyBuf, Vec<u8>) {
        let key = Spread::Uniform.key(&mut self.rng, &self.schema);
        let group = self.rng.i64(0..100);
        let text = "x".repeat(self.rng.usize(..200));
        let cells = [Value::from(self.commit), Value::from(group), Value::from(text)];
        (key, columns::encode_values(&cells))
    }

    fn build(&mut self, disk: Arc<Disk>) -> Store {
        let mut builder = Options::new().build_backend(disk, self.schema.clone()).unwrap();
        for _ in 0..RECORDS {
            let (key, payload) = self.record();
            builder.add_named(&self.new_id(), &key, &payload).unwrap();
        }
        let store = builder.finish().unwrap();
        store.index_columns(&INDEXED).unwrap();
        store
    }

    fn commit(&mut self, store: &Store) {
        self.commit += 1;
        let mut txn = store.write().unwrap();
        for _ in 0..CHANGES {
            assert!(txn.delete_named(&self.live.pop_front().unwrap()).unwrap());
            let (key, payload) = self.record();
            txn.insert_named(&self.new_id(), &key, &payload).unwrap();
            let (key, payload) = self.record();
            let other = &self.live[self.rng.usize(..self.live.len())];
            assert!(txn.replace_named(other, &key, &payload).unwrap());
        }
        txn.commit().unwrap();
    }
}

/// The pages after half of the commits and after all of them, and those of the compacted store.
fn sizes(index: IndexKind, dimensions: usize, quick_commits: bool, commits: u64) -> [u64; 3] {
    let mut workload = Workload::new(index, dimensions, quick_commits);
    let disk = Disk::holding(Image::default());
    let store = workload.build(disk.clone());
    let [halfway, last] = [(); 2].map(|()| {
        for _ in 0..commits / 2 {
            workload.commit(&store);
            disk.state().events.clear();
            disk.state().reads.clear();
        }
        store.read().unwrap().pages()
    });
    assert_sound(&store);

    // A compaction is a build from the same records.
    let snapshot = store.read().unwrap();
    let mut builder = Options::new().temporary(workload.schema).unwrap();
    for record in snapshot.records().map(Result::unwrap) {
        builder.add_named(&record.text_id.unwrap(), &record.key, &record.payload).unwrap();
    }
    let compacted = builder.finish().unwrap();
    compacted.index_columns(&INDEXED).unwrap();
    let info = compacted.read().unwrap().info().unwrap();
    [halfway, last, info.pages - info.free_pages]
}

/// `NEARSTORE_EFFORT=20` makes this 20,000 commits.
#[test]
fn steady_churn_levels_off_under_every_index() {
    let commits = seeds(1000).end;
    let quick = [IndexKind::RStar, IndexKind::Va].map(|index| (index, true));
    for (index, quick_commits) in INDEXES.map(|index| (index, false)).into_iter().chain(quick) {
        let dimensions = if index == IndexKind::Va { 64 } else { 4 };
        let [halfway, last, compacted] = sizes(index, dimensions, quick_commits, commits);
        let sizes =
            format!("{index}: {halfway} pages halfway, {last} at last, {compacted} compacted");
        println!("{sizes}");
        assert!(last <= halfway + halfway / 10 && 2 * last <= 5 * compacted, "{sizes}");
    }
}
