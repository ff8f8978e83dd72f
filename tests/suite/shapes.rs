//! Lines and polygons as keys. `conformance` has their searches and updates, and the tests of damage have them too.

use std::f64::consts::TAU;

use fastrand::Rng;
use nearstore::{
    Algorithm, Analysis, Error, FilterMethod, IndexKind, JoinAlgorithm, Key, KeyBuf, KeyError,
    Loss, MAX_VERTICES, Metric, Options, PathRole, Scalar, Schema, Shape, ShapeBuilder, ShapeError,
    ShapeKind, Snapshot, Store, Update,
};
use nearstore_tests::keys::spaces_of_shapes;
use nearstore_tests::records::{index_records, is_among_some_rows, some_rows, with_records};
use nearstore_tests::{Model, assert_sound, brute, drain, rows};

use crate::allocator::peak;
use crate::damage::rich_file;
use crate::{seeds, small};

const METRES_IN_DEGREE: f64 = 6_371_008.8_f64.to_radians();

fn on_globe() -> Schema {
    Schema::shapes().with_metric(Metric::Haversine)
}

fn holding(schema: Schema, shapes: impl IntoIterator<Item = Shape>) -> Store {
    let mut builder = Options::new().temporary(schema).unwrap();
    for (id, shape) in (0..).zip(shapes) {
        builder.add(id, &shape, b"").unwrap();
    }
    let store = builder.finish().unwrap();
    assert_sound(&store);
    store
}

fn of_text(schema: Schema, texts: &[&str]) -> Snapshot {
    holding(schema, texts.iter().map(|text| Shape::from_wkt(text).unwrap())).read().unwrap()
}

/// Asserts the distance of each point from one shape, which on the globe is in degrees.
#[track_caller]
fn assert_distances(schema: Schema, text: &str, expected: &[([f64; 2], f64)]) {
    let unit = if schema.metric == Metric::Haversine { METRES_IN_DEGREE } else { 1.0 };
    let snapshot = of_text(schema, &[text]);
    for &(point, distance) in expected {
        let found = snapshot.query().knn(&point, 1).unwrap()[0].distance / unit;
        let allowed = if distance == 0.0 { 0.0 } else { 1e-11 * distance };
        assert!(
            (found - distance).abs() <= allowed,
            "{point:?} is {found} from {text}, not {distance}"
        );
    }
}

/// A ring around the origin that is rough at every scale, with a radius of about 30.
fn coast(vertices: usize) -> Shape {
    let vertex = |n: usize| {
        let bearing = TAU * n as f64 / vertices as f64;
        let waves = (1..11).map(|octave| (3f64.powi(octave) * bearing).sin() / 2.4f64.powi(octave));
        let radius = 30.0 + 9.0 * waves.sum::<f64>();
        [radius * bearing.cos(), radius * bearing.sin()]
    };
    Shape::polygon([(0..vertices).map(vertex)]).unwrap()
}

