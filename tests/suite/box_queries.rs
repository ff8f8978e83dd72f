//! The records nearest to a box.

use fastrand::Rng;
use nearstore::{Algorithm, Analysis, Error, Key, KeyBuf, KeyError, KeyType, Metric, Schema};
use nearstore_tests::keys::{spaces, under_each_index};
use nearstore_tests::records::{index_records, is_among_some_rows, some_rows, with_records};
use nearstore_tests::{Model, Spread, drain, rows};

use crate::small;

/// A box with two random corners, which may be drawn together.
fn random_box(model: &Model, rng: &mut Rng) -> KeyBuf {
    let [KeyBuf::Point(a), KeyBuf::Point(b)] = [(); 2].map(|()| model.query(rng)) else {
        unreachable!()
    };
    let share = [1.0, 0.125, 0.0][rng.usize(..3)];
    let sides = a.iter().zip(b).map(|(&a, b)| (a.min(b), a.min(b) + share * (a - b).abs()));
    let (low, high) = sides.unzip();
    KeyBuf::Box { low, high }
}

#[test]
fn the_nearest_to_a_box_equal_brute_force_on_every_index() {
    for (seed, (schema, spread)) in (0..).zip(spaces()) {
        let model = Model::random(schema, spread, 900, seed);
        if model.schema.key_type == KeyType::Text {
            continue;
        }
        let rng = &mut Rng::with_seed(seed);
        let keys = Vec::from_iter((0..4).map(|_| random_box(&model, rng)));
        let applies = matches!(
            model.schema.metric,
            Metric::L2
                | Metric::L1
                | Metric::LInf
                | Metric::Lp(_)
                | Metric::Haversine
                | Metric::Separation
        );
        if !applies {
            let outcome = model
                .with_schema(under_each_index(&model.schema).remove(0))
                .build(&small())
                .read()
                .unwrap()
                .query()
                .knn(&keys[0], 1);
            assert!(matches!(
                outcome,
                Err(Error::InvalidKey { cause: KeyError::WrongType { .. }, .. })
            ));
            continue;
        }
        let ranked = Vec::from_iter(keys.iter().map(|key| model.nearest(key, usize::MAX)));
        for schema in under_each_index(&model.schema) {
            let store = model.with_schema(schema).build(&small());
            store.analyze(Analysis::new().pivots(4).depth(20)).unwrap();
            let snapshot = store.read().unwrap();
            let batch = snapshot.query().reorder(true).knn_batch(&keys, 15).unwrap();
            for ((key, ranked), batched) in keys.iter().zip(&ranked).zip(batch) {
                let all = drain(snapshot.query().browse(key).unwrap());
                model.assert_first(&all, ranked, usize::MAX);
                assert_eq!(rows(batched), all[..15]);
                for name in Algorithm::NAMES.iter().filter(|name| **name != "cells") {
                    let k = [1, 15, 500][rng.usize(..3)];
                    let found =
                        snapshot.query().algorithm(name.parse().unwrap()).knn(key, k).unwrap();
                    assert_eq!(rows(found), all[..k], "{name} {:?}", store.schema());
                }
                let radius = all[600].0;
                let near = &all[..all.partition_point(|row| row.0 <= radius)];
                assert_eq!(drain(snapshot.query().within(key, radius).unwrap()), near);
                assert_eq!(
                    snapshot.query().count_within(key, radius).unwrap().records,
                    near.len() as u64
                );
            }
        }
    }
}

#[test]
fn a_box_query_takes_a_filter_and_prunes() {
    let rng = &mut Rng::with_seed(1);
    for schema in under_each_index(&with_records(Schema::points(3))) {
        let model = Model::random(schema, Spread::Uniform, 1500, 1);
        let store = model.build(&small());
        index_records(&store).unwrap();
        let snapshot = store.read().unwrap();
        let key = random_box(&model, rng);
        let found =
            snapshot.query().matching(some_rows(&model.schema).unwrap()).knn(&key, 20).unwrap();
        model.assert_first(&rows(found), &model.ranked(&key, |_, row| is_among_some_rows(row)), 20);
    }
    let snapshot = Model::random(Schema::points(2), Spread::Uniform, 50_000, 1)
        .build(&small())
        .read()
        .unwrap();
    let found = snapshot.query().knn(Key::Box { low: &[0.5, 1.1], high: &[0.52, 1.2] }, 5).unwrap();
    assert!(found.stats().logical_reads < 8);
}
