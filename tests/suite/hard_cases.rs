//! Inputs that break engines like this one, over every index.

use fastrand::Rng;
use nearstore::{
    Algorithm, Error, IndexKind, KeyBuf, MAX_COORDINATE, MAX_PAYLOAD, Metric, Options, Schema,
    Store,
};
use nearstore_tests::disk::{Disk, Event};
use nearstore_tests::keys::under_each_index;
use nearstore_tests::reader::number;
use nearstore_tests::{Model, Spread, assert_sound, damage, drain, rows};

use crate::small;

/// Builds points under every index, in bulk and by inserts, and checks some queries on each.
fn each_store(model: &Model, queries: &[Vec<f64>], mut also: impl FnMut(&Store)) {
    let queries = queries.iter().cloned().map(KeyBuf::Point);
    let answers: Vec<_> = queries.map(|key| (model.ranked(&key, |_, _| true), key)).collect();
    for schema in under_each_index(&model.schema) {
        for one_by_one in [false, true] {
            let store =
                model.with_schema(schema.clone()).build(&Options::new().one_by_one(one_by_one));
            let snapshot = store.read().unwrap();
            for (ranked, key) in &answers {
                for algorithm in [Algorithm::Auto, Algorithm::DepthFirst, Algorithm::Bubbles] {
                    let found = snapshot.query().algorithm(algorithm).knn(key, 10).unwrap();
                    model.assert_first(&rows(found), ranked, 10);
                }
            }
            assert_sound(&store);
            also(&store);
        }
    }
}

#[test]
fn identical_points_stay_near_linear() {
    let model = Model::of_points(Schema::points(2), vec![vec![0.3, 7.0]; 100_000]);
    each_store(&model, &[vec![0.3, 7.0], vec![5.0, 5.0]], |store| {
        let snapshot = store.read().unwrap();
        let index = store.schema().index;
        // A VA-file may scan all its codes. Its bounds cannot show a tie, except at zero.
        let most = if index == IndexKind::Va { [900, 3000] } else { [20, 20] };
        for (key, most) in [[0.3, 7.0], [5.0, 5.0]].into_iter().zip(most) {
            let reads = snapshot.query().knn(&key, 10).unwrap().stats().logical_reads;
            assert!(reads < most, "{index} read {reads} pages");
        }
        let stats = snapshot.self_join().nearest(1, |pair| {
            assert_eq!((pair.right, pair.distance), (u64::from(pair.left == 0), 0.0));
            Ok::<_, Error>(())
        });
        let each = stats.unwrap().distance_computations / 100_000;
        assert!(each < 1000, "{index} computed {each} distances for each record");
        let mut txn = store.write().unwrap();
        let before = store.stats().logical_reads;
        assert!((0..100).all(|n| txn.delete(n * 997).unwrap()));
        assert!(store.stats().logical_reads - before < 100 * 100, "{index}");
    });
}

#[test]
fn shared_coordinates_and_grids_break_ties_by_id() {
    let line = (0..1000).map(|n| vec![4.0, f64::from(n % 500)]);
    let grid = (0..6400).map(|n| vec![f64::from(n % 80), f64::from(n / 80)]);
    for points in [line.collect::<Vec<_>>(), grid.collect()] {
        let queries = [vec![4.0, 17.0], vec![30.5, 30.5], vec![-1.0, -1.0]];
        each_store(&Model::of_points(Schema::points(2), points), &queries, |store| {
            let snapshot = store.read().unwrap();
            let stats = snapshot.self_join().nearest(3, |_| Ok::<_, Error>(())).unwrap();
            assert!(stats.distance_computations < 1200 * snapshot.len());
        });
    }
}

#[test]
fn nested_boxes_are_both_at_zero() {
    for schema in under_each_index(&Schema::boxes(2)) {
        let mut builder = small().temporary(schema).unwrap();
        for (id, reach) in [(9, 1.0), (4, 5.0), (1, 0.1)] {
            builder
                .add(id, &KeyBuf::Box { low: vec![-reach; 2], high: vec![reach; 2] }, b"")
                .unwrap();
        }
        let found = builder.finish().unwrap().read().unwrap().query().knn(&[0.5, 0.0], 3).unwrap();
        assert_eq!(rows(found), [(0.0, 4), (0.0, 9), (0.4, 1)]);
    }
}

