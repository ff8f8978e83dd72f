//! What the VA-file reads, holds and takes, by the counts.

use fastrand::Rng;
use nearstore::columns::{ColumnType, encode};
use nearstore::{
    Algorithm, Error, IndexKind, JoinAlgorithm, KeyBuf, Metric, Options, QueryStats, Scalar, Schema,
};
use nearstore_tests::disk::{Disk, Image};
use nearstore_tests::keys::storable;
use nearstore_tests::{Model, Spread, assert_sound, rows};

use crate::allocator::peak;
use crate::small;

/// Vectors without payloads.
fn vectors(schema: Schema, spread: Spread, count: usize) -> Model {
    let rng = &mut Rng::with_seed(1);
    let point = |_| {
        let point = spread.point(rng, schema.dimensions);
        point.into_iter().map(|x| storable(x, schema.scalar)).collect()
    };
    let points: Vec<Vec<f64>> = (0..count).map(point).collect();
    Model { spread, ..Model::of_points(schema, points) }
}

fn queries(model: &Model, count: usize) -> Vec<KeyBuf> {
    let rng = &mut Rng::with_seed(2);
    (0..count).map(|_| model.query(rng)).collect()
}

fn pages_of(kind: &str, store: &nearstore::Store) -> u64 {
    let space = store.read().unwrap().inspect().unwrap().space;
    space.iter().find(|own| own.0 == kind).unwrap().1
}

#[test]
fn the_codes_leave_few_vectors_to_measure() {
    for metric in [Metric::L2, Metric::Cosine, Metric::Dot] {
        let model = vectors(Schema::embeddings(128).with_metric(metric), Spread::Centred, 10_240);
        for one_by_one in [false, true] {
            let snapshot = model.build(&small().one_by_one(one_by_one)).read().unwrap();
            let measured =
                |key| snapshot.query().knn(key, 10).unwrap().stats().distance_computations;
            let mean = queries(&model, 20).iter().map(measured).sum::<u64>() / 20;
            assert!((10..300).contains(&mean), "{mean} of {:?}", model.schema);
        }
    }
}

#[test]
fn a_guess_that_is_too_small_takes_a_second_pass() {
    let rng = &mut Rng::with_seed(1);
    let schema = Schema::points(256).with_index(IndexKind::Va).with_metric(Metric::Dot);
    let mut model = Model::of_points(schema, (0..512).map(|_| Spread::Centred.point(rng, 256)));
    // This record's code rounds its odd coordinates, 7.4 and 7.6, to 7 and 8. A query that weighs
    // just that difference meets its error head on.
    let mut misleading = vec![0.0; 256];
    let mut key = vec![0.0; 256];
    for axis in 0..256 {
        misleading[axis] = [0.0, 7.4, 15.0, 7.6][axis % 4] * 100.0;
        key[axis] = [0.0, -1.0, 0.0, 1.0][axis % 4];
    }
    model.records.insert(0, (KeyBuf::Point(misleading), Vec::new()));
    let snapshot = model.build(&small()).read().unwrap();
    let keys = [KeyBuf::Point(key), model.records[&1].0.clone()];
    let answers = snapshot.query().knn_batch(&keys, 1).unwrap();
    assert_eq!(answers.iter().map(|found| found.stats().passes).collect::<Vec<_>>(), [2, 1]);
    for (key, found) in keys.iter().zip(answers) {
        assert_eq!(rows(found), model.nearest(key, 1));
    }
}

#[test]
fn the_runs_of_other_clusters_are_skipped() {
    let schema = Schema::embeddings(128).with_metric(Metric::L2);
    let rng = &mut Rng::with_seed(1);
    let mut point = |cluster: u32| {
        let noise = Spread::Centred.point(rng, 128).into_iter();
        Vec::from_iter(noise.map(|x| storable(x + f64::from(cluster), Scalar::F32)))
    };
    let model = Model::of_points(schema, (0..40_000).map(|n| point(n % 16)));
    let store = model.build(&small());
    let snapshot = store.read().unwrap();
    for cluster in [0, 7, 15] {
        let reads = snapshot.query().knn(&point(cluster), 10).unwrap().stats().logical_reads;
        // The node of each run is read to put them in order, and again in its turn.
        let others = reads - 2 * 79;
        assert!(others < pages_of("codes", &store) / 2, "{others}");
    }
}

