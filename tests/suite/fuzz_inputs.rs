//! Mangled data files and filters give no panic, no endless loop and no huge allocation.

use std::rc::Rc;

use fastrand::Rng;
use nearstore::Schema;
use nearstore::columns::{self, ColumnType, Filter};
use nearstore_formats::{Element, Input, Keys, Quotes, ReadOptions};

use crate::allocator::peak;
use crate::seeds;

/// A few rows are looked at whole, and the first JSON value is held twice.
const MAX_BYTES: usize = 32 << 20;

/// Splices, repeats, cuts and garbles one of some texts.
fn mangled(texts: &[&str], words: &[&str], rng: &mut Rng) -> Vec<u8> {
    let mut bytes = rng.choice(texts).unwrap().as_bytes().to_vec();
    for _ in 0..rng.usize(..5) {
        let start = rng.usize(..=bytes.len());
        let end = bytes.len().min(start + rng.usize(..[2, 8, 60][start % 3]));
        let new = match rng.u8(..12) {
            0 => vec![rng.u8(..)],
            1 | 2 => Vec::new(),
            3 => bytes[start..end].repeat([2, 3, 70, 1100][rng.usize(..4)]),
            4 => rng.choice(texts).unwrap().as_bytes().to_vec(),
            5 => {
                bytes.truncate(start);
                continue;
            }
            _ => rng.choice(words).unwrap().as_bytes().to_vec(),
        };
        bytes.splice(start..end, new);
    }
    bytes
}

/// Runs `attempt` on many mangled texts. It says whether it got past the start, as a fair share must.
fn fuzz(texts: &[&str], words: &[&str], count: u64, attempt: impl Fn(&[u8], &mut Rng) -> bool) {
    let mut accepted = 0;
    for seed in seeds(count) {
        let rng = &mut Rng::with_seed(seed);
        let bytes = mangled(texts, words, rng);
        let run =
            std::panic::AssertUnwindSafe(|| peak(|| accepted += usize::from(attempt(&bytes, rng))));
        let is_sound = std::panic::catch_unwind(run).is_ok_and(|bytes| bytes < MAX_BYTES);
        assert!(is_sound, "seed {seed}: {:?}", String::from_utf8_lossy(&bytes));
    }
    assert!(8 * accepted > seeds(count).count(), "only {accepted} were accepted");
}

fn fuzz_files(texts: &[&str], words: &[&str]) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("input");
    fuzz(texts, words, 4000, |bytes, rng| {
        // Cutting a file short would make some file systems flush it.
        let _ = std::fs::remove_file(&path);
        std::fs::write(&path, bytes).unwrap();
        let store = Schema::points(2).with_payload_columns(["name"]);
        let options = ReadOptions {
            skip_bad_rows: rng.bool(),
            quotes: [Quotes::Guess, Quotes::Guess, Quotes::Always, Quotes::Never][rng.usize(..4)],
            keys: *[
                Keys::Boxes,
                Keys::Strings,
                Keys::PointsOrStrings,
                Keys::OnlyIds,
                Keys::Shapes,
                Keys::Shapes,
            ]
            .get(rng.usize(..12))
            .unwrap_or(&Keys::Points),
            header: (rng.u8(..6) == 0).then(|| rng.bool()),
            delimiter: [",", "tab", "space"].get(rng.usize(..20)).map(|name| name.parse().unwrap()),
            store: (rng.u8(..5) == 0).then_some(store),
            joins_store: rng.bool(),
            packed: rng.bool().then(|| "f32".parse::<Element>().unwrap()),
            batch: std::num::NonZeroU64::new(rng.u64(..3)),
            ..ReadOptions::default()
        };
        let Ok(mut input) = Input::open(&path, &options, Rc::new(drop)) else { return false };
        // Each row takes a byte, so more rows than bytes would be a loop.
        assert!((0..=bytes.len()).any(|_| !matches!(input.read(), Ok(Some(_)))));
        true
    });
}

