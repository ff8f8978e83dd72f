//! Entries decoded into rows of `f64`.
//!
//! A row starts with the entry's position: a low corner, and a high one unless it is a point. Under
//! cosine the position is the unit vector, and the key follows it. Last comes the entry's *tail* as
//! it is stored: the id, and for a subtree its count and link, then the index's own bytes.

use nearstore_geometry::{Region, normalise};
use nearstore_pager::Link;

/// Where a directory entry's fields lie in its tail.
pub(crate) const COUNT: usize = 8;
pub(crate) const LINK: usize = 16;
/// The bytes of a tail before the index's own.
const LEAF_TAIL: usize = 8;
pub(crate) const DIRECTORY_TAIL: usize = LINK + Link::BYTES;

/// Up to this many dimensions, a hull is quicker found one axis at a time, in registers.
const MAX_DIMENSIONS_BY_AXIS: usize = 4;

/// The arrangement of a row.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Form {
    /// The number of dimensions.
    pub dimensions: usize,
    /// The numbers in a row.
    pub width: usize,
    /// Where the position's high corner starts: 0 for a point, whose corners are the same.
    pub(crate) high_at: usize,
    /// Where the stored numbers start: 0 unless they differ from the position.
    pub(crate) key_at: usize,
    pub(crate) tail_at: usize,
    pub(crate) tail_bytes: usize,
    /// Whether the entries are subtrees.
    pub(crate) directory: bool,
}

impl Form {
    pub(crate) fn leaf(
        dimensions: usize,
        high_at: usize,
        key_at: usize,
        extra_bytes: usize,
    ) -> Self {
        let tail_at = high_at + key_at + dimensions;
        let tail_bytes = LEAF_TAIL + extra_bytes;
        let width = tail_at + tail_bytes.div_ceil(size_of::<f64>());
        Self { dimensions, width, high_at, key_at, tail_at, tail_bytes, directory: false }
    }

    pub(crate) fn directory(dimensions: usize, extra_bytes: usize) -> Self {
        let tail_at = 2 * dimensions;
        let tail_bytes = DIRECTORY_TAIL + extra_bytes;
        let width = tail_at + tail_bytes.div_ceil(size_of::<f64>());
        let high_at = dimensions;
        Self { dimensions, width, high_at, key_at: 0, tail_at, tail_bytes, directory: true }
    }

    /// Whether positions have a high corner of their own.
    #[inline]
    pub fn has_extent(&self) -> bool {
        self.high_at != 0
    }

    /// The position.
    #[inline]
    pub fn region<'a>(&self, row: &'a [f64]) -> Region<'a> {
        Region { low: &row[..self.dimensions], high: &row[self.high_at..][..self.dimensions] }
    }

    /// Twice the position's centre on an axis.
    #[inline]
    pub fn centre(&self, row: &[f64], axis: usize) -> f64 {
        row[axis] + row[self.high_at + axis]
    }

    /// The stored numbers: a leaf's key, or a subtree's box.
    #[inline]
    pub fn key<'a>(&self, row: &'a [f64]) -> &'a [f64] {
        &row[self.key_at..self.tail_at]
    }

    /// How many stored numbers there are.
    #[inline]
    pub(crate) fn key_numbers(&self) -> usize {
        self.tail_at - self.key_at
    }

    /// Works out the position from the key, where they differ.
    #[inline]
    pub(crate) fn set_position(&self, row: &mut [f64]) {
        if self.key_at != 0 {
            row.copy_within(self.key_at..self.tail_at, 0);
            normalise(&mut row[..self.dimensions]);
        }
    }

    /// The record's id, or the subtree's smallest.
    #[inline]
    pub fn id(&self, row: &[f64]) -> u64 {
        row[self.tail_at].to_bits()
    }

    /// The number of records.
    #[inline]
    pub fn count(&self, row: &[f64]) -> u64 {
        if self.directory { row[self.tail_at + COUNT / 8].to_bits() } else { 1 }
    }

    /// The subtree's top node.
    pub fn link(&self, row: &[f64]) -> Link {
        Link::read(&self.tail(row)[LINK..])
    }

    /// The index's own bytes.
    #[inline]
    pub fn extra<'a>(&self, row: &'a [f64]) -> &'a [u8] {
        &self.tail(row)[self.extra_at()..]
    }

    /// The index's own bytes, to set.
    pub fn extra_mut<'a>(&self, row: &'a mut [f64]) -> &'a mut [u8] {
        &mut self.tail_mut(row)[self.extra_at()..]
    }

    pub(crate) fn extra_at(&self) -> usize {
        if self.directory { DIRECTORY_TAIL } else { LEAF_TAIL }
    }

    #[inline]
    pub(crate) fn tail<'a>(&self, row: &'a [f64]) -> &'a [u8] {
        &bytemuck::cast_slice(&row[self.tail_at..])[..self.tail_bytes]
    }

    #[inline]
    pub(crate) fn tail_mut<'a>(&self, row: &'a mut [f64]) -> &'a mut [u8] {
        &mut bytemuck::cast_slice_mut(&mut row[self.tail_at..])[..self.tail_bytes]
    }

    /// The smallest box around rows: its low corner, then its high one.
    pub fn hull(&self, rows: &[f64]) -> Vec<f64> {
        let mut hull = empty_hull(self.dimensions);
        if self.dimensions > MAX_DIMENSIONS_BY_AXIS {
            for row in rows.chunks_exact(self.width) {
                widen(&mut hull, self.region(row));
            }
            return hull;
        }
        for axis in 0..self.dimensions {
            let mut low = f64::INFINITY;
            let mut high = f64::NEG_INFINITY;
            for row in rows.chunks_exact(self.width) {
                low = lesser(row[axis], low);
                high = greater(row[self.high_at + axis], high);
            }
            hull[axis] = low;
            hull[self.dimensions + axis] = high;
        }
        hull
    }
}

