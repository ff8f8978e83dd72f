//! Stores as files: copies, and builds that race.

use fastrand::Rng;
use nearstore::{Error, Schema, Store};
use nearstore_tests::records::with_records;
use nearstore_tests::{Model, Spread, assert_sound};

use crate::damage::rich_file;
use crate::small;

#[test]
fn a_backup_is_one_whole_commit_while_a_writer_goes_on() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store");
    let (mut model, file) = rich_file(with_records(Schema::points(3)), 800);
    std::fs::write(&path, file).unwrap();
    let store = Store::open(&path).unwrap();
    let snapshot = store.read().unwrap();
    let before = model.clone();
    let rng = &mut Rng::with_seed(1);
    for _ in 0..4 {
        let mut txn = store.write().unwrap();
        model.churn(&mut txn, rng, 200, 0.5).unwrap();
        txn.commit().unwrap();
    }
    let mut unfinished = store.write().unwrap();
    model.clone().churn(&mut unfinished, rng, 500, 0.1).unwrap();

    let mut bytes = Vec::new();
    snapshot.write_copy(&mut bytes).unwrap();
    store.backup(folder.path().join("copy")).unwrap();
    let copies = [small().read_copy(&bytes[..]), Store::open(folder.path().join("copy"))];
    for (copy, mut model) in copies.map(Result::unwrap).into_iter().zip([before, model]) {
        assert_sound(&copy);
        let info = copy.read().unwrap().info().unwrap();
        assert!(info.histogram.is_some() && info.indexed_columns.len() == 2);
        let mut txn = copy.write().unwrap();
        model.churn(&mut txn, rng, 50, 0.5).unwrap();
        txn.commit().unwrap();
        assert!(model.is_in(&copy.reopen().unwrap().read().unwrap()).unwrap());
    }
    assert!(matches!(store.backup(&path), Err(Error::AlreadyExists)));
}

#[test]
fn a_damaged_store_gives_no_backup() {
    let folder = tempfile::tempdir().unwrap();
    let [path, copy] = ["store", "copy"].map(|name| folder.path().join(name));
    Model::random(Schema::points(2), Spread::Uniform, 900, 1).build_at(&small(), &path);
    let mut file = std::fs::read(&path).unwrap();
    file[4 * 8192 + 100] ^= 1;
    std::fs::write(&path, file).unwrap();
    assert!(matches!(Store::open(&path).unwrap().backup(&copy), Err(Error::Damaged(_))));
    assert!(!copy.exists());
}

#[test]
fn two_first_builds_both_succeed_only_if_they_may_overwrite() {
    for overwrite in [false, true] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("store");
        let [first, second] =
            [1, 2].map(|d| small().overwrite(overwrite).builder(&path, Schema::points(d)).unwrap());
        first.finish().unwrap();
        assert_eq!(second.finish().is_ok(), overwrite);
        assert_eq!(Store::open(&path).unwrap().schema().dimensions, 1 + usize::from(overwrite));
        assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    }
}

#[test]
fn a_store_that_has_been_deleted_takes_no_commit() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::create(folder.path().join("store"), Schema::points(1)).unwrap();
    std::fs::remove_file(folder.path().join("store")).unwrap();
    assert!(matches!(store.write(), Err(Error::Io(_))));
}
