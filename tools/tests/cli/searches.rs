//! `--periodic`, `--fold`, `knn --box` and `--reorder`.

use crate::{Desk, column};

#[test]
fn a_periodic_box_is_kept_by_every_copy_and_guards_its_keys() {
    let desk = Desk::new();
    desk.write("atoms.csv", "x,y\n0.5,1\n9.5,1\n5,1\n");
    desk.ok("nearstore build atoms.nst atoms.csv --periodic 10 && nearstore compact atoms.nst");
    desk.ok("nearstore backup atoms.nst b.nst && nearstore salvage b.nst s.nst && nearstore build r.nst s.nst --index mtree");
    for source in ["r.nst", "atoms.csv --periodic 10,0"] {
        assert_eq!(
            desk.ok(&format!("nearstore knn {source} --at -0.25,1 -k 2")),
            "query,rank,id,distance\n0,1,1,0.25\n0,2,0,0.75\n"
        );
    }
    assert_eq!(desk.ok("nearstore join atoms.nst atoms.csv --within 1 | wc -l").trim(), "6");
    desk.refuses(
        "nearstore build small.nst atoms.csv --periodic 9",
        &["line 3", "outside the periodic box"],
    );
    desk.write("turned.csv", "y,x\n1,19\n");
    for periods in ["20,5", "y=5,x=20"] {
        let notes =
            desk.run(&format!("nearstore knn turned.csv --periodic {periods} --at 0,0 -k 1"), 0).1;
        assert!(notes.contains("periods: x=20,y=5"), "{notes}");
    }
    desk.refuses("nearstore range atoms.nst --box 9,0:11,1", &["split it"]);
    desk.refuses(
        "nearstore build odd.nst atoms.csv --periodic 10,10,10",
        &["2 dimensions", "3 periods"],
    );
    desk.refuses("nearstore knn atoms.nst --at 1,1 -k 1 --periodic 20", &["--periodic 10,10"]);
}

#[test]
fn folded_keys_come_back_as_typed() {
    let desk = Desk::new();
    desk.write("names.txt", "JOHN SMITH\nJose\u{301}\n");
    desk.ok("nearstore build names.nst names.txt --fold && nearstore build plain.nst names.txt --metric edit");
    assert_eq!(
        desk.ok("nearstore knn names.nst --at 'John Smith' -k 1 --columns key"),
        "query,rank,id,distance,key\n0,1,0,0,JOHN SMITH\n"
    );
    assert_eq!(column(&desk.ok("nearstore knn names.nst --at JOSÉ -k 1"), 3), ["0"]);
    desk.refuses("nearstore knn plain.nst --at a -k 1 --fold", &["no --fold"]);
    desk.refuses("nearstore join names.nst plain.nst -k 1", &["folded on the left"]);
}

#[test]
fn knn_measures_from_a_box() {
    let desk = Desk::new();
    desk.write("points.csv", "x,y\n4,5\n0.5,0.5\n-2,0.5\n");
    let found = desk.ok("nearstore knn points.csv --box 0,0:1,1 -k 3");
    assert_eq!(found, "query,rank,id,distance\n0,1,1,0\n0,2,2,2\n0,3,0,5\n");
    desk.refuses("nearstore knn points.csv --box 1,1:0,0 -k 3", &["--box", "above its high"]);
    desk.refuses(
        "nearstore knn points.csv --box 0,0:1,1 -k 3 --metric cosine",
        &["--box", "found a box"],
    );
}

#[test]
fn a_reordered_batch_prints_the_same_rows_and_reads_less() {
    let desk = Desk::new();
    desk.write(
        "many.csv",
        String::from_iter(
            (0..40_000u64).map(|n| format!("{},{}\n", n * 7919 % 1009, n * 104_729 % 2003)),
        ),
    );
    desk.ok("nearstore build many.nst many.csv && head -4000 many.csv > some.csv");
    for command in [
        "knn -k 3",
        "range --radius 9",
        "range --radius 9 --count",
        "range --radius 40 --memory 1MiB",
    ] {
        let run = |more: &str| {
            let options =
                "many.nst --queries some.csv --threads 1 --pool-pages 16 --stats-json s.json";
            let rows = desk.ok(&format!("nearstore {command} {options} {more}"));
            (rows, desk.json("s.json")["physical_reads"].as_u64().unwrap())
        };
        let (rows, reads) = run("");
        let (reordered_rows, reordered_reads) = run("--reorder");
        assert!(
            rows == reordered_rows && 4 * reordered_reads < reads,
            "{command}: {reads} {reordered_reads}"
        );
    }
    assert!(desk.json("s.json")["spill_writes"].as_u64() > Some(0));
}
