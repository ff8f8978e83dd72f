//! Flipped bits, cut files, foreign files and files from the future.

use fastrand::Rng;
use nearstore::{
    Algorithm, Analysis, CellStrategy, Error, FilterMethod, IoMode, KeyType, Schema, Store,
};
use nearstore_tests::keys::under_each_index;
use nearstore_tests::records::{
    index_records, is_among_some_rows, some_rows, text_id, with_documents, with_records,
};
use nearstore_tests::{Model, Spread, rows};

use crate::small;

/// A store with every kind of page that its schema allows, as bytes. Its last commit changes no
/// record.
pub fn rich_file(schema: Schema, count: usize) -> (Model, Vec<u8>) {
    let folder = tempfile::tempdir().unwrap();
    let rng = &mut Rng::with_seed(1);
    let path = folder.path().join("store");
    let mut model = Model::random(schema, Spread::Clumps, count, 1);
    let long = match model.schema.has_text_ids {
        true => {
            let mut cells = vec![String::new(); model.schema.payload_columns.len()];
            cells[0] = "7".to_owned();
            cells[2] = "7".repeat(20_000);
            nearstore::columns::encode(cells)
        }
        false => vec![7; 20_000],
    };
    model.records.insert(7, (model.spread.key(rng, &model.schema), long));
    let store = model.build_at(&small(), &path);
    index_records(&store).unwrap();
    let mut txn = store.write().unwrap();
    model.churn(&mut txn, rng, count / 20, 0.2).unwrap();
    txn.commit().unwrap();
    if model.schema.dimensions == 2 {
        assert!(matches!(
            store.build_cells(CellStrategy::Correct, 1),
            Ok(()) | Err(Error::Unsupported(_))
        ));
    }
    if model.can_be_analysed() {
        store.analyze(Analysis::new().pivots(3).depth(10)).unwrap();
    } else {
        let mut txn = store.write().unwrap();
        txn.delete(u64::MAX - 1).unwrap();
        txn.commit().unwrap();
    }
    drop(store);
    (model, std::fs::read(path).unwrap())
}

#[test]
fn a_flipped_bit_in_any_live_page_is_found_and_gives_no_wrong_answer() {
    let folder = tempfile::tempdir().unwrap();
    let rng = &mut Rng::with_seed(2);
    let path = folder.path().join("store");
    for schema in under_each_index(&Schema::points(2)).into_iter().chain([
        with_records(Schema::points(3)),
        with_documents(Schema::points(3)),
        Schema::points(3).with_periods([0.5; 3]),
        Schema::text().with_folding(),
        Schema::shapes(),
    ]) {
        let has_shapes = schema.key_type == KeyType::Shape;
        let (model, file) = rich_file(schema, if has_shapes { 250 } else { 1200 });
        let key = model.query(rng);
        let mut unnoticed = 0;
        for page in 0..file.len() / 8192 {
            let mut flipped = file.clone();
            flipped[page * 8192 + rng.usize(..[40, 8192][page % 2])] ^= 1 << rng.u8(..8);
            std::fs::write(&path, flipped).unwrap();
            let mut blamed = Vec::new();
            small().check(&path, |damage| blamed.push(damage.page)).unwrap();
            unnoticed += u64::from(blamed.is_empty());
            assert!(blamed.iter().all(|&blamed| blamed == page as u64), "page {page}: {blamed:?}");

            let io = [IoMode::Pool, IoMode::Mmap][rng.usize(..2)];
            let snapshot = small().io(io).open(&path).unwrap().read().unwrap();
            let right = |outcome: nearstore::Result<bool>| match outcome {
                Err(Error::Damaged(damage)) => assert_eq!(damage.page, page as u64),
                // The commit before the last has no histogram.
                Err(Error::Unsupported(_)) => assert!(snapshot.recovered_from().is_some()),
                other => assert!(other.unwrap()),
            };
            right(model.is_in(&snapshot));
            if has_shapes {
                let ranked = model.nearest(&key, usize::MAX);
                let found = snapshot.query().knn(&key, 2000);
                right(
                    found
                        .map(|found| model.assert_first(&rows(found), &ranked, 2000))
                        .map(|()| true),
                );
                continue;
            }
            if model.schema.has_text_ids {
                right(snapshot.id_of(&text_id(7)).map(|id| id == Some(7)));
                let expected = model.ranked(&key, |_, payload| is_among_some_rows(payload));
                for method in [FilterMethod::List, FilterMethod::Summaries] {
                    let query = snapshot.query().matching(some_rows(&model.schema).unwrap());
                    right(
                        query
                            .filter_method(method)
                            .knn(&key, 2000)
                            .map(|found| rows(found) == expected),
                    );
                }
                continue;
            }
            let cells = (model.schema.dimensions == 2).then_some((Algorithm::Cells, 1));
            for (algorithm, k) in
                [(Algorithm::Auto, 2000), (Algorithm::Nnh, 5)].into_iter().chain(cells)
            {
                right(
                    snapshot
                        .query()
                        .algorithm(algorithm)
                        .knn(&key, k)
                        .map(|found| rows(found) == model.nearest(&key, k)),
                );
            }
        }
        std::fs::write(&path, &file).unwrap();
        assert_eq!(
            unnoticed,
            Store::open(&path).unwrap().read().unwrap().info().unwrap().free_pages
        );
    }
}

