//! One writer, and readers beside it. The command's tests put them in other processes.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use nearstore::{Error, IoMode, Schema, Store};
use nearstore_tests::keys::under_each_index;
use nearstore_tests::{Model, Spread, assert_sound};

use crate::small;

#[test]
fn each_reader_sees_one_whole_snapshot() {
    let folder = tempfile::tempdir().unwrap();
    for (schema, io) in under_each_index(&Schema::points(8))
        .into_iter()
        .zip([IoMode::Pool, IoMode::Mmap].into_iter().cycle())
    {
        let path = folder.path().join(schema.index.name());
        let store =
            Model::of_points(schema, vec![vec![0.0; 8]; 400]).build_at(&small().io(io), &path);
        let other = small().io(io).open(&path).unwrap();
        let done = AtomicBool::new(false);
        // Each commit moves every record to one new place.
        let read = |store: &Store| {
            let mut last = 0.0;
            while !done.load(Relaxed) {
                let snapshot = store.read().unwrap();
                let found = snapshot.query().knn(&[0.0; 8], 1000).unwrap();
                let place = found[0].distance;
                assert!(place >= last && found.len() == 400 && found[399].distance == place);
                assert!(
                    snapshot
                        .records()
                        .all(|record| record.unwrap().payload.len() == place as usize)
                );
                last = place;
            }
        };
        std::thread::scope(|scope| {
            [&store, &store, &other].into_iter().for_each(|store| _ = scope.spawn(|| read(store)));
            let written = (1..25).try_for_each(|round| {
                let mut txn = store.write()?;
                let mut key = [0.0; 8];
                key[0] = round as f64;
                (0..400).try_for_each(|id| txn.replace(id, &key, &vec![0; round]).map(drop))?;
                txn.commit()?;
                if round % 10 == 0 { crate::compact(&store) } else { Ok(()) }
            });
            done.store(true, Relaxed);
            written.unwrap();
        });
        assert_sound(&other);
    }
}

#[test]
fn a_second_writer_is_refused_or_waits() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store");
    let store = Model::random(Schema::points(1), Spread::Uniform, 0, 0).build_at(&small(), &path);
    let mut txn = store.write().unwrap();
    txn.insert(1, &[1.0], b"").unwrap();
    for second in [store.clone(), Store::open(&path).unwrap()] {
        assert!(matches!(second.write(), Err(Error::Locked)));
        assert!(matches!(second.compact(), Err(Error::Locked)));
        assert!(second.read().unwrap().is_empty());
    }
    let patient = small().lock_wait(Duration::from_secs(600)).open(&path).unwrap();
    let waiter = std::thread::spawn(move || patient.write().unwrap().len());
    txn.commit().unwrap();
    assert_eq!(waiter.join().unwrap(), 1);
}

/// Takes enough snapshots for them to become cheap, and for a lease.
fn familiarise(store: &Store) {
    (0..500).for_each(|_| drop(store.read().unwrap()));
}

#[test]
fn cheap_snapshots_read_no_page_and_see_every_change_at_once() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store");
    let line = |count| Model::of_points(Schema::points(1), (0..count).map(|x| vec![f64::from(x)]));
    for io in [IoMode::Pool, IoMode::Mmap] {
        let writer = line(10).build_at(&small().overwrite(true), &path);
        let reader = small().io(io).open(&path).unwrap();
        familiarise(&reader);
        let before = reader.stats();
        familiarise(&reader);
        if cfg!(unix) {
            assert_eq!(reader.stats(), before);
        }

        for id in 10..30 {
            if id % 4 == 0 {
                // The file falls quiet.
                std::thread::sleep(Duration::from_millis(60));
                familiarise(&reader);
            }
            let mut txn = [&writer, &reader][id as usize / 2 % 2].write().unwrap();
            txn.insert(id, &[0.5], b"").unwrap();
            familiarise(&reader);
            txn.commit().unwrap();
            assert_eq!(reader.read().unwrap().len(), id + 1);
            familiarise(&reader);
        }
        let other = path.with_extension("new");
        line(3).build_at(&small(), &other);
        std::thread::sleep(Duration::from_millis(60));
        familiarise(&reader);
        std::fs::rename(other, &path).unwrap();
        assert_eq!(reader.read().unwrap().len(), 3);
    }
}

#[test]
#[cfg(unix)]
fn a_lease_protects_its_snapshots_and_then_ends() {
    use nearstore_pager::{Backend, FileBackend};

    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store");
    let model = Model::random(Schema::points(2), Spread::Uniform, 300, 1);
    let writer = model.build_at(&small(), &path);
    let reader = small().open(&path).unwrap();
    // Pins as a writer in another process sees them.
    let outsider = FileBackend::open(&path, false).unwrap();
    let is_pinned = || outsider.oldest_pin(1000).unwrap() < 1000;
    let take_lease = || {
        assert!(!is_pinned());
        let has_lease = (0..1000).any(|_| {
            familiarise(&reader);
            is_pinned()
        });
        assert!(has_lease);
    };

    // Nothing asks the reader for anything again, so only its thread can end the lease.
    take_lease();
    let has_ended = (0..2000).any(|_| {
        std::thread::sleep(Duration::from_millis(5));
        !is_pinned()
    });
    assert!(has_ended);

    // A snapshot that shared the lease's pin keeps it. The sight of a new commit ends the lease, if time has not.
    take_lease();
    let snapshot = reader.read().unwrap();
    for round in 0..8 {
        let mut txn = writer.write().unwrap();
        for id in 0..300 {
            txn.replace(id, &[f64::from(round), 0.0], b"").unwrap();
        }
        txn.commit().unwrap();
        drop(reader.read().unwrap());
        assert!(is_pinned());
    }
    reader.reset_pool(16).unwrap();
    assert!(model.is_in(&snapshot).unwrap());
    drop(snapshot);

    take_lease();
    drop(reader);
    assert!(!is_pinned());
}

/// The other tests' threads would spoil the count, so this one runs itself again, alone.
#[test]
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
fn a_store_can_run_with_no_thread() {
    const ALONE: &str = "NEARSTORE_TEST_ALONE";
    if std::env::var_os(ALONE).is_none() {
        let mut alone = std::process::Command::new(std::env::current_exe().unwrap());
        alone.args(["--exact", "concurrency::a_store_can_run_with_no_thread"]).env(ALONE, "1");
        let report = String::from_utf8(alone.output().unwrap().stdout).unwrap();
        assert!(report.contains("ok. 1 passed"), "{report}");
        return;
    }
    let threads = || std::fs::read_dir("/proc/self/task").unwrap().count();
    let before = threads();
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store");
    let model = Model::random(Schema::points(2), Spread::Uniform, 3000, 1);
    let keys = Vec::from_iter(model.records.values().map(|record| record.0.clone()));
    let starts_thread = |store: Store| {
        store.read().unwrap().query().knn_batch(&keys, 3).unwrap();
        (0..100).any(|_| {
            familiarise(&store);
            threads() > before
        })
    };
    assert!(!starts_thread(model.build_at(&small().background_thread(false), &path)));
    let disk = nearstore_tests::disk::Disk::holding(Default::default());
    let builder = small().build_backend(disk, model.schema.clone()).unwrap();
    assert!(!starts_thread(model.fill(builder).unwrap()));
    assert!(starts_thread(small().open(&path).unwrap()));
}
