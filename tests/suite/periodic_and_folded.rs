//! What is particular to periodic boxes and folded strings. The tests that go over all spaces have both.

use nearstore::{Error, IndexKind, Key, KeyBuf, KeyError, Metric, Scalar, Schema, Store};
use nearstore_tests::keys::under_each_index;
use nearstore_tests::{Model, Spread, assert_sound, rows};

use crate::small;

fn ring() -> Schema {
    Schema::points(2).with_periods([10.0, 0.0])
}

fn empty(schema: Schema) -> Store {
    small().temporary(schema).unwrap().finish().unwrap()
}

#[test]
fn a_query_may_lie_anywhere_and_finds_neighbours_across_a_face() {
    for schema in under_each_index(&ring()) {
        let model = Model::of_points(
            schema,
            [vec![0.25, -50.0], vec![9.5, -50.0], vec![5.0, -50.0], vec![9.75, -40.0]],
        );
        let snapshot = model.build(&small()).read().unwrap();
        for x in [9.75, -0.25, 19.75, -1000.25] {
            assert_eq!(
                rows(snapshot.query().knn(&[x, -50.0], 4).unwrap()),
                [(0.25, 1), (0.5, 0), (4.75, 2), (10.0, 3)]
            );
        }
        assert_eq!(rows(snapshot.query().knn(&[-1e-300, -50.0], 1).unwrap()), [(0.25, 0)]);
    }
}

#[test]
fn a_periodic_search_prunes_as_an_open_one_does() {
    let reads = |schema: Schema| {
        let snapshot =
            Model::random(schema, Spread::Uniform, 50_000, 1).build(&small()).read().unwrap();
        let join = snapshot.self_join().nearest(1, |_| Ok::<_, Error>(())).unwrap();
        [
            snapshot.query().knn(&[0.0, 0.5], 10).unwrap().stats().logical_reads,
            join.distance_computations,
        ]
    };
    let open = reads(Schema::points(2));
    let periodic = reads(Schema::points(2).with_periods([1.0; 2]));
    assert!(periodic[0] <= 3 * open[0] && periodic[1] <= 2 * open[1], "{periodic:?} {open:?}");
}

#[test]
fn keys_and_windows_outside_the_box_are_refused() {
    let store = empty(ring().with_scalar(Scalar::F32));
    let is_outside = |error| {
        matches!(
            error,
            Error::InvalidKey {
                cause: KeyError::OutsidePeriod { coordinate: 0, .. }
                    | KeyError::CrossesPeriod { coordinate: 0, .. },
                ..
            }
        )
    };
    let mut txn = store.write().unwrap();
    assert!([10.0, -1e-9].iter().all(|&x| is_outside(txn.insert(1, &[x, 0.0], b"").unwrap_err())));
    // It rounds to the far face, which is the near one.
    txn.insert(1, &[10f64.next_down(), 0.0], b"").unwrap();
    txn.commit().unwrap();
    let snapshot = store.read().unwrap();
    assert_eq!(snapshot.get(1).unwrap().unwrap().key, KeyBuf::Point(vec![0.0, 0.0]));
    assert_eq!(snapshot.query().in_box(&[0.0, -99.0], &[10.0, 99.0]).unwrap().count(), 1);
    assert!(is_outside(snapshot.query().in_box(&[9.0, 0.0], &[11.0, 1.0]).unwrap_err()));
    assert!(is_outside(
        snapshot.query().knn(Key::Box { low: &[-1.0, 0.0], high: &[1.0, 1.0] }, 1).unwrap_err()
    ));
}

#[test]
fn schemas_and_joins_that_make_no_sense_are_refused() {
    for schema in [
        ring().with_periods([1.0]),
        ring().with_periods([-1.0, 1.0]),
        ring().with_periods([f64::NAN, 1.0]),
        ring().with_periods([f64::INFINITY, 1.0]),
        ring().with_metric(Metric::Cosine),
        ring().with_metric(Metric::Haversine),
        ring().with_index(IndexKind::Va),
        Schema::boxes(2).with_periods([1.0; 2]),
        Schema::text().with_periods([1.0]),
        Schema::points(2).with_folding(),
    ] {
        assert!(
            matches!(small().temporary(schema.clone()), Err(Error::InvalidArgument(_))),
            "{schema:?}"
        );
    }
    for schemas in [
        [ring(), Schema::points(2)],
        [ring(), ring().with_periods([10.0; 2])],
        [Schema::text(), Schema::text().with_folding()],
    ] {
        let [left, right] = schemas.map(|schema| empty(schema).read().unwrap());
        assert!(matches!(left.join(&right).nearest(1, |_| Ok(())), Err(Error::Unsupported(_))));
    }
}

#[test]
fn folded_names_match_and_come_back_as_typed() {
    let names = ["JOHN SMITH", "Jose\u{301}", "Straße", &"ΐ".repeat(1024)];
    for schema in under_each_index(&Schema::text().with_folding()) {
        let mut builder = small().temporary(schema).unwrap();
        (0..).zip(names).for_each(|(id, name)| builder.add(id, name, b"").unwrap());
        let store = builder.finish().unwrap();
        let snapshot = store.read().unwrap();
        for (query, nearest) in [
            ("John Smith", (0.0, 0)),
            ("JOS\u{c9}", (0.0, 1)),
            ("jose", (1.0, 1)),
            ("STRASSE", (0.0, 2)),
        ] {
            assert_eq!(rows(snapshot.query().knn(query, 1).unwrap()), [nearest]);
        }
        assert!(
            snapshot
                .records()
                .map(|record| record.unwrap().key)
                .eq(names.map(|name| KeyBuf::Text(name.into())))
        );
        assert_sound(&store);
    }
}
