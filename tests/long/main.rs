//! Every long operation, under every index and filter method, can be stopped and keeps to the memory limit.
//!
//! It is a program of its own, so that all that the process allocates is one operation's.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail as tests do")]

#[path = "../suite/allocator.rs"]
mod allocator;

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread::ThreadId;

use fastrand::Rng;
use nearstore::columns::{self, ColumnType, Filter};
use nearstore::{
    Analysis, Count, Error, FilterMethod, IndexKind, KeyBuf, Neighbour, Options, PAGE_SIZE, Query,
    QueryStream, Question, Result, Schema, Snapshot, Store,
};
use nearstore_tests::INDEXES;

const RECORDS: u64 = 20_000;
const DIMENSIONS: usize = 24;
const THREADS: usize = 3;
const MEMORY: usize = 1 << 20;
const POOL_PAGES: usize = 16;
/// The pool comes on top of the limit, and so do the nodes on each thread's path.
const MOST_BYTES: usize = MEMORY + (POOL_PAGES + 12 * THREADS) * PAGE_SIZE;
/// The most pages that the caller's thread may request without asking whether to stop.
const LONGEST_SILENCE: u64 = 2048;
const EVERYWHERE: f64 = 1e9;

/// Watches one operation at a time.
struct Watch {
    caller: ThreadId,
    /// The reports after which it says stop.
    patience: AtomicU64,
    reports: AtomicU64,
    /// The pages that the caller's thread has requested since the last report, and the most so far.
    silence: AtomicU64,
    longest_silence: AtomicU64,
}

impl Watch {
    fn start(&self, patience: u64) {
        self.patience.store(patience, Relaxed);
        for count in [&self.reports, &self.silence, &self.longest_silence] {
            count.store(0, Relaxed);
        }
    }

    fn report(&self) -> ControlFlow<()> {
        assert_eq!(std::thread::current().id(), self.caller);
        self.silence.store(0, Relaxed);
        let is_patient = self.reports.fetch_add(1, Relaxed) < self.patience.load(Relaxed);
        if is_patient { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    }

    fn request(&self) {
        if std::thread::current().id() == self.caller {
            self.longest_silence.fetch_max(self.silence.fetch_add(1, Relaxed) + 1, Relaxed);
        }
    }

    /// Runs work to its end, and then stops it at its first report.
    #[track_caller]
    fn check(&self, name: &str, work: &dyn Fn() -> Result<()>) {
        self.start(u64::MAX);
        let bytes = allocator::peak_of_process(|| work().unwrap());
        let silence = self.longest_silence.load(Relaxed);
        // The copy of a filtered side is built as any store is, and a List of Clusters holds one list besides.
        let list = if name.starts_with("clusters, filtered") { 2 << 20 } else { 0 };
        assert!(bytes <= MOST_BYTES + list, "{name}: {bytes} bytes");
        assert!(silence <= LONGEST_SILENCE, "{name}: {silence} pages without a report");

        self.start(0);
        let outcome = work();
        assert!(matches!(outcome, Err(Error::Interrupted)), "{name}: {outcome:?}");
        assert_eq!((self.reports.load(Relaxed), self.silence.load(Relaxed)), (1, 0), "{name}");
        self.start(u64::MAX);
    }
}

/// Wide, so that the index has hundreds of pages, but in a plane, so that trees prune.
fn point(rng: &mut Rng) -> Vec<f64> {
    let plane = [rng.f64(), rng.f64()];
    (0..DIMENSIONS).map(|axis| plane[axis % 2]).collect()
}

fn build(options: &Options, index: IndexKind, records: u64) -> Store {
    let rng = &mut Rng::with_seed(records);
    let schema = Schema::points(DIMENSIONS)
        .with_index(index)
        .with_column("indexed", ColumnType::UInt32)
        .with_column("plain", ColumnType::UInt32)
        .with_column("text", ColumnType::Text);
    let mut builder = options.temporary(schema).unwrap();
    for id in 0..records {
        let cells = [rng.u32(..1000).into(), rng.u32(..1000).into(), "x".repeat(120).into()];
        builder.add(id, &point(rng), &columns::encode_values(&cells)).unwrap();
    }
    let store = builder.finish().unwrap();
    store.index_columns(&["indexed"]).unwrap();
    store
}

/// Asks for some keys, and forgets the answers.
struct Asking<'a>(std::slice::Iter<'a, Vec<f64>>);

impl QueryStream for Asking<'_> {
    type Error = Error;

    fn next_query(&mut self) -> Result<Option<(u64, KeyBuf)>> {
        Ok(self.0.next().map(|key| (0, KeyBuf::Point(key.clone()))))
    }

    fn found(&mut self, _: u64, _: &[Neighbour]) -> Result<()> {
        Ok(())
    }

    fn end(&mut self, _: u64, _: Count) -> Result<()> {
        Ok(())
    }
}

