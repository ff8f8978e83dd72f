//! npy, fvecs, bvecs and Parquet.

use std::sync::Arc;

use parquet::data_type::{ByteArrayType, DoubleType, FloatType, Int64Type};
use parquet::file::writer::SerializedFileWriter;

use crate::Desk;
use crate::text_inputs::{CLEAN, gzip};

pub const EXPECTED: &str = "id,x0,x1\n0,1,2\n1,3,4\n2,5,100\n";
pub const VALUES: [u8; 6] = [1, 2, 3, 4, 5, 100];

pub fn npy(dtype: &str, fortran: bool, shape: &str, data: &[u8]) -> Vec<u8> {
    let order = if fortran { "True" } else { "False" };
    let header = format!("{{'descr': '{dtype}', 'fortran_order': {order}, 'shape': {shape}, }}");
    [b"\x93NUMPY\x01\x00\x76\x00", format!("{header:117}\n").as_bytes(), data].concat()
}

pub fn little_endian(dtype: &str, value: u8) -> Vec<u8> {
    match dtype {
        "f2" => ((f32::from(value).to_bits() >> 13) - (112 << 10)).to_le_bytes()[..2].to_vec(),
        "f4" => f32::from(value).to_le_bytes().to_vec(),
        "f8" => f64::from(value).to_le_bytes().to_vec(),
        _ => u64::from(value).to_le_bytes()[..dtype[1..].parse().unwrap()].to_vec(),
    }
}

#[test]
fn arrays_of_every_type_and_order_give_the_same_rows() {
    let desk = Desk::new();
    for dtype in ["f2", "f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8"] {
        for (end, fortran) in [('<', false), ('>', false), ('<', true), ('>', true)] {
            let cell = |at: usize| {
                let mut bytes =
                    little_endian(dtype, VALUES[if fortran { at % 3 * 2 + at / 3 } else { at }]);
                if end == '>' {
                    bytes.reverse();
                }
                bytes
            };
            let file = npy(
                &format!("{end}{dtype}"),
                fortran,
                "(3, 2)",
                &Vec::from_iter((0..6).flat_map(cell)),
            );
            desk.write("array", if end == '<' { file } else { gzip(&file) });
            assert_eq!(desk.ok("nearstore export array"), EXPECTED, "{end}{dtype} {fortran}");
        }
    }
    for (name, dtype) in [("a.fvecs", "f4"), ("a.bvecs", "u1")] {
        let vector = |row: &[u8]| {
            [vec![2, 0, 0, 0], little_endian(dtype, row[0]), little_endian(dtype, row[1])].concat()
        };
        let file = Vec::from_iter(VALUES.chunks(2).flat_map(vector));
        desk.write(name, &file);
        assert_eq!(desk.ok(&format!("nearstore export {name}")), EXPECTED);
        desk.write(name, &file[..file.len() - 1]);
        desk.refuses(&format!("nearstore build s.nst {name}"), &["truncated"]);
    }
    desk.write("array", npy("<i2", false, "(1, 2)", &[0xfe, 0xff, 0, 0x80]));
    assert_eq!(desk.ok("nearstore export array"), "id,x0,x1\n0,-2,-32768\n");
    desk.write("array", npy("<f4", false, "(1, 1)", &[0; 4]));
    assert!(desk.ok("nearstore build f.nst array && nearstore info f.nst").contains("f32"));
    for (file, said) in [
        (npy("<f8", false, "(99999999999, 2)", &[0; 32]), "truncated"),
        (npy("<c8", false, "(1, 1)", &[0; 8]), "integers or floats"),
        (npy("<f8", false, "(1, 1, 1)", &[0; 8]), "shape"),
        (npy("<f8", false, "(2, 1)", &[[0; 8], f64::NAN.to_le_bytes()].concat()), "row 2"),
    ] {
        desk.write("array", file);
        desk.refuses("nearstore build s.nst array", &[said]);
    }
}

/// A file of one row group, each of whose columns is a type, values and their levels.
macro_rules! parquet {
    ($schema:literal, $($type:ty: $values:expr, $defined:expr, $repeated:expr;)+) => {{
        let schema = Arc::new(parquet::schema::parser::parse_message_type($schema).unwrap());
        let mut writer = SerializedFileWriter::new(Vec::new(), schema, Default::default()).unwrap();
        let mut group = writer.next_row_group().unwrap();
        $(
            let mut column = group.next_column().unwrap().unwrap();
            column.typed::<$type>().write_batch(&$values, $defined, $repeated).unwrap();
            column.close().unwrap();
        )+
        group.close().unwrap();
        writer.into_inner().unwrap()
    }};
}

#[test]
fn parquet_columns_and_lists_give_the_same_rows() {
    let desk = Desk::new();
    let table = parquet!(
        "message m { required int64 id; required double x; required float y; required binary name (UTF8); optional binary code (UTF8); }",
        Int64Type: [1, 2, 3], None, None;
        DoubleType: [1.5, 30.0, -7.5], None, None;
        FloatType: [-2.25, 0.125, 4.0], None, None;
        ByteArrayType: ["Zürich", "a, \"b\"", "Åre"].map(Into::into), None, None;
        ByteArrayType: ["007", "010"].map(Into::into), Some(&[1, 1, 0]), None;
    );
    desk.write("table", &table);
    assert_eq!(desk.ok("nearstore export table"), CLEAN);
    assert_eq!(desk.ok("cat table | nearstore export -"), CLEAN);
    desk.write("table", &table[..table.len() - 9]);
    desk.refuses("nearstore build s.nst table", &["Parquet"]);
    let lists = parquet!(
        "message m { required group v (LIST) { repeated group list { required float element; } } }",
        FloatType: VALUES.map(f32::from), Some(&[1; 6]), Some(&[0, 1, 0, 1, 0, 1]);
    );
    desk.write("table", lists);
    assert_eq!(desk.ok("nearstore export table"), EXPECTED);
}
