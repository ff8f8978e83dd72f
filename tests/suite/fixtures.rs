//! Files from each released format still open, and storage-format.md is enough to read them.
//!
//! A released folder never changes. `NEARSTORE_WRITE_FIXTURES=NAME` fills a new, empty one.

use std::path::Path;

use fastrand::Rng;
use nearstore::columns::{Value, encode_values};
use nearstore::{
    Algorithm, Analysis, CellStrategy, IndexKind, KeyBuf, KeyType, Metric, NodePages, PathRole,
    Scalar, Schema, Shape, ShapeBuilder, ShapeKind, Store,
};
use nearstore_tests::reader::{Entry, Reader, term_of_number};
use nearstore_tests::records::{index_records, is_among_some_rows, some_rows, with_records};
use nearstore_tests::shapes::unit;
use nearstore_tests::{Model, Spread, assert_sound, rows};

use crate::small;

/// A fixture's records. They follow from arithmetic, so that no generator can change them.
fn model(schema: Schema, count: u64) -> Model {
    let record = |id: u64| {
        let low = Vec::from_iter(
            (0..schema.dimensions as u64)
                .map(|n| ((id + 1) * (id + 7 * n + 3) % 1009) as f64 / 16.0),
        );
        let key = match schema.key_type.name() {
            "string" => KeyBuf::Text(format!("é{:o}", id * id % 4099)),
            "box" => KeyBuf::Box { high: low.iter().map(|x| x + (id % 4) as f64).collect(), low },
            "shape" => KeyBuf::Shape(shape(id, [low[0], low[1]])),
            _ if schema.scalar == Scalar::U8 => {
                KeyBuf::Point(low.iter().map(|x| x * 16.0 % 256.0).collect())
            }
            _ => KeyBuf::Point(low),
        };
        let length = if id == 9 { 9000 } else { id as usize % 3 };
        let n = Value::from((!id.is_multiple_of(11)).then_some(50 - id as i64 % 100));
        let tag = ["", "7", "007", "true", "a", &"long".repeat(20)][id as usize % 6].into();
        let payload = match schema.has_text_ids {
            true => encode_values(&[n, tag, "x".repeat(length).into()]),
            false => vec![id as u8; length],
        };
        (id * 3, (key, payload))
    };
    Model { records: (0..count).map(record).collect(), schema, spread: Spread::Grid(60) }
}

/// A fixture's shape. One line needs pages of its own, and one set of points needs groups of groups.
fn shape(id: u64, [x, y]: [f64; 2]) -> Shape {
    let zigzag = |n: u16| [x + f64::from(n) / 256.0, y + f64::from(n % 3)];
    let triangle =
        |from: f64, to: f64| [[x + from, y + from], [x + to, y + from], [x + from, y + to]];
    let shape = match id % 3 {
        _ if id == 7 => Shape::line((0..1000).map(zigzag)),
        _ if id == 8 => {
            let mut builder = ShapeBuilder::new(ShapeKind::MultiPoint);
            (0..100).for_each(|n| builder.add(PathRole::Point, [zigzag(n * 37 % 100)]).unwrap());
            builder.finish()
        }
        0 => Ok(Shape::point([x, y])),
        1 => Shape::line((0..2 + id as u16 % 20).map(zigzag)),
        _ => Shape::polygon([triangle(0.0, 6.0), triangle(1.0, 3.0)]),
    };
    shape.unwrap()
}

/// The folder `shapes`: the feature of that name.
fn shapes() -> Vec<(&'static str, Model)> {
    let on_globe = Schema::shapes().with_metric(Metric::Haversine);
    vec![
        ("rstar-plane", model(Schema::shapes(), 250)),
        ("xtree-globe", model(on_globe.with_index(IndexKind::XTree), 250)),
    ]
}

/// The folder `embeddings`: the features "VA-file" and "narrow scalar".
fn embeddings() -> Vec<(&'static str, Model)> {
    vec![
        ("va-cosine", model(Schema::embeddings(20), 600)),
        (
            "va-dot-f16",
            model(Schema::embeddings(9).with_metric(Metric::Dot).with_scalar(Scalar::F16), 600),
        ),
        ("va-bits", model(Schema::bits(12), 400)),
        ("rstar-f16", model(Schema::points(9).with_scalar(Scalar::F16), 400)),
    ]
}

/// The folder `records`: the features "columns", "text ids" and "column indexes".
fn records() -> Vec<(&'static str, Model)> {
    vec![
        ("rstar", model(with_records(Schema::points(3)), 400)),
        ("va", model(with_records(Schema::embeddings(20)), 600)),
    ]
}

/// The folder `spaces`: the features "periodic" and "folded". Its statistics have micro-clusters.
fn spaces() -> Vec<(&'static str, Model)> {
    let mut folded = model(Schema::text().with_folding(), 400);
    for (key, _) in folded.records.values_mut().step_by(2) {
        if let KeyBuf::Text(text) = key {
            *text = text.replace('é', "E\u{301}");
        }
    }
    vec![
        ("rstar-periodic", model(Schema::points(3).with_periods([64.0, 0.0, 70.0]), 400)),
        ("mtree-folded", folded),
    ]
}

