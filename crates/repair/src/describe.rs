//! One page, decoded.

use std::cell::RefCell;
use std::ops::Range;

use nearstore_column_index::describe_slice;
use nearstore_engine::auxiliary::AuxiliaryKind;
use nearstore_engine::{Catalog, Error, Resources, State};
use nearstore_geometry::KeyBuf;
use nearstore_index::Locator;
use nearstore_index::{Bounds, EntryView, Examine};
use nearstore_pager::{
    self as pager, FreeItem, Kind, Link, Meta, PAGE_SIZE, PageHeader, Pager, Pages, ReadTxn,
    Result, visit_free_list,
};
use nearstore_records::{Subtree, TableNode, Value};
use nearstore_shapes::ShapeTable;

use crate::nodes::{Node, public_node};

/// What one page holds.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct PageReport {
    /// Whether it is free. All else is then left over from earlier.
    pub is_free: bool,
    /// What it is for, as a trace names that. `None` if its checksum is wrong.
    pub kind: Option<&'static str>,
    /// The transaction that wrote it, likewise.
    pub transaction: Option<u64>,
    /// The pages of the node that it is a part of, likewise.
    pub span: Option<Range<u32>>,
    /// Its level, if it starts a node of any tree.
    pub level: Option<u16>,
    /// The first pages of the nodes that it leads to.
    pub links: Vec<u32>,
    /// The node that it starts, if that is of the index or of the NN-cells.
    pub node: Option<Node>,
    /// Why it could not all be decoded.
    pub damage: Option<String>,
    /// All of it, in words for a person. The wording may change between releases.
    pub lines: Vec<String>,
}

/// Numbers, with the end of a long list left out.
fn numbers(values: &[f64]) -> String {
    if values.len() <= 16 {
        format!("{values:?}")
    } else {
        format!("{:?} and {} more", &values[..8], values.len() - 8)
    }
}

fn key_text(catalog: &Catalog, key: &[u8]) -> String {
    match catalog.space.decode(key) {
        Some(KeyBuf::Point(point)) => numbers(&point),
        Some(KeyBuf::Box { low, high }) => format!("{} to {}", numbers(&low), numbers(&high)),
        Some(KeyBuf::Text(text)) => format!("{text:?}"),
        _ if catalog.space.is_stored_key(key) => {
            format!("a shape within {}", numbers(&Vec::from_iter(catalog.space.read_numbers(key))))
        }
        _ => "malformed".to_owned(),
    }
}

fn bounds_text(catalog: &Catalog, entry: &EntryView) -> String {
    match &entry.bounds {
        Bounds::Ball { radius, to_parent } => {
            let centre = key_text(catalog, &entry.key);
            format!("{centre}, radius {radius}, {to_parent} from its parent")
        }
        Bounds::Unknown => "no bounds".to_owned(),
        Bounds::Box(corners) => match corners.split_at(corners.len() / 2) {
            (low, high) if low == high => numbers(low),
            (low, high) => format!("{} to {}", numbers(low), numbers(high)),
        },
    }
}

/// Decodes one page of a file, which may be damaged.
pub fn describe_page(
    pager: &Pager,
    resources: &Resources,
    number: u64,
) -> Result<PageReport, Error> {
    let txn = match pager.begin_repair() {
        Err(pager::Error::Damaged(_)) => pager.begin_without_meta()?,
        other => other?,
    };
    let pages = pager.backend().size()? / PAGE_SIZE as u64;
    let Some(number) = u32::try_from(number).ok().filter(|_| number < pages) else {
        let message = format!("there is no page {number}: the file has pages 0 to {}", pages - 1);
        return Err(Error::InvalidArgument(message));
    };
    let mut page = Description {
        txn: &txn,
        resources,
        report: PageReport::default(),
        links: RefCell::default(),
    };
    match page.describe(number) {
        Err(pager::Error::Damaged(damage)) => {
            page.add(format!("cannot be decoded: {damage}"));
            page.report.damage = Some(damage.to_string());
        }
        other => other?,
    }
    Ok(PageReport { links: page.links.into_inner(), ..page.report })
}

/// What the free list says of one page.
struct FreeListing {
    is_free: bool,
    /// A line for each run that the page lists, if it is a node of the free list.
    runs: Vec<String>,
}

struct Description<'a> {
    txn: &'a ReadTxn,
    resources: &'a Resources,
    report: PageReport,
    links: RefCell<Vec<u32>>,
}

impl<'a> Description<'a> {
    fn add(&mut self, line: String) {
        self.report.lines.push(line);
    }

