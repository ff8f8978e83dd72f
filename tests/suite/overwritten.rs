//! Another store's bytes, written over a file that is open, as `cp` does.
#![cfg(target_os = "linux")]

use std::path::PathBuf;
use std::time::Duration;

use fastrand::Rng;
use nearstore::{Error, IoMode, Schema, Store};
use nearstore_tests::{Model, Spread, assert_sound};

use crate::small;

/// An open store that has been searched, and the bytes of another with the same number of records. So its meta
/// pages and all its links are the same.
struct Twins {
    _folder: tempfile::TempDir,
    path: PathBuf,
    model: Model,
    store: Store,
    other: PathBuf,
}

fn points(seed: u64) -> Model {
    let rng = &mut Rng::with_seed(seed);
    Model::of_points(Schema::points(2), (0..20_000).map(|_| Spread::Uniform.point(rng, 2)))
}

/// Lets the clock of the file system move on.
fn tick() {
    std::thread::sleep(Duration::from_millis(20));
}

impl Twins {
    fn new(io: IoMode) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let [path, other] = ["store", "other"].map(|name| folder.path().join(name));
        let model = points(1);
        model.build_at(&small(), &path);
        points(2).build_at(&small(), &other);
        let store = small().io(io).open(&path).unwrap();
        // So many make the commit a familiar one.
        for _ in 0..100 {
            store.read().unwrap().query().knn(&[0.1, 0.1], 1).unwrap();
        }
        tick();
        Self { _folder: folder, path, model, store, other }
    }

    fn overwrite(&self) {
        std::fs::copy(&self.other, &self.path).unwrap();
        tick();
    }
}

#[test]
fn snapshots_and_transactions_refuse_an_overwritten_file() {
    for io in [IoMode::Pool, IoMode::Mmap] {
        let twins = Twins::new(io);
        twins.overwrite();
        assert!(matches!(twins.store.read(), Err(Error::Overwritten)));
        assert!(matches!(twins.store.write(), Err(Error::Overwritten)));
        assert!(points(2).is_in(&twins.store.reopen().unwrap().read().unwrap()).unwrap());

        let twins = Twins::new(io);
        let snapshot = twins.store.read().unwrap();
        twins.overwrite();
        assert!(matches!(snapshot.query().knn(&[0.9, 0.9], 1), Err(Error::Overwritten)));
    }
}

#[test]
fn a_store_with_later_commits_is_not_taken_for_this_one() {
    let twins = Twins::new(IoMode::Pool);
    let other = Store::open(&twins.other).unwrap();
    for id in 0..3 {
        let mut txn = other.write().unwrap();
        txn.delete(id).unwrap();
        txn.commit().unwrap();
    }
    twins.overwrite();
    assert!(matches!(twins.store.read(), Err(Error::Overwritten)));
}

#[test]
fn an_earlier_backup_is_not_taken_for_the_store() {
    let twins = Twins::new(IoMode::Pool);
    std::fs::copy(&twins.path, &twins.other).unwrap();
    let mut txn = twins.store.write().unwrap();
    txn.delete(0).unwrap();
    txn.commit().unwrap();
    twins.store.read().unwrap();
    twins.overwrite();
    assert!(matches!(twins.store.read(), Err(Error::Overwritten)));
}

#[test]
fn a_transaction_does_not_commit_into_the_other_store() {
    for earlier_commits in 0..3 {
        let twins = Twins::new(IoMode::Pool);
        for _ in 0..earlier_commits {
            let mut txn = twins.store.write().unwrap();
            txn.replace(1, &[0.5, 0.5], b"").unwrap();
            txn.commit().unwrap();
        }
        let mut txn = twins.store.write().unwrap();
        txn.delete(0).unwrap();
        twins.overwrite();
        assert!(matches!(txn.commit(), Err(Error::Overwritten)));
        assert!(std::fs::read(&twins.path).unwrap() == std::fs::read(&twins.other).unwrap());
    }
}

#[test]
fn other_writers_and_the_same_bytes_are_no_overwrite() {
    let Twins { _folder, path, mut model, store, .. } = Twins::new(IoMode::Pool);
    let rng = &mut Rng::with_seed(3);
    let bytes = std::fs::read(&path).unwrap();
    std::fs::write(&path, bytes).unwrap();
    let writer = small().open(&path).unwrap();
    for round in 0..30 {
        let mut txn = writer.write().unwrap();
        let mut changed = model.clone();
        changed.churn(&mut txn, rng, 40, 0.5).unwrap();
        if round % 3 > 0 {
            txn.commit().unwrap();
            model = changed;
        }
        assert!(model.is_in(&store.read().unwrap()).unwrap());
    }
    assert_sound(&store);
}
