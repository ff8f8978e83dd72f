//! The files of release 0.2.0 are as storage-format.md says. `released/release-0.2/write_fixtures.py`
//! says what they hold.

use nearstore_tests::reader::{
    Reader, listed_pages, number, term_of_number, term_of_text, terms_of_list,
};

fn fixture(name: &str) -> Vec<u8> {
    let tests = env!("CARGO_MANIFEST_DIR");
    std::fs::read(format!("{tests}/fixtures/release-0.2/{name}.nst")).unwrap()
}

fn columns(reader: &Reader<'_>) -> Vec<String> {
    reader.columns.iter().map(|(name, column_type)| format!("{name}: {column_type}")).collect()
}

/// Asserts that a store has so many rows along its first axis, and what their cells are.
#[track_caller]
fn assert_rows(reader: &Reader<'_>, rows: u64, cells: impl Fn(u64) -> Vec<Option<String>>) {
    let records = reader.records();
    assert_eq!([records.len(), reader.indexed().len()], [rows as usize; 2]);
    for (row, record) in (0..).zip(records) {
        assert_eq!((record.id, record.numbers), (row, vec![row as f64, 0.0]));
        assert_eq!(reader.cells(&record.payload), cells(row), "row {row}");
    }
    assert_eq!(reader.free_pages().len(), number(reader.meta, 52, 4));
}

fn square(row: u64) -> Vec<Option<String>> {
    vec![Some((row * row).to_string())]
}

#[test]
fn a_quick_commit_has_its_pages_and_the_free_list_in_its_meta_page() {
    for (name, listed) in [("quick", 0), ("quick-open", 2)] {
        let file = fixture(name);
        let reader = Reader::new(&file);
        assert!(reader.has_quick_commits);
        assert_rows(&reader, 60, square);
        assert_eq!(listed_pages(reader.meta).len(), listed);

        // All is free but the meta pages, the schemas and the two roots.
        assert_eq!(reader.meta[56..68], [0; 12]);
        let used = [84, 96, 108, 122].map(|link| number(reader.meta, link, 4));
        let others = (2..number(reader.meta, 48, 4)).filter(|page| !used.contains(page));
        assert_eq!(reader.free_pages(), Vec::from_iter(others));
    }
}

#[test]
fn a_commit_that_lacks_a_listed_page_does_not_count() {
    let whole = fixture("quick-open");
    for (page, _) in listed_pages(Reader::new(&whole).meta) {
        let mut file = whole.clone();
        file[page * 8192..][..8192].fill(0);
        assert_rows(&Reader::new(&file), 59, square);
    }
}

#[test]
fn lists_and_structs_are_json_and_each_element_has_a_posting() {
    let file = fixture("nested");
    let reader = Reader::new(&file);
    let size = r#"size: struct["w": int64, "day": date]"#;
    assert_eq!(columns(&reader), ["tags: list[text]", "meta: json", size, "price: text"]);
    assert_eq!((&reader.decimals, reader.indexed_columns()), (&vec![3], vec![0]));

    let tags = |row: u64| {
        let all = [("two", 2), ("three", 3)].into_iter();
        all.filter(move |(_, by)| row.is_multiple_of(*by)).map(|(tag, _)| tag)
    };
    assert_rows(&reader, 60, |row| {
        let list = match row {
            1 => None,
            5 => Some("[null]".to_owned()),
            _ => Some(format!("{:?}", Vec::from_iter(tags(row)))),
        };
        let meta = format!(r#"{{"by":{{"name":"n{}"}},"pages":[{row},{}]}}"#, row % 4, row + 1);
        let size = format!(r#"{{"w": {row}, "day": "2024-01-{:02}"}}"#, 1 + row % 28);
        vec![list, Some(meta), Some(size), Some(format!("{:.2}", row as f64 / 4.0))]
    });

    let mut postings = vec![(term_of_number(None), 1)];
    for row in (0..60).filter(|&row| row != 1) {
        let terms = terms_of_list(tags(row).map(term_of_text).collect());
        postings.extend(terms.into_iter().map(|term| (term, row)));
    }
    postings.sort();
    assert_eq!(reader.postings(0), postings);
    assert!(reader.sliced_terms(0).is_empty());
}

#[test]
fn gaps_stand_for_null_cells_and_for_empty_ones() {
    let file = fixture("gaps");
    let reader = Reader::new(&file);
    assert_rows(&reader, 60, |row| {
        let mut cells = [vec![None; 100], vec![Some(String::new()); 100]].concat();
        cells[row as usize] = Some(row.to_string());
        cells[100 + row as usize] = Some("here".to_owned());
        cells[199] = Some("end".to_owned());
        cells
    });
    assert!(reader.records().iter().all(|record| record.payload.len() < 60));
}

#[test]
fn a_dropped_column_leaves_only_the_number_of_its_transaction() {
    let file = fixture("altered");
    let reader = Reader::new(&file);
    assert_eq!(columns(&reader), ["name: text", "digit: int64", "seen: bool"]);
    assert_rows(&reader, 60, |row| {
        let seen = (row < 10).then(|| "true".to_owned());
        vec![Some(format!("r{row}")), Some((row % 10).to_string()), seen]
    });
    // The build took two transactions and the indexes a third. The drop and the renaming followed.
    assert_eq!((reader.last_drop, number(reader.meta, 194, 8)), (4, 5));

    let mut postings =
        Vec::from_iter((0..60).map(|row| (term_of_number(Some((row % 10) as f64)), row)));
    postings.sort();
    assert_eq!((reader.indexed_columns(), reader.postings(0)), (vec![1], postings));
}

#[test]
fn shapes_have_text_ids_columns_and_a_reference_system() {
    let file = fixture("parcels");
    let reader = Reader::new(&file);
    assert!(reader.properties.chunks(2).any(|property| property == ["crs", "EPSG:3006"]));
    let (records, shapes) = (reader.records(), reader.shapes());
    assert_eq!([records.len(), shapes.len(), reader.text_ids().len()], [21; 3]);
    for (row, (record, (id, outline))) in records.into_iter().zip(shapes).enumerate() {
        let [left, right] = [0, 4].map(|side| (10 * row + side) as f64);
        let ring = vec![[right, 0.0], [right, 4.0], [left, 4.0], [left, 0.0], [right, 0.0]];
        let road = (0..=2000).map(|x| [f64::from(x), 20.0]);
        let (text_id, kind, expected) = match row {
            20 => ("road".to_owned(), "road", (2, vec![(1, road.collect())])),
            _ => (format!("p{row}"), ["field", "wood"][row % 2], (3, vec![(2, ring)])),
        };
        assert_eq!((record.id, record.text_id, outline), (id, Some(text_id), expected));
        assert_eq!(reader.cells(&record.payload), [Some(kind.to_owned())]);
        assert!(reader.postings(0).contains(&(term_of_text(kind), id)));
    }
}
