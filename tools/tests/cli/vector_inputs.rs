//! Vectors in one cell, however they are spelled. Another column must never become the key unnoticed.

use crate::{Desk, column};

const READ: &str = "id,x0,x1,x2,page\n0,1,-0.5,0.25,7\n1,1,-0.5,0.25,3\n";
/// The vector in `READ`, as little-endian `f32`.
const BASE64: &str = "AACAPwAAAL8AAIA+";
const HEXADECIMAL: &str = "0000803f000000bf0000803e";

/// Writes a cell twice, beside page numbers, as CSV and as JSON.
fn write_tables(desk: &Desk, name: &str, cell: &str) -> [&'static str; 2] {
    let quoted = cell.replace('"', "\"\"");
    desk.write("t.csv", format!("page,{name}\n7,\"{quoted}\"\n3,\"{quoted}\"\n"));
    let row = |page| format!("{{\"page\": {page}, \"{name}\": {}}}\n", serde_json::json!(cell));
    desk.write("t.jsonl", row(7) + &row(3));
    ["t.csv", "t.jsonl"]
}

#[test]
fn vectors_are_read_as_other_programs_print_them() {
    let desk = Desk::new();
    for cell in [
        "[1.0, -0.5, 0.25]",
        "{1,-0.5,0.25}",
        r#"{"1","-0.5","0.25"}"#,
        "ARRAY[1,-0.5,0.25]",
        "'[1,-0.5,0.25]'::vector",
        "(1.0, -0.5, 0.25)",
        "['1.0', '-0.5', '0.25']",
        "[[1.0, -0.5, 0.25]]",
        "[ 1.   -0.5\n  0.25]",
        "[np.float32(1.0), np.float32(-0.5), np.float32(0.25)]",
        "[Decimal('1'), Decimal('-0.5'), Decimal('0.25')]",
        "array([ 1.  , -0.5 ,\n        0.25], dtype=float32)",
        "tensor([[ 1.0000, -0.5000,  0.2500]], device='cuda:0',\n  grad_fn=<DivBackward0>)",
        "tf.Tensor([ 1.   -0.5   0.25], shape=(3,), dtype=float32)",
        "c(1L, -0.5, 0.25)",
        "DenseVector([1.0, -0.5, 0.25])",
        "WrappedArray(1.0, -0.5, 0.25)",
        "Float32[1.0, -0.5, 2.5f-1]",
        "1 -0.5 0.25",
        "1,-0.5,0.25",
        "1;-0.5;0.25",
        "1|-0.5|0.25",
    ] {
        for file in write_tables(&desk, "v", cell) {
            assert_eq!(desk.ok(&format!("nearstore export {file}")), READ, "{cell}");
        }
        assert_eq!(desk.ok("nearstore export t.csv --coords v"), READ, "{cell}");
    }
}

#[test]
fn vectors_that_cannot_be_read_are_refused_by_their_column() {
    let desk = Desk::new();
    for cell in [
        "[0.1 0.2 ... 0.8 0.9]",
        "tensor([0.1, 0.2,  ..., 0.9])",
        "[0.1, 0.2, 0.3...",
        "SparseVector(4, {1: 0.5, 3: 1.5})",
        "(4,[1,3],[0.5,1.5])",
        "{1:0.5,3:1.5}/4",
        "[[0.1, 0.2], [0.3, 0.4]]",
        r#"{"0": 0.1, "1": 0.2}"#,
        r#"{"data": [{"embedding": [0.1, 0.2, 0.3]}]}"#,
        "<0.1 0.2 0.3>",
        "(1, 2, 3)",
        "[ 12  -3 ...   7 100]",
        "0101010101010101",
        r"b'\x00\x00\x80?\x00\x00\x00\xbf'",
    ] {
        for file in write_tables(&desk, "v", cell) {
            desk.refuses(&format!("nearstore build s.nst {file}"), &["column \"v\"", "--coords"]);
        }
        assert_eq!(column(&desk.ok("nearstore export t.csv --coords page"), 1), ["7", "3"]);
    }
    write_tables(&desk, "embedding", "<Vector at 0x7f10>");
    desk.refuses("nearstore build s.nst t.csv", &["column \"embedding\""]);
    desk.write("unquoted.csv", "7,[0.1, 0.2, 0.3]\n3,[0.4, 0.5, 0.6]\n");
    desk.refuses("nearstore build s.nst unquoted.csv", &["column \"column2\""]);
}

