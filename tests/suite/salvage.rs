//! Rescuing records from damaged files.

use nearstore::columns::ColumnType;
use nearstore::{Error, IndexKind, Loss, SalvageReport, Schema, Store};
use nearstore_tests::keys::under_each_tree;
use nearstore_tests::records::{index_records, text_id, with_records};
use nearstore_tests::{Model, Spread, assert_sound};

use crate::damage::rich_file;
use crate::small;

/// Salvages a file, and checks that each record that comes back is true, or reported as bare.
fn salvage(model: &Model, file: &[u8]) -> (SalvageReport, Vec<Loss>) {
    let folder = tempfile::tempdir().unwrap();
    let mut losses = Vec::new();
    let input = folder.path().join("damaged");
    let output = folder.path().join("rescued");
    std::fs::write(&input, file).unwrap();
    let report =
        small().memory(64 << 10).salvage(&input, &output, |loss| losses.push(loss)).unwrap();
    assert!(std::fs::read(&input).unwrap() == file);
    let store = Store::open(&output).unwrap();
    assert_sound(&store);
    let snapshot = store.read().unwrap();
    assert_eq!((snapshot.len(), snapshot.schema()), (report.recovered, &model.schema));
    for record in snapshot.records().map(Result::unwrap).filter(|_| !report.uncertain) {
        let (key, payload) = &model.records[&record.id];
        assert_eq!(record.key, *key);
        assert!(record.payload == *payload || losses.contains(&Loss::Payload(record.id)));
    }
    (report, losses)
}

/// Wipes the pages that a test picks by their kind and level.
fn wiped(file: &[u8], mut picks: impl FnMut(u8, u8) -> bool) -> Vec<u8> {
    let mut file = file.to_vec();
    file.chunks_mut(8192).filter(|page| picks(page[4], page[24])).for_each(|page| page.fill(0));
    file
}

const SCHEMA: u8 = 4;
const TABLE: u8 = 5;
const INDEX: u8 = 7;
const CODES: u8 = 12;
const TEXT_IDS: u8 = 13;
const COLUMNS_HEAD: u8 = 14;
const POSTINGS: u8 = 15;
const SLICES: u8 = 16;

#[test]
fn whatever_survives_is_recovered_and_the_rest_is_reported() {
    for schema in
        under_each_tree(&Schema::points(6)).into_iter().chain([Schema::text(), Schema::boxes(3)])
    {
        let (model, file) = rich_file(schema, 1500);
        let count = model.records.len() as u64;
        let outcome = |file: &[u8]| {
            let (report, losses) = salvage(&model, file);
            assert_eq!(
                (report.expected, report.uncertain, losses.is_empty()),
                (Some(count), false, false)
            );
            (report.recovered, report.without_payload)
        };
        assert_eq!(salvage(&model, &file).1, []);
        assert_eq!(outcome(&wiped(&file, |kind, _| kind == INDEX)), (count, 0));
        assert_eq!(outcome(&wiped(&file, |kind, _| kind == TABLE)), (count, count));
        assert_eq!(
            outcome(&wiped(&file, |kind, level| [TABLE, INDEX].contains(&kind) && level > 0)),
            (count, 0)
        );

        let rng = &mut fastrand::Rng::with_seed(1);
        let (recovered, bare) =
            outcome(&wiped(&file, |kind, _| [TABLE, INDEX].contains(&kind) && rng.u8(..5) < 2));
        assert!(0 < bare && bare < recovered && recovered <= count, "{recovered} {bare}");

        let (report, _) = salvage(&model, &wiped(&file, |kind, _| kind == 1));
        assert!(report.uncertain && report.expected.is_none() && report.recovered >= count);
        let (report, losses) = salvage(&model, &file[..file.len() * 3 / 4]);
        assert!(report.recovered > 0 && losses[0].to_string().contains("truncated"));
    }
}

#[test]
fn losing_any_one_page_loses_no_record() {
    let (model, file) = rich_file(Schema::points(4), 600);
    for page in 0..file.len() / 8192 {
        let mut damaged = file.clone();
        damaged[page * 8192..][..8192].fill(0xa5);
        let (report, _) = salvage(&model, &damaged);
        assert_eq!(report.recovered, model.records.len() as u64, "page {page}");
    }
}