#[test]
fn inserts_can_be_clustered_and_keep_their_column_index() {
    let schema = Schema::embeddings(64).with_metric(Metric::L2);
    let rng = &mut Rng::with_seed(1);
    let mut point = |cluster: u64| {
        let noise = Spread::Centred.point(rng, 64).into_iter();
        Vec::from_iter(noise.map(|x| storable(x + (cluster % 8) as f64, Scalar::F32)))
    };
    let mut model =
        Model::of_points(schema.with_column("n", ColumnType::Int64), (0..20_000).map(&mut point));
    model.records.iter_mut().for_each(|(id, own)| own.1 = encode([(id % 500).to_string()]));
    let key = KeyBuf::Point(point(3));
    let [plain, clustered] = [false, true].map(|clusters| {
        let store = small()
            .cluster_inserts(clusters)
            .temporary(model.schema.clone())
            .unwrap()
            .finish()
            .unwrap();
        store.index_columns(&["n"]).unwrap();
        let mut txn = store.write().unwrap();
        let mut model = model.clone();
        for id in 0..20_000 {
            let (key, payload) = &model.records[&id];
            txn.insert(id, key, payload).unwrap();
            if id % 1100 == 1099 {
                txn.delete(id - 700).unwrap();
                model.records.remove(&(id - 700));
                txn.checkpoint().unwrap();
            }
        }
        txn.commit().unwrap();
        assert_sound(&store);
        let snapshot = store.read().unwrap();
        assert!(model.is_in(&snapshot).unwrap());
        let found = snapshot.query().knn(&key, 10).unwrap();
        let reads = found.stats().logical_reads;
        assert_eq!(rows(found), model.nearest(&key, 10));
        reads
    });
    assert!(3 * clustered < 2 * plain, "{clustered} of {plain}");
}

#[test]
fn the_counts_are_those_of_the_disk_and_long_runs_take_one_call() {
    let disk = Disk::holding(Image::default());
    let model = vectors(Schema::embeddings(256), Spread::Centred, 10_240);
    let options = small().pool_pages(64);
    let store = model.fill(options.build_backend(disk.clone(), model.schema.clone()).unwrap());
    let store = store.unwrap();
    let codes = pages_of("codes", &store);
    let snapshot = store.read().unwrap();
    let keys = queries(&model, 40);
    let on_disk = |search: &dyn Fn() -> Vec<QueryStats>| {
        disk.state().reads.clear();
        disk.state().calls = 0;
        let stats = search();
        let state = disk.state();
        let physical: u64 = stats.iter().map(|own| own.physical_reads.unwrap()).sum();
        assert_eq!(physical, state.reads.len() as u64);
        assert!(physical <= stats.iter().map(|own| own.logical_reads).sum());
        let measured: u64 = stats.iter().map(|own| own.distance_computations).sum();
        // Each run takes a call for its codes, and at most two for its node.
        assert!(state.calls <= 1 + 3 * 20 + measured, "{} calls", state.calls);
        state.reads.iter().filter(|&&page| state.image.page(page)[4] == 12).count() as u64
    };
    let one = || vec![*snapshot.query().knn(&keys[0], 10).unwrap().stats()];
    let batch = || {
        let answers = snapshot.query().knn_batch(&keys, 10).unwrap();
        answers.iter().map(|found| *found.stats()).collect()
    };
    assert!((codes - 64..=codes).contains(&on_disk(&one)));
    assert!((codes - 64..=codes).contains(&on_disk(&batch)), "a batch makes one pass");

    // A pool that is too small for the codes still serves what it holds, and the vectors that are
    // measured do not push that out.
    for (pool, most_missed) in [(codes, codes / 2), (2 * codes, 0)] {
        store.reset_pool(pool as usize).unwrap();
        on_disk(&batch);
        assert!(on_disk(&one) <= most_missed, "with {pool} pages");
    }
}

