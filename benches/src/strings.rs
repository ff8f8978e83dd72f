//! Strings under edit distance.

use nearstore::{Error, IndexKind, JoinAlgorithm, Pair};
use nearstore_harness::row;
use nearstore_harness::sets::warm;
use nearstore_harness::table::{figure, start};
use nearstore_harness::timing::race;

use crate::knn::batch;
use crate::python::{self, shown};
use crate::sets;

pub fn words() {
    start(
        "Edit distance, one thread, ms a query",
        "k | M-tree | List of Clusters | M-tree, reordered | RapidFuzz extract | RapidFuzz cdist",
    );
    for set in sets("words") {
        let (set, queries) = set.with_queries(640);
        let [tree, list] = [IndexKind::MTree, IndexKind::Clusters]
            .map(|index| set.indexed(index, false).read().unwrap());
        for k in [10, 1] {
            let ours = batch(&tree, &queries, k);
            let reordered = || {
                let answers = tree.query().reorder(true).knn_batch(&queries, k).unwrap();
                assert!(answers.iter().flatten().map(|found| &found.distance).eq(&ours));
            };
            let times = race(&mut [
                &mut || drop(batch(&tree, &queries, k)),
                &mut || assert_eq!(batch(&list, &queries, k), ours),
                &mut { reordered },
            ]);
            let others = ["rapidfuzz", "rapidfuzz-cdist"]
                .map(|peer| python::run(peer, &set, &queries, k, &ours));
            let times = times.into_iter().map(Some).chain(others);
            let times = times
                .map(|seconds| shown(seconds.map(|seconds| 1e3 * seconds / queries.len() as f64)));
            row!(k, Vec::from_iter(times).join(" | "));
        }
    }

    start(
        "The nearest other name to each, one thread, seconds",
        "data | strings | nested | cdist's whole matrix",
    );
    for words in sets("words") {
        let set = words.names(10_000);
        let snapshot = set.build(&warm()).read().unwrap();
        // Each name's distances to itself, and to its neighbour.
        let join = |algorithm| {
            let mut distances = vec![0.0; 2 * set.keys.len()];
            let keep = |pair: Pair| {
                distances[2 * pair.left as usize + 1] = pair.distance;
                Ok::<_, Error>(())
            };
            snapshot.self_join().algorithm(algorithm).nearest(1, keep).unwrap();
            distances
        };
        let ours = join(JoinAlgorithm::Auto);
        let times = race(&mut [&mut || drop(join(JoinAlgorithm::Auto)), &mut || {
            assert_eq!(join(JoinAlgorithm::Nested), ours)
        }]);
        row!(
            set.name,
            figure(times[0]),
            figure(times[1]),
            shown(python::run("rapidfuzz-matrix", &set, &set.keys, 2, &ours))
        );
    }
}
