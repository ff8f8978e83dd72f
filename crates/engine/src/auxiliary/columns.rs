//! The indexes of payload columns in a store. Postings follow each change, and slices each commit.

use nearstore_column_index::{ColumnIndex, KnownTerms, Refresh, Term, term_of, verify_slices};
use nearstore_columns::{ColumnType, Datum};
use nearstore_index::Root;
use nearstore_pager::{Decoder, Encoder, Error, Kind, Link, Reader, Result};
use nearstore_records::{Cursor, Posting, PostingSorter, TableItem, TermItem, Value};
use nearstore_spill::PileWriter;

use super::kind::AuxiliaryKind;
use super::structure::{Auxiliary, FromHead, PageItem, Upkeep};
use crate::catalog::Catalog;
use crate::digest::Digest;
use crate::record::Parts;
use crate::schema::columns_of;
use crate::storage::lacks_id;
use crate::view::View;

/// A posting carries its record's key, or locator, if that has at most this many bytes.
const MAX_CARRIED: usize = 64;

/// A store's column indexes.
#[derive(Debug, Clone, Default)]
pub struct ColumnIndexes {
    /// The root of the tree that the slices describe. Within a transaction it may be out of date.
    pub described: Option<Root>,
    /// In the order of their columns.
    pub indexes: Vec<ColumnIndex>,
}

impl ColumnIndexes {
    /// Whether a store's postings have keys that can be measured as they are.
    pub fn carry_keys(catalog: &Catalog) -> bool {
        catalog.has_locators() || catalog.space.key_bytes().is_none_or(|bytes| bytes <= MAX_CARRIED)
    }
}

impl Catalog {
    /// Whether a column has a type to make terms by.
    pub fn can_index(&self, column: usize) -> bool {
        *self.schema.column_type(column) != ColumnType::Null
    }
}

impl FromHead for ColumnIndexes {
    const KIND: AuxiliaryKind = AuxiliaryKind::Columns;

    fn from_head(catalog: &Catalog, head: &mut Decoder<'_>) -> Result<Self> {
        let described = Root::decode(head)?;
        let mut indexes = Vec::new();
        for _ in 0..head.u8()? {
            let mut index = ColumnIndex::empty(head.u32()? as usize);
            index.postings.root = head.link()?.present();
            index.slices = head.link()?.present();
            indexes.push(index);
        }
        let is_sound = |index: &ColumnIndex| {
            index.column < catalog.schema.payload_columns.len()
                && index.postings.root.is_some() == described.is_some()
                && index.slices.is_some() == described.is_some()
        };
        if !indexes.iter().all(is_sound) || !indexes.is_sorted_by(|a, b| a.column < b.column) {
            return Err(head.damaged("the list of column indexes is malformed"));
        }
        Ok(Self { described, indexes })
    }
}

fn term_in(catalog: &Catalog, column: usize, payload: &[u8]) -> Term {
    let datum = Datum::of_cell(payload, column, catalog.schema.column_type(column));
    term_of(&datum, columns_of(&catalog.schema).decimal_mark)
}

/// The posting of a record whose parts are those in the id table.
fn posting<'a>(term: &'a [u8], id: u64, listed: Parts<'a>) -> Posting<'a> {
    Posting { term, id, extra: if listed.key.len() <= MAX_CARRIED { listed.key } else { &[] } }
}

