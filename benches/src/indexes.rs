//! Each index on each real set.

use nearstore::IndexKind::{Clusters, MTree, Mbrqt, RStar, XTree};
use nearstore::{Algorithm, IndexKind, KeyType, Schema};
use nearstore_harness::row;
use nearstore_harness::sets::warm;
use nearstore_harness::table::{figure, percent, start};
use nearstore_harness::timing::{Means, timed};

use crate::sets;

/// The schema under each index that can hold it.
fn under_each_index(schema: &Schema) -> impl Iterator<Item = Schema> {
    let indexes: &[IndexKind] = match schema.key_type {
        KeyType::Text => &[MTree, Clusters],
        _ => &[RStar, XTree, Mbrqt, MTree, Clusters],
    };
    indexes.iter().map(|&index| schema.clone().with_index(index))
}

pub fn run() {
    start(
        "The indexes, 10-NN, warm",
        "data | index | built | build s | file MB | leaf fill | pages read | distances | µs",
    );
    let mut shapes = Vec::new();
    for set in sets("cities forest letter colour words") {
        let count = if set.schema.dimensions == 0 { 100 } else { 2000 };
        let (set, queries) = set.with_queries(count);
        let mut first = None;
        for schema in under_each_index(&set.schema) {
            for (built, one_by_one) in [("in bulk", false), ("by inserts", true)] {
                let options = warm().one_by_one(one_by_one);
                let (store, seconds) =
                    timed(|| set.fill(options.temporary(schema.clone()).unwrap()));
                let snapshot = store.read().unwrap();
                let query = snapshot.query().algorithm(Algorithm::BestFirst);
                let batch = query.knn_batch(&queries, 10).unwrap();
                let answers = Vec::from_iter(batch.iter().map(|found| found.to_vec()));
                assert!(*first.get_or_insert_with(|| answers.clone()) == answers);
                let means = Means::of(&query, &queries, 10);
                let levels = snapshot.inspect().unwrap().levels;
                let size = snapshot.info().unwrap().pages as f64 * 8192e-6;
                let figures =
                    [means.reads, means.distances, means.microseconds].map(figure).join(" | ");
                row!(
                    set.name,
                    schema.index,
                    built,
                    figure(seconds),
                    figure(size),
                    percent(levels[0].fill),
                    figures
                );
                if one_by_one && schema.dimensions >= 16 && matches!(schema.index, RStar | XTree) {
                    shapes.push((set.name.clone(), schema.index, levels));
                }
            }
        }
    }
    start("Directories built by inserts", "data | index | supernodes | overlap above the leaves");
    for (name, index, levels) in shapes {
        row!(
            name,
            index,
            levels.iter().map(|level| level.supernodes).sum::<u64>(),
            percent(levels[1].overlap)
        );
    }
}
