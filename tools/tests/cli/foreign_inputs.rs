//! Formats that are not read, and text that only resembles them.

use crate::binary_inputs::npy;
use crate::{Desk, rows};

#[test]
fn a_well_known_format_is_named_with_a_way_to_convert_it() {
    let desk = Desk::new();
    let ply = b"ply\nformat ascii 1.0\nelement vertex 1\nproperty float x\nend_header\n0 0 0\n";
    let topology =
        br#"{"type": "Topology", "bbox": [0, 0, 1, 1], "objects": {"o": {}}, "arcs": []}"#;
    let kml = b"<?xml version=\"1.0\"?>\n<kml xmlns=\"http://www.opengis.net/kml/2.2\"></kml>";
    let files: [(&[u8], _, _); 14] = [
        (ply, "PLY", "pdal translate"),
        (b"ply\r\nformat binary_little_endian 1.0\r\nend_header\n\0\xff", "PLY", "pdal"),
        (b"# .PCD v0.7\nFIELDS x y\nWIDTH 1\nPOINTS 1\nDATA ascii\n1 2\n", "PCD", "pdal"),
        (b"LASF\0\0\0\0", "LAS", "pdal translate"),
        (topology, "TopoJSON", "ogr2ogr"),
        (kml, "KML", "ogr2ogr"),
        (b"\xef\xbb\xbf<gpx version=\"1.1\"></gpx>", "GPX", "ogr2ogr"),
        (b"\x89HDF\r\n\x1a\n\0\0", "HDF5", "h5py"),
        (b"SQLite format 3\0", "SQLite", "sqlite3 -csv"),
        (b"\x80\x04\x95\0\0", "pickle", "read_pickle"),
        (b"IxF2\x80\0\0\0", "FAISS", "reconstruct_n"),
        (b"Obj\x01\x04", "Avro", "read_avro"),
        (b"PK\x03\x04\0\0xl/workbook.xml", "Excel", "CSV"),
        (b"\x28\xb5\x2f\xfd\0", "Zstandard", "zstd -dc"),
    ];
    for (content, name, remedy) in files {
        desk.write("file", content);
        desk.refuses("nearstore build s.nst file --skip-bad-rows", &[name, remedy]);
        desk.refuses("gzip < file | nearstore export -", &[name, remedy]);
    }
    desk.refuses("tar -cf - file | nearstore export -", &["tar -xOf"]);
    desk.write("mesh.obj", "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n");
    desk.refuses("nearstore export mesh.obj", &["OBJ", "meshio"]);
    assert_eq!(rows(&desk.ok("nearstore export mesh.obj --input-format csv")).len(), 4);
}

#[test]
fn a_table_that_starts_like_another_format_is_read() {
    let desk = Desk::new();
    for name in ["ORC", "LASF", "ply", "GGUF", "FEA1"] {
        desk.write("table", format!("{name},x,y\na,1,2\n"));
        assert_eq!(desk.ok("nearstore export table"), format!("id,x,y,{name}\n0,1,2,a\n"));
    }
}

#[test]
fn another_formats_mark_among_the_data_is_only_data() {
    let desk = Desk::new();
    desk.write(
        "table",
        "# POINTS of sale, DATA 2024\nx,y,town\n1,2,SPRINGFIELDS\n3,4,FULL WIDTH\n",
    );
    assert_eq!(rows(&desk.ok("nearstore export table")).len(), 2);

    let mut array = npy("|u1", false, "(100, 2)", &[0; 200]);
    array[257..262].copy_from_slice(b"ustar");
    desk.write("array", array);
    assert_eq!(rows(&desk.ok("nearstore export array")).len(), 100);
}
