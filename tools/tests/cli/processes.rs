//! Kills, signals, pipes, limits, and readers in other processes.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use fastrand::Rng;
use nearstore::columns::{ColumnType, encode_values};
use nearstore::{Schema, Store};
use nearstore_tests::{INDEXES, Model, assert_sound};

use crate::{Desk, column};

fn start(desk: &Desk, line: &str) -> Child {
    let mut command = desk.shell(&format!("exec {line}"));
    if cfg!(windows) {
        // There `exec` starts another process, which killing the shell would leave running.
        command = Command::new(env!("CARGO_BIN_EXE_nearstore"));
        command.args(line.split(' ').skip(1)).current_dir(desk.path(""));
    }
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap()
}

pub fn points(count: u64) -> String {
    (0..count).fold("x,y\n".into(), |text, n| text + &format!("{},{}\n", n * n % 997, n % 991))
}

#[test]
fn a_killed_insert_keeps_every_acknowledged_batch_and_no_half_one() {
    let desk = Desk::new();
    let rng = &mut Rng::with_seed(1);
    desk.write("many.csv", points(100_000));
    desk.write("none.csv", points(0));
    for index in INDEXES {
        desk.ok(&format!("rm -f s.nst && nearstore build s.nst none.csv --index {index}"));
        let store = Store::open(desk.path("s.nst")).unwrap();
        for _ in 0..8 {
            let before = store.read().unwrap().len();
            let mut child =
                start(&desk, "nearstore insert s.nst many.csv --batch 70 --pool-pages 16");
            let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
            let heard = lines.by_ref().take(rng.usize(..12)).count() as u64;
            std::thread::sleep(Duration::from_micros(rng.u64(..4000)));
            child.kill().unwrap();
            child.wait().unwrap();
            let acknowledged = 70 * (heard + lines.count() as u64);
            let added = store.read().unwrap().len() - before;
            assert!(
                [acknowledged, acknowledged + 70].contains(&added),
                "{added} for {acknowledged}"
            );
            assert_eq!(store.read().unwrap().last_id().unwrap(), (before + added).checked_sub(1));
            assert_sound(&store);
        }
    }
}

#[test]
#[cfg(target_os = "linux")]
fn ctrl_c_leaves_the_last_commit_and_no_files() {
    let desk = Desk::new();
    desk.write("few.csv", points(5));
    desk.ok("nearstore build s.nst few.csv");
    for line in [
        "build new.nst -",
        "build s.nst - --force",
        "insert s.nst -",
        "knn - --at 0,0 -k 1 --stats-json k.json",
    ] {
        let before = desk.files();
        // A script's background jobs inherit an ignored SIGINT, which no shell can reset.
        let command = format!("env --default-signal=INT nearstore {line}");
        let mut child =
            start(&desk, &format!("{command} --memory 64KiB --pool-pages 16 --temp-dir ."));
        // Once this much has gone through the pipe, the work is under way and has spilled.
        child.stdin.as_mut().unwrap().write_all(points(60_000).as_bytes()).unwrap();
        desk.ok(&format!("kill -INT {}", child.id()));
        assert!(!child.wait().unwrap().success());
        assert_eq!(desk.files(), before);
        assert!(desk.ok("nearstore check s.nst").starts_with("ok: 5 records"));
    }
}

#[test]
#[cfg(unix)]
fn a_closed_pipe_is_success_and_a_full_disk_is_an_error() {
    let desk = Desk::with_store();
    assert_eq!(desk.ok("nearstore join places.nst -k 50 | head -c 4"), "left");
    desk.write(
        "many.csv",
        points(50_000)
            .replace("x,y", "lon,lat")
            .replace(',', "e-1,")
            .replace('\n', "e-2\n")
            .replacen("e-1,late-2", ",lat", 1),
    );
    let size = || desk.path("places.nst").metadata().unwrap().len();
    let before = size();
    for pool in [16, 4096] {
        desk.refuses(
            &format!("ulimit -f 600; nearstore insert places.nst many.csv --pool-pages {pool}"),
            &["places.nst", "too large"],
        );
        assert_eq!(size(), before);
    }
    desk.refuses("ulimit -f 600; nearstore build new.nst many.csv", &["too large"]);
    desk.refuses(
        "ulimit -f 8; nearstore range places.nst --at 0,0 --radius 1e9 --memory 16KiB",
        &["temporary", "too large"],
    );
    assert!(desk.ok("nearstore check places.nst").starts_with("ok: 4028 records"));
}

#[test]
fn a_writer_in_another_process_is_refused_or_waited_for() {
    let desk = Desk::with_store();
    let txn = Store::open(desk.path("places.nst")).unwrap().write().unwrap();
    desk.refuses("nearstore delete places.nst --ids 1", &["locked", "--wait"]);
    desk.refuses("nearstore build places.nst places.csv --force --wait 0.05", &["locked"]);
    desk.ok("nearstore knn places.nst --at 0,0 -k 1");
    let mut waiter = start(&desk, "nearstore delete places.nst --ids 1 --wait");
    drop(txn);
    assert!(waiter.wait().unwrap().success());
}

