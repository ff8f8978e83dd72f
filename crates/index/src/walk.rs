//! A walk of a whole index that verifies it and goes on past damage.

use nearstore_pager::{Error, Link, Lookahead, Reader, Result};

use crate::{Attached, Examine, NodeView, PageBudget, Root, Step};

/// What a walk meets.
#[derive(Debug)]
pub enum TreeItem<'a> {
    /// A link that is about to be followed.
    Link(Link),
    /// A node that hangs from the last, and is about to be read.
    Attached(Attached),
    /// A node, after the path to it. Parents come before their children.
    Node(&'a [Step], &'a NodeView),
    /// A broken invariant.
    Fault(Error),
    /// A node that could not be read. Whatever is below it is skipped.
    Lost(Error),
    /// An attached node that could not be read. Nothing is below it.
    Unreadable(Error),
}

struct Walk<'a, 'r> {
    family: &'a dyn Examine,
    reader: &'a Reader<'r>,
    visit: &'a mut dyn FnMut(TreeItem<'_>) -> Result<()>,
    budget: PageBudget,
    path: Vec<Step>,
}

/// Walks an index, depth first.
pub fn walk(
    family: &dyn Examine,
    reader: &Reader<'_>,
    root: Option<Root>,
    visit: &mut dyn FnMut(TreeItem<'_>) -> Result<()>,
) -> Result<()> {
    let mut walk =
        Walk { family, reader, visit, budget: PageBudget::new(reader), path: Vec::new() };
    root.map_or(Ok(()), |root| walk.node(root.link, root.level))
}

impl Walk<'_, '_> {
    fn node(&mut self, link: Link, level: u16) -> Result<()> {
        (self.visit)(TreeItem::Link(link))?;
        let read = self.family.view(self.reader, link, Some(level));
        let mut node = match read.and_then(|node| self.budget.spend(link).map(|()| node)) {
            Ok(node) => node,
            Err(error) => return (self.visit)(TreeItem::Lost(error)),
        };
        let mut faults = std::mem::take(&mut node.faults);
        if let Some(parent) = self.path.last() {
            let entry = parent.entry();
            let page = parent.node.link.page;
            let count = node.entries.iter().map(|own| own.count).fold(0, u64::saturating_add);
            if count != entry.count {
                faults.push(format!("has {count} records, but page {page} counts {}", entry.count));
            }
            let id = node.entries.iter().map(|own| own.id).fold(u64::MAX, u64::min);
            if id != entry.id {
                faults.push(format!("its smallest id is {id}, but page {page} says {}", entry.id));
            }
        }
        self.family.verify(&self.path, &node, &mut |fault| faults.push(fault));
        for fault in faults {
            (self.visit)(TreeItem::Fault(Error::damaged(link.page, fault)))?;
        }
        (self.visit)(TreeItem::Node(&self.path, &node))?;

        if let Some(attached) = node.attached {
            self.attached(&node, attached)?;
        }

        let children: Vec<_> = node.entries.iter().filter_map(|entry| entry.child).collect();
        let depth = self.path.len();
        self.path.push(Step { node, slot: 0 });
        let mut lookahead = Lookahead::sure();
        for (slot, &child) in children.iter().enumerate() {
            // Higher nodes would have to wait too long for their turn.
            if level == 1 {
                lookahead.before(self.reader, slot..children.len(), |slot| Some(children[slot]));
            }
            self.path[depth].slot = slot;
            self.node(child, level - 1)?;
        }
        self.path.pop();
        Ok(())
    }

    fn attached(&mut self, owner: &NodeView, attached: Attached) -> Result<()> {
        (self.visit)(TreeItem::Attached(attached))?;
        let mut faults = Vec::new();
        if let Err(error) =
            self.family.verify_attached(self.reader, owner, &mut |fault| faults.push(fault))
        {
            return (self.visit)(TreeItem::Unreadable(error));
        }
        for fault in faults {
            (self.visit)(TreeItem::Fault(Error::damaged(attached.link.page, fault)))?;
        }
        Ok(())
    }
}
