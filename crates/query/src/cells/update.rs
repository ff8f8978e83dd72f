//! Keeping cells valid through inserts and deletes.
//!
//! Berchtold et al., "Fast Nearest Neighbor Search in High-dimensional Space", the end of section 2.
//! A cell whose boxes must be worked out again is *stale*. Changes are noted in a [`Pending`], and
//! [`Cells::update`] approximates each stale cell once, at the commit.
//!
//! | Change | Stale cells | Found by |
//! |---|---|---|
//! | insert | the new record's | `Pending::insert` |
//! | | its neighbours', which shrink | `note_inserts` |
//! | | those on a side of the data space that it moves out | `note_moved_sides` |
//! | delete | those that touch the deleted cell, and grow into it | `Cells::delete` |
//! | | that of a duplicate, which takes the cell over | `note_duplicates` |
//!
//! We depart from it in four ways.
//! - After an insert the paper updates the cells that meet a sphere around the point. We take those
//!   of its 2d nearest neighbours. Either will do, since a cell that shrinks stays inside its boxes.
//! - For deletes it refers to Roos's dynamic Voronoi diagrams. We have only boxes, but cells that
//!   touch have boxes that touch.
//! - Its data space is fixed.
//! - A transaction that makes half of the cells stale rebuilds them all.

use std::collections::BTreeSet;

use nearstore_index::{Family, TreeNode, Work};
use nearstore_pager::{Pages, Reader, Result, WriteTxn};

use super::{Cells, Context};
use crate::access::Keyed;
use crate::request::{Neighbour, Request, SearchError, Target};

/// About the memory of an id in a set.
const BYTES_PER_ID: usize = 32;
/// About the memory of a key in a list, besides its bytes.
const KEY_OVERHEAD: usize = 64;

/// What a transaction has done that its commit must bring the cells up to date with.
#[derive(Debug, Default)]
pub struct Pending {
    /// The records whose cells are stale.
    stale: BTreeSet<u64>,
    /// Stored keys.
    inserted: Vec<Vec<u8>>,
    deleted: Vec<Vec<u8>>,
    /// So much has changed that all cells are built anew.
    rebuild: bool,
}

impl Pending {
    /// Whether there is anything to do.
    pub fn is_empty(&self) -> bool {
        !self.rebuild && self.inserted.is_empty() && self.deleted.is_empty()
    }

    /// Notes a new record, in a store that now has `records`.
    pub fn insert(&mut self, id: u64, key: &[u8], records: u64, memory: usize) {
        self.stale.insert(id);
        self.inserted.push(key.to_vec());
        self.rebuild_if_large(records, memory, key.len());
    }

    /// Drops the notes in favour of a rebuild, once they cover half of the records or take a quarter
    /// of the memory.
    fn rebuild_if_large(&mut self, records: u64, memory: usize, key_bytes: usize) {
        let keys = self.inserted.len() + self.deleted.len();
        let bytes = BYTES_PER_ID * self.stale.len() + (KEY_OVERHEAD + key_bytes) * keys;
        if self.rebuild || self.stale.len() as u64 > records / 2 || bytes > memory / 4 {
            *self = Self { rebuild: true, ..Self::default() };
        }
    }
}

impl Cells {
    /// Takes out a deleted record's cell, and notes the cells that will grow.
    pub fn delete(
        &mut self,
        context: &Context<'_>,
        txn: &mut WriteTxn,
        pending: &mut Pending,
        id: u64,
        key: &[u8],
    ) -> Result<()> {
        if pending.rebuild {
            return Ok(());
        }
        for stored in self.remove_boxes(context.family, txn, id, key)? {
            let corners: Vec<_> = context.space().read_numbers(&stored).collect();
            self.note_touching(context, txn, &corners, pending)?;
        }
        pending.deleted.push(key.to_vec());
        pending.rebuild_if_large(context.records, context.memory, key.len());
        Ok(())
    }

    /// Brings the cells up to date with the store.
    pub fn update(
        &mut self,
        context: &Context<'_>,
        txn: &mut WriteTxn,
        mut pending: Pending,
        work: &mut Work<'_>,
    ) -> Result<()> {
        self.note_affected(context, txn, &mut pending)?;
        if pending.rebuild {
            self.free(context.family, txn)?;
            *self = Self::build(context, txn, self.design.strategy, self.design.pieces, work)?;
            return Ok(());
        }
        let stale = Vec::from_iter(pending.stale);
        for ids in stale.chunks(context.batch_size(&self.design)) {
            self.replace_boxes(context, txn, ids)?;
            (work.advance)(0)?;
        }
        Ok(())
    }

