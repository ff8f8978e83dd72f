//! Updates, alterations and reads inside a transaction: their rows, and the pages that they cost.

use fastrand::Rng;
use nearstore::columns::{self, ColumnType, Filter, Value};
use nearstore::{
    Alteration, Error, IndexKind, Options, PAGE_SIZE, Query, Scalar, Schema, Store, Update,
};
use nearstore_tests::records::{index_records, is_among_some_rows, some_rows, with_documents};
use nearstore_tests::{INDEXES, Model, Spread, assert_sound, rows};

use crate::column_indexes::METHODS;
use crate::{compact, reads_of, seeds, small};

fn is_red(payload: &[u8]) -> bool {
    columns::decode(payload).nth(3).unwrap().contains("\"red\"")
}

fn assert_answers(model: &Model, query: &Query<'_>, rng: &mut Rng) {
    let key = model.query(rng);
    let parse = |text| Filter::parse(text, &model.schema).unwrap();
    type Passes = fn(&[u8]) -> bool;
    let cases: [(Filter, Passes); 4] = [
        (some_rows(&model.schema).unwrap(), is_among_some_rows),
        (parse("'red' in tags"), is_red),
        (parse("'red' in tags and (n < -40 or tag = 'a' and n > 0)"), |own| {
            is_red(own) && is_among_some_rows(own)
        }),
        (parse("'red' in tags or '7' in tags or meta.a.b = 3"), |own| {
            let cells = Vec::from_iter(columns::decode(own));
            is_red(own) || cells[3].contains("\"7\"") || cells[4].contains('3')
        }),
    ];
    for (filter, passes) in cases {
        let ranked = model.ranked(&key, |_, payload| passes(payload));
        for method in METHODS {
            let query = query.clone().filter_method(method).matching(filter.clone());
            model.assert_first(&rows(query.knn(&key, 7).unwrap()), &ranked, 7);
            assert_eq!(query.count().unwrap(), ranked.len() as u64, "{filter:?} by {method}");
        }
    }
}

#[test]
fn reads_see_every_change_inside_a_transaction_and_after_it() {
    for seed in seeds(1) {
        for index in INDEXES {
            let rng = &mut Rng::with_seed(seed);
            let schema = with_documents(Schema::points(12).with_index(index));
            let mut model = Model::random(schema, Spread::Clumps, 1500, seed);
            let store = model.build(&small().pool_pages(64));
            index_records(&store).unwrap();
            for round in 0..12 {
                let mut txn = store.write().unwrap();
                let mut draft = model.clone();
                for _ in 0..2 {
                    draft.update(&mut txn, rng, [1, 3, 60][round % 3]).unwrap();
                    draft.churn(&mut txn, rng, [0, 0, 1, 200][round % 4], 0.6).unwrap();
                    assert_answers(&draft, &txn.query().unwrap(), rng);
                }
                assert!(draft.is_in(&txn.read().unwrap()).unwrap());
                if round % 5 != 4 {
                    txn.commit().unwrap();
                    model = draft;
                }
                assert_answers(&model, &store.read().unwrap().query(), rng);
                assert_sound(&store);
            }
        }
    }
}

/// Records with a flag, a group, a text of their own and tags.
fn documents(schema: Schema, records: u64) -> Store {
    let schema = schema
        .with_text_ids()
        .with_column("seen", ColumnType::Boolean)
        .with_column("group", ColumnType::Int64)
        .with_column("title", ColumnType::Text)
        .with_column("tags", ColumnType::List(Box::new(ColumnType::Text)));
    let rng = &mut Rng::with_seed(1);
    let mut builder = Options::new().threads(1).temporary(schema.clone()).unwrap();
    for id in 0..records {
        let tags = Value::list([format!("t{}", id % 500), "all".into()]);
        let cells =
            [false.into(), (id % 1000).into(), format!("title {}", rng.u32(..)).into(), tags];
        let key = Spread::Uniform.key(rng, &schema);
        builder
            .add_named(&format!("doc-{:x}", id * 7919), &key, &columns::encode_values(&cells))
            .unwrap();
    }
    builder.finish().unwrap()
}

