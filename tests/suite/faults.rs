//! I/O errors and full disks.

use std::sync::Arc;

use fastrand::Rng;
use nearstore::{BrowseAlgorithm, Error, IndexKind, KeyBuf, Schema, SpillQueue};
use nearstore_tests::disk::{Disk, Event, Image};
use nearstore_tests::keys::under_each_index;
use nearstore_tests::records::{with_documents, with_records};
use nearstore_tests::{Model, Spread, assert_sound, rows};

use crate::{built, small};

fn schemas() -> Vec<Schema> {
    let mut schemas = under_each_index(&Schema::points(24));
    schemas.push(with_records(Schema::points(24)));
    schemas.push(Schema::shapes());
    schemas.push(with_documents(Schema::points(24)));
    schemas.push(Schema::points(24).with_periods([0.5; 24]));
    schemas
}

/// Runs three transactions until one fails, and checks what is left. Returns the error, and the number of calls
/// that the disk had had when the store began to close.
fn work_and_recover(disk: &Arc<Disk>, start: &Model) -> (Option<Error>, u64) {
    let rng = &mut Rng::with_seed(1);
    let mut committed = start.clone();
    let mut attempted = start.clone();
    let mut calls_before_closing = u64::MAX;
    let outcome = small().open_backend(disk.clone()).and_then(|store| {
        let outcome =
            [(25, 0.1), (2, 0.5), (25, 0.8)].into_iter().try_for_each(|(changes, deletes)| {
                let mut txn = store.write()?;
                let mut draft = committed.clone();
                let churned = draft.churn(&mut txn, rng, changes, deletes);
                if let Err(error) = churned.and_then(|()| draft.update(&mut txn, rng, 3)) {
                    assert!(matches!(txn.delete(0), Err(Error::TransactionFailed)));
                    assert!(matches!(txn.commit(), Err(Error::TransactionFailed)));
                    return Err(error);
                }
                attempted = draft.clone();
                txn.commit().map(|()| committed = draft)
            });
        // The handle goes on after a failed read. After a failed write or sync it writes no more.
        if outcome.is_err() {
            let events = disk.state().events.len();
            match store.write() {
                Ok(txn) => drop(txn),
                Err(error) => assert!(matches!(error, Error::WriterStopped), "{error}"),
            }
            assert_eq!(disk.state().events.len(), events);
        }
        calls_before_closing = disk.state().calls;
        outcome
    });
    let image = disk.state().image.clone();
    let store = small().open_backend(Disk::holding(image)).unwrap();
    let snapshot = store.read().unwrap();
    let mut model =
        [committed, attempted].into_iter().find(|model| model.is_in(&snapshot).unwrap()).unwrap();
    let mut txn = store.write().unwrap();
    model.churn(&mut txn, rng, 5, 0.5).unwrap();
    txn.commit().unwrap();
    assert!(model.is_in(&store.read().unwrap()).unwrap());
    assert_sound(&store);
    (outcome.err(), calls_before_closing)
}

#[test]
fn failing_each_call_in_turn_gives_an_error_and_loses_nothing() {
    for schema in schemas() {
        let model = Model::random(schema, Spread::Clumps, 300, 1);
        let image = built(&model);
        let clean = Disk::holding(built(&model));
        let (error, calls_before_closing) = work_and_recover(&clean, &model);
        assert!(error.is_none());
        let calls = clean.state().calls;
        assert!(calls > if model.schema.index == IndexKind::Va { 50 } else { 100 });
        for call in 1..=calls {
            let disk = Disk::holding(image.clone());
            disk.state().failing_call = Some(call);
            let (error, _) = work_and_recover(&disk, &model);
            // A store with quick commits writes as it closes, where nobody can be told and nothing is at stake.
            let is_told = matches!(error, Some(Error::Io(_)));
            assert_eq!(is_told, call <= calls_before_closing, "call {call}: {error:?}");
        }
    }
}

