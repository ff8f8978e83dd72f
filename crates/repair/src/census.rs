//! A walk of everything that a commit reaches, which accounts for each page and goes on past damage.

use std::ops::{Range, RangeInclusive};

use nearstore_engine::auxiliary::{Auxiliary, AuxiliaryKind, AuxiliaryTree, PageItem};
use nearstore_engine::{Catalog, Parts, Resources, State, View};
use nearstore_geometry::Shape;
use nearstore_index::{Examine, NodeView, Root, Step, TreeItem};
use nearstore_pager::{
    Damage, Error, FIRST_PAGE, FreeItem, Kind, Link, PAGE_SIZE, PageHeader, Pages, ReadTxn, Result,
    visit_free_list,
};
use nearstore_records::{Posting, TableItem, TermItem, Value};
use nearstore_spill::Sorter;

/// Stands for free pages where the code of a page's kind is expected.
const FREE: usize = 0;

/// What a walk of the id table meets, in the order of ids.
pub(crate) enum Listed<'a> {
    /// A sound record, in the leaf at `page`.
    Record { id: u64, value: &'a [u8], parts: Parts<'a>, page: u32 },
    /// Ids that cannot be read.
    Lost(RangeInclusive<u64>),
}

/// What a walk of the table of shapes meets, in the order of ids.
pub(crate) enum Shaped<'a> {
    /// A sound shape, with its value in the leaf at `page`.
    Record { id: u64, shape: &'a Shape, value: &'a [u8], page: u32 },
    /// A record whose shape cannot be read.
    Lost(u64),
}

/// An index, or the tree of an auxiliary structure.
#[derive(Clone, Copy)]
pub(crate) struct TreeAt<'a> {
    pub(crate) family: &'a dyn Examine,
    pub(crate) root: Option<Root>,
    pub(crate) kind: Kind,
}

impl<'a> TreeAt<'a> {
    pub(crate) fn index(view: View<'a>) -> Self {
        Self { family: &*view.catalog.index, root: view.state.index, kind: Kind::Index }
    }
}

impl<'a> From<&AuxiliaryTree<'a>> for TreeAt<'a> {
    fn from(tree: &AuxiliaryTree<'a>) -> Self {
        Self { family: tree.family, root: tree.root, kind: tree.kind }
    }
}

/// A run of pages that something lays claim to.
struct Claim {
    page: u32,
    len: u32,
    /// The code of their kind, or [`FREE`].
    holder: usize,
}

impl Claim {
    fn sort_key(&self) -> (u64, u64) {
        (self.page.into(), u64::from(self.len) << 8 | self.holder as u64)
    }

    fn of_sort_key((page, packed): (u64, u64)) -> Self {
        Self { page: page as u32, len: (packed >> 8) as u32, holder: (packed & 0xff) as usize }
    }
}

pub(crate) struct Census<'a> {
    pub(crate) txn: &'a ReadTxn,
    resources: &'a Resources,
    on_damage: &'a mut dyn FnMut(Damage),
    advance: Box<dyn FnMut(u64) -> Result<()>>,
    claims: Sorter,
    last_link: Link,
    /// The pages of each kind, by the kind's code.
    pages: [u64; Kind::ALL.len() + 1],
    pub(crate) problems: u64,
    /// The nodes that could not be read, and may have led to others.
    pub(crate) lost: u64,
}

fn holder_name(holder: usize) -> &'static str {
    if holder == FREE { "free" } else { Kind::ALL[holder - 1].name() }
}

/// The damage that a file's being too short amounts to.
pub(crate) fn truncation(expected: u64, actual: u64) -> Damage {
    let page = (actual / PAGE_SIZE as u64) as u32;
    Damage::new(page, format!("the file is truncated here: it has {actual} of {expected} bytes"))
}

impl<'a> Census<'a> {
    pub(crate) fn new(
        txn: &'a ReadTxn,
        resources: &'a Resources,
        stage: &'static str,
        on_damage: &'a mut dyn FnMut(Damage),
    ) -> Self {
        let mut pages = [0; _];
        pages[Kind::Meta as usize] = FIRST_PAGE.into();
        Self {
            txn,
            resources,
            on_damage,
            advance: Box::new(resources.stage(stage, txn.meta().pages.into())),
            claims: Sorter::new(resources.memory / 8, resources.scratch.clone()),
            last_link: Link::default(),
            pages,
            problems: 0,
            lost: 0,
        }
    }

    /// A sorter with this share of the memory.
    pub(crate) fn sorter(&self, eighths: usize) -> Sorter {
        Sorter::new(self.resources.memory / 8 * eighths, self.resources.scratch.clone())
    }

    pub(crate) fn fault(&mut self, page: u32, problem: impl Into<String>) {
        self.report(Damage::new(page, problem));
    }

    pub(crate) fn report(&mut self, damage: Damage) {
        self.problems += 1;
        (self.on_damage)(damage);
    }

    /// Reports damage and carries on. Any other error ends the walk.
    pub(crate) fn tolerate<T>(&mut self, outcome: Result<T>) -> Result<Option<T>> {
        match outcome {
            Err(Error::Damaged(damage)) => {
                self.report(*damage);
                Ok(None)
            }
            other => other.map(Some),
        }
    }

