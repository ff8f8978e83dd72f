//! One table, as people save it.

use crate::Desk;

pub const CLEAN: &str =
    "id,x,y,name,code\n1,1.5,-2.25,Zürich,007\n2,30,0.125,\"a, \"\"b\"\"\",010\n3,-7.5,4,Åre,\n";

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::Write::write_all(&mut encoder, bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn every_form_of_the_table_gives_the_same_rows() {
    let with =
        |delimiter: &str| CLEAN.replace(',', delimiter).replace(&format!("a{delimiter} "), "a, ");
    let utf16 =
        |text: &str, to: fn(u16) -> [u8; 2]| Vec::from_iter(text.encode_utf16().flat_map(to));
    let json = r#"{"id":1,"x":1.5,"y":-2.25,"name":"Z\u00fcrich","code":"007"}
        {"id":2,"y":0.125,"x":3e1,"name":"a, \"b\"","code":"010"}
        {"id":3,"x":-7.5,"y":4,"name":"Åre","code":null}"#;
    let texts = [
        with(";"),
        with("\t"),
        with("|"),
        with("   ").replace("Åre", "Åre \"\""),
        with(" , "),
        with(";").replace('.', ","),
        format!("sep=;\r\n{}", with(";")),
        format!("\u{feff}{CLEAN}"),
        format!("Survey of 2024\n\n{CLEAN}"),
        format!("Survey,,,,\n,,,,\n{CLEAN},,,,\n"),
        format!("# made by hand, \"twice\n# x in km\n{CLEAN}"),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('\n', "\n\n"),
        CLEAN.replace('\n', ",\n"),
        CLEAN.replace("id,x,y", "ID,X,Y").trim_end().into(),
        json.into(),
        format!("[\n{}\n]", json.replace("}\n", "},\n")),
    ];
    let encoded = [
        utf16(&format!("\u{feff}{}", with("\t")), u16::to_le_bytes),
        utf16(&format!("\u{feff}{CLEAN}"), u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        CLEAN.chars().map(|c| c as u8).collect(),
        gzip(CLEAN.as_bytes()),
        gzip(json.as_bytes()),
    ];
    let desk = Desk::new();
    for form in texts.map(String::into_bytes).into_iter().chain(encoded) {
        desk.write("table", &form);
        for line in ["nearstore export table", "cat table | nearstore export -"] {
            assert_eq!(
                desk.ok(line).replace("X,Y", "x,y"),
                CLEAN,
                "{}",
                String::from_utf8_lossy(&form)
            );
        }
    }
}

#[test]
fn columns_get_their_roles() {
    let desk = Desk::new();
    let features = r#"{"type": "FeatureCollection", "features": [
        {"type": "Feature", "id": 4, "geometry": {"type": "Point", "coordinates": [8.5, 47]}, "properties": {"n": 1.50}}]}"#;
    for (input, options, expected, notice) in [
        ("1,2\n3.5,4\n", "", "id,x0,x1\n0,1,2\n1,3.5,4\n", "no header"),
        ("# a b\n1 2\n3 4\n", "", "id,a,b\n0,1,2\n1,3,4\n", "coordinates: a, b"),
        (
            "Name,Latitude,LONGITUDE,size\nA,47,8,3\n",
            "",
            "id,LONGITUDE,Latitude,Name,size\n0,8,47,A,3\n",
            "haversine",
        ),
        ("id,a,b\nk1,1,2\nk2,3,4\n", "", "id,a,b,id_2\n0,1,2,k1\n1,3,4,k2\n", "kept as payload"),
        ("n,a,b\n5,1,2\n", "--id n --coords b", "id,b,a\n5,2,1\n", ""),
        ("x,y,t\n1,2,\"two\nlines\"\n", "", "id,x,y,t\n0,1,2,\"two\nlines\"\n", ""),
        (
            "{\"id\": 9, \"v\": [1, 2.5], \"t\": \"a\"}\n",
            "",
            "id,x0,x1,t\n9,1,2.5,a\n",
            "coordinates: v",
        ),
        (features, "", "id,lon,lat,n\n4,8.5,47,1.50\n", "haversine"),
        (
            "x,y\n1,2\nn/a,3\n4\n5,6\n",
            "--skip-bad-rows",
            "id,x,y\n0,1,2\n3,5,6\n",
            "skipped 2 bad rows of 4",
        ),
        ("x;y\n2.596;51\n", "--decimal ,", "id,x,y\n0,2596,51\n", ""),
        ("x,y\n\"1,234.5\",\"2,000\"\n", "", "id,x,y\n0,1234.5,2000\n", ""),
        ("x;y\n1.234,5;2.000\n", "", "id,x,y\n0,1234.5,2000\n", "decimal comma"),
        ("x;y\n2.596;51.125\n", "", "id,x,y\n0,2.596,51.125\n", ""),
        ("a\nb \n", "--metric edit", "id,key\n0,a\n1,\"b \"\n", "line 2 has spaces"),
        ("x,y\n\"1,234\",2\n", "--decimal .", "id,x,y\n0,1234,2\n", ""),
        ("x,y\n\"1,234\",2\n", "--decimal ,", "id,x,y\n0,1.234,2\n", ""),
    ] {
        desk.write("table", input);
        let (output, messages) = desk.run(&format!("nearstore export table {options}"), 0);
        assert!(output == expected && messages.contains(notice), "{input}: {output}{messages}");
    }
}

