//! Whatever a salvage says of a damaged file is true of the last commit.

use std::collections::BTreeSet;
use std::path::Path;

use fastrand::Rng;
use nearstore::{Error, Loss, PAGE_SIZE, Record, SalvageReport, Schema, Store};
use nearstore_tests::keys::under_each_index;
use nearstore_tests::records::{index_records, with_documents, with_records};
use nearstore_tests::{Model, Spread, assert_sound};

use crate::{seeds, small, vacated};

/// A store after several commits, whose free pages hold deleted records and earlier versions of live ones.
fn churned(schema: Schema, rng: &mut Rng, path: &Path) -> (Model, Vec<u8>) {
    let mut model = Model::random(schema, Spread::Clumps, 1200, rng.u64(..));
    let store = model.build_at(&small(), vacated(path));
    index_records(&store).unwrap();
    for _ in 0..rng.usize(3..8) {
        let mut txn = store.write().unwrap();
        let changes = [3, 30, 200][rng.usize(..3)];
        model.churn(&mut txn, rng, changes, 0.6).unwrap();
        txn.commit().unwrap();
    }
    // A transaction that spills and then aborts leaves sound pages of records that never were.
    let mut aborted = store.write().unwrap();
    model.clone().churn(&mut aborted, rng, 100, 0.3).unwrap();
    drop(aborted);
    (model, std::fs::read(path).unwrap())
}

/// Cuts the file short, zeroes some stretches of it, or both.
fn damaged(file: &[u8], rng: &mut Rng) -> Vec<u8> {
    let mut file = file.to_vec();
    let stretches = rng.usize(..4);
    for _ in 0..stretches {
        let start =
            if rng.u8(..8) == 0 { rng.usize(..2 * PAGE_SIZE) } else { rng.usize(..file.len()) };
        let longest = [PAGE_SIZE, 4 * PAGE_SIZE, file.len() / 2][rng.usize(..3)];
        let end = file.len().min(start + rng.usize(1..=longest));
        file[start..end].fill(0);
    }
    if stretches == 0 || rng.u8(..4) == 0 {
        let unit = [1, PAGE_SIZE][rng.usize(..2)];
        file.truncate(rng.usize(file.len() / 5..file.len()) / unit * unit);
    }
    file
}

/// The ids that each sort of loss has named.
#[derive(Default)]
struct Named {
    doubtful: BTreeSet<u64>,
    doubtful_payloads: BTreeSet<u64>,
    without_payload: BTreeSet<u64>,
    without_text_id: BTreeSet<u64>,
    without_key: BTreeSet<u64>,
}

impl Named {
    fn note(&mut self, loss: Loss) {
        let (ids, id) = match loss {
            Loss::Doubtful(id) => (&mut self.doubtful, id),
            Loss::DoubtfulPayload(id) => (&mut self.doubtful_payloads, id),
            Loss::Payload(id) => (&mut self.without_payload, id),
            Loss::TextId(id) => (&mut self.without_text_id, id),
            Loss::Key(id) => (&mut self.without_key, id),
            _ => return,
        };
        assert!(ids.insert(id));
    }

    fn assert_counted_in(&self, report: &SalvageReport) {
        assert_eq!(report.doubtful, self.doubtful.len() as u64);
        assert_eq!(report.doubtful_payloads, self.doubtful_payloads.len() as u64);
        assert_eq!(report.without_payload, self.without_payload.len() as u64);
        assert_eq!(report.without_text_id, self.without_text_id.len() as u64);
        assert_eq!(report.without_key, self.without_key.len() as u64);
    }
}

/// The records of the last commit that cannot be found by their id.
fn missing(model: &Model, records: &[Record]) -> u64 {
    let name = |id: u64, text_id: Option<String>| text_id.unwrap_or_else(|| id.to_string());
    let found = BTreeSet::from_iter(records.iter().map(|own| name(own.id, own.text_id.clone())));
    model.records.keys().filter(|&&id| !found.contains(&name(id, model.text_id(id)))).count() as u64
}

/// Asserts that every record which is not named as doubtful is the last commit's, and returns their number.
fn count_certain(model: &Model, records: &[Record], named: &Named) -> u64 {
    let mut certain = 0;
    for record in records.iter().filter(|record| !named.doubtful.contains(&record.id)) {
        let id = record.id;
        let (key, payload) = &model.records[&id];
        assert_eq!(record.key, *key);
        if !named.without_payload.contains(&id) && !named.doubtful_payloads.contains(&id) {
            assert!(record.payload == *payload, "the payload of id {id}");
        }
        if !named.without_text_id.contains(&id) {
            assert_eq!(record.text_id, model.text_id(id));
            certain += 1;
        }
    }
    certain
}

