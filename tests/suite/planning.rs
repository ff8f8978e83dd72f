//! Estimates, the planner, and what the histogram and bubbles save.

use fastrand::Rng;
use nearstore::columns::Filter;
use nearstore::{
    Algorithm, Analysis, Estimator, IndexKind, JoinAlgorithm, Metric, Options, QueryStats, Schema,
    Snapshot,
};
use nearstore_tests::disk::{Disk, Image};
use nearstore_tests::records::{index_records, with_records};
use nearstore_tests::{INDEXES, Model, Spread, assert_sound, rows};

use crate::small;

#[test]
fn explain_is_close_and_reads_no_leaf() {
    for (dimensions, spread) in
        [(2, Spread::Uniform), (6, Spread::Uniform), (10, Spread::Uniform), (3, Spread::Clumps)]
    {
        let disk = Disk::holding(Image::default());
        let rng = &mut Rng::with_seed(1);
        let model = Model::random(Schema::points(dimensions), spread, 20_000, 1);
        let store =
            model.fill(small().build_backend(disk.clone(), model.schema.clone()).unwrap()).unwrap();
        let snapshot = store.read().unwrap();
        let mut error = 0.0;
        let query = snapshot.query().algorithm(Algorithm::BestFirst);
        for key in (0..100).map(|_| model.query(rng)) {
            store.reset_pool(16).unwrap();
            disk.state().reads.clear();
            let estimate = query.explain(&key, 100).unwrap().reads;
            let state = disk.state();
            // The first page of a node, at level 0.
            let is_leaf = |&page: &u64| [6, 24].iter().all(|&at| state.image.page(page)[at] == 0);
            assert!(!state.reads.is_empty() && !state.reads.iter().any(is_leaf));
            drop(state);
            error += (estimate / query.knn(&key, 100).unwrap().stats().logical_reads as f64 - 1.0)
                .abs()
                / 100.0;
        }
        assert!(error < 0.3, "{dimensions}-D {spread:?}: {error}");
    }
}

#[test]
fn the_grid_and_the_closed_form_estimate_the_distance() {
    let model = Model::random(Schema::points(3), Spread::Uniform, 20_000, 2);
    let rng = &mut Rng::with_seed(2);
    let store = model.build(&Options::new());
    store.analyze(Analysis::new()).unwrap();
    let snapshot = store.read().unwrap();
    let keys = Vec::from_iter((0..100).map(|_| model.query(rng)));
    let actual: f64 =
        keys.iter().map(|key| snapshot.query().knn(key, 50).unwrap()[49].distance).sum();
    for estimator in [Estimator::Tree, Estimator::Grid, Estimator::Uniform] {
        let estimate =
            |key| snapshot.query().estimator(estimator).explain(key, 50).unwrap().distance.unwrap();
        assert!((keys.iter().map(estimate).sum::<f64>() / actual - 1.0).abs() < 0.1, "{estimator}");
    }
}

#[test]
fn auto_scans_only_where_the_tree_cannot_prune() {
    for (dimensions, spread, expected) in [
        (2, Spread::Uniform, "best-first"),
        (32, Spread::Clumps, "best-first"),
        (32, Spread::Uniform, "scan"),
    ] {
        let model = Model::random(Schema::points(dimensions), spread, 4000, 3);
        let rng = &mut Rng::with_seed(3);
        let store = model.build(&small());
        for _ in ["without statistics", "with them"] {
            let keys = Vec::from_iter((0..40).map(|_| model.query(rng)));
            let answers = store.read().unwrap().query().knn_batch(&keys, 10).unwrap();
            assert!(
                answers.iter().filter(|found| found.stats().algorithm == expected).count() >= 35
            );
            store.analyze(Analysis::new().pivots(1)).unwrap();
        }
    }
}

