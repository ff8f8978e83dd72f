//! Copying whatever is intact into a new store.

use std::cell::RefCell;
use std::ops::RangeInclusive;

use nearstore_engine::auxiliary::{AuxiliaryKind, ColumnIndexes, FromHead};
use nearstore_engine::{Catalog, Error, Resources, Result, Schema, State, View};
use nearstore_geometry::KeyBuf;
use nearstore_pager::{
    self as pager, Damage, FIRST_PAGE, Kind, Link, PageHeader, Pager, Pages, ReadTxn,
};

use crate::census::{Census, Listed, Shaped, TreeAt, truncation};
use crate::copies::{Age, Copies, Doubt, Fate, Recovered, Whole, passing_damage};
use crate::losses::{Loss, SalvageReport};
use crate::namesakes::Namesakes;

const EVERY_ID: RangeInclusive<u64> = 0..=u64::MAX;

/// The new store.
pub trait Output {
    /// Takes a recovered record.
    fn add(&mut self, id: u64, text_id: Option<&str>, key: &KeyBuf, payload: &[u8]) -> Result<()>;

    /// Is told the places of the columns that had indexes.
    fn index(&mut self, columns: Vec<usize>);
}

/// Keeps nothing, for a salvage that is only to report.
impl Output for () {
    fn add(&mut self, _: u64, _: Option<&str>, _: &KeyBuf, _: &[u8]) -> Result<()> {
        Ok(())
    }

    fn index(&mut self, _: Vec<usize>) {}
}

/// Gives every intact record of a file to the output that `start` makes, and returns that.
pub fn salvage<O: Output>(
    pager: &Pager,
    resources: &Resources,
    start: impl FnOnce(&Schema) -> Result<O>,
    on_loss: impl FnMut(Loss),
) -> Result<(O, SalvageReport)> {
    let on_loss = RefCell::new(on_loss);
    let lose = |loss| on_loss.borrow_mut()(loss);
    let (txn, unopened) = match pager.begin_salvage() {
        Ok(txn) => (txn, None),
        Err(error @ (pager::Error::Damaged(_) | pager::Error::Foreign)) => {
            (pager.begin_without_meta()?, Some(error))
        }
        Err(error) => return Err(error.into()),
    };
    if let Some(fault) = txn.meta_fault() {
        lose(Loss::Page(fault.damage.clone()));
    }
    if let Err(pager::Error::Truncated { expected, actual }) = pager.ensure_whole(txn.meta()) {
        lose(Loss::Page(truncation(expected, actual)));
    }
    let on_damage = &mut |damage| lose(Loss::Page(damage));
    let census = &mut Census::new(&txn, resources, "salvaging", on_damage);
    let state = match unopened {
        Some(_) => None,
        None => census.tolerate(State::decode(txn.meta(), txn.meta().page()))?,
    };
    let mut report = SalvageReport {
        may_lack_commit: txn.meta_fault().is_some_and(|fault| fault.maybe_newer),
        ..SalvageReport::default()
    };
    let found = find_catalog(census, resources, state.as_ref(), &mut report)?;
    let Some((ref catalog, may_misname)) = found else {
        if let Some(pager::Error::Foreign) = unopened {
            return Err(Error::NotAStore);
        }
        let message = "both copies of the store's schema are lost, so no record can be decoded";
        return Err(Error::Unsupported(message.into()));
    };
    if unopened.is_some() {
        lose(Loss::Page(Damage::new(0, "neither this meta page nor page 1 is intact")));
    }
    let view = state.as_ref().map(|state| View {
        resources,
        catalog,
        state,
        pages: &txn,
        changed_indexes: None,
    });
    let mut output = start(&catalog.schema)?;
    output.index(find_indexed_columns(census, catalog, view, &mut report)?);

    let mut copies = Copies::new(catalog, census.sorter(3));
    let mut whole = Whole::default();
    let mut had_payloads = true;
    if let Some(view) = view {
        let has = |kind| view.state.head(kind).is_some();
        report.expected = Some(view.state.records);
        report.lacks_analysis = has(AuxiliaryKind::Histogram) || has(AuxiliaryKind::Statistics);
        report.lacks_cells = has(AuxiliaryKind::Cells);
        had_payloads = view.state.payloads > 0;
        whole = follow_links(census, view, &mut copies, &lose)?;
    } else {
        copies.add_gap(&EVERY_ID)?;
    }
    if !whole.table || !(catalog.table_has_keys() || whole.index) {
        scan_for_leaves(census, resources, whole, &mut copies)?;
    }

    let reader = &txn.reader();
    let mut best = copies.finish(reader, whole, had_payloads)?;
    let may_clash = catalog.schema.has_text_ids && !whole.table;
    let mut namesakes = Namesakes::new(catalog, census.sorter(1));
    let mut rescue = Rescue { output, report, lose: &lose, may_misname };
    while let Some(fate) = best.next()? {
        match fate {
            Fate::Keyless { id, text_id } => rescue.give_up(id, text_id),
            Fate::Recovered(record) if may_clash => namesakes.add(&record)?,
            Fate::Recovered(record) => rescue.keep(&record)?,
        }
    }
    namesakes.finish(reader, |record| rescue.keep(record))?;
    Ok((rescue.output, rescue.report))
}

