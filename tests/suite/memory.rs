//! Work keeps to the memory limit, by the allocator's count.

use nearstore::{BrowseAlgorithm, Error, IoMode, KeyBuf, Schema, columns};
use nearstore_tests::keys::under_each_index;
use nearstore_tests::records::{index_records, text_id, with_records};
use nearstore_tests::{Model, Spread};

use crate::allocator::peak;
use crate::small;

const POOL: usize = 16 * 8192;

#[test]
fn browsing_to_the_end_keeps_to_64_kib() {
    let folder = tempfile::tempdir().unwrap();
    let rng = &mut fastrand::Rng::with_seed(1);
    let model =
        Model::of_points(Schema::points(5), (0..100_000).map(|_| Spread::Grid(6).point(rng, 5)));
    let path = folder.path().join("store");
    let key = KeyBuf::Point(vec![3.0; 5]);
    let expected = model.nearest(&key, usize::MAX);
    for schema in under_each_index(&model.schema) {
        model.with_schema(schema.clone()).build_at(&small(), crate::vacated(&path));
        let options = small().memory(64 << 10).temp_dir(folder.path());
        // Through the map there is no pool, so all that is allocated is the search's own.
        for (io, limit) in [(IoMode::Mmap, 64 << 10), (IoMode::Pool, (64 << 10) + POOL + 4 * 8192)]
        {
            for algorithm in [BrowseAlgorithm::Spill, BrowseAlgorithm::Multipass] {
                if schema.index != nearstore::IndexKind::RStar
                    && (io == IoMode::Pool || schema.index == nearstore::IndexKind::Clusters)
                {
                    continue;
                }
                let snapshot = options.clone().io(io).open(&path).unwrap().read().unwrap();
                let one = snapshot.query().knn(&key, 1).unwrap().stats().logical_reads;
                let bytes = peak(|| {
                    let mut browse =
                        snapshot.query().browse_algorithm(algorithm).browse(&key).unwrap();
                    for (rank, row) in expected.iter().enumerate() {
                        let found = browse.next().unwrap().unwrap();
                        assert_eq!((found.distance, found.id), *row);
                        // A search of a VA-file skips the codes of far runs, and browsing does not.
                        let is_tree = schema.index != nearstore::IndexKind::Va;
                        assert!(rank > 0 || !is_tree || browse.stats().logical_reads <= one);
                    }
                    assert!(browse.next().is_none());
                    let stats = browse.stats();
                    let spills = algorithm == BrowseAlgorithm::Spill;
                    assert_eq!((stats.spill_writes > 0, stats.passes == 1), (spills, spills));
                });
                // Nodes of several pages, such as codes, go through the pool even so.
                let limit = limit
                    + if schema.index == nearstore::IndexKind::Va { POOL + 6 * 8192 } else { 0 };
                assert!(bytes <= limit, "{} {algorithm} {io}: {bytes} bytes", schema.index);
                assert_eq!(folder.path().read_dir().unwrap().count(), 1);
            }
        }
    }
}

#[test]
fn building_joining_and_checking_keep_to_the_limit() {
    const LIMIT: usize = 3 << 20;
    for schema in under_each_index(&Schema::points(4)) {
        let rng = &mut fastrand::Rng::with_seed(2);
        let mut store = None;
        let index = schema.index;
        let within = |work: &str, bytes: usize| {
            assert!(bytes <= LIMIT + POOL, "{work} {index}: {bytes} bytes")
        };
        let build = || {
            let mut builder = small().memory(LIMIT).temporary(schema).unwrap();
            (0..150_000).for_each(|id| {
                builder
                    .add(id * 7919 % 150_001, &Spread::Uniform.point(rng, 4), b"payload")
                    .unwrap()
            });
            store = builder.finish().ok();
        };
        within("building", peak(build));
        let store = store.unwrap();
        let snapshot = store.read().unwrap();
        within("checking", peak(|| assert_eq!(store.check(drop).unwrap().problems, 0)));
        within(
            "a range",
            peak(|| assert_eq!(snapshot.query().within(&[0.5; 4], 9.0).unwrap().count(), 150_000)),
        );
        if index == nearstore::IndexKind::RStar {
            let mut pairs = 0;
            let mut count = |_| {
                pairs += 1;
                Ok::<_, Error>(())
            };
            within("joining", peak(|| _ = snapshot.self_join().nearest(10, &mut count).unwrap()));
            within(
                "a radius join",
                peak(|| _ = snapshot.self_join().within(0.1, &mut count).unwrap()),
            );
            assert!(pairs * 24 > 30 * LIMIT);
        }
        let change = || {
            let mut txn = store.write().unwrap();
            (0..3000).for_each(|id| {
                _ = txn.replace(id * 41, &Spread::Uniform.point(rng, 4), &[0; 2000]).unwrap()
            });
            txn.commit().unwrap();
        };
        // A list of clusters is rebuilt in memory, whatever the limit.
        if index != nearstore::IndexKind::Clusters {
            within("a transaction", peak(change));
        }
    }
}

#[test]
fn text_ids_and_column_indexes_keep_to_the_limit() {
    const LIMIT: usize = 2 << 20;
    let rng = &mut fastrand::Rng::with_seed(3);
    let within = |work: &str, bytes: usize| assert!(bytes <= LIMIT + POOL, "{work}: {bytes} bytes");
    let row = |id: u64| columns::encode([id.to_string(), (id % 7).to_string()]);
    let mut store = None;
    let build = || {
        let mut builder = small().memory(LIMIT).temporary(with_records(Schema::points(2))).unwrap();
        for id in 0..100_000 {
            builder.add_named(&text_id(id), &Spread::Uniform.point(rng, 2), &row(id)).unwrap();
        }
        store = builder.finish().ok();
    };
    within("building", peak(build));
    let store = store.unwrap();
    within("indexing", peak(|| index_records(&store).unwrap()));
    let change = || {
        let mut txn = store.write().unwrap();
        for id in (0..100_000).step_by(97) {
            txn.replace_named(&text_id(id), &Spread::Uniform.point(rng, 2), &row(id + 1)).unwrap();
        }
        txn.commit().unwrap();
    };
    within("a transaction that touches every leaf", peak(change));
    within("checking", peak(|| assert_eq!(store.check(drop).unwrap().problems, 0)));
}
