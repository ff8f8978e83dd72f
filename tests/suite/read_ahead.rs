//! Reading ahead changes no row and no count, and asks for most pages before they are needed.

use std::sync::Arc;

use fastrand::Rng;
use nearstore::columns::Filter;
use nearstore::{Analysis, Error, IndexKind, IoMode, KeyBuf, Options, Result, Schema, Store};
use nearstore_tests::disk::{Disk, Image};
use nearstore_tests::keys::under_each_index;
use nearstore_tests::{Model, Row, Spread, assert_sound, damage, drain, rows};

use crate::small;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Work {
    Nearest,
    Ranges,
    WideRange,
    Join,
    Export,
    Check,
}

const ALL_WORK: [Work; 6] =
    [Work::Nearest, Work::Ranges, Work::WideRange, Work::Join, Work::Export, Work::Check];

impl Work {
    fn run(self, store: &Store, keys: &[KeyBuf]) -> Result<Vec<Row>> {
        let snapshot = store.read()?;
        let query = snapshot.query();
        let mut found = Vec::new();
        match self {
            Self::Nearest => query.knn_each(keys, 10, |_, nearest| found.extend(rows(nearest)))?,
            Self::Ranges => query.within_each(keys, &vec![0.03; keys.len()], |_, matches| {
                found.extend(drain(matches));
                Ok::<_, Error>(())
            })?,
            Self::WideRange => found = drain(query.within(&keys[0], 0.8)?),
            Self::Join => {
                snapshot.self_join().nearest(1, |pair| {
                    found.push((pair.distance, pair.right));
                    Ok::<_, Error>(())
                })?;
            }
            Self::Export => {
                for record in snapshot.records() {
                    let record = record?;
                    let KeyBuf::Point(point) = record.key else { unreachable!() };
                    found.push((point[0], record.id));
                }
            }
            Self::Check => found.extend(damage(store).iter().map(|own| (0.0, own.page))),
        }
        Ok(found)
    }
}

fn points(schema: Schema, count: usize) -> (Model, Vec<KeyBuf>) {
    let rng = &mut Rng::with_seed(1);
    let point = |_| Vec::from_iter((0..schema.dimensions).map(|_| f64::from(rng.f32())));
    let points = Vec::from_iter((0..count).map(point));
    let model = Model::of_points(schema, points);
    let keys = Vec::from_iter((0..300).map(|_| Spread::Uniform.query(rng, &model.schema)));
    (model, keys)
}

fn open_cold(image: &Image, options: &Options) -> (Arc<Disk>, Store) {
    let disk = Disk::holding(image.clone());
    disk.state().is_cold = true;
    (disk.clone(), options.open_backend(disk).unwrap())
}

/// The counts that must not depend on it.
fn counts(store: &Store) -> [u64; 3] {
    let stats = store.stats();
    [stats.logical_reads, stats.physical_reads.unwrap(), stats.sequential_reads]
}

#[test]
fn without_a_queue_the_system_is_told_of_pages_in_good_time() {
    let options = small().pool_pages(64);
    for schema in under_each_index(&Schema::points(3)) {
        let index = schema.index;
        let (model, keys) = points(schema, 40_000);
        let image = crate::built(&model);
        for work in ALL_WORK {
            let (_, plain) = open_cold(&image, &options.clone().read_ahead(false));
            let expected = work.run(&plain, &keys).unwrap();
            if work == Work::Nearest {
                assert_eq!(expected[2990..], model.nearest(&keys[299], 10));
            }
            assert_eq!(plain.stats().unused_reads, 0);

            let (disk, store) = open_cold(&image, &options);
            assert!(work.run(&store, &keys).unwrap() == expected, "{work:?} on {index}");
            assert_eq!(counts(&store), counts(&plain), "{work:?} on {index}");
            let stats = store.stats();
            let used = stats.physical_reads.unwrap();
            let state = disk.state();
            assert_eq!(state.reads.len() as u64, used + stats.unused_reads);
            let pages = state.cached.len() as u64;
            // A nested join finds its right nodes one by one, and a scan of such narrow vectors its runs.
            let waits_for_many = match work {
                Work::Join => matches!(index, IndexKind::MTree | IndexKind::Clusters),
                Work::Export | Work::Check => index == IndexKind::Va,
                _ => false,
            };
            let most = if waits_for_many { pages * 4 / 5 } else { pages / 5 };
            assert!(state.unadvised_reads < most, "{work:?} on {index}: {}", state.unadvised_reads);
            assert!(10 * stats.unused_reads < used, "{work:?} on {index}: {stats:?}");
        }
    }
}

