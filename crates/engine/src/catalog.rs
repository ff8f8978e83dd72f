//! A schema put to work: the metric and the index that it names.

use std::sync::Arc;

use nearstore_columns::ColumnType;
use nearstore_geometry::{CustomMetric, KeyType, Metric, Periods, Scalar, Space};
use nearstore_index::KeyStore;
use nearstore_index::boxes::{BoxFamily, BoxTree, Extras, Policy};
use nearstore_mbrqt::Quadtree;
use nearstore_mtree::BallTree;
use nearstore_pager::{self as pager, Features, Kind, Link, Reader};
use nearstore_query::cells::{MAX_CELL_DIMENSIONS, box_space};
use nearstore_query::cost::UniformModel;
use nearstore_query::{AccessMethod, Keys};
use nearstore_rstar::RStar;
use nearstore_shapes::{ShapeIndex, ShapeTable};
use nearstore_va::VaFile;
use nearstore_xtree::XTree;

use crate::choice::choose_index;
use crate::error::{Error, Result};
use crate::schema::{IndexKind, NodePages, Schema};
use crate::stored_schema::{self, Spans, StoredSchema};

const MAX_SCHEMA_BYTES: usize = 1 << 20;
/// What the cost model is told of an SSD: a random read takes as long as moving this many pages.
const SEEK_PAGES: f64 = 8.0;
/// [`NodePages::Auto`] plans for this k, and for nodes of at most so many pages.
const PLANNED_K: f64 = 10.0;
const MAX_PLANNED_PAGES: u16 = 16;

type Custom<'a> = Option<&'a Arc<dyn CustomMetric>>;

/// Everything that follows from a schema.
pub struct Catalog {
    /// The schema.
    pub schema: Schema,
    /// Its keys and its metric.
    pub space: Space,
    /// Its index.
    pub index: Box<dyn AccessMethod>,
    has_locators: bool,
    /// The tree for NN-cells, where the store can have them.
    pub cells: Option<BoxFamily>,
    /// The last transaction that dropped a column, or 0. A page that is older has its cells in other places.
    pub rows_since: u64,
}

/// `custom` counts only if it is the schema's metric.
fn space_of(schema: &Schema, custom: Custom<'_>) -> Space {
    let Schema { key_type, dimensions, scalar, ref metric, .. } = *schema;
    let custom =
        custom.filter(|custom| matches!(metric, Metric::Custom(name) if name == custom.name()));
    Space {
        custom: custom.cloned(),
        periods: Periods::new(&schema.periods),
        folds: schema.folds,
        ..Space::new(key_type, dimensions, scalar, metric.clone())
    }
}

fn check_sizes(schema: &Schema, space: &Space) -> Result<(), String> {
    let wanted = if space.key_type == KeyType::Shape { 1 } else { space.numbers().max(1) };
    let named = schema.key_columns.len();
    if named != 0 && named != wanted {
        return Err(format!("a key has {wanted} columns, but {named} are named"));
    }
    let periods = schema.periods.len();
    if periods != 0 && periods != space.dimensions {
        return Err(format!(
            "a key has {} dimensions, but there are {periods} periods",
            space.dimensions
        ));
    }
    if schema.column_types.len() > schema.payload_columns.len() {
        return Err("there are more types than payload columns".into());
    }
    if let Some(own) = schema.column_types.iter().find(|own| !can_be_stored(own)) {
        return Err(format!("no column can be {own}"));
    }
    match schema.node_pages {
        NodePages::Exactly(pages) if !(1..=NodePages::MAX).contains(&pages) => {
            Err(format!("a node has 1 to {} pages, not {pages}", NodePages::MAX))
        }
        _ => Ok(()),
    }
}

/// A list's elements need a type of their own, and a type's name must read back.
fn can_be_stored(column_type: &ColumnType) -> bool {
    !matches!(column_type.element(), Some(ColumnType::Untyped | ColumnType::Null))
        && (!column_type.is_nested() || column_type.to_string().parse().as_ref() == Ok(column_type))
}

fn check_stored_size(schema: &Schema) -> Result<()> {
    if stored_schema::encode(schema, Spans::both(0), 0).len() > MAX_SCHEMA_BYTES {
        return Err(Error::TooLarge("the column names and properties take over 1 MiB".into()));
    }
    Ok(())
}

