//! The indexes of payload columns in a store. Postings follow each change, and slices each commit.

use std::borrow::Cow;

use nearstore_column_index::{
    ColumnIndex, KnownTerms, Refresh, StaleSlices, Term, terms_of_cell, verify_slices,
};
use nearstore_columns::cell_at;
use nearstore_index::{Root, index_lacks};
use nearstore_pager::{Decoder, Encoder, Error, Kind, Link, Reader, Result};
use nearstore_records::{Cursor, Posting, PostingSorter, TableItem, TermItem, Value};
use nearstore_spill::PileWriter;

use super::kind::AuxiliaryKind;
use super::structure::{Auxiliary, FromHead, PageItem, Upkeep};
use crate::catalog::Catalog;
use crate::digest::Digest;
use crate::indexed_columns::{ColumnIndexes, MAX_CARRIED};
use crate::record::Parts;
use crate::schema::columns_of;
use crate::storage::lacks_id;
use crate::view::View;

impl FromHead for ColumnIndexes {
    const KIND: AuxiliaryKind = AuxiliaryKind::Columns;

    fn from_head(catalog: &Catalog, head: &mut Decoder<'_>) -> Result<Self> {
        let described = Root::decode(head)?;
        let mut indexes = Vec::new();
        for _ in 0..head.u8()? {
            let mut index = catalog.empty_index(head.u32()? as usize);
            index.postings.root = head.link()?.present();
            index.slices = head.link()?.present();
            indexes.push(index);
        }
        let is_sound = |index: &ColumnIndex| {
            index.column < catalog.schema.payload_columns.len()
                && index.postings.root.is_some() == described.is_some()
                && index.slices.is_some() == (described.is_some() && !index.has_lists)
        };
        if !indexes.iter().all(is_sound) || !indexes.is_sorted_by(|a, b| a.column < b.column) {
            return Err(head.damaged("the list of column indexes is malformed"));
        }
        Ok(Self { described, indexes, stale: StaleSlices::default() })
    }
}

impl ColumnIndexes {
    /// Those that a view sees: an open transaction's own, or else the ones that the head lists.
    pub fn of<'a>(view: View<'a>, reader: &Reader<'_>) -> Result<Option<Cow<'a, Self>>> {
        if let Some(own) = view.changed_indexes {
            return Ok(Some(Cow::Borrowed(own)));
        }
        let Some(head) = view.state.head(Self::KIND) else { return Ok(None) };
        let node = reader.read(head, Self::KIND.page_kind())?;
        let own = Self::from_head(view.catalog, &mut node.decoder())?;
        if own.described != view.state.index {
            return Err(Error::damaged(
                head.page,
                "the slices describe another version of the index",
            ));
        }
        Ok(Some(Cow::Owned(own)))
    }
}

fn terms_in(catalog: &Catalog, column: usize, payload: &[u8]) -> Vec<Term> {
    let column_type = catalog.schema.column_type(column);
    let cell = cell_at(payload, column).unwrap_or(column_type.missing_cell());
    terms_of_cell(cell, column_type, columns_of(&catalog.schema).decimal_mark)
}

/// The posting of a record whose parts are those in the id table.
fn posting<'a>(term: &'a [u8], id: u64, listed: Parts<'a>) -> Posting<'a> {
    Posting { term, id, extra: if listed.key.len() <= MAX_CARRIED { listed.key } else { &[] } }
}

/// Visits each record's postings in a column.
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
        for term in terms_in(view.catalog, column, listed.payload) {
            visit(posting(&term, id, listed))?;
        }
        advance(1)?;
    }
    Ok(())
}

pub(crate) fn build(store: &mut Upkeep<'_>, column: usize) -> Result<ColumnIndex> {
    let memory = store.resources.memory / 8 * 3;
    let scratch = &store.resources.scratch;
    let mut postings = PostingSorter::new(memory, scratch.clone());
    let mut terms = KnownTerms::new(memory, scratch.clone());
    let mut index = [store.catalog.empty_index(column)];
    each_posting(store.view(), column, |posting| {
        postings.push(posting)?;
        if !index[0].has_lists {
            terms.insert(posting.id, &[posting.term])?;
        }
        Ok(())
    })?;
    index[0].postings =
        postings.finish::<Error>(store.txn, Kind::Postings, |posting| Ok(posting.extra))?;
    refresh(store, None, &StaleSlices::default(), &mut index, terms, memory)?;
    Ok(index[0])
}

