//! Every join against all pairs.

use std::collections::BTreeMap;

use fastrand::Rng;
use nearstore::{
    Analysis, Error, IndexKind, Join, JoinAlgorithm, JoinBound, KeyType, Metric, Pair, QueryStats,
    Schema, Store,
};
use nearstore_tests::keys::{spaces, under_each_index};
use nearstore_tests::{Model, Row, Spread, brute};

use crate::allocator::peak;
use crate::{seeds, small};

type Triple = (f64, u64, u64);

fn collect(
    run: impl FnOnce(&mut dyn FnMut(Pair) -> nearstore::Result<()>) -> nearstore::Result<QueryStats>,
) -> Vec<Triple> {
    let mut pairs = Vec::new();
    run(&mut |pair| {
        pairs.push((pair.distance, pair.left, pair.right));
        Ok(())
    })
    .unwrap();
    pairs
}

fn sorted(mut pairs: Vec<Triple>) -> Vec<Triple> {
    pairs.sort_by(|a, b| a.partial_cmp(b).unwrap());
    pairs
}

fn ways<'a>(join: Join<'a>, stores: [&Store; 2], pairs: usize) -> Vec<(Join<'a>, bool)> {
    let mut ways = vec![
        (join, true),
        (join.algorithm(JoinAlgorithm::Nested), true),
        (join.algorithm(JoinAlgorithm::Gorder), true),
    ];
    if stores[0].schema().metric == Metric::Edit {
        ways.push((join.algorithm(JoinAlgorithm::Strings), true));
    }
    if stores
        .iter()
        .all(|store| !matches!(store.schema().index, IndexKind::MTree | IndexKind::Clusters))
    {
        ways.push((join.algorithm(JoinAlgorithm::Mba).bound(JoinBound::MaxMaxDist), true));
        ways.extend(
            [JoinBound::NxnDist, JoinBound::MaxMaxDist]
                .map(|bound| (join.algorithm(JoinAlgorithm::Batched).bound(bound), true)),
        );
        // The queue of pairs may come to hold them all.
        ways.extend(
            [false, true]
                .map(|nnh| (join.algorithm(JoinAlgorithm::Semi).nnh(nnh), false))
                .into_iter()
                .filter(|_| pairs < 200_000),
        );
    }
    ways
}

/// A store of the model under a random index, after some changes.
fn prepare(model: &mut Model, rng: &mut Rng, as_boxes: bool) -> Store {
    let mut schemas = under_each_index(&model.schema);
    if as_boxes {
        schemas.truncate(3);
    }
    model.schema = schemas.swap_remove(rng.usize(..schemas.len()));
    let options =
        small().threads(rng.usize(1..4)).memory([48 << 10, 4 << 20, 64 << 20][rng.usize(..3)]);
    let store = model.build(&options.one_by_one(rng.u8(..4) == 0));
    if model.schema.metric != Metric::Dot {
        store.analyze(Analysis::new().pivots(5).depth(8)).unwrap();
    }
    let mut txn = store.write().unwrap();
    model.churn(&mut txn, rng, model.records.len() / 4, 0.8).unwrap();
    txn.commit().unwrap();
    store
}