/// Salvages a file, and holds the report against the model. `None` if not even a schema was left.
fn salvage(model: &Model, input: &Path) -> Option<SalvageReport> {
    let output = input.with_extension("rescued");
    let mut named = Named::default();
    let report = match small().salvage(input, vacated(&output), |loss| named.note(loss)) {
        Err(Error::Unsupported(message)) if message.contains("schema") => return None,
        outcome => outcome.unwrap(),
    };
    assert_eq!(small().salvage_dry_run(input, drop).unwrap(), report);
    named.assert_counted_in(&report);

    let store = Store::open(&output).unwrap();
    assert_sound(&store);
    let snapshot = store.read().unwrap();
    let records = Vec::from_iter(snapshot.records().map(Result::unwrap));
    assert_eq!(report.recovered, records.len() as u64);
    assert_eq!(report.to_string().contains("lost 0"), report.is_exact());
    if report.is_exact() {
        assert!(model.is_in(&snapshot).unwrap());
    }

    let missing = missing(model, &records);
    match report.lost() {
        Some(lost) => assert_eq!(lost, missing),
        None => assert!(report.caveats()[0].contains("cannot be known")),
    }
    if report.may_lack_commit {
        assert_eq!((report.certain, report.lost_at_most()), (0, None));
        return Some(report);
    }
    assert_eq!(report.certain, count_certain(model, &records, &named));
    assert!(named.without_key.iter().all(|id| model.records.contains_key(id)));
    if let Some(expected) = report.expected {
        assert_eq!(expected, model.records.len() as u64);
        let bounds = report.lost_at_least().unwrap()..=report.lost_at_most().unwrap();
        assert!(bounds.contains(&missing), "{missing} are missing: {report:?}");
    }
    Some(report)
}

#[test]
fn what_a_salvage_calls_certain_is_true() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store");
    let plain = Schema::points(12);
    let mut reports = Vec::new();
    for seed in seeds(1) {
        let rng = &mut Rng::with_seed(seed);
        let schemas = [with_records(plain.clone()), plain.clone()];
        let documents = with_documents(plain.clone());
        for schema in schemas.iter().flat_map(under_each_index).chain([documents]) {
            let (model, file) = churned(schema, rng, &path);
            for _ in 0..25 {
                std::fs::write(&path, damaged(&file, rng)).unwrap();
                reports.extend(salvage(&model, &path));
            }
        }
    }
    // Each sort of verdict must have been put to the test, and none can be had by always saying "unknown".
    let count =
        |is_such: fn(&SalvageReport) -> bool| reports.iter().filter(|own| is_such(own)).count();
    assert!(count(|report| report.is_exact()) >= 20);
    assert!(count(|report| report.lost() > Some(0)) >= 5);
    assert!(count(|report| report.doubtful > 0 && report.certain > 0) >= 5);
    assert!(count(|report| report.doubtful_payloads > 0) >= 2);
    assert!(count(|report| report.may_lack_commit) >= 2);
}

#[test]
fn deleted_records_that_come_back_do_not_stand_in_for_lost_ones() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store");
    let rng = &mut Rng::with_seed(1);
    let points = (0..20_000).map(|_| Spread::Uniform.point(rng, 2));
    let mut model = Model::of_points(Schema::points(2), points);
    let store = model.build_at(&small(), &path);
    let cut = folder.path().join("cut");
    let mut misleading = 0;
    for _ in 0..6 {
        let mut txn = store.write().unwrap();
        model.churn(&mut txn, rng, 1000, 1.0).unwrap();
        for _ in 0..300 {
            let id = model.records.last_key_value().unwrap().0 + 1;
            let key = model.query(rng);
            txn.insert(id, &key, b"").unwrap();
            model.records.insert(id, (key, Vec::new()));
        }
        txn.commit().unwrap();

        let mut file = std::fs::read(&path).unwrap();
        file.truncate(file.len() / 2);
        std::fs::write(&cut, file).unwrap();
        let report = salvage(&model, &cut).unwrap();
        let rescued = Store::open(cut.with_extension("rescued")).unwrap();
        let records = Vec::from_iter(rescued.read().unwrap().records().map(Result::unwrap));
        let shortfall = report.expected.unwrap().saturating_sub(report.recovered);
        if shortfall < missing(&model, &records) {
            assert_eq!((report.lost(), report.is_exact()), (None, false));
            misleading += 1;
        }
    }
    assert!(misleading > 0);
}