#[test]
fn reads_in_flight_change_no_row_and_no_count() {
    let folder = tempfile::tempdir().unwrap();
    for schema in under_each_index(&Schema::points(3)) {
        let index = schema.index;
        let path = folder.path().join(index.name());
        let (model, keys) = points(schema, 20_000);
        model.build_at(&small(), &path);
        // Where the file system allows it, no read is then answered from the cache.
        let direct = small().io(IoMode::Direct);
        let options = if direct.open(&path).is_ok() { direct } else { small() };
        for work in ALL_WORK {
            let plain = small().read_ahead(false).open(&path).unwrap();
            let mut expected = work.run(&plain, &keys[..60]).unwrap();
            let store = options.open(&path).unwrap();
            assert!(work.run(&store, &keys[..60]).unwrap() == expected, "{work:?} on {index}");
            assert_eq!(counts(&store), counts(&plain), "{work:?} on {index}");

            let store = options.clone().threads(2).open(&path).unwrap();
            let mut found = work.run(&store, &keys[..60]).unwrap();
            for rows in [&mut found, &mut expected] {
                rows.sort_by(|a, b| a.partial_cmp(b).unwrap());
            }
            assert!(found == expected, "{work:?} on {index}");
        }
    }
}

#[test]
fn scans_read_long_runs() {
    for index in [IndexKind::RStar, IndexKind::Va] {
        let (model, keys) = points(Schema::points(16).with_index(index), 30_000);
        let image = crate::built(&model);
        for work in [Work::Export, Work::Check] {
            let (_, store) = open_cold(&image, &small().pool_pages(64));
            work.run(&store, &keys).unwrap();
            let stats = store.stats();
            let pages = stats.physical_reads.unwrap();
            assert!(4 * stats.read_calls < pages, "{work:?} on {index}: {stats:?}");
            assert!(2 * stats.sequential_reads > pages, "{work:?} on {index}: {stats:?}");
        }
    }
}

#[test]
fn damage_and_faults_matter_only_in_pages_that_are_requested() {
    let (model, keys) = points(Schema::points(3), 20_000);
    let keys = &keys[..25];
    let sound = crate::built(&model);
    let expected = Work::Nearest.run(&open_cold(&sound, &small()).1, keys).unwrap();
    let mut failures = 0;
    for page in (3..sound.pages.len() as u64 - 1).step_by(3) {
        let mut image = sound.clone();
        let mut bytes = image.page(page);
        bytes[5000] ^= 4;
        image.pages.insert(page, bytes.into());
        let [ahead, plain] = [true, false].map(|read_ahead| {
            let (_, store) = open_cold(&image, &small().read_ahead(read_ahead));
            Work::Nearest.run(&store, keys).map_err(|error| error.to_string())
        });
        assert_eq!(ahead, plain);
        failures += u32::from(ahead.is_err());
    }
    assert!(failures > 3);

    for call in 1..40 {
        let (disk, store) = open_cold(&sound, &small());
        let calls = disk.state().calls;
        disk.state().failing_call = Some(calls + call);
        match Work::Nearest.run(&store, keys) {
            Ok(found) => assert_eq!(found, expected),
            Err(error) => assert!(matches!(error, Error::Io(_)), "{error}"),
        }
    }
}

#[test]
fn a_small_pool_exports_and_deletes_from_a_va_file_in_twice_its_pages() {
    let (built, _) = points(Schema::embeddings(128), 20_000);
    let (disk, store) = open_cold(&crate::built(&built), &small());
    // The histogram needs the key of each record that goes.
    store.analyze(Analysis::default().pivots(4)).unwrap();
    let image = disk.state().image.clone();
    let file = image.pages.len() as u64;
    let options = small().pool_pages(64);
    let (_, store) = open_cold(&image, &options);
    assert!(built.is_in(&store.read().unwrap()).unwrap());
    assert!(counts(&store)[1] <= 2 * file, "{:?} of {file}", store.stats());

    for first_kept in [200, 6000, 9900, 11_000, 16_000, 20_000] {
        let (_, store) = open_cold(&image, &options);
        let mut txn = store.write().unwrap();
        let condition = Filter::parse(&format!("id < {first_kept}"), &built.schema).unwrap();
        assert_eq!(txn.delete_matching(&condition).unwrap(), first_kept);
        txn.commit().unwrap();
        assert!(counts(&store)[1] <= 2 * file, "{first_kept}: {:?} of {file}", store.stats());
        let mut model = built.clone();
        model.records.retain(|&id, _| id >= first_kept);
        assert!(model.is_in(&store.read().unwrap()).unwrap());
        assert_sound(&store);
    }
}

#[test]
fn an_export_from_a_va_file_does_without_temporary_files_and_keeps_any_order() {
    let (model, _) = points(Schema::embeddings(128), 8000);
    let image = crate::built(&model);
    let options = small().pool_pages(16).memory(256 << 10);
    let folder = tempfile::tempdir().unwrap();
    let (_, store) = open_cold(&image, &options.clone().temp_dir(folder.path()));
    folder.close().unwrap();
    assert!(model.is_in(&store.read().unwrap()).unwrap());
    let one_by_one = counts(&store)[1];

    let (_, store) = open_cold(&image, &options);
    let snapshot = store.read().unwrap();
    let selection = snapshot.query().select().order_by(["id():desc"]).unwrap();
    let selection = selection.offset(100).limit(7000).records();
    let found = Vec::from_iter(selection.map(|own| own.map(|own| (own.id, own.key)).unwrap()));
    let expected = model.records.iter().rev().skip(100).take(7000);
    assert!(found == Vec::from_iter(expected.map(|(&id, own)| (id, own.0.clone()))));
    assert!(3 * counts(&store)[1] < one_by_one);
}