/// The folder `sky`: the feature "separation".
fn sky() -> Vec<(&'static str, Model)> {
    let stars = Schema::points(2).with_metric(Metric::Separation).with_key_columns(["ra", "dec"]);
    vec![("mtree-separation", model(stars.with_index(IndexKind::MTree), 400))]
}

/// The folder `format-1`.
fn format_1() -> Vec<(&'static str, Model)> {
    vec![
        ("rstar-cells", model(Schema::points(2), 400)),
        (
            "rstar-haversine",
            model(
                Schema::points(2).with_metric(Metric::Haversine).with_key_columns(["lon", "lat"]),
                400,
            ),
        ),
        (
            "xtree-boxes",
            model(
                Schema::boxes(3)
                    .with_index(IndexKind::XTree)
                    .with_node_pages(NodePages::Exactly(2)),
                400,
            ),
        ),
        (
            "mbrqt-cosine",
            model(
                Schema::points(9)
                    .with_index(IndexKind::Mbrqt)
                    .with_metric(Metric::Cosine)
                    .with_scalar(Scalar::F32),
                400,
            ),
        ),
        ("mtree-strings", model(Schema::text(), 400)),
        (
            "clusters-l1",
            model(Schema::points(4).with_index(IndexKind::Clusters).with_metric(Metric::L1), 400),
        ),
    ]
}

fn write(path: &Path, model: &Model) {
    let mut first = model.clone();
    let (&id, (key, payload)) = model.records.last_key_value().unwrap();
    // A store of text ids would give a new record another number.
    if !model.schema.has_text_ids {
        first.records.remove(&id);
    }
    let store = first.build_at(&small(), path);
    if model.can_be_analysed() {
        store.analyze(Analysis::new().pivots(4).depth(12)).unwrap();
    }
    if model.schema == Schema::points(2) {
        store.build_cells(CellStrategy::Correct, 2).unwrap();
    }
    index_records(&store).unwrap();
    let mut txn = store.write().unwrap();
    match model.text_id(id) {
        Some(name) => assert!(txn.replace_named(&name, key, payload).unwrap()),
        None => txn.insert(id, key, payload).unwrap(),
    }
    txn.commit().unwrap();
}

fn assert_readable(path: &Path, model: &Model) {
    let file = std::fs::read(path).unwrap();
    let stored = Reader::new(&file).records();
    let hull = |id: u64| stored.iter().find(|entry| entry.id == id).unwrap().numbers.clone();
    let entry = |(&id, (key, payload)): (&u64, &(KeyBuf, Vec<u8>))| {
        let (numbers, text) = match key.clone() {
            KeyBuf::Point(point) => (point, String::new()),
            KeyBuf::Box { low, high } => ([low, high].concat(), String::new()),
            KeyBuf::Text(text) => (Vec::new(), text),
            KeyBuf::Shape(_) => (hull(id), String::new()),
            other => panic!("{other:?}"),
        };
        Entry { id, text_id: model.text_id(id), numbers, text, payload: payload.clone() }
    };
    let mut expected = Vec::from_iter(model.records.iter().map(entry));
    assert_eq!(stored, expected);
    if model.schema.key_type == KeyType::Shape {
        assert_shapes_readable(&Reader::new(&file), model);
    }
    assert_eq!(Reader::new(&file).periods, model.schema.periods);
    assert_eq!(Reader::new(&file).folds, model.schema.folds);
    if model.schema.has_text_ids {
        assert_terms_readable(&Reader::new(&file), &expected);
    }
    let mut indexed = Reader::new(&file).indexed();
    indexed.sort_by_key(|entry| entry.id);
    for entry in &mut expected {
        entry.payload.clear();
        entry.text_id = None;
    }
    assert_eq!(indexed, expected);
}

/// Their paths, and that their hulls contain their vertices.
fn assert_shapes_readable(reader: &Reader<'_>, model: &Model) {
    let outline = |(&id, (key, _)): (&u64, &(KeyBuf, Vec<u8>))| {
        let KeyBuf::Shape(shape) = key else { panic!("{key:?}") };
        let paths = shape.paths().map(|(role, vertices)| (role as u8, vertices.to_vec()));
        (id, (shape.kind() as u8, paths.collect()))
    };
    let shapes = reader.shapes();
    assert_eq!(shapes, Vec::from_iter(model.records.iter().map(outline)));
    for (record, (_, (_, paths))) in reader.records().iter().zip(shapes) {
        let (low, high) = record.numbers.split_at(record.numbers.len() / 2);
        for vertex in paths.into_iter().flat_map(|(_, vertices)| vertices) {
            let position = if low.len() == 2 {
                vertex.to_vec()
            } else {
                unit(vertex).map(|x| x / 2.0).to_vec()
            };
            // The engine has a sine of its own, which may round the other way.
            let is_within =
                |axis: usize| (low[axis] - 1e-15..=high[axis] + 1e-15).contains(&position[axis]);
            assert!((0..low.len()).all(is_within));
        }
    }
}

