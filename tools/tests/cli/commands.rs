//! Each command's contract.

use nearstore::{KeyBuf, Metric};
use nearstore_tests::brute;

use crate::{Desk, column, rows};

#[test]
fn every_query_on_the_sample_equals_brute_force() {
    let desk = Desk::with_store();
    let places = rows(&std::fs::read_to_string(desk.path("places.csv")).unwrap());
    let position =
        |row: &[String]| KeyBuf::Point(row[4..].iter().map(|x| x.parse().unwrap()).collect());
    let ranked = |from: &KeyBuf, passes: &dyn Fn(&[String]) -> bool| {
        let kept = places.iter().filter(|row| passes(row));
        let mut ranked: Vec<_> = kept
            .map(|row| (brute::distance(&Metric::Haversine, &position(row), from), row[0].clone()))
            .collect();
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        ranked
    };
    let ids = |ranked: &[(f64, String)]| Vec::from_iter(ranked.iter().map(|row| row.1.clone()));
    let here = KeyBuf::Point(vec![-74.0, 40.7]);
    let all = ranked(&here, &|_| true);
    for store in ["places.nst", "places.csv --index clusters", "places.nst --io mmap"] {
        for at in ["-74.0,40.7", "lat=40.7,lon=-74.0"] {
            let found = desk.ok(&format!("nearstore knn {store} --at {at} -k 9"));
            assert!(found.starts_with("query,rank,id,distance,name,country,population\n0,1,"));
            assert_eq!(column(&found, 2), ids(&all[..9]));
            assert!((column(&found, 3)[8].parse::<f64>().unwrap() - all[8].0).abs() < 1e-6);
        }
    }
    let large = ranked(&here, &|row| row[3].parse::<u64>().unwrap() > 1_000_000 && row[2] == "US");
    let found = desk.ok("nearstore knn places.nst --at -74,40.7 -k 4 --where \"population > 1000000 and country = 'US'\"");
    assert_eq!(column(&found, 2), ids(&large[..4]));
    let near = ids(&all[..all.partition_point(|row| row.0 <= 3e5)]);
    assert_eq!(column(&desk.ok("nearstore range places.nst --at -74,40.7 --radius 3e5"), 0), near);
    assert_eq!(
        column(
            &desk.ok("nearstore knn places.nst --at -74,40.7 -k 1000000000000 --max-distance 3e5"),
            2
        ),
        near
    );
    let page = rows(&desk.ok("nearstore browse places.nst --at -74,40.7 --limit 5")).remove(4);
    let rest = desk.ok(&format!(
        "nearstore browse places.nst --at -74,40.7 --after {},{} --limit 30",
        page[0], page[1]
    ));
    assert_eq!(column(&rest, 0), ids(&all[5..35]));
    let inside =
        places.iter().filter(|row| brute::meets(&position(row), &[-10.0, 36.0], &[3.0, 44.0]));
    assert_eq!(
        column(&desk.ok("nearstore range places.nst --box -10,36:3,44"), 0),
        Vec::from_iter(inside.map(|row| row[0].clone()))
    );

    let pairs = desk.ok("nearstore join places.csv -k 1");
    assert!(
        pairs.starts_with("left,right,distance,left_name,left_country,left_population,right_name,")
    );
    assert_eq!(rows(&pairs).len(), places.len());
    for pair in rows(&pairs).iter().step_by(100) {
        let left = places.iter().find(|row| row[0] == pair[0]).unwrap();
        assert_eq!(
            (&pair[1], &pair[3]),
            (&ranked(&position(left), &|row| row[0] != left[0])[0].1, &left[1])
        );
    }
}

#[test]
fn changes_take_effect_and_a_failed_one_does_not() {
    let desk = Desk::new();
    desk.write("a.csv", "x,y,tag\n0,0,a\n1,0,b\n");
    desk.write("b.csv", "tag,Y,X\nc,0,2\n");
    desk.write("c.csv", "id,x,y\n7,7,7\n1,5,5\n");
    desk.ok("nearstore build s.nst a.csv --one-by-one && nearstore insert s.nst b.csv");
    desk.refuses("nearstore build s.nst a.csv", &["--force"]);
    desk.refuses("nearstore insert s.nst c.csv", &["c.csv", "line 3", "--replace"]);
    assert_eq!(desk.ok("nearstore export s.nst"), "id,x,y,tag\n0,0,0,a\n1,1,0,b\n2,2,0,c\n");
    assert_eq!(
        desk.ok("nearstore insert s.nst c.csv --replace --batch 1"),
        "committed 1\ncommitted 2\n"
    );
    desk.ok("nearstore delete s.nst --ids 0,99 && echo 7 | nearstore delete s.nst --ids-from - && nearstore compact s.nst");
    assert_eq!(desk.ok("nearstore get s.nst 2 0 1"), "id,x,y,tag\n2,2,0,c\n1,5,5,\n");
    desk.ok("nearstore info s.nst --json > info.json");
    let info = desk.json("info.json");
    assert!(
        info["records"] == 2
            && info["free_pages"] == 0
            && info["dimensions"] == 2
            && info["metric"] == "l2"
            && info["index"] == "rstar"
    );
    assert_eq!(info["pages"], desk.path("s.nst").metadata().unwrap().len() / 8192);
}

