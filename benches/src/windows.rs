//! Box queries, with everything in memory.

use geo_index::rtree::sort::{HilbertSort, STRSort};
use geo_index::rtree::{RTreeBuilder, RTreeIndex};
use nearstore::{IoMode, Query};
use nearstore_harness::row;
use nearstore_harness::sets::{point, warm};
use nearstore_harness::table::{figure, start};
use nearstore_harness::timing::race;
use rstar::AABB;

use crate::peers::{for_each_size, load_rstar};
use crate::sets;

type Corner = [f64; 2];
/// The sum of the ids in a window.
type Total<'a> = Box<dyn Fn(Corner, Corner) -> u64 + 'a>;

fn ours<'a>(query: &'a Query<'_>) -> [Total<'a>; 2] {
    let ordered = move |low: Corner, high: Corner| {
        query.in_box(&low, &high).unwrap().map(Result::unwrap).sum()
    };
    let unordered = move |low: Corner, high: Corner| {
        let mut total = 0;
        query.each_in_box(&low, &high, |id| total += id).unwrap();
        total
    };
    [Box::new(ordered), Box::new(unordered)]
}

fn rstar(points: &[Corner]) -> [Total<'static>; 3] {
    for_each_size!(N in [6, 16, 32] => {
        let tree = load_rstar::<_, N>(points);
        Box::new(move |low, high| {
            tree.locate_in_envelope(AABB::from_corners(low, high)).map(|found| found.data).sum()
        }) as Total<'_>
    })
}

fn geo_index(points: &[Corner]) -> Vec<Total<'static>> {
    let setup = |(node_size, is_hilbert)| {
        let mut builder = RTreeBuilder::new_with_node_size(points.len() as u32, node_size);
        for &[x, y] in points {
            builder.add(x, y, x, y);
        }
        let tree =
            if is_hilbert { builder.finish::<HilbertSort>() } else { builder.finish::<STRSort>() };
        Box::new(move |low: Corner, high: Corner| {
            tree.search(low[0], low[1], high[0], high[1]).into_iter().map(u64::from).sum()
        }) as Total<'_>
    };
    [8, 16, 32].into_iter().flat_map(|size| [(size, true), (size, false)]).map(setup).collect()
}

pub fn run() {
    start(
        "A window, warm, one thread, µs",
        "data | points inside | ordered | unordered | ordered, map | unordered, map | count | rstar | geo-index",
    );
    for set in sets("1000x2") {
        let points = Vec::from_iter(set.keys.iter().map(|key| [point(key)[0], point(key)[1]]));
        let snapshots =
            [IoMode::Pool, IoMode::Mmap].map(|io| set.build(&warm().io(io)).read().unwrap());
        let [pool, map] = snapshots.each_ref().map(|snapshot| snapshot.query());
        let own = Vec::from_iter(ours(&pool).into_iter().chain(ours(&map)));
        let rstar = rstar(&points);
        let geo_index = geo_index(&points);
        for (inside, count) in [(9.0, 50_000), (900.0, 5000)] {
            let side = (inside / points.len() as f64).sqrt();
            let lows = Vec::from_iter(
                set.uniform_queries(count)
                    .iter()
                    .map(|key| [0, 1].map(|axis| point(key)[axis] * (1.0 - side))),
            );
            let over_all = |engine: &Total<'_>| {
                lows.iter().map(|&low| engine(low, low.map(|x| x + side))).sum::<u64>()
            };
            let expected = over_all(&own[0]);
            let counting: Total<'_> =
                Box::new(|low, high| pool.count_in_box(&low, &high).unwrap().records);
            let counting_time = race(&mut [&mut || assert!(over_all(&counting) > 0)])[0];
            let engines = own.iter().chain(&rstar).chain(&geo_index);
            let mut runners = Vec::from_iter(
                engines.map(|engine| move || assert_eq!(over_all(engine), expected)),
            );
            let times = race(&mut Vec::from_iter(runners.iter_mut().map(|run| run as _)));
            let (own_times, others) = times.split_at(own.len());
            let (rstar_times, geo_index_times) = others.split_at(rstar.len());
            let best = |times: &[f64]| times.iter().copied().fold(f64::INFINITY, f64::min);
            let shown = own_times.iter().copied().chain([
                counting_time,
                best(rstar_times),
                best(geo_index_times),
            ]);
            row!(
                set.name,
                inside,
                Vec::from_iter(shown.map(|seconds| figure(1e6 * seconds / count as f64)))
                    .join(" | ")
            );
        }
    }
}
