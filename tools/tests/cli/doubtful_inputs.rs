//! Files that invite a wrong guess: indexes, times, geometry, stray quotes, and whatever comes late.

use crate::text_inputs::gzip;
use crate::{Desk, column, rows};

/// Exports an input from a file and from a pipe. Each case is its text, the output and part of the messages.
#[track_caller]
fn assert_read(cases: &[(&str, &str, &str)]) {
    let desk = Desk::new();
    for (input, expected, notice) in cases {
        desk.write("table", input);
        for line in ["nearstore export table", "cat table | nearstore export -"] {
            let (output, messages) = desk.run(line, 0);
            assert!(
                output == *expected && messages.contains(notice),
                "{input}: {output}{messages}"
            );
        }
    }
}

#[test]
fn an_index_or_a_time_is_no_coordinate() {
    assert_read(&[
        (",a,b\n0,1,4\n90,3,6\n", "id,a,b,column1\n0,1,4,0\n1,3,6,90\n", "coordinates: a, b"),
        (",,a\n5,7,1.5\n", "id,a,column1,column2\n0,1.5,5,7\n", "coordinates: a;"),
        (",Unnamed: 0,a\n0,9,1.5\n", "id,a,column1,Unnamed: 0\n0,1.5,0,9\n", "coordinates: a;"),
        ("index,a,b\n3,1,2\n", "id,a,b,index\n0,1,2,3\n", "coordinates: a, b"),
        ("index,a\n1.33,2\n", "id,index,a\n0,1.33,2\n", "coordinates: index, a"),
        (
            r#"{"a":1,"t":1717200000000}"#,
            "id,a,t\n0,1,1717200000000\n",
            "a time or a serial number: t",
        ),
        ("created_at,a\n946684800.5,1\n", "id,a,created_at\n0,1,946684800.5\n", "created_at;"),
        ("a,b\n1213456789,473700000\n", "id,a,b\n0,1213456789,473700000\n", "coordinates: a, b"),
        ("a,b\n1,\n2,\n3,9\n", "id,a,b\n0,1,\n1,2,\n2,3,9\n", "mostly blank: b"),
    ]);
}

#[test]
fn points_in_a_column_are_the_key() {
    let postgis = "n,geom\n5,0101000020E6100000000000000000F03F0000000000000040\n";
    let nested = r#"{"n": 5, "at": {"type": "Point", "coordinates": [1, 2, 30]}}"#;
    assert_read(&[
        ("rooms,geometry\n3,POINT (10 40)\n", "id,x,y,rooms\n0,10,40,3\n", "--metric haversine"),
        ("n,g\n3,POINT Z (1 2 3)\n", "id,x,y,z,n\n0,1,2,3,3\n", "coordinates: g"),
        (postgis, "id,lon,lat,n\n0,1,2,5\n", "haversine, in metres"),
        (
            nested,
            "id,lon,lat,n,at\n0,1,2,5,\"{\"\"type\"\": \"\"Point\"\", \"\"coordinates\"\": [1, 2, 30]}\"\n",
            "",
        ),
        ("x,y,g\n1,2,POINT (5 6)\n", "id,x,y,g\n0,1,2,POINT (5 6)\n", "coordinates: x, y"),
    ]);
    let desk = Desk::new();
    for (input, said) in [
        ("n,g\n1,POINT (0 0)\n2,POINT EMPTY\n", &["line 3", "missing"][..]),
        (
            "n,g\n1,SRID=4326;POINT (0 0)\n2,SRID=3857;POINT (0 0)\n",
            &["line 3", "reference system"],
        ),
        ("n,from,to\n1,POINT (0 0),POINT (1 1)\n", &["from, to", "--coords"]),
    ] {
        desk.write("table", input);
        desk.refuses("nearstore build s.nst table", said);
    }
}

fn feature(x: u32, y: u32) -> String {
    format!(
        r#"{{"type": "Feature", "properties": {{}}, "geometry": {{"type": "Point", "coordinates": [{x}, {y}]}}}}"#
    )
}