#[test]
fn the_histogram_and_bubbles_shorten_the_queue_and_read_no_more() {
    for (index, algorithm) in [
        (IndexKind::RStar, Algorithm::Nnh),
        (IndexKind::Clusters, Algorithm::Bubbles),
        (IndexKind::RStar, Algorithm::Bubbles),
    ] {
        let schema = Schema::points(16).with_index(index).with_metric(Metric::L1);
        let model = Model::random(schema, Spread::Clumps, 10_000, 4);
        let rng = &mut Rng::with_seed(4);
        let store = model.build(&Options::new());
        store.analyze(Analysis::new().pivots(60)).unwrap();
        let snapshot = store.read().unwrap();
        let keys = Vec::from_iter((0..100).map(|_| model.query(rng)));
        let total = |algorithm, field: fn(&QueryStats) -> u64| {
            let answers = snapshot.query().algorithm(algorithm).knn_batch(&keys, 10).unwrap();
            answers.iter().map(|found| field(found.stats())).sum::<u64>() as f64
        };
        let queue = |algorithm| total(algorithm, |stats| stats.queue_max);
        assert!(queue(algorithm) < 0.8 * queue(Algorithm::BestFirst), "{algorithm} on {index}");
        assert!(queue(algorithm) < 0.3 * queue(Algorithm::Incremental));
        assert!(
            total(algorithm, |stats| stats.logical_reads)
                <= total(Algorithm::BestFirst, |stats| stats.logical_reads)
        );
    }
}

#[test]
fn a_pivot_is_refilled_after_its_neighbours_are_deleted() {
    let mut model = Model::of_points(Schema::points(24), (0..3000).map(|n| vec![f64::from(n); 24]));
    let store = model.build(&small());
    let key = nearstore::KeyBuf::Point(vec![1500.0; 24]);
    store.analyze(Analysis::new().pivots(1).depth(20)).unwrap();
    for _ in 0..12 {
        let mut txn = store.write().unwrap();
        for (_, id) in model.nearest(&key, 7) {
            assert!(txn.delete(id).unwrap() && model.records.remove(&id).is_some());
        }
        txn.commit().unwrap();
        let snapshot = store.read().unwrap();
        let [bounded, plain] = [Algorithm::Nnh, Algorithm::BestFirst]
            .map(|algorithm| snapshot.query().algorithm(algorithm).knn(&key, 10).unwrap());
        assert!(bounded.stats().queue_max < plain.stats().queue_max);
        assert_eq!(rows(bounded), model.nearest(&key, 10));
        assert_sound(&store);
    }
}

#[test]
fn explain_names_the_plan_that_the_search_runs() {
    for index in INDEXES {
        let schema = with_records(Schema::points(3).with_index(index));
        let model = Model::random(schema, Spread::Uniform, 3000, 1);
        let store = model.build(&small());
        index_records(&store).unwrap();
        store.analyze(Analysis::new().pivots(4)).unwrap();
        let key = model.query(&mut Rng::with_seed(1));
        for algorithm in Algorithm::NAMES.iter().filter(|&&name| name != "cells") {
            for condition in [None, Some("n = 3"), Some("id() != 'x'")] {
                let snapshot = store.read().unwrap();
                let mut query = snapshot.query().algorithm(algorithm.parse().unwrap());
                if let Some(condition) = condition {
                    query = query.matching(Filter::parse(condition, &model.schema).unwrap());
                }
                let plan = query.explain(&key, 5).unwrap();
                let stats = *query.knn(&key, 5).unwrap().stats();
                assert_eq!(
                    (plan.name, plan.fallback, plan.filter),
                    (stats.algorithm, stats.fallback, stats.filter),
                    "{index}, {algorithm}, {condition:?}"
                );
            }
        }
    }
}

#[test]
fn a_join_says_that_a_transaction_keeps_it_from_the_histogram() {
    let store = Model::random(Schema::points(2), Spread::Uniform, 500, 1).build(&Options::new());
    store.analyze(Analysis::new().pivots(10)).unwrap();
    let fallback = |snapshot: &Snapshot| {
        let join = snapshot.self_join().algorithm(JoinAlgorithm::Semi).nnh(true);
        join.nearest(1, |_| Ok::<_, nearstore::Error>(())).unwrap().fallback
    };
    assert_eq!(fallback(&store.read().unwrap()), None);
    let mut txn = store.write().unwrap();
    txn.insert(u64::MAX - 1, &[0.5, 0.5], b"").unwrap();
    assert_eq!(fallback(&txn.read().unwrap()), Some("a transaction is open"));
}