/// The new store, and the account of what goes into it.
struct Rescue<'a, O> {
    output: O,
    report: SalvageReport,
    lose: &'a dyn Fn(Loss),
    /// Whether the schema may put cells under the names of other columns.
    may_misname: bool,
}

impl<O: Output> Rescue<'_, O> {
    fn give_up(&mut self, id: u64, text_id: Option<String>) {
        if let Some(text) = text_id {
            (self.lose)(Loss::Named(id, text));
        }
        self.report.without_key += 1;
        (self.lose)(Loss::Key(id));
    }

    fn keep(&mut self, record: &Recovered) -> Result<()> {
        let Self { output, report, lose, may_misname } = self;
        let id = record.id;
        output.add(id, record.text_id.as_deref(), &record.key, &record.payload)?;
        report.recovered += 1;

        let has_loss = record.lacks_payload || record.doubt != Doubt::None;
        if let Some(text) = &record.text_id
            && has_loss
            && !record.lacks_text_id
        {
            lose(Loss::Named(id, text.clone()));
        }
        if record.lacks_payload {
            report.without_payload += 1;
            lose(Loss::Payload(id));
        }
        if record.lacks_text_id {
            report.without_text_id += 1;
            lose(Loss::TextId(id));
        }
        let doubt = match record.doubt {
            Doubt::None if *may_misname => Doubt::Payload,
            doubt => doubt,
        };
        match doubt {
            Doubt::None => {}
            Doubt::Payload => {
                report.doubtful_payloads += 1;
                lose(Loss::DoubtfulPayload(id));
            }
            Doubt::Record => {
                report.doubtful += 1;
                lose(Loss::Doubtful(id));
            }
        }
        report.uncertain |= doubt != Doubt::None;
        if doubt != Doubt::Record && !record.lacks_text_id && !report.may_lack_commit {
            report.certain += 1;
        }
        Ok(())
    }
}

/// The header of a page, if it is the intact first page of a node of this commit or an earlier one.
fn node_at(txn: &ReadTxn, page: u32) -> pager::Result<Option<PageHeader>> {
    let header = txn.raw_page(page).and_then(|bytes| PageHeader::verify(&bytes, page));
    let header = passing_damage(header)?;
    Ok(header.filter(|header| header.part == 0 && header.link.txn <= txn.meta().txn))
}

/// The newest node of a kind that the file has anywhere, among those that `read` can decode.
fn newest<T>(
    census: &Census<'_>,
    kind: Kind,
    read: impl Fn(Link) -> pager::Result<T>,
) -> pager::Result<Option<T>> {
    let mut newest = None;
    let mut newest_txn = 0;
    for page in FIRST_PAGE..census.pages_in_file()? {
        if let Some(header) = node_at(census.txn, page)?
            && header.kind == kind
            && header.link.txn > newest_txn
            && let Some(found) = passing_damage(read(header.link))?
        {
            newest = Some(found);
            newest_txn = header.link.txn;
        }
    }
    Ok(newest)
}

/// The schema that the meta page leads to, or else the newest, and whether it may misname the cells.
fn find_catalog(
    census: &mut Census<'_>,
    resources: &Resources,
    state: Option<&State>,
    report: &mut SalvageReport,
) -> pager::Result<Option<(Catalog, bool)>> {
    if let Some(state) = state
        && let Some(catalog) = census.catalog(state)?
    {
        return Ok(Some((catalog, false)));
    }
    report.may_lack_columns = true;
    let reader = census.txn.reader();
    newest(census, Kind::Schema, |link| {
        let catalog = Catalog::read(&reader, link, resources.custom.as_ref())?;
        // It is from before the columns last changed, or from a change that was aborted.
        let may_misname = state.is_some_and(|state| {
            link.txn < state.columns_since || catalog.rows_since > state.columns_since
        });
        Ok((catalog, may_misname))
    })
}

