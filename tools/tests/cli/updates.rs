//! Updating, altering, counting and sorting; lists and JSON.

use crate::Desk;

const NOTES: &str = r#"{"id":"a","v":[0,0],"n":10,"tags":["red","it's"],"meta":{"by":{"name":"x"}}}
{"id":"b","v":[1,0],"n":9,"tags":[],"meta":{"pages":[1,2]}}
{"id":"c","v":[2,0],"n":null,"tags":["red"]}
"#;

fn with_notes(options: &str) -> Desk {
    let desk = Desk::new();
    desk.write("notes.jsonl", NOTES);
    desk.ok(&format!("nearstore build s notes.jsonl --coords v --id id {options}"));
    desk
}

fn ids(desk: &Desk, options: &str) -> String {
    desk.ok(&format!("nearstore export s {options} | tail -n +2 | cut -d, -f1 | tr -d '\\n'"))
}

#[test]
fn lists_and_objects_are_text_unless_nested() {
    with_notes("").refuses("nearstore count s --where \"'red' in tags\"", &["no list"]);
    let desk = with_notes("--nested");
    for _ in 0..2 {
        assert_eq!(ids(&desk, "--where '? in tags' --param \"it's\""), "a");
        assert_eq!(ids(&desk, "--where 'meta.by.name = ? or 2 in meta.pages' --param x"), "ab");
        assert_eq!(
            ids(&desk, "--where 'id in ? and n < ?' --param '[\"a\",\"b\"]' --param 10"),
            "b"
        );
        assert_eq!(desk.ok("nearstore count s --by tags"), "tags,count\nit's,1\nred,2\n");
        desk.ok("nearstore index-column s tags n");
    }
    let typed = desk.ok("nearstore get s b --columns tags,meta --format jsonl --typed");
    assert_eq!(typed, "{\"id\":\"b\",\"tags\":[],\"meta\":{\"pages\":[1,2]}}\n");
    desk.refuses("nearstore count s --where 'n < ?'", &["parameter"]);
    desk.refuses("nearstore count s --where 'n < 1' --param 1", &["parameter"]);
}

#[test]
fn an_update_changes_only_what_it_names() {
    let desk = with_notes("--nested --quick-commits");
    desk.ok("nearstore update s --set n=-1 'tags=[\"new\"]' --where 'n is null'");
    desk.ok("nearstore update s --set-null meta --ids a,z");
    desk.ok("printf '{\"id\":\"a\",\"n\":5}\\n{\"id\":\"b\",\"tags\":[\"old\"]}\\n' | nearstore update s -");
    desk.ok("printf '{\"id\":\"c\",\"v\":[7,7]}\\n' | nearstore update s -");
    assert_eq!(ids(&desk, "--order-by n:desc"), "bac");
    assert_eq!(ids(&desk, "--order-by n --limit 1 --offset 1"), "a");
    assert_eq!(ids(&desk, "--where 'meta is null'"), "ac");
    assert_eq!(desk.ok("nearstore count s --by tags"), "tags,count\nit's,1\nnew,1\nold,1\nred,1\n");
    assert!(desk.ok("nearstore knn s --at 7,7 -k 1").contains("0,1,c,0,"));

    let before = desk.ok("nearstore export s");
    desk.refuses("nearstore update s --set nn=1 --ids a", &["no column \"nn\""]);
    desk.refuses("nearstore update s --set tags=red --ids a", &["tags"]);
    desk.refuses("printf 'id,tags\\na,[]\\nb,red\\n' | nearstore update s -", &["tags"]);
    desk.refuses(
        "echo '{\"id\":\"a\",\"years\":[1990,2020]}' | nearstore update s -",
        &["could be the key"],
    );
    desk.refuses("printf 'n\\n1\\n' | nearstore update s -", &["id"]);
    assert_eq!(desk.ok("nearstore export s && nearstore check s > /dev/null"), before);
}

#[test]
fn the_column_of_the_keys_moves_records_in_any_case() {
    let desk = Desk::new();
    desk.write("old.jsonl", r#"{"id":1,"vector":[0,0]}"#);
    desk.write("new.jsonl", r#"{"id":1,"VECTOR":[3,4]}"#);
    desk.ok("nearstore build s old.jsonl && nearstore update s new.jsonl");
    assert_eq!(desk.ok("nearstore knn s --at 0,0 -k 1"), "query,rank,id,distance\n0,1,1,5\n");
}

#[test]
fn columns_are_dropped_renamed_and_added() {
    let desk = Desk::with_store();
    desk.ok("nearstore index-column places.nst country population");
    desk.ok("nearstore alter places.nst --drop country --rename population=people --add seen=bool");
    let paris = desk.ok("nearstore export places.nst --where 'people = 2138551 and lon < 3'");
    assert_eq!(paris, "id,lon,lat,name,people,seen\n2988507,2.3488,48.85341,Paris,2138551,\n");
    desk.refuses("nearstore alter places.nst --rename name=People", &["People"]);
    let destination =
        "printf 'id,dest_lat,dest_lon\\n2988507,3,4\\n' | nearstore update places.nst -";
    desk.refuses(destination, &["could be the key"]);
    desk.refuses("nearstore alter places.nst --drop lon", &["key"]);
    desk.ok("nearstore check places.nst");
}

#[test]
fn a_doubtful_date_in_an_id_or_in_json_stops_a_delete() {
    let desk = Desk::new();
    desk.write("d.jsonl", r#"{"id":"1/5/2024","v":[0,0],"meta":{"when":"1/5/2024"}}"#);
    desk.ok(
        "nearstore build d.nst d.jsonl --id id --nested && nearstore alter d.nst --add due=date",
    );
    desk.ok("nearstore update d.nst --set due=2024-03-01 --ids 1/5/2024");
    for condition in ["meta.when < due", "id < date '2024-03-01'"] {
        desk.refuses(
            &format!("nearstore delete d.nst --where \"{condition}\""),
            &["nothing was deleted"],
        );
    }
    desk.ok("nearstore alter d.nst --drop meta --add meta.when");
}
