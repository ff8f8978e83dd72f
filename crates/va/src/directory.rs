//! The directory: a B+tree of runs by number.
//!
//! A new run always has the largest number, so nodes fill up and never split. One that is emptied
//! goes.

use byteorder::{ByteOrder, LE};
use nearstore_index::{Locator, MAX_LEVEL, PageBudget, Root};
use nearstore_pager::{
    Error, HEADER, Kind, Link, Node, NodeMut, PAGE_SIZE, Reader, Result, WriteTxn,
};

use crate::layout::LEVEL;

/// The level of the nodes whose entries are runs.
pub(crate) const LOWEST_LEVEL: u16 = 2;
const COUNT: usize = HEADER + 2;
const ENTRIES: usize = HEADER + 4;
pub(crate) const CAPACITY: usize = (PAGE_SIZE - ENTRIES) / size_of::<StoredEntry>();

type StoredEntry = [u8; 3 * size_of::<u64>() + Link::BYTES];

/// A run, or a subtree of them.
#[derive(Debug, Clone, Copy)]
pub struct RunEntry {
    /// The run's number, or the smallest in the subtree.
    pub number: u64,
    /// Its smallest id.
    pub min_id: u64,
    /// Its number of records.
    pub count: u64,
    /// Its node.
    pub link: Link,
}

impl RunEntry {
    #[inline]
    fn read(stored: &StoredEntry) -> Self {
        Self {
            number: LE::read_u64(stored),
            min_id: LE::read_u64(&stored[8..]),
            count: LE::read_u64(&stored[16..]),
            link: Link::read(&stored[24..]),
        }
    }

    fn write(self, stored: &mut StoredEntry) {
        LE::write_u64_into(&[self.number, self.min_id, self.count], &mut stored[..24]);
        stored[24..].copy_from_slice(&self.link.to_bytes());
    }
}

/// A node's entries in place, if it is at `level` and has room for them.
fn stored_entries(node: &[u8], page: u32, level: u16) -> Result<&[StoredEntry]> {
    let own_level = LE::read_u16(&node[LEVEL..]);
    let count = LE::read_u16(&node[COUNT..]).into();
    if own_level != level || !(LOWEST_LEVEL..=MAX_LEVEL).contains(&level) {
        return Err(Error::damaged(page, format!("level {own_level} is out of place")));
    }
    if !(1..=CAPACITY).contains(&count) {
        return Err(Error::damaged(page, format!("cannot hold {count} entries")));
    }
    Ok(&node[ENTRIES..].as_chunks().0[..count])
}

/// The place of the last entry whose number is at most `number`, or else of the first.
fn route(entries: &[StoredEntry], number: u64) -> usize {
    entries.partition_point(|stored| RunEntry::read(stored).number <= number).saturating_sub(1)
}

fn out_of_order(page: u32) -> Error {
    Error::damaged(page, "its runs are out of order")
}

/// A node, decoded.
#[derive(Debug)]
pub(crate) struct Directory {
    pub(crate) level: u16,
    pub(crate) entries: Vec<RunEntry>,
}

impl Directory {
    pub(crate) fn decode(node: &Node<'_>, level: u16) -> Result<Self> {
        let page = node.link().page;
        let entries = Vec::from_iter(stored_entries(node, page, level)?.iter().map(RunEntry::read));
        let ascend = entries.is_sorted_by(|a, b| a.number < b.number);
        if !ascend || entries.iter().any(|entry| entry.number >= Locator::MAX_RUN) {
            return Err(out_of_order(page));
        }
        Ok(Self { level, entries })
    }
}

/// The last run whose number is at most `number`, or else the first.
pub(crate) fn find(reader: &Reader<'_>, at: Root, number: u64) -> Result<RunEntry> {
    let entry = step_towards(reader, at, number)?;
    match at.level {
        LOWEST_LEVEL => Ok(entry),
        level => find(reader, Root { link: entry.link, level: level - 1 }, number),
    }
}

/// The entry that [`find`] follows from one node.
pub(crate) fn step_towards(reader: &Reader<'_>, at: Root, number: u64) -> Result<RunEntry> {
    let node = reader.read(at.link, Kind::Index)?;
    let entries = stored_entries(&node, at.link.page, at.level)?;
    let entry = RunEntry::read(&entries[route(entries, number)]);
    if entry.number >= Locator::MAX_RUN { Err(out_of_order(at.link.page)) } else { Ok(entry) }
}

/// A change to the directory.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Change {
    /// Replaces the run that has this number, or adds it after all the others.
    Put(RunEntry),
    /// Removes the run that has this number, which must be there.
    Remove(u64),
}

/// What takes the place of an entry.
struct Successors {
    /// `None` if it has been emptied.
    own: Option<RunEntry>,
    /// One more, which goes after all the others.
    added: Option<RunEntry>,
}

