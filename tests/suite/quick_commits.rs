//! Commits that sync once: killed writers and failed syncs, then other writers, and power cuts all through.

use std::sync::Arc;

use fastrand::Rng;
use nearstore::{Alteration, Error, Options, PAGE_SIZE, Schema, Store, Update};
use nearstore_pager::{Meta, seal};
use nearstore_tests::disk::{Device, Disk, Event, Image};
use nearstore_tests::records::with_documents;
use nearstore_tests::{INDEXES, Model, Spread, assert_sound, damage};

use crate::power_cuts::{History, cut_power};
use crate::{seeds, small};

/// Where a meta page has the length of its list.
const LIST: usize = 452;

/// What the system lets a writer see of a failed sync.
#[derive(Clone, Copy, PartialEq, Eq)]
enum System {
    ReadsPastCache,
    /// It has only its cache. A writer there lives to hand its pages over again, and the next one's first sync succeeds.
    CacheOnly,
    /// The same, where the writer dies at once. This is beyond what is promised.
    Hopeless,
}

fn first_model(seed: u64) -> Model {
    let schema = Schema::points(24).with_index(INDEXES[seed as usize % INDEXES.len()]);
    // The larger kind of store takes far longer to check, so it comes seldom.
    match seed % 25 {
        3 => Model::random(with_documents(schema), Spread::Clumps, 50, seed),
        _ => {
            let rng = &mut Rng::with_seed(seed);
            let points = Vec::from_iter((0..4 + seed % 44).map(|_| Spread::Clumps.point(rng, 24)));
            Model::of_points(schema.with_quick_commits(), points)
        }
    }
}

/// Writers take turns at a store. Each makes a few commits and aborts, and may be killed or have a sync fail.
fn troubled_history(seed: u64, system: System) -> History {
    let rng = &mut Rng::with_seed(seed);
    let model = first_model(seed);
    let start = crate::built(&model);
    let disk = Disk::holding(start.clone());
    if system == System::ReadsPastCache {
        disk.state().device = Some(Device { durable: start.clone(), unsynced: Vec::new() });
    }
    let mut commits = vec![Some(model)];
    for _ in 0..8 {
        let store = small().open_backend(disk.clone()).unwrap();
        let snapshot = store.read().unwrap();
        let mut model =
            commits.iter().flatten().rfind(|own| own.is_in(&snapshot).unwrap()).unwrap().clone();
        drop(snapshot);
        let troubled_round = rng.usize(..4);
        for round in 0..3 {
            let trouble = (round == troubled_round).then_some(system);
            let outcome = try_commit(&disk, &store, &mut model, rng, trouble, round == 0);
            commits.push(Some(model.clone()));
            disk.state().events.push(if outcome.is_ok() {
                Event::Acknowledged
            } else {
                Event::Abandoned
            });
            if outcome.is_err() {
                break;
            }
        }
        if rng.bool() {
            // It is killed after its last commit has returned.
            disk.state().fatal_call = Some(0);
        }
        drop(store);
        disk.state().fatal_call = None;
        disk.state().failing_sync = None;
    }
    let events = std::mem::take(&mut disk.state().events);
    History { start, events, commits, torn: Vec::new() }
}

fn try_commit(
    disk: &Arc<Disk>,
    store: &Store,
    model: &mut Model,
    rng: &mut Rng,
    trouble: Option<System>,
    is_first: bool,
) -> nearstore::Result<()> {
    if rng.u8(..4) == 0 && !(is_first && trouble.is_some()) {
        // An attempt that is too large for the pool leaves pages with the number of the next transaction.
        let mut txn = store.write()?;
        model.clone().churn(&mut txn, rng, 4, 0.3)?;
        store.reset_pool(16)?;
        store.check(drop)?;
    }
    let mut state = disk.state();
    match trouble {
        None => {}
        Some(_) if rng.bool() => state.fatal_call = Some(state.calls + rng.u64(1..30)),
        Some(System::ReadsPastCache) => {
            state.failing_sync = Some(rng.choice([0, 3, u64::MAX]).unwrap())
        }
        Some(System::CacheOnly) if is_first => {}
        Some(System::CacheOnly) => state.failing_sync = Some(u64::MAX),
        Some(System::Hopeless) => state.failing_sync = Some(0),
    }
    drop(state);
    let mut txn = store.write()?;
    let changes = if rng.u8(..12) == 0 { 12 } else { 1 };
    match rng.bool() && model.schema.has_text_ids {
        true => model.update(&mut txn, rng, changes)?,
        false => model.churn(&mut txn, rng, changes, 0.4)?,
    }
    txn.commit()
}

