//! Users' text stays text, and comes back as it went in.

use nearstore::{Metric, Scalar, Schema, Store, columns};
use nearstore_tests::{Model, Spread};

use crate::{Desk, column};

const AWKWARD: [&str; 14] = [
    "=1+1",
    "@cmd",
    "-2+3",
    "+x",
    "\tTab",
    "<script>alert(1)</script>",
    "\u{1b}[2J\u{9b}0m\u{202e}",
    "-5",
    "007",
    " padded ",
    "'=quoted",
    "a,\"b\";c\r\nd",
    "",
    "é🦀",
];

fn awkward_store(desk: &Desk, schema: Schema) -> Model {
    let mut model =
        Model::random(schema.with_payload_columns(["=name<b>", "n"]), Spread::Clumps, 60, 1);
    for ((key, payload), text) in model.records.values_mut().zip(AWKWARD.iter().cycle()) {
        *payload = columns::encode([text, "1.50"]);
        if let nearstore::KeyBuf::Text(own) = key {
            own.insert_str(0, text);
        }
    }
    let last = model.records.pop_last().unwrap().1;
    model.records.insert(u64::MAX, last);
    model.build_at(&nearstore::Options::new().overwrite(true), &desk.path("a.nst"));
    model
}

#[test]
fn export_and_build_give_back_every_id_key_and_payload() {
    let desk = Desk::new();
    for (schema, options) in [
        (Schema::points(3), "--coords x0,x1,x2"),
        (Schema::points(2).with_key_columns(["x", "y"]).with_scalar(Scalar::F32), "--dtype f32"),
        (Schema::points(2).with_metric(Metric::Haversine), ""),
        (Schema::points(5), ""),
        (Schema::boxes(2), "--boxes"),
        (Schema::text(), "--metric edit"),
    ] {
        let model = awkward_store(&desk, schema);
        for format in ["--format jsonl", "--raw"] {
            desk.ok(&format!(
                "nearstore export a.nst {format} | nearstore build b.nst - --force {options}"
            ));
            assert!(
                model.is_in(&Store::open(desk.path("b.nst")).unwrap().read().unwrap()).unwrap(),
                "{format} {:?}",
                model.schema
            );
        }
    }
}

#[test]
fn formulas_markup_and_escapes_stay_text() {
    let desk = Desk::new();
    awkward_store(&desk, Schema::points(2).with_key_columns(["<script>", "\u{1b}y"]));
    let csv = desk.ok("nearstore export a.nst");
    assert!(csv.lines().next().unwrap().ends_with(",'=name<b>,n"));
    for (at, (cell, text)) in column(&csv, 3).iter().zip(AWKWARD).enumerate() {
        assert_eq!(*cell, format!("{}{text}", if at < 5 { "'" } else { "" }));
    }
    for line in [
        "export a.nst --format table",
        "export a.nst --format jsonl",
        "info a.nst",
        "info a.nst --json",
        "inspect a.nst --page 2",
        "inspect a.nst --page 3",
    ] {
        let output = desk.ok(&format!("nearstore {line}"));
        assert!(!output.contains(['\u{1b}', '\u{9b}', '\u{202e}', '\r', '\t']), "{line}");
    }
    let svg = desk.ok("nearstore inspect a.nst --svg a.svg > /dev/null && cat a.svg");
    assert!(
        svg.contains("&#60;script&#62;") && !svg.contains("<script") && !svg.contains('\u{1b}')
    );
    assert!(
        !desk
            .run("nearstore knn a.nst --at 0,0 -k 1 --where 'zzzzzz = 1' --index $'\\e[2J'", 2)
            .1
            .contains('\u{1b}')
    );
    assert!(!desk.run("nearstore knn a.nst --at $'q\\e[2J=1' -k 1", 2).1.contains('\u{1b}'));
}