#[test]
fn bad_and_ambiguous_files_are_refused_with_the_place_and_the_remedy() {
    let desk = Desk::new();
    let good = "1,2\n".repeat(3000);
    for (input, said) in [
        (
            "a,b\n1,2\n3,oops\n5,6\n".into(),
            &["line 3, column 2", "\"oops\"", "--skip-bad-rows"][..],
        ),
        (format!("a,b\n{good}3,\n"), &["line 3002, column 2", "missing"]),
        (format!("a,b\n{good}1,2,3\n"), &["line 3002", "3 cells"]),
        ("x,y\n1,NaN\n".into(), &["line 2, column 2", "finite"]),
        ("lat,lon\n91,0\n".into(), &["line 2, column 1", "latitude 91"]),
        ("id,x,y\n1,0,0\n1,1,1\n".into(), &["line 3", "line 2", "duplicate id 1"]),
        ("x,y,t\n1,2,\"open\n3,4,b\n".into(), &["line 2", "never closed"]),
        ("x,y\n\"1,234\",2\n".into(), &["--decimal"]),
        ("x;y\n1.234,5;2.5\n".into(), &["--decimal"]),
        ("x,y\n12.345,47.125\n12.345.678,47.500\n".into(), &["line 3", "--decimal"]),
        ("x;y\n12,345;47,125\n12,345,678;47,500\n".into(), &["line 3", "--decimal"]),
        ("x;y\n2.596;51\n".into(), &["the point may be", "--decimal"]),
        ("0,1\n0.5,0.25\n1.5,2.5\n".into(), &["--header", "--no-header"]),
        ("a;b|c\n1;2|3\n4;5|6\n".into(), &["--delimiter"]),
        ("x,y\n1,2\0\n".into(), &["--encoding"]),
        (String::new(), &["empty"]),
        ("1".repeat(9 << 20), &["line 1", "8 MiB"]),
        ("1,".repeat(20_000), &["16384 columns"]),
        (format!("{{\"x\": {}}}\n", "[".repeat(100_000)), &["nested more than 64"]),
        ("{\"x\": 1, \"y\": 2}\n{\"x\": 1, \n".into(), &["line 2", "invalid JSON"]),
    ] {
        desk.write("table", input);
        desk.refuses("nearstore build s.nst table", said);
    }
    desk.write("table", &gzip(good.as_bytes())[..60]);
    desk.refuses("nearstore build s.nst table", &["table", "truncated"]);
}