/// `NEARSTORE_EFFORT=400` tries over ten million states.
#[test]
fn every_state_after_troubles_is_a_whole_commit() {
    let mut states = 0;
    // A long run can be made in parts.
    let first = std::env::var("NEARSTORE_FIRST_SEED").map_or(0, |first| first.parse().unwrap());
    for seed in seeds(12).map(|seed| first + seed) {
        let system = if seed % 4 == 0 { System::CacheOnly } else { System::ReadsPastCache };
        let history = troubled_history(seed, system);
        let outcome = cut_power(&history, 8, true, &mut Rng::with_seed(seed));
        states += outcome.unwrap_or_else(|fault| panic!("seed {seed}: {fault}"));
        if seed % 50 == 49 {
            println!("{states} crash states up to seed {seed}");
        }
    }
    assert!(states >= 10_000, "only {states} states");
    println!("{states} crash states");
}

fn meta_in(event: Option<&Event>) -> Option<Meta> {
    match event? {
        Event::Write(number @ (0 | 1), page) => Meta::decode(page, *number as u32).ok(),
        _ => None,
    }
}

/// Asserts that some history loses a commit once `spoil` has taken a safeguard out of its events.
#[track_caller]
fn assert_loss(system: System, spoil: impl Fn(&[Event], usize) -> Option<Event>) {
    let is_lost = (0..60).any(|seed| {
        let mut history = troubled_history(seed, system);
        let events = std::mem::take(&mut history.events);
        history.events = (0..events.len()).filter_map(|at| spoil(&events, at)).collect();
        cut_power(&history, 4, false, &mut Rng::with_seed(seed)).is_err()
    });
    assert!(is_lost);
}

#[test]
fn without_any_one_kind_of_sync_a_commit_is_lost() {
    let has_list = |event: Option<&Event>| meta_in(event).map(|meta| !meta.listed.is_empty());
    // What comes before and after each kind: the only sync of a small commit, the two of a large one, and that which
    // secures an inherited commit.
    for kind in [(Some(true), None), (None, Some(false)), (Some(false), None), (None, None)] {
        assert_loss(System::ReadsPastCache, |events, at| {
            let around = (has_list(events.get(at.wrapping_sub(1))), has_list(events.get(at + 1)));
            Some(events[at].clone()).filter(|event| !matches!(event, Event::Sync) || around != kind)
        });
    }
}

#[test]
fn without_the_list_or_the_look_at_the_device_a_commit_is_lost() {
    assert_loss(System::ReadsPastCache, |events, at| {
        let (Some(meta), Event::Write(number, page)) = (meta_in(events.get(at)), &events[at])
        else {
            return Some(events[at].clone());
        };
        let mut page = page.to_vec();
        page.copy_within(LIST + 4 + 8 * meta.listed.len()..PAGE_SIZE - 8, LIST + 4);
        page[LIST..LIST + 4].fill(0);
        seal(&mut page);
        Some(Event::Write(*number, page.into()))
    });
    assert_loss(System::Hopeless, |events, at| Some(events[at].clone()));
}

/// A store of a thousand points that has made a few small commits, and is still open.
fn warm_store() -> (Arc<Disk>, Store) {
    let disk = Disk::holding(Image::default());
    let model = Model::random(Schema::points(2).with_quick_commits(), Spread::Uniform, 1000, 1);
    let store = model
        .fill(Options::new().build_backend(disk.clone(), model.schema.clone()).unwrap())
        .unwrap();
    for round in 0..8 {
        put(&store, &[round]);
    }
    disk.state().events.clear();
    (disk, store)
}

