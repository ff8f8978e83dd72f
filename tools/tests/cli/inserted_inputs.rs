//! Files that are inserted into a store whose own file had other columns.

use crate::{Desk, column};

/// Builds from one text and inserts another. Returns the last record.
#[track_caller]
fn inserted(built: &str, options: &str, added: &str) -> String {
    let desk = Desk::new();
    desk.write("built", built);
    desk.write("added", added);
    desk.ok(&format!("nearstore build s.nst built {options} && nearstore insert s.nst added"));
    desk.ok("nearstore export s.nst | tail -1").trim().to_owned()
}

#[test]
fn the_stores_own_columns_come_first() {
    let vectors = r#"{"x": 1, "y": 2, "v": [3, 4]}"#;
    assert_eq!(inserted(vectors, "--coords v", r#"{"x": 5, "y": 6, "v": [7, 8]}"#), "1,7,8,5,6");
    assert_eq!(inserted(vectors, "--coords v", r#"{"x": 5, "y": 6, "w": [7, 8]}"#), "1,7,8,5,6");
    let with_place = r#"{"lon": 5, "lat": 6, "v": [7, 8]}"#;
    assert_eq!(inserted(r#"{"v": [3, 4]}"#, "", with_place), "1,7,8,5,6");
    let trips = "from,to\nPOINT (1 2),POINT (3 4)\n";
    assert_eq!(inserted(trips, "--coords to", trips), "1,3,4,POINT (1 2)");
    assert_eq!(inserted("a,b,n\n1,2,3\n", "--coords a,b", "n,p,q\n4,5,6\n"), "1,5,6,4");
    assert_eq!(inserted("9,1,2\n", "--coords 2,3", "8,3,4\n"), "1,3,4,8");
    assert_eq!(
        inserted("code,x,y,ID\n1,0,0,2\n", "--id code", "ID,x,y,code\n3,4,5,6\n"),
        "6,4,5,3"
    );
}

#[test]
fn the_stores_payload_never_stands_in_for_its_key() {
    let desk = Desk::new();
    desk.write("built", "a,b,price,lon,lat\n1,2,3,4,5\n");
    desk.ok("nearstore build s.nst built --coords a,b");
    for added in ["a,price\n6,7\n", "lon,lat\n6,7\n"] {
        desk.write("added", added);
        desk.refuses("nearstore insert s.nst added", &["the store's key is a, b", "--coords"]);
    }
    desk.ok("nearstore insert s.nst added --coords lon,lat");
    assert_eq!(column(&desk.ok("nearstore export s.nst"), 1), ["1", "6"]);
}

#[test]
fn batches_from_a_gzipped_pipe_come_with_a_warning() {
    let desk = Desk::with_store();
    desk.ok("printf 'lon,lat\\n1,2\\n' | gzip > more.gz");
    for (line, warns) in [
        ("cat more.gz | nearstore insert places.nst - --batch 1", true),
        ("cat more.gz | nearstore insert places.nst -", false),
        ("nearstore insert places.nst more.gz --batch 1", false),
    ] {
        assert_eq!(desk.run(line, 0).1.contains("warning: gzip's checksum"), warns, "{line}");
    }
}