#[test]
fn a_failed_sync_stops_the_writer_but_not_the_readers() {
    let model = Model::random(Schema::points(2), Spread::Uniform, 50, 2);
    let disk = Disk::holding(built(&model));
    let store = small().open_backend(disk.clone()).unwrap();
    let commit = |fail_after: Option<u64>| {
        let mut txn = store.write()?;
        let calls = disk.state().calls;
        txn.replace(1_000, &[0.0, 0.0], b"")?;
        disk.state().failing_call = fail_after.map(|after| calls + after);
        txn.commit().map(|()| disk.state().calls - calls)
    };
    let calls = [(); 4].map(|()| commit(None).unwrap())[3];
    // The last three calls are the first sync, the meta page and the second sync.
    assert!(matches!(commit(Some(calls - 2)), Err(Error::Io(_))));
    assert!(matches!(disk.state().events.last(), Some(Event::Write(2.., _))));
    assert!(matches!(commit(None), Err(Error::WriterStopped)));
    assert_eq!(store.read().unwrap().len(), 51);
}

#[test]
fn a_full_disk_gives_an_error_and_loses_nothing() {
    for schema in schemas() {
        let model = Model::random(schema, Spread::Clumps, 300, 3);
        let image = built(&model);
        let is_full = |&pages: &u64| {
            let disk = Disk::holding(image.clone());
            disk.state().capacity = Some(image.size + pages * 8192);
            let has_failed = work_and_recover(&disk, &model).0.is_some();
            // Whatever the failed transaction took has been given back.
            let image = disk.state().image.clone();
            let size = image.size;
            let store = small().open_backend(Disk::holding(image)).unwrap();
            assert_eq!(size, store.read().unwrap().pages() * 8192);
            has_failed
        };
        assert!((0..).take_while(is_full).count() > 10);
    }
}

#[test]
fn a_writer_learns_that_the_disk_was_full_when_a_reader_evicted_its_pages() {
    let model = Model::random(Schema::points(24), Spread::Uniform, 1000, 3);
    let disk = Disk::holding(built(&model));
    let store = small().open_backend(disk.clone()).unwrap();
    let snapshot = store.read().unwrap();
    let mut txn = store.write().unwrap();
    txn.insert(5000, &[0.5; 24], b"").unwrap();
    disk.state().capacity = Some(0);
    assert!(model.is_in(&snapshot).unwrap());
    // Only the reader has met the full disk.
    disk.state().capacity = None;
    match txn.commit() {
        Err(Error::Io(error)) => assert_eq!(error.kind(), std::io::ErrorKind::StorageFull),
        outcome => panic!("{outcome:?}"),
    }
    assert!(model.is_in(&store.read().unwrap()).unwrap());
}

#[test]
fn a_build_that_fails_is_never_published() {
    let model = Model::random(Schema::points(24), Spread::Clumps, 300, 4);
    for call in 1.. {
        let disk = Disk::holding(Image::default());
        disk.state().failing_call = Some(call);
        let outcome =
            model.fill(small().build_backend(disk.clone(), model.schema.clone()).unwrap());
        if disk.state().events.iter().any(|event| matches!(event, Event::Publish)) {
            disk.state().failing_call = None;
            assert!(
                call > 20
                    && model.is_in(&small().open_backend(disk).unwrap().read().unwrap()).unwrap()
            );
            return;
        }
        assert!(matches!(outcome, Err(Error::Io(_))));
    }
}

#[test]
fn a_failed_iterator_stays_failed() {
    let model = Model::random(Schema::points(24), Spread::Uniform, 1000, 5);
    let disk = Disk::holding(built(&model));
    let key = KeyBuf::Point(vec![0.5; 24]);
    let snapshot = small().open_backend(disk.clone()).unwrap().read().unwrap();
    let fail_soon = || {
        let mut state = disk.state();
        state.failing_call = Some(state.calls + 5);
    };
    for algorithm in [BrowseAlgorithm::Spill, BrowseAlgorithm::Multipass] {
        let mut browse = snapshot.query().browse_algorithm(algorithm).browse(&key).unwrap();
        fail_soon();
        assert!(browse.any(|found| found.is_err()) && browse.next().is_none());
    }
    let mut records = snapshot.records();
    fail_soon();
    assert!(records.any(|record| record.is_err()) && records.next().is_none());
    assert_eq!(rows(snapshot.query().knn(&key, 5).unwrap()), model.nearest(&key, 5));
}

#[test]
fn a_queue_that_cannot_spill_says_so() {
    let folder = tempfile::tempdir().unwrap();
    let mut queue = SpillQueue::new(4096, folder.path().join("absent"));
    assert!((0..10_000u64).any(|entry| queue.push(entry).is_err()));
    assert!(queue.pop().is_err());
}