fn put(store: &Store, payload: &[u8]) {
    let mut txn = store.write().unwrap();
    txn.replace(1, &[0.5, 0.5], payload).unwrap();
    txn.commit().unwrap();
}

fn payload_in(image: &Image) -> (Vec<u8>, Store) {
    let store = small().open_backend(Disk::holding(image.clone())).unwrap();
    (store.read().unwrap().get(1).unwrap().unwrap().payload, store)
}

fn last_meta(disk: &Disk) -> Meta {
    disk.state().events.iter().rev().find_map(|event| meta_in(Some(event))).unwrap()
}

fn syncs(disk: &Disk) -> usize {
    disk.state().events.drain(..).filter(|event| matches!(event, Event::Sync)).count()
}

#[test]
fn small_commits_sync_once_and_lie_together_until_the_setting_is_off() {
    let (disk, store) = warm_store();
    let rng = &mut Rng::with_seed(1);
    let mut stretches = 0;
    for id in 5000..6000 {
        let before = disk.state().events.len();
        let mut txn = store.write().unwrap();
        txn.insert(id, &[rng.f64(), rng.f64()], b"").unwrap();
        txn.commit().unwrap();
        let written = |event: &Event| {
            if let Event::Write(page @ 2.., _) = event { Some(*page) } else { None }
        };
        let pages = Vec::from_iter(disk.state().events[before..].iter().filter_map(written));
        stretches += pages.chunk_by(|a, b| a + 1 == *b).count();
    }
    assert!((1000..1010).contains(&syncs(&disk)));
    assert!(stretches < 2200, "{stretches}");

    store.alter(Alteration::new().quick_commits(false)).unwrap();
    syncs(&disk);
    put(&store, b"slow");
    assert_eq!(syncs(&disk), 2);
    assert_sound(&store);
}

#[test]
fn a_page_of_an_aborted_attempt_does_not_pass_for_the_commits() {
    // Two attempts at one transaction write the same pages, and each is intact.
    let attempts = [b"first", b"other"].map(|payload| {
        let (disk, store) = warm_store();
        put(&store, payload);
        let meta = last_meta(&disk);
        (disk.state().image.clone(), meta)
    });
    let [(aborted, _), (mut image, meta)] = attempts;
    for listed in &meta.listed {
        image.apply(&Event::Write(listed.page.into(), aborted.page(listed.page.into()).into()));
    }
    let (payload, store) = payload_in(&image);
    assert_eq!((payload, store.recovered_from().is_some()), (vec![7], true));
}

#[test]
fn a_commit_whose_list_has_failed_never_comes_back() {
    let (disk, store) = warm_store();
    let before = disk.state().image.clone();
    put(&store, b"lost");
    let page = last_meta(&disk).listed[0].page.into();
    let mut image = disk.state().image.clone();
    image.apply(&Event::Write(page, before.page(page).into()));

    // A retry of the same change would write just the page that is missing.
    let disk = Disk::holding(image.clone());
    put(&Options::new().open_backend(disk.clone()).unwrap(), b"lost");
    let events = std::mem::take(&mut disk.state().events);
    let first_write = events.iter().position(|event| matches!(event, Event::Write(..))).unwrap();
    assert!(
        meta_in(events.get(first_write)).is_some()
            && matches!(events[first_write + 1], Event::Sync)
    );
    for event in events
        .iter()
        .take_while(|event| meta_in(Some(event)).is_none_or(|meta| meta.listed.is_empty()))
    {
        image.apply(event);
        assert_eq!(payload_in(&image).0, [7]);
    }
}

#[test]
fn a_flipped_bit_in_the_last_commit_is_reported() {
    let (disk, store) = warm_store();
    put(&store, b"last");
    let listed = last_meta(&disk).listed;
    let unsettled = disk.state().image.clone();
    drop(store);
    let settled = disk.state().image.clone();
    for page in listed.iter().map(|listed| u64::from(listed.page)) {
        let flipped = |image: &Image| {
            let mut bytes = image.page(page);
            bytes[4000] ^= 4;
            let mut image = image.clone();
            image.apply(&Event::Write(page, bytes.into()));
            image
        };
        // While its writer is open, that looks like a power cut.
        let (payload, store) = payload_in(&flipped(&unsettled));
        assert_eq!(payload, [7]);
        assert!(store.recovered_from().unwrap().problem.contains(&format!("page {page} ")));
        assert_eq!(damage(&store).len(), 1);

        let store = small().open_backend(Disk::holding(flipped(&settled))).unwrap();
        assert_eq!((store.recovered_from(), damage(&store)[0].page), (None, page));
    }
}