#[test]
fn untidy_polygons_have_their_stated_meaning() {
    let plane = Schema::shapes;
    for square in
        ["POLYGON ((0 0, 4 0, 4 4, 0 4, 0 0))", "POLYGON ((0 0, 0 4, 0 4, 4 4, 4 2, 4 0))"]
    {
        assert_distances(
            plane(),
            square,
            &[([1.0, 2.0], 0.0), ([4.0, 1.0], 0.0), ([-3.0, 2.0], 3.0), ([7.0, 8.0], 5.0)],
        );
    }
    let bow_tie = "POLYGON ((0 0, 8 6, 8 0, 0 6, 0 0))";
    assert_distances(plane(), bow_tie, &[([1.0, 3.0], 0.0), ([7.0, 3.0], 0.0), ([4.0, 8.0], 4.0)]);
    let twice_round = "POLYGON ((0 0, 4 0, 4 4, 0 4, 0 0, 4 0, 4 4, 0 4, 0 0))";
    assert_distances(plane(), twice_round, &[([1.0, 2.0], 1.0)]);
    let overlapping_holes =
        "POLYGON ((0 0, 9 0, 9 9, 0 9), (1 1, 6 1, 6 6, 1 6), (2 2, 8 2, 8 8, 2 8))";
    assert_distances(plane(), overlapping_holes, &[([4.0, 4.0], 2.0), ([0.5, 4.0], 0.0)]);
    let overlapping_members = "MULTIPOLYGON (((0 0, 6 0, 6 6, 0 6)), ((2 2, 8 2, 8 8, 2 8)))";
    assert_distances(plane(), overlapping_members, &[([4.0, 4.0], 0.0)]);
    assert_distances(plane(), "POLYGON ((0 0, 4 0, 0 0))", &[([2.0, 1.0], 1.0)]);
    assert_distances(plane(), "LINESTRING (0 0, 4 0, 4 4, 0 4, 0 0)", &[([2.0, 1.0], 1.0)]);
    assert_distances(plane(), "LINESTRING (-1e150 1e150, 1e150 1e150)", &[([0.0, -1e150], 2e150)]);
}

#[test]
fn shapes_cross_the_date_line_and_go_round_the_poles() {
    for fiji in
        ["POLYGON ((170 -9, -170 -9, -170 9, 170 9))", "POLYGON ((170 9, 190 9, 190 -9, 170 -9))"]
    {
        let inside = [180.0, -180.0, 185.0, -175.0].map(|longitude| ([longitude, 1.0], 0.0));
        assert_distances(on_globe(), fiji, &inside);
        assert_distances(on_globe(), fiji, &[([160.0, 0.0], 10.0), ([200.0, 0.0], 10.0)]);
    }
    // An edge bulges towards the pole, to where the tangent of its latitude is √2 times that of its ends.
    let bulge = (2f64.sqrt() * 60f64.to_radians().tan()).atan().to_degrees();
    for (arctic, north) in [
        ("POLYGON ((0 60, 90 60, 180 60, -90 60))", 1.0),
        ("POLYGON ((0 -60, 90 -60, 180 -60, 270 -60))", -1.0),
    ] {
        let at = |longitude: f64, latitude: f64| [longitude, north * latitude];
        let expected = [
            (at(7.0, 90.0), 0.0),
            (at(45.0, 68.0), 0.0),
            (at(45.0, 62.0), bulge - 62.0),
            (at(0.0, -90.0), 150.0),
        ];
        assert_distances(on_globe(), arctic, &expected);
    }
    // As flat maps draw it, with a seam down to the pole.
    let antarctica =
        "POLYGON ((-180 -60, -90 -60, 0 -60, 90 -60, 180 -60, 180 -90, -180 -90, -180 -60))";
    assert_distances(
        on_globe(),
        antarctica,
        &[([179.0, -80.0], 0.0), ([3.0, -90.0], 0.0), ([90.0, -50.0], 10.0), ([0.0, 90.0], 150.0)],
    );
    let wedge = "POLYGON ((0 0, 40 0, 77 90))";
    assert_distances(
        on_globe(),
        wedge,
        &[([20.0, 89.0], 0.0), ([50.0, 0.0], 10.0), ([0.0, -5.0], 5.0), ([200.0, 80.0], 10.0)],
    );
    let over_the_pole = "POLYGON ((0 80, 180 80, 90 70))";
    assert_distances(
        on_globe(),
        over_the_pole,
        &[([90.0, 85.0], 0.0), ([-90.0, 85.0], 5.0), ([0.0, 70.0], 10.0)],
    );
    // It lies in no half of the globe, and its inside is still the smaller side.
    let belt = "POLYGON ((-150 -5, -50 -5, 50 -5, 150 -5, 150 5, 50 5, -50 5, -150 5))";
    assert_distances(
        on_globe(),
        belt,
        &[
            ([0.0, 0.0], 0.0),
            ([140.0, 1.0], 0.0),
            ([180.0, 0.0], 30.0),
            (
                [50.0, 90.0],
                90.0 - (5f64.to_radians().tan() / 50f64.to_radians().cos()).atan().to_degrees(),
            ),
        ],
    );
    assert_distances(on_globe(), "POINT (10 20)", &[([-170.0, -20.0], 180.0)]);
}