#[test]
fn packed_vectors_are_read_once_their_type_is_given() {
    let desk = Desk::new();
    for (cell, element) in [
        (BASE64, "f32"),
        (&BASE64.replace('+', "-"), "f32"),
        (&format!("b'{BASE64}'"), "f32"),
        (HEXADECIMAL, "f32"),
        (&format!("\\x{HEXADECIMAL}"), "f32"),
        (&format!("0x{}", HEXADECIMAL.to_uppercase()), "f32"),
        ("3f800000bf0000003e800000", "f32be"),
        ("AAAAAAAA8D8AAAAAAADgvwAAAAAAANA/", "f64"),
        ("003c00b80034", "f16"),
    ] {
        for file in write_tables(&desk, "embedding", cell) {
            desk.refuses(&format!("nearstore export {file}"), &["\"embedding\"", "--packed"]);
            assert_eq!(desk.ok(&format!("nearstore export {file} --packed {element}")), READ);
        }
    }
    write_tables(&desk, "v", BASE64);
    desk.refuses("nearstore export t.csv", &["\"v\"", "12 bytes"]);
    desk.refuses("nearstore export t.csv --coords v", &["--packed"]);
    desk.refuses("nearstore export t.csv --packed f64", &["12 bytes"]);
    desk.ok(
        "nearstore build s.nst t.csv --packed f32 && nearstore insert s.nst t.csv --packed f32",
    );
    assert!(desk.ok("nearstore info s.nst").contains("f32"));
}

#[test]
fn parquet_has_vectors_as_text_as_bytes_and_as_sparks_struct() {
    let desk = Desk::with_inputs();
    let expected = "id,x0,x1,page\n0,1,2,7\n1,3,4,3\n2,5,100,9\n";
    for arguments in ["text.parquet", "spark.parquet", "blob.parquet --packed f32"] {
        assert_eq!(desk.ok(&format!("nearstore export vector_{arguments}")), expected);
    }
    desk.refuses("nearstore export vector_blob.parquet", &["\"v\"", "--packed"]);
}

