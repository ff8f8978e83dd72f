//! Bad input gets a typed error, and nothing is lost or left behind.

use std::ops::ControlFlow;

use nearstore::{Algorithm, CellStrategy, Error, IndexKind, KeyBuf, Metric, Scalar, Schema, Store};
use nearstore_tests::keys::under_each_index;
use nearstore_tests::{Model, Spread};

use crate::small;

#[test]
fn a_bad_key_is_refused_with_its_row_and_cause() {
    let plane = Schema::points(2);
    let point = |numbers: &[f64]| KeyBuf::Point(numbers.to_vec());
    let under = |metric| plane.clone().with_metric(metric);
    for (schema, key, cause) in [
        (plane.clone(), point(&[1.0, f64::NAN]), "coordinate 2 is NaN"),
        (plane.clone(), point(&[f64::INFINITY, 1.0]), "coordinate 1 is inf"),
        (plane.clone(), point(&[1.0]), "expected 2 dimensions, found 1"),
        (plane.clone(), point(&[1.0, -1e151]), "past the limit"),
        (plane.clone(), KeyBuf::Text("x".into()), "expected a point"),
        (under(Metric::Cosine), point(&[0.0, 0.0]), "zero vector"),
        (under(Metric::Haversine), point(&[0.0, 91.0]), "latitude 91"),
        (under(Metric::Haversine), point(&[361.0, 0.0]), "longitude 361"),
        (Schema::text(), KeyBuf::Text("x".repeat(2049)), "2049 bytes"),
        (Schema::boxes(1), KeyBuf::Box { low: vec![2.0], high: vec![1.0] }, "above its high"),
        (plane.clone().with_scalar(Scalar::F32), point(&[1e39, 0.0]), "past the limit"),
    ] {
        for schema in under_each_index(&schema) {
            let folder = tempfile::tempdir().unwrap();
            let rng = &mut fastrand::Rng::with_seed(1);
            let mut builder = small().builder(folder.path().join("store"), schema.clone()).unwrap();
            builder.add(0, &Spread::Uniform.key(rng, &schema), b"").unwrap();
            let error = builder.add(1, &key, b"").unwrap_err();
            assert!(matches!(error, Error::InvalidKey { row: Some(1), .. }), "{error}");
            assert!(error.to_string().contains(cause), "{error}");
            drop(builder);
            assert_eq!(folder.path().read_dir().unwrap().count(), 0);

            let model = Model::random(schema.clone(), Spread::Uniform, 20, 1);
            let store = model.build(&small());
            let mut txn = store.write().unwrap();
            let taken = *model.records.keys().next().unwrap();
            assert!(matches!(txn.replace(taken, &key, b""), Err(Error::InvalidKey { .. })));
            txn.commit().unwrap();
            let snapshot = store.read().unwrap();
            assert!(model.is_in(&snapshot).unwrap());
            // A query is not rounded to f32, so its range is that of f64.
            if schema.scalar == Scalar::F64 {
                let batch = snapshot.query().knn_batch(&[model.query(rng), key.clone()], 1);
                assert!(matches!(batch, Err(Error::InvalidKey { row: Some(1), .. })));
                assert!(
                    snapshot.query().browse(&key).is_err()
                        && snapshot.query().within(&key, 1.0).is_err()
                );
            }
        }
    }
}

#[test]
fn a_duplicate_id_names_both_rows_and_leaves_no_file() {
    let folder = tempfile::tempdir().unwrap();
    let mut builder = Store::builder(folder.path().join("store"), Schema::points(1)).unwrap();
    [5, 6, 5].into_iter().for_each(|id| builder.add(id, &[0.0], b"").unwrap());
    assert!(matches!(builder.finish(), Err(Error::DuplicateId { id: 5, rows: Some((0, 2)), .. })));
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn a_file_is_replaced_only_on_request_and_only_when_complete() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store");
    let model = Model::random(Schema::points(2), Spread::Uniform, 900, 2);
    let store = model.build_at(&small(), &path);
    assert!(matches!(Store::create(&path, Schema::text()), Err(Error::AlreadyExists)));
    let stopping = small().overwrite(true).progress(|_| ControlFlow::Break(()));
    let outcome = model.fill(stopping.builder(&path, model.schema.clone()).unwrap());
    assert!(matches!(outcome, Err(Error::Interrupted)));
    assert!(model.is_in(&store.read().unwrap()).unwrap());
    small().overwrite(true).create(&path, Schema::text()).unwrap();
    assert_eq!(*store.read().unwrap().schema(), Schema::text());
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}