    /// Reports the node last claimed as unreadable, and whatever it leads to as unknown.
    fn lose(&mut self, error: Error) -> Result<()> {
        self.lost += 1;
        self.report_node(error)
    }

    /// Reports the node last claimed as unreadable, with any further pages of it that are damaged.
    fn report_node(&mut self, error: Error) -> Result<()> {
        let Error::Damaged(damage) = error else { return Err(error) };
        let Link { page, span, .. } = self.last_link;
        let unreported = page.max((damage.page as u32).saturating_add(1));
        let end = page.saturating_add(span.into()).min(self.txn.meta().pages);
        self.report(*damage);
        self.verify_pages(unreported..end)
    }

    /// Verifies the checksums of pages that nothing leads to.
    pub(crate) fn verify_pages(&mut self, pages: Range<u32>) -> Result<()> {
        for page in pages.start..pages.end.min(self.pages_in_file()?) {
            let header = self.txn.raw_page(page).and_then(|bytes| PageHeader::verify(&bytes, page));
            self.tolerate(header)?;
        }
        Ok(())
    }

    pub(crate) fn pages_in_file(&self) -> Result<u32> {
        let pages = self.txn.pager().backend().size()? / PAGE_SIZE as u64;
        Ok(pages.min(u32::MAX.into()) as u32)
    }

    fn claim_run(&mut self, claim: Claim) -> Result<()> {
        // A link that leaves the file is reported when it is followed.
        let end = claim.page.checked_add(claim.len);
        if claim.page >= FIRST_PAGE && end.is_some_and(|end| end <= self.txn.meta().pages) {
            self.pages[claim.holder] += u64::from(claim.len);
            self.claims.push(claim.sort_key(), &[])?;
        }
        (self.advance)(claim.len.into())
    }

    fn claim(&mut self, link: Link, kind: Kind) -> Result<()> {
        self.last_link = link;
        self.claim_run(Claim { page: link.page, len: link.span.into(), holder: kind as usize })
    }

    /// Claims and reads a node that stands alone.
    fn node<T>(
        &mut self,
        link: Link,
        kind: Kind,
        read: impl FnOnce() -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        self.claim(link, kind)?;
        read().or_else(|error| self.lose(error).map(|()| None))
    }

