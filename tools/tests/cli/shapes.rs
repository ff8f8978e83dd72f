//! Lines and polygons: reading them, searching them and changing them.

use crate::{Desk, column, rows};

const FARM: &str = "id;name;wkt\n\
    1;field;POLYGON ((0 0, 4 0, 4 3, 0 3, 0 0))\n\
    2;road;LINESTRING (0 5, 10 5)\n\
    3;wells;MULTIPOINT ((8 0), (20 20))\n";

pub fn farm() -> Desk {
    let desk = Desk::new();
    desk.write("farm.csv", FARM);
    desk.write("at.csv", "x,y\n1,1\n8,4\n");
    desk.ok("nearstore build farm.nst farm.csv");
    desk
}

#[test]
fn every_search_measures_to_the_nearest_part() {
    let desk = farm();
    assert_eq!(
        desk.ok("nearstore knn farm.nst --queries at.csv -k 2 --nearest-point"),
        "query,rank,id,distance,nearest_x,nearest_y,name\n\
         0,1,1,0,1,1,field\n0,2,2,4,1,5,road\n1,1,2,1,8,5,road\n1,2,3,4,8,0,wells\n"
    );
    assert_eq!(
        desk.ok("nearstore range farm.nst --at 8,4 --radius 4 --nearest-point --columns name"),
        "id,distance,nearest_x,nearest_y,name\n2,1,8,5,road\n3,4,8,0,wells\n"
    );
    assert_eq!(desk.ok("nearstore range farm.nst --at 8,4 --radius 4 --count"), "count\n2\n");
    let browsed = desk.ok("nearstore browse farm.nst --at 8,4 --where \"name != 'road'\"");
    assert_eq!(column(&browsed, 0), ["3", "1"]);
    for right in ["farm.nst", "farm.csv"] {
        assert_eq!(
            desk.ok(&format!("nearstore join at.csv {right} -k 1 --nearest-point | sort")),
            "0,1,0,1,1,field\n1,2,1,8,5,road\nleft,right,distance,nearest_x,nearest_y,right_name\n"
        );
    }
}

#[test]
fn what_shapes_cannot_do_is_refused() {
    let desk = farm();
    for line in [
        "join farm.nst -k 1",
        "join farm.nst at.csv -k 1",
        "explain farm.nst --at 1,1 -k 1",
        "analyze farm.nst",
        "build s.nst farm.csv --metric cosine",
        "build s.nst farm.csv --index mtree",
        "build s.nst farm.csv --dtype f32",
        "knn at.csv --at 1,1 -k 1 --nearest-point",
    ] {
        desk.refuses(&format!("nearstore {line}"), &["shape"]);
    }
    desk.refuses("nearstore range farm.nst --box 0,0:1,1", &["box"]);
    desk.refuses("nearstore knn farm.nst --queries farm.csv -k 1", &["wkt", "Polygon"]);
}

#[test]
fn every_format_that_geopandas_writes_gives_the_same_layer() {
    let desk = Desk::with_inputs();
    for file in ["shp", "fgb", "gpkg --layer fields", "parquet", "feather"] {
        desk.ok(&format!("rm -f s.nst && nearstore build s.nst fields.{file}"));
        // The point lies in the hole.
        assert_eq!(
            desk.ok(
                "nearstore knn s.nst --at 2,2 -k 2 --columns name,hectares,plots | cut -d, -f5-"
            ),
            "name,hectares,plots\nÅre,12.5,1\n,1,2\n",
            "{file}"
        );
        let distances = column(&desk.ok("nearstore knn s.nst --at 2,0.5 -k 2"), 3);
        assert_eq!(distances, ["0", "8"], "{file}");
        assert_eq!(column(&desk.ok("nearstore knn s.nst --at 2,2 -k 1"), 3), ["1"], "{file}");
        assert!(desk.ok("nearstore info s.nst").contains("SWEREF99") == (file == "shp"), "{file}");
    }
    for file in ["fgb", "gpkg --layer fields", "parquet"] {
        let (name, options) = file.split_once(' ').unwrap_or((file, ""));
        let piped = format!("gzip < fields.{name} | nearstore export - --shapes {options}");
        assert_eq!(desk.ok(&piped), desk.ok(&format!("nearstore export fields.{file}")));
    }
}