#[test]
fn delimited_text() {
    let texts = [
        "id,x,y,name\n1,1.5,-2,\"a, \"\"b\"\"\"\n2,3,4,\"two\nlines\"\n3,5,6,é\n",
        "sep=;\r\nTitle;;\r\n\r\nLat;Lon;n\r\n47,3;8,5;1.234\r\n46;7;\r\n",
        "# a b\n1 2\n  3\t4\n",
        "2 3\ncat 1 2 3\n\" 4 5 6\n",
        "a\t\"Old\t1\t2\t\nb\tFord\t3\t4\t9\n",
        ",v,g\n0,\"[1, 2]\",POINT Z (1 2 3)\n1,\"[3, 4]\",SRID=4326;POINT (1 2)\n",
        "n,g\n5,0101000020E6100000000000000000F03F0000000000000040\n6,POINT (1 2)\n",
        "n;g\n1;MULTIPOLYGON Z (((0 0 1, 4 0 1, 4 3 1), (1 1 1)), EMPTY)\n2;GEOMETRYCOLLECTION (LINESTRING (0 0, 1 1))\n",
        "g\n010500000001000000010200000001000000000000000000F03F0000000000000040\n",
        "min_x|min_y|max_x|max_y\r0|0|1|1\r",
        "2\nwater\nO 0 0 0.1\nH 0 0.8 -0.5\n1\n\nH 1 2 3\n",
        "n,v\n1,\"tensor([np.float32(1.5), '2'], dtype=f4)\"\n2,\"{3.5,4}\"\n",
        "n,vector\n1,AACAPwAAAL8=\n2,AACAPwAAAL8=\n3,0x0000803f000000bf\n",
    ];
    let words = [
        "\"", ",", ";", "\t", " ", "\n", "\r", "#", "\u{feff}", "1e999", "é", "\x1a", "(", ")",
        "id", "\u{a0}", "-",
    ];
    fuzz_files(&texts, &words);
}

#[test]
fn json() {
    let feature = r#"{"type": "Feature", "id": 4, "geometry": {"type": "Point", "coordinates": [8.5, 47]}, "properties": {"name": "\u00e9\""}}"#;
    let crs = r#""crs": {"type": "name", "properties": {"name": "EPSG:3857"}}"#;
    let texts = [
        "{\"id\": 1, \"v\": [1, 2], \"name\": \"a\"}\n{\"v\": [3, 4], \"more\": {\"x\": null}}\n",
        "[1, 2]\n[3, 4]\n",
        "[\n{\"x\": 1, \"y\": 2},\n{\"x\": \"3\", \"y\": 4}\n]",
        "\x1e{\n\"x\": 1,\n\"y\": 2\n}\n{\"at\": {\"type\": \"Point\", \"coordinates\": [1, 2]}}",
        feature,
        r#"{"g": {"type": "GeometryCollection", "geometries": [{"coordinates": [[[0, 0], [4, 0], [4, 3]], []], "type": "Polygon"}]}}"#,
        &format!(r#"{{"type": "FeatureCollection", "features": [{feature},{feature}], {crs}}}"#),
    ];
    let words = [
        "\"",
        ",",
        ":",
        "{",
        "}",
        "[",
        "]",
        "\\",
        "\n",
        "null",
        "\"features\"",
        "\"crs\"",
        "\\ud800",
        "1e999",
        "NaN",
        "-Infinity",
        "é",
        "\x1e",
    ];
    fuzz_files(&texts, &words);
}

fn input_path(name: &str) -> std::path::PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "inputs", name].iter().collect()
}

/// Changes a few bytes in place, so that most offsets still hold, or cuts the file short.
fn damaged(mut bytes: Vec<u8>, rng: &mut Rng) -> Vec<u8> {
    for _ in 0..rng.usize(1..4) {
        let at = rng.usize(..bytes.len());
        let end = bytes.len().min(at + [1, 4, 8][rng.usize(..3)]);
        match rng.u8(..16) {
            0 => bytes.truncate(at + 1),
            1..6 => bytes[at..end].fill([0, 0x7f, 0xff][rng.usize(..3)]),
            6..10 => bytes[at] = rng.u8(..),
            _ => bytes[at] ^= 1 << rng.u8(..8),
        }
    }
    bytes
}

