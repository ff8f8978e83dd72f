//! Lookups and scans.

use std::ops::Range;

use nearstore_pager::{Error, Kind, Link, Lookahead, Node, Patience, Reader, Result};

use crate::{TableNode, Value};

fn leaf_for<'a>(
    reader: &Reader<'a>,
    kind: Kind,
    root: Link,
    id: u64,
) -> Result<TableNode<Node<'a>>> {
    let mut node = TableNode::read(reader, kind, root, None)?;
    while node.level > 0 {
        node = TableNode::read(reader, kind, node.child(node.route(id))?, Some(node.level - 1))?;
    }
    Ok(node)
}

/// Loads the value of `id` into `out`. Returns the leaf's page if there is one.
pub fn get(
    reader: &Reader<'_>,
    root: Option<Link>,
    id: u64,
    out: &mut Vec<u8>,
) -> Result<Option<u32>> {
    let Some(root) = root else { return Ok(None) };
    let leaf = leaf_for(reader, Kind::Table, root, id)?;
    let Ok(slot) = leaf.search(id) else { return Ok(None) };
    leaf.value(slot)?.load(reader, out)?;
    Ok(Some(leaf.page))
}

/// Looks at the value of `id` and its leaf's page, if there is one. Only a long value is copied.
pub fn with_value<T>(
    reader: &Reader<'_>,
    kind: Kind,
    root: Option<Link>,
    id: u64,
    look: impl FnOnce(&[u8], u32) -> Result<T>,
) -> Result<Option<T>> {
    let Some(root) = root else { return Ok(None) };
    let leaf = leaf_for(reader, kind, root, id)?;
    let Ok(slot) = leaf.search(id) else { return Ok(None) };
    let mut long = Vec::new();
    let bytes = match leaf.value(slot)? {
        Value::Inline(bytes) => bytes,
        overflow => {
            overflow.load(reader, &mut long)?;
            &long
        }
    };
    look(bytes, leaf.page).map(Some)
}

/// The first node on the way to an id that is not at hand. It requests nothing.
pub fn first_absent(reader: &Reader<'_>, root: Option<Link>, id: u64) -> Option<Link> {
    let mut link = root?;
    let mut level = None;
    while reader.preview(link, Kind::Table, Patience::DoWithout) {
        let node = TableNode::read(reader, Kind::Table, link, level).ok()?;
        level = Some(node.level.checked_sub(1)?);
        link = node.child(node.route(id)).ok()?;
    }
    Some(link)
}

/// The largest id.
pub fn last_id(reader: &Reader<'_>, root: Option<Link>) -> Result<Option<u64>> {
    let Some(root) = root else { return Ok(None) };
    let leaf = leaf_for(reader, Kind::Table, root, u64::MAX)?;
    Ok(Some(leaf.id(leaf.count - 1)))
}

/// Lookups that read a node again only if the one before did not pass through it.
#[derive(Debug)]
pub struct Finder<'a> {
    kind: Kind,
    root: Option<Link>,
    /// From the root to the last leaf.
    path: Vec<TableNode<Node<'a>>>,
    lookahead: Lookahead,
}

impl<'a> Finder<'a> {
    /// For a table whose pages are of `kind`.
    pub fn new(kind: Kind, root: Option<Link>) -> Self {
        Self { kind, root, path: Vec::new(), lookahead: Lookahead::cautious() }
    }

    /// Reads ahead for a list of ids, of which those at the places that are `left` are about to be found.
    #[inline]
    pub fn expect(&mut self, reader: &Reader<'a>, left: Range<usize>, id: impl Fn(usize) -> u64) {
        debug_assert_eq!(self.kind, Kind::Table);
        if reader.is_cold() {
            self.lookahead.before(reader, left, |place| first_absent(reader, self.root, id(place)));
        }
    }

    /// The value of `id`, and its leaf's page.
    pub fn find(&mut self, reader: &Reader<'a>, id: u64) -> Result<Option<(Value<'_>, u32)>> {
        let Some(mut link) = self.root else { return Ok(None) };
        let has_id = |leaf: &TableNode<_>| {
            leaf.level == 0 && (leaf.id(0)..=leaf.id(leaf.count - 1)).contains(&id)
        };
        if !self.path.last().is_some_and(has_id) {
            for depth in 0.. {
                let node = follow(&mut self.path, depth, reader, self.kind, link)?;
                if node.level == 0 {
                    break;
                }
                link = node.child(node.route(id))?;
            }
        }
        let leaf = &self.path[self.path.len() - 1];
        leaf.search(id).ok().map(|slot| Ok((leaf.value(slot)?, leaf.page))).transpose()
    }
}

/// Makes a path from the root go on to `link` at `depth`. It is read unless it does so already.
pub(crate) fn follow<'p, 'a>(
    path: &'p mut Vec<TableNode<Node<'a>>>,
    depth: usize,
    reader: &Reader<'a>,
    kind: Kind,
    link: Link,
) -> Result<&'p TableNode<Node<'a>>> {
    if path.get(depth).is_none_or(|node| node.bytes.link() != link) {
        path.truncate(depth);
        let level = path.last().map(|parent| parent.level - 1);
        path.push(TableNode::read(reader, kind, link, level)?);
    }
    Ok(&path[depth])
}

/// A scan in the order of ids.
#[derive(Debug)]
pub struct Cursor<'a> {
    root: Option<Link>,
    /// The nodes above and at the current leaf.
    path: Vec<Step<'a>>,
    /// Smaller ids are passed over.
    first: u64,
    last: Option<u64>,
    lookahead: Lookahead,
}

#[derive(Debug)]
struct Step<'a> {
    node: TableNode<Node<'a>>,
    next_slot: usize,
}

impl<'a> Cursor<'a> {
    /// Starts before the first record.
    pub fn new(root: Option<Link>) -> Self {
        Self::starting_at(root, 0)
    }

    /// Starts before the first record whose id is at least `first`.
    pub fn starting_at(root: Option<Link>, first: u64) -> Self {
        Self { root, path: Vec::new(), first, last: None, lookahead: Lookahead::cautious() }
    }

    fn enter(&mut self, node: TableNode<Node<'a>>) {
        let next_slot = match node.level {
            _ if self.first == 0 || self.last.is_some() => 0,
            0 => node.search(self.first).unwrap_or_else(|after| after),
            _ => node.route(self.first),
        };
        if node.level == 1 {
            self.lookahead.restart();
        }
        self.path.push(Step { node, next_slot });
    }

    /// Loads the next value into `out`, and returns its id and its leaf's page.
    pub fn next(&mut self, reader: &Reader<'a>, out: &mut Vec<u8>) -> Result<Option<(u64, u32)>> {
        if let Some(root) = self.root.take() {
            self.enter(TableNode::read(reader, Kind::Table, root, None)?);
        }
        while let Some(Step { node, next_slot }) = self.path.last_mut() {
            let slot = *next_slot;
            *next_slot += 1;
            if slot == node.count {
                self.path.pop();
            } else if node.level > 0 {
                if node.level == 1 {
                    self.lookahead.before(reader, slot..node.count, |slot| node.child(slot).ok());
                }
                let child =
                    TableNode::read(reader, Kind::Table, node.child(slot)?, Some(node.level - 1))?;
                self.enter(child);
            } else {
                let id = node.id(slot);
                // This also ends the scan of a damaged table whose links share a child.
                if self.last.replace(id) >= Some(id) || id < self.first {
                    return Err(Error::damaged(node.page, format!("id {id} is out of order")));
                }
                node.value(slot)?.load(reader, out)?;
                return Ok(Some((id, node.page)));
            }
        }
        Ok(None)
    }
}
