//! Decomposing a cell, so that several small boxes cover it in place of one large one.
//!
//! Berchtold et al., "Fast Nearest Neighbor Search in High-dimensional Space", section 3 and
//! Definition 5. The cell's MBR is cut evenly along the d' axes on which the cell is most oblique,
//! into n₁ ≥ … ≥ n_d' parts, and the cell's share of each partition gets an MBR of its own.
//!
//! For obliqueness the paper suggests the cell's diagonals; `Cell::most_oblique_axes` has a measure of
//! our own. It leaves open how the nᵢ follow from that, which is `allot_parts`.

use nearstore_index::sortable;
use nearstore_pager::Result;

use super::approximate::{Cell, FLAT, PointSet};

/// The paper's limit on d'.
const MAX_CUT_AXES: usize = 7;

/// One of the d' axes, with its nᵢ.
#[derive(Debug, Clone, Copy)]
struct Cut {
    axis: usize,
    parts: usize,
}

impl Cell<'_, '_> {
    /// Definition 5: the MBRs of a cell's partitions, given that of the whole cell.
    pub(super) fn decompose(&mut self, mbr: Vec<f64>) -> Result<Vec<Vec<f64>>> {
        let axes = self.most_oblique_axes(&mbr)?;
        // The paper's MBR_ji.
        let mut partitions = vec![mbr];
        for cut in allot_parts(&axes, self.design.pieces.into()) {
            partitions = partitions.iter().flat_map(|corners| cut.apply(corners)).collect();
        }
        // The MBRs of its DC_ji. A partition that misses the cell has none.
        let mut boxes = Vec::new();
        for partition in &partitions {
            boxes.extend(self.mbr_within(partition, self.point_set(), &mut |_| {})?);
        }
        Ok(boxes)
    }

    /// The axes to cut, most oblique first. An axis is the more oblique, the less volume is left
    /// when the MBR is halved on it and each half shrinks to the cell, as in Figure 6.
    fn most_oblique_axes(&mut self, mbr: &[f64]) -> Result<Vec<usize>> {
        let d = self.site.len();
        let width = |corners: &[f64], axis: usize| corners[d + axis] - corners[axis];
        let axes: Vec<_> = (0..d).filter(|&axis| width(mbr, axis) > FLAT).collect();
        let share_of_volume = |corners: &[f64]| -> f64 {
            axes.iter().map(|&axis| width(corners, axis) / width(mbr, axis)).product()
        };
        let mut by_volume_left = Vec::new();
        for &axis in &axes {
            let mut volume_left = 0.0;
            for half in (Cut { axis, parts: 2 }).apply(mbr) {
                if let Some(shrunk) = self.mbr_within(&half, PointSet::Fixed, &mut |_| {})? {
                    volume_left += share_of_volume(&shrunk);
                }
            }
            by_volume_left.push((sortable(volume_left), axis));
        }
        by_volume_left.sort_unstable();
        Ok(by_volume_left.into_iter().take(MAX_CUT_AXES).map(|(_, axis)| axis).collect())
    }
}

/// Chooses the nᵢ for axes that come most oblique first. Of the axes that can take another part
/// without the product passing `max_partitions`, the first with the fewest gets it.
fn allot_parts(axes: &[usize], max_partitions: usize) -> Vec<Cut> {
    let mut cuts: Vec<_> = axes.iter().map(|&axis| Cut { axis, parts: 1 }).collect();
    loop {
        let partitions: usize = cuts.iter().map(|cut| cut.parts).product();
        let affordable = cuts
            .iter_mut()
            .filter(|cut| partitions / cut.parts * (cut.parts + 1) <= max_partitions);
        let Some(cut) = affordable.min_by_key(|cut| cut.parts) else { return cuts };
        cut.parts += 1;
    }
}

impl Cut {
    /// The equal parts of a box.
    fn apply(self, corners: &[f64]) -> impl Iterator<Item = Vec<f64>> {
        let Self { axis, parts } = self;
        let high_side = corners.len() / 2 + axis;
        let low = corners[axis];
        let high = corners[high_side];
        // The last border is not computed, since rounding could leave it short of the box's side.
        let border = move |n: usize| {
            if n == parts { high } else { low + (high - low) * (n as f64 / parts as f64) }
        };
        (0..parts).map(move |n| {
            let mut part = corners.to_vec();
            part[axis] = border(n);
            part[high_side] = border(n + 1);
            part
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_more_oblique_axes_get_more_parts() {
        let parts = |axes: &[usize], most| -> Vec<usize> {
            allot_parts(axes, most).iter().map(|cut| cut.parts).collect()
        };
        assert_eq!(parts(&[1, 0], 100), [10, 10]);
        assert_eq!(parts(&[2, 0, 1], 100), [5, 5, 4]);
        assert_eq!(parts(&[3, 2, 1, 0], 8), [2, 2, 2, 1]);
    }

    #[test]
    fn the_parts_of_a_box_leave_no_gap() {
        let parts: Vec<_> = Cut { axis: 1, parts: 3 }.apply(&[0.0, -0.3, 1.0, 0.1]).collect();
        assert_eq!(parts.len(), 3);
        assert_eq!(parts[0][1], -0.3);
        assert!(parts.windows(2).all(|pair| pair[0][3] == pair[1][1]));
        assert_eq!(parts[2][3], 0.1);
    }
}