#[test]
fn bare_text_has_one_geometry_to_a_line() {
    let desk = Desk::new();
    let shapes = "id,geometry\n0,POINT (1 2)\n1,\"LINESTRING (0 0, 1 1)\"\n";
    for header in ["", "WKT\n"] {
        desk.write("a.wkt", format!("{header}POINT (1 2)\r\nLINESTRING (0 0, 1 1)"));
        assert_eq!(desk.ok("nearstore export a.wkt"), shapes);
        desk.write("a.wkt", format!("{header}POINT (1 2)\nPOINT (3 4)\n"));
        assert_eq!(desk.ok("nearstore export a.wkt"), "id,x,y\n0,1,2\n1,3,4\n");
    }
    desk.write("a.wkt", "POINT (1 2),POINT (3 4)\n");
    desk.refuses("nearstore export a.wkt --no-header", &["--coords"]);
}

#[test]
fn a_layer_is_chosen_by_name() {
    let desk = Desk::with_inputs();
    desk.refuses("nearstore export fields.gpkg", &[r#""fields", "wells""#, "--layer"]);
    desk.refuses("nearstore export fields.gpkg --layer roads", &["--layer"]);
    let found = desk.ok(
        "nearstore knn fields.gpkg --layer fields --queries fields.gpkg --queries-layer wells -k 1",
    );
    assert_eq!(column(&found, 2), ["0", "1"]);
    let joined = "nearstore join fields.gpkg fields.gpkg --queries-layer wells --layer fields -k 1";
    assert!(desk.ok(joined).contains("\n0,0,1,"));
    assert!(!desk.ok("nearstore export fields.gpkg --layer wells").contains("fid"));
    assert_eq!(
        column(&desk.ok("nearstore export fields.gpkg --layer wells --id fid"), 0),
        ["1", "2"]
    );
    desk.ok("nearstore build wells.nst fields.gpkg --layer wells && nearstore info wells.nst --json > info");
    assert_eq!(desk.json("info")["key"], "point");
}

#[test]
fn a_shapefile_that_lacks_a_part_says_so() {
    let desk = Desk::with_inputs();
    desk.refuses("nearstore export - < fields.shp", &["several files"]);
    desk.refuses("nearstore export fields.shx", &[".shp"]);
    desk.ok("rm fields.dbf fields.shx");
    assert_eq!(rows(&desk.notes("nearstore export fields.shp", &["no .dbf"])).len(), 2);
    desk.ok("head -c 300 fields.shp > cut.shp");
    desk.run("nearstore build s.nst cut.shp --skip-bad-rows", 2);
}

#[test]
fn shapes_are_implied_only_where_points_would_be_refused() {
    let desk = Desk::new();
    let points = "POINT (1 2)\n".repeat(1500);
    desk.write("late.csv", format!("g\n{points}\"LINESTRING (0 0, 1 1)\"\n"));
    let last = desk.ok("nearstore export late.csv | tail -n 1");
    assert_eq!(last, "1500,\"LINESTRING (0 0, 1 1)\"\n");
    let skipped = desk.notes("nearstore export late.csv --skip-bad-rows", &["add --shapes"]);
    assert_eq!(rows(&skipped)[1499..], [["1499", "1", "2"]]);
    desk.refuses("nearstore build s.nst - < late.csv", &["line 1502", "add --shapes"]);
}

#[test]
fn a_row_without_a_shape_is_bad_and_is_named() {
    let desk = Desk::new();
    for (cell, problem) in [
        ("", "missing"),
        ("POLYGON EMPTY", "empty"),
        ("LINESTRING (0 0, 1", "malformed"),
        ("CIRCULARSTRING (0 0, 1 1, 2 0)", "CircularString is not read"),
        ("010A00000000000000", "CurvePolygon is not read"),
        ("LINESTRING (0 0, 180 0)", "opposite"),
        ("LINESTRING (0 0, 0 91)", "latitude"),
        ("POLYGON ((0 0, 120 0, -120 0, 0 0))", "halves"),
    ] {
        desk.write("bad.csv", format!("n;g\n1;LINESTRING (0 0, 1 1)\n2;{cell}\n3;POINT (5 5)\n"));
        desk.refuses("nearstore build s.nst bad.csv --metric haversine", &["line 3", problem]);
        let kept = desk.ok("nearstore export bad.csv --shapes --metric haversine --skip-bad-rows");
        assert_eq!(column(&kept, 0), ["0", "2"]);
    }
}

#[test]
fn shapes_are_changed_copied_and_read_back() {
    let desk = farm();
    desk.ok("printf 'id;name;wkt\n4;gate;POINT Z (8 4 100)\n' | nearstore insert farm.nst -");
    desk.ok("printf 'id;wkt\n2;LINESTRING (8 4.5, 9 4.5)\n' | nearstore update farm.nst -");
    desk.ok("nearstore delete farm.nst --ids 3 && nearstore compact farm.nst");
    desk.ok("nearstore check farm.nst && nearstore salvage farm.nst saved.nst");
    desk.ok("nearstore build copy.nst farm.nst --index xtree");
    desk.ok("nearstore export farm.nst | nearstore build piped.nst - --shapes");
    for store in ["farm", "saved", "copy", "piped"] {
        assert_eq!(
            desk.ok(&format!("nearstore browse {store}.nst --at 8,4 --limit 2 --columns geometry")),
            "id,distance,geometry\n4,0,POINT (8 4)\n2,0.5,\"LINESTRING (8 4.5, 9 4.5)\"\n"
        );
    }
}

#[test]
fn another_reference_system_is_refused() {
    let desk = Desk::with_inputs();
    desk.ok("nearstore build s.nst fields.parquet");
    desk.refuses("nearstore knn s.nst --queries places.feather -k 1", &["EPSG:3006"]);
    desk.refuses("nearstore build t.nst fields.fgb --metric haversine", &["projected"]);
    desk.notes("nearstore insert s.nst fields.shp", &["taken to be the same"]);

    desk.refuses("nearstore join places.csv fields.fgb -k 1 --metric l2", &["EPSG:3006"]);
    desk.ok("nearstore build wells.nst fields.gpkg --layer wells");
    desk.write("degrees.wkt", "SRID=4326;LINESTRING (0 0, 1 1)\n");
    desk.ok("nearstore build degrees.nst degrees.wkt --metric l2 && nearstore build esri.nst fields.shp");
    desk.refuses("nearstore join wells.nst degrees.nst -k 1", &["EPSG:3006", "longitude"]);
    desk.notes("nearstore join wells.nst esri.nst -k 1", &["taken to be the same"]);
    desk.write("grads.wkt", "SRID=4807;LINESTRING (0 0, 1 1)\n");
    desk.refuses("nearstore join places.csv grads.wkt -k 1", &["projected"]);
}

#[test]
fn on_a_plane_the_points_axes_follow_those_of_the_shapes() {
    let desk = Desk::new();
    desk.write("box.wkt", "SRID=4326;POLYGON ((8 47, 9 47, 9 48, 8 48))\n");
    desk.ok("nearstore build box.nst box.wkt --metric l2");
    assert_eq!(column(&desk.ok("nearstore knn box.nst --at lat=47.5,lon=8.5 -k 1"), 3), ["0"]);
    desk.write("at.csv", "latitude,longitude\n47.5,8.5\n");
    for right in ["box.nst", "box.wkt"] {
        let joined = desk.ok(&format!("nearstore join at.csv {right} -k 1 --metric l2"));
        assert_eq!(column(&joined, 2), ["0"]);
    }
    desk.ok("nearstore build at.nst at.csv --coords latitude,longitude --metric l2");
    desk.refuses("nearstore join at.nst box.nst -k 1", &["order of their coordinates"]);
    desk.write("grid.csv", "northing,easting\n47.5,8.5\n");
    desk.refuses("nearstore join grid.csv box.wkt -k 1 --metric l2", &["northing"]);
}

#[test]
fn shapes_that_are_left_in_the_payload_are_pointed_out() {
    let desk = Desk::new();
    desk.write("roads.csv", "lon;lat;wkt\n5;0;LINESTRING (0 0, 10 0)\n");
    desk.notes("nearstore export roads.csv", &["add --shapes"]);
}

#[test]
fn a_shapefile_may_be_in_a_code_page_of_dos() {
    let desk = Desk::with_inputs();
    let mut table = std::fs::read(desk.path("fields.dbf")).unwrap();
    let at = table.windows(4).position(|bytes| bytes == "Åre".as_bytes()).unwrap();
    table[at..at + 4].copy_from_slice(b"\x8fre ");
    // The header's number for the code page 850.
    table[29] = 2;
    desk.write("fields.dbf", table);
    desk.write("fields.cpg", "CP850");
    assert!(desk.ok("nearstore export fields.shp").contains(",Åre,"));
    assert!(desk.ok("rm fields.cpg && nearstore export fields.shp").contains(",Åre,"));
}