/// `None` if that kind of index cannot hold the space's keys.
fn open_index(space: &Space, kind: IndexKind, spans: Spans) -> Option<Box<dyn AccessMethod>> {
    let spans = [spans.leaf, spans.directory];
    let has_shapes = space.key_type == KeyType::Shape;
    let boxes = |policy: Box<dyn Policy>, directory| -> Option<Box<dyn AccessMethod>> {
        let own = if has_shapes { space.of_hulls() } else { space.clone() };
        let tree = BoxTree::new(own, Kind::Index, Extras { leaf: 0, directory }, spans)?;
        let family = BoxFamily { tree, policy };
        Some(if has_shapes {
            Box::new(ShapeIndex::new(space.clone(), family))
        } else {
            Box::new(family)
        })
    };
    match kind {
        IndexKind::RStar => boxes(Box::new(RStar), 0),
        IndexKind::XTree => boxes(Box::new(XTree), XTree::history_bytes(space.dimensions)),
        IndexKind::Va => Some(Box::new(VaFile::new(space.clone(), spans[0])?)),
        IndexKind::Auto => None,
        _ if has_shapes || space.key_type == KeyType::Box || !space.metric.is_metric() => None,
        IndexKind::Mbrqt => {
            let quadtree = Quadtree { scalar: space.position_scalar() };
            let border_bytes = quadtree.border_bytes(space.dimensions);
            boxes(Box::new(quadtree), border_bytes)
        }
        IndexKind::MTree => Some(Box::new(BallTree::m_tree(space.clone(), spans))),
        IndexKind::Clusters => Some(Box::new(BallTree::list_of_clusters(space.clone(), spans))),
    }
}

fn open_cells(space: &Space) -> Option<BoxFamily> {
    if !space.is_euclidean()
        || space.dimensions > MAX_CELL_DIMENSIONS
        || space.scalar == Scalar::F16
    {
        return None;
    }
    let extras =
        Extras { leaf: space.key_bytes()?, directory: XTree::history_bytes(space.dimensions) };
    let tree = BoxTree::new(box_space(space), Kind::Cells, extras, [1, 1])?;
    Some(BoxFamily { tree, policy: Box::new(XTree) })
}

/// The size of node that the cost model finds best.
fn best_node_pages(schema: &Schema, records: u64) -> Result<NodePages> {
    let schema = schema.clone().with_node_pages(NodePages::Fewest);
    let smallest = Catalog::with_spans(schema, None, Spans::both(0))?;
    let unit = smallest.spans().leaf;
    let most = (MAX_PLANNED_PAGES / unit).max(1);
    let best =
        |model: UniformModel| model.best_node_pages(PLANNED_K, SEEK_PAGES / f64::from(unit), most);
    Ok(match smallest.model(records).map(best) {
        None | Some(1) => NodePages::Fewest,
        Some(units) => NodePages::Exactly(units * unit),
    })
}

impl Catalog {
    /// The catalog for a new store that is expected to have `records`, of which `sample` has some
    /// stored keys or none.
    pub fn new(
        mut schema: Schema,
        custom: Custom<'_>,
        records: u64,
        sample: &[Vec<u8>],
    ) -> Result<Self> {
        if schema.index == IndexKind::Auto {
            schema.index = choose_index(&space_of(&schema, None), sample);
        }
        if schema.node_pages == NodePages::Auto {
            schema.node_pages = best_node_pages(&schema, records)?;
        }
        let spans = Spans::both(schema.node_pages.asked());
        check_stored_size(&schema)?;
        let catalog = Self::with_spans(schema, custom, spans)?;
        catalog.ensure_metric_is(custom)?;
        catalog.ensure_measurable()?;
        Ok(catalog)
    }

    fn with_spans(schema: Schema, custom: Custom<'_>, spans: Spans) -> Result<Self> {
        let Schema { key_type, ref metric, index, .. } = schema;
        let space = space_of(&schema, custom);
        space.validate().and(check_sizes(&schema, &space)).map_err(Error::InvalidArgument)?;
        let Some(opened) = open_index(&space, index, spans) else {
            let advice = match index {
                _ if key_type == KeyType::Shape => "only rstar and xtree can",
                IndexKind::Va if space.periods.is_some() => "a periodic box needs a tree",
                IndexKind::Va => "va takes points under l2, cosine, dot or bits",
                _ if !metric.is_metric() => "only va can",
                _ => {
                    "rstar and xtree take points and boxes, and mbrqt points, under l2, l1, linf, lp, \
                     cosine, haversine or separation; mtree and clusters take points and strings under any true metric"
                }
            };
            return Err(Error::InvalidArgument(format!(
                "the {index} index cannot hold {key_type} keys under {metric}: {advice}"
            )));
        };
        let has_locators = matches!(opened.keys(), Keys::Originals(_));
        Ok(Self {
            index: opened,
            has_locators,
            cells: open_cells(&space),
            rows_since: 0,
            schema,
            space,
        })
    }

    /// The same store with a further column, or with a type for one that has held only nulls.
    pub(crate) fn with_column(&self, name: &str, column_type: ColumnType) -> Result<Self> {
        let mut schema = self.schema.clone();
        match schema.payload_columns.iter().position(|own| own == name) {
            Some(place) if *schema.column_type(place) == ColumnType::Null => {
                schema.set_column_type(place, column_type)
            }
            Some(_) => {
                return Err(Error::InvalidArgument(format!(
                    "the store already has a column {name:?}"
                )));
            }
            None => schema = schema.with_column(name, column_type),
        }
        self.with_schema(schema)
    }

