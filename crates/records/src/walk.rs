//! A walk of a whole tree, of either kind, that verifies it and goes on past damage.

use std::ops::RangeInclusive;

use nearstore_pager::{Error, Kind, Link, Lookahead, Node, Reader, Result};

use crate::node::{TableNode, Value};
use crate::terms::{Posting, TermTree};

/// What a walk of a table meets.
#[derive(Debug)]
pub enum TableItem<'a> {
    /// A link that is about to be followed.
    Link(Link),
    /// A record in the leaf at a page. Ids ascend.
    Record(u64, Value<'a>, u32),
    /// A node that could not be used, and the ids that it might have held.
    Lost(Error, RangeInclusive<u64>),
}

/// What a walk of a tree of terms meets.
#[derive(Debug)]
pub enum TermItem<'a> {
    /// A link that is about to be followed.
    Link(Link),
    /// A posting. They come in order.
    Posting(Posting<'a>),
    /// A node that could not be used.
    Lost(Error),
}

/// Walks a table in the order of ids.
pub fn walk(
    reader: &Reader<'_>,
    kind: Kind,
    root: Option<Link>,
    visit: &mut dyn FnMut(TableItem<'_>) -> Result<()>,
) -> Result<()> {
    let Some(root) = root else { return Ok(()) };
    let walk = Walk { reader, kind, has_terms: false };
    walk.node(root, Expected::default(), &mut |met| match met {
        Met::Link(link) => visit(TableItem::Link(link)),
        Met::Entry(leaf, slot) => {
            visit(TableItem::Record(leaf.id(slot), leaf.value(slot)?, leaf.page))
        }
        Met::Lost(error, Expected { from, before, .. }) => {
            let last = before.map_or(u64::MAX, |(_, id)| id - 1);
            visit(TableItem::Lost(error, from.1..=last))
        }
    })
}

impl TermTree {
    /// Walks the tree in order.
    pub fn walk(
        self,
        reader: &Reader<'_>,
        visit: &mut dyn FnMut(TermItem<'_>) -> Result<()>,
    ) -> Result<()> {
        let Some(root) = self.root else { return Ok(()) };
        let walk = Walk { reader, kind: self.kind, has_terms: true };
        walk.node(root, Expected::default(), &mut |met| match met {
            Met::Link(link) => visit(TermItem::Link(link)),
            Met::Entry(leaf, slot) => visit(TermItem::Posting(leaf.posting(slot)?)),
            Met::Lost(error, _) => visit(TermItem::Lost(error)),
        })
    }
}

/// A term and an id. In a table, every term is empty.
type Order<'a> = (&'a [u8], u64);

/// What a directory says of a node.
#[derive(Clone, Copy, Default)]
struct Expected<'a> {
    level: Option<u16>,
    postings: Option<u64>,
    from: Order<'a>,
    before: Option<Order<'a>>,
}

enum Met<'a> {
    Link(Link),
    Entry(&'a TableNode<Node<'a>>, usize),
    Lost(Error, Expected<'a>),
}

type Visit<'a> = dyn FnMut(Met<'_>) -> Result<()> + 'a;

struct Walk<'r, 'a> {
    reader: &'r Reader<'a>,
    kind: Kind,
    has_terms: bool,
}

impl<'a> Walk<'_, 'a> {
    /// Siblings get disjoint ranges, so no node is descended twice however links are damaged.
    fn node(&self, link: Link, expected: Expected<'_>, visit: &mut Visit<'_>) -> Result<()> {
        visit(Met::Link(link))?;
        let node = match self.read_verified(link, expected) {
            Ok(node) => node,
            Err(error) => return visit(Met::Lost(error, expected)),
        };
        let mut lookahead = Lookahead::sure();
        for slot in 0..node.count {
            if node.level == 0 {
                visit(Met::Entry(&node, slot))?;
                continue;
            }
            if node.level == 1 {
                let leaf = |slot| Some(self.child(&node, slot).ok()?.0);
                lookahead.before(self.reader, slot..node.count, leaf);
            }
            let (link, postings) = self.child(&node, slot)?;
            let from = self.order(&node, slot)?;
            let is_last = slot + 1 == node.count;
            let before = if is_last { expected.before } else { Some(self.order(&node, slot + 1)?) };
            self.node(
                link,
                Expected { level: Some(node.level - 1), postings, from, before },
                visit,
            )?;
        }
        Ok(())
    }

    fn order<'n>(&self, node: &'n TableNode<Node<'_>>, slot: usize) -> Result<Order<'n>> {
        let term = if self.has_terms { node.posting(slot)?.term } else { &[] };
        Ok((term, node.id(slot)))
    }

    fn child(&self, node: &TableNode<Node<'_>>, slot: usize) -> Result<(Link, Option<u64>)> {
        if !self.has_terms {
            return Ok((node.child(slot)?, None));
        }
        let subtree = node.subtree(slot)?;
        Ok((subtree.link, Some(subtree.postings)))
    }

    /// Reads a node whose entries ascend within the expected range, and are all well formed.
    fn read_verified(&self, link: Link, expected: Expected<'_>) -> Result<TableNode<Node<'a>>> {
        let node = TableNode::read(self.reader, self.kind, link, expected.level)?;
        let mut previous = None;
        for slot in 0..node.count {
            let order = self.order(&node, slot)?;
            let is_within = expected.from <= order && expected.before.is_none_or(|end| order < end);
            if !is_within || previous.replace(order) >= Some(order) {
                return Err(Error::damaged(link.page, format!("id {} is out of order", order.1)));
            }
            if node.level > 0 {
                self.child(&node, slot)?;
            } else {
                node.value(slot)?;
            }
        }
        if let Some(counted) = expected.postings {
            let postings = node.postings_before(node.count)?;
            if postings != counted {
                let problem = format!("has {postings} postings, but its parent counts {counted}");
                return Err(Error::damaged(link.page, problem));
            }
        }
        Ok(node)
    }
}