#[test]
fn a_join_makes_one_pass_for_many_records() {
    let model = vectors(Schema::embeddings(64), Spread::Centred, 5120);
    let store = model.build(&small());
    let left =
        vectors(Schema::embeddings(64), Spread::Uniform, 200).build(&small()).read().unwrap();
    let right = store.read().unwrap();
    let stats = left.join(&right).nearest(1, |_| Ok::<_, Error>(())).unwrap();
    assert_eq!(stats.algorithm, "va");
    assert!(stats.logical_reads < 200 * pages_of("codes", &store), "{stats:?}");
}

#[test]
fn explain_is_close_and_reads_no_vector() {
    let disk = Disk::holding(Image::default());
    let model = vectors(Schema::embeddings(128), Spread::Centred, 10_240);
    let store = model.fill(small().build_backend(disk.clone(), model.schema.clone()).unwrap());
    let snapshot = store.unwrap().read().unwrap();
    for algorithm in [Algorithm::Va, Algorithm::Scan] {
        let query = snapshot.query().algorithm(algorithm);
        for key in queries(&model, 5) {
            disk.state().reads.clear();
            let explained = query.explain(&key, 10).unwrap();
            let state = disk.state();
            let is_leaf = |page: Vec<u8>| page[4] == 7 && page[6] == 0 && page[24] == 0;
            assert!(!state.reads.iter().any(|&page| is_leaf(state.image.page(page))));
            drop(state);
            let found = query.knn(&key, 10).unwrap();
            let reads = found.stats().logical_reads as f64;
            assert!((explained.reads / reads - 1.0).abs() < 0.3, "{explained:?} {reads}");
            assert!((explained.distance.unwrap() / found[9].distance - 1.0).abs() < 0.03);
        }
    }
}

#[test]
fn the_file_is_little_more_than_its_vectors() {
    for dimensions in [256, 384, 1000, 1536, 2048, 3072] {
        let model = vectors(Schema::embeddings(dimensions), Spread::Centred, 2048);
        let pages = model.build(&small()).read().unwrap().info().unwrap().pages;
        let ratio = (pages * 8192) as f64 / (2048 * 4 * dimensions) as f64;
        assert!(ratio <= 1.3, "{dimensions} dimensions: {ratio}");
    }
}

#[test]
fn endless_replacements_keep_the_file_and_the_scan_bounded() {
    let rng = &mut Rng::with_seed(3);
    let mut model = vectors(Schema::embeddings(64), Spread::Centred, 3000);
    let store = model.build(&Options::new());
    let fresh = [pages_of("index", &store), pages_of("codes", &store)];
    for _ in 0..15 {
        let mut txn = store.write().unwrap();
        for _ in 0..1000 {
            let id = rng.u64(..3000);
            let key = model.spread.key(rng, &model.schema);
            assert!(txn.replace(id, &key, b"").unwrap());
            model.records.insert(id, (key, Vec::new()));
        }
        txn.commit().unwrap();
        assert!(pages_of("index", &store) <= 2 * fresh[0] + 20);
        assert!(pages_of("codes", &store) <= 2 * fresh[1]);
    }
    assert!(model.is_in(&store.read().unwrap()).unwrap());
    assert_sound(&store);
}

#[test]
fn a_directory_of_several_levels_grows_and_shrinks() {
    // A directory node has room for 226 runs.
    let count = 230 * 512;
    let schema = Schema::points(1).with_index(IndexKind::Va);
    let mut model = Model::of_points(schema, (0..count).map(|n| vec![f64::from(n)]));
    let store = model.build(&Options::new());
    let height = || store.read().unwrap().info().unwrap().height;
    assert_eq!(height(), 4);
    assert_sound(&store);
    let mut txn = store.write().unwrap();
    model.records.retain(|&id, _| id < 226 * 512 || !txn.delete(id).unwrap());
    txn.commit().unwrap();
    assert_eq!(height(), 3);
    let key = KeyBuf::Point(vec![1e6]);
    assert_eq!(rows(store.read().unwrap().query().knn(&key, 5).unwrap()), model.nearest(&key, 5));
    assert_sound(&store);
}

