//! XYZ and PTS, whose points follow a line that counts them.

use crate::{Desk, rows};

#[test]
fn a_molecule_is_read_whatever_its_comment() {
    let desk = Desk::new();
    let expected = "id,x,y,z,element\n0,0,0,0.1,O\n1,0,0.8,-0.5,H\n";
    for comment in ["water", "", "made by a program", "E = -76.4", "12", "Lattice=\"1 0 0\""] {
        desk.write("water.xyz", format!("2\n{comment}\nO 0.0 0.0 0.1\nH  0.0\t0.8 -0.5\n"));
        assert_eq!(desk.ok("nearstore export water.xyz"), expected, "{comment}");
    }
    assert_eq!(desk.ok("cat water.xyz | nearstore export -"), expected);
    let frames = "cat water.xyz water.xyz > both.xyz && nearstore export both.xyz";
    assert_eq!(rows(&desk.notes(frames, &["line 5 starts another frame"])).len(), 4);
}

#[test]
fn a_scans_intensity_and_colour_are_payload() {
    let desk = Desk::new();
    desk.write("scan.pts", "1\r\n1.5 2 3 -900 10 20 30\r\n1\r\n4 5 6 -800 40 50 60\r\n");
    let expected =
        "id,x,y,z,intensity,red,green,blue\n0,1.5,2,3,-900,10,20,30\n1,4,5,6,-800,40,50,60\n";
    assert_eq!(desk.ok("nearstore export scan.pts"), expected);
    desk.write("plain.xyz", "1 2 3 255 0 0\n");
    desk.notes("nearstore export plain.xyz", &["warning", "--coords"]);
}

#[test]
fn a_count_must_be_right_and_a_title_is_none() {
    let desk = Desk::new();
    for (input, expected) in [
        ("2\n1 2\n3 4\n", "id,x0,x1\n0,1,2\n1,3,4\n"),
        ("2024\nx y\n1 2\n", "id,x,y\n0,1,2\n"),
        ("2024\nname x y z\na 1 2 3\n", "id,x,y,z,name\n0,1,2,3,a\n"),
        ("2\n3\n4\n", "id,x0\n0,2\n1,3\n2,4\n"),
    ] {
        desk.write("table", input);
        assert_eq!(desk.ok("nearstore export table"), expected);
    }
    for (input, said) in [("3\n1 2 3\n4 5 6\n", "truncated"), ("1\n1 2 3\n4 5 6\n", "more points")]
    {
        desk.write("scan.pts", input);
        desk.refuses("nearstore build s.nst scan.pts --skip-bad-rows", &[said]);
    }
}
