//! fbin and its relatives, npz and safetensors.

use crate::Desk;
use crate::binary_inputs::{EXPECTED, VALUES, little_endian, npy};

#[test]
fn vectors_after_their_counts_are_read_and_the_counts_are_checked() {
    let desk = Desk::new();
    for (format, dtype) in
        [("fbin", "f4"), ("f16bin", "f2"), ("u8bin", "u1"), ("i8bin", "i1"), ("ibin", "i4")]
    {
        let mut file = vec![3, 0, 0, 0, 2, 0, 0, 0];
        file.extend(VALUES.into_iter().flat_map(|value| little_endian(dtype, value)));
        let name = format!("a.{format}");
        desk.write(&name, &file);
        assert_eq!(desk.ok(&format!("nearstore export {name}")), EXPECTED);
        let piped = format!("gzip < {name} | nearstore export - --input-format {format}");
        assert_eq!(desk.ok(&piped), EXPECTED);
        desk.write(&name, &file[..file.len() - 1]);
        desk.refuses(&format!("nearstore build s.nst {name}"), &["truncated"]);
        desk.write(&name, file.repeat(2));
        desk.refuses(&format!("nearstore build s.nst {name}"), &["left over"]);
    }
    for (name, expected) in [("a.i8bin", "0,-1,-128"), ("a.u8bin", "0,255,128")] {
        desk.write(name, [1, 0, 0, 0, 2, 0, 0, 0, 255, 128]);
        assert_eq!(desk.ok(&format!("nearstore export {name} | tail -1")).trim(), expected);
    }
}

#[test]
fn an_archives_only_array_is_read_and_one_of_several_is_chosen() {
    let desk = Desk::with_inputs();
    for name in ["stored.npz", "one.safetensors"] {
        assert_eq!(desk.ok(&format!("nearstore export {name}")), EXPECTED);
        assert_eq!(desk.ok(&format!("cat {name} | nearstore export -")), EXPECTED);
        desk.refuses(&format!("head -c -3 {name} | nearstore export -"), &["truncated"]);
        desk.refuses(&format!("cat {name} {name} | nearstore export -"), &["one"]);
    }
    for name in ["two.npz", "two.safetensors"] {
        desk.refuses(&format!("nearstore export {name}"), &["--array", "\"train\"", "\"test\""]);
        desk.refuses(&format!("nearstore export {name} --array tran"), &["no array \"tran\""]);
        assert_eq!(desk.ok(&format!("nearstore export {name} --array train")), EXPECTED);
        let other = format!("nearstore knn {name} --array train --queries stored.npz -k 1");
        desk.refuses(&other, &["--queries-array among \"points\""]);
        let search = format!("knn {name} --array train --queries {name} --queries-array test -k 1");
        assert_eq!(desk.ok(&format!("nearstore {search}")), "query,rank,id,distance\n0,1,1,0\n");
    }
}

#[test]
fn a_damaged_npz_array_commits_nothing() {
    let desk = Desk::with_inputs();
    let mut file = std::fs::read(desk.path("stored.npz")).unwrap();
    let last = file.windows(4).position(|bytes| bytes == 100f32.to_le_bytes()).unwrap();
    file[last] ^= 1;
    desk.write("damaged.npz", file);
    desk.ok("nearstore build s.nst stored.npz");
    desk.refuses("nearstore insert s.nst damaged.npz --batch 1", &["checksum"]);
    assert_eq!(desk.ok("nearstore export s.nst"), EXPECTED);
}

#[test]
fn brain_floats_are_read() {
    let header = br#"{"w":{"dtype":"BF16","shape":[1,2],"data_offsets":[0,4]}}"#;
    let length = (header.len() as u64).to_le_bytes();
    let desk = Desk::new();
    desk.write("tensor", [&length[..], header, &[0x80, 0x3f, 0x20, 0xc0]].concat());
    assert_eq!(desk.ok("nearstore export tensor"), "id,x0,x1\n0,1,-2.5\n");
}

#[test]
fn integers_that_are_rounded_are_reported() {
    let desk = Desk::new();
    for (integer, is_rounded) in [((1u64 << 60) + 1, true), (1 << 60, false)] {
        for file in [
            npy("<i8", false, "(1, 1)", &integer.to_le_bytes()),
            format!("x,y\n1,-{integer}\n").into_bytes(),
            format!(r#"{{"v": [1, {integer}]}}"#).into_bytes(),
        ] {
            desk.write("table", file);
            let said = desk.run("nearstore export table", 0).1;
            assert_eq!(said.contains(&format!("{integer} is rounded")), is_rounded, "{said}");
        }
    }
}