#[test]
fn extreme_magnitudes_stay_exact_and_prunable() {
    let rng = &mut Rng::with_seed(1);
    for (offset, unit) in [(0.0, MAX_COORDINATE), (-1e45, 1e40), (1e12, 1.0), (0.0, 1e-60)] {
        let mut point = || Vec::from_iter((0..3).map(|_| offset + unit * (2.0 * rng.f64() - 1.0)));
        let model = Model::of_points(Schema::points(3), (0..6000).map(|_| point()));
        let queries = [point(), point()];
        each_store(&model, &queries, |store| {
            let found = store.read().unwrap().query().knn(&queries[0], 1).unwrap();
            assert!(found.stats().distance_computations < 3000, "{offset} {:?}", store.schema());
        });
    }
    let tiny = (0..2000).map(|_| vec![rng.f64() * 1e-162, rng.f64() * 1e-320]);
    each_store(
        &Model::of_points(Schema::points(2), tiny),
        &[vec![0.0, 0.0], vec![4e-162, 0.0]],
        |_| {},
    );
}

#[test]
fn every_count_around_a_node_gives_what_there_is() {
    for count in [0, 1, 2, 15, 16, 17, 31, 32, 33, 37, 38, 39, 64, 65, 511, 512, 513] {
        let rng = &mut Rng::with_seed(count);
        let model = Model::of_points(
            Schema::points(24),
            (0..count).map(|_| Spread::Grid(3).point(rng, 24)),
        );
        let key = KeyBuf::Point(vec![2.0; 24]);
        each_store(&model, &[vec![1.0; 24]], |store| {
            let snapshot = store.read().unwrap();
            for k in [0, count as usize, count as usize + 1, 1_000_000_000_000, usize::MAX] {
                assert_eq!(rows(snapshot.query().knn(&key, k).unwrap()), model.nearest(&key, k));
            }
        });
    }
}

#[test]
fn neighbours_cross_the_antimeridian_and_the_poles() {
    let rng = &mut Rng::with_seed(2);
    let places = (0..4000).map(|n| match n % 4 {
        0 => vec![[179.0, -180.0][rng.usize(..2)] + rng.f64(), rng.f64() * 20.0],
        1 => vec![rng.f64() * 360.0, 89.0 + rng.f64()],
        2 => vec![rng.f64() * 360.0 - 180.0, -90.0 + rng.f64().powi(4)],
        _ => vec![[359.0, 0.0][rng.usize(..2)] + rng.f64(), rng.f64()],
    });
    let model = Model::of_points(Schema::points(2).with_metric(Metric::Haversine), places);
    let queries = [
        [180.0, 10.0],
        [-179.99, 3.0],
        [181.0, 3.0],
        [0.0, 90.0],
        [77.0, -89.99],
        [-0.01, 0.5],
        [360.0, 0.5],
        [90.0, 0.0],
    ];
    each_store(&model, &queries.map(Vec::from), |_| {});
}

#[test]
fn a_filter_that_only_distant_records_pass_still_gives_k() {
    let model = Model::of_points(Schema::points(1), (0..5000).map(|n| vec![f64::from(n)]));
    each_store(&model, &[], |store| {
        let snapshot = store.read().unwrap();
        let query = snapshot.query().filter_ids(|id| id > 4990);
        let expected = [(4991.0, 4991), (4992.0, 4992)];
        assert_eq!(rows(query.knn(&[0.0], 2).unwrap()), expected);
        assert_eq!(drain(query.browse(&[0.0]).unwrap().take(2)), expected);
    });
}

#[test]
fn deleting_everything_frees_the_space_for_reuse() {
    for schema in under_each_index(&Schema::points(8)) {
        let model = Model::random(schema, Spread::Clumps, 2500, 3);
        let store = small().temporary(model.schema.clone()).unwrap().finish().unwrap();
        let mut sizes = Vec::new();
        for _ in 0..4 {
            let mut txn = store.write().unwrap();
            model
                .records
                .iter()
                .for_each(|(&id, (key, payload))| txn.insert(id, key, payload).unwrap());
            txn.checkpoint().unwrap();
            assert!(model.records.keys().all(|&id| txn.delete(id).unwrap()));
            txn.commit().unwrap();
            let info = store.read().unwrap().info().unwrap();
            assert_eq!((info.records, info.height), (0, 0));
            sizes.push(info.pages);
        }
        assert!(sizes[3] <= sizes[1] + 4, "{sizes:?}");
        assert_sound(&store);
    }
}