#[test]
fn what_has_no_meaning_is_refused_and_nothing_is_stored() {
    let store = holding(on_globe(), []);
    let mut txn = store.write().unwrap();
    let mut refusal = |key: Key<'_>| match txn.insert(1, key, b"") {
        Err(Error::InvalidKey { cause, .. }) => cause,
        other => panic!("{other:?}"),
    };
    let mut of = |text: &str| refusal(Key::Shape(&Shape::from_wkt(text).unwrap()));
    assert_eq!(
        of("LINESTRING (10 20, -170 -20)"),
        ShapeError::OppositeEnds([10.0, 20.0], [-170.0, -20.0]).into()
    );
    assert_eq!(of("POLYGON ((0 0, 120 0, 240 0))"), ShapeError::Hemisphere.into());
    assert_eq!(of("LINESTRING (0 0, 1 91)"), KeyError::Latitude(91.0));
    assert!(matches!(refusal((&Shape::point([f64::NAN, 0.0])).into()), KeyError::NotFinite { .. }));
    assert!(matches!(refusal(Key::Point(&[0.0, 0.0])), KeyError::WrongType { .. }));
    txn.commit().unwrap();
    assert!(store.read().unwrap().is_empty());
    assert_eq!(Shape::line(std::iter::repeat([0.0, 0.0])), Err(ShapeError::TooManyVertices));
    assert_eq!(
        Shape::line(std::iter::repeat_n([0.0, 0.0], MAX_VERTICES)).unwrap().vertices().len(),
        MAX_VERTICES
    );

    let shapes = Schema::shapes;
    for schema in [
        shapes().with_metric(Metric::L1),
        shapes().with_scalar(Scalar::F32),
        shapes().with_index(IndexKind::MTree),
        shapes().with_periods([1.0; 2]),
    ] {
        assert!(matches!(Options::new().temporary(schema), Err(Error::InvalidArgument(_))));
    }
    let store = holding(shapes(), [Shape::point([0.0, 0.0])]);
    let snapshot = store.read().unwrap();
    let query = snapshot.query();
    let [low, high] = [&[0.0, 0.0][..], &[1.0, 1.0]];
    assert!(matches!(query.knn(Key::Box { low, high }, 1), Err(Error::InvalidKey { .. })));
    assert!(matches!(query.knn(&Shape::point([0.0, 0.0]), 1), Err(Error::InvalidKey { .. })));
    assert!(matches!(query.in_box(low, high), Err(Error::Unsupported(_))));
    assert!(matches!(query.explain(low, 1), Err(Error::Unsupported(_))));
    assert!(matches!(store.analyze(Analysis::new()), Err(Error::Unsupported(_))));
    assert!(matches!(
        snapshot.self_join().nearest(1, |_| Ok::<_, Error>(())),
        Err(Error::Unsupported(_))
    ));
}

#[test]
fn neighbours_that_share_an_edge_tie_and_the_smaller_id_wins() {
    let [left, right] = ["POLYGON ((0.1 0.3, 1.7 2.9, -3 2))", "POLYGON ((1.7 2.9, 0.1 0.3, 5 0))"];
    let lines = ["LINESTRING (0.1 0.3, 1.7 2.9)", "LINESTRING (1.7 2.9, 0.1 0.3)"];
    let rng = &mut Rng::with_seed(1);
    for schema in [Schema::shapes(), on_globe()] {
        let [polygons, lines] = [[left, right], lines].map(|texts| of_text(schema.clone(), &texts));
        assert_eq!(rows(polygons.query().knn(&[1.7, 2.9], 2).unwrap()), [(0.0, 0), (0.0, 1)]);
        for _ in 0..300 {
            let found = lines.query().knn(&[rng.f64() * 3.0, rng.f64() * 3.0], 2).unwrap();
            assert_eq!(rows(found.clone()), [(found[0].distance, 0), (found[0].distance, 1)]);
        }
    }
}

