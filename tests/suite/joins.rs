//! Every join against all pairs.

use std::collections::BTreeMap;

use fastrand::Rng;
use nearstore::{
    Analysis, Error, IndexKind, Join, JoinAlgorithm, JoinBound, KeyType, Metric, Pair, Schema,
    Store,
};
use nearstore_tests::keys::{spaces, under_each_index};
use nearstore_tests::{Model, Row, Spread, brute};

use crate::{seeds, small};

type Triple = (f64, u64, u64);

fn collect(
    run: impl FnOnce(
        &mut dyn FnMut(Pair) -> nearstore::Result<()>,
    ) -> nearstore::Result<nearstore::QueryStats>,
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