/// Starts to insert rows from a pipe, with a commit for each.
fn batched_insert(desk: &Desk) -> Child {
    let mut command = desk.shell("exec nearstore insert s.nst - --batch 1 --input-format jsonl");
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

/// Runs `insert --batch 1` on rows from a pipe, and keeps it going until `other`, which starts after its first commit,
/// has ended. Then it gives it the `last` row. Returns the rows that it committed, and its messages.
fn insert_around(desk: &Desk, other: impl FnOnce() + Send, last: &str) -> (usize, String) {
    let mut child = batched_insert(desk);
    let mut input = child.stdin.take().unwrap();
    let mut acknowledgements = BufReader::new(child.stdout.take().unwrap()).lines();
    let mut committed = 0;
    let mut commit = |row: &str| {
        let is_committed = writeln!(input, "{row}").is_ok() && acknowledgements.next().is_some();
        committed += usize::from(is_committed);
        is_committed
    };
    let row = r#"{"x": 1, "y": 2, "name": "row"}"#;
    assert!(commit(row));
    std::thread::scope(|scope| {
        let other = scope.spawn(other);
        while !other.is_finished() && commit(row) {}
    });
    commit(last);
    drop(input);
    let output = child.wait_with_output().unwrap();
    let messages = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.success(), !messages.contains("error"), "{messages}");
    (committed, messages)
}

#[test]
fn a_waiting_writer_gets_a_turn_between_batches_and_its_ids_and_columns_do_no_harm() {
    let desk = Desk::new();
    desk.ok("printf 'x,y,name\\n0,0,first\\n' | nearstore build s.nst -");
    let store = Store::open(desk.path("s.nst")).unwrap();
    let other = || {
        let mut txn = store.write_within(Duration::from_secs(60)).unwrap();
        txn.add_column("rank", ColumnType::Text).unwrap();
        txn.insert(1_000_000, &[5.0, 5.0], &encode_values(&["other".into(), "top".into()]))
            .unwrap();
        txn.commit().unwrap();
    };
    let (committed, messages) =
        insert_around(&desk, other, r#"{"x": 3, "y": 4, "name": "last", "note": "late"}"#);
    assert!(messages.contains(&format!("inserted {committed} records")), "{messages}");

    let exported = desk.ok("nearstore export s.nst");
    assert_eq!(exported.lines().count(), committed + 3);
    assert!(exported.starts_with("id,x,y,name,rank,note\n"), "{exported}");
    assert!(exported.contains("\n1000000,5,5,other,top,\n1000001,"), "{exported}");
    assert!(exported.ends_with(",3,4,last,,late\n"), "{exported}");
    assert_sound(&store);
}

#[test]
#[cfg(unix)]
fn a_batched_insert_stops_if_the_store_is_rebuilt_with_other_columns_in_its_pause() {
    let desk = Desk::new();
    desk.ok("printf 'x,y,name\\n0,0,first\\n' | nearstore build s.nst -");
    desk.write("other.csv", "x,y,colour,name\n0,0,red,new\n");
    let other = || _ = desk.ok("nearstore build s.nst other.csv --force --wait 60");
    let (committed, messages) = insert_around(&desk, other, r#"{"x": 3, "y": 4, "name": "last"}"#);
    assert!(messages.contains(&format!("would be misread; {committed} row")), "{messages}");
    assert_eq!(desk.ok("nearstore export s.nst"), "id,x,y,colour,name\n0,0,0,red,new\n");
}

#[test]
fn churn_levels_off_under_overlapping_readers_in_other_processes() {
    let desk = Desk::new();
    let rng = &mut Rng::with_seed(2);
    let mut model = Model::of_points(
        Schema::points(8),
        (0..3000).map(|_| nearstore_tests::Spread::Uniform.point(rng, 8)),
    );
    let store = model.build_at(&nearstore::Options::new(), &desk.path("s.nst"));
    let mut readers = std::collections::VecDeque::new();
    let mut sizes = Vec::new();
    for round in 0..60 {
        // Its output is far more than a pipe holds, so it waits in the middle of its snapshot.
        let mut child = start(
            &desk,
            &format!("nearstore export s.nst --pool-pages 16 --io {}", ["pool", "mmap"][round % 2]),
        );
        child.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
        readers.push_back((child, Vec::from_iter(model.records.keys().map(u64::to_string))));
        let mut txn = store.write().unwrap();
        for id in (0..150).map(|n| 3000 + 150 * round as u64 + n) {
            let old = *model.records.keys().nth(rng.usize(..3000)).unwrap();
            let key = model.query(rng);
            assert!(txn.delete(old).unwrap() && model.records.remove(&old).is_some());
            txn.insert(id, &key, b"").unwrap();
            model.records.insert(id, (key, Vec::new()));
        }
        txn.commit().unwrap();
        for (child, ids) in
            readers.drain(..readers.len().saturating_sub(if round < 59 { 2 } else { 0 }))
        {
            assert_eq!(
                column(&String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap(), 0),
                ids
            );
        }
        sizes.push(store.read().unwrap().info().unwrap().pages);
    }
    assert!(sizes[59] <= sizes[29] * 11 / 10, "{sizes:?}");
    assert_sound(&store);
}

#[test]
fn a_batched_insert_from_a_quiet_pipe_leaves_the_store_unlocked() {
    let desk = Desk::new();
    desk.ok("printf 'x,y\\n0,0\\n' | nearstore build s.nst -");
    let mut child = batched_insert(&desk);
    let mut input = child.stdin.take().unwrap();
    writeln!(input, r#"{{"x": 1, "y": 1}}"#).unwrap();
    let mut acknowledgements = BufReader::new(child.stdout.take().unwrap()).lines();
    assert_eq!(acknowledgements.next().unwrap().unwrap(), "committed 1");

    desk.ok("printf 'x,y\\n2,2\\n' | nearstore insert s.nst - --wait 60");
    writeln!(input, r#"{{"x": 3, "y": 3}}"#).unwrap();
    drop(input);
    assert!(child.wait().unwrap().success());
    assert_eq!(desk.ok("nearstore export s.nst"), "id,x,y\n0,0,0\n1,1,1\n2,2,2\n3,3,3\n");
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
