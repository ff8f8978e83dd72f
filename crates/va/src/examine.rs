//! Decoding and verifying nodes, for `check`, `inspect` and `salvage`.

use byteorder::{ByteOrder, LE};
use nearstore_index::{Attached, Bounds, EntryView, Examine, Locator, NodeView, Step, split_item};
use nearstore_pager::{Error, Kind, Link, Lookahead, Reader, Result, node_bytes};

use crate::directory::{self, Directory};
use crate::layout::{LEVEL, VaFile};
use crate::leaf::Leaf;
use crate::run::Run;

impl VaFile {
    fn view_leaf(&self, leaf: &Leaf<'_>, view: &mut NodeView) {
        let mut position = Vec::new();
        for (id, key) in leaf.entries().map(split_item) {
            if self.space.decode(key).is_none() {
                view.faults.push(format!("the key of id {id} is malformed"));
            }
            self.read_rough_position(key, &mut position);
            let point = &position[..self.space.dimensions];
            view.entries.push(EntryView {
                id,
                count: 1,
                child: None,
                key: key.to_vec(),
                bounds: Bounds::Box([point, point].concat()),
                extra: Vec::new(),
            });
        }
        view.fill = (leaf.count * self.entry_bytes) as f64 / node_bytes(leaf.link().span) as f64;
    }

    /// An entry's extra bytes are its leaf's live slots, each a `u16`.
    fn view_run(&self, run: &Run<'_>, view: &mut NodeView) {
        for number in 0..run.leaf_count() {
            let slots: Vec<u16> = run.live_slots_of(number).map(|slot| slot as u16).collect();
            match run.leaf(number) {
                Some(leaf) => view.entries.push(EntryView {
                    id: leaf.min_id,
                    count: slots.len() as u64,
                    child: Some(leaf.link),
                    key: Vec::new(),
                    bounds: Bounds::Unknown,
                    extra: bytemuck::cast_slice(&slots).to_vec(),
                }),
                None if slots.is_empty() => {}
                None => view.faults.push(format!("slot {} is live, but has no leaf", slots[0])),
            }
        }
        if view.entries.is_empty() {
            view.faults.push("the run has no records".to_owned());
        }
        let records: u64 = view.entries.iter().map(|entry| entry.count).sum();
        view.fill = records as f64 / self.run_slots as f64;
        view.attached = run.codes().map(|link| Attached { link, kind: Kind::Codes });
    }
}

/// An entry's extra bytes are its run's number, or the smallest in its subtree.
fn view_directory(node: &Directory, view: &mut NodeView) {
    view.entries.extend(node.entries.iter().map(|entry| EntryView {
        id: entry.min_id,
        count: entry.count,
        child: Some(entry.link),
        key: Vec::new(),
        bounds: Bounds::Unknown,
        extra: entry.number.to_le_bytes().to_vec(),
    }));
    view.fill = node.entries.len() as f64 / directory::CAPACITY as f64;
}

fn run_number(entry: &EntryView) -> u64 {
    LE::read_u64(&entry.extra)
}

impl Examine for VaFile {
    fn view(&self, reader: &Reader<'_>, link: Link, level: Option<u16>) -> Result<NodeView> {
        let node = reader.read(link, Kind::Index)?;
        let level = level.unwrap_or_else(|| LE::read_u16(&node[LEVEL..]));
        let mut view = NodeView::empty(link, level);
        match level {
            0 => self.view_leaf(&self.leaf(node)?, &mut view),
            1 => self.view_run(&self.run(node)?, &mut view),
            _ => view_directory(&Directory::decode(&node, level)?, &mut view),
        }
        Ok(view)
    }

    fn verify(&self, path: &[Step], node: &NodeView, fault: &mut dyn FnMut(String)) {
        if node.level < directory::LOWEST_LEVEL {
            if path.is_empty() {
                fault("the root is no directory".to_owned());
            }
            return;
        }
        let (Some(parent), [first, .., last] | [first @ last]) = (path.last(), &node.entries[..])
        else {
            return;
        };
        let next = path.iter().rev().find_map(|step| step.node.entries.get(step.slot + 1));
        if run_number(first) != run_number(parent.entry())
            || next.is_some_and(|next| run_number(last) >= run_number(next))
        {
            fault(format!("its runs are not those that page {} gives it", parent.node.link.page));
        }
    }

    fn verify_attached(
        &self,
        reader: &Reader<'_>,
        node: &NodeView,
        fault: &mut dyn FnMut(String),
    ) -> Result<()> {
        let run = self.run(reader.read(node.link, Kind::Index)?)?;
        let Some(link) = run.codes() else { return Ok(()) };
        let codes = self.codes(&run, reader.read(link, Kind::Codes)?)?;
        let mut centre = Vec::new();
        run.read_centre(&mut centre);
        let mut offset = Vec::new();
        let mut lookahead = Lookahead::sure();
        for number in 0..run.leaf_count() {
            lookahead.before(reader, number..run.leaf_count(), |own| Some(run.leaf(own)?.link));
            let Some(entry) = run.leaf(number) else { continue };
            let leaf = match reader.read(entry.link, Kind::Index).and_then(|node| self.leaf(node)) {
                // The walk reports this when it gets there.
                Err(Error::Damaged(_)) => continue,
                other => other?,
            };
            for (slot, (id, key)) in run.live_slots_of(number).zip(leaf.entries().map(split_item)) {
                self.read_offset(key, &centre, run.radius(), &mut offset);
                if codes.id(slot) != id || !codes.describes(slot, &offset, self.space.dimensions) {
                    fault(format!(
                        "the code of id {id} is untrue of its vector in page {}",
                        entry.link.page
                    ));
                }
            }
        }
        Ok(())
    }

    fn table_key(&self, path: &[Step], _leaf: &NodeView, index: usize) -> Vec<u8> {
        let [.., directory, run] = path else { return Vec::new() };
        let Some(slot) = run.entry().extra.get(2 * index..2 * index + 2) else { return Vec::new() };
        let locator =
            Locator { run: run_number(directory.entry()), slot: LE::read_u16(slot).into() };
        locator.to_bytes().to_vec()
    }
}