#[test]
fn the_nearest_point_is_on_the_shape_and_at_its_distance() {
    for (seed, (schema, spread)) in (0..).zip(spaces_of_shapes()) {
        let model = Model::random(schema, spread, 150, seed);
        let snapshot = model.build(&small()).read().unwrap();
        let rng = &mut Rng::with_seed(seed);
        for key in (0..10).map(|_| model.query(rng)) {
            for (distance, id) in drain(snapshot.query().browse(&key).unwrap()) {
                let point =
                    KeyBuf::Point(snapshot.nearest_point(id, &key).unwrap().unwrap().into());
                let allowed = 10.0 * brute::tolerance_in(&model.schema, distance);
                assert!(
                    brute::distance_in(&model.schema, &model.records[&id].0, &point) <= allowed
                );
                assert!(
                    (brute::distance(&model.schema.metric, &point, &key) - distance).abs()
                        <= allowed
                );
            }
            assert_eq!(snapshot.nearest_point(u64::MAX, &key).unwrap(), None);
        }
    }
}

#[test]
fn every_way_to_filter_gives_the_same_shapes_after_updates() {
    for (seed, (schema, spread)) in seeds(1).flat_map(|seed| (seed * 10..).zip(spaces_of_shapes()))
    {
        let mut model = Model::random(with_records(schema), spread, 700, seed);
        let store = model.build(&small());
        index_records(&store).unwrap();
        let rng = &mut Rng::with_seed(seed);
        let mut txn = store.write().unwrap();
        model.update(&mut txn, rng, 150).unwrap();
        model.churn(&mut txn, rng, 150, 0.5).unwrap();
        txn.commit().unwrap();
        assert_sound(&store);
        let snapshot = store.read().unwrap();
        assert!(model.is_in(&snapshot).unwrap());
        let keys = Vec::from_iter((0..6).map(|_| model.query(rng)));
        let ranked = Vec::from_iter(
            keys.iter().map(|key| model.ranked(key, |_, row| is_among_some_rows(row))),
        );
        for method in FilterMethod::NAMES {
            let query = snapshot.query().matching(some_rows(&model.schema).unwrap());
            let query = query.filter_method(method.parse().unwrap());
            for (found, ranked) in query.knn_batch(&keys, 7).unwrap().into_iter().zip(&ranked) {
                model.assert_first(&rows(found), ranked, 7);
            }
        }
    }
}

#[test]
fn a_shape_with_the_same_hull_still_replaces_another() {
    let [rising, falling] = ["LINESTRING (0 0, 4 4)", "LINESTRING (0 4, 4 0)"]
        .map(|text| Shape::from_wkt(text).unwrap());
    let store = holding(Schema::shapes(), [rising]);
    let mut txn = store.write().unwrap();
    assert!(txn.update(0, &Update::new().key(&falling)).unwrap());
    assert_eq!(txn.get(0).unwrap().unwrap().key, KeyBuf::Shape(falling));
}