/// A box that [`widen`] turns into the first region it is given.
pub(crate) fn empty_hull(dimensions: usize) -> Vec<f64> {
    let mut hull = vec![f64::INFINITY; 2 * dimensions];
    hull[dimensions..].fill(f64::NEG_INFINITY);
    hull
}

/// Makes a box, given as its low corner and then its high one, take in `region`.
#[inline]
pub fn widen(hull: &mut [f64], region: Region<'_>) {
    let (low, high) = hull.split_at_mut(region.low.len());
    for (side, &x) in low.iter_mut().zip(region.low) {
        *side = lesser(x, *side);
    }
    for (side, &x) in high.iter_mut().zip(region.high) {
        *side = greater(x, *side);
    }
}

/// `f64::min` without its care for NaN, which costs several instructions.
#[inline]
pub fn lesser(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

/// `f64::max` without its care for NaN.
#[inline]
pub fn greater(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

/// Rows of one form, end to end.
#[derive(Debug, Clone)]
pub struct Rows {
    /// Their arrangement.
    pub form: Form,
    /// Their numbers.
    pub numbers: Vec<f64>,
}

impl Rows {
    /// No rows, with room for `capacity`.
    pub fn with_capacity(form: Form, capacity: usize) -> Self {
        Self { form, numbers: Vec::with_capacity(capacity * form.width) }
    }

    /// The number of rows.
    #[inline]
    pub fn len(&self) -> usize {
        self.numbers.len() / self.form.width
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.numbers.is_empty()
    }

    /// One row.
    #[inline]
    pub fn row(&self, at: usize) -> &[f64] {
        &self.numbers[at * self.form.width..][..self.form.width]
    }

    /// One row's position.
    #[inline]
    pub fn region(&self, at: usize) -> Region<'_> {
        self.form.region(self.row(at))
    }

    /// Every row.
    #[inline]
    pub fn iter(&self) -> std::slice::ChunksExact<'_, f64> {
        self.numbers.chunks_exact(self.form.width)
    }

    /// Appends a row of zeros, to be filled in.
    #[inline]
    pub fn add(&mut self) -> &mut [f64] {
        let start = self.numbers.len();
        self.numbers.resize(start + self.form.width, 0.0);
        &mut self.numbers[start..]
    }

    /// Keeps the rows that `order` names, in that order.
    pub fn arrange(&mut self, order: impl IntoIterator<Item = usize>) {
        let mut numbers = Vec::with_capacity(self.numbers.len());
        for at in order {
            numbers.extend_from_slice(self.row(at));
        }
        self.numbers = numbers;
    }

    /// Takes the rows from `at` on.
    pub fn split_off(&mut self, at: usize) -> Self {
        Self { form: self.form, numbers: self.numbers.split_off(at * self.form.width) }
    }
}
