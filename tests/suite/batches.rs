//! Batches that run in another order, or share passes.

use std::ops::ControlFlow;

use fastrand::Rng;
use nearstore::{
    Count, Error, IndexKind, JoinAlgorithm, KeyBuf, Neighbour, Neighbours, QueryStream, Question,
    Schema,
};
use nearstore_tests::disk::{Disk, Image};
use nearstore_tests::keys::{spaces, under_each_index};
use nearstore_tests::{Model, Spread, rows};

use crate::small;

fn physical_reads(answers: &[Neighbours]) -> u64 {
    answers.iter().map(|found| found.stats().physical_reads.unwrap()).sum()
}

#[test]
fn a_reordered_batch_equals_brute_force_in_the_order_of_its_keys() {
    for (seed, (schema, spread)) in (0..).zip(spaces()) {
        let rng = &mut Rng::with_seed(seed);
        let model = Model::random(schema, spread, 400, seed);
        let keys = Vec::from_iter((0..70).map(|_| model.query(rng)));
        let ranked = Vec::from_iter(keys.iter().map(|key| model.nearest(key, usize::MAX)));
        for schema in under_each_index(&model.schema) {
            let options = small()
                .threads(rng.usize(1..3))
                .memory([16 << 10, 64 << 20][rng.usize(..4).min(1)]);
            let snapshot = model.with_schema(schema).build(&options).read().unwrap();
            let k = [0, 1, 1, 7, 25][rng.usize(..5)];
            let answers = snapshot.query().reorder(true).knn_batch(&keys, k).unwrap();
            assert_eq!(answers.len(), keys.len());
            for (found, ranked) in answers.into_iter().zip(&ranked) {
                model.assert_first(&rows(found), ranked, k);
            }
        }
    }
}

#[test]
fn spatial_order_reads_each_page_about_once_and_input_order_stays_as_it_is() {
    let rng = &mut Rng::with_seed(1);
    let model =
        Model::of_points(Schema::points(2), (0..100_000).map(|_| vec![rng.f64(), rng.f64()]));
    let store = model.build(&small().pool_pages(32));
    let snapshot = store.read().unwrap();
    let leaves = snapshot.inspect().unwrap().levels[0].nodes;
    let mut keys = Vec::from_iter((0..10_000).map(|_| model.query(rng)));
    keys[0] = KeyBuf::Point(vec![1e100, -1e100]);

    store.reset_pool(32).unwrap();
    let singly = Vec::from_iter(keys.iter().map(|key| snapshot.query().knn(key, 10).unwrap()));
    store.reset_pool(32).unwrap();
    let in_order = snapshot.query().knn_batch(&keys, 10).unwrap();
    assert!(in_order.iter().map(Neighbours::stats).eq(singly.iter().map(Neighbours::stats)));

    let reordered = snapshot.query().reorder(true).knn_batch(&keys[1..], 10).unwrap();
    assert!(physical_reads(&in_order) > 30 * leaves && physical_reads(&reordered) < 2 * leaves);
    // One query at the far end of the world does not spoil the order of the rest.
    assert!(
        physical_reads(&snapshot.query().reorder(true).knn_batch(&keys, 10).unwrap()) < 3 * leaves
    );
}

#[test]
fn queries_that_share_a_descent_equal_brute_force() {
    let few_dimensions =
        spaces().into_iter().filter(|(schema, _)| (1..=3).contains(&schema.dimensions));
    for (seed, (schema, spread)) in (0..).zip(few_dimensions) {
        let rng = &mut Rng::with_seed(seed);
        let model = Model::random(schema, spread, 4000, seed);
        let keys = Vec::from_iter((0..300).map(|_| model.query(rng)));
        let ranked = Vec::from_iter(keys.iter().map(|key| model.nearest(key, usize::MAX)));
        let has_boxes = |schema: &Schema| {
            matches!(schema.index, IndexKind::RStar | IndexKind::XTree | IndexKind::Mbrqt)
        };
        for schema in under_each_index(&model.schema).into_iter().filter(has_boxes) {
            let snapshot =
                model.with_schema(schema).build(&small().threads(rng.usize(1..3))).read().unwrap();
            let query = snapshot.query().reorder(true);
            for k in [1, rng.usize(2..30)] {
                let answers = query.knn_batch(&keys, k).unwrap();
                assert!(answers.iter().any(|found| found.stats().algorithm == "grouped"));
                let near =
                    query.clone().max_distance(answers[0][0].distance).knn_batch(&keys, k).unwrap();
                for ((found, near), ranked) in answers.iter().zip(near).zip(&ranked) {
                    model.assert_first(&rows(found.clone()), ranked, k);
                    assert_eq!(
                        *near,
                        found
                            [..found.partition_point(|own| own.distance <= answers[0][0].distance)]
                    );
                }
            }
        }
    }
}

