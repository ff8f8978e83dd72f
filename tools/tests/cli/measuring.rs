//! `--trace`, and `sweep` over several stores.

use crate::processes::points;
use crate::{Desk, column, rows};

#[test]
fn a_replay_of_a_trace_gives_its_hits_and_the_stats() {
    let desk = Desk::new();
    desk.write(
        "many.csv",
        String::from_iter(
            (0..20_000).map(|n| format!("{},{},n{n}\n", n * 7919 % 1009, n * 104_729 % 2003)),
        ),
    );
    desk.ok("nearstore build many.nst many.csv && head -60 many.csv > some.csv");
    for command in [
        "knn many.nst --queries some.csv -k 5",
        "range many.nst --at 500,900 --radius 400",
        "browse many.nst --at 500,900 --limit 3000",
        "join many.nst -k 1 --format none",
    ] {
        let output = desk
            .ok(&format!("nearstore {command} --pool-pages 16 --trace t.csv --stats-json s.json"));
        assert!(output == desk.ok(&format!("nearstore {command}")));
        let text = std::fs::read_to_string(desk.path("t.csv")).unwrap();
        assert!(text.starts_with("query,page,kind,level,hit\n0,"));
        let requests = rows(&text);
        let mut recent = Vec::new();
        for request in &requests {
            assert_eq!(request[4] == "1", recent.contains(&&request[1]), "{command}");
            recent.retain(|page| **page != request[1]);
            recent.insert(0, &request[1]);
            recent.truncate(16);
        }
        let stats = desk.json("s.json");
        assert_eq!(stats["logical_reads"], requests.len(), "{command}");
        assert_eq!(
            stats["physical_reads"],
            requests.iter().filter(|request| request[4] == "0").count()
        );
        assert_eq!(
            requests.last().unwrap()[0],
            if command.starts_with("knn") { "59" } else { "0" }
        );
    }
    desk.refuses(
        "nearstore knn many.nst --at 1,1 -k 1 --trace many.nst",
        &["would be overwritten"],
    );
    desk.refuses(
        "nearstore knn many.nst --at 1,1 -k 1 --trace new.csv --io mmap",
        &["the map has no pool"],
    );

    desk.ok("nearstore build quad.nst many.csv --index mbrqt && head -2000 many.csv > some.csv");
    let table = desk.ok("nearstore sweep many.nst quad.nst --queries some.csv -k 5 --pools 16,4096 --algorithm best-first,depth-first --svg p.svg");
    assert!(table.lines().next().unwrap().ends_with("seconds,store,index,algorithm,optimal_reads"));
    assert_eq!(column(&table, 8), [["rstar"; 4], ["mbrqt"; 4]].concat());
    for row in rows(&table) {
        let [physical, optimal] = [3, 10].map(|at| row[at].parse::<u64>().unwrap());
        assert!(if row[0] == "16" { optimal < physical } else { optimal == physical }, "{row:?}");
    }
    assert!(
        std::fs::read_to_string(desk.path("p.svg"))
            .unwrap()
            .contains("quad.nst (mbrqt), depth-first")
    );
}

#[test]
fn what_runs_in_place_of_what_was_asked_for_is_named() {
    let desk = Desk::new();
    desk.write("points.csv", points(3000));
    desk.write("queries.csv", points(20));
    desk.ok("nearstore build va.nst points.csv --index va && nearstore build tree.nst points.csv");

    let sweep =
        "nearstore sweep va.nst tree.nst --queries queries.csv -k 3 --pools 16 --algorithm bubbles";
    let rows = desk.notes(sweep, &["va.nst: va ran in place of the algorithm asked for"]);
    assert_eq!(column(&rows, 9), ["va", "bubbles"]);
    desk.notes("nearstore join va.nst -k 1 --algorithm mba", &["va ran in place of"]);
    desk.notes(
        "nearstore join tree.nst -k 100 --algorithm mba --memory 64KiB --format none",
        &["nested ran in place of", "memory limit"],
    );

    let knn = "nearstore knn va.nst --queries queries.csv -k 3";
    desk.notes(&format!("{knn} --trace trace.csv"), &["a pass of its own"]);
    desk.notes(sweep, &["a pass of its own"]);
    assert_eq!(desk.run(knn, 0).1, "");
}
