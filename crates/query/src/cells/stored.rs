//! The cells as they are stored: the tree of their boxes, and the head that describes it.

use nearstore_geometry::{KeyType, Metric, Space};
use nearstore_index::boxes::{BoxFamily, BoxNode, BoxTree};
use nearstore_index::{Family, Root, Tree, TreeNode, Window};
use nearstore_pager::{Decoder, Encoder, Node, Pages, Result, WriteTxn};

use super::{CellStrategy, Cells, Design, MAX_PIECES};
use crate::Source;
use crate::visit::walk;

/// By their stored numbers.
const STRATEGIES: [CellStrategy; 4] =
    [CellStrategy::Correct, CellStrategy::Point, CellStrategy::Sphere, CellStrategy::NnDirection];

/// Boxes touch if rounding could explain the gap between them, as a share of the width of one.
const TOUCHING_MARGIN: f64 = 1e-9;

type VisitBox<'a> = dyn FnMut(u64, &[u8], &[u8]) -> Result<()> + 'a;

/// The keys of the tree of cells, for records in `space`. L∞ is zero exactly inside a box.
pub fn box_space(space: &Space) -> Space {
    Space { key_type: KeyType::Box, metric: Metric::LInf, ..space.clone() }
}

impl Cells {
    /// The tree of cells in a transaction.
    pub fn source<'s>(&self, tree: &'s BoxTree, pages: &'s dyn Pages) -> Source<'s, BoxTree> {
        Source { tree, root: self.root, shapes: None, records: self.boxes, pages }
    }

    /// Visits each box: its record's id, its stored corners, and the record's stored key.
    pub fn each_box(
        &self,
        tree: &BoxTree,
        pages: &dyn Pages,
        visit: &mut VisitBox<'_>,
    ) -> Result<()> {
        let mut corners = Vec::new();
        walk(
            self.source(tree, pages),
            &pages.reader(),
            |node, block, _| node.lanes(block),
            |leaf, slot, _| {
                corners.clear();
                leaf.key(slot, &mut corners);
                visit(TreeNode::id(leaf, slot), &corners, leaf.extra(slot))
            },
        )?;
        Ok(())
    }

    /// Visits the boxes that touch one.
    pub(super) fn each_touching(
        &self,
        family: &BoxFamily,
        pages: &dyn Pages,
        corners: &[f64],
        mut visit: impl FnMut(&BoxNode<'_, Node<'_>>, usize),
    ) -> Result<()> {
        let d = corners.len() / 2;
        let margin = |n: usize| (corners[d + n] - corners[n]) * TOUCHING_MARGIN;
        let low: Vec<_> = (0..d).map(|n| corners[n] - margin(n)).collect();
        let high: Vec<_> = (0..d).map(|n| corners[d + n] + margin(n)).collect();
        let window = Window { low: &low, high: &high, wraps: false };
        let select = |node: &_, block, _: &mut _| family.tree.meeting(&window, node, block);
        let visit = |leaf: &_, slot, _| {
            visit(leaf, slot);
            Ok(())
        };
        walk(self.source(&family.tree, pages), &pages.reader(), select, visit)?;
        Ok(())
    }

    /// A record's stored boxes. One of them holds the record, and they hang together, so a window
    /// that starts at the record grows around those it finds until it finds no more.
    pub(super) fn boxes_of(
        &self,
        family: &BoxFamily,
        pages: &dyn Pages,
        id: u64,
        key: &[u8],
    ) -> Result<Vec<Vec<u8>>> {
        let space = family.tree.space();
        let mut stored_window = key.repeat(2);
        let mut found_before = 0;
        loop {
            let mut window: Vec<_> = space.read_numbers(&stored_window).collect();
            let mut boxes = Vec::new();
            self.each_touching(family, pages, &window, |leaf, slot| {
                if TreeNode::id(leaf, slot) == id {
                    let mut stored = Vec::new();
                    leaf.key(slot, &mut stored);
                    boxes.push(stored);
                }
            })?;
            if boxes.len() <= found_before || self.design.pieces == 1 {
                return Ok(boxes);
            }
            found_before = boxes.len();
            for stored in &boxes {
                for (side, x) in space.read_numbers(stored).enumerate() {
                    let is_low = side < space.dimensions;
                    window[side] = if is_low { window[side].min(x) } else { window[side].max(x) };
                }
            }
            stored_window.clear();
            space.write_numbers(&window, &mut stored_window);
        }
    }

    /// Takes a record's stored boxes out of the tree, and returns them.
    pub(super) fn remove_boxes(
        &mut self,
        family: &BoxFamily,
        txn: &mut WriteTxn,
        id: u64,
        key: &[u8],
    ) -> Result<Vec<Vec<u8>>> {
        let boxes = self.boxes_of(family, txn, id, key)?;
        for stored in &boxes {
            family.delete(txn, &mut self.root, id, stored)?;
        }
        self.boxes = self.boxes.saturating_sub(boxes.len() as u64);
        Ok(boxes)
    }

    /// Frees the tree of cells.
    pub fn free(&self, family: &BoxFamily, txn: &mut WriteTxn) -> Result<()> {
        let mut waiting = Vec::from_iter(self.root);
        while let Some(Root { link, level }) = waiting.pop() {
            if level > 0 {
                let reader = txn.reader();
                let node = family.tree.read(&reader, link, Some(level))?;
                for slot in 0..node.count {
                    waiting.push(Root { link: node.link(slot), level: level - 1 });
                }
            }
            txn.free(link)?;
        }
        Ok(())
    }

    /// The stored form of the head.
    pub fn encode(&self) -> Vec<u8> {
        let Design { strategy, pieces, domain } = &self.design;
        let mut fields = Encoder::default();
        Root::encode(self.root, &mut fields);
        fields.u8(*strategy as u8).u8(*pieces).u64(self.boxes).f64s(&self.trial_reads).f64s(domain);
        fields.0
    }

    /// Reads the stored form of the head.
    pub fn decode(fields: &mut Decoder<'_>, dimensions: usize) -> Result<Self> {
        let root = Root::decode(fields)?;
        let strategy = fields.u8()?;
        let pieces = fields.u8()?;
        let boxes = fields.u64()?;
        let trial_reads = [fields.f64()?, fields.f64()?];
        let domain = fields.f64s(2 * dimensions)?;
        let sound = (1..=MAX_PIECES).contains(&pieces) && domain.iter().all(|x| x.is_finite());
        match STRATEGIES.get(usize::from(strategy)) {
            Some(&strategy) if sound => {
                Ok(Self { design: Design { strategy, pieces, domain }, root, boxes, trial_reads })
            }
            _ => Err(fields.damaged("the description of the cells is malformed")),
        }
    }
}
