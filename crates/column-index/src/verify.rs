//! Checking a column's slices against the store's index.

use nearstore_index::{Root, SlotTree, Slots};
use nearstore_pager::{Reader, Result};

use crate::ColumnIndex;
use crate::slice::Slices;

/// Visits each record's id with the term that its slot has, and returns the number of slices. A slice
/// that is missing or misshapen, or a zone map that leaves out a term below it, is damage. The index
/// itself must be sound.
pub fn verify_slices(
    index: &ColumnIndex,
    tree: &dyn SlotTree,
    reader: &Reader<'_>,
    root: Option<Root>,
    visit: &mut dyn FnMut(u64, &[u8]),
) -> Result<u64> {
    let mut own_slices = Slices::new(reader);
    let mut child_slices = Slices::new(reader);
    let mut waiting = Vec::from_iter(root);
    let mut count = 0;
    while let Some(at) = waiting.pop() {
        count += 1;
        let content = tree.slots(reader, at)?;
        let slice = own_slices.read(index, at.link)?;
        let mut is_true = slice.has_shape(content.count(), matches!(content, Slots::Records(_)));
        match content {
            _ if !is_true => {}
            Slots::Records(ids) => {
                for (slot, id) in ids.into_iter().enumerate() {
                    is_true &= id.is_some() == slice.term(slot).is_some();
                    id.zip(slice.term(slot)).into_iter().for_each(|(id, term)| visit(id, term));
                }
            }
            Slots::Subtrees(children) => {
                for (slot, child) in children.iter().enumerate() {
                    is_true &=
                        child_slices.read(index, child.link)?.intervals().iter().all(|below| {
                            slice
                                .intervals_of(slot)
                                .any(|own| own.low <= below.low && below.high <= own.high)
                        });
                }
                waiting.extend(children);
            }
        }
        if !is_true {
            return Err(slice.mismatch(at.link));
        }
    }
    Ok(count)
}
