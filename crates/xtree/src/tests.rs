//! Overflows among boxes in the plane, written as `[left, bottom, right, top]`.

use nearstore_geometry::{KeyType, Metric, Scalar, Space};
use nearstore_index::boxes::{Extras, Rows};
use nearstore_pager::Kind;

use super::*;
use crate::split::weighted_overlap;

/// Split histories.
const NEVER: [u8; 4] = [0; 4];
const ON_X: [u8; 4] = [1, 0, 0, 0];
const ON_Y: [u8; 4] = [2, 0, 0, 0];
const ON_BOTH: [u8; 4] = [3, 0, 0, 0];

/// Two rows of two. On x the margins are far smaller, but the halves share a third of their area.
/// On y they share nothing.
const STAGGERED: [[f64; 4]; 4] =
    [[0., 0., 100., 1.], [0., 1., 100., 2.], [50., 0., 150., 1.], [50., 1., 150., 2.]];

fn tree() -> BoxTree {
    let space = Space::new(KeyType::Box, 2, Scalar::F64, Metric::L2);
    let extras = Extras { leaf: 0, directory: XTree::history_bytes(2) };
    BoxTree::new(space, Kind::Index, extras, [1, 1]).unwrap()
}

/// Subtrees of one record each, all with one history. Their ids count from 0.
fn subtrees(boxes: &[[f64; 4]], history: [u8; 4]) -> Rows {
    let form = tree().directory.form;
    let mut rows = Rows::with_capacity(form, boxes.len());
    for (id, corners) in (0..).zip(boxes) {
        let row = rows.add();
        row[..4].copy_from_slice(corners);
        row[4] = f64::from_bits(id);
        row[5] = f64::from_bits(1);
        form.extra_mut(row).copy_from_slice(&history);
    }
    rows
}

/// Treats a node whose own history is `history`, and which the R*-tree would reinsert from.
fn treat(level: u16, rows: &mut Rows, history: [u8; 4]) -> Overflow {
    XTree.overflow_treatment(&tree(), Overfull { level, rows, extra: &history, may_reinsert: true })
}

fn split(at: usize, history: [u8; 4]) -> Overflow {
    Overflow::Split { at, extras: [history.to_vec(), history.to_vec()] }
}

#[test]
fn a_topological_split_without_overlap_is_taken_and_added_to_the_history() {
    let mut rows = subtrees(&[0., 1., 8., 9.].map(|x| [x, 0., x + 1., 1.]), NEVER);
    assert_eq!(treat(1, &mut rows, ON_Y), split(2, ON_BOTH));
}

#[test]
fn with_too_much_overlap_the_split_is_in_a_dimension_that_all_entries_share() {
    let mut rows = subtrees(&STAGGERED, ON_BOTH);
    assert_eq!(Splitter::new(&rows).split().axis, 0);
    assert_eq!(treat(1, &mut rows, NEVER), split(2, ON_Y));
    assert_eq!(rows.iter().map(|row| rows.form.id(row)).collect::<Vec<_>>(), [0, 2, 1, 3]);
}

#[test]
fn one_entry_without_that_dimension_makes_a_supernode() {
    let mut rows = subtrees(&STAGGERED[..3], ON_BOTH);
    rows.numbers.extend(subtrees(&STAGGERED[3..], ON_X).numbers);
    assert_eq!(treat(1, &mut rows, NEVER), Overflow::Supernode);
}

#[test]
fn a_supernode_past_the_greatest_size_is_split_whatever_the_overlap() {
    let most = MAX_GROWTH * tree().directory.capacity;
    let identical = |count| subtrees(&vec![[0., 0., 1., 1.]; count], ON_BOTH);
    assert_eq!(treat(1, &mut identical(most), NEVER), Overflow::Supernode);
    assert_eq!(treat(1, &mut identical(most + 2), NEVER), split(most / 2 + 1, ON_X));
}

#[test]
fn crowded_records_refuse_a_split_that_volume_would_allow() {
    // The small box goes alone, and shares only 1 of 20 with the others. But it has 98 of the
    // 100 records, and an eleventh of each other box lies in it.
    let mut rows = subtrees(&[[0., 0., 11., 1.], [9., 0., 10., 1.], [9., 0., 20., 1.]], NEVER);
    rows.numbers[rows.form.width + 5] = f64::from_bits(98);
    let split = Splitter::new(&rows).split();
    assert!((split.overlap - 0.05).abs() < 1e-12, "{split:?}");
    assert!((weighted_overlap(&rows, &split) - (98.0 + 2.0 / 11.0) / 100.0).abs() < 1e-12);
    assert_eq!(treat(1, &mut rows, NEVER), Overflow::Supernode);
}

#[test]
fn a_leaf_has_a_forced_reinsert_and_then_splits_whatever_the_overlap() {
    let tree = tree();
    let mut rows = Rows::with_capacity(tree.leaf.form, 10);
    for _ in 0..10 {
        rows.add()[..4].copy_from_slice(&[0., 0., 1., 1.]);
    }
    assert_eq!(treat(0, &mut rows, NEVER), Overflow::Reinsert { kept: 7 });
    let again = Overfull { level: 0, rows: &mut rows, extra: &NEVER, may_reinsert: false };
    assert_eq!(XTree.overflow_treatment(&tree, again), split(5, ON_X));
}