/// The tree of text ids, and the postings of the column `n`.
fn assert_terms_readable(reader: &Reader<'_>, records: &[Entry]) {
    let named = |entry: &Entry| (entry.text_id.clone().unwrap().into_bytes(), entry.id);
    let mut names = Vec::from_iter(records.iter().map(named));
    names.sort();
    assert_eq!(reader.text_ids(), names);

    let posted = |entry: &Entry| {
        let n = nearstore::columns::decode(&entry.payload).next().unwrap().parse().ok();
        (term_of_number(n), entry.id)
    };
    let mut postings = Vec::from_iter(records.iter().map(posted));
    postings.sort();
    assert_eq!(reader.postings(0), postings);
    let mut sliced = reader.sliced_terms(0);
    sliced.sort();
    assert!(sliced.iter().eq(postings.iter().map(|(term, _)| term)));
}

#[test]
fn periodic_and_folded_files_open_check_answer_and_update() {
    open_check_answer_and_update("spaces", spaces());

    let (name, model) = &spaces()[0];
    let file = std::fs::read(format!("{}/fixtures/spaces/{name}.nst", env!("CARGO_MANIFEST_DIR")))
        .unwrap();
    let clusters = Reader::new(&file).micro_clusters();
    // The last record came after the statistics.
    let records = &Reader::new(&file).records()[..model.records.len() - 1];
    assert_eq!(clusters.iter().map(|(count, _)| count).sum::<f64>(), records.len() as f64);
    for axis in 0..3 {
        let summarised: f64 = clusters.iter().map(|(count, mean)| count * mean[axis]).sum();
        assert!(
            (summarised - records.iter().map(|record| record.numbers[axis]).sum::<f64>()).abs()
                < 0.01
        );
    }
}

#[test]
fn files_of_records_open_check_answer_and_update() {
    open_check_answer_and_update("records", records());
}

#[test]
fn released_files_open_check_answer_and_update() {
    open_check_answer_and_update("format-1", format_1());
}

#[test]
fn files_of_embeddings_open_check_answer_and_update() {
    open_check_answer_and_update("embeddings", embeddings());
}

#[test]
fn files_of_stars_open_check_answer_and_update() {
    open_check_answer_and_update("sky", sky());
}

#[test]
fn files_of_shapes_open_check_answer_and_update() {
    open_check_answer_and_update("shapes", shapes());
}

fn open_check_answer_and_update(set: &str, fixtures: Vec<(&str, Model)>) {
    let fixture = |name: &str| format!("{}/fixtures/{set}/{name}.nst", env!("CARGO_MANIFEST_DIR"));
    if std::env::var("NEARSTORE_WRITE_FIXTURES").is_ok_and(|wanted| wanted == set) {
        fixtures.iter().for_each(|(name, model)| write(Path::new(&fixture(name)), model));
    }
    let folder = tempfile::tempdir().unwrap();
    let rng = &mut Rng::with_seed(1);
    for (name, mut model) in fixtures {
        let path = folder.path().join(name);
        std::fs::copy(fixture(name), &path).unwrap();
        let store = Store::open(&path).unwrap();
        let info = store.read().unwrap().info().unwrap();
        assert_eq!(store.schema(), model.schema);
        assert_eq!(info.histogram, model.can_be_analysed().then_some((4, 12)));
        assert_eq!(info.height, if model.schema.index == IndexKind::Va { 3 } else { 2 });
        assert_eq!(info.cells.is_some(), name == "rstar-cells");
        for _ in ["as released", "after an update"] {
            assert_readable(&path, &model);
            assert_sound(&store);
            let snapshot = store.read().unwrap();
            assert!(model.is_in(&snapshot).unwrap());
            if let Ok(filter) = some_rows(&model.schema) {
                let key = model.query(rng);
                let found = snapshot.query().matching(filter).knn(&key, 9).unwrap();
                assert_eq!(found.stats().algorithm == "listed", name == "rstar");
                model.assert_first(
                    &rows(found),
                    &model.ranked(&key, |_, row| is_among_some_rows(row)),
                    9,
                );
            }
            let cells = info.cells.map(|_| (Algorithm::Cells, 1));
            let nnh = (model.schema.key_type != KeyType::Shape).then_some((Algorithm::Nnh, 5));
            for (algorithm, k) in [(Algorithm::Auto, 30)].into_iter().chain(nnh).chain(cells) {
                let key = model.query(rng);
                let found = snapshot.query().algorithm(algorithm).knn(&key, k).unwrap();
                model.assert_first(&rows(found), &model.nearest(&key, usize::MAX), k);
            }
            let mut txn = store.write().unwrap();
            model.churn(&mut txn, rng, 150, 0.4).unwrap();
            txn.commit().unwrap();
        }
    }
}
