//! The sizes of one tree's nodes.

use nearstore_geometry::{Kernels, KeyType, LANES, Scalar, Space, VectorMetric};
use nearstore_pager::{Kind, MAX_SPAN, Result, node_bytes};
use nearstore_spill::Pile;

use super::rows::{Form, Rows};
use crate::split_item;

/// Where a node's content starts, after the page header and its own.
pub(crate) const CONTENT: usize = 64;
/// Boxes around blocks stop paying for their room beyond this many dimensions.
const MAX_BOUNDED_DIMENSIONS: usize = 8;
/// Nor do they pay in a node of fewer blocks than this.
const MIN_BOUNDED_BLOCKS: usize = 4;

/// How a node's room is divided.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Division {
    /// The groups of boxes around blocks: none, or enough for every block.
    pub(crate) groups: usize,
    pub(crate) blocks: usize,
}

/// How the leaves, or the directory nodes, of a tree are laid out.
#[derive(Debug, Clone)]
pub struct Layout {
    /// The form of their decoded entries.
    pub form: Form,
    /// Pages in an ordinary node.
    pub span: u16,
    /// Entries in an ordinary node.
    pub capacity: usize,
    pub(crate) scalar: Scalar,
    pub(crate) kernels: Kernels,
    /// For the boxes around blocks, which are always `f32`.
    pub(crate) block_kernels: Kernels,
    /// Bytes in a block's columns, and in the whole block with its tails.
    pub(crate) column_bytes: usize,
    pub(crate) block_bytes: usize,
    /// Bytes in the boxes of sixteen blocks.
    pub(crate) group_bytes: usize,
}

impl Layout {
    fn new(form: Form, scalar: Scalar, metric: &VectorMetric, span: u16) -> Self {
        let column_bytes = form.key_numbers() * LANES * scalar.bytes();
        let mut layout = Self {
            form,
            span,
            capacity: 0,
            scalar,
            kernels: Kernels::new(metric, form.dimensions, scalar),
            block_kernels: Kernels::new(metric, form.dimensions, Scalar::F32),
            column_bytes,
            block_bytes: column_bytes + LANES * form.tail_bytes,
            group_bytes: 2 * form.dimensions * LANES * Scalar::F32.bytes(),
        };
        // Wide entries need several pages for one block. Unless a size was asked for, take the
        // first that wastes at most a quarter.
        let suits = |&pages: &u16| {
            let Division { groups, blocks } = layout.divide(pages);
            let used = groups * layout.group_bytes + blocks * layout.block_bytes;
            blocks > 0 && (span > 0 || 4 * used >= 3 * node_bytes(pages))
        };
        layout.span = (span.max(1)..=MAX_SPAN).find(suits).unwrap_or(MAX_SPAN);
        layout.capacity = layout.capacity_of(layout.span);
        layout
    }

    /// Divides a node of `span` pages.
    pub(crate) fn divide(&self, span: u16) -> Division {
        let room = node_bytes(span) - CONTENT;
        let most = room / self.block_bytes;
        if self.form.dimensions <= MAX_BOUNDED_DIMENSIONS {
            for blocks in (MIN_BOUNDED_BLOCKS..=most).rev() {
                let groups = blocks.div_ceil(LANES);
                if groups * self.group_bytes + blocks * self.block_bytes <= room {
                    return Division { groups, blocks };
                }
            }
        }
        Division { groups: 0, blocks: most }
    }

    /// Where a slot's stored number lies, from the first block. In the columns, the two sides of each
    /// dimension alternate.
    #[inline(always)]
    pub(crate) fn number_at(&self, slot: usize, number: usize) -> usize {
        let column = match number.checked_sub(self.form.dimensions) {
            Some(axis) => 2 * axis + 1,
            None => number << usize::from(self.form.has_extent()),
        };
        slot / LANES * self.block_bytes + (column * LANES + slot % LANES) * self.scalar.bytes()
    }

    /// Entries in a node of `span` pages.
    pub fn capacity_of(&self, span: u16) -> usize {
        self.divide(span).blocks * LANES
    }

    /// The smallest multiple of the ordinary span that holds `entries`, if a node can be so long.
    pub fn span_for(&self, entries: usize) -> Option<u16> {
        let mut spans = (self.span..=MAX_SPAN).step_by(self.span.into());
        spans.find(|&span| self.capacity_of(span) >= entries)
    }
}

/// The bytes that an index adds to each entry. Both are multiples of 4.
#[derive(Debug, Clone, Copy, Default)]
pub struct Extras {
    /// In leaves.
    pub leaf: usize,
    /// In directory nodes.
    pub directory: usize,
}

/// The layouts and kernels of one tree of boxes.
#[derive(Debug, Clone)]
pub struct BoxTree {
    /// Its leaves.
    pub leaf: Layout,
    /// Its directory nodes.
    pub directory: Layout,
    /// Its metric.
    pub metric: VectorMetric,
    pub(crate) space: Space,
    pub(crate) kind: Kind,
}

impl BoxTree {
    /// A tree whose leaves and directory nodes take at least `spans` pages, or as many as suit them
    /// where that is 0. `None` if boxes cannot bound the metric.
    pub fn new(space: Space, kind: Kind, extras: Extras, spans: [u16; 2]) -> Option<Self> {
        let metric = space.vector_metric()?;
        let [leaf_span, directory_span] = spans;
        let dimensions = space.dimensions;
        let key_at = if metric.normalises() { dimensions } else { 0 };
        let high_at = if space.key_type == KeyType::Box { dimensions } else { 0 };
        let leaf = Form::leaf(dimensions, high_at, key_at, extras.leaf);
        let directory = Form::directory(dimensions, extras.directory);
        // A box holds its sides exactly, so it is tight. Unit vectors need `f64` for that.
        let sides = space.position_scalar();
        Some(Self {
            leaf: Layout::new(leaf, space.scalar, &metric, leaf_span),
            directory: Layout::new(directory, sides, &metric, directory_span),
            metric,
            space,
            kind,
        })
    }

    /// The layout of the nodes at a level.
    #[inline]
    pub fn layout(&self, level: u16) -> &Layout {
        if level == 0 { &self.leaf } else { &self.directory }
    }

    /// Whether a bulk load with this much memory can decode a pile of records: a row each, and a
    /// number to sort by. It can always decode one leaf's worth.
    pub fn can_hold_rows(&self, items: &Pile, memory: usize) -> bool {
        let count = items.len() as usize;
        count * (self.leaf.form.width + 1) * size_of::<f64>() <= memory
            || count <= self.leaf.capacity
    }

    /// The rows of a pile of records.
    pub fn rows_of(&self, items: &Pile) -> Result<Rows> {
        let mut rows = Rows::with_capacity(self.leaf.form, items.len() as usize);
        items.each(|item| {
            let (id, key) = split_item(item);
            self.record_row(id, key, rows.add());
            Result::<()>::Ok(())
        })?;
        Ok(rows)
    }

    /// Fills a leaf's row from an id, and a stored key with the leaf's extra bytes after it.
    #[inline]
    pub fn record_row(&self, id: u64, bytes: &[u8], row: &mut [f64]) {
        let form = &self.leaf.form;
        let (key, extra) = bytes.split_at(self.leaf.column_bytes / LANES);
        for (number, x) in row[form.key_at..].iter_mut().zip(self.space.read_numbers(key)) {
            *number = x;
        }
        row[form.tail_at] = f64::from_bits(id);
        if !extra.is_empty() {
            form.extra_mut(row).copy_from_slice(extra);
        }
        form.set_position(row);
    }
}
