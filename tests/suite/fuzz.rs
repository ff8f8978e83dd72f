//! Random damage behind valid checksums gives no panic, no endless loop and no huge allocation.

use std::path::Path;

use fastrand::Rng;
use nearstore::{
    Algorithm, Analysis, BrowseAlgorithm, Error, Estimator, FilterMethod, IndexKind, IoMode,
    JoinAlgorithm, Metric, Scalar, Schema,
};
use nearstore_tests::Model;
use nearstore_tests::keys::under_each_index;
use nearstore_tests::records::{some_rows, text_id, with_documents, with_records};

use crate::allocator::peak;
use crate::damage::rich_file;
use crate::{seeds, small};

/// A file that `open` refuses tries none of the code behind it, so most must get past. About 98% do.
const MIN_PERCENT_OPENED: usize = 95;

fn mutate(file: &mut [u8], rng: &mut Rng) {
    let pages = file.len() / 8192;
    let used = |page: &[u8]| page[..8184].iter().rposition(|&byte| byte != 0);
    // Each kind and level of page is as likely as any other, however few there are of it.
    let sort = |at: usize| (file[at * 8192 + 4], file[at * 8192 + 24].min(1));
    let mut sorts: Vec<_> = (0..pages).map(sort).collect();
    sorts.sort_unstable();
    sorts.dedup();
    let wanted = sorts[rng.usize(..sorts.len())];
    let at = rng.choice(Vec::from_iter((0..pages).filter(|&at| sort(at) == wanted))).unwrap();
    let page = &mut file[at * 8192..][..8192];
    for _ in 0..rng.usize(1..5) {
        let reach = [48, 200, 1500, 8184][rng.usize(..4)].min(used(page).unwrap_or(0).max(48));
        let place = rng.usize(12..reach / 2) * 2;
        let floats = [f64::NAN, f64::INFINITY, -f64::INFINITY, -1.0, 1e308, 0.0];
        match rng.u8(..7) {
            0 => page[place] ^= 1 << rng.u8(..8),
            1 => page[place] = page[place].wrapping_add([1, 255][rng.usize(..2)]),
            2 => page[place..][..1 << rng.u8(..4)].fill([0, 255][rng.usize(..2)]),
            3 => page[place / 8 * 8..][..8].copy_from_slice(&floats[rng.usize(..6)].to_le_bytes()),
            4 => page[place / 4 * 4..][..4].copy_from_slice(&rng.u32(..pages as u32).to_le_bytes()),
            5 => page.copy_within(8..20, (place / 4 * 4).min(8180)),
            _ => {
                let from = place.saturating_sub([8, 12, 22, 28, 32, 50][rng.usize(..6)]).min(8160);
                page.copy_within(from..from + 12, place.min(8180));
            }
        }
    }
    nearstore_pager::seal(page);
}