#[test]
fn an_index_that_nobody_chose_suits_the_metric() {
    use IndexKind::{MTree, RStar, Va};
    let plane = Schema::points(2);
    let vectors = Schema::embeddings(2);
    for (schema, index) in [
        (plane.clone().with_metric(Metric::Hamming), MTree),
        (plane.clone().with_metric(Metric::Dot), Va),
        (plane.clone().with_metric(Metric::Bits).with_scalar(Scalar::U8), Va),
        (plane.clone().with_scalar(Scalar::U8).with_metric(Metric::Bits), Va),
        (plane.clone().with_metric(Metric::Hamming).with_metric(Metric::L1), RStar),
        (plane.clone().with_metric(Metric::Dot).with_metric(Metric::L2), RStar),
        (vectors.clone().with_metric(Metric::L2), Va),
        (vectors.clone().with_metric(Metric::L1), RStar),
        (vectors.clone().with_metric(Metric::Haversine), RStar),
        (vectors.clone().with_metric(Metric::Hamming), MTree),
        (vectors.clone().with_metric(Metric::L1).with_metric(Metric::Cosine), Va),
        (vectors.clone().with_metric(Metric::L2).with_periods([9.0; 2]), RStar),
        (vectors.clone().with_periods([9.0; 2]).with_metric(Metric::L2), RStar),
        (vectors.clone().with_metric(Metric::L2).with_periods([0.0; 2]), Va),
        (Schema::bits(2).with_metric(Metric::Hamming).with_scalar(Scalar::F32), MTree),
        (Schema::text().with_metric(Metric::Hamming), MTree),
    ] {
        assert_eq!(schema.index, index, "{schema:?}");
        let model = Model::random(schema.clone(), Spread::Grid(5), 30, 1);
        let snapshot = model.build(&small()).read().unwrap();
        assert_eq!(snapshot.schema().index, index);
        assert!(model.is_in(&snapshot).unwrap());
        assert_eq!(schema, schema.clone().with_index(index));
    }
    assert_eq!(plane.with_metric(Metric::Custom("own".into())).index, MTree);
}

#[test]
fn a_chosen_index_that_cannot_serve_is_refused() {
    let plane = Schema::points(2);
    let mut assigned = plane.clone();
    assigned.index = IndexKind::XTree;
    for schema in [
        plane.clone().with_index(IndexKind::RStar).with_metric(Metric::Hamming),
        plane.clone().with_metric(Metric::Hamming).with_index(IndexKind::RStar),
        assigned.with_metric(Metric::Hamming),
        Schema::embeddings(2).with_index(IndexKind::Va).with_metric(Metric::L1),
        plane.with_index(IndexKind::Va).with_periods([9.0; 2]),
    ] {
        let error = small().temporary(schema).unwrap_err();
        assert!(matches!(&error, Error::InvalidArgument(why) if why.contains("cannot hold")));
    }
}

#[test]
fn what_cannot_work_is_refused_with_what_can() {
    let message = |schema| small().temporary(schema).unwrap_err().to_string();
    assert!(
        message(Schema::text().with_index(IndexKind::RStar)).contains("mtree and clusters take")
    );
    assert!(
        message(Schema::boxes(2).with_index(IndexKind::Mbrqt)).contains("rstar and xtree take")
    );
    assert!(
        message(Schema::points(3).with_metric(Metric::Haversine))
            .contains("a longitude and a latitude")
    );
    assert!(message(Schema::points(4097)).contains("1 to 4096"));
    assert!(message(Schema::points(2).with_metric(Metric::Lp(0.5))).contains("at least 1"));
    assert!(matches!(
        small().pool_pages(15).temporary(Schema::text()),
        Err(Error::InvalidArgument(_))
    ));

    let store = |schema| Model::random(schema, Spread::Uniform, 10, 3).build(&small());
    for (schema, reason) in [
        (Schema::points(17), "up to 16"),
        (Schema::boxes(2), "Euclidean points"),
        (Schema::points(2).with_metric(Metric::L1), "under l1"),
    ] {
        let error = store(schema).build_cells(CellStrategy::Correct, 1).unwrap_err();
        assert!(matches!(&error, Error::Unsupported(why) if why.contains(reason)), "{error}");
    }
    let plane = store(Schema::points(2)).read().unwrap();
    for algorithm in [Algorithm::Nnh, Algorithm::Cells] {
        assert!(matches!(
            plane.query().algorithm(algorithm).knn(&[0.5; 2], 1),
            Err(Error::Unsupported(_))
        ));
    }
    for radius in [-1.0, f64::NAN] {
        assert!(matches!(plane.query().within(&[0.5; 2], radius), Err(Error::InvalidArgument(_))));
    }
    for (other, reason) in [
        (Schema::points(3), "2 on the left, 3 on the right"),
        (Schema::points(2).with_metric(Metric::L1), "l2 on the left, l1 on the right"),
    ] {
        let error = plane
            .join(&store(other).read().unwrap())
            .nearest(1, |_| Ok::<_, Error>(()))
            .unwrap_err();
        assert!(error.to_string().contains(reason), "{error}");
    }
}