fn refresh(
    store: &mut Upkeep<'_>,
    old: Option<Root>,
    stale: &StaleSlices,
    indexes: &mut [ColumnIndex],
    changed: KnownTerms,
    memory: usize,
) -> Result<()> {
    let advance = &mut store.resources.stage("indexing columns", 0);
    let scratch = &store.resources.scratch;
    let tree = &*store.catalog.index;
    let refresh = Refresh { tree, old, new: store.state.index, stale, memory, scratch, advance };
    refresh.run(store.txn, indexes, changed)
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
    /// The terms of the records that have been inserted or updated since the last commit.
    changed: Option<KnownTerms>,
}

impl KeptColumns {
    pub(crate) fn new(head: ColumnIndexes) -> Self {
        Self { head, changed: None }
    }

    /// Posts a record as the id table has it now.
    fn post(&mut self, store: &mut Upkeep<'_>, id: u64) -> Result<()> {
        let mut value = Vec::new();
        let table = store.state.table;
        let page = nearstore_records::get(&store.view().pages.reader(), table, id, &mut value)?;
        let listed = store.catalog.table_parts(&value, page.ok_or_else(|| lacks_id(table, id))?)?;
        let mut sliced = Vec::new();
        for index in &mut self.head.indexes {
            let terms = terms_in(store.catalog, index.column, listed.payload);
            for term in &terms {
                index.postings.put(store.txn, posting(term, id, listed))?;
            }
            if !index.has_lists {
                sliced.extend(terms);
            }
        }
        self.note_terms(store, id, &sliced)
    }

    /// Keeps a record's terms for the slices.
    fn note_terms(&mut self, store: &Upkeep<'_>, id: u64, terms: &[Term]) -> Result<()> {
        Ok(self.changed.get_or_insert_with(|| no_terms(store)).insert(id, terms)?)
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

    fn as_column_indexes(&self) -> Option<&ColumnIndexes> {
        Some(&self.head)
    }

    fn after_insert(&mut self, mut store: Upkeep<'_>, id: u64, _record: Parts<'_>) -> Result<()> {
        self.head.stale.note(store.txn.meta().txn, &[]);
        self.post(&mut store, id)
    }

    fn after_delete(&mut self, store: Upkeep<'_>, id: u64, record: Parts<'_>) -> Result<()> {
        self.head.stale.note(store.txn.meta().txn, &[]);
        for index in &mut self.head.indexes {
            for term in terms_in(store.catalog, index.column, record.payload) {
                index.postings.remove(store.txn, &term, id)?;
            }
        }
        Ok(())
    }

    fn after_update(
        &mut self,
        store: Upkeep<'_>,
        id: u64,
        old: Parts<'_>,
        new: Parts<'_>,
    ) -> Result<()> {
        let mut sliced = Vec::new();
        let mut outdates_slices = false;
        for index in &mut self.head.indexes {
            let before = terms_in(store.catalog, index.column, old.payload);
            let after = terms_in(store.catalog, index.column, new.payload);
            for term in after.iter().filter(|term| before.binary_search(term).is_err()) {
                index.postings.put(store.txn, posting(term, id, new))?;
            }
            for term in before.iter().filter(|term| after.binary_search(term).is_err()) {
                index.postings.remove(store.txn, term, id)?;
            }
            if before != after {
                self.head.stale.note(store.txn.meta().txn, &[]);
                outdates_slices |= !index.has_lists;
            }
            if !index.has_lists {
                sliced.extend(after);
            }
        }
        if !outdates_slices {
            return Ok(());
        }
        let root = store.state.index.ok_or_else(|| index_lacks(None, id))?;
        let above = store.catalog.index.path_to(&store.view().pages.reader(), root, id, new.key)?;
        self.head.stale.note(store.txn.meta().txn, &above);
        self.note_terms(&store, id, &sliced)
    }

    fn after_move(&mut self, mut store: Upkeep<'_>, ids: &[u64]) -> Result<()> {
        ids.iter().try_for_each(|&id| self.post(&mut store, id))
    }

    fn before_commit(&mut self, mut store: Upkeep<'_>) -> Result<bool> {
        let stale = std::mem::take(&mut self.head.stale);
        if stale.is_empty() {
            return Ok(false);
        }
        let changed = self.changed.take().unwrap_or_else(|| no_terms(&store));
        let old = std::mem::replace(&mut self.head.described, store.state.index);
        let memory = upkeep_memory(&store);
        refresh(&mut store, old, &stale, &mut self.head.indexes, changed, memory)?;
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
    if !postings.is_empty() || index.has_lists {
        return Ok((!postings.is_empty()).then_some("postings"));
    }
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
    Ok((!are_slices_true).then_some("slices"))
}