fn compare(mut left: Model, right: Option<Model>, rng: &mut Rng) {
    let is_self = right.is_none();
    let as_boxes = rng.u8(..4) > 0 || left.schema.key_type == KeyType::Box;
    let left_store = prepare(&mut left, rng, as_boxes);
    let (right_store, right) = right.map_or((left_store.clone(), left.clone()), |mut right| {
        (prepare(&mut right, rng, as_boxes), right)
    });
    let snapshots = [left_store.read().unwrap(), right_store.read().unwrap()];
    let join = if is_self { snapshots[0].self_join() } else { snapshots[0].join(&snapshots[1]) };
    let ranked = |(&id, (key, _)): (&u64, &(_, Vec<u8>))| {
        (id, right.ranked(key, |other, _| !is_self || other != id))
    };
    let truth: BTreeMap<u64, Vec<Row>> = left.records.iter().map(ranked).collect();
    let all =
        truth.iter().flat_map(|(&left, rows)| rows.iter().map(move |row| (row.0, left, row.1)));
    let all = sorted(all.filter(|pair| !is_self || pair.1 < pair.2).collect());

    let k = [1, 3, 12, 40][rng.usize(..4)];
    let closest = [1, 30, 350][rng.usize(..3)];
    let mut first = None;
    for (join, takes_radius) in
        ways(join, [&left_store, &right_store], left.records.len() * right.records.len())
    {
        let nearest = collect(|each| join.nearest(k, each));
        let groups: Vec<_> = nearest.chunk_by(|a, b| a.1 == b.1).collect();
        assert_eq!(
            groups.len(),
            truth.values().filter(|rows| !rows.is_empty()).count(),
            "{join:?}"
        );
        for group in groups {
            let rows: Vec<_> = group.iter().map(|pair| (pair.0, pair.2)).collect();
            let ranked = &truth[&group[0].1];
            right.assert_first(&rows, &ranked[..ranked.len().min(k + 300)], k);
        }

        let pairs = collect(|each| join.closest(closest, each));
        let numbered = |pairs: &[Triple]| {
            Vec::from_iter(
                pairs.iter().map(|pair| (pair.0, (pair.1 % 65_536) << 16 | (pair.2 % 65_536))),
            )
        };
        right.assert_first(
            &numbered(&pairs),
            &numbered(&all[..all.len().min(closest + 20_000)]),
            closest,
        );
        if takes_radius {
            let radius = pairs.last().map_or(1.0, |pair| pair.0);
            let within = sorted(collect(|each| join.within(radius, each)));
            let slack = brute::tolerance(&right.schema.metric, radius);
            let [fewest, most] =
                [-slack, slack].map(|slack| all.partition_point(|pair| pair.0 <= radius + slack));
            assert!(
                (fewest..=most).contains(&within.len()) && within.starts_with(&pairs),
                "{join:?}"
            );
            right.assert_first(&numbered(&within), &numbered(&all[..most]), within.len());
        }
        let answer = (sorted(nearest), pairs);
        assert!(*first.get_or_insert_with(|| answer.clone()) == answer, "{join:?}");
    }
}

#[test]
fn every_join_equals_brute_force() {
    for seed in seeds(81) {
        let rng = &mut Rng::with_seed(seed);
        let spaces = spaces();
        let (schema, spread) = spaces[seed as usize % spaces.len()].clone();
        let sizes = [
            (500, None),
            (330, Some(400)),
            (20, Some(2500)),
            (1500, Some(9)),
            (0, Some(50)),
            (50, Some(0)),
            (1, None),
        ];
        let (left, right) = sizes[seed as usize % sizes.len()];
        let model = |count, seed| Model::random(schema.clone(), spread, count, seed);
        compare(model(left, seed), right.map(|count| model(count, seed + 1000)), rng);
    }
}

#[test]
fn tall_trees_and_trees_of_unequal_height_join() {
    for (seed, (left, right)) in
        (0..).zip([(1200, None), (40, Some(1500)), (1500, Some(40)), (700, Some(900))])
    {
        let model = |count, seed| Model::random(Schema::points(28), Spread::Clumps, count, seed);
        compare(
            model(left, seed),
            right.map(|count| model(count, seed + 9)),
            &mut Rng::with_seed(seed),
        );
    }
}

#[test]
fn a_va_file_joins_with_any_index_on_either_side() {
    let rng = &mut Rng::with_seed(1);
    for other in under_each_index(&Schema::points(20)) {
        let schemas = [Schema::points(20).with_index(IndexKind::Va), other];
        let models = schemas.map(|schema| Model::random(schema, Spread::Clumps, 700, rng.u64(..)));
        let stores = models.each_ref().map(|model| model.build(&small().threads(2)));
        for [left, right] in [[0, 1], [1, 0]] {
            let mut expected = Vec::new();
            for (&id, (key, _)) in &models[left].records {
                let nearest = models[right].nearest(key, 3);
                expected.extend(nearest.into_iter().map(|(distance, other)| (distance, id, other)));
            }
            let snapshots = [left, right].map(|side| stores[side].read().unwrap());
            let join = snapshots[0].join(&snapshots[1]);
            assert_eq!(sorted(collect(|each| join.nearest(3, each))), sorted(expected));
        }
    }
}

fn closest_with_stats(join: Join<'_>, k: usize) -> (Vec<Triple>, QueryStats) {
    let mut stats = None;
    let pairs = collect(|each| join.closest(k, each).inspect(|own| stats = Some(*own)));
    (pairs, stats.unwrap())
}

/// Every pair in order, by brute force.
fn all_pairs(left: &Model, right: Option<&Model>) -> Vec<Triple> {
    let mut pairs = Vec::new();
    for (&id, (key, _)) in &left.records {
        let ranked = right.unwrap_or(left).ranked(key, |other, _| right.is_some() || id < other);
        pairs.extend(ranked.into_iter().map(|(distance, other)| (distance, id, other)));
    }
    sorted(pairs)
}

