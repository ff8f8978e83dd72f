//! What the unit tests share: boxes in the plane, written as `[left, bottom, right, top]`.

use nearstore_geometry::{KeyType, Metric, Scalar, Space};
use nearstore_index::boxes::{BoxTree, Extras, Rows};
use nearstore_pager::Kind;

pub(crate) fn tree() -> BoxTree {
    let space = Space::new(KeyType::Box, 2, Scalar::F64, Metric::L2);
    BoxTree::new(space, Kind::Index, Extras::default(), [1, 1]).unwrap()
}

/// The entries of a node at `level`. Their ids are 0, 10, 20 and so on.
pub(crate) fn rows_of(level: u16, boxes: &[[f64; 4]]) -> Rows {
    let mut rows = Rows::with_capacity(tree().layout(level).form, boxes.len());
    for (id, corners) in (0..).step_by(10).zip(boxes) {
        let row = rows.add();
        row[..4].copy_from_slice(corners);
        row[4] = f64::from_bits(id);
    }
    rows
}