/// Uses a file in every way. Errors are expected. Adds one to `opened` if it gets past `open`.
fn exercise(
    path: &Path,
    mut model: Model,
    rng: &mut Rng,
    opened: &mut usize,
) -> nearstore::Result<()> {
    let options = small().memory(1 << 20).io([IoMode::Pool, IoMode::Mmap][rng.usize(..2)]);
    let verdict = options.check(path, drop);
    for page in 0..path.metadata()?.len() / 8192 {
        let _ = options.describe_page(path, page);
    }
    let rescued = path.with_extension("rescued");
    if rng.u8(..4) == 0 && options.salvage(path, &rescued, drop).is_ok() {
        assert_eq!(options.check(&rescued, drop)?.problems, 0);
        std::fs::remove_file(rescued)?;
    }
    let store = options.open(path)?;
    *opened += 1;
    let snapshot = store.read()?;
    let key = model.query(rng);
    let _ = (snapshot.info(), snapshot.inspect(), snapshot.records().count(), snapshot.last_id());
    let _ = snapshot.space();
    let _ = (snapshot.draw_index(0, std::io::sink()), snapshot.draw_cells(std::io::sink()));
    for name in Algorithm::NAMES {
        let query = snapshot.query().algorithm(name.parse().unwrap());
        let _ = (
            query.knn(&key, 1),
            query.knn(&key, 9),
            query.filter(|_, row| row.len() > 30).knn(&key, 40),
        );
    }
    if let Ok(filter) = some_rows(snapshot.schema()) {
        let _ = snapshot.id_of(&text_id(rng.u64(..900)));
        for name in FilterMethod::NAMES {
            let query =
                snapshot.query().matching(filter.clone()).filter_method(name.parse().unwrap());
            let _ = (query.knn(&key, 9), query.explain(&key, 9), query.records().count());
            let _ = query.within(&key, 3.0).map(Iterator::count);
        }
    }
    for estimator in [Estimator::Tree, Estimator::Grid, Estimator::Uniform] {
        let _ = snapshot.query().estimator(estimator).explain(&key, 20);
    }
    let tight = options.clone().memory(16 << 10).open(path)?.read()?;
    for algorithm in [BrowseAlgorithm::Spill, BrowseAlgorithm::Multipass] {
        let _ = tight.query().browse_algorithm(algorithm).browse(&key).map(Iterator::count);
    }
    let _ = snapshot.query().within(&key, 3.0).map(Iterator::count);
    let _ = snapshot.query().count_within(&key, 3.0);
    let _ = snapshot.query().reorder(true).knn_batch(&vec![key.clone(); 33], 2);
    let _ = snapshot
        .query()
        .in_box(&vec![0.0; model.schema.dimensions], &vec![0.6; model.schema.dimensions]);
    let algorithm =
        [JoinAlgorithm::Auto, JoinAlgorithm::Batched, JoinAlgorithm::Semi][rng.usize(..3)];
    let join = snapshot.self_join().algorithm(algorithm).nnh(rng.u8(..4) == 0);
    let ignore = |_| Ok::<_, Error>(());
    let _ = match rng.u8(..6) {
        0 => join.nearest(2, ignore).map(drop),
        1 => join.closest(5, ignore).map(drop),
        2 => join.within(0.001, ignore).map(drop),
        3 => store.analyze(Analysis::new().pivots(2)),
        4 => store.compact(),
        _ => Ok(()),
    };
    let mut txn = store.write()?;
    for _ in 0..40 {
        match model.records.pop_first().filter(|_| rng.bool()) {
            Some((id, _)) => txn.delete(id),
            None if model.schema.has_text_ids => {
                let row = nearstore::columns::encode(["1", "a"]);
                txn.replace_named(
                    &text_id(rng.u64(..5000)),
                    &model.spread.key(rng, &model.schema),
                    &row,
                )
            }
            None => txn.replace(rng.u64(..5000), &model.spread.key(rng, &model.schema), &[1; 300]),
        }?;
    }
    txn.commit()?;
    // What `check` passes must stay sound when it is changed.
    if verdict?.problems == 0 {
        options.check(path, |damage| panic!("{damage}"))?;
    }
    Ok(())
}

#[test]
fn no_damage_panics_hangs_or_allocates_wildly() {
    let folder = tempfile::tempdir().unwrap();
    let mut schemas = Vec::from_iter(
        under_each_index(&Schema::points(24)).into_iter().map(|schema| (schema, 300)),
    );
    schemas.extend([
        (Schema::points(2), 350),
        (Schema::points(3).with_metric(Metric::Cosine).with_index(IndexKind::Mbrqt), 400),
        (Schema::points(2).with_metric(Metric::Haversine), 400),
        (Schema::boxes(4).with_scalar(Scalar::F32).with_index(IndexKind::XTree), 300),
        (Schema::text().with_index(IndexKind::Clusters), 300),
        (Schema::embeddings(20).with_scalar(Scalar::F16), 600),
        (Schema::points(5).with_metric(Metric::Dot).with_index(IndexKind::Va), 600),
        (Schema::bits(16), 300),
        (Schema::points(3).with_periods([0.7, 0.0, 0.9]), 400),
        (Schema::text().with_folding(), 300),
        (with_records(Schema::points(3)), 600),
        (with_records(Schema::embeddings(20)), 600),
        (with_records(Schema::text()), 400),
        (with_documents(Schema::points(3)), 600),
        (Schema::shapes(), 150),
        (with_records(Schema::shapes().with_metric(Metric::Haversine)), 150),
    ]);
    let files: Vec<_> =
        schemas.into_iter().map(|(schema, count)| rich_file(schema, count)).collect();
    let path = folder.path().join("store");
    let mut failed = Vec::new();
    let mut opened = 0;
    let tried = seeds(850).count();
    for seed in seeds(850) {
        let rng = &mut Rng::with_seed(seed);
        let (model, file) = &files[seed as usize % files.len()];
        let mut file = file.clone();
        mutate(&mut file, rng);
        std::fs::write(&path, file).unwrap();
        let _ = std::fs::remove_file(path.with_extension("rescued"));
        let run = || peak(|| drop(exercise(&path, model.clone(), rng, &mut opened)));
        if !std::panic::catch_unwind(std::panic::AssertUnwindSafe(run))
            .is_ok_and(|bytes| bytes < 32 << 20)
        {
            failed.push(seed);
        }
    }
    assert!(failed.is_empty(), "seeds {failed:?}");
    assert!(100 * opened >= MIN_PERCENT_OPENED * tried, "only {opened} of {tried} files opened");
}
