//! Updating, altering, counting and sorting; lists and JSON; and queries that arrive one by one.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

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
fn each_line_of_a_pipe_is_answered_before_the_next_arrives() {
    let desk = Desk::with_store();
    let mut command = desk.shell("nearstore knn places.nst --queries - -k 1 --columns name");
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut questions = child.stdin.take().unwrap();
    let mut answers = BufReader::new(child.stdout.take().unwrap()).lines().skip(1);
    for (position, name) in
        [("2.35,48.85", "Paris"), ("8.54,47.37", "Zürich"), ("13.41,52.524", "Berlin")]
    {
        writeln!(questions, "{position}\n").unwrap();
        let answer = answers.next().unwrap().unwrap();
        assert!(answer.ends_with(name), "{answer}");
    }
    drop(questions);
    assert!(child.wait().unwrap().success() && answers.next().is_none());
}

#[test]
fn a_pause_after_a_title_does_not_settle_the_format() {
    let desk = Desk::with_store();
    for title in ["# 2 sites, 2024", "Survey 2024-06-01"] {
        let lines = format!("(echo '{title}'; sleep 0.3; printf 'lat,lon\\n48.85,2.35\\n')");
        let answer = desk.ok(&format!("{lines} | nearstore knn places.nst --queries - -k 1"));
        assert!(answer.contains("Paris"), "{answer}");
    }
}