#[test]
fn a_declared_projection_is_believed_wherever_it_stands() {
    let desk = Desk::with_store();
    let crs = r#""crs": {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}"#;
    // The larger has its system past any look-ahead.
    for count in [2, 100_000] {
        let features =
            Vec::from_iter((0..count).map(|n| feature(10 + 3 * n, 40 + 4 * n))).join(",");
        for members in [
            format!(r#"{crs}, "features": [{features}]"#),
            format!(r#""features": [{features}], {crs}"#),
        ] {
            desk.write("map", format!(r#"{{"type": "FeatureCollection", {members}}}"#));
            let found = desk.ok("cat map | nearstore knn - --at 10,40 -k 2");
            assert_eq!(column(&found, 3), ["0", "5"]);
            desk.refuses("nearstore build s.nst map --metric haversine", &["projected"]);
        }
    }
    desk.refuses("nearstore knn places.nst --queries map -k 1", &["projected"]);
}

#[test]
fn json_is_told_apart_by_the_whole_of_its_first_value() {
    let pretty = feature(1, 2).replace(", ", ",\n  ").replacen('{', "{\n", 1);
    assert_read(&[
        (&pretty, "id,lon,lat\n0,1,2\n", "haversine"),
        (&format!("{pretty}\n{pretty}\n"), "id,lon,lat\n0,1,2\n1,1,2\n", "haversine"),
        ("{\n \"features\": [1, 2]\n}", "id,x0,x1\n0,1,2\n", ""),
    ]);
    let desk = Desk::new();
    let numbers = vec!["0.00046366463354354203"; 3072].join(", ");
    for row in [
        format!(r#"{{"embedding": [{numbers}]}}"#),
        format!(r#"{{"features": [{numbers}]}}"#),
        format!("[{numbers}]"),
    ] {
        desk.write("wide", format!("{row}\n").repeat(3));
        let found = rows(&desk.ok("nearstore export wide"));
        assert_eq!((found.len(), found[0].len()), (3, 3073));
    }
    let slowly = r#"(echo '{'; sleep 0.2; echo '"x": 1, "y": 2}') | nearstore export -"#;
    assert_eq!(desk.ok(slowly), "id,x,y\n0,1,2\n");
}

#[test]
fn a_column_may_first_be_filled_in_any_row() {
    let desk = Desk::new();
    for before in [5, 5000] {
        let tabs = "p\t1.5\t2.5\t\n".repeat(before) + "q\t3.5\t4.5\t6\n";
        let json = "{\"p\": \"p\", \"a\": 1.5, \"b\": 2.5}\n".repeat(before)
            + r#"{"p": "q", "a": 3.5, "b": 4.5, "c": 6}"#;
        for table in [tabs, json] {
            desk.write("table", table);
            for options in ["", "--one-by-one"] {
                let found = rows(&desk.ok(&format!("cat table | nearstore export - {options}")));
                assert_eq!(found[0], ["0", "1.5", "2.5", "p", ""]);
                assert_eq!(found[before][1..], ["3.5", "4.5", "q", "6"]);
            }
        }
        desk.ok("head -1 table | nearstore build s.nst - --force && nearstore insert s.nst table --batch 500");
        assert_eq!(
            rows(&desk.ok("nearstore export s.nst --where 'c = 6' && nearstore check s.nst >&2"))
                .len(),
            1
        );
    }
}

#[test]
fn quotes_blank_rows_and_counts_are_read_or_reported() {
    assert_read(&[
        ("x,y\n1,2\n,\n5,6\n", "id,x,y\n0,1,2\n1,5,6\n", "line 3 is blank"),
        (
            "cat 1 2\n\" 3 4\ndog 5 6\n",
            "id,x0,x1,column1\n0,1,2,cat\n1,3,4,\"\"\"\"\n2,5,6,dog\n",
            "line 2 leaves a quote open",
        ),
        (
            "\"Old\t1\t2\nFord\t3\t4\n6\"\t5\t6\n",
            "id,x0,x1,column1\n0,1,2,\"\"\"Old\"\n1,3,4,Ford\n2,5,6,\"6\"\"\"\n",
            "--no-quotes",
        ),
        ("x\ty\tt\n1\t2\t\"two\nlines\"\n", "id,x,y,t\n0,1,2,\"two\nlines\"\n", ""),
        ("x,y,t\n1,2,\"a\n3,4,b\"\n", "id,x,y,t\n0,1,2,\"a\n3,4,b\"\n", "add --no-quotes"),
        (
            "2 2\n7 1 2 \n\" 3 4 \n",
            "id,x0,x1,column1\n0,1,2,7\n1,3,4,\"\"\"\"\n",
            "counts the words",
        ),
        ("9 2\ncat 1 2\n", "id,x0,x1,column1\n0,1,2,cat\n", "8 more rows"),
    ]);
    let desk = Desk::new();
    desk.write("table", "x,y,t\n1,2,\"a\n3,4,b\"\n");
    assert_eq!(column(&desk.ok("nearstore export table --no-quotes"), 3), ["\"a", "b\""]);
}

#[test]
fn a_corrupt_gzip_changes_nothing() {
    let desk = Desk::with_store();
    let table = String::from_iter((0..3000).map(|n| format!("{},{}\n", n % 90, n % 80)));
    let array = crate::binary_inputs::npy("<f8", false, "(2, 2)", &[0; 32]);
    for whole in [table.as_bytes(), &array] {
        let mut corrupt = gzip(whole);
        let checksum = corrupt.len() - 8;
        corrupt[checksum] ^= 1;
        desk.write("corrupt", corrupt);
        desk.refuses("nearstore build s.nst corrupt --skip-bad-rows", &["checksum"]);
        assert_eq!(desk.run("nearstore insert places.nst corrupt --batch 1", 2).0, "");
    }
    for is_fortran in [false, true] {
        desk.write("two", crate::binary_inputs::npy("<f8", is_fortran, "(2, 2)", &[0; 40]));
        desk.refuses("nearstore build s.nst two", &["8 bytes are left over"]);
    }
}

#[test]
fn a_comparison_that_cannot_read_its_cells_says_so() {
    let desk = Desk::new();
    desk.write("table", "x,y,population,day\n0,0,\"251,834\",06/01/2024\n1,1,950,2024-06-02\n");
    desk.ok("nearstore build s.nst table");
    for _ in ["without indexes", "with them"] {
        for (condition, cell) in
            [("population > 100000", "251,834"), ("day >= '2024-06-01'", "06/01/2024")]
        {
            let said = desk
                .run(&format!("nearstore knn s.nst --at 0,0 -k 3 --where \"{condition}\""), 0)
                .1;
            assert!(said.contains("warning") && said.contains(cell), "{said}");
        }
        desk.ok("nearstore index-column s.nst population day");
    }
}

#[test]
fn rows_without_ids_replace_nothing() {
    let desk = Desk::new();
    desk.write("table", "id,x,y\nab-1,0,0\ncd-2,1,1\n");
    desk.ok("nearstore build s.nst table");
    desk.refuses("nearstore insert s.nst table --replace", &["no ids to replace by"]);
    assert_eq!(rows(&desk.ok("nearstore export s.nst")).len(), 2);
}

#[test]
fn a_quoted_cell_may_outlast_the_lines_that_are_looked_at() {
    let text = String::from_iter((0..300).map(|line| format!("line {line} of text\n")));
    let table = format!("x,y,text\n1,2,\"{text}\"\n3,4,\"{text}\"\n");
    assert_read(&[(
        &table,
        &format!("id,x,y,text\n0,1,2,\"{text}\"\n1,3,4,\"{text}\"\n"),
        "coordinates: x, y",
    )]);
}

#[test]
fn names_and_first_rows_are_not_misread() {
    assert_read(&[
        (
            "pickupLatitude,pickupLongitude\n1,2\n",
            "id,pickupLongitude,pickupLatitude\n0,2,1\n",
            "coordinates",
        ),
        ("lat,lon_deg,pop\n1,2,3\n", "id,lon_deg,lat,pop\n0,2,1,3\n", "coordinates"),
        ("1.5,2.5,Y\n3.5,4.5,N\n", "id,x0,x1,column3\n0,1.5,2.5,Y\n1,3.5,4.5,N\n", "no header"),
        ("column0,a,b\n7,1.5,2\n", "id,a,b,column0\n0,1.5,2,7\n", "coordinates: a, b"),
        ("id,a\n007,1\n", "id,a\n7,1\n", "leading zeros"),
    ]);
    let desk = Desk::new();
    for (input, said) in [
        ("year,emb\n2020,[0.8 ... 0.5]\n2021,[0.1 ... 0.2]\n", "looks like vectors"),
        (r#"{"columns":["a"],"index":[0,1],"data":[[1],[2]]}"#, "split layout"),
        ("0,1,2,label\n0.5,1.5,2.5,a\n1.5,2.5,3.5,b\n", "--header"),
    ] {
        desk.write("table", input);
        desk.refuses("nearstore export table", &[said]);
    }
    desk.write("empty.jsonl", "{}\n");
    desk.ok("printf 'a,b\\n1,100\\n' | nearstore build ab.nst - && printf 'b,a\\n100,1\\n' | nearstore build ba.nst -");
    desk.refuses("nearstore delete ab.nst --ids-from empty.jsonl", &["no fields"]);
    desk.refuses("nearstore join ab.nst ba.nst -k 1", &["order of their coordinates"]);
    desk.refuses(
        "printf 'b,price\\n100,1\\n' | nearstore insert ab.nst -",
        &["the store's key is a, b"],
    );
}

#[test]
fn a_store_refuses_points_in_another_reference_system() {
    let desk = Desk::new();
    for code in [3857, 2154, 4326] {
        desk.write(&format!("{code}.csv"), format!("n,geom\n1,SRID={code};POINT (1 2)\n"));
    }
    desk.ok("nearstore build map.nst 3857.csv && nearstore insert map.nst 3857.csv");
    desk.refuses("nearstore insert map.nst 2154.csv", &["EPSG:3857", "EPSG:2154"]);
    desk.refuses("nearstore knn map.nst --queries 4326.csv -k 1", &["EPSG:3857"]);
}

#[test]
fn a_guess_that_may_change_the_answer_is_stated() {
    let desk = Desk::with_store();
    desk.write("names.csv", "Ann\nBob\nCy\n");
    desk.write("people", "name,city\nAnn,Rome\n");
    desk.write("compass.csv", "north,east\n47.37,8.54\n");
    desk.write("plot.jsonl", r#"{"x": 1, "y": 2, "emb": [1, 2, 3]}"#);
    let knn = "knn places.nst -k 1 --queries compass.csv";
    let large = "export places.nst --where";
    for (line, notice, settled) in [
        ("export names.csv --metric edit", "\"Ann\", is taken as a header", "--no-header"),
        ("export people --metric edit", "each whole line", "--input-format csv"),
        (knn, "north as lon, east as lat", "--coords east,north"),
        ("export plot.jsonl", "\"emb\" holds vectors", "--coords emb"),
    ] {
        let messages = |options: &str| desk.run(&format!("nearstore {line} {options}"), 0).1;
        assert!(messages("").contains(notice), "{line}: {}", messages(""));
        assert!(!messages(settled).contains(notice), "{line}: {}", messages(settled));
    }
    for (test, warns) in [("> '9000000'", true), ("> 9000000", false), ("= '9000000'", false)] {
        let messages = desk.run(&format!("nearstore {large} \"population {test}\""), 0).1;
        assert_eq!(messages.contains("letter by letter"), warns, "{test}");
    }
    desk.refuses("nearstore build folder/ places.csv", &["that of a folder"]);
}

#[test]
fn a_star_catalogues_position_is_not_passed_over() {
    let desk = Desk::new();
    desk.write("stars.csv", "source_id,ra,dec,ecl_lon,ecl_lat\n11,359.5,0,27.6,33.3\n");
    desk.write("vizier.csv", "DEJ2000,RAJ2000,mag\n0,359.5,9.1\n");
    let distance = |arguments: &str, notice: &str| {
        let found = desk.notes(&format!("nearstore knn {arguments} -k 1"), &[notice]);
        format!("{:.2}", column(&found, 3)[0].parse::<f64>().unwrap())
    };
    for file in ["stars.csv --coords ra,dec", "stars.csv --coords dec,ra", "vizier.csv"] {
        let search = format!("{file} --at ra=0.5,dec=0");
        assert_eq!(distance(&format!("{search} --metric separation"), "in degrees"), "1.00");
        assert_eq!(
            distance(&format!("{search} --metric haversine"), "--metric separation"),
            "111195.08"
        );
    }
    assert_eq!(distance("stars.csv --at 0.5,0", "coordinates: ra, dec;"), "1.00");
    assert_eq!(distance("stars.csv --at 0.5,0 --metric separation", "in degrees"), "1.00");
    desk.refuses(
        "nearstore build s.nst stars.csv --metric haversine",
        &["ecl_lon, ecl_lat", "--coords ra,dec"],
    );

    // Where no other pair competes, the key and the metric stay as released, with a warning.
    desk.write("pair.csv", "dec,ra\n60,10\n");
    assert_eq!(distance("pair.csv --at 60,190", "flat plane"), "180.00");
    assert_eq!(distance("vizier.csv --at 0,359.5,7.1", "--metric separation"), "2.00");
    desk.write("sites.csv", "lon,lat,ra,dec\n0,0,5,5\n");
    assert_eq!(distance("sites.csv --at 1,0", "--coords ra,dec --metric separation"), "111195.08");
    desk.write("galaxies.csv", "x,y,z,ra,dec\n0,0,0,5,5\n");
    assert_eq!(distance("galaxies.csv --at 0,3,4", "--coords ra,dec --metric separation"), "5.00");

    desk.ok("nearstore build s.nst stars.csv && nearstore insert s.nst vizier.csv");
    assert_eq!(desk.ok("nearstore range s.nst --at 0.5,0 --radius 1.001 --count"), "count\n2\n");
    assert_eq!(desk.ok("nearstore range s.nst --at 0.5,0 --radius 0.999 --count"), "count\n0\n");
    assert_read(&[("lon,lat,nov,dec\n1,2,3,4\n", "id,lon,lat,nov,dec\n0,1,2,3,4\n", "in metres")]);
}

#[test]
fn a_payload_column_named_id_comes_with_a_warning() {
    let desk = Desk::new();
    desk.write("table", "code,x,y,ID\n1,0,0,2\n2,1,0,1\n");
    for options in ["--id code", "--no-id", "--id code --coords x,y"] {
        desk.notes(
            &format!("nearstore export table {options}"),
            &["warning: column \"ID\"", "id()"],
        );
    }
    assert!(!desk.run("nearstore export table", 0).1.contains("warning"));
}

#[test]
fn a_file_whose_every_row_is_bad_is_an_error() {
    let desk = Desk::with_store();
    for table in ["lon,lat\nn/a,1\n2,n/a\n", "lon,lat\n1,91\n"] {
        desk.write("table", table);
        for command in ["build s.nst", "insert places.nst", "knn places.nst -k 1 --queries"] {
            let line = format!("nearstore {command} table --skip-bad-rows");
            desk.refuses(&line, &["every row is bad"]);
        }
    }
    // Rows that the store has already are sound, and a file may have none at all.
    desk.write("table", "id,x,y\n1,2,3\n");
    desk.ok("nearstore build s.nst table && nearstore insert s.nst table --skip-bad-rows");
    desk.ok("head -1 table | nearstore build empty.nst - --skip-bad-rows");
}

#[test]
fn a_projected_height_that_is_left_out_comes_with_a_warning() {
    let desk = Desk::new();
    let crs = r#""crs": {"type": "name", "properties": {"name": "EPSG:3857"}}"#;
    let point = feature(3, 4).replace("4]", "4, 12]");
    desk.write("map", format!(r#"{{"type": "FeatureCollection", {crs}, "features": [{point}]}}"#));
    let flat = desk.notes("nearstore knn map --at 0,0 -k 1", &["warning", "--coords x,y,altitude"]);
    assert_eq!(column(&flat, 3), ["5"]);
    let whole = desk.ok("nearstore knn map --at 0,0,0 -k 1 --coords x,y,altitude");
    assert_eq!(column(&whole, 3), ["13"]);
}

#[test]
fn pythons_nan_in_json_is_a_null() {
    assert_read(&[
        (
            "{\"x\": 0, \"y\": 0, \"score\": NaN}\n{\"x\": 1, \"y\": 0, \"score\": \"NaN\"}\n",
            "id,x,y,score\n0,0,0,\n1,1,0,NaN\n",
            "",
        ),
        (r#"[{"x": 0, "y": 0, "score": -Infinity}]"#, "id,x,y,score\n0,0,0,\n", "read as null"),
    ]);
    let desk = Desk::new();
    desk.write("table", "{\"x\": 0, \"y\": 0}\n{\"x\": NaN, \"y\": 0}\n");
    desk.refuses("nearstore export table", &["line 2", "missing"]);
}

#[test]
fn an_option_that_has_no_effect_is_named() {
    let desk = Desk::new();
    desk.write("flats.csv", "price,area,features\n1,2,\"3, 2\"\n4,5,\"1, 1\"\n");
    desk.notes("nearstore export flats.csv", &["coordinates: price, area;"]);
    desk.notes("nearstore export flats.csv --array train", &["--array has no effect"]);
    desk.notes("nearstore export flats.csv --packed f32", &["--packed has no effect"]);
}

#[test]
fn catalogues_are_read_by_their_own_names_and_other_units_are_noticed() {
    let desk = Desk::new();
    let search = "nearstore knn stars.csv --metric separation --at 80,10 -k 1";
    for names in ["coord_dec,coord_ra", "decMean,raMean", "DELTA_J2000,ALPHA_J2000"] {
        desk.write("stars.csv", format!("{names},mag\n10,80,1\n80,10,2\n"));
        assert_eq!(column(&desk.notes(search, &["in degrees"]), 2), ["0"]);
    }
    desk.write("stars.csv", "a,b\n10,80\n80,10\n");
    desk.notes(search, &["a is the right ascension or longitude"]);
    desk.write("stars.csv", "ra,dec\n6.7525,-16.7\n18.6,38.8\n");
    desk.notes(search, &["may be in hours"]);
    desk.write("stars.csv", "name,ra,dec\nSirius,06:45:08.9,-16:42:58\n");
    desk.refuses(search, &["sexagesimal"]);
}
