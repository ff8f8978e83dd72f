//! Power cuts at every write and sync.

use fastrand::Rng;
use nearstore::{Analysis, CellStrategy, IndexKind, Schema};
use nearstore_tests::disk::{Disk, Event, Image};
use nearstore_tests::records::{index_records, with_documents, with_records};
use nearstore_tests::{INDEXES, Model, Spread};

use crate::power_cuts::{ABORTED, History, cut_power, work};
use crate::{seeds, small};

fn mixed_workload(schema: Schema, seed: u64) -> History {
    let disk = Disk::holding(Image::default());
    let rng = &mut Rng::with_seed(seed);
    let model =
        Model::random(schema, Spread::Clumps, if seed.is_multiple_of(2) { 150 } else { 60 }, seed);
    let store =
        model.fill(small().build_backend(disk.clone(), model.schema.clone()).unwrap()).unwrap();
    disk.state().events.push(Event::Acknowledged);
    let mut commits = vec![None, Some(model.clone())];
    match model.schema.dimensions {
        _ if model.schema.has_text_ids => index_records(&store).unwrap(),
        2 => store.build_cells(CellStrategy::Correct, 1).unwrap(),
        _ => store.analyze(Analysis::new().pivots(2).depth(4)).unwrap(),
    }
    disk.state().events.push(Event::Acknowledged);
    commits.push(Some(model));
    work(
        &disk,
        &store,
        &mut commits,
        &[(3, 0.0), (70, 0.1), ABORTED, (1, 1.0), (90, 0.9), (20, 0.4), (2, 0.5)],
        rng,
    );
    let events = std::mem::take(&mut disk.state().events);
    History { start: Image::default(), events, commits, torn: Vec::new() }
}

#[test]
fn every_crash_state_is_a_whole_commit() {
    let mut states = 0;
    for seed in seeds(1) {
        let wide = INDEXES.map(|index| (Schema::points(24).with_index(index), 2 * seed));
        let others = [
            (Schema::points(2), 2 * seed + 1),
            (if seed % 2 == 0 { Schema::text().with_folding() } else { Schema::text() }, 2 * seed),
            (Schema::points(3).with_periods([0.5; 3]), 2 * seed + 1),
            (with_records(Schema::points(24)), 2 * seed),
            (with_records(Schema::shapes()), 2 * seed + 1),
            (
                with_documents(
                    Schema::points(24).with_index(INDEXES[seed as usize % INDEXES.len()]),
                ),
                2 * seed,
            ),
        ];
        for (schema, seed) in wide.into_iter().chain(others) {
            let history = mixed_workload(schema.clone(), seed);
            let outcome = cut_power(&history, 8, true, &mut Rng::with_seed(seed));
            states += outcome.unwrap_or_else(|fault| panic!("{fault}: {schema:?}"));
        }
    }
    assert!(states >= 10_000, "only {states} states");
    println!("{states} crash states");
}

#[test]
fn sealing_and_dissolving_a_run_are_whole_commits() {
    let states: usize = seeds(1).map(seal_and_dissolve).sum();
    assert!(states > 200, "only {states} states");
    println!("{states} crash states of runs");
}

/// Returns the number of crash states tried.
fn seal_and_dissolve(seed: u64) -> usize {
    let disk = Disk::holding(Image::default());
    let rng = &mut Rng::with_seed(seed + 1);
    let schema = Schema::points(8).with_index(IndexKind::Va);
    let mut model = Model::of_points(schema, (0..500).map(|_| Spread::Clumps.point(rng, 8)));
    let builder = small().one_by_one(true).build_backend(disk.clone(), model.schema.clone());
    let store = model.fill(builder.unwrap()).unwrap();
    let start = disk.state().image.clone();
    disk.state().events.clear();
    let mut commits = vec![Some(model.clone())];
    let has_codes = || {
        let space = store.read().unwrap().inspect().unwrap().space;
        space.iter().any(|&(kind, pages)| kind == "codes" && pages > 0)
    };
    // The run fills up and is sealed, and then falls below half and is dissolved.
    for (inserted, deleted) in [(500..530, 0..0), (0..0, 0..270)] {
        assert_eq!(has_codes(), inserted.is_empty());
        let mut txn = store.write().unwrap();
        for id in inserted {
            let key = model.spread.key(rng, &model.schema);
            txn.insert(id, &key, b"").unwrap();
            model.records.insert(id, (key, Vec::new()));
        }
        for id in deleted {
            assert!(txn.delete(id).unwrap() && model.records.remove(&id).is_some());
        }
        txn.commit().unwrap();
        disk.state().events.push(Event::Acknowledged);
        commits.push(Some(model.clone()));
    }
    assert!(!has_codes());
    let events = std::mem::take(&mut disk.state().events);
    cut_power(&History { start, events, commits, torn: Vec::new() }, 8, true, rng).unwrap()
}

#[test]
fn without_either_sync_a_crash_loses_a_commit() {
    for before_meta in [true, false] {
        let mut history = mixed_workload(Schema::points(24), 0);
        let events = std::mem::take(&mut history.events);
        let is_meta = |at: usize| matches!(events.get(at), Some(Event::Write(0 | 1, _)));
        let built = events.iter().position(|event| matches!(event, Event::Acknowledged)).unwrap();
        let dropped = |at: usize| {
            at > built
                && matches!(events[at], Event::Sync)
                && is_meta(if before_meta { at + 1 } else { at - 1 })
        };
        history.events =
            (0..events.len()).filter(|&at| !dropped(at)).map(|at| events[at].clone()).collect();
        assert!(cut_power(&history, 8, false, &mut Rng::with_seed(0)).is_err());
    }
}

#[test]
fn a_torn_commit_cannot_come_back_after_its_pages_are_reused() {
    let disk = Disk::holding(Image::default());
    let rng = &mut Rng::with_seed(1);
    let first = Model::random(Schema::points(24), Spread::Uniform, 100, 1);
    let store =
        first.fill(small().build_backend(disk.clone(), first.schema.clone()).unwrap()).unwrap();
    let mut commits = vec![Some(first)];
    work(&disk, &store, &mut commits, &[(40, 0.2)], rng);
    // One sector of the meta page is garbled. Any later write of that page puts zeros there.
    let mut image = disk.state().image.clone();
    let torn = commits.pop().unwrap();
    let mut meta = image.page(1);
    meta[4000] = 1;
    image.apply(&Event::Write(1, meta.into()));

    let disk = Disk::holding(image.clone());
    work(&disk, &small().open_backend(disk.clone()).unwrap(), &mut commits, &[(5, 1.0)], rng);
    let events = std::mem::take(&mut disk.state().events);
    cut_power(&History { start: image, events, commits, torn: vec![torn] }, 20, false, rng)
        .unwrap();
}
