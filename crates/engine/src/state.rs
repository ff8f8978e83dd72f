//! The roots that a meta page holds.

use nearstore_index::Root;
use nearstore_pager::{Decoder, Encoder, Kind, Link, Meta, PAGE_SIZE, Result};

use nearstore_records::TermTree;

use crate::auxiliary::kind::AuxiliaryKind;

/// The way to everything in one commit.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct State {
    /// The number of records.
    pub records: u64,
    /// The records whose payload is not empty.
    pub payloads: u64,
    /// Two copies, since nothing can be salvaged without one.
    pub schemas: [Link; 2],
    /// The root of the id table.
    pub table: Option<Link>,
    /// The root of the index.
    pub index: Option<Root>,
    /// The head of each auxiliary structure, in the order of their kinds.
    pub(crate) heads: [Option<Link>; AuxiliaryKind::ALL.len()],
    /// The root of the tree of text ids.
    pub(crate) text_ids: Option<Link>,
    /// The last transaction that dropped or renamed a column, or 0. An older schema would misname the cells.
    pub columns_since: u64,
    /// The root of the table of shapes.
    pub shapes: Option<Link>,
}

impl State {
    /// The head of an auxiliary structure, if the store has it.
    #[inline]
    pub fn head(&self, kind: AuxiliaryKind) -> Option<Link> {
        self.heads[kind as usize]
    }

    /// The records' numbers, each under its text id.
    pub fn text_ids(&self) -> TermTree {
        TermTree { kind: Kind::TextIds, root: self.text_ids }
    }

    /// Whether the index and the id table are there exactly if there are records.
    pub(crate) fn roots_match_count(&self) -> bool {
        let has_records = self.records > 0;
        self.table.is_some() == has_records && self.index.is_some() == has_records
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut fields = Encoder::default();
        fields.u64(self.records).u64(self.payloads).link(self.schemas[0]).link(self.schemas[1]);
        Root::encode(self.index, &mut fields);
        for link in [self.table].iter().chain(&self.heads).chain([&self.text_ids]) {
            fields.link(link.unwrap_or_default());
        }
        fields.u64(self.columns_since).link(self.shapes.unwrap_or_default());
        fields.0
    }

    /// Reads the roots of a meta page, which is at `page`.
    pub fn decode(meta: &Meta, page: u32) -> Result<Self> {
        let fields = &mut Decoder::new(&meta.roots, page);
        let mut state = Self {
            records: fields.u64()?,
            payloads: fields.u64()?,
            schemas: [fields.link()?, fields.link()?],
            index: Root::decode(fields)?,
            table: fields.link()?.present(),
            heads: Default::default(),
            text_ids: None,
            columns_since: 0,
            shapes: None,
        };
        for head in &mut state.heads {
            *head = fields.link()?.present();
        }
        state.text_ids = fields.link()?.present();
        state.columns_since = fields.u64()?;
        state.shapes = fields.link()?.present();
        // Each record takes at least its id.
        let most_records = u64::from(meta.pages) * (PAGE_SIZE / size_of::<u64>()) as u64;
        let sound = state.records <= most_records
            && state.payloads <= state.records
            && state.roots_match_count();
        if sound { Ok(state) } else { Err(fields.damaged("its counts of records are impossible")) }
    }
}