pub(crate) fn apply(txn: &mut WriteTxn, root: &mut Option<Root>, change: Change) -> Result<()> {
    *root = match (*root, change) {
        (Some(old), _) => match change_subtree(txn, old, change)? {
            Successors { own: Some(own), added: Some(added) } => {
                let level = old.level + 1;
                Some(Root { link: new_node(txn, level, &[own, added])?.link, level })
            }
            Successors { own, .. } => own.map(|own| Root { link: own.link, ..old }),
        },
        (None, Change::Put(run)) => {
            Some(Root { link: new_node(txn, LOWEST_LEVEL, &[run])?.link, level: LOWEST_LEVEL })
        }
        (None, Change::Remove(_)) => None,
    };
    // A root with one subtree gives way to it.
    while let Some(Root { link, level }) = root.filter(|root| root.level > LOWEST_LEVEL)
        && matches!(change, Change::Remove(_))
        && let [only] = stored_entries(&txn.read(link, Kind::Index)?, link.page, level)?
    {
        txn.free(link)?;
        *root = Some(Root { link: RunEntry::read(only).link, level: level - 1 });
    }
    Ok(())
}

fn change_subtree(txn: &mut WriteTxn, at: Root, change: Change) -> Result<Successors> {
    let mut node = txn.edit(at.link, Kind::Index)?;
    let entries = stored_entries(&node, at.link.page, at.level)?;
    let mut count = entries.len();
    let (Change::Put(RunEntry { number, .. }) | Change::Remove(number)) = change;
    let slot = route(entries, number);
    let old = RunEntry::read(&entries[slot]);
    let Successors { own, mut added } = match change {
        _ if at.level > LOWEST_LEVEL => {
            change_subtree(txn, Root { link: old.link, level: at.level - 1 }, change)?
        }
        Change::Put(run) if old.number == number => Successors { own: Some(run), added: None },
        Change::Put(run) => Successors { own: Some(old), added: Some(run) },
        Change::Remove(_) if old.number == number => Successors { own: None, added: None },
        Change::Remove(_) => {
            return Err(Error::damaged(at.link.page, format!("lacks run {number}")));
        }
    };

    let entries = entries_mut(&mut node);
    if let Some(own) = own {
        own.write(&mut entries[slot]);
    } else {
        entries.copy_within(slot + 1..count, slot);
        count -= 1;
        entries[count].fill(0);
    }
    if let Some(added) = added.take_if(|_| count < CAPACITY) {
        added.write(&mut entries[count]);
        count += 1;
    }
    if count == 0 {
        txn.discard(node)?;
        return Ok(Successors { own: None, added: None });
    }
    let own = Some(save(txn, node, count)?);
    Ok(Successors { own, added: added.map(|entry| new_node(txn, at.level, &[entry])).transpose()? })
}

fn entries_mut(node: &mut NodeMut) -> &mut [StoredEntry] {
    node.bytes_mut()[ENTRIES..].as_chunks_mut().0
}

fn new_node(txn: &mut WriteTxn, level: u16, entries: &[RunEntry]) -> Result<RunEntry> {
    let mut node = NodeMut::new(Kind::Index, 1);
    LE::write_u16(&mut node.bytes_mut()[LEVEL..], level);
    for (entry, stored) in entries.iter().zip(entries_mut(&mut node)) {
        entry.write(stored);
    }
    save(txn, node, entries.len())
}

/// Stores a node that has `count` entries, and returns its entry for its parent.
fn save(txn: &mut WriteTxn, mut node: NodeMut, count: usize) -> Result<RunEntry> {
    debug_assert!((1..=CAPACITY).contains(&count));
    LE::write_u16(&mut node.bytes_mut()[COUNT..], count as u16);
    let stored = entries_mut(&mut node);
    let mut summary = RunEntry::read(&stored[0]);
    for entry in stored[1..count].iter().map(RunEntry::read) {
        summary.min_id = summary.min_id.min(entry.min_id);
        summary.count = summary.count.saturating_add(entry.count);
    }
    Ok(RunEntry { link: txn.save(node)?, ..summary })
}

/// A scan of the runs, in the order of their numbers.
#[derive(Debug)]
pub struct RunCursor {
    root: Option<Root>,
    /// The nodes above the next run, each with the entries that are still to come, last first.
    path: Vec<Directory>,
    budget: PageBudget,
}

impl RunCursor {
    /// Starts before the first run.
    pub fn new(reader: &Reader<'_>, root: Option<Root>) -> Self {
        Self { root, path: Vec::new(), budget: PageBudget::new(reader) }
    }

    /// The next run.
    pub fn next_run(&mut self, reader: &Reader<'_>) -> Result<Option<RunEntry>> {
        if let Some(root) = self.root.take() {
            self.descend(reader, root)?;
        }
        while let Some(node) = self.path.last_mut() {
            let level = node.level;
            let Some(entry) = node.entries.pop() else {
                self.path.pop();
                continue;
            };
            self.budget.spend(entry.link)?;
            if level == LOWEST_LEVEL {
                return Ok(Some(entry));
            }
            self.descend(reader, Root { link: entry.link, level: level - 1 })?;
        }
        Ok(None)
    }

    fn descend(&mut self, reader: &Reader<'_>, at: Root) -> Result<()> {
        let mut node = Directory::decode(&reader.read(at.link, Kind::Index)?, at.level)?;
        node.entries.reverse();
        self.path.push(node);
        Ok(())
    }
}
