//! Every index, key type, metric and algorithm against the model, and against each other.

use fastrand::Rng;
use nearstore::{
    Algorithm, Analysis, BrowseAlgorithm, CustomMetric, Error, IndexKind, IoMode, Key, KeyBuf,
    KeyType, Metric, NodePages, Options, Query, Schema,
};
use nearstore_tests::keys::{spaces, spaces_of_shapes, under_each_index};
use nearstore_tests::{Model, Row, Spread, assert_sound, brute, drain, rows};

use crate::{seeds, small};

const ALGORITHMS: [Algorithm; 9] = [
    Algorithm::Auto,
    Algorithm::BestFirst,
    Algorithm::DepthFirst,
    Algorithm::Incremental,
    Algorithm::Nnh,
    Algorithm::Bubbles,
    Algorithm::Samet,
    Algorithm::Scan,
    Algorithm::Va,
];

/// Runs one query in every way, checks each against the model, and returns all rows in order.
fn ask(model: &Model, query: Query<'_>, rng: &mut Rng) -> Vec<Row> {
    let key = model.query(rng);
    let modulus = [1, 1, 3, 40][rng.usize(..4)];
    let passes = move |id: u64, payload: &[u8]| (id ^ payload.len() as u64).is_multiple_of(modulus);
    let query = if modulus == 1 { query } else { query.filter(passes) };
    let all = drain(query.browse(&key).unwrap());
    model.assert_first(&all, &model.ranked(&key, passes), usize::MAX);

    let first = |k: usize| &all[..k.min(all.len())];
    let middle = rng.usize(..all.len().clamp(1, 300));
    let (radius, id) = all.get(middle).copied().unwrap_or((1.0, 0));
    let near = all.iter().filter(|row| row.0 <= radius).count();
    let has_shapes = model.schema.key_type == KeyType::Shape;
    for algorithm in ALGORITHMS.into_iter().filter(|&own| !(has_shapes && own == Algorithm::Nnh)) {
        let query = query.clone().algorithm(algorithm);
        for k in [1, rng.usize(2..18), rng.usize(18..120)] {
            assert_eq!(
                rows(query.knn(&key, k).unwrap()),
                first(k),
                "{algorithm} {:?}",
                model.schema
            );
        }
        assert_eq!(rows(query.max_distance(radius).knn(&key, 150).unwrap()), first(near.min(150)));
    }
    assert_eq!(drain(query.within(&key, radius).unwrap()), first(near));
    assert_eq!(query.count_within(&key, radius).unwrap().records, near as u64);
    for algorithm in [BrowseAlgorithm::Spill, BrowseAlgorithm::Multipass] {
        let rest = query.clone().browse_algorithm(algorithm).browse_after(&key, radius, id);
        assert_eq!(drain(rest.unwrap()), all[first(middle + 1).len()..], "{algorithm}");
    }

    if let (KeyBuf::Point(a), KeyBuf::Point(b)) = (&key, &model.query(rng))
        && !has_shapes
    {
        let side =
            |pick: fn(f64, f64) -> f64| Vec::from_iter(a.iter().zip(b).map(|(&a, &b)| pick(a, b)));
        let low = side(f64::min);
        let high = side(f64::max);
        let turns: &[f64] =
            if model.schema.metric.is_geographic() { &[0.0, 360.0, -360.0] } else { &[0.0] };
        let meets = |key, turn: f64| {
            let [low, high] =
                [&low, &high].map(|corner| [&[corner[0] + turn], &corner[1..]].concat());
            brute::meets(key, &low, &high)
        };
        let inside = model.records.iter().filter(|(id, (key, payload))| {
            passes(**id, payload) && turns.iter().any(|&turn| meets(key, turn))
        });
        let found: Vec<_> = query.in_box(&low, &high).unwrap().map(Result::unwrap).collect();
        assert_eq!(found, Vec::from_iter(inside.map(|(&id, _)| id)));
        let mut unordered = Vec::new();
        query.each_in_box(&low, &high, |id| unordered.push(id)).unwrap();
        unordered.sort_unstable();
        assert_eq!(unordered, found);
        assert_eq!(query.count_in_box(&low, &high).unwrap().records, found.len() as u64);
    }
    all
}

/// A seeded life of one store: changes, aborts, reopenings and compactions. Returns its answers.
fn live(mut model: Model, seed: u64) -> Vec<Vec<Row>> {
    let rng = &mut Rng::with_seed(seed);
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store");
    let options = |rng: &mut Rng| {
        let io = [IoMode::Pool, IoMode::Mmap][rng.usize(..2)];
        small()
            .pool_pages([16, 4096][rng.usize(..2)])
            .memory([32 << 10, 64 << 20][rng.usize(..2)])
            .io(io)
    };
    let mut store = model.build_at(&options(rng).one_by_one(rng.u8(..3) == 0), &path);
    let analysed = store.analyze(Analysis::new().pivots(6).depth(20));
    assert_eq!(analysed.is_ok(), model.can_be_analysed());
    let mut answers = Vec::new();
    for deletes in [0.3, 0.9, 0.1, 0.5] {
        let mut txn = store.write().unwrap();
        let mut draft = model.clone();
        let changes = rng.usize(..model.records.len().min(1000) + 200);
        draft.churn(&mut txn, rng, changes, deletes).unwrap();
        answers.push(ask(&draft, txn.query().unwrap(), rng));
        if rng.u8(..4) == 0 {
            drop(txn);
        } else {
            txn.commit().unwrap();
            model = draft;
        }
        match rng.u8(..5) {
            0 => crate::compact(&store).unwrap(),
            1 | 2 => store = options(rng).open(&path).unwrap(),
            _ => {}
        }
        let snapshot = store.read().unwrap();
        assert!(model.is_in(&snapshot).unwrap());
        answers.extend((0..2).map(|_| ask(&model, snapshot.query(), rng)));
        assert_sound(&store);
    }
    answers
}