#[test]
fn more_closest_pairs_than_memory_holds_equal_brute_force() {
    for (seed, (schema, spread)) in (0..).zip(spaces()) {
        let rng = &mut Rng::with_seed(seed);
        let left = Model::random(schema.clone(), spread, 200, seed);
        let right = Model::random(schema.clone(), spread, 60, seed + 1000);
        let truths = [all_pairs(&left, None), all_pairs(&left, Some(&right))];
        for schema in under_each_index(&schema) {
            let options = small().threads(rng.usize(1..4)).memory(128 << 10);
            let snapshots = [&left, &right]
                .map(|model| model.with_schema(schema.clone()).build(&options).read().unwrap());
            let joins = [snapshots[0].self_join(), snapshots[0].join(&snapshots[1])];
            for (join, truth) in joins.into_iter().zip(&truths) {
                let k = rng.usize(1100..3000);
                let (pairs, _) = closest_with_stats(join, k);
                assert_eq!(pairs.len(), k, "{schema:?}");
                for (pair, expected) in pairs.iter().zip(truth) {
                    let slack = brute::tolerance(&schema.metric, expected.0);
                    assert!(
                        pair == expected || (slack > 0.0 && (pair.0 - expected.0).abs() <= slack)
                    );
                }
                // The engine's own rounding decides the order where the brute force's cannot.
                let radius = pairs[pairs.len() / 2].0;
                let within = sorted(collect(|each| join.within(radius, each)));
                let near = closest_with_stats(join.max_distance(radius), k).0;
                assert!(near == within[..k.min(within.len())], "{schema:?}");
                assert!(pairs.starts_with(&near), "{schema:?}");
                let algorithm = [JoinAlgorithm::Nested, JoinAlgorithm::Gorder][rng.usize(..2)];
                assert!(closest_with_stats(join.algorithm(algorithm), k).0 == pairs);
            }
        }
    }
}

#[test]
fn the_least_memory_serves_for_any_number_of_closest_pairs() {
    for len in [0, 1, 5, 100] {
        let model = Model::random(Schema::points(2), Spread::Grid(12), len, 1);
        let snapshot = model.build(&small().memory(16 << 10)).read().unwrap();
        let truth = all_pairs(&model, None);
        for k in [200, usize::MAX] {
            let (pairs, _) = closest_with_stats(snapshot.self_join(), k);
            assert!(pairs == truth[..k.min(truth.len())], "{len} records, k = {k}");
        }
    }
}

#[test]
fn the_closest_pairs_of_a_small_side_leave_most_of_a_large_one_unread() {
    const RECORDS: usize = 40_000;
    let right = Model::random(Schema::points(2), Spread::Uniform, RECORDS, 1);
    for index in [IndexKind::RStar, IndexKind::MTree] {
        let right = right.with_schema(Schema::points(2).with_index(index));
        let right_side = right.build(&small()).read().unwrap();
        for len in [3, 20] {
            let left = Model::random(Schema::points(2), Spread::Uniform, len, 2);
            let left_side = left.build(&small()).read().unwrap();
            let (pairs, stats) = closest_with_stats(left_side.join(&right_side), 100);
            assert!(pairs == all_pairs(&left, Some(&right))[..100]);
            assert!(stats.distance_computations < RECORDS as u64 / 2, "{index} {stats:?}");
            assert_eq!(stats.spill_writes, 0);
        }
    }
}

#[test]
fn many_closest_pairs_cost_about_what_their_radius_does() {
    const K: usize = 100_000;
    const MEMORY: usize = 4 << 20;
    // The sort writes 28 bytes for a pair.
    const PAGES_OF_K: u64 = K as u64 * 28 / 8192;
    for spread in [Spread::Uniform, Spread::Clumps] {
        let model = Model::random(Schema::points(2), spread, 20_000, 1);
        for index in [IndexKind::RStar, IndexKind::Mbrqt, IndexKind::MTree] {
            let model = model.with_schema(Schema::points(2).with_index(index));
            let snapshot = model.build(&small().memory(MEMORY)).read().unwrap();
            let join = snapshot.self_join();
            let (pairs, stats) = closest_with_stats(join, K);
            let mut radius_join = None;
            let within = collect(|each| {
                join.within(pairs[K - 1].0, each).inspect(|own| radius_join = Some(*own))
            });
            assert!(pairs == sorted(within)[..K]);
            let radius_join = radius_join.unwrap();
            assert_eq!((stats.algorithm, stats.fallback), (radius_join.algorithm, None));
            assert!(
                stats.distance_computations <= 2 * radius_join.distance_computations,
                "{stats:?}"
            );
            assert!(stats.spill_writes <= 2 * PAGES_OF_K, "{stats:?}");
            let bytes = peak(|| _ = join.closest(K, |_| Ok::<_, Error>(())).unwrap());
            assert!(bytes <= MEMORY + 16 * 8192, "{bytes} bytes");
        }
    }
}