#[test]
fn a_shared_descent_charges_every_page_to_a_query_and_hides_no_fault() {
    let rng = &mut Rng::with_seed(1);
    let model = Model::random(Schema::points(2), Spread::Clumps, 60_000, 1);
    let disk = Disk::holding(Image::default());
    let options = small().memory(64 << 20).threads(1);
    let store =
        model.fill(options.build_backend(disk.clone(), model.schema.clone()).unwrap()).unwrap();
    let snapshot = store.read().unwrap();
    let query = snapshot.query().reorder(true);
    let keys = Vec::from_iter((0..1000).map(|_| model.query(rng)));
    // The snapshot reads what the planner needs only once.
    query.knn_batch(&keys, 20).unwrap();

    let before = store.stats();
    let answers = query.knn_batch(&keys, 20).unwrap();
    let after = store.stats();
    let grouped = answers.iter().filter(|found| found.stats().algorithm == "grouped").count();
    assert!((1..keys.len()).contains(&grouped), "{grouped}");
    let requested: u64 = answers.iter().map(|found| found.stats().logical_reads).sum();
    assert_eq!(requested, after.logical_reads - before.logical_reads);
    assert_eq!(
        physical_reads(&answers),
        after.physical_reads.unwrap() - before.physical_reads.unwrap()
    );

    for call in 1..10 {
        store.reset_pool(16).unwrap();
        let calls = disk.state().calls;
        disk.state().failing_call = Some(calls + call);
        assert!(matches!(query.knn_batch(&keys, 20), Err(Error::Io(_))));
    }
}

#[test]
fn the_earliest_bad_row_is_named_in_any_order() {
    let snapshot =
        Model::random(Schema::points(2), Spread::Uniform, 2000, 1).build(&small()).read().unwrap();
    let mut keys = Vec::from_iter((0..200).map(|n| vec![-f64::from(n), 0.0]));
    keys[60] = vec![5.0, f64::NAN];
    keys[150] = vec![-900.0];
    let outcome = snapshot.query().reorder(true).knn_batch(&keys, 1);
    assert!(matches!(outcome, Err(Error::InvalidKey { row: Some(60), .. })));
}

#[test]
fn a_long_batch_reports_progress_and_can_be_stopped() {
    let options = small().progress(|progress| match progress.stage {
        "answering queries" if progress.done > 0 && progress.total == 500 => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    });
    let snapshot =
        Model::random(Schema::points(1), Spread::Uniform, 100, 1).build(&options).read().unwrap();
    assert!(matches!(snapshot.query().knn_batch(&[[0.5]; 500], 1), Err(Error::Interrupted)));
}

/// Strings of every length that a lane of any width takes, and longer ones.
fn strings(count: u64, rng: &mut Rng) -> Model {
    let letters = Vec::from_iter("abcdefghé語🦀".chars());
    let mut string = |id: u64| (0..id % 67).map(|_| letters[rng.usize(..letters.len())]).collect();
    let records = (0..count).map(|id| (id, (KeyBuf::Text(string(id)), Vec::new()))).collect();
    Model { schema: Schema::text(), spread: Spread::Uniform, records }
}