#[test]
fn strings_are_searched_from_a_plain_list() {
    let desk = Desk::new();
    desk.write("words.txt", "receive\nrelieve\nrécieve\na,b \"c\"\n");
    let found = desk.ok("nearstore knn words.txt --metric edit --at recieve -k 3");
    assert_eq!(
        (column(&found, 2), column(&found, 3)),
        (vec!["1".into(), "2".into(), "0".into()], vec!["1".into(), "1".into(), "2".into()])
    );
    desk.refuses(
        "nearstore build w.nst words.txt --metric edit --index rstar",
        &["mtree and clusters"],
    );
}

#[test]
fn stats_explain_and_sweep_report_what_was_read() {
    let desk = Desk::with_store();
    desk.ok("nearstore knn places.nst --queries places.csv -k 5 --format none --threads 1 --pool-pages 16 --stats-json s.json");
    let stats = desk.json("s.json");
    for field in [
        "seconds",
        "logical_reads",
        "physical_reads",
        "distance_computations",
        "queue_max",
        "queue_mean",
        "passes",
    ] {
        assert!(stats[field].as_f64().unwrap() > 0.0, "{field}");
    }
    assert!(
        stats["algorithm"] == "best-first"
            && stats["physical_writes"] == 0
            && stats["spill_reads"] == 0
            && stats["spill_writes"] == 0
    );
    let explained = desk.ok("nearstore explain places.nst --queries places.csv -k 5 --run");
    assert!(
        explained
            .starts_with("query,algorithm,estimated_distance,estimated_reads,distance,reads\n")
    );
    assert_eq!(
        stats["search_reads"],
        column(&explained, 5).iter().map(|reads| reads.parse::<u64>().unwrap()).sum::<u64>()
    );
    let sweep = rows(
        &desk.ok("nearstore sweep places.nst --queries places.csv -k 5 --pools 16,999 --svg s.svg"),
    );
    assert_eq!(sweep[0][2], stats["search_reads"].to_string());
    assert!(sweep[1][3].parse::<u64>().unwrap() <= 16 && desk.ok("cat s.svg").starts_with("<svg"));
    desk.ok("nearstore knn places.nst --at 0,0 -k 1 --io mmap --stats-json s.json");
    assert!(desk.json("s.json")["physical_reads"].is_null());
    desk.refuses(
        "nearstore knn places.nst --at 0,0 -k 1 --stats-json places.nst",
        &["overwritten"],
    );
}

#[test]
fn mistakes_are_named_with_their_remedy() {
    let desk = Desk::with_store();
    desk.write("cube.csv", "x,y,z\n1,2,3\n");
    desk.refuses(
        "nearstore knn places.nst --at 0,0 -k 1 --where 'populaton > 5'",
        &["did you mean \"population\""],
    );
    desk.refuses("nearstore build s.nst places.csv --coords lon,ltt", &["did you mean \"lat\""]);
    desk.refuses("nearstore knn places.nst --at 0,91 -k 1", &["latitude 91"]);
    desk.refuses("nearstore knn places.nst --at 1,2,3 -k 1", &["expected 2 dimensions"]);
    desk.refuses(
        "nearstore knn places.nst --at 0,0 -k 1 --metric l1",
        &["built with --metric haversine"],
    );
    desk.refuses("nearstore knn places.nst --at 0,0 -k 1 --algorithm nnh", &["analyze"]);
    desk.refuses("nearstore knn absent.nst --at 0,0 -k 1", &["absent.nst"]);
    desk.refuses("nearstore range places.nst --at 0,0 --radius 5km", &["in metres"]);
    desk.refuses("nearstore cells places.nst", &["haversine"]);
    desk.refuses("nearstore build places.csv places.nst --force", &["the store comes first"]);
    desk.refuses("nearstore join places.nst cube.csv -k 1", &["3 dimensions"]);
}

#[test]
fn range_takes_a_file_of_centres_and_counts_without_rows() {
    let desk = Desk::new();
    desk.ok("printf 'x\\n0\\n1\\n2\\n9\\n' | nearstore build line.nst - && printf 'x\\n1\\n5\\n9\\n' > centres.csv");
    let rows = desk.ok("nearstore range line.nst --queries centres.csv --radius 1");
    assert_eq!(rows, "query,id,distance\n0,1,0\n0,0,1\n0,2,1\n2,3,0\n");
    assert_eq!(
        desk.ok("nearstore range line.nst --queries centres.csv --radius 1 --count"),
        "count\n3\n0\n1\n"
    );
    assert_eq!(
        desk.ok("nearstore range line.nst --box 1:9 --where 'id != 2' --count"),
        "count\n2\n"
    );
}