#[test]
fn ties_among_a_crowd_of_duplicates_are_not_all_measured() {
    const CROWD: u64 = 8000;
    const K: usize = 12_000;
    for schema in under_each_index(&Schema::points(2)) {
        for (threads, memory) in [(1, 1 << 20), (2, 8 << 20)] {
            let crowd_at = |x: f64| {
                let options = small().threads(threads).memory(memory);
                let mut builder = options.temporary(schema.clone()).unwrap();
                (0..CROWD).rev().for_each(|id| builder.add(id, &[x, 0.0], b"").unwrap());
                builder.finish().unwrap().read().unwrap()
            };
            let is_cheap = |stats: QueryStats| {
                stats.distance_computations < CROWD * CROWD / 8 && stats.spill_writes < 2000
            };
            let ids = (0..CROWD).flat_map(|left| (0..CROWD).map(move |right| (left, right)));
            let here = crowd_at(0.0);
            let (pairs, stats) = closest_with_stats(here.self_join(), K);
            let expected = ids.clone().filter(|(left, right)| left < right).take(K);
            assert!(pairs.into_iter().eq(expected.map(|(left, right)| (0.0, left, right))));
            assert!(is_cheap(stats), "{} {stats:?}", schema.index);

            // Only MBA settles ties at other distances without measuring them.
            if stats.algorithm == "mba" {
                let (pairs, stats) = closest_with_stats(here.join(&crowd_at(3.0)), K);
                assert!(pairs.into_iter().eq(ids.take(K).map(|(left, right)| (3.0, left, right))));
                assert!(is_cheap(stats), "{} {stats:?}", schema.index);
            }
        }
    }
}

#[test]
fn a_sample_that_misleads_costs_only_further_passes() {
    // Only one left record is near the right ones. It takes each of sixteen places, so that it is sampled once.
    let line = (0..3000).map(|x| vec![f64::from(x) / 4096.0]);
    let right = Model::of_points(Schema::points(1), line);
    let right_side = right.build(&small()).read().unwrap();
    let mut passes = Vec::new();
    for place in 0..16 {
        let points = (0..64).map(|at| vec![f64::from(at - place) * 100.0]);
        let left = Model::of_points(Schema::points(1), points);
        let left_side = left.build(&small()).read().unwrap();
        let (pairs, stats) = closest_with_stats(left_side.join(&right_side), 4000);
        assert!(pairs == all_pairs(&left, Some(&right))[..4000]);
        passes.push(stats.passes);
    }
    assert!(passes.contains(&1) && passes.contains(&3), "{passes:?}");
}

#[test]
fn an_algorithm_that_is_asked_for_finds_many_closest_pairs_itself() {
    use JoinAlgorithm::{Batched, Gorder, Mba, Nested, Semi, Va};
    let model = Model::random(Schema::points(2), Spread::Grid(40), 600, 1);
    let expected = &all_pairs(&model, None)[..20_000];
    for (index, algorithms) in [
        (IndexKind::RStar, &[Mba, Batched, Nested, Gorder, Semi][..]),
        (IndexKind::Va, &[Va, Semi]),
    ] {
        let model = model.with_schema(Schema::points(2).with_index(index));
        let snapshot = model.build(&small().memory(2 << 20)).read().unwrap();
        for &algorithm in algorithms {
            let (pairs, stats) =
                closest_with_stats(snapshot.self_join().algorithm(algorithm), 20_000);
            assert!(pairs == expected, "{algorithm}");
            let lacks_trees = (index, algorithm) == (IndexKind::Va, Semi);
            assert_eq!(stats.algorithm, if lacks_trees { "va" } else { algorithm.name() });
            assert_eq!(stats.fallback.is_some(), lacks_trees);
        }
    }
}

#[test]
fn the_callback_can_stop_a_join() {
    let snapshot =
        Model::random(Schema::points(2), Spread::Uniform, 2000, 1).build(&small()).read().unwrap();
    let mut calls = 0;
    let outcome = snapshot.self_join().nearest(5, |_| {
        calls += 1;
        Err(Error::InvalidArgument("enough".into()))
    });
    assert_eq!((outcome.unwrap_err().to_string().as_str(), calls), ("enough", 1));
}
