//! Inserting, replacing and removing a table's records.

use nearstore_pager::{Kind, Link, Result, WriteTxn};

use crate::Value;
use crate::node::Stub;
use crate::update::{Changed, Editable, Found, Key, update};

impl Key for u64 {
    fn seek(self, node: &Editable) -> Result<Found> {
        Ok(node.search(self))
    }

    fn child(directory: &Editable, slot: usize) -> Result<Link> {
        directory.child(slot)
    }

    // A table's directory holds nothing but ids and links.
    fn label(_: &Editable) -> Result<Vec<u8>> {
        Ok(Vec::new())
    }

    fn recount(_: &mut Editable, _: usize, _: i64) -> Result<()> {
        Ok(())
    }
}

/// Adds a record, unless its id is there already. Returns whether it did.
pub fn put(
    txn: &mut WriteTxn,
    kind: Kind,
    root: &mut Option<Link>,
    id: u64,
    value: &[u8],
) -> Result<bool> {
    let add = |txn: &mut WriteTxn, leaf: &mut Changed, found: Found| {
        let Err(slot) = found else { return Ok(0) };
        leaf.insert(slot, &[Stub::new().record(txn, id, value)?])?;
        Ok(1)
    };
    Ok(update(txn, kind, root, id, add)? > 0)
}

/// Adds a record in place of any with its id.
pub fn replace(
    txn: &mut WriteTxn,
    kind: Kind,
    root: &mut Option<Link>,
    id: u64,
    value: &[u8],
) -> Result<()> {
    let set = |txn: &mut WriteTxn, leaf: &mut Changed, found: Found| {
        let (Ok(slot) | Err(slot)) = found;
        if found.is_ok() {
            take_out(txn, leaf, slot)?;
        }
        leaf.insert(slot, &[Stub::new().record(txn, id, value)?])?;
        Ok(i64::from(found.is_err()))
    };
    update(txn, kind, root, id, set).map(drop)
}

/// Removes a record, if it is there.
pub fn remove(txn: &mut WriteTxn, kind: Kind, root: &mut Option<Link>, id: u64) -> Result<()> {
    let remove = |txn: &mut WriteTxn, leaf: &mut Changed, found: Found| match found {
        Ok(slot) => take_out(txn, leaf, slot).map(|()| -1),
        Err(_) => Ok(0),
    };
    update(txn, kind, root, id, remove).map(drop)
}

fn take_out(txn: &mut WriteTxn, leaf: &mut Changed, slot: usize) -> Result<()> {
    if let Value::Overflow(_, link) = leaf.node.value(slot)? {
        txn.free(link)?;
    }
    leaf.node.remove(slot)
}
