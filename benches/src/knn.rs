//! kNN with everything in memory.

use nearstore::{IoMode, KeyBuf, Snapshot};
use nearstore_harness::row;
use nearstore_harness::sets::{point, warm};
use nearstore_harness::table::{figure, start};
use nearstore_harness::timing::race;

use crate::python::{self, shown};
use crate::{peers, sets};

pub fn vectors() {
    start(
        "kNN, warm, one thread, µs a query",
        "data | k | map | pool | pool, reordered | kiddo | rstar | SciPy | pykdtree | FAISS flat",
    );
    for set in sets("cities 1000x2 1000x3 500x6 forest letter colour") {
        let dimensions = set.schema.dimensions;
        let (set, queries) =
            set.with_queries(if dimensions <= 3 { 100_000 } else { 60_000 / dimensions });
        let [map, pool] =
            [IoMode::Mmap, IoMode::Pool].map(|io| set.build(&warm().io(io)).read().unwrap());
        let own = [
            peers::ours(map.query(), &queries),
            peers::ours(pool.query(), &queries),
            peers::our_batch(pool.query(), &queries),
        ];
        let setups = [peers::kiddo(&set, &queries), peers::rstar(&set, &queries)];
        let ks: &[usize] = if dimensions <= 3 { &[10, 1] } else { &[10] };
        for &k in ks {
            let ours = peers::answers(&own[0], k);
            let fastest = setups.iter().map(|setups| peers::fastest(setups, queries.len(), k));
            let rust = peers::race(&set, &Vec::from_iter(own.iter().chain(fastest)), own.len(), k)
                .into_iter()
                .map(Some);
            // A scan of a million points for each query would take minutes.
            let others = ["scipy", "pykdtree", "faiss"].map(|peer| {
                if peer == "faiss" && dimensions < 10 {
                    return None;
                }
                python::run(peer, &set, &queries, k, &ours)
            });
            let times = rust
                .chain(others)
                .map(|seconds| shown(seconds.map(|seconds| 1e6 * seconds / queries.len() as f64)));
            row!(set.name, k, Vec::from_iter(times).join(" | "));
        }
    }
}

pub fn snapshots() {
    start(
        "10-NN, µs a call",
        "data | a held snapshot | a snapshot for each | ratio | Python, a call for each | SciPy",
    );
    for set in sets("1000x2") {
        let (set, queries) = set.with_queries(100_000);
        let folder = tempfile::tempdir().unwrap();
        let store =
            set.fill(warm().builder(folder.path().join("store"), set.schema.clone()).unwrap());
        let held = || {
            let snapshot = store.read().unwrap();
            queries.iter().for_each(|key| drop(snapshot.query().knn(key, 10).unwrap()));
        };
        let fresh = || {
            queries.iter().for_each(|key| drop(store.read().unwrap().query().knn(key, 10).unwrap()))
        };
        let times = race(&mut [&mut { held }, &mut { fresh }]);
        let each = |at: usize| figure(1e6 * times[at] / queries.len() as f64);
        let few = &queries[..10_000];
        let ours = batch(&store.read().unwrap(), few, 10);
        let [python, scipy] = ["nearstore-singly", "scipy-singly"].map(|peer| {
            shown(
                python::run(peer, &set, few, 10, &ours)
                    .map(|seconds| 1e6 * seconds / few.len() as f64),
            )
        });
        row!(set.name, each(0), each(1), figure(times[1] / times[0]), python, scipy);
    }
}

pub fn batch(snapshot: &Snapshot, queries: &[KeyBuf], k: usize) -> Vec<f64> {
    let answers = snapshot.query().knn_batch(queries, k).unwrap();
    answers.into_iter().flatten().map(|found| found.distance).collect()
}

pub fn threads() {
    start("A batch of 10-NN through the pool, µs a query", "data | one thread | two | speed-up");
    for set in sets("cities 1000x2 1000x3 forest colour") {
        let count = 400_000 / set.schema.dimensions;
        let (set, queries) = set.with_queries(count);
        let keys = Vec::from_iter(queries.iter().map(point).map(nearstore::Key::Point));
        let [one, two] = [1, 2].map(|threads| set.build(&warm().threads(threads)).read().unwrap());
        assert_eq!(batch(&one, &queries, 10), batch(&two, &queries, 10));
        let run = |snapshot: &Snapshot| drop(snapshot.query().knn_batch(&keys, 10).unwrap());
        let times = race(&mut [&mut || run(&one), &mut || run(&two)]);
        let each = |at: usize| figure(1e6 * times[at] / keys.len() as f64);
        row!(set.name, each(0), each(1), figure(times[0] / times[1]));
    }
}

pub fn from_python() {
    start("A batch of 10-NN from Rust and from Python, µs a query", "data | Rust | Python | ratio");
    for set in sets("cities 1000x3 colour") {
        let count = 400_000 / set.schema.dimensions;
        let (set, queries) = set.with_queries(count);
        let snapshot = set.build(&warm()).read().unwrap();
        let rust = race(&mut [&mut || drop(snapshot.query().knn_batch(&queries, 10).unwrap())])[0];
        let python = python::run("nearstore", &set, &queries, 10, &batch(&snapshot, &queries, 10));
        let each = |seconds: f64| 1e6 * seconds / queries.len() as f64;
        row!(
            set.name,
            figure(each(rust)),
            shown(python.map(each)),
            shown(python.map(|python| python / rust))
        );
    }
}