#[test]
fn binary_files() {
    let written = [
        "plain.arrow",
        "polars.arrow",
        "stream.arrows",
        "lz4.feather",
        "zstd.feather",
        "stored.npz",
        "two.npz",
        "one.safetensors",
        "two.safetensors",
        "fields.feather",
        "fields.fgb",
        "fields.gpkg",
        "fields.shp",
        "fields.shx",
        "fields.dbf",
    ];
    let mut files = Vec::from(written.map(|name| (name, std::fs::read(input_path(name)).unwrap())));
    for (name, size) in [("a.fbin", 4), ("a.u8bin", 1), ("a.i8bin", 1)] {
        files.push((name, [vec![6, 0, 0, 0, 4, 0, 0, 0], vec![1; 24 * size]].concat()));
    }
    let folder = tempfile::tempdir().unwrap();
    for (name, whole) in files {
        let path = folder.path().join(name);
        let mut options = ReadOptions { skip_bad_rows: true, ..ReadOptions::default() };
        let mut opens = path.clone();
        match name.split_once('.').unwrap() {
            ("two", _) => options.array = Some("train".into()),
            (_, "gpkg") => options.array = Some("fields".into()),
            (_, "shp" | "shx" | "dbf") => {
                for part in ["fields.shp", "fields.shx", "fields.dbf"] {
                    std::fs::copy(input_path(part), folder.path().join(part)).unwrap();
                }
                opens.set_extension("shp");
            }
            _ => {}
        }
        if name.starts_with("fields") {
            options.keys = Keys::Shapes;
        }
        let mut opened = 0;
        for seed in seeds(500) {
            let bytes = damaged(whole.clone(), &mut Rng::with_seed(seed));
            let _ = std::fs::remove_file(&path);
            std::fs::write(&path, &bytes).unwrap();
            let attempt = || {
                let Ok(mut input) = Input::open(&opens, &options, Rc::new(drop)) else { return };
                opened += 1;
                assert!((0..=bytes.len()).any(|_| !matches!(input.read(), Ok(Some(_)))));
            };
            let held = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| peak(attempt)));
            let held = held.ok();
            assert!(held.is_some_and(|bytes| bytes < MAX_BYTES), "{name}, seed {seed}: {held:?}");
        }
        assert!(opened > 20, "only {opened} of {name} were opened");
    }
}

#[test]
fn an_arrow_batch_larger_than_the_limit_is_read_within_it() {
    let mut rows = 0;
    let mut sum = 0.0;
    let held = peak(|| {
        let path = input_path("large.feather");
        let mut input = Input::open(&path, &ReadOptions::default(), Rc::new(drop)).unwrap();
        while let Some(item) = input.read().unwrap() {
            let nearstore::Key::Point(point) = item.key else { panic!("the key is no point") };
            rows += 1;
            sum += point.iter().sum::<f64>();
        }
    });
    assert_eq!((rows, sum), (16_384, 1024.0));
    assert!(held < MAX_BYTES, "{held} bytes");
}

#[test]
fn filters() {
    let texts = [
        "n > 1e3 and not (tag = 'it''s' or `n` in (1, -2.5, ?))",
        "tag like '%a_!%%' escape '!' or \"day\" between '2024-06-01' and '2024-06-01 12:30+02:00'",
        "id is not null and tag != n or raw = '0x00ff' and true",
        "tag >= '2024-06-01' or not n not between 9007199254740993 and 1e400",
        "date(tag, 'mdy') < '1/5/24' or tag > 'Fri, 5 Jan 2024 9:05:00.5 pm +01' or tag = time '9:05'",
        "day > date '2024-06-01' and id() in (0, 1, 2, 3) or tag not in () and n not in (5, 6, 7, 8)",
    ];
    let words = [
        "'",
        "\"",
        "`",
        "(",
        ")",
        " not ",
        " and ",
        " or ",
        "%",
        "_",
        "?",
        ",",
        "-",
        "é",
        "null",
        "e",
        ".",
        "9999999999",
        "<",
    ];
    let schema = Schema::points(1)
        .with_payload_columns(["tag"])
        .with_column("n", ColumnType::Int64)
        .with_column("day", ColumnType::Date)
        .with_column("raw", ColumnType::Bytes);
    let rows = [
        ["it's", "5", "2024-06-01", "0x00ff"],
        [&"a".repeat(200), "", "", ""],
        ["7", "-2", "0001-01-01", "é"],
    ];
    let mut builder = crate::small().temporary(schema.clone()).unwrap();
    (0..).zip(rows).for_each(|(id, row)| builder.add(id, &[0.0], &columns::encode(row)).unwrap());
    let store = builder.finish().unwrap();
    store.index_columns(&schema.payload_columns).unwrap();
    let snapshot = store.read().unwrap();
    fuzz(&texts, &words, 20_000, |bytes, _| {
        let text = String::from_utf8_lossy(bytes);
        let parameters = vec![7.into(); text.matches('?').count()];
        let Ok(filter) = Filter::parse_with(&text, &parameters, &schema) else { return false };
        let expected =
            (0..).zip(rows).filter(|(id, row)| filter.matches(*id, &columns::encode(row)));
        let found = snapshot.query().matching(filter.clone()).knn(&[0.0], 3).unwrap();
        assert!(found.iter().map(|found| found.id).eq(expected.map(|(id, _)| id)));
        true
    });
}
