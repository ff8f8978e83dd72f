//! What researchers use: the view of a tree's nodes, the picture of a search, traces of writes and synthetic points.

#[allow(dead_code, reason = "its `main`")]
#[path = "../../crates/nearstore/examples/depth_first.rs"]
mod depth_first;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::mpsc;

use fastrand::Rng;
use nearstore::{
    Algorithm, Bounds, Distribution, Error, IndexKind, KeyBuf, Node, Schema, Snapshot, Synthetic,
};
use nearstore_tests::brute::distance_in;
use nearstore_tests::disk::{Disk, Event, Image};
use nearstore_tests::keys::{spaces, under_each_index};
use nearstore_tests::{Model, Spread};

use crate::{small, traced};

#[test]
fn the_example_search_is_exact_and_its_counts_are_those_of_its_trace() {
    let source = include_str!("../../crates/nearstore/examples/depth_first.rs");
    assert!(source.lines().count() < 60);
    for index in [IndexKind::RStar, IndexKind::XTree, IndexKind::Mbrqt] {
        for spread in [Spread::Uniform, Spread::Grid(30)] {
            let rng = &mut Rng::with_seed(1);
            let model = Model::random(Schema::points(3).with_index(index), spread, 20_000, 1);
            let store = model.build(&small());
            let (snapshot, requests) = traced(&store);
            for k in [1, 10, 300] {
                let key = model.query(rng);
                let KeyBuf::Point(point) = &key else { unreachable!() };
                let before = store.stats();
                let found = depth_first::nearest(&snapshot, point, k).unwrap();
                assert_eq!(found, model.nearest(&key, k));

                let after = store.stats();
                let trace = Vec::from_iter(requests.try_iter());
                let misses = trace.iter().filter(|request| !request.is_hit).count() as u64;
                assert_eq!(after.logical_reads - before.logical_reads, trace.len() as u64);
                assert_eq!(after.physical_reads, before.physical_reads.map(|own| own + misses));
                assert!((2..40).contains(&trace.len()), "{} pages of {index}", trace.len());
            }
        }
    }
}

/// The records below a node, each of which must lie within every entry above it.
fn records_below(snapshot: &Snapshot, node: &Node) -> Vec<(u64, KeyBuf)> {
    let schema = snapshot.schema();
    let mut all = Vec::new();
    for entry in &node.entries {
        let below = match entry.child {
            Some(child) => records_below(snapshot, &snapshot.child(child).unwrap()),
            None => vec![(entry.id, entry.key.clone().unwrap())],
        };
        assert_eq!(entry.count, below.len() as u64, "{schema:?}");
        assert_eq!(Some(entry.id), below.iter().map(|own| own.0).min(), "{schema:?}");
        for (_, key) in below.iter().filter(|_| schema.metric == nearstore::Metric::L2) {
            match (&entry.bounds, key) {
                (Bounds::Box { low, high }, KeyBuf::Point(point)) => {
                    let is_inside = |axis: usize| (low[axis]..=high[axis]).contains(&point[axis]);
                    assert!((0..point.len()).all(is_inside));
                }
                (Bounds::Ball { centre, radius, .. }, _) => {
                    assert!(distance_in(schema, key, centre) <= radius * (1.0 + 1e-9));
                }
                _ => {}
            }
        }
        all.extend(below);
    }
    all
}

#[test]
fn the_nodes_of_every_index_lead_to_every_record() {
    for (seed, (schema, spread)) in (0..).zip(spaces()) {
        for schema in under_each_index(&schema) {
            let model = Model::random(schema, spread, 1500, seed);
            let snapshot = model.build(&small()).read().unwrap();
            let found = records_below(&snapshot, &snapshot.root().unwrap().unwrap());
            assert_eq!(found.len(), model.records.len());
            let expected = model.records.iter().map(|(&id, (key, _))| (id, key.clone()));
            assert!(BTreeMap::from_iter(found).into_iter().eq(expected), "{:?}", model.schema);
        }
    }
}

#[test]
fn an_entry_of_another_commit_is_refused() {
    let store = Model::random(Schema::points(2), Spread::Uniform, 2000, 1).build(&small());
    let child = store.read().unwrap().root().unwrap().unwrap().entries[0].child.unwrap();
    assert_eq!(store.read().unwrap().child(child).unwrap().page, child.page());
    let mut txn = store.write().unwrap();
    txn.insert(1 << 40, &[0.0, 0.0], b"").unwrap();
    txn.commit().unwrap();
    assert!(matches!(store.read().unwrap().child(child), Err(Error::InvalidArgument(_))));
}

