//! Rows as GeoJSON and Parquet, and `--output`. Python's tests read these with GDAL and GeoPandas.

use serde_json::json;

use crate::shapes::farm;
use crate::{Desk, column};

#[test]
fn a_feature_has_the_geometry_that_was_asked_for() {
    let desk = farm();
    let point = |x: f64, y: f64| json!({"type": "Point", "coordinates": [x, y]});
    let road = json!({"type": "LineString", "coordinates": [[0.0, 5.0], [10.0, 5.0]]});
    for (option, geometry) in [
        ("", road),
        ("--geometry query", point(8.0, 4.0)),
        ("--geometry nearest", point(8.0, 5.0)),
        ("--geometry none", json!(null)),
    ] {
        desk.ok(&format!("nearstore knn farm.nst --at 8,4 -k 1 --output out.geojson {option}"));
        let properties = json!({"query": 0, "rank": 1, "id": 2, "distance": 1.0, "name": "road"});
        let feature =
            json!({"type": "Feature", "id": 0, "properties": properties, "geometry": geometry});
        assert_eq!(desk.json("out.geojson")["features"], json!([feature]));
    }
    desk.ok("nearstore range farm.nst --at 99,99 --radius 1 --output out.geojson");
    assert_eq!(desk.json("out.geojson")["features"], json!([]));
}

#[test]
fn a_store_comes_back_from_its_own_maps() {
    let desk = Desk::with_inputs();
    for source in ["fields.parquet", "fields.shp", "places.csv"] {
        desk.ok(&format!(
            "rm -f s.nst && nearstore build s.nst {source} && nearstore info s.nst --json > was"
        ));
        for map in ["out.geojson", "out.parquet"] {
            desk.ok(&format!("nearstore export s.nst --output {map}"));
            desk.ok(&format!(
                "rm -f t.nst && nearstore build t.nst {map} && nearstore info t.nst --json > is"
            ));
            for field in ["crs", "metric", "key", "records"] {
                assert!(desk.json("was").get(field).is_some());
                assert_eq!(desk.json("is")[field], desk.json("was")[field], "{source} {map}");
            }
            let [was, is] = ["s", "t"].map(|store| {
                desk.ok(&format!("nearstore knn {store}.nst --at 5,5 -k 9 --columns name"))
            });
            assert_eq!(is, was);
        }
    }
}

#[test]
fn any_result_can_be_parquet() {
    let desk = Desk::with_store();
    desk.ok(
        "nearstore join places.nst -k 1 --geometry none --columns left_name --output pairs.parquet",
    );
    let read = desk.ok("nearstore export pairs.parquet --coords distance --columns left,right");
    let printed = desk.ok("nearstore join places.nst -k 1");
    assert_eq!((column(&read, 1), column(&read, 2)), (column(&printed, 0), column(&printed, 1)));

    desk.ok("nearstore count places.nst --by country --output counts.parquet");
    let read = desk.ok("nearstore export counts.parquet --coords count");
    assert_eq!(column(&read, 1), column(&desk.ok("nearstore count places.nst --by country"), 1));
}

#[test]
fn an_output_never_takes_the_place_of_what_is_read() {
    let desk = farm();
    let search = "nearstore knn farm.nst --queries at.csv -k 1";
    let before = desk.ok(search);
    desk.ok("cp farm.nst other.nst");
    for name in ["farm.nst", "other.nst", "at.csv"] {
        desk.refuses(&format!("{search} --format csv --output {name}"), &[name]);
    }
    desk.refuses(&format!("{search} --output out.shp"), &[".geojson", "--format"]);
    desk.refuses(&format!("{search} --geometry query"), &["geojson or parquet"]);
    desk.refuses(
        "printf 'x,y,z\n1,2,3\n' | nearstore export - --output out.geojson",
        &["two dimensions"],
    );
    assert_eq!(desk.ok(&format!("{search} --output out.csv && cat out.csv")), before);
}

#[test]
fn a_failed_command_leaves_an_older_output_as_it_was() {
    let desk = farm();
    desk.write("out.csv", "older");
    desk.write("bad.csv", format!("x,y\n{}1,oops\n", "1,1\n".repeat(2000)));
    for name in ["out.csv", "new.parquet"] {
        desk.refuses(
            &format!("nearstore knn farm.nst --queries bad.csv -k 1 --output {name}"),
            &["oops"],
        );
    }
    assert_eq!(desk.ok("cat out.csv"), "older");
}

#[test]
fn the_parts_of_an_input_are_not_overwritten() {
    let desk = Desk::with_inputs();
    desk.refuses("nearstore export fields.shp --format csv --output fields.dbf", &["an input"]);
    desk.ok("mkdir parts && cp fields.parquet parts");
    desk.refuses("nearstore export parts --output parts/fields.parquet", &["an input"]);
    desk.notes("nearstore export fields.shp --output out.parquet", &["DuckDB"]);
}

#[test]
fn binary_that_happens_to_be_text_is_still_a_geometry() {
    let desk = farm();
    desk.ok("nearstore export farm.nst --where 'id < 3' --output f.parquet");
    assert_eq!(
        desk.ok("nearstore export f.parquet"),
        desk.ok("nearstore export farm.nst --where 'id < 3'")
    );
}