#[test]
fn wide_vectors_build_and_answer_within_the_limit() {
    const LIMIT: usize = 4 << 20;
    let schema = Schema::embeddings(384);
    let rng = &mut Rng::with_seed(4);
    let mut store = None;
    let within = |work: &str, bytes: usize| assert!(bytes <= LIMIT + 16 * 8192, "{work}: {bytes}");
    let build = || {
        let mut builder = small().memory(LIMIT).temporary(schema.clone()).unwrap();
        for id in 0..20_000 {
            builder.add(id, &Spread::Centred.key(rng, &schema), b"payload").unwrap();
        }
        store = builder.finish().ok();
    };
    within("building", peak(build));
    let store = store.unwrap();
    let snapshot = store.read().unwrap();
    let keys = Vec::from_iter((0..1000).map(|_| Spread::Centred.key(rng, &schema)));
    within("a batch", peak(|| drop(snapshot.query().knn_batch(&keys, 10).unwrap())));
    within("a range", peak(|| _ = snapshot.query().within(&keys[0], 2.0).unwrap().count()));
    within("checking", peak(|| assert_sound(&store)));
    let ignore = |_| Ok::<_, Error>(());
    within("a join", peak(|| _ = snapshot.self_join().nearest(1, ignore).unwrap()));
}

#[test]
fn an_algorithm_that_cannot_apply_gives_way_and_says_so() {
    for (index, asked, join, instead) in [
        (IndexKind::Va, Algorithm::Bubbles, JoinAlgorithm::Mba, ["va", "va"]),
        (IndexKind::RStar, Algorithm::Va, JoinAlgorithm::Va, ["best-first", "nested"]),
    ] {
        let model = vectors(Schema::points(8).with_index(index), Spread::Uniform, 600);
        let snapshot = model.build(&small()).read().unwrap();
        let found = snapshot.query().algorithm(asked).knn(&[0.5; 8], 3).unwrap();
        let joined = snapshot.self_join().algorithm(join).nearest(1, |_| Ok::<_, Error>(()));
        for (stats, name) in [*found.stats(), joined.unwrap()].into_iter().zip(instead) {
            assert_eq!((stats.algorithm, stats.fallback.is_some()), (name, true));
        }
    }
}

#[test]
fn auto_picks_by_the_metric_and_the_data() {
    let chosen = |model: Model| {
        model
            .with_schema(model.schema.clone().with_index(IndexKind::Auto))
            .build(&small())
            .schema()
            .index
    };
    let points = |dimensions, metric| {
        vectors(Schema::points(dimensions).with_metric(metric), Spread::Centred, 3000)
    };
    assert_eq!(chosen(points(3, Metric::L2)), IndexKind::RStar);
    assert_eq!(chosen(points(3, Metric::Dot)), IndexKind::Va);
    assert_eq!(chosen(points(40, Metric::L2)), IndexKind::Va);
    assert_eq!(chosen(points(200, Metric::Cosine)), IndexKind::Va);
    assert_eq!(chosen(points(200, Metric::L1)), IndexKind::RStar);
    assert_eq!(chosen(points(40, Metric::Hamming)), IndexKind::MTree);
    // These have 40 coordinates too, but lie on a plane.
    let rng = &mut Rng::with_seed(5);
    let flat = (0..3000).map(|_| Spread::Uniform.point(rng, 2).repeat(20));
    assert_eq!(chosen(Model::of_points(Schema::points(40), flat)), IndexKind::RStar);
}

#[test]
fn what_a_scalar_cannot_hold_is_refused() {
    let half = Schema::embeddings(1).with_scalar(Scalar::F16);
    for (schema, bad) in [(half, 65_520.0), (Schema::bits(1), 256.0), (Schema::bits(1), 0.5)] {
        let mut builder = small().temporary(schema).unwrap();
        assert!(matches!(builder.add(1, &[bad], b""), Err(Error::InvalidKey { .. })), "{bad}");
    }
    for schema in [
        Schema::embeddings(4).with_metric(Metric::L1).with_index(IndexKind::Va),
        Schema::embeddings(4).with_metric(Metric::Bits),
        Schema::points(4).with_metric(Metric::Dot).with_index(IndexKind::MTree),
        Schema::boxes(4).with_index(IndexKind::Va),
    ] {
        assert!(matches!(small().temporary(schema), Err(Error::InvalidArgument(_))));
    }
}