/// Visits each record's posting in a column.
fn each_posting(
    view: View<'_>,
    column: usize,
    mut visit: impl FnMut(Posting<'_>) -> Result<()>,
) -> Result<()> {
    let mut advance = view.resources.stage("reading a column", view.state.records);
    let reader = view.pages.reader();
    let mut cursor = Cursor::new(view.state.table);
    let mut value = Vec::new();
    while let Some((id, page)) = cursor.next(&reader, &mut value)? {
        let listed = view.catalog.table_parts(&value, page)?;
        visit(posting(&term_in(view.catalog, column, listed.payload), id, listed))?;
        advance(1)?;
    }
    Ok(())
}

pub(crate) fn build(store: &mut Upkeep<'_>, column: usize) -> Result<ColumnIndex> {
    let memory = store.resources.memory / 8 * 3;
    let scratch = &store.resources.scratch;
    let mut postings = PostingSorter::new(memory, scratch.clone());
    let mut terms = KnownTerms::new(memory, scratch.clone());
    each_posting(store.view(), column, |posting| {
        postings.push(posting)?;
        Ok(terms.insert(posting.id, &[posting.term])?)
    })?;
    let postings =
        postings.finish::<Error>(store.txn, Kind::Postings, |posting| Ok(posting.extra))?;
    let mut index = [ColumnIndex { column, postings, slices: None }];
    refresh(store, None, &mut index, terms, memory)?;
    Ok(index[0])
}

fn refresh(
    store: &mut Upkeep<'_>,
    old: Option<Root>,
    indexes: &mut [ColumnIndex],
    inserted: KnownTerms,
    memory: usize,
) -> Result<()> {
    let advance = &mut store.resources.stage("indexing columns", 0);
    let scratch = &store.resources.scratch;
    let tree = &*store.catalog.index;
    let refresh = Refresh { tree, old, new: store.state.index, memory, scratch, advance };
    refresh.run(store.txn, indexes, inserted)
}

fn walk(
    index: &ColumnIndex,
    reader: &Reader<'_>,
    visit: &mut dyn FnMut(PageItem) -> Result<()>,
) -> Result<()> {
    index.postings.walk(reader, &mut |item| match item {
        TermItem::Link(link) => visit(PageItem::Node(link, Kind::Postings)),
        TermItem::Lost(error) => visit(PageItem::Lost(error)),
        TermItem::Posting(_) => Ok(()),
    })?;
    let mut slice = Vec::new();
    nearstore_records::walk(reader, Kind::Slices, index.slices, &mut |item| match item {
        TableItem::Link(link) => visit(PageItem::Node(link, Kind::Slices)),
        TableItem::Lost(error, _) => visit(PageItem::Lost(error)),
        TableItem::Record(_, value @ Value::Overflow(_, link), _) => {
            visit(PageItem::Node(link, Kind::Overflow))?;
            value.load(reader, &mut slice).or_else(|error| visit(PageItem::Lost(error)))
        }
        TableItem::Record(..) => Ok(()),
    })
}

pub(crate) fn free(index: &ColumnIndex, store: &mut Upkeep<'_>) -> Result<()> {
    let mut links = PileWriter::new(store.resources.memory / 4, store.resources.scratch.clone());
    walk(index, &store.view().pages.reader(), &mut |item| match item {
        PageItem::Node(link, _) => Ok(links.push(&[&link.to_bytes()])?),
        PageItem::Lost(error) => Err(error),
    })?;
    links.finish()?.each(|link| store.txn.free(Link::read(link)))
}

pub(crate) struct KeptColumns {
    head: ColumnIndexes,
    /// The terms of the records that have been inserted since the last commit.
    inserted: Option<KnownTerms>,
}

impl KeptColumns {
    pub(crate) fn new(head: ColumnIndexes) -> Self {
        Self { head, inserted: None }
    }

    /// Posts a record as the id table has it now, and returns its terms.
    fn post(&mut self, store: &mut Upkeep<'_>, id: u64) -> Result<Vec<Term>> {
        let mut value = Vec::new();
        let table = store.state.table;
        let page = nearstore_records::get(&store.view().pages.reader(), table, id, &mut value)?;
        let listed = store.catalog.table_parts(&value, page.ok_or_else(|| lacks_id(table, id))?)?;
        let post = |index: &mut ColumnIndex| {
            let term = term_in(store.catalog, index.column, listed.payload);
            index.postings.put(store.txn, posting(&term, id, listed))?;
            Ok(term)
        };
        self.head.indexes.iter_mut().map(post).collect()
    }
}

/// A transaction's other structures need memory too.
fn upkeep_memory(store: &Upkeep<'_>) -> usize {
    store.resources.memory / 4
}

fn no_terms(store: &Upkeep<'_>) -> KnownTerms {
    KnownTerms::new(upkeep_memory(store), store.resources.scratch.clone())
}

impl Auxiliary for KeptColumns {
    fn kind(&self) -> AuxiliaryKind {
        ColumnIndexes::KIND
    }

    fn head(&self) -> Vec<u8> {
        let mut fields = Encoder::default();
        Root::encode(self.head.described, &mut fields);
        fields.u8(self.head.indexes.len() as u8);
        for index in &self.head.indexes {
            fields.u32(index.column as u32);
            fields
                .link(index.postings.root.unwrap_or_default())
                .link(index.slices.unwrap_or_default());
        }
        fields.0
    }

    fn describe(&self) -> String {
        let describe = |index: &ColumnIndex| {
            let [postings, slices] =
                [index.postings.root, index.slices].map(|root| root.unwrap_or_default().page);
            format!(
                "column {}: postings from page {postings}, slices from page {slices}",
                index.column
            )
        };
        Vec::from_iter(self.head.indexes.iter().map(describe)).join("; ")
    }

    fn after_insert(&mut self, mut store: Upkeep<'_>, id: u64, _record: Parts<'_>) -> Result<()> {
        let terms = self.post(&mut store, id)?;
        Ok(self.inserted.get_or_insert_with(|| no_terms(&store)).insert(id, &terms)?)
    }

    fn after_delete(&mut self, store: Upkeep<'_>, id: u64, record: Parts<'_>) -> Result<()> {
        self.head.indexes.iter_mut().try_for_each(|index| {
            index.postings.remove(
                store.txn,
                &term_in(store.catalog, index.column, record.payload),
                id,
            )
        })
    }

    fn after_move(&mut self, mut store: Upkeep<'_>, ids: &[u64]) -> Result<()> {
        ids.iter().try_for_each(|&id| self.post(&mut store, id).map(drop))
    }

    fn before_commit(&mut self, mut store: Upkeep<'_>) -> Result<bool> {
        let inserted = self.inserted.take().unwrap_or_else(|| no_terms(&store));
        let old = std::mem::replace(&mut self.head.described, store.state.index);
        if old == store.state.index {
            return Ok(false);
        }
        let memory = upkeep_memory(&store);
        refresh(&mut store, old, &mut self.head.indexes, inserted, memory)?;
        Ok(true)
    }

    fn move_pages(&mut self, _from: View<'_>, mut to: Upkeep<'_>) -> Result<()> {
        self.head.described = to.state.index;
        for index in &mut self.head.indexes {
            *index = build(&mut to, index.column)?;
        }
        Ok(())
    }

    fn free(&self, mut store: Upkeep<'_>) -> Result<()> {
        self.head.indexes.iter().try_for_each(|index| free(index, &mut store))
    }

    fn walk(
        &self,
        reader: &Reader<'_>,
        visit: &mut dyn FnMut(PageItem) -> Result<()>,
    ) -> Result<()> {
        self.head.indexes.iter().try_for_each(|index| walk(index, reader, visit))
    }

    fn verify(&self, store: View<'_>, fault: &mut dyn FnMut(String)) -> Result<()> {
        if self.head.described != store.state.index {
            fault("the slices describe another version of the index".into());
            return Ok(());
        }
        for index in &self.head.indexes {
            let name = &store.catalog.schema.payload_columns[index.column];
            match find_untruth(store, index) {
                Ok(None) => {}
                Ok(Some(part)) => {
                    fault(format!("the {part} of column {name:?} are untrue of the records"))
                }
                Err(Error::Damaged(damage)) => {
                    fault(format!("in the index of column {name:?}, {damage}"))
                }
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}

/// The part of an index that disagrees with the id table, if any does.
fn find_untruth(store: View<'_>, index: &ColumnIndex) -> Result<Option<&'static str>> {
    let mut postings = Digest::default();
    let mut terms = Digest::default();
    each_posting(store, index.column, |posting| {
        postings.add(posting);
        terms.add((posting.id, posting.term));
        Ok(())
    })?;
    let reader = store.pages.reader();
    index.postings.walk(&reader, &mut |item| {
        if let TermItem::Posting(posting) = item {
            postings.remove(posting);
        }
        Ok(())
    })?;
    let described = verify_slices(
        index,
        &*store.catalog.index,
        &reader,
        store.state.index,
        &mut |id, term| terms.remove((id, term)),
    )?;
    let mut slices = 0;
    nearstore_records::walk(&reader, Kind::Slices, index.slices, &mut |item| {
        slices += u64::from(matches!(item, TableItem::Record(..)));
        Ok(())
    })?;
    let are_slices_true = terms.is_empty() && slices == described;
    Ok(if postings.is_empty() { (!are_slices_true).then_some("slices") } else { Some("postings") })
}