#[test]
fn a_va_file_loses_only_the_vectors_of_lost_leaves_and_names_them() {
    let (model, file) = rich_file(Schema::points(6).with_index(IndexKind::Va), 1500);
    let count = model.records.len() as u64;
    let outcome = |file: &[u8]| {
        let (report, losses) = salvage(&model, file);
        let named = losses.iter().filter(|loss| matches!(loss, Loss::Key(_))).count() as u64;
        assert_eq!((report.recovered + named, report.uncertain), (count, false));
        (report.recovered, report.without_payload)
    };
    assert_eq!(salvage(&model, &file).1, []);
    assert_eq!(outcome(&wiped(&file, |kind, _| kind == CODES)), (count, 0));
    assert_eq!(outcome(&wiped(&file, |kind, _| kind == TABLE)), (count, count));
    let is_directory = |kind, level| [TABLE, INDEX].contains(&kind) && level > 0;
    assert_eq!(outcome(&wiped(&file, is_directory)), (count, 0));

    // A page holds 145 entries of 56 bytes.
    let mut fewest = count;
    for page in 0..file.len() / 8192 {
        let mut damaged = file.clone();
        damaged[page * 8192..][..8192].fill(0xa5);
        fewest = fewest.min(outcome(&damaged).0);
    }
    assert!((count - 145..count).contains(&fewest), "{fewest} of {count}");
}

#[test]
fn text_ids_and_column_indexes_come_back() {
    let (model, file) = rich_file(with_records(Schema::points(6)), 1500);
    let folder = tempfile::tempdir().unwrap();
    let rescue = |file: &[u8]| {
        let [input, output] = ["damaged", "rescued"].map(|name| folder.path().join(name));
        std::fs::write(&input, file).unwrap();
        let _ = std::fs::remove_file(&output);
        small().salvage(&input, &output, drop).unwrap();
        let store = Store::open(output).unwrap();
        assert_sound(&store);
        let snapshot = store.read().unwrap();
        assert_eq!(snapshot.info().unwrap().indexed_columns, ["n", "tag"]);
        snapshot
    };
    for lost in [INDEX, TEXT_IDS, POSTINGS, SLICES] {
        assert!(model.is_in(&rescue(&wiped(&file, |kind, _| kind == lost))).unwrap());
    }
    let bare = rescue(&wiped(&file, |kind, _| kind == TABLE));
    for &id in model.records.keys() {
        assert_eq!(bare.id_of(&text_id(id)).unwrap(), Some(id));
    }
    let nameless = rescue(&wiped(&file, |kind, _| [TABLE, TEXT_IDS].contains(&kind)));
    assert_eq!(nameless.id_of("\u{fffd}7").unwrap(), Some(7));
    assert_eq!(nameless.len(), model.records.len() as u64);
}

#[test]
fn a_lost_schema_or_list_of_column_indexes_is_reported() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store");
    let model = Model::random(with_records(Schema::points(2)), Spread::Uniform, 100, 1);
    let store = model.build_at(&small(), &path);
    index_records(&store).unwrap();
    let mut txn = store.write().unwrap();
    txn.add_column("late", ColumnType::Text).unwrap();
    txn.commit().unwrap();
    drop(store);
    let file = std::fs::read(&path).unwrap();
    let report_without = |is_lost: &dyn Fn(&[u8]) -> bool| {
        let mut file = file.clone();
        file.chunks_mut(8192).filter(|page| is_lost(page)).for_each(|page| page.fill(0));
        std::fs::write(&path, file).unwrap();
        small().salvage_dry_run(&path, drop).unwrap()
    };

    let report = report_without(&|page| page[4] == COLUMNS_HEAD);
    assert!(report.is_exact() && report.may_lack_column_indexes);
    assert!(report.caveats()[0].contains("column indexes"));
    // The first schema, of transaction 1, still lies in free pages.
    let report = report_without(&|page| page[4] == SCHEMA && page[14] > 1);
    assert_eq!((report.lost(), report.may_lack_columns, report.is_exact()), (Some(0), true, false));
}

#[test]
fn the_commit_in_a_damaged_meta_page_is_brought_back_or_reported() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store");
    let mut model = Model::random(Schema::points(2), Spread::Uniform, 10, 1);
    let mut txn = model.build_at(&small(), &path).write().unwrap();
    model.churn(&mut txn, &mut fastrand::Rng::with_seed(1), 300, 0.0).unwrap();
    txn.commit().unwrap();
    let file = std::fs::read(&path).unwrap();

    // The third commit is in page 1.
    for at in [0, 3, 4, 14, 24, 36, 48, 68, 108, 125, 300, 4000, 8184] {
        let mut damaged = file.clone();
        damaged[8192 + at] ^= 0xa5;
        let (report, _) = salvage(&model, &damaged);
        assert_eq!(
            (report.recovered, report.may_lack_commit),
            (model.records.len() as u64, false),
            "{at}"
        );
    }
    let mut damaged = file.clone();
    damaged[8192 + 48..][..100].fill(0);
    std::fs::write(&path, &damaged).unwrap();
    let report = small().salvage(&path, folder.path().join("rescued"), drop).unwrap();
    assert_eq!((report.recovered, report.may_lack_commit, report.lost()), (10, true, None));

    let store = Store::open(&path).unwrap();
    assert!(matches!(store.compact(), Err(Error::Damaged(damage)) if damage.page == 1));
    assert!(std::fs::read(&path).unwrap() == damaged);
}