    /// The same store with other columns or settings.
    pub(crate) fn with_schema(&self, schema: Schema) -> Result<Self> {
        check_stored_size(&schema)?;
        let catalog = Self::with_spans(schema, self.space.custom.as_ref(), self.spans())?;
        Ok(Self { rows_since: self.rows_since, ..catalog })
    }

    /// Reads one of a file's two copies of its schema.
    pub fn read(reader: &Reader<'_>, link: Link, custom: Custom<'_>) -> pager::Result<Self> {
        let node = reader.read(link, Kind::Schema)?;
        let mut fields = node.decoder();
        let StoredSchema { schema, spans, rows_since } = stored_schema::decode(&mut fields)?;
        match Self::with_spans(schema, custom, spans) {
            Ok(catalog) if catalog.spans() == spans => Ok(Self { rows_since, ..catalog }),
            Ok(_) => Err(fields.damaged("the size of the nodes does not suit the keys")),
            Err(error) => Err(fields.damaged(error.to_string())),
        }
    }

    /// Reads the first copy of the schema, or the second if that one is damaged.
    pub fn read_either(
        reader: &Reader<'_>,
        [first, second]: [Link; 2],
        custom: Custom<'_>,
    ) -> pager::Result<Self> {
        match Self::read(reader, first, custom) {
            Err(error @ pager::Error::Damaged(_)) => {
                Self::read(reader, second, custom).map_err(|_| error)
            }
            outcome => outcome,
        }
    }

    /// The content of a schema node.
    pub fn stored_schema(&self) -> Vec<u8> {
        stored_schema::encode(&self.schema, self.spans(), self.rows_since)
    }

    /// Fails if a custom metric is given, and is not the store's.
    pub fn ensure_metric_is(&self, custom: Custom<'_>) -> Result<()> {
        match custom {
            Some(custom) if self.space.custom.is_none() => Err(self.mismatch(Some(custom.name()))),
            _ => Ok(()),
        }
    }

    /// Fails unless distances can be computed.
    #[inline]
    pub fn ensure_measurable(&self) -> Result<()> {
        if self.space.is_measurable() { Ok(()) } else { Err(self.mismatch(None)) }
    }

    #[cold]
    fn mismatch(&self, given: Option<&str>) -> Error {
        let stored = self.space.metric.to_string();
        Error::MetricMismatch { stored, given: given.map(str::to_owned) }
    }

    /// What a reader of the store must know beyond format 1.
    pub(crate) fn features(&self) -> Features {
        self.index
            .features()
            .and_if(matches!(self.space.scalar, Scalar::F16 | Scalar::U8), Features::NARROW_SCALAR)
            .and_if(!self.schema.column_types.is_empty(), Features::COLUMNS)
            .and_if(self.schema.has_text_ids, Features::TEXT_IDS)
            .and_if(!self.schema.periods.is_empty(), Features::PERIODIC)
            .and_if(self.schema.folds, Features::FOLDED)
            .and_if(self.schema.metric == Metric::Separation, Features::SEPARATION)
            .and_if(self.schema.quick_commits, Features::QUICK_COMMITS)
            .and_if(self.schema.column_types.iter().any(ColumnType::is_nested), Features::NESTED)
    }

    /// The index, if it holds the only copy of each key.
    pub fn key_store(&self) -> Option<&dyn KeyStore> {
        match self.index.keys() {
            Keys::Copies(_) => None,
            Keys::Originals(store) => Some(store),
        }
    }

    /// Whether it does, so that the id table has locators in place of keys.
    #[inline]
    pub fn has_locators(&self) -> bool {
        self.has_locators
    }

    /// Whether a value of the id table has its record's key itself, and not a locator or a hull.
    #[inline]
    pub fn table_has_keys(&self) -> bool {
        !self.has_locators && self.space.key_type != KeyType::Shape
    }

    /// The table of shapes that has a root, if the keys are shapes.
    #[inline]
    pub fn shapes(&self, root: Option<Link>) -> Option<ShapeTable<'_>> {
        (self.space.key_type == KeyType::Shape).then_some(ShapeTable { space: &self.space, root })
    }

    /// The index, if it is a tree of boxes over the keys themselves.
    pub fn boxes(&self) -> Option<&BoxTree> {
        self.index.boxes()
    }

    /// The size of the index's nodes.
    pub fn spans(&self) -> Spans {
        let [leaf, directory] = self.index.node_pages();
        Spans { leaf, directory }
    }

    /// The closed-form model of a packed tree of boxes.
    pub fn model(&self, records: u64) -> Option<UniformModel> {
        let tree = self.boxes()?;
        let model = UniformModel::new(records, self.space.dimensions, tree.leaf.capacity as f64);
        Some(model.directory_fanout(tree.directory.capacity as f64))
    }
}