#[test]
fn strings_share_passes_and_equal_brute_force() {
    let rng = &mut Rng::with_seed(2);
    let model = strings(400, rng);
    let keys = Vec::from_iter(strings(200, rng).records.into_values().map(|(key, _)| key));
    let ranked = Vec::from_iter(keys.iter().map(|key| model.nearest(key, 5)));
    for (index, threads) in [(IndexKind::MTree, 1), (IndexKind::Clusters, 3)] {
        let snapshot = model
            .with_schema(Schema::text().with_index(index))
            .build(&small().threads(threads))
            .read()
            .unwrap();
        for max_distance in [f64::INFINITY, 12.5, 0.0] {
            let answers = snapshot
                .query()
                .reorder(true)
                .max_distance(max_distance)
                .knn_batch(&keys, 5)
                .unwrap();
            for (found, ranked) in answers.into_iter().zip(&ranked) {
                assert_eq!(found.stats().algorithm, "strings");
                assert_eq!(
                    rows(found),
                    ranked[..ranked.partition_point(|row| row.0 <= max_distance)]
                );
            }
        }
        let join = |algorithm| {
            let mut pairs = Vec::new();
            let keep = |pair| {
                pairs.push(pair);
                Ok::<_, Error>(())
            };
            let stats = snapshot.self_join().algorithm(algorithm).nearest(2, keep).unwrap();
            (pairs, stats.logical_reads)
        };
        let (shared, shared_reads) = join(JoinAlgorithm::Auto);
        let (nested, nested_reads) = join(JoinAlgorithm::Nested);
        assert!(
            shared == nested && 3 * shared_reads < nested_reads,
            "{shared_reads} {nested_reads}"
        );
    }
}

#[test]
fn a_string_that_could_only_tie_with_a_smaller_id_is_not_measured() {
    let key = |id: u32| {
        KeyBuf::Text(format!("{}{}", char::from_u32(0x2_0000 + 28 * id).unwrap(), "b".repeat(3)))
    };
    let records = (0..3000).map(|id| (u64::from(id), (key(id), Vec::new()))).collect();
    let model = Model { schema: Schema::text(), spread: Spread::Uniform, records };
    let found = model
        .build(&small())
        .read()
        .unwrap()
        .query()
        .algorithm(nearstore::Algorithm::Scan)
        .knn("bbb", 2)
        .unwrap();
    assert!(found.stats().distance_computations < 1000, "{:?}", found.stats());
    assert_eq!(rows(found), [(1.0, 0), (1.0, 1)]);
}

#[test]
fn a_batch_asks_whether_to_stop_after_its_first_query() {
    let model = Model::random(Schema::points(2), Spread::Uniform, 100, 1);
    let is_built = std::sync::Arc::new(std::sync::OnceLock::new());
    let stops = is_built.clone();
    // A slow read would count as a cold disk, from which a round takes more queries so that it can read ahead.
    let options = nearstore::Options::new().threads(1).read_ahead(false);
    let options = options.progress(move |_| match stops.get() {
        Some(()) => ControlFlow::Break(()),
        None => ControlFlow::Continue(()),
    });
    let snapshot = model.build(&options).read().unwrap();
    is_built.set(()).unwrap();
    let mut answered = 0;
    let outcome = snapshot.query().knn_each(&[[0.5; 2]; 50], 1, |_, _| answered += 1);
    assert!(matches!(outcome, Err(Error::Interrupted)), "{outcome:?}");
    assert_eq!(answered, 1);
}

/// Queries whose answers nobody wants.
struct Queries(Vec<(u64, KeyBuf)>);

impl QueryStream for Queries {
    type Error = Error;

    fn next_query(&mut self) -> Result<Option<(u64, KeyBuf)>, Error> {
        Ok(self.0.pop())
    }

    fn found(&mut self, _: u64, _: &[Neighbour]) -> Result<(), Error> {
        Ok(())
    }

    fn end(&mut self, _: u64, _: Count) -> Result<(), Error> {
        Ok(())
    }
}

#[test]
fn a_stream_names_its_bad_query_whether_or_not_k_fits_in_memory() {
    let model = Model::random(Schema::points(2), Spread::Uniform, 5000, 1);
    let snapshot = model.build(&small().memory(16 << 10)).read().unwrap();
    for k in [1, 5000] {
        let mut queries = Queries(vec![(7, KeyBuf::Point(vec![f64::NAN, 0.0]))]);
        let error = snapshot.query().stream(Question::Nearest(k), &mut queries).unwrap_err();
        assert!(matches!(error, Error::InvalidKey { row: Some(7), .. }), "{k}: {error:?}");
    }
}