fn large_stores() -> Vec<Store> {
    let mut stores =
        vec![documents(Schema::embeddings(64), 30_000), documents(Schema::embeddings(3072), 1500)];
    stores.push(documents(Schema::points(2), 30_000));
    for index in [IndexKind::RStar, IndexKind::MTree] {
        stores.push(documents(Schema::points(100).with_index(index), 6000));
    }
    stores
}

#[test]
fn one_cell_costs_a_few_pages_and_so_do_a_few_ids() {
    let rng = &mut Rng::with_seed(2);
    for store in large_stores() {
        let records = store.read().unwrap().len();
        let mut most_written = |column: &str, value: &dyn Fn(u64) -> Value| {
            let written = |_| {
                let before = store.stats().physical_writes;
                let id = rng.u64(..records);
                let mut txn = store.write().unwrap();
                assert!(txn.update(id, &Update::new().set(column, value(id))).unwrap());
                txn.commit().unwrap();
                store.stats().physical_writes - before
            };
            (0..40).map(written).max().unwrap()
        };
        let schema = store.schema();
        let case = format!("{} in {} dimensions", schema.index, schema.dimensions);
        store.index_columns(&["group", "title", "tags"]).unwrap();
        let plain = most_written("seen", &|_| true.into());
        store.index_columns(&["seen"]).unwrap();
        let indexed = [
            most_written("seen", &|_| true.into()),
            most_written("group", &|id| (id * 31 % 1000).into()),
            most_written("title", &|id| format!("title {id}").into()),
            most_written("tags", &|_| Value::list(["all", "new"])),
        ];
        println!("{case}: {plain} pages, or {indexed:?} if indexed");
        assert!(
            plain <= 8 && indexed.iter().all(|&pages| pages <= 16),
            "{case}: {plain}, {indexed:?}"
        );
        assert_sound(&store);

        let snapshot = store.read().unwrap();
        let ids = Value::list((0..20).map(|at| format!("doc-{:x}", at * records / 20 * 7919)));
        let filter = Filter::parse_with("id in ?", &[ids], &schema).unwrap();
        let key = Spread::Uniform.key(rng, &schema);
        let query = || snapshot.query().matching(filter.clone());
        let (found, searched) = reads_of(&store, || query().knn(&key, 30).unwrap().len());
        let (listed, selected) = reads_of(&store, || query().rows().next_row().unwrap().is_some());
        assert!(
            found == 20 && listed && searched.max(selected) <= 200,
            "{case}: {searched}, {selected}"
        );
    }
}

