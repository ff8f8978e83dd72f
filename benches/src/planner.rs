//! The planner's choices.

use nearstore::{Algorithm, Analysis, Snapshot};
use nearstore_harness::row;
use nearstore_harness::sets::warm;
use nearstore_harness::table::{figure, start};
use nearstore_harness::timing::race;

use crate::sets;

pub fn auto() {
    use Algorithm::{Auto, BestFirst, Bubbles, DepthFirst, Incremental, Nnh, Scan};
    let columns = "data | auto | auto, analysed | best-first | depth-first | incremental | nnh | bubbles | scan | worse auto over the best";
    start("10-NN by algorithm, µs a query", columns);
    for set in sets("cities forest letter colour words 100x32") {
        let count = match &*set.name {
            "cities" => 30_000,
            "forest" | "letter" | "colour" => 5000,
            _ => 100,
        };
        let (set, queries) = set.with_queries(count);
        let [plain, analysed] = [(); 2].map(|()| set.build(&warm()));
        analysed.analyze(Analysis::new().pivots(100)).unwrap();
        let plain = plain.read().unwrap();
        let analysed = analysed.read().unwrap();
        let runner = |snapshot: &Snapshot, algorithm| {
            let query = snapshot.query().algorithm(algorithm);
            queries.iter().for_each(|key| drop(query.knn(key, 10).unwrap()));
        };
        let ways = [Auto, BestFirst, DepthFirst, Incremental, Nnh, Bubbles, Scan]
            .map(|algorithm| (&analysed, algorithm));
        let mut runners = Vec::from_iter(
            [(&plain, Auto)]
                .into_iter()
                .chain(ways)
                .map(|(snapshot, algorithm)| move || runner(snapshot, algorithm)),
        );
        let times = race(&mut Vec::from_iter(runners.iter_mut().map(|run| run as _)));
        let each = Vec::from_iter(
            times.iter().map(|seconds| figure(1e6 * seconds / queries.len() as f64)),
        );
        let best = times[2..].iter().copied().fold(f64::INFINITY, f64::min);
        row!(set.name, each.join(" | "), figure(times[0].max(times[1]) / best));
    }
}
