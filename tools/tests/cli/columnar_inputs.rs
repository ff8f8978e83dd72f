//! Arrow, Feather, and Parquet's rarer forms.

use parquet::file::metadata::{ParquetMetaDataReader, ParquetMetaDataWriter};
use serde_json::{Value, json};

use crate::{Desk, rows};

const TABLE: &str = r#"id,x0,x1,name,kind,seen,meta
0,1,2,longer than a view holds,a,true,"{""n"": 1, ""tags"": [""x""]}"
1,3,4,,b,false,
2,5,100,Åre,a,,"{""n"": null, ""tags"": []}"
"#;

#[test]
fn every_form_of_arrow_gives_the_same_rows() {
    let desk = Desk::with_inputs();
    for name in ["plain.arrow", "lz4.feather", "zstd.feather", "stream.arrows", "polars.arrow"] {
        assert_eq!(desk.ok(&format!("nearstore export {name}")), TABLE, "{name}");
        assert_eq!(desk.ok(&format!("gzip < {name} | nearstore export -")), TABLE, "{name}");
        desk.refuses(&format!("head -c -20 {name} | nearstore export -"), &["truncated"]);
    }
    let typed = desk.ok("nearstore export lz4.feather --format jsonl --typed --columns name,seen");
    assert!(typed.contains(r#"{"id":1,"name":null,"seen":false}"#), "{typed}");
    desk.notes("head -c -8 stream.arrows | nearstore export -", &["may be truncated"]);
    let places = desk.notes("nearstore export places.feather", &["haversine"]);
    assert_eq!(places, "id,lon,lat,n\n0,8.5,47.5,1\n1,7.5,47,2\n");
    let folder = "mkdir parts && cp plain.arrow stream.arrows parts && nearstore export parts";
    assert_eq!(rows(&desk.ok(folder)).len(), 6);
}

#[test]
fn files_that_are_joined_end_to_end_are_refused() {
    let desk = Desk::with_inputs();
    for names in [
        "vector_text.parquet vector_text.parquet",
        "vector_text.parquet nested.parquet",
        "nested.parquet vector_text.parquet",
        "lz4.feather lz4.feather",
        "stream.arrows stream.arrows",
    ] {
        desk.ok(&format!("cat {names} > joined"));
        desk.refuses("nearstore build s.nst joined", &["in a folder"]);
    }
}

#[test]
fn nested_values_are_valid_json() {
    let desk = Desk::with_inputs();
    let cells = |file: &str, from: usize| -> Vec<Value> {
        let row = rows(&desk.ok(&format!("nearstore export {file}"))).remove(0);
        row[from..].iter().map(|cell| serde_json::from_str(cell).unwrap()).collect()
    };
    let meta = json!({"a \"b\"": "c\n", "scores": [0.5, null], "inner": {"ok": true}});
    assert_eq!(cells("nested.parquet", 3), [meta, json!({"1": "one"}), json!([0.5, null])]);
    desk.write("nested.jsonl", r#"{"v": [1, 2], "meta": {"tags": ["NaN"], "score": NaN}}"#);
    assert_eq!(cells("nested.jsonl", 3), [json!({"tags": ["NaN"], "score": null})]);
}

/// Some versions of parquet-mr wrote this, whether or not the first page was a dictionary.
#[test]
fn a_dictionary_page_offset_of_zero_is_no_place() {
    let desk = Desk::with_inputs();
    let path = desk.path("vector_text.parquet");
    let file = std::fs::File::open(&path).unwrap();
    let mut metadata = ParquetMetaDataReader::new().parse_and_finish(&file).unwrap().into_builder();
    let mut groups = metadata.take_row_groups();
    let mut pages_end = 0;
    for chunk in groups[0].columns_mut() {
        let (start, length) = chunk.byte_range();
        pages_end = start + length;
        let builder = chunk.clone().into_builder().set_data_page_offset(start as i64);
        *chunk = builder.set_dictionary_page_offset(Some(0)).build().unwrap();
    }
    let mut bytes = std::fs::read(&path).unwrap();
    bytes.truncate(pages_end as usize);
    let metadata = metadata.set_row_groups(groups).build();
    ParquetMetaDataWriter::new(&mut bytes, &metadata).finish().unwrap();
    desk.write("zero.parquet", bytes);

    let written = std::fs::File::open(desk.path("zero.parquet")).unwrap();
    let written = ParquetMetaDataReader::new().parse_and_finish(&written).unwrap();
    assert_eq!(written.row_group(0).column(0).dictionary_page_offset(), Some(0));
    let expected = "id,x0,x1,page\n0,1,2,7\n1,3,4,3\n2,5,100,9\n";
    assert_eq!(desk.ok("nearstore export zero.parquet"), expected);
}