fn all_indexes_agree(spaces: Vec<(Schema, Spread)>, half: usize) {
    for seed in seeds(1) {
        for (at, (schema, spread)) in spaces.iter().cloned().enumerate().skip(half).step_by(2) {
            let seed = seed * 100 + at as u64;
            let model = Model::random(schema, spread, Rng::with_seed(seed).usize(800..2500), seed);
            let lives: Vec<_> = (under_each_index(&model.schema).into_iter())
                .map(|schema| live(model.with_schema(schema), seed))
                .collect();
            assert!(lives.iter().all(|answers| *answers == lives[0]), "seed {seed}");
        }
    }
}

#[test]
fn all_indexes_follow_the_model_in_half_of_the_spaces() {
    all_indexes_agree(spaces(), 0);
}

#[test]
fn all_indexes_follow_the_model_in_the_other_half() {
    all_indexes_agree(spaces(), 1);
}

#[test]
fn shapes_follow_the_model() {
    (0..2).for_each(|half| all_indexes_agree(spaces_of_shapes(), half));
}

#[test]
fn wide_keys_and_long_nodes_follow_the_model() {
    for (dimensions, count, pages) in [
        (784, 200, NodePages::Fewest),
        (4096, 40, NodePages::Fewest),
        (2, 3000, NodePages::Exactly(3)),
        (6, 1500, NodePages::Auto),
    ] {
        for schema in under_each_index(&Schema::points(dimensions).with_node_pages(pages)) {
            let rng = &mut Rng::with_seed(4);
            let mut model = Model::random(schema, Spread::Clumps, count, 3);
            let store = model.build(&small());
            store.analyze(Analysis::new().pivots(2)).unwrap();
            let mut txn = store.write().unwrap();
            model.churn(&mut txn, rng, count / 2, 0.3).unwrap();
            txn.commit().unwrap();
            ask(&model, store.read().unwrap().query(), rng);
            assert_sound(&store);
        }
    }
}

#[test]
fn batches_keep_their_order_on_every_read_path_and_thread_count() {
    // The build folder, since the system's temporary one may have no direct I/O.
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let path = folder.path().join("store");
    let rng = &mut Rng::with_seed(5);
    let model = Model::random(Schema::points(1536), Spread::Grid(2), 150, 5);
    let keys: Vec<_> = (0..40).map(|_| model.query(rng)).collect();
    let expected: Vec<_> = keys.iter().map(|key| model.nearest(key, 7)).collect();
    for io in [IoMode::Pool, IoMode::Direct, IoMode::Mmap] {
        match small().io(io).builder(crate::vacated(&path), model.schema.clone()) {
            Err(Error::Io(error)) if io == IoMode::Direct => {
                assert!(error.to_string().contains("no direct I/O"));
                continue;
            }
            builder => model.fill(builder.unwrap()).unwrap(),
        };
        for (pool, threads) in [(16, 3), (4096, 1)] {
            let store =
                Options::new().io(io).pool_pages(pool).threads(threads).open(&path).unwrap();
            let found = store.read().unwrap().query().knn_batch(&keys, 7).unwrap();
            assert_eq!(found[0].stats().physical_reads.is_none(), io == IoMode::Mmap);
            assert_eq!(Vec::from_iter(found.into_iter().map(rows)), expected);
        }
    }
}

struct Taxi(&'static str);

impl CustomMetric for Taxi {
    fn name(&self) -> &str {
        self.0
    }

    fn distance(&self, a: Key<'_>, b: Key<'_>) -> f64 {
        brute::distance(&Metric::L1, &a.into(), &b.into())
    }
}

#[test]
fn a_custom_metric_is_exact_and_its_name_is_verified() {
    let folder = tempfile::tempdir().unwrap();
    let model = Model::random(Schema::points(4).with_metric(Metric::L1), Spread::Clumps, 1500, 6);
    for index in [IndexKind::MTree, IndexKind::Clusters] {
        let path = folder.path().join(index.name());
        let schema = Schema::points(4).with_metric(Metric::Custom("taxi".into())).with_index(index);
        let store = model.with_schema(schema).build_at(&small().custom_metric(Taxi("taxi")), &path);
        store.analyze(Analysis::new().pivots(4)).unwrap();
        ask(&model, store.read().unwrap().query(), &mut Rng::with_seed(6));
        assert_sound(&store);
        for options in [small(), small().custom_metric(Taxi("cab"))] {
            assert!(matches!(options.open(&path), Err(Error::MetricMismatch { .. })));
        }
        let blind = small().allow_missing_metric(true).open(&path).unwrap().read().unwrap();
        assert!(model.is_in(&blind).unwrap());
        assert!(matches!(blind.query().knn(&[0.0; 4], 1), Err(Error::MetricMismatch { .. })));
    }
}
