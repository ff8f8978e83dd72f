use std::collections::BTreeMap;
use std::sync::Arc;

use nearstore_pager::{Config, FileBackend, Kind, Link, Pager, Pages, WriteTxn};

use crate::*;

fn assert_holds(txn: &WriteTxn, root: Option<Link>, model: &BTreeMap<u64, Vec<u8>>) -> usize {
    let reader = txn.reader();
    let mut cursor = Cursor::new(root);
    let mut finder = Finder::new(Kind::Table, root);
    let mut value = Vec::new();
    for (&id, expected) in model {
        assert_eq!(cursor.next(&reader, &mut value).unwrap().unwrap().0, id);
        assert_eq!(&value, expected);
        assert!(get(&reader, root, id, &mut value).unwrap().is_some());
        assert_eq!(&value, expected);
        let next = id.wrapping_add(1);
        assert_eq!(finder.find(&reader, next).unwrap().is_some(), model.contains_key(&next));
        finder.find(&reader, id).unwrap().unwrap().0.load(&reader, &mut value).unwrap();
        assert_eq!(&value, expected);
    }
    assert_eq!(cursor.next(&reader, &mut value).unwrap(), None);
    assert_eq!(last_id(&reader, root).unwrap(), model.keys().next_back().copied());
    let mut nodes = 0;
    walk(&reader, Kind::Table, root, &mut |item| {
        nodes += usize::from(matches!(item, TableItem::Link(_)));
        if let TableItem::Lost(error, _) = item { Err(error) } else { Ok(()) }
    })
    .unwrap();
    nodes
}

#[test]
fn the_table_matches_a_map_through_growth_and_shrinking() {
    let backend = FileBackend::temporary().unwrap();
    let pager = Pager::new(Arc::new(backend), Config::with_pool(256));
    let mut txn = pager.create().unwrap();
    let mut rng = fastrand::Rng::with_seed(1);
    let value = |rng: &mut fastrand::Rng| {
        let len = [0, rng.usize(..60), rng.usize(..2000), rng.usize(4060..4080), 20_000];
        vec![rng.u8(..); len[rng.usize(..5)]]
    };
    let mut builder = TableBuilder::default();
    let mut model = BTreeMap::new();
    for id in (1000..9000).step_by(3) {
        model.insert(id, value(&mut rng));
        builder.push(&mut txn, id, &model[&id]).unwrap();
    }
    let mut root = builder.finish(&mut txn).unwrap();
    assert_holds(&txn, root, &model);
    for inserts in [90, 50, 5] {
        for _ in 0..15_000 {
            let id = if rng.u16(..500) == 0 { u64::MAX } else { rng.u64(..10_000) };
            if rng.u8(..100) < inserts {
                let value = value(&mut rng);
                assert_eq!(
                    put(&mut txn, Kind::Table, &mut root, id, &value).unwrap(),
                    !model.contains_key(&id)
                );
                model.entry(id).or_insert(value);
            } else {
                remove(&mut txn, Kind::Table, &mut root, id).unwrap();
                model.remove(&id);
            }
        }
        assert!(assert_holds(&txn, root, &model) < model.len() / 2);
    }
    for id in std::mem::take(&mut model).into_keys() {
        remove(&mut txn, Kind::Table, &mut root, id).unwrap();
    }
    assert_eq!(root, None);
    txn.commit(&[]).unwrap();
    let meta = pager.begin_read().unwrap().meta().clone();
    assert!(meta.pages - meta.free_pages < 12, "{meta:?}");
}

type Postings = BTreeMap<(Vec<u8>, u64), Vec<u8>>;

fn random_term(rng: &mut fastrand::Rng) -> Vec<u8> {
    let shared = [0, 0, 14, 40, MAX_TERM - 3][rng.usize(..5)];
    (0..shared + rng.usize(..4)).map(|at| if at < shared { 1 } else { rng.u8(..3) }).collect()
}

fn assert_posts(txn: &WriteTxn, tree: TermTree, model: &Postings, rng: &mut fastrand::Rng) {
    let reader = txn.reader();
    let owned = |own: Posting<'_>| ((own.term.to_vec(), own.id), own.extra.to_vec());
    let mut walked = Vec::new();
    tree.walk(&reader, &mut |item| {
        match item {
            TermItem::Posting(posting) => walked.push(owned(posting)),
            TermItem::Lost(error) => return Err(error),
            TermItem::Link(_) => {}
        }
        Ok(())
    })
    .unwrap();
    assert!(walked == Vec::from_iter(model.clone()));
    let mut ranker = tree.ranker();
    for _ in 0..50 {
        let mut ends = [random_term(rng), random_term(rng)];
        ends.sort();
        let [from, to] = ends.each_ref().map(|end| walked.partition_point(|own| own.0.0 < *end));
        assert_eq!(ranker.postings_before(&reader, &ends[0]).unwrap(), from as u64);
        let mut scanned = Vec::new();
        tree.scan::<nearstore_pager::Error>(&reader, &ends[0], &ends[1], |posting, _| {
            scanned.push(owned(posting));
            Ok(true)
        })
        .unwrap();
        assert!(scanned == walked[from..to]);
    }
    let quantiles = tree.quantiles(&reader, 16).unwrap();
    assert!(quantiles.is_sorted() && (15..=16).contains(&quantiles.len()));
}

#[test]
fn a_tree_of_terms_matches_a_map_through_growth_and_shrinking() {
    let backend = FileBackend::temporary().unwrap();
    let pager = Pager::new(Arc::new(backend), Config::with_pool(256));
    let mut txn = pager.create().unwrap();
    let rng = &mut fastrand::Rng::with_seed(1);
    let scratch = nearstore_spill::Scratch::new(std::env::temp_dir());
    let mut sorter = PostingSorter::new(64 << 10, scratch);
    let mut model = Postings::new();
    for id in (0..5000).rev() {
        let term = random_term(rng);
        sorter.push(Posting { term: &term, id, extra: &[7] }).unwrap();
        model.insert((term, id), vec![7]);
    }
    let mut tree = sorter
        .finish::<nearstore_pager::Error>(&mut txn, Kind::Postings, |own| Ok(own.extra))
        .unwrap();
    assert_posts(&txn, tree, &model, rng);
    for inserts in [90, 50, 20] {
        for _ in 0..8000 {
            let key = (random_term(rng), rng.u64(..500));
            if rng.u8(..100) < inserts {
                let extra = vec![rng.u8(..); rng.usize(..60)];
                tree.put(&mut txn, Posting { term: &key.0, id: key.1, extra: &extra }).unwrap();
                model.insert(key, extra);
            } else if let Some(((term, id), _)) = model.extract_if(key.., |_, _| true).next() {
                tree.remove(&mut txn, &term, id).unwrap();
            }
        }
        assert_posts(&txn, tree, &model, rng);
    }
    for (term, id) in model.into_keys() {
        tree.remove(&mut txn, &term, id).unwrap();
    }
    assert_eq!(tree.root, None);
    txn.commit(&[]).unwrap();
    let meta = pager.begin_read().unwrap().meta().clone();
    assert!(meta.pages - meta.free_pages < 12, "{meta:?}");
}