#[test]
fn several_columns_of_numbers_yield_only_to_strong_evidence() {
    let desk = Desk::new();
    let many = format!("{{{}}}", vec!["0.5"; 16].join(","));
    for (name, cell, notice) in [
        ("embedding", "{1,0,0}", "coordinates: embedding;"),
        ("v", &many, "coordinates: v;"),
        ("colour", "(0.5, 0.25, 1.0)", "warning: column \"colour\" holds vectors"),
        ("colour", "(0.5, 0.25, 1.0)", "coordinates: page, year;"),
        ("features", "{pool,2 rooms}", "coordinates: page, year;"),
        ("vector", "Phlebotomine", "coordinates: page, year;"),
        ("embedding_model", "text-embedding-3", "coordinates: page, year;"),
    ] {
        desk.write("table", format!("page,year,{name}\n7,2020,\"{cell}\"\n"));
        desk.notes("nearstore export table", &[notice]);
    }
    desk.write("table", "page,year,v\n7,2020,[0.1 0.2 ... 0.9]\n");
    desk.refuses("nearstore export table", &["column \"v\""]);
    desk.write("table", format!(r#"{{"box": [1, 2, 3, 4], "embedding": "{BASE64}"}}"#));
    desk.refuses("nearstore export table", &["box, embedding", "--coords"]);
}

#[test]
fn a_lone_column_of_numbers_beside_other_text_is_the_key_with_a_warning() {
    let desk = Desk::new();
    for cell in [
        "9e107d9d372bb6826bd81d3542a419d6",
        "555 123 4567",
        "2024-06-01 12:30:00.5",
        "(0.5, 1.5]",
        "range(1, 5)",
    ] {
        write_tables(&desk, "note", cell);
        let found = desk.notes("nearstore export t.csv", &["warning", "\"page\"", "note"]);
        assert_eq!(column(&found, 1), ["7", "3"], "{cell}");
    }
    assert!(!desk.run("nearstore export t.csv --coords page", 0).1.contains("warning"));
    desk.write("hashes.csv", format!("key\n{HEXADECIMAL}\n"));
    let strings = desk.ok("nearstore export hashes.csv --metric hamming");
    assert_eq!(column(&strings, 1), [HEXADECIMAL]);
}

#[test]
fn the_guessed_delimiter_does_not_cut_a_vector_or_a_geometry() {
    let desk = Desk::new();
    for (cell, key) in [
        ("[1.5, 2, 3, 4, 5, 6]", "1.5,2,3,4,5,6"),
        ("[1.5 2 3 4 5 6]", "1.5,2,3,4,5,6"),
        ("(1,2,3,4,5,6)", "1,2,3,4,5,6"),
        ("1.5 2.0 3.0 4.0 5.0 6.0", "1.5,2,3,4,5,6"),
        ("POLYGON ((1 0, 9 0, 9 3, 1 3, 1 0))", "\"POLYGON ((1 0, 9 0, 9 3, 1 3, 1 0))\""),
    ] {
        for delimiter in [',', ';', '\t', '|'] {
            let cell = if cell.contains(delimiter) { &format!("\"{cell}\"") } else { cell };
            for header in [format!("name{delimiter}value\n"), String::new()] {
                desk.write("t.csv", format!("{header}a{delimiter}{cell}\nb{delimiter}{cell}\n"));
                let read = desk.ok("nearstore export t.csv | tail -n +2");
                assert_eq!(read, format!("0,{key},a\n1,{key},b\n"), "{header}{delimiter}{cell}");
            }
        }
    }
    for (table, first_row) in [
        ("(1, 2, 3)\n(4, 5, 6)\n", "0,1,2,3"),
        ("a 1,5 2,5 3,5\nb 4,5 5,5 6,5\n", "0,1.5,2.5,3.5,a"),
        ("name,value\na,1 2.5 3 4 5 6\nb,7 8.5 9 1 2 3\n", "0,1,2.5,3,4,5,6,a"),
        ("gene|12,0.5,0.25\ngene|13,1.5,2.5\n", "0,0.5,0.25,gene|12"),
        ("x,y,max speed\n1.5,2.5,10.5 kn\n4.5,5.5,9.5 kn\n", "0,1.5,2.5,10.5 kn"),
        ("My data\nSite 1,2.5,3.5\nSite 2,5.5,6.5\n", "0,2.5,3.5,Site 1"),
        ("name,Polygon (2020)\na,POINT (1 2)\n", "0,1,2,a"),
        ("\"a\" \"[1, 2, 3, 4, 5]\"\n\"b\" \"[6, 7, 8, 9, 0]\"\n", "0,1,2,3,4,5,a"),
        ("x,y,min|max\n1.5,2.5,10.5|20.5\n4.5,5.5,20.5|30.5\n", "0,1.5,2.5,10.5|20.5"),
        ("x,y,size\n1,2,2L\n3,4,5L\n", "0,1,2,2L"),
        ("Points\n1 2 3\n4 5 6\n", "0,1,2,3"),
    ] {
        desk.write("t.csv", table);
        assert_eq!(desk.ok("nearstore export t.csv").lines().nth(1), Some(first_row));
    }
}
