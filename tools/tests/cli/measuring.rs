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

/// The cells of a column with a name.
fn named(table: &str, name: &str) -> Vec<String> {
    let mut names = table.lines().next().unwrap().split(',');
    column(table, names.position(|own| own == name).unwrap())
}

fn numbers(table: &str, name: &str) -> Vec<u64> {
    named(table, name).iter().map(|cell| cell.parse().unwrap()).collect()
}

#[test]
fn generated_points_are_the_same_in_every_format_and_release() {
    let desk = Desk::new();
    let generate = |output: &str, more: &str| {
        desk.ok(&format!("nearstore generate {output} --kind clusters --dimensions 2 {more}"))
    };
    let pinned =
        "x0,x1\n0.15499634652807612,0.8122682647032713\n1.0210585538299224,0.08280020913511571\n";
    assert_eq!(generate("-", "--count 2 --seed 1"), pinned);
    assert_ne!(generate("-", "--count 2 --seed 1"), generate("-", "--count 2 --seed 2"));
    assert_eq!(rows(&generate("-", "--count 3 --skip 7")), rows(&generate("-", "--count 10"))[7..]);
    let exported = ["csv", "npy"].map(|format| {
        generate(&format!("p.{format}"), "--count 500");
        rows(&desk.ok(&format!(
            "nearstore build {format}.nst p.{format} && nearstore export {format}.nst"
        )))
    });
    assert!(exported[0].len() == 500 && exported[0] == exported[1]);
    generate("p.fvecs", "--count 500");
    assert_eq!(desk.path("p.fvecs").metadata().unwrap().len(), 500 * 12);

    let uniform = "--kind uniform --count 5 --dimensions";
    desk.refuses(&format!("nearstore generate p.csv {uniform} 2"), &["already exists"]);
    desk.refuses(&format!("nearstore generate q.parquet {uniform} 2"), &[".csv, .npy or .fvecs"]);
    desk.refuses(&format!("nearstore generate q.csv {uniform} 0"), &["1 to 4096 dimensions"]);
    desk.refuses(&format!("nearstore generate q.csv {uniform} 2 --clusters 3"), &["no clusters"]);
}

#[test]
fn a_sweep_has_a_row_for_each_run_with_the_counts_of_the_command() {
    let desk = Desk::new();
    let generate = "nearstore generate --kind uniform --dimensions 3";
    desk.ok(&format!("{generate} p.npy --count 20000 && {generate} q.npy --count 80 --seed 1"));
    desk.ok("nearstore build p.nst p.npy");
    let sweep = |more: &str| desk.ok(&format!("nearstore sweep p.nst --queries q.npy {more}"));

    let table = sweep("--ks 1,200 --pools 16,32 --policies lru,2q --svg p.svg");
    let [policies, ks, pools] = ["policy", "k", "pool_pages"].map(|name| named(&table, name));
    assert_eq!(policies.len(), 8);
    for row in 0..8 {
        let settings = format!("-k {} --pool-pages {}", ks[row], pools[row]);
        desk.ok(&format!(
            "nearstore knn p.nst --queries q.npy {settings} --policy {} --algorithm best-first --trace t.csv --stats-json s.json",
            policies[row]
        ));
        for name in ["logical_reads", "physical_reads", "sequential_reads"] {
            assert_eq!(desk.json("s.json")[name], numbers(&table, name)[row], "{name} of {row}");
        }
        assert!(numbers(&table, "optimal_reads")[row] <= numbers(&table, "physical_reads")[row]);
    }
    let plot = std::fs::read_to_string(desk.path("p.svg")).unwrap();
    assert!(plot.contains("2q, k 200, best-first"));

    for run in ["knn", "range", "browse", "join"] {
        let table = sweep(&format!("--run {run} --ks 2,5 --memories 64KiB,1MiB"));
        assert_eq!(named(&table, "run"), [run; 4]);
        assert_eq!(numbers(&table, "memory"), [65_536, 65_536, 1 << 20, 1 << 20]);
        assert_eq!(numbers(&table, "results"), [160, 400, 160, 400]);
    }
    let within = desk.ok("nearstore range p.nst --queries q.npy --radius 0.05");
    assert_eq!(
        numbers(&sweep("--run range --radii 0.05"), "results"),
        [rows(&within).len() as u64]
    );
    let join = "nearstore sweep p.nst --run join -k 100 --algorithm mba --memories 64KiB,16MiB";
    assert_eq!(named(&desk.ok(join), "algorithm"), ["nested", "mba"]);
    desk.refuses("nearstore sweep p.nst --queries q.npy --radii 1", &["--run range"]);
}

#[test]
fn a_trace_of_writes_has_a_row_for_each() {
    let desk = Desk::with_store();
    desk.ok("nearstore delete places.nst --where 'population < 200000' --trace-writes w.csv --stats-json s.json");
    let trace = std::fs::read_to_string(desk.path("w.csv")).unwrap();
    assert!(trace.starts_with("transaction,page,kind,level\n"));
    assert_eq!(desk.json("s.json")["physical_writes"], rows(&trace).len());
    assert_eq!(named(&trace, "kind").last().unwrap(), "meta");
    desk.refuses("nearstore compact places.nst --trace-writes places.nst", &["overwritten"]);
    desk.refuses(
        "nearstore compact places.nst --trace-writes x --stats-json ./x",
        &["two outputs"],
    );
}

#[test]
fn the_json_of_pages_leads_from_the_root_to_a_record() {
    let desk = Desk::with_store();
    desk.ok("nearstore knn places.nst --at 2.35,48.86 -k 1 --trace t.csv --svg visits.svg");
    assert!(std::fs::read_to_string(desk.path("visits.svg")).unwrap().contains(">2</text>"));
    let page = |number: &str| {
        desk.ok(&format!("nearstore inspect places.nst --page {number} --json > page.json"));
        desk.json("page.json")
    };
    let root = page(&named(&std::fs::read_to_string(desk.path("t.csv")).unwrap(), "page")[0]);
    let entries = root["entries"].as_array().unwrap();
    assert_eq!(entries.iter().map(|entry| entry["count"].as_u64().unwrap()).sum::<u64>(), 4028);
    let leaf = page(&entries[0]["child"].to_string());
    assert_eq!((&root["level"], &leaf["level"]), (&1.into(), &0.into()));
    let record = &leaf["entries"][0];
    let stored = rows(&desk.ok(&format!("nearstore get places.nst {}", record["id"])));
    assert_eq!(record["key"][0].as_f64(), stored[0][1].parse().ok());
    assert_eq!(page("0")["kind"], "meta");
}
