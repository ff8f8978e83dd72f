//! The roots that a meta page holds.

use nearstore_index::Root;
use nearstore_pager::{Decoder, Encoder, Kind, Link, Meta, PAGE_SIZE, Result, WriteTxn};

/// The way to everything in one commit.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct State {
    pub(crate) records: u64,
    /// The records whose payload is not empty.
    pub(crate) payloads: u64,
    /// Two copies, since nothing can be salvaged without one.
    pub(crate) schemas: [Link; 2],
    pub(crate) table: Option<Link>,
    pub(crate) index: Option<Root>,
    pub(crate) histogram: Option<Link>,
    pub(crate) statistics: Option<Link>,
    pub(crate) cells: Option<Link>,
}

impl State {
    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut fields = Encoder::default();
        fields.u64(self.records).u64(self.payloads).link(self.schemas[0]).link(self.schemas[1]);
        Root::encode(self.index, &mut fields);
        for link in [self.table, self.histogram, self.statistics, self.cells] {
            fields.link(link.unwrap_or_default());
        }
        fields.0
    }

    /// Reads the roots of a meta page, which is at `page`.
    pub(crate) fn decode(meta: &Meta, page: u32) -> Result<Self> {
        let fields = &mut Decoder::new(&meta.roots, page);
        let state = Self {
            records: fields.u64()?,
            payloads: fields.u64()?,
            schemas: [fields.link()?, fields.link()?],
            index: Root::decode(fields)?,
            table: fields.link()?.present(),
            histogram: fields.link()?.present(),
            statistics: fields.link()?.present(),
            cells: fields.link()?.present(),
        };
        let sound = state.records <= u64::from(meta.pages) * PAGE_SIZE as u64 / 8
            && state.payloads <= state.records
            && [state.table.is_some(), state.index.is_some()] == [state.records > 0; 2];
        if sound { Ok(state) } else { Err(fields.damaged("its counts of records are impossible")) }
    }
}

/// Replaces a node that stands alone, or with no `content` removes it.
pub(crate) fn replace_node(
    txn: &mut WriteTxn,
    link: &mut Option<Link>,
    kind: Kind,
    content: Option<Vec<u8>>,
) -> Result<()> {
    link.take().map_or(Ok(()), |old| txn.free(old))?;
    *link = content.map(|content| txn.save_bytes(kind, &content)).transpose()?;
    Ok(())
}