#[test]
fn points_are_joined_to_shapes() {
    for (seed, (schema, spread)) in (0..).zip(spaces_of_shapes()) {
        let shapes = Model::random(with_records(schema), spread, 300, seed);
        let points = Model::random(
            Schema::points(2).with_metric(shapes.schema.metric.clone()),
            spread,
            60,
            seed,
        );
        let [left, right] = [&points, &shapes].map(|model| model.build(&small()).read().unwrap());
        let filter = some_rows(&shapes.schema).unwrap();
        for is_filtered in [false, true] {
            let join = || {
                if is_filtered {
                    left.join(&right).right_matching(&filter)
                } else {
                    left.join(&right)
                }
            };
            let query =
                if is_filtered { right.query().matching(filter.clone()) } else { right.query() };
            let mut all = Vec::new();
            for (&id, (key, _)) in &points.records {
                let found = drain(query.browse(key).unwrap());
                shapes.assert_first(
                    &found,
                    &shapes.ranked(key, |_, row| !is_filtered || is_among_some_rows(row)),
                    usize::MAX,
                );
                all.extend(
                    (0..).zip(found).map(|(rank, (distance, other))| ((distance, id, other), rank)),
                );
            }
            all.sort_by(|a, b| a.partial_cmp(b).unwrap());
            let radius = all[200].0.0;
            for goal in ["nearest", "few closest", "many closest", "within"] {
                let mut found = Vec::new();
                let take = |pair: nearstore::Pair| {
                    found.push((pair.distance, pair.left, pair.right));
                    Ok::<_, Error>(())
                };
                let (outcome, expected) = match goal {
                    "nearest" => (
                        join().nearest(3, take),
                        Vec::from_iter(all.iter().filter(|own| own.1 < 3)),
                    ),
                    "few closest" => (join().closest(9, take), all[..9].iter().collect()),
                    "many closest" => (join().closest(300, take), all[..300].iter().collect()),
                    _ => (
                        join().within(radius, take),
                        all.iter().filter(|own| own.0.0 <= radius).collect(),
                    ),
                };
                outcome.unwrap();
                found.sort_by(|a, b| a.partial_cmp(b).unwrap());
                assert_eq!(found, Vec::from_iter(expected.iter().map(|own| own.0)), "{goal}");
            }
        }
        let by_trees =
            left.join(&right).algorithm(JoinAlgorithm::Mba).nearest(1, |_| Ok::<_, Error>(()));
        assert!(matches!(by_trees, Err(Error::Unsupported(_))));
    }
}

#[test]
fn a_query_beside_a_coast_of_a_million_vertices_requests_few_pages() {
    let coast = coast(1_000_000);
    let rng = &mut Rng::with_seed(1);
    for schema in [Schema::shapes(), on_globe()] {
        let mut builder = small().memory(1 << 20).temporary(schema.clone()).unwrap();
        let mut store = None;
        let bytes = peak(|| {
            builder.add(0, &coast, b"").unwrap();
            store = Some(builder.finish().unwrap());
        });
        assert!(bytes < 2 << 20, "the build took {bytes} bytes besides the shape");
        let store = store.unwrap();
        let snapshot = store.read().unwrap();
        let mut inside = 0;
        for trial in 0..300 {
            let reach = 10f64.powf(-5.0 * rng.f64());
            let point =
                coast.vertices()[rng.usize(..1_000_000)].map(|own| own + reach * (rng.f64() - 0.5));
            let found = snapshot.query().knn(&point, 1).unwrap();
            assert!(found.stats().logical_reads <= 30, "{:?}", found.stats());
            inside += usize::from(found[0].distance == 0.0);
            if trial % 100 == 0 {
                let expected = brute::distance_in(
                    &schema,
                    &KeyBuf::Shape(coast.clone()),
                    &KeyBuf::Point(point.into()),
                );
                assert!(
                    (found[0].distance - expected).abs() <= brute::tolerance_in(&schema, expected)
                );
            }
        }
        assert!((100..200).contains(&inside), "{inside}");

        let pages = snapshot.pages();
        let mut txn = store.write().unwrap();
        txn.delete(0).unwrap();
        txn.commit().unwrap();
        assert_sound(&store);
        assert!(store.read().unwrap().info().unwrap().free_pages + 10 > pages);
    }
}