#[test]
fn a_picture_numbers_each_node_that_was_visited() {
    for index in [IndexKind::RStar, IndexKind::MTree] {
        let schema = Schema::points(2).with_index(index);
        let store = Model::random(schema, Spread::Uniform, 20_000, 1).build(&small());
        let (snapshot, requests) = traced(&store);
        snapshot.query().algorithm(Algorithm::BestFirst).knn(&[0.5, 0.5], 400).unwrap();
        let pages = Vec::from_iter(requests.try_iter().map(|request| request.page));
        let mut svg = Vec::new();
        store.read().unwrap().draw_visits(&[0.5, 0.5], &pages, &mut svg).unwrap();
        let svg = String::from_utf8(svg).unwrap();
        let labels =
            svg.lines().filter_map(|line| line.strip_suffix("</text>")?.rsplit('>').next());
        let numbers = Vec::from_iter(labels.filter_map(|label| label.parse::<usize>().ok()));
        assert!(pages.len() > 3);
        assert_eq!(numbers, Vec::from_iter(2..=pages.len()));
    }
}

#[test]
fn a_trace_of_writes_has_what_the_disk_sees() {
    let disk = Disk::holding(Image::default());
    let (sender, writes) = mpsc::channel();
    let options = small().trace_writes(move |write| _ = sender.send(write));
    let mut model = Model::random(Schema::points(6), Spread::Uniform, 3000, 2);
    let store = model.fill(options.build_backend(disk.clone(), model.schema.clone()).unwrap());
    let mut txn = store.as_ref().unwrap().write().unwrap();
    model.churn(&mut txn, &mut Rng::with_seed(2), 300, 0.4).unwrap();
    txn.commit().unwrap();

    let writes = Vec::from_iter(writes.try_iter());
    let page = |event: &Event| if let Event::Write(page, _) = event { Some(*page) } else { None };
    let seen = Vec::from_iter(disk.state().events.iter().filter_map(page));
    assert_eq!(Vec::from_iter(writes.iter().map(|write| u64::from(write.page))), seen);
    let last = writes.last().unwrap();
    assert_eq!((last.kind, last.page), ("meta", last.transaction as u32 % 2));
    assert!(writes.iter().any(|write| (write.kind, write.level) == ("index", Some(1))));
}

#[test]
fn a_trace_gives_the_table_of_shapes_its_levels() {
    let (sender, writes) = mpsc::channel();
    let options = small().trace_writes(move |write| _ = sender.send(write));
    Model::random(Schema::shapes(), Spread::Uniform, 1000, 2).build(&options);
    let of_table = writes.try_iter().filter(|write| write.kind == "shapes");
    let levels = BTreeSet::from_iter(of_table.map(|write| write.level));
    assert_eq!(levels, [Some(0), Some(1)].into());
}

#[test]
fn synthetic_points_have_their_distribution() {
    let moments = |points: Synthetic| {
        let numbers = Vec::from_iter((0..20_000).map(|row| points.point(row)[1]));
        let mean = numbers.iter().sum::<f64>() / 2e4;
        let variance = numbers.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / 2e4;
        (mean, variance.sqrt())
    };
    let of = |distribution| Synthetic::new(distribution, 3, 7).unwrap();
    let one_cluster = of(Distribution::Clusters).clusters(1).unwrap();
    for (points, deviation) in [
        (of(Distribution::Uniform), (1.0f64 / 12.0).sqrt()),
        (of(Distribution::Gaussian), 0.125),
        (one_cluster, 0.001f64.sqrt()),
    ] {
        assert!((moments(points).1 / deviation - 1.0).abs() < 0.02);
    }
    assert!((moments(of(Distribution::Uniform)).0 - 0.5).abs() < 0.01);
    assert!((moments(of(Distribution::Gaussian)).0 - 0.5).abs() < 0.01);

    let centres = of(Distribution::Clusters).clusters(5).unwrap().deviation(0.0).unwrap();
    let mut distinct = Vec::from_iter((0..200).map(|row| centres.point(row)[0].to_bits()));
    distinct.sort_unstable();
    distinct.dedup();
    assert_eq!(distinct.len(), 5);
}