    /// Claims and reads the head of an auxiliary structure, if the store has it.
    pub(crate) fn head<T>(
        &mut self,
        view: View<'_>,
        kind: AuxiliaryKind,
        read: impl FnOnce(View<'_>) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        let Some(link) = view.state.head(kind) else { return Ok(None) };
        self.node(link, kind.page_kind(), || read(view))
    }

    /// Reads both copies of the schema, and returns the first that is sound.
    pub(crate) fn catalog(&mut self, state: &State) -> Result<Option<Catalog>> {
        let reader = self.txn.reader();
        let custom = self.resources.custom.as_ref();
        let mut read =
            |link| self.node(link, Kind::Schema, || Catalog::read(&reader, link, custom).map(Some));
        let first = read(state.schemas[0])?;
        let second = read(state.schemas[1])?;
        if let (Some(first), Some(second)) = (&first, &second)
            && (first.schema != second.schema || first.spans() != second.spans())
        {
            self.fault(state.schemas[1].page, "the two copies of the schema differ");
        }
        Ok(first.or(second))
    }

    /// Claims the free pages. Returns whether all of them are known.
    pub(crate) fn free_list(&mut self) -> Result<bool> {
        let txn = self.txn;
        let lost_before = self.lost;
        visit_free_list(&txn.reader(), txn.meta(), &mut |item| match item {
            FreeItem::Node(link, kind) => self.claim(link, kind),
            FreeItem::Run(page, len) => self.claim_run(Claim { page, len, holder: FREE }),
            FreeItem::Unreadable(error) => self.lose(error),
        })?;
        let is_whole = self.lost == lost_before;
        let listed = self.pages[FREE];
        let counted = txn.meta().free_pages;
        if is_whole && listed != u64::from(counted) {
            let problem = format!("counts {counted} free pages, but the free list has {listed}");
            self.fault(txn.meta().page(), problem);
        }
        Ok(is_whole)
    }

    /// Walks a tree. Returns whether every node could be read.
    pub(crate) fn tree(
        &mut self,
        tree: TreeAt<'_>,
        visit: &mut dyn FnMut(&[Step], &NodeView) -> Result<()>,
    ) -> Result<bool> {
        let reader = self.txn.reader();
        let lost_before = self.lost;
        nearstore_index::walk(tree.family, &reader, tree.root, &mut |item| match item {
            TreeItem::Link(link) => self.claim(link, tree.kind),
            TreeItem::Attached(attached) => self.claim(attached.link, attached.kind),
            TreeItem::Node(path, node) => visit(path, node),
            TreeItem::Fault(error) => self.tolerate::<()>(Err(error)).map(drop),
            TreeItem::Lost(error) => self.lose(error),
            TreeItem::Unreadable(error) => self.report_node(error),
        })?;
        Ok(self.lost == lost_before)
    }

    /// Walks the id table. Returns whether every record could be read.
    pub(crate) fn table(
        &mut self,
        view: View<'_>,
        visit: &mut dyn FnMut(&mut Self, Listed<'_>) -> Result<()>,
    ) -> Result<bool> {
        let reader = self.txn.reader();
        let lost_before = self.lost;
        let mut value = Vec::new();
        nearstore_records::walk(&reader, Kind::Table, view.state.table, &mut |item| match item {
            TableItem::Link(link) => self.claim(link, Kind::Table),
            TableItem::Lost(error, ids) => {
                self.lose(error)?;
                visit(self, Listed::Lost(ids))
            }
            TableItem::Record(id, stored, page) => {
                if let Value::Overflow(_, link) = stored {
                    self.claim(link, Kind::Overflow)?;
                }
                let loaded = stored.load(&reader, &mut value);
                match loaded.and_then(|()| view.catalog.checked_table_parts(id, &value, page)) {
                    Ok(parts) => visit(self, Listed::Record { id, value: &value, parts, page }),
                    Err(error) => {
                        self.lose(error)?;
                        visit(self, Listed::Lost(id..=id))
                    }
                }
            }
        })?;
        Ok(self.lost == lost_before)
    }

    /// Walks any table of shapes, and the pages of each shape. Returns whether all of those could be read.
    pub(crate) fn shapes(
        &mut self,
        view: View<'_>,
        visit: &mut dyn FnMut(Shaped<'_>) -> Result<()>,
    ) -> Result<bool> {
        let Some(shapes) = view.shapes() else { return Ok(true) };
        let reader = self.txn.reader();
        let lost_before = self.lost;
        nearstore_records::walk(&reader, Kind::Shapes, shapes.root, &mut |item| match item {
            TableItem::Link(link) => self.claim(link, Kind::Shapes),
            TableItem::Lost(error, _) => self.lose(error),
            TableItem::Record(id, Value::Overflow(..), page) => {
                self.lose(Error::damaged(page, format!("the shape of id {id} is too long")))
            }
            TableItem::Record(id, Value::Inline(value), page) => {
                match shapes
                    .verify(&reader, (value, page), &mut |link| self.claim(link, Kind::ShapeBlocks))
                {
                    Ok(shape) => visit(Shaped::Record { id, shape: &shape, value, page }),
                    Err(error) => {
                        // Every page of a shape is a node of its own, so there is no more of one to report.
                        self.last_link = Link::default();
                        self.lose(error)?;
                        visit(Shaped::Lost(id))
                    }
                }
            }
        })?;
        Ok(self.lost == lost_before)
    }

    /// Walks the tree of text ids. Returns whether every node could be read.
    pub(crate) fn text_ids(
        &mut self,
        state: &State,
        visit: &mut dyn FnMut(Posting<'_>) -> Result<()>,
    ) -> Result<bool> {
        let lost_before = self.lost;
        state.text_ids().walk(&self.txn.reader(), &mut |item| match item {
            TermItem::Link(link) => self.claim(link, Kind::TextIds),
            TermItem::Lost(error) => self.lose(error),
            TermItem::Posting(posting) => visit(posting),
        })?;
        Ok(self.lost == lost_before)
    }

    /// Walks the pages of an auxiliary structure that are neither its head nor its tree.
    pub(crate) fn other_pages(&mut self, structure: &dyn Auxiliary) -> Result<()> {
        structure.walk(&self.txn.reader(), &mut |item| match item {
            PageItem::Node(link, kind) => self.claim(link, kind),
            PageItem::Lost(error) => self.lose(error),
        })
    }

    /// Reports pages that are claimed twice, and visits the runs that are not claimed at all.
    pub(crate) fn unclaimed(
        &mut self,
        visit: &mut dyn FnMut(&mut Self, Range<u32>) -> Result<()>,
    ) -> Result<()> {
        let empty = self.sorter(0);
        let mut claims = std::mem::replace(&mut self.claims, empty).finish()?;
        // Every page before `next` is accounted for, the last of them by `last_holder`.
        let mut next = FIRST_PAGE;
        let mut last_holder = FREE;
        while let Some((key, _)) = claims.pop()? {
            let Claim { page, len, holder } = Claim::of_sort_key(key);
            if page < next {
                let [first, second] = [last_holder, holder].map(holder_name);
                self.fault(page, format!("is used twice: as {first} and as {second}"));
            } else if page > next {
                visit(self, next..page)?;
            }
            if page + len > next {
                next = page + len;
                last_holder = holder;
            }
        }
        let end = self.txn.meta().pages;
        if next < end { visit(self, next..end) } else { Ok(()) }
    }

    /// The pages of each kind that has any.
    pub(crate) fn space(&self) -> Vec<(&'static str, u64)> {
        let holders = (1..self.pages.len()).chain([FREE]);
        let in_use = holders.filter(|&holder| self.pages[holder] > 0);
        in_use.map(|holder| (holder_name(holder), self.pages[holder])).collect()
    }
}
