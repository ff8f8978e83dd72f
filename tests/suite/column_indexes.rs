//! Column indexes: the same rows under every method, and few pages wherever the matches lie.

use fastrand::Rng;
use nearstore::columns::{self, ColumnType, Filter};
use nearstore::{
    Algorithm, Error, FilterMethod, IndexKind, Key, KeyBuf, Metric, Options, Schema, Snapshot,
};
use nearstore_tests::keys::under_each_index;
use nearstore_tests::records::{index_records, with_records};
use nearstore_tests::{Model, Spread, assert_sound, drain, rows};

use crate::{seeds, small};

pub const METHODS: [FilterMethod; 5] = [
    FilterMethod::Auto,
    FilterMethod::List,
    FilterMethod::Blocks,
    FilterMethod::Summaries,
    FilterMethod::Lookup,
];

/// The cells of [`with_records`].
struct Cells<'a> {
    n: Option<i32>,
    tag: &'a str,
    note: Option<&'a str>,
}

type Meaning = fn(Cells<'_>) -> bool;

fn holds(meaning: Meaning, payload: &[u8]) -> bool {
    let cells = Vec::from_iter(columns::cells(payload));
    let n = cells[0].map(|n| n.parse().unwrap());
    meaning(Cells { n, tag: cells[1].unwrap(), note: cells[2] })
}

const CONDITIONS: [(&str, Meaning); 11] = [
    ("n = 3", |row| row.n == Some(3)),
    ("n > 100", |_| false),
    ("not n < -10.5", |row| row.n.is_some_and(|n| n >= -10)),
    ("n is null", |row| row.n.is_none()),
    ("tag = 7", |row| ["7", "007"].contains(&row.tag)),
    ("tag != '7'", |row| row.tag != "7"),
    ("tag like 'LONG%g'", |row| row.tag.starts_with("long")),
    ("tag > 'a' and n between 0 and 9", |row| row.tag > "a" && matches!(row.n, Some(0..=9))),
    ("tag is null or n in (1, 2)", |row| row.tag.is_empty() || matches!(row.n, Some(1 | 2))),
    ("n < 0 and note is null", |row| matches!(row.n, Some(..0)) && row.note.is_none()),
    ("n = 0 or note = ''", |row| row.n == Some(0) || row.note == Some("")),
];

fn assert_all_agree(snapshot: &Snapshot, model: &Model, rng: &mut Rng) {
    for (condition, meaning) in CONDITIONS {
        let filter = Filter::parse(condition, &model.schema).unwrap();
        let keys = [model.query(rng), model.query(rng)];
        let expected = keys.each_ref().map(|key| model.ranked(key, |_, row| holds(meaning, row)));
        let mut ids = Vec::from_iter(expected[0].iter().map(|row| row.1));
        ids.sort_unstable();
        for method in METHODS {
            let query = snapshot.query().matching(filter.clone()).filter_method(method);
            let k = [1, 10, 200][rng.usize(..3)];
            let algorithm =
                [Algorithm::Auto, Algorithm::DepthFirst, Algorithm::Scan][rng.usize(..3)];
            let found = query.clone().algorithm(algorithm).knn(&keys[0], k).unwrap();
            model.assert_first(&rows(found), &expected[0], k);
            for (found, expected) in query.knn_batch(&keys, k).unwrap().into_iter().zip(&expected) {
                model.assert_first(&rows(found), expected, k);
            }
            model.assert_first(&drain(query.browse(&keys[0]).unwrap().take(k)), &expected[0], k);
            let everywhere = drain(query.within(&keys[0], 1e9).unwrap());
            model.assert_first(&everywhere, &expected[0], usize::MAX);
            assert!(
                query.records().map(|record| record.unwrap().id).eq(ids.clone()),
                "{condition}"
            );
        }
    }
}

#[test]
fn every_method_gives_the_rows_of_brute_force_through_updates() {
    let folder = tempfile::tempdir().unwrap();
    let spaces = [(Schema::points(3), 2500), (Schema::points(20), 700), (Schema::text(), 700)];
    for seed in seeds(1) {
        for (space, count) in &spaces {
            for schema in under_each_index(&with_records(space.clone())) {
                let rng = &mut Rng::with_seed(seed);
                let mut model = Model::random(schema, Spread::Grid(12), *count, seed);
                let store = model.build_at(&small(), crate::vacated(&folder.path().join("store")));
                index_records(&store).unwrap();
                for (changes, deletes) in [(5, 0.3), (900, 0.1), (*count, 0.95)] {
                    let mut txn = store.write().unwrap();
                    model.churn(&mut txn, rng, changes, deletes).unwrap();
                    txn.commit().unwrap();
                    assert_sound(&store);
                    assert_all_agree(&store.read().unwrap(), &model, rng);
                }
                crate::compact(&store).unwrap();
                assert_sound(&store);
                assert_eq!(store.read().unwrap().info().unwrap().indexed_columns, ["n", "tag"]);
            }
        }
    }
}

#[test]
fn an_index_outlives_its_last_record_and_can_be_dropped() {
    for schema in under_each_index(&with_records(Schema::points(2))) {
        let rng = &mut Rng::with_seed(1);
        let mut model = Model::random(schema, Spread::Uniform, 0, 1);
        let store = model.build(&small());
        index_records(&store).unwrap();
        let everything = Filter::parse("n is null or n is not null", &model.schema).unwrap();
        for _ in 0..2 {
            let mut txn = store.write().unwrap();
            txn.delete_matching(&everything).unwrap();
            txn.checkpoint().unwrap();
            model.records.clear();
            model.churn(&mut txn, rng, 700, 0.0).unwrap();
            // A transaction sees its own changes, which the slices do not have yet.
            let found = txn.query().unwrap().matching(everything.clone()).knn(&[0.0; 2], 9999);
            assert_eq!(found.unwrap().len(), model.records.len());
            txn.commit().unwrap();
            assert_sound(&store);
        }
        store.drop_column_indexes(&["tag", "note"]).unwrap();
        assert_all_agree(&store.read().unwrap(), &model, rng);
        assert!(matches!(store.index_columns(&["nope"]), Err(Error::InvalidArgument(_))));
        store.drop_column_indexes(&["n"]).unwrap();
        assert!(store.read().unwrap().info().unwrap().indexed_columns.is_empty());
        assert_sound(&store);
    }
}

/// Uniform points. The column `anywhere` is uniform below a million, and `east` is their rank along x.
fn ranked_points(index: IndexKind, count: u32) -> Snapshot {
    let rng = &mut Rng::with_seed(1);
    let schema = Schema::points(2)
        .with_index(index)
        .with_column("anywhere", ColumnType::UInt32)
        .with_column("east", ColumnType::UInt32);
    let mut builder = Options::new().threads(1).temporary(schema).unwrap();
    for id in 0..count {
        let point = [rng.f64(), rng.f64()];
        let row = [rng.u32(..1_000_000).into(), ((point[0] * 1e6) as u32).into()];
        builder.add(id.into(), &point, &columns::encode_values(&row)).unwrap();
    }
    let store = builder.finish().unwrap();
    store.index_columns(&["anywhere", "east"]).unwrap();
    store.read().unwrap()
}

#[test]
fn a_search_requests_few_pages_however_many_match_and_wherever() {
    for index in [IndexKind::RStar, IndexKind::Mbrqt, IndexKind::MTree] {
        let snapshot = ranked_points(index, 100_000);
        let key = KeyBuf::Point(vec![0.99, 0.5]);
        for (condition, method) in [
            ("anywhere < 0", FilterMethod::List),
            ("anywhere < 1000", FilterMethod::List),
            ("anywhere < 30000", FilterMethod::Summaries),
            ("anywhere < 500000", FilterMethod::Blocks),
            ("east < 1000", FilterMethod::List),
            ("east < 30000", FilterMethod::Summaries),
            ("east < 500000", FilterMethod::Summaries),
        ] {
            let filter = Filter::parse(condition, snapshot.schema()).unwrap();
            let query = snapshot.query().matching(filter);
            let stats = *query.knn(&key, 10).unwrap().stats();
            assert!(stats.logical_reads <= 150, "{index}, {condition}: {stats:?}");
            assert_eq!(stats.filter, Some(method), "{index}, {condition}");
            assert_eq!(
                query.explain(&key, 10).unwrap().filter,
                Some(method),
                "{index}, {condition}"
            );
        }
    }
}

#[test]
fn a_search_without_a_condition_reads_no_column_index() {
    let model = Model::random(with_records(Schema::points(2)), Spread::Uniform, 5000, 1);
    let store = model.build(&small());
    let reads = || store.read().unwrap().query().knn(&[0.5; 2], 10).unwrap().stats().logical_reads;
    let before = reads();
    index_records(&store).unwrap();
    assert_eq!(reads(), before);
}

#[test]
fn a_va_file_measures_only_matches() {
    let model = Model::random(with_records(Schema::embeddings(64)), Spread::Centred, 8192, 1);
    let store = model.build(&small());
    index_records(&store).unwrap();
    let snapshot = store.read().unwrap();
    let key = model.query(&mut Rng::with_seed(9));
    let plain = *snapshot.query().knn(&key, 10).unwrap().stats();
    let conditions: [(&str, Meaning); 4] = [
        ("n > 100", |_| false),
        ("n = 3", |row| row.n == Some(3)),
        ("n < 0", |row| matches!(row.n, Some(..0))),
        ("n is not null", |row| row.n.is_some()),
    ];
    for (condition, meaning) in conditions {
        let query = snapshot.query().matching(Filter::parse(condition, &model.schema).unwrap());
        let matches = model.ranked(&key, |_, row| holds(meaning, row));
        // With so large a k, no bound rules out any vector.
        let all = query.knn(&key, 8192).unwrap();
        let measured = all.stats().distance_computations as usize;
        // The last run has no codes yet, and its leaves are measured whole.
        assert!(
            (matches.len()..matches.len() + 400).contains(&measured),
            "{condition}: {measured}"
        );
        model.assert_first(&rows(all), &matches, 8192);

        let stats = *query.knn(&key, 10).unwrap().stats();
        assert!(
            stats.logical_reads <= plain.logical_reads * 3 / 2,
            "{condition}: {stats:?} {plain:?}"
        );
    }
}

#[test]
fn a_condition_that_recurs_on_a_va_file_is_answered_from_memory_until_a_commit() {
    for metric in [Metric::Cosine, Metric::L2, Metric::Dot] {
        let schema = with_records(Schema::embeddings(40).with_metric(metric));
        let mut model = Model::random(schema, Spread::Grid(3), 5000, 1);
        let store = model.build(&small());
        index_records(&store).unwrap();
        let rng = &mut Rng::with_seed(2);
        // Checks the rows of a search for `n`, and returns the pages that it requested.
        let mut search = |snapshot: &Snapshot, model: &Model, n: i32| {
            let key = model.query(rng);
            let filter = Filter::parse(&format!("n = {n}"), &model.schema).unwrap();
            let found = snapshot.query().matching(filter).knn(&key, 10).unwrap();
            let reads = found.stats().logical_reads;
            let has_n = |row: &[u8]| columns::cells(row).next().unwrap() == Some(&n.to_string());
            model.assert_first(&rows(found), &model.ranked(&key, |_, row| has_n(row)), 10);
            reads
        };
        for seed in 0..2 {
            // Two conditions take turns, each from a new snapshot.
            let reads = [(); 6].map(|()| [3, 4].map(|n| search(&store.read().unwrap(), &model, n)));
            assert!(reads[0].iter().all(|&pages| pages > 20), "{reads:?}");
            assert!(reads[4..].as_flattened().iter().all(|&pages| pages < 8), "{reads:?}");

            let earlier = store.read().unwrap();
            if model.schema.metric == Metric::L2 {
                // The vectors in memory serve only points.
                let everywhere = Key::Box { low: &[-9.0; 40], high: &[9.0; 40] };
                let filter = Filter::parse("n = 3", &model.schema).unwrap();
                let found = earlier.query().matching(filter).knn(everywhere, 1).unwrap();
                assert_eq!(found[0].distance, 0.0);
            }
            let earlier_model = model.clone();
            let mut txn = store.write().unwrap();
            model.churn(&mut txn, &mut Rng::with_seed(seed), 2000, 0.3).unwrap();
            txn.commit().unwrap();
            // Neither commit is answered with what is remembered of the other.
            search(&store.read().unwrap(), &model, 3);
            search(&earlier, &earlier_model, 3);
        }
    }
}

#[test]
fn a_list_of_places_passes_over_far_latitudes() {
    let schema = with_records(Schema::points(2).with_metric(Metric::Haversine));
    for spread in [Spread::Uniform, Spread::Grid(12)] {
        let model = Model::random(schema.clone(), spread, 3000, 1);
        let store = model.build(&small());
        index_records(&store).unwrap();
        let snapshot = store.read().unwrap();
        let query = snapshot.query().matching(Filter::parse("n is not null", &schema).unwrap());
        let rng = &mut Rng::with_seed(2);
        for _ in 0..50 {
            let key = model.query(rng);
            let listed = query.clone().filter_method(FilterMethod::List).knn(&key, 5).unwrap();
            let stats = *listed.stats();
            // A search of the tree would measure few places too.
            assert_eq!((stats.algorithm, stats.filter), ("listed", Some(FilterMethod::List)));
            assert!(stats.distance_computations < 1000, "{stats:?}");
            let expected = model.ranked(&key, |_, row| holds(|row| row.n.is_some(), row));
            model.assert_first(&rows(listed), &expected, 5);
        }
    }
}

#[test]
fn a_batch_on_a_va_file_tests_a_rare_unindexed_condition_in_one_pass() {
    let model = Model::random(with_records(Schema::embeddings(64)), Spread::Centred, 8192, 1);
    let store = model.build(&Options::new().threads(2));
    let snapshot = store.read().unwrap();
    let rng = &mut Rng::with_seed(3);
    let keys = Vec::from_iter((0..100).map(|_| model.query(rng)));
    let filter = Filter::parse("n = 3", &model.schema).unwrap();
    let answers = snapshot.query().matching(filter).knn_batch(&keys, 10).unwrap();

    let reads: u64 = answers.iter().map(|found| found.stats().logical_reads).sum();
    assert!(reads < snapshot.pages(), "{reads} of {} pages", snapshot.pages());
    for (key, found) in keys.iter().zip(answers) {
        let matches = model.ranked(key, |_, row| holds(|row| row.n == Some(3), row));
        assert!(found.stats().distance_computations <= matches.len() as u64);
        model.assert_first(&rows(found), &matches, 10);
    }
}

#[test]
fn a_delete_finds_all_its_matches_through_the_index() {
    let schema = Schema::points(2).with_column("n", ColumnType::UInt32);
    let mut builder = Options::new().temporary(schema.clone()).unwrap();
    for id in 0..100_000u32 {
        builder.add(id.into(), &[id.into(), 0.0], &columns::encode_values(&[id.into()])).unwrap();
    }
    let store = builder.finish().unwrap();
    store.index_columns(&["n"]).unwrap();
    let physical_reads = |matches: u64| {
        store.reset_pool(4096).unwrap();
        let before = store.stats().physical_reads.unwrap();
        let filter = Filter::parse(&format!("n < {matches}"), &schema).unwrap();
        assert_eq!(store.write().unwrap().delete_matching(&filter).unwrap(), matches);
        store.stats().physical_reads.unwrap() - before
    };
    // The id table alone has over 400 pages.
    let reads = [500, 2000].map(physical_reads);
    assert!(reads[1] <= 4 * reads[0] && reads[1] < 100, "{reads:?}");
}