#[test]
fn opening_from_the_older_meta_page_is_reported() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store");
    let mut txn = Store::create(&path, Schema::points(1)).unwrap().write().unwrap();
    txn.insert(1, &[1.0], b"").unwrap();
    txn.commit().unwrap();
    let file = std::fs::read(&path).unwrap();
    for (page, records) in [(0, 1), (1, 0)] {
        let mut damaged = file.clone();
        damaged[page * 8192 + 100] ^= 1;
        std::fs::write(&path, damaged).unwrap();
        let store = Store::open(&path).unwrap();
        assert_eq!(store.read().unwrap().len(), records);
        assert_eq!(store.recovered_from().map(|damage| damage.page), (records == 0).then_some(1));
    }
}

#[test]
fn truncated_foreign_and_newer_files_are_named_as_such() {
    let folder = tempfile::tempdir().unwrap();
    let (_, file) = rich_file(Schema::points(3), 500);
    let path = folder.path().join("store");
    let open = |bytes: &[u8]| {
        std::fs::write(&path, bytes).unwrap();
        Store::open(&path)
    };
    for len in [100, 8192, 16_384, file.len() / 2, file.len() - 1] {
        assert!(
            matches!(open(&file[..len]), Err(Error::Truncated { actual, .. }) if actual == len as u64)
        );
        let mut named = false;
        small().check(&path, |damage| named |= damage.problem.contains("truncated")).unwrap();
        assert!(named);
    }
    for foreign in [&b""[..], b"x,y\n1,2\n", &[0; 40_000], &file[1..]] {
        assert!(matches!(open(foreign), Err(Error::NotAStore)));
        assert!(matches!(small().check(&path, drop), Err(Error::NotAStore)));
    }
    for lost in [2, 5, file.len() / 8192 - 1] {
        let mut headless = file.clone();
        headless[..lost * 8192].fill(0);
        assert!(matches!(open(&headless), Err(Error::Damaged(damage)) if damage.page == 0));
        assert_eq!(small().check(&path, drop).unwrap().problems, 1);
    }
    let with = |at: usize| {
        let mut newer = file.clone();
        for meta in newer.chunks_mut(8192).take(2) {
            meta[at] = 2;
            nearstore_pager::seal(meta);
        }
        open(&newer)
    };
    assert!(matches!(with(36), Err(Error::TooNew { version: 2, .. })));
    assert!(matches!(with(40), Err(Error::TooNew { features: 2, .. })));
    let read_only = with(44).unwrap();
    assert!(!read_only.read().unwrap().is_empty());
    assert!(matches!(read_only.write(), Err(Error::TooNew { features: 2, .. })));
    assert!(matches!(read_only.compact(), Err(Error::TooNew { .. })));
}