#[test]
fn a_transaction_that_has_changed_records_still_uses_the_column_indexes() {
    for schema in [Schema::points(2), Schema::embeddings(32)] {
        let store = documents(schema, 30_000);
        store.index_columns(&["group", "tags"]).unwrap();
        let schema = store.schema();
        let key = Spread::Uniform.key(&mut Rng::with_seed(1), &schema);
        let mut txn = store.write().unwrap();
        txn.update(5, &Update::new().set("group", 7).set("tags", Value::list(["t7"]))).unwrap();
        txn.insert_named("new", &key, &columns::encode(["", "7", "", r#"["t7"]"#])).unwrap();
        for (condition, matches) in [("group = 7", 32), ("'t7' in tags", 62)] {
            let query = txn.query().unwrap().matching(Filter::parse(condition, &schema).unwrap());
            let (count, reads) = reads_of(&store, || query.count().unwrap());
            assert!(count == matches && reads <= 6, "{condition}: {count} in {reads} pages");
            let found = query.knn(&key, 3).unwrap();
            assert!(
                found[0].id == 30_000 && found.stats().logical_reads < 200,
                "{:?}",
                found.stats()
            );
        }
    }
}

#[test]
fn a_refused_update_changes_nothing_and_leaves_the_transaction_usable() {
    let store = documents(Schema::points(2).with_scalar(Scalar::F32), 10);
    let mut txn = store.write().unwrap();
    let before = txn.get(1).unwrap();
    let seen = || Update::new().set("seen", true);
    let all = Filter::parse("true", txn.schema()).unwrap();
    for (update, expected) in [
        (seen().set("group", "many"), "cannot hold"),
        (seen().set("tags", Value::list([1])), "written as JSON"),
        (seen().set("titel", ""), "did you mean"),
        (seen().set("x0", 1), "a column of the key"),
        (seen().set("SEEN", false), "set twice"),
        (seen().key(&[1.0]), "dimensions"),
        (seen().key(&[1.0, f64::NAN]), "NaN"),
    ] {
        for error in
            [txn.update(1, &update).unwrap_err(), txn.update_matching(&all, &update).unwrap_err()]
        {
            assert!(error.to_string().contains(expected), "{error}");
        }
    }
    assert!(matches!(
        txn.update(1, &seen().set("title", "x".repeat(5 << 20))),
        Err(Error::TooLarge(_))
    ));
    assert_eq!(txn.get(1).unwrap(), before);
    assert!(!txn.update(99, &seen()).unwrap() && !txn.update_named("nobody", &seen()).unwrap());
    assert!(matches!(txn.read().unwrap().write_copy(Vec::new()), Err(Error::Unsupported(_))));
    txn.commit().unwrap();
}

#[test]
fn a_record_pays_next_to_nothing_for_the_columns_that_it_lacks() {
    let pages = [1, 2000].map(|width| {
        let schema = (0..width).fold(Schema::points(1), |own, at| {
            own.with_column(format!("c{at}"), ColumnType::Int64)
        });
        let mut builder = Options::new().temporary(schema).unwrap();
        let payload = |id| {
            columns::encode_values(&Vec::from_iter(
                (0..width).map(|at| Value::from((at == id % width).then_some(id))),
            ))
        };
        (0..4000).for_each(|id| builder.add(id, &[0.0], &payload(id)).unwrap());
        let store = builder.finish().unwrap();
        let snapshot = store.read().unwrap();
        // Whoever is given a payload is given it as it came.
        assert_eq!(snapshot.get(77).unwrap().unwrap().payload, payload(77));
        assert_eq!(snapshot.lookup().get(77).unwrap().unwrap().payload, payload(77));
        let expected = payload(77);
        assert_eq!(snapshot.query().filter(|_, own| own == expected).count().unwrap(), 1);
        assert_sound(&store);
        snapshot.space().unwrap().parts.iter().find(|(part, _)| *part == "id table").unwrap().1
    });
    assert!(pages[1] <= pages[0] + 4000 * 6 / PAGE_SIZE as u64 + 1, "{pages:?}");
}

#[test]
fn columns_are_dropped_and_renamed_with_their_cells_and_indexes() {
    let folder = tempfile::tempdir().unwrap();
    for index in INDEXES {
        let rng = &mut Rng::with_seed(1);
        let path = folder.path().join(index.name());
        let mut model = Model::random(
            with_documents(Schema::points(12).with_index(index)),
            Spread::Clumps,
            900,
            1,
        );
        let store = model.build_at(&small(), &path);
        index_records(&store).unwrap();
        let earlier = store.read().unwrap();
        let old_filter = Filter::parse("'red' in tags", &model.schema).unwrap();
        let reds = earlier.query().matching(old_filter.clone()).count().unwrap();
        for refused in [
            Alteration::new().drop_column("absent"),
            Alteration::new().rename_column("n", "TAG"),
            Alteration::new().add_column("TAG", ColumnType::Text),
        ] {
            assert!(matches!(store.alter(refused), Err(Error::InvalidArgument(_))));
        }
        let swap = Alteration::new().rename_column("tag", "note").rename_column("note", "tag");
        store.alter(swap.drop_column("s3").drop_column("n")).unwrap();
        assert!(model.is_in(&earlier).unwrap());
        drop(earlier);

        model.schema = store.schema();
        assert_eq!(model.schema.payload_columns[..3], ["note", "tag", "tags"]);
        for (_, payload) in model.records.values_mut() {
            let kept = columns::cells(payload).enumerate().filter(|(at, _)| ![0, 8].contains(at));
            *payload = columns::encode_values(&Vec::from_iter(kept.map(|(_, cell)| cell.into())));
        }
        let snapshot = store.read().unwrap();
        assert!(model.is_in(&snapshot).unwrap());
        assert_eq!(snapshot.info().unwrap().indexed_columns, ["note", "tags"]);
        assert_eq!(snapshot.query().matching(old_filter).count().unwrap(), reds);
        assert_sound(&store);

        // Without its meta pages, a salvage meets the old leaves too, whose cells are in other places.
        let mut bytes = std::fs::read(&path).unwrap();
        bytes[..2 * PAGE_SIZE].fill(0);
        for page in bytes.chunks_mut(PAGE_SIZE).filter(|page| page[4] == 5 && rng.u8(..4) == 0) {
            page.fill(0);
        }
        let [broken, saved] =
            ["broken", "saved"].map(|name| folder.path().join(format!("{name}-{index}")));
        std::fs::write(&broken, bytes).unwrap();
        small().salvage(&broken, &saved, drop).unwrap();
        for record in Store::open(&saved).unwrap().read().unwrap().records().map(Result::unwrap) {
            assert!(record.payload.is_empty() || record.payload == model.records[&record.id].1);
        }
        compact(&store).unwrap();
        assert!(model.is_in(&store.read().unwrap()).unwrap() && store.schema().quick_commits);
    }
}

#[test]
fn a_forgotten_reader_is_reported_until_it_is_closed() {
    let store = documents(Schema::points(2), 3000);
    let lag = || store.read().unwrap().info().unwrap().reader_lag;
    let warnings_in = |commits: u64| {
        let warning = |round| {
            let mut txn = store.write().unwrap();
            txn.update(round, &Update::new().key(&[commits as f64, round as f64])).unwrap();
            txn.commit().unwrap();
            store.take_reader_warning()
        };
        Vec::from_iter((0..commits).filter_map(warning))
    };
    assert_eq!((warnings_in(300), lag()), (vec![], None));
    let forgotten = store.read().unwrap();
    let warnings = warnings_in(1200);
    assert!(
        matches!(warnings[..], [first, second] if second.held_pages >= 4 * first.held_pages),
        "{warnings:?}"
    );
    let held = lag().unwrap();
    assert!(
        held.commits == 1200 && held.held_pages > store.read().unwrap().pages() * 9 / 10,
        "{held:?}"
    );
    drop(forgotten);
    assert_eq!((warnings_in(301), lag()), (vec![], None));
}

#[test]
fn salvage_doubts_cells_that_only_an_earlier_schema_names() {
    let folder = tempfile::tempdir().unwrap();
    let [path, output] = ["store", "saved"].map(|name| folder.path().join(name));
    let schema =
        Schema::points(1).with_column("a", ColumnType::Text).with_column("b", ColumnType::Text);
    let mut builder = Options::new().builder(&path, schema).unwrap();
    builder.add(1, &[0.0], &columns::encode(["of a", "of b"])).unwrap();
    builder.finish().unwrap().alter(Alteration::new().drop_column("a")).unwrap();

    let mut file = std::fs::read(&path).unwrap();
    for (number, page) in (0..).zip(file.chunks_exact_mut(nearstore::PAGE_SIZE)) {
        let header = nearstore_pager::PageHeader::verify(page, number);
        if header.is_ok_and(|own| own.kind == nearstore_pager::Kind::Schema && own.link.txn > 2) {
            page[100] ^= 1;
        }
    }
    std::fs::write(&path, file).unwrap();
    let report = Options::new().salvage(&path, &output, drop).unwrap();
    assert_eq!((report.recovered, report.doubtful_payloads, report.uncertain), (1, 1, true));
}
