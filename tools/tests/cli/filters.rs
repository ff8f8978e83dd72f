//! Choosing rows and columns.

use crate::{Desk, column};

#[test]
fn export_and_delete_take_a_condition() {
    let desk = Desk::new();
    desk.write("notes.csv", "id,x,y,note\n1,0,0,keep\n2,1,0,\n3,2,0,50% off\n4,3,0,500 off\n");
    desk.ok("nearstore build notes.nst notes.csv");
    let ids = |options: &str| column(&desk.ok(&format!("nearstore export notes.nst {options}")), 0);
    assert_eq!(ids(r#"--where "note like '50%'""#), ["3", "4"]);
    assert_eq!(ids(r#"--where "note like '50/%%' escape '/'""#), ["3"]);
    let (_, said) = desk.run("nearstore delete notes.nst --where 'note is null or id = 4'", 0);
    assert!(said.contains("deleted 2 records"), "{said}");
    desk.refuses("nearstore delete notes.nst --where 'nope = 1'", &["--where", "nope"]);
    desk.refuses("nearstore delete notes.nst --where true --ids 1", &["cannot be used with"]);
    desk.refuses("nearstore join notes.nst -k 1 --right-where 'nope = 1'", &["--right-where"]);
    assert_eq!(ids(""), ["1", "3"]);
}

#[test]
fn columns_are_chosen_from_the_key_and_the_payload() {
    let desk = Desk::new();
    desk.write("towns.csv", "id,name,lat,lon\n1,A,10,20\n2,B,11,21\n");
    desk.write("words.txt", "cat\ndog\n");
    let last = |line: &str| desk.ok(&format!("nearstore {line} | tail -1"));
    assert_eq!(last("knn towns.csv --at lat=10,lon=20 -k 1 --columns LAT,name"), "0,1,1,0,10,A\n");
    assert_eq!(last("range towns.csv --box 0,0:50,50 --columns lon"), "2,21\n");
    assert_eq!(last("browse towns.csv --at 20,10 --limit 1 --columns ''"), "1,0\n");
    assert_eq!(last("get towns.csv 2 --columns id,name"), "2,B\n");
    assert_eq!(last("export towns.csv --columns lat --format jsonl"), "{\"id\":2,\"lat\":11}\n");
    let pair = last("join towns.csv --closest 1 --columns right_name,left_lon,right_lat");
    assert!(pair.ends_with(",B,20,11\n"), "{pair}");
    let key = last("export words.txt --metric edit | head -1").replace("id,", "");
    assert_eq!(
        last(&format!("knn words.txt --metric edit --at dig -k 1 --columns {}", key.trim())),
        "0,1,1,1,dog\n"
    );
    desk.refuses("nearstore export towns.csv --columns nmae", &["--columns", "did you mean"]);
}

#[test]
fn an_index_changes_the_reads_but_not_the_rows() {
    let desk = Desk::with_store();
    let search = r#"knn places.nst --at 0,50 -k 3 --where "country = 'NZ' and population > 1""#;
    let plain = desk.ok(&format!("nearstore {search} --stats-json plain.json"));
    desk.ok("nearstore index-column places.nst country population");
    for method in ["list", "blocks", "summaries", "lookup", "auto"] {
        let line = format!("nearstore {search} --filter-method {method} --stats-json stats.json");
        assert_eq!(desk.ok(&line), plain);
        let ran = method.replace("auto", "list");
        assert_eq!(desk.json("stats.json")["filter_methods"][ran], 1);
    }
    let reads = |name: &str| desk.json(name)["search_reads"].as_u64().unwrap();
    assert!(reads("stats.json") < reads("plain.json"));
    let explained = desk.ok(&format!("nearstore {}", search.replace("knn", "explain")));
    assert_eq!(column(&explained, 4), ["list"]);

    desk.ok("nearstore index-column places.nst population --drop");
    desk.ok("nearstore info places.nst --json > info.json && nearstore check places.nst");
    assert_eq!(desk.json("info.json")["indexed_columns"], serde_json::json!(["country"]));
    desk.refuses("nearstore index-column places.nst contry", &["did you mean"]);
}

#[test]
fn text_ids_go_through_every_command() {
    let desk = Desk::new();
    desk.write("docs.csv", "slug,x,y\nzeta,1,0\n\"a,b\",-1,0\n007,5,0\n");
    desk.ok("nearstore build docs.nst docs.csv --id slug");
    let ids = |line: &str, at: usize| column(&desk.ok(&format!("nearstore {line}")), at);
    assert_eq!(ids("knn docs.nst --at 0,0 -k 3", 2), ["zeta", "a,b", "007"]);
    assert_eq!(ids("browse docs.nst --at 0,0 --after a,b,1", 0), ["007"]);
    assert_eq!(ids("join docs.nst --closest 1", 1), ["a,b"]);
    assert_eq!(ids("get docs.nst 007", 1), ["5"]);

    desk.write("more.csv", "slug,x,y,note\nzeta,9,9,moved\nnew,2,2,\n");
    desk.refuses("nearstore insert docs.nst more.csv", &["zeta", "--replace"]);
    desk.ok("nearstore insert docs.nst more.csv --replace && nearstore delete docs.nst --ids 007");
    assert_eq!(ids("browse docs.nst --at 0,0 --after 007,5", 0), ["zeta"]);
    desk.ok("nearstore compact docs.nst && nearstore salvage docs.nst copy.nst");
    assert_eq!(
        desk.ok("nearstore export copy.nst"),
        "id,x,y,note\nzeta,9,9,moved\n\"a,b\",-1,0,\nnew,2,2,\n"
    );
    desk.refuses(
        "printf 'slug,x\\na,1\\na,2\\n' | nearstore build twice.nst - --id slug",
        &["\"a\""],
    );
}

#[test]
fn dates_in_text_are_compared_by_value_or_not_in_silence() {
    let desk = Desk::new();
    desk.write("seen.csv", "id,x,y,seen\n1,0,0,12/30/2023\n2,1,0,1/5/2024\n3,2,0,10/2/2024\n");
    desk.ok("nearstore build seen.nst seen.csv");
    let export = |condition: &str| {
        let (rows, said) =
            desk.run(&format!("nearstore export seen.nst --where \"{condition}\""), 0);
        (column(&rows, 0).join(" "), said)
    };
    assert_eq!(export("seen < '1/1/2024'"), ("1".into(), String::new()));
    assert_eq!(export("date(seen, 'mdy') < '2024-03-01'"), ("1 2".into(), String::new()));
    let (_, said) = export("seen < '2024-03-01'");
    assert!(said.contains("warning") && said.contains("date(seen, 'mdy')"), "{said}");
    desk.refuses(
        r#"nearstore delete seen.nst --where "seen < '2024-03-01'""#,
        &["date(seen, 'mdy')"],
    );
    desk.ok(r#"nearstore delete seen.nst --where "seen < '1/1/2024'""#);
    assert_eq!(export("true").0, "2 3");
}

#[test]
fn a_column_that_hides_the_id_is_warned_of_among_the_other_warnings() {
    let desk = Desk::new();
    desk.write("codes.csv", "code,x,y,ID,rank\n1,0,0,2,high\n2,1,0,1,low\n");
    desk.ok("nearstore build codes.nst codes.csv --id code");
    let (rows, said) = desk.run("nearstore export codes.nst --where 'id() = 1'", 0);
    assert_eq!((column(&rows, 0).join(" "), said.as_str()), ("1".into(), ""));
    let (_, said) = desk.run("nearstore delete codes.nst --where 'id = 1 or rank > 3'", 0);
    assert!(said.contains("id()") && said.contains("\"high\""), "{said}");
    assert_eq!(column(&desk.ok("nearstore export codes.nst"), 0), ["1"]);
}
