//! Power cuts at every write and sync.

use std::sync::Arc;

use fastrand::Rng;
use nearstore::{Analysis, CellStrategy, IndexKind, Schema, Store};
use nearstore_tests::disk::{Disk, Event, Image};
use nearstore_tests::records::{index_records, with_records};
use nearstore_tests::{INDEXES, Model, Spread, damage};

use crate::{seeds, small};

/// What happened on a disk, and the records after each commit.
struct History {
    start: Image,
    events: Vec<Event>,
    /// The first is that before any commit: `None` if there was no file.
    commits: Vec<Option<Model>>,
    /// The commit that an earlier crash tore, which a torn write may yet complete.
    torn: Option<Model>,
}

/// Commits and aborts changes of all sizes.
fn work(
    disk: &Arc<Disk>,
    store: &Store,
    commits: &mut Vec<Option<Model>>,
    rounds: &[(usize, f64)],
    rng: &mut Rng,
) {
    for &(changes, deletes) in rounds {
        let mut txn = store.write().unwrap();
        let mut model = commits.last().unwrap().clone().unwrap();
        model.churn(&mut txn, rng, changes, deletes).unwrap();
        if (changes, deletes) != ABORTED {
            txn.commit().unwrap();
            disk.state().events.push(Event::Acknowledged);
            commits.push(Some(model));
        }
    }
}

const ABORTED: (usize, f64) = (25, 0.25);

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
    History { start: Image::default(), events, commits, torn: None }
}

/// Opens what a power cut left, and says which of the allowed commits it is.
fn recover<'m>(image: &Image, allowed: &'m [Option<Model>]) -> Result<&'m Model, String> {
    let store = small()
        .pool_pages(256)
        .open_backend(Disk::holding(image.clone()))
        .map_err(|error| error.to_string())?;
    // A torn meta page is damage, and is reported until the next commit overwrites it.
    let is_torn =
        |at: u64| nearstore_pager::PageHeader::verify(&image.page(at), at as u32).is_err();
    if let Some(damage) =
        damage(&store).into_iter().find(|damage| damage.page > 1 || !is_torn(damage.page))
    {
        return Err(damage.to_string());
    }
    let snapshot = store.read().unwrap();
    allowed
        .iter()
        .flatten()
        .find(|model| model.is_in(&snapshot).unwrap())
        .ok_or("a commit is lost".into())
}

/// Tries `each` power cuts after every event. Returns the number of states tried, or a fault.
fn cut_power(history: &History, each: usize, again: bool, rng: &mut Rng) -> Result<usize, String> {
    let mut durable = history.start.clone();
    let mut unsynced = Vec::new();
    let mut done = 0;
    let mut states = 0;
    let mut named = history.commits[0].is_some();
    for event in &history.events {
        match event {
            Event::Sync => unsynced.drain(..).for_each(|event| durable.apply(&event)),
            Event::Publish => named = true,
            Event::Acknowledged => done += 1,
            change => unsynced.push(change.clone()),
        }
        if !named {
            assert_eq!(done, 0, "a build returned before its file had a name");
            continue;
        }
        let in_flight = !matches!(event, Event::Acknowledged) && done + 1 < history.commits.len();
        let mut allowed = history.commits[done..=done + usize::from(in_flight)].to_vec();
        allowed.extend((done == 0 && history.torn.is_some()).then(|| history.torn.clone()));
        let at_meta = matches!(event, Event::Write(0 | 1, _));
        for _ in 0..if unsynced.is_empty() { 1 } else { each * if at_meta { 3 } else { 1 } } {
            let image = durable.after_power_cut(&unsynced, rng);
            let model = recover(&image, &allowed)?;
            states += 1;
            if again && at_meta && rng.u8(..6) == 0 {
                let disk = Disk::holding(image.clone());
                let mut commits = vec![Some(model.clone())];
                work(
                    &disk,
                    &small().open_backend(disk.clone()).unwrap(),
                    &mut commits,
                    &[(6, 0.3), (2, 0.0)],
                    rng,
                );
                let events = std::mem::take(&mut disk.state().events);
                states += cut_power(
                    &History {
                        start: image,
                        events,
                        commits,
                        torn: allowed.last().unwrap().clone(),
                    },
                    1,
                    false,
                    rng,
                )?;
            }
        }
    }
    Ok(states)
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
    cut_power(&History { start, events, commits, torn: None }, 8, true, rng).unwrap()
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
    cut_power(&History { start: image, events, commits, torn }, 20, false, rng).unwrap();
}