#[test]
fn salvage_trusts_a_mended_meta_page_only_with_its_pages() {
    let (disk, store) = warm_store();
    let before = disk.state().image.clone();
    put(&store, b"last");
    let meta = last_meta(&disk);
    let folder = tempfile::tempdir().unwrap();
    for lacks_page in [false, true] {
        let image = disk.state().image.clone();
        let mut pages = Vec::from_iter((0..meta.pages).map(|page| image.page(page.into())));
        pages[meta.page() as usize][LIST + 5] ^= 1;
        if lacks_page {
            pages[meta.listed[0].page as usize] = before.page(meta.listed[0].page.into());
        }
        let [input, output] =
            ["in", "out"].map(|name| folder.path().join(format!("{name}{lacks_page}")));
        std::fs::write(&input, pages.concat()).unwrap();
        assert_eq!(small().salvage(&input, &output, drop).unwrap().is_exact(), !lacks_page);
        let saved = Store::open(&output).unwrap();
        let expected = if lacks_page { &[7][..] } else { b"last" };
        assert_eq!(saved.read().unwrap().get(1).unwrap().unwrap().payload, expected);
        assert!(saved.schema().quick_commits);
    }
}

#[test]
fn handles_that_take_turns_vouch_for_their_commits() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store.nst");
    let model = Model::random(Schema::points(2).with_quick_commits(), Spread::Uniform, 1000, 1);
    let handles = [model.build_at(&Options::new(), &path), Store::open(&path).unwrap()];
    for round in 0..10 {
        put(&handles[usize::from(round % 2)], &[round]);
    }
    // A snapshot of the other handle's commit reads the two meta pages, and verifies no list.
    let before = handles[0].stats().logical_reads;
    drop(handles[0].read().unwrap());
    assert_eq!(handles[0].stats().logical_reads - before, 2);
    let mut txn = handles[0].write().unwrap();
    assert!(matches!(handles[1].write(), Err(Error::Locked)));
    assert!(txn.update(1, &Update::new().payload(*b"x")).unwrap());
    txn.commit().unwrap();
    drop(handles);
    assert_sound(&Store::open(&path).unwrap());
}

#[test]
fn a_writer_settles_the_commit_of_a_handle_that_closed_meanwhile() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store.nst");
    let model = Model::random(Schema::points(2).with_quick_commits(), Spread::Uniform, 1000, 1);
    let [first, second] = [model.build_at(&Options::new(), &path), Store::open(&path).unwrap()];
    (0..8).for_each(|round| put(&first, &[round]));
    let is_listed = || {
        let file = std::fs::read(&path).unwrap();
        let metas =
            (0..2).zip(file.chunks(PAGE_SIZE)).map(|(at, page)| Meta::decode(page, at).unwrap());
        !metas.max_by_key(|meta| meta.txn).unwrap().listed.is_empty()
    };
    let mut txn = second.write().unwrap();
    txn.delete(1).unwrap();
    drop(first);
    drop(txn);
    assert!(is_listed());
    drop(second);
    assert!(!is_listed());
}

#[test]
fn a_commit_that_changes_nothing_syncs_what_it_has_inherited() {
    let (disk, store) = warm_store();
    for quick_commits in [true, false] {
        store.alter(Alteration::new().quick_commits(quick_commits)).unwrap();
        put(&store, b"again");
        let disk = Disk::holding(disk.state().image.clone());
        let next = small().open_backend(disk.clone()).unwrap();
        for expected in [1, 0] {
            let mut txn = next.write().unwrap();
            assert!(txn.update(1, &Update::new().payload(*b"again")).unwrap());
            txn.commit().unwrap();
            assert_eq!(syncs(&disk), expected);
        }
    }
}