#[test]
fn a_shape_of_many_islands_costs_only_those_nearby() {
    let mut islands = ShapeBuilder::new(ShapeKind::MultiPolygon);
    let mut cells = Vec::from_iter(0..40_000);
    Rng::with_seed(1).shuffle(&mut cells);
    for [x, y] in cells.into_iter().map(|cell| [cell % 200, cell / 200].map(f64::from)) {
        islands
            .add(PathRole::Shell, [[x, y], [x + 0.5, y], [x + 0.5, y + 0.5], [x, y + 0.5]])
            .unwrap();
    }
    let islands = islands.finish().unwrap();
    let snapshot = holding(Schema::shapes(), [islands.clone()]).read().unwrap();
    assert_eq!(snapshot.get(0).unwrap().unwrap().key, KeyBuf::Shape(islands));
    for (point, distance) in
        [([77.25, 31.25], 0.0), ([77.625, 131.25], 0.125), ([-3.0, 99.25], 3.0)]
    {
        let found = snapshot.query().knn(&point, 1).unwrap();
        assert_eq!(found[0].distance, distance);
        assert!(found.stats().logical_reads <= 15, "{:?}", found.stats());
    }
}

#[test]
fn only_shapes_whose_hulls_come_first_are_measured() {
    let square = |cell: u32| {
        let [x, y] = [cell % 100, cell / 100].map(f64::from);
        Shape::polygon([[[x, y], [x + 1.0, y], [x + 1.0, y + 1.0], [x, y + 1.0]]]).unwrap()
    };
    let snapshot = holding(Schema::shapes(), (0..10_000).map(square)).read().unwrap();
    let point = [40.4, 60.3];
    for algorithm in
        [Algorithm::BestFirst, Algorithm::Incremental, Algorithm::DepthFirst, Algorithm::Bubbles]
    {
        let found = snapshot.query().algorithm(algorithm).knn(&point, 2).unwrap();
        assert_eq!(Vec::from_iter(found.iter().map(|own| own.id)), [6040, 5940]);
        assert!(found.stats().distance_computations <= 3, "{algorithm}: {:?}", found.stats());
    }
    let counted = snapshot.query().count_within(&point, 30.0).unwrap();
    assert_eq!(counted.records, snapshot.query().within(&point, 30.0).unwrap().remaining());
    assert!(counted.stats.distance_computations * 8 < counted.records, "{:?}", counted.stats);
}

#[test]
fn a_salvage_loses_only_the_shapes_of_a_damaged_page_and_names_them() {
    let folder = tempfile::tempdir().unwrap();
    let [path, rescued] = ["store", "rescued"].map(|name| folder.path().join(name));
    for schema in [Schema::shapes(), with_records(on_globe())] {
        let (model, file) = rich_file(schema, 300);
        let mut losses_by_kind = std::collections::BTreeMap::new();
        for page in 2..file.len() / 8192 {
            std::fs::write(&path, &file).unwrap();
            let report = small().decode_page(&path, page as u64).unwrap();
            let mut damaged = file.clone();
            damaged[page * 8192 + 100] ^= 1;
            std::fs::write(&path, damaged).unwrap();
            let mut lost = Vec::new();
            let on_loss =
                |loss| lost.extend(if let Loss::Key(id) = loss { Some(id) } else { None });
            small().salvage(&path, crate::vacated(&rescued), on_loss).unwrap();
            let store = Store::open(&rescued).unwrap();
            assert_sound(&store);
            let snapshot = store.read().unwrap();
            for (id, (key, _)) in &model.records {
                let expected = (!lost.contains(id)).then_some(key);
                assert_eq!(
                    snapshot.get(*id).unwrap().map(|record| record.key).as_ref(),
                    expected,
                    "page {page}"
                );
            }
            assert_eq!(snapshot.len() as usize + lost.len(), model.records.len());
            if !lost.is_empty() {
                let most = losses_by_kind.entry((report.kind.unwrap(), report.level)).or_insert(0);
                *most = lost.len().max(*most);
            }
        }
        assert_eq!(losses_by_kind.remove(&("shape blocks", None)), Some(1));
        assert_eq!(Vec::from_iter(losses_by_kind.into_keys()), [("shapes", Some(0))]);
    }
}