    /// Figure 3 for each of these records that is still in the store.
    fn replace_boxes(
        &mut self,
        context: &Context<'_>,
        txn: &mut WriteTxn,
        ids: &[u64],
    ) -> Result<()> {
        let mut records: Vec<Keyed> = Vec::new();
        for &id in ids {
            if let Some(key) = (context.key_of)(&txn.reader(), id)? {
                records.push((id, key));
            }
        }
        let cells = context.approximate_all(txn, &self.design, &records)?;
        for ((id, key), entries) in records.iter().zip(cells) {
            self.remove_boxes(context.family, txn, *id, key)?;
            for entry in &entries {
                context.family.insert(txn, &mut self.root, *id, entry)?;
            }
            self.boxes = self.boxes.saturating_add(entries.len() as u64);
        }
        Ok(())
    }

    /// Notes the stale cells that can be found only once all the changes are in the index.
    fn note_affected(
        &mut self,
        context: &Context<'_>,
        pages: &dyn Pages,
        pending: &mut Pending,
    ) -> Result<()> {
        let reader = pages.reader();
        let old_domain = self.design.domain.clone();
        self.note_inserts(context, pages, &reader, pending)?;
        self.note_moved_sides(context, pages, &old_domain, pending)?;
        note_duplicates(context, pages, &reader, pending)
    }

    /// Notes the neighbours of each inserted record, and extends the data space to hold it.
    fn note_inserts<'s>(
        &mut self,
        context: &'s Context<'_>,
        pages: &'s dyn Pages,
        reader: &Reader<'s>,
        pending: &mut Pending,
    ) -> Result<()> {
        let space = context.space();
        let d = space.dimensions;
        for key in std::mem::take(&mut pending.inserted) {
            // The record itself is found too.
            let neighbours = nearest_to(context, pages, reader, &key, 2 * d + 1)?;
            pending.stale.extend(neighbours.iter().map(|other| other.id));
            pending.rebuild_if_large(context.records, context.memory, key.len());
            let domain = &mut self.design.domain;
            for (axis, x) in space.read_numbers(&key).enumerate() {
                domain[axis] = domain[axis].min(x);
                domain[d + axis] = domain[d + axis].max(x);
            }
        }
        Ok(())
    }

    /// Notes the cells that were clipped by a side of the data space that has moved.
    fn note_moved_sides(
        &self,
        context: &Context<'_>,
        pages: &dyn Pages,
        old_domain: &[f64],
        pending: &mut Pending,
    ) -> Result<()> {
        let d = context.space().dimensions;
        for side in 0..2 * d {
            if old_domain[side] != self.design.domain[side] {
                let opposite = (side + d) % (2 * d);
                let mut face = old_domain.to_vec();
                face[opposite] = old_domain[side];
                self.note_touching(context, pages, &face, pending)?;
            }
        }
        Ok(())
    }

    /// Notes the cells that have a box that touches `corners`.
    fn note_touching(
        &self,
        context: &Context<'_>,
        pages: &dyn Pages,
        corners: &[f64],
        pending: &mut Pending,
    ) -> Result<()> {
        self.each_touching(context.family, pages, corners, |leaf, slot| {
            pending.stale.insert(TreeNode::id(leaf, slot));
            pending.rebuild_if_large(context.records, context.memory, 0);
        })
    }
}

/// Notes the duplicates that take over the cells of deleted records. They have no boxes to be
/// found by.
fn note_duplicates<'s>(
    context: &'s Context<'_>,
    pages: &'s dyn Pages,
    reader: &Reader<'s>,
    pending: &mut Pending,
) -> Result<()> {
    for key in std::mem::take(&mut pending.deleted) {
        let Some(first) = nearest_to(context, pages, reader, &key, 1)?.pop() else { continue };
        if first.distance != 0.0 {
            continue;
        }
        pending.stale.insert(first.id);
        if (context.key_of)(reader, first.id)?.as_ref() == Some(&key) {
            continue;
        }
        // That was no duplicate: its distance underflowed. Any record at distance 0 may be one.
        let at = context.source(pages).at();
        let target = Target::stored(context.space(), &key);
        let request = Request::within(0.0, context.memory);
        let outcome = context.tree.tree().within(at, reader, target, &request, &mut |other| {
            pending.stale.insert(other.id);
            pending.rebuild_if_large(context.records, context.memory, key.len());
            Ok(())
        });
        outcome.map_err(SearchError::of_stored)?;
    }
    Ok(())
}

/// The k records nearest to a stored key.
fn nearest_to<'s>(
    context: &'s Context<'_>,
    pages: &'s dyn Pages,
    reader: &Reader<'s>,
    key: &[u8],
    k: usize,
) -> Result<Vec<Neighbour>> {
    Ok(context.source(pages).nearest_to(reader, key, k, context.memory / 4)?.found)
}