fn drain<T>(mut results: impl Iterator<Item = Result<T>>) -> Result<()> {
    results.try_for_each(|result| result.map(drop))
}

/// `query` makes the settings anew, so that no run gains from what a filter has learnt in the last.
fn check_searches<'a>(watch: &Watch, name: &str, query: &dyn Fn() -> Query<'a>) {
    let rng = &mut Rng::with_seed(1);
    let keys = Vec::from_iter((0..120).map(|_| point(rng)));
    let few = &keys[..6];
    let radii = [EVERYWHERE; 6];
    let stream =
        |question, keys: &[Vec<f64>]| query().stream(question, &mut Asking(keys.iter())).map(drop);
    let check = |operation: &str, work: &dyn Fn() -> Result<()>| {
        watch.check(&format!("{name}, {operation}"), work);
    };
    check("knn_each", &|| query().knn_each(&keys, 10, |_, _| ()));
    check("a stream of knn", &|| stream(Question::Nearest(300), &keys[..40]));
    check("a stream of knn for all", &|| stream(Question::Nearest(usize::MAX), &keys[..1]));
    check("within_each", &|| query().within_each(few, &radii, |_, matches| drain(matches)));
    check("a stream of radii", &|| stream(Question::Within(EVERYWHERE), few));
    check("count_within_each", &|| query().count_within_each(few, &[2.0; 6], |_, _| Ok(())));
    check("within", &|| drain(query().within(&keys[0], EVERYWHERE)?));
    check("in_box", &|| drain(query().in_box(&[0.0; DIMENSIONS], &[1.0; DIMENSIONS])?));
    check("browse", &|| drain(query().browse(&keys[0])?));
    check("records", &|| drain(query().records()));
}

fn check_joins(
    watch: &Watch,
    name: &str,
    left: &Snapshot,
    right: &Snapshot,
    filter: Option<&Filter>,
) {
    let join = left.join(right);
    let join = filter.map_or(join, |filter| join.right_matching(filter));
    let name = |goal: &str| format!("{name}, a join {goal}");
    watch.check(&name("for the nearest"), &|| join.nearest(10, |_| Ok(())).map(drop));
    watch.check(&name("within a radius"), &|| join.within(0.5, |_| Ok(())).map(drop));
    watch.check(&name("for the closest"), &|| join.closest(20_000, |_| Ok(())).map(drop));
}

#[test]
fn every_long_operation_can_be_stopped_and_keeps_to_the_memory_limit() {
    let watch = Arc::new(Watch {
        caller: std::thread::current().id(),
        patience: AtomicU64::new(u64::MAX),
        reports: AtomicU64::new(0),
        silence: AtomicU64::new(0),
        longest_silence: AtomicU64::new(0),
    });
    let observer = watch.clone();
    let options = Options::new().threads(THREADS).memory(MEMORY).pool_pages(POOL_PAGES);
    let options = options.progress(move |_| observer.report());
    let traced = |store: &Store| {
        let watch = watch.clone();
        store.read().unwrap().traced(move |_| watch.request()).unwrap()
    };
    for index in INDEXES {
        let store = build(&options, index, RECORDS);
        let snapshot = traced(&store);
        let parse = |condition| Filter::parse(condition, snapshot.schema()).unwrap();
        let filtered = |condition, method| {
            store.reset_pool(POOL_PAGES).unwrap();
            snapshot.query().filter_method(method).matching(parse(condition))
        };
        check_searches(&watch, index.name(), &|| snapshot.query());
        for method in FilterMethod::NAMES.iter().map(|name| name.parse().unwrap()) {
            check_searches(&watch, &format!("{index}, {method}"), &|| {
                filtered("indexed < 500", method)
            });
        }
        let rare = || filtered("plain < 1", FilterMethod::Auto);
        check_searches(&watch, &format!("{index}, rare and unindexed"), &rare);
        let key = point(&mut Rng::with_seed(1));
        let never = || snapshot.query().filter(|_, _| false).knn(&key, 1).map(drop);
        watch.check(&format!("{index}, a test that no record passes"), &never);

        let left = traced(&build(&options, index, 300));
        let half = parse("indexed < 500");
        check_joins(&watch, index.name(), &left, &snapshot, None);
        check_joins(&watch, &format!("{index}, filtered"), &left, &snapshot, Some(&half));

        let check = |operation: &str, work: &dyn Fn() -> Result<()>| {
            watch.check(&format!("{index}, {operation}"), work);
        };
        let few = parse("indexed < 30");
        check("delete_matching", &|| store.write()?.delete_matching(&few).map(drop));
        check("check", &|| store.check(drop).map(drop));
        check("analyze", &|| store.analyze(Analysis::new().pivots(8)));
        check("index_columns", &|| {
            store.drop_column_indexes(&["plain"])?;
            store.index_columns(&["plain"])
        });
    }
}