/// The columns in the list of indexes that the meta page leads to, or else in the newest.
fn find_indexed_columns(
    census: &mut Census<'_>,
    catalog: &Catalog,
    view: Option<View<'_>>,
    report: &mut SalvageReport,
) -> pager::Result<Vec<usize>> {
    let kind = AuxiliaryKind::Columns;
    let mut list = None;
    if let Some(view) = view {
        if view.state.head(kind).is_none() {
            return Ok(Vec::new());
        }
        list = census.head(view, kind, ColumnIndexes::read)?;
    }
    if list.is_none() && !catalog.schema.payload_columns.is_empty() {
        report.may_lack_column_indexes = true;
        let reader = census.txn.reader();
        list = newest(census, kind.page_kind(), |link| {
            if link.txn < catalog.rows_since {
                return Err(pager::Error::damaged(
                    link.page,
                    "is from before a column was dropped",
                ));
            }
            ColumnIndexes::from_head(catalog, &mut reader.read(link, kind.page_kind())?.decoder())
        })?;
    }
    let columns = list.unwrap_or_default().indexes.into_iter().map(|index| index.column);
    // An earlier schema may be from before an indexed column had its type.
    Ok(columns.filter(|&column| catalog.can_index(column)).collect())
}

/// Takes the records that the meta page leads to.
fn follow_links(
    census: &mut Census<'_>,
    view: View<'_>,
    copies: &mut Copies<'_>,
    lose: &dyn Fn(Loss),
) -> pager::Result<Whole> {
    let free_list = census.free_list()?;
    let mut listed_records = 0;
    let table_is_read = census.table(view, &mut |_, listed| match listed {
        Listed::Record { id, value, .. } => {
            listed_records += 1;
            copies.add_value(id, value, Age::Current)
        }
        Listed::Lost(ids) => {
            copies.add_gap(&ids)?;
            lose(Loss::Ids(ids));
            Ok(())
        }
    })?;
    let table = table_is_read && listed_records == view.state.records;
    if table_is_read && !table {
        // It contradicts the meta page, so it proves no record to be deleted.
        copies.add_gap(&EVERY_ID)?;
    }
    // A tree has nothing to add to a whole table.
    let wants_keys = !table || view.catalog.has_locators();
    let has_shapes = view.shapes().is_some();
    let mut index = census.tree(TreeAt::index(view), &mut |_, node| {
        if wants_keys && !has_shapes && node.level == 0 {
            copies.add_index_leaf(node, Age::Current)
        } else {
            Ok(())
        }
    })?;
    if has_shapes {
        index = census.shapes(view, &mut |shaped| match shaped {
            Shaped::Record { id, value, .. } => copies.add_shape(id, value, Age::Current),
            Shaped::Lost(id) => copies.add_shape(id, &[], Age::Current),
        })?;
    }
    let text_ids = census.text_ids(view.state, &mut |posting| {
        if table { Ok(()) } else { copies.add_text_id(posting, Age::Current) }
    })?;
    Ok(Whole { free_list, table, index, text_ids })
}

/// Takes the records of the leaves that nothing leads to any more.
fn scan_for_leaves(
    census: &mut Census<'_>,
    resources: &Resources,
    whole: Whole,
    copies: &mut Copies<'_>,
) -> pager::Result<()> {
    let txn = census.txn;
    let reader = txn.reader();
    let pages = census.pages_in_file()?;
    let mut advance = resources.stage("scanning for lost leaves", 0);
    census.unclaimed(&mut |_, run| {
        for page in run.start..run.end.min(pages) {
            if let Some(PageHeader { kind, link, .. }) = node_at(txn, page)?
                && whole.lacks(kind)
            {
                // With the free list known, a page that is not on it is in use.
                let age = if whole.free_list {
                    Age::Current
                } else {
                    Age::Doubtful { commits_ago: txn.meta().txn - link.txn }
                };
                passing_damage(copies.add_orphan(&reader, kind, link, age))?;
            }
            advance(1)?;
        }
        Ok(())
    })
}