#[test]
fn compacting_comes_near_a_fresh_build() {
    let folder = tempfile::tempdir().unwrap();
    for schema in under_each_index(&Schema::points(3)) {
        let path = folder.path().join(schema.index.name());
        let mut model = Model::random(schema, Spread::Uniform, 10_000, 4);
        let store = model.build_at(&small(), &path);
        let rng = &mut Rng::with_seed(4);
        let mut txn = store.write().unwrap();
        model.records.retain(|&id, _| rng.u8(..10) == 0 || !txn.delete(id).unwrap());
        txn.commit().unwrap();
        let before = store.read().unwrap();
        store.compact().unwrap();
        let fresh = model.build(&small()).read().unwrap().info().unwrap().pages;
        assert!(path.metadata().unwrap().len() <= fresh * 8192 * 11 / 10);
        assert!(model.is_in(&before).unwrap() && model.is_in(&store.read().unwrap()).unwrap());
        assert_sound(&store);
    }
}

#[test]
fn the_largest_payload_comes_back() {
    let payload: Vec<_> = (0..MAX_PAYLOAD).map(|n| (n % 251) as u8).collect();
    let mut builder = small().memory(16 << 10).temporary(Schema::points(1)).unwrap();
    builder.add(1, &[0.0], &payload).unwrap();
    let store = builder.finish().unwrap();
    let mut txn = store.write().unwrap();
    assert!(matches!(
        txn.insert(2, &[0.0], &[&payload[..], b"!"].concat()),
        Err(Error::TooLarge(_))
    ));
    txn.insert(2, &[1.0], &payload[1..]).unwrap();
    txn.commit().unwrap();
    let get = |id| store.read().unwrap().get(id).unwrap().unwrap().payload;
    assert!(get(1) == payload && get(2) == payload[1..]);
    assert_sound(&store);
}

#[test]
fn pages_past_4_gib_are_reached() {
    for schema in under_each_index(&Schema::points(2)) {
        let disk = Disk::holding(Default::default());
        let rng = &mut Rng::with_seed(5);
        let mut model = Model::random(schema, Spread::Uniform, 1000, 5);
        model.fill(small().build_backend(disk.clone(), model.schema.clone()).unwrap()).unwrap();
        // Both meta pages are made to say that the file has 20 GiB, so that it grows from there.
        let mut image = disk.state().image.clone();
        let end = 2_621_440u32;
        let used = number(&image.page(0), 48, 4);
        for at in [0, 1] {
            let mut meta = image.page(at);
            meta[48..52].copy_from_slice(&end.to_le_bytes());
            nearstore_pager::seal(&mut meta);
            image.apply(&Event::Write(at, meta.into()));
        }
        image.size = u64::from(end) * 8192;
        let disk = Disk::holding(image);
        let mut txn = small().open_backend(disk.clone()).unwrap().write().unwrap();
        model.churn(&mut txn, rng, 800, 0.2).unwrap();
        txn.commit().unwrap();

        let store = small().open_backend(disk.clone()).unwrap();
        let key = model.query(rng);
        assert!(disk.state().image.pages.range(u64::from(end)..).count() > 5);
        assert!(model.is_in(&store.read().unwrap()).unwrap());
        assert_eq!(
            rows(store.read().unwrap().query().knn(&key, 500).unwrap()),
            model.nearest(&key, 500)
        );
        assert_eq!(Vec::from_iter(damage(&store).iter().map(|gap| gap.page)), [used as u64]);
    }
}

#[test]
#[cfg(unix)]
fn a_store_in_a_read_only_folder_knows_itself() {
    use std::os::unix::fs::PermissionsExt;
    let folder = tempfile::tempdir().unwrap();
    let schema = Schema::points(3).with_metric(Metric::L1);
    let path = folder.path().join("store");
    let model = Model::random(schema, Spread::Uniform, 500, 6);
    model.build_at(&small(), &path);
    let permit =
        |path, mode| std::fs::set_permissions(path, PermissionsExt::from_mode(mode)).unwrap();
    permit(&*path, 0o444);
    permit(folder.path(), 0o555);
    let snapshot = Store::open(&path).unwrap().read().unwrap();
    assert_eq!(*snapshot.schema(), model.schema);
    assert!(model.is_in(&snapshot).unwrap());
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    permit(folder.path(), 0o755);
}