    /// Notes a link, and puts it in words.
    fn link(&self, Link { page, span, txn }: Link) -> String {
        self.links.borrow_mut().push(page);
        format!("page {page} (span {span}, transaction {txn})")
    }

    fn table_node(&mut self, kind: Kind, link: Link) -> Result<TableNode<pager::Node<'a>>> {
        let node = TableNode::read(&self.txn.reader(), kind, link, None)?;
        self.report.level = Some(node.level);
        self.add(format!("level {}, {} entries", node.level, node.count));
        Ok(node)
    }

    fn describe(&mut self, number: u32) -> Result<()> {
        let free = self.free_listing(number)?;
        self.report.is_free = free.is_free;
        let remark = if free.is_free { " (free: anything below is left over)" } else { "" };
        self.add(format!("page {number}{remark}"));

        let bytes = self.txn.raw_page(number)?;
        let PageHeader { kind, part, link } = PageHeader::verify(&bytes, number)?;
        self.add(format!("kind: {}; checksum: good; transaction: {}", kind.name(), link.txn));
        let first = number.saturating_sub(part.into());
        self.report.kind = Some(kind.name());
        self.report.transaction = Some(link.txn);
        self.report.span = Some(first..first.saturating_add(link.span.into()));
        if link.span > 1 {
            let part = u32::from(part) + 1;
            self.add(format!("part {part} of a node of {} pages, from page {first}", link.span));
        }
        match kind {
            _ if part > 0 => {}
            Kind::Meta => self.meta(&Meta::decode(&bytes, number)?)?,
            Kind::FreeList | Kind::FreeChunk => self.report.lines.extend(free.runs),
            _ => self.node(kind, link)?,
        }
        Ok(())
    }

    fn free_listing(&self, number: u32) -> Result<FreeListing> {
        let meta = self.txn.meta();
        let mut listing = FreeListing { is_free: number >= meta.pages, runs: Vec::new() };
        let mut is_in_this_page = false;
        visit_free_list(&self.txn.reader(), meta, &mut |item| {
            match item {
                FreeItem::Node(link, _) => is_in_this_page = link.page == number,
                FreeItem::Run(page, len) => {
                    listing.is_free |= (page..page + len).contains(&number);
                    if is_in_this_page {
                        listing.runs.push(format!("free: {len} from page {page}"));
                    }
                }
                FreeItem::Unreadable(_) => {}
            }
            Ok(())
        })?;
        Ok(listing)
    }

    fn node(&mut self, kind: Kind, link: Link) -> Result<()> {
        let reader = self.txn.reader();
        if kind == Kind::Schema {
            self.add(format!("{:?}", Catalog::read(&reader, link, None)?.schema));
            return Ok(());
        }
        let schemas = State::decode(self.txn.meta(), self.txn.meta().page())?.schemas;
        let catalog = &Catalog::read_either(&reader, schemas, self.resources.custom.as_ref())?;
        match (kind, &catalog.cells) {
            (Kind::Table, _) => self.table(catalog, link),
            (Kind::Index, _) => self.tree(catalog, &*catalog.index, link),
            (Kind::Cells, Some(family)) => self.tree(catalog, family, link),
            (Kind::Cells, None) => Ok(()),
            (Kind::TextIds | Kind::Postings, _) => self.postings(kind, link),
            (Kind::Slices, _) => self.slices(link),
            (Kind::Shapes, _) if let Some(shapes) = catalog.shapes(None) => {
                self.shapes(shapes, link)
            }
            _ => {
                let node = reader.read(link, kind)?;
                let fields = &mut node.decoder();
                self.add(match AuxiliaryKind::ALL.iter().find(|own| own.page_kind() == kind) {
                    Some(auxiliary) => auxiliary.decode(catalog, fields)?.describe(),
                    None => format!("starts with \"{}\"", fields.take(64)?.escape_ascii()),
                });
                Ok(())
            }
        }
    }

    fn meta(&mut self, meta: &Meta) -> Result<()> {
        let state = State::decode(meta, meta.page())?;
        let is_last = meta.txn >= self.txn.meta().txn;
        let age = if is_last { "the last commit" } else { "the commit before the last" };
        self.add(format!(
            "{age}: {} records, {} pages, {} free",
            state.records, meta.pages, meta.free_pages
        ));
        if !meta.listed.is_empty() {
            let pages = Vec::from_iter(meta.listed.iter().map(|listed| listed.page.to_string()));
            self.add(format!("synced together with pages {}", pages.join(", ")));
        }
        let links = [
            ("schema", Some(state.schemas[0])),
            ("schema copy", Some(state.schemas[1])),
            ("index root", state.index.map(|root| root.link)),
            ("id table root", state.table),
            ("text ids root", state.text_ids().root),
            ("shapes root", state.shapes),
            ("free list", meta.free_list),
        ];
        let heads = AuxiliaryKind::ALL.map(|kind| (kind.name(), state.head(kind)));
        for (name, link) in links.into_iter().chain(heads) {
            if let Some(link) = link {
                self.add(format!("{name}: {}", self.link(link)));
            }
        }
        Ok(())
    }

    fn table(&mut self, catalog: &Catalog, link: Link) -> Result<()> {
        let node = self.table_node(Kind::Table, link)?;
        for slot in 0..node.count {
            let id = node.id(slot);
            if node.level > 0 {
                self.add(format!("ids from {id}: {}", self.link(node.child(slot)?)));
                continue;
            }
            self.add(match node.value(slot)? {
                Value::Overflow(len, link) => {
                    format!("id {id}: {len} bytes at {}", self.link(link))
                }
                Value::Inline(value) => {
                    let parts = catalog.table_parts(value, link.page)?;
                    let key = if catalog.has_locators() {
                        Locator::read(parts.key).to_string()
                    } else {
                        key_text(catalog, parts.key)
                    };
                    let text = parts.text_id.map(|text| format!(" ({text:?})")).unwrap_or_default();
                    format!("id {id}{text}: {key}, payload of {} bytes", parts.payload.len())
                }
            });
        }
        Ok(())
    }

    fn shapes(&mut self, shapes: ShapeTable<'_>, link: Link) -> Result<()> {
        let node = self.table_node(Kind::Shapes, link)?;
        let reader = self.txn.reader();
        for slot in 0..node.count {
            let id = node.id(slot);
            if node.level > 0 {
                self.add(format!("ids from {id}: {}", self.link(node.child(slot)?)));
                continue;
            }
            let mut value = Vec::new();
            node.value(slot)?.load(&reader, &mut value)?;
            let mut pages = Vec::new();
            let shape = shapes.verify(&reader, (&value, link.page), &mut |link| {
                pages.push(link.page);
                Ok(())
            })?;
            let size =
                format!("{} vertices and {} further pages", shape.vertices().len(), pages.len());
            self.add(format!("id {id}: a {} with {size}", shape.kind()));
            self.links.borrow_mut().extend(pages);
        }
        Ok(())
    }

    fn postings(&mut self, kind: Kind, link: Link) -> Result<()> {
        let node = self.table_node(kind, link)?;
        for slot in 0..node.count {
            let posting = node.posting(slot)?;
            let entry = format!("\"{}\", id {}", posting.term.escape_ascii(), posting.id);
            self.add(match node.level {
                0 => entry,
                _ => {
                    let Subtree { postings, link } = node.subtree(slot)?;
                    format!("{}: {postings} from {entry}", self.link(link))
                }
            });
        }
        Ok(())
    }

    fn slices(&mut self, link: Link) -> Result<()> {
        let node = self.table_node(Kind::Slices, link)?;
        for slot in 0..node.count {
            let page = node.id(slot);
            self.add(match node.value(slot)? {
                _ if node.level > 0 => {
                    format!("for pages from {page}: {}", self.link(node.child(slot)?))
                }
                Value::Inline(slice) => {
                    format!("for page {page}: {}", describe_slice(slice, link.page)?)
                }
                Value::Overflow(len, link) => {
                    format!("for page {page}: {len} bytes at {}", self.link(link))
                }
            });
        }
        Ok(())
    }

    fn tree(&mut self, catalog: &Catalog, family: &dyn Examine, link: Link) -> Result<()> {
        let node = family.view(&self.txn.reader(), link, None)?;
        let remark = if node.supernode { ", a supernode" } else { "" };
        self.add(format!(
            "level {}, {} entries, {:.0}% full{remark}",
            node.level,
            node.entries.len(),
            node.fill * 100.0
        ));
        if let Some(attached) = node.attached {
            self.add(format!("{}: {}", attached.kind.name(), self.link(attached.link)));
        }
        for entry @ EntryView { id, count, .. } in &node.entries {
            let bounds = bounds_text(catalog, entry);
            self.add(match entry.child {
                Some(child) => {
                    format!("{}: {count} records from id {id}, {bounds}", self.link(child))
                }
                None => format!("id {id}: {bounds}"),
            });
        }
        self.report.level = Some(node.level);
        // No snapshot owns it, so its children cannot be opened.
        self.report.node = Some(public_node(&catalog.space, &node, (0, 0))?);
        Ok(())
    }
}
