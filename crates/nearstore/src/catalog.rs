//! A schema put to work: the metric and the index that it names.

use std::sync::Arc;

use nearstore_geometry::{Space, VectorMetric};
use nearstore_index::Family;
use nearstore_index::boxes::{BoxFamily, BoxTree, Extras, Policy};
use nearstore_mbrqt::Quadtree;
use nearstore_mtree::BallTree;
use nearstore_pager::{Kind, Link, PAGE_SIZE, Reader};
use nearstore_query::cells::{MAX_CELL_DIMENSIONS, box_space};
use nearstore_rstar::RStar;
use nearstore_xtree::XTree;

use crate::{
    CustomMetric, Error, IndexKind, KeyType, Metric, NodePages, Result, Scalar, Schema,
    UniformModel,
};

const MAX_SCHEMA_BYTES: usize = 1 << 20;
/// What the cost model is told of an SSD: a random read takes as long as moving this many pages.
const SEEK_PAGES: f64 = 8.0;

pub(crate) enum Index {
    Boxes(Box<BoxFamily>),
    Balls(BallTree),
}

/// Evaluates an expression with `$tree` bound to the index as a `Tree`.
macro_rules! with_tree {
    ($catalog:expr, |$tree:ident| $body:expr) => {
        match &$catalog.index {
            $crate::catalog::Index::Boxes(family) => {
                let $tree = &family.tree;
                $body
            }
            $crate::catalog::Index::Balls($tree) => $body,
        }
    };
}
pub(crate) use with_tree;

pub(crate) struct Catalog {
    pub(crate) schema: Schema,
    pub(crate) space: Space,
    pub(crate) index: Index,
    /// The tree for NN-cells, where the store can have them.
    pub(crate) cells: Option<BoxFamily>,
}

fn check_names(schema: &Schema, space: &Space) -> Result<(), String> {
    let wanted = space.numbers().max(1);
    match (schema.key_columns.len(), schema.node_pages) {
        (named, _) if named != 0 && named != wanted => {
            Err(format!("a key has {wanted} columns, but {named} are named"))
        }
        (_, NodePages::Exactly(pages)) if !(1..=NodePages::MAX).contains(&pages) => {
            Err(format!("a node has 1 to {} pages, not {pages}", NodePages::MAX))
        }
        _ => Ok(()),
    }
}

fn open_index(space: &Space, kind: IndexKind, spans: [u16; 2]) -> Option<Index> {
    let boxes = |policy: Box<dyn Policy>, directory| {
        let tree = BoxTree::new(space.clone(), Kind::Index, Extras { leaf: 0, directory }, spans)?;
        Some(Index::Boxes(Box::new(BoxFamily { tree, policy })))
    };
    match (kind, space.key_type) {
        (IndexKind::RStar, _) => boxes(Box::new(RStar), 0),
        (IndexKind::XTree, _) => boxes(Box::new(XTree), XTree::history_bytes(space.dimensions)),
        (_, KeyType::Box) => None,
        (IndexKind::Mbrqt, _) => {
            let scalar = if space.metric == Metric::Cosine { Scalar::F64 } else { space.scalar };
            boxes(Box::new(Quadtree { scalar }), Quadtree { scalar }.border_bytes(space.dimensions))
        }
        (IndexKind::MTree | IndexKind::Clusters, _) => {
            Some(Index::Balls(BallTree::new(space.clone(), kind == IndexKind::Clusters, spans)))
        }
    }
}

fn open_cells(space: &Space) -> Option<BoxFamily> {
    let suits = space.vector_metric() == Some(VectorMetric::L2)
        && space.key_type == KeyType::Point
        && space.dimensions <= MAX_CELL_DIMENSIONS;
    let extras = Extras {
        leaf: space.key_bytes().filter(|_| suits)?,
        directory: XTree::history_bytes(space.dimensions),
    };
    Some(BoxFamily {
        tree: BoxTree::new(box_space(space), Kind::Cells, extras, [1, 1])?,
        policy: Box::new(XTree),
    })
}

impl Catalog {
    /// The catalog for a new store that is expected to have `records`.
    pub(crate) fn new(
        mut schema: Schema,
        custom: Option<&Arc<dyn CustomMetric>>,
        records: u64,
    ) -> Result<Self> {
        if schema.node_pages == NodePages::Auto {
            let plain =
                Self::with_spans(schema.clone().with_node_pages(NodePages::Fewest), None, [0, 0])?;
            let least = plain.spans()[0];
            let best = plain.model(records).map_or(1, |model| {
                model.best_node_pages(10.0, SEEK_PAGES / f64::from(least), (16 / least).max(1))
            });
            schema.node_pages =
                if best == 1 { NodePages::Fewest } else { NodePages::Exactly(best * least) };
        }
        if schema.encode([0, 0]).len() > MAX_SCHEMA_BYTES {
            return Err(Error::TooLarge("the column names and properties take over 1 MiB".into()));
        }
        let pages = if let NodePages::Exactly(pages) = schema.node_pages { pages } else { 0 };
        let catalog = Self::with_spans(schema, custom, [pages; 2])?;
        catalog.check_metric(custom, false)?;
        Ok(catalog)
    }

    fn with_spans(
        schema: Schema,
        custom: Option<&Arc<dyn CustomMetric>>,
        spans: [u16; 2],
    ) -> Result<Self> {
        let Schema { key_type, dimensions, scalar, ref metric, index, .. } = schema;
        let custom =
            custom.filter(|custom| matches!(metric, Metric::Custom(name) if name == custom.name()));
        let space =
            Space { key_type, dimensions, scalar, metric: metric.clone(), custom: custom.cloned() };
        space.validate().and(check_names(&schema, &space)).map_err(Error::InvalidArgument)?;
        let unfit = || {
            Error::InvalidArgument(format!(
                "the {index} index cannot hold {key_type} keys under {metric}: rstar and xtree take \
                 points and boxes, and mbrqt points, under l2, l1, linf, lp, cosine or haversine; \
                 mtree and clusters take points and strings under any metric"
            ))
        };
        Ok(Self {
            index: open_index(&space, index, spans).ok_or_else(unfit)?,
            cells: open_cells(&space),
            schema,
            space,
        })
    }

    /// Reads one of a file's two copies of its schema.
    pub(crate) fn read(
        reader: &Reader<'_>,
        link: Link,
        custom: Option<&Arc<dyn CustomMetric>>,
    ) -> nearstore_pager::Result<Self> {
        let node = reader.read(link, Kind::Schema)?;
        let mut fields = node.decoder();
        let (schema, spans) = Schema::decode(&mut fields)?;
        match Self::with_spans(schema, custom, spans) {
            Ok(catalog) if catalog.spans() == spans => Ok(catalog),
            Ok(_) => Err(fields.damaged("the size of the nodes does not suit the keys")),
            Err(error) => Err(fields.damaged(error.to_string())),
        }
    }

    /// Fails unless `custom` is the store's metric. Going without is `forgivable` or not.
    pub(crate) fn check_metric(
        &self,
        custom: Option<&Arc<dyn CustomMetric>>,
        forgivable: bool,
    ) -> Result<()> {
        let needed = matches!(self.space.metric, Metric::Custom(_));
        if self.space.custom.is_some() || (custom.is_none() && (forgivable || !needed)) {
            return Ok(());
        }
        let given = custom.map(|custom| custom.name().to_owned());
        Err(Error::MetricMismatch { stored: self.space.metric.to_string(), given })
    }

    /// Fails unless distances can be computed.
    #[inline]
    pub(crate) fn ensure_measurable(&self) -> Result<()> {
        if matches!(self.space.metric, Metric::Custom(_)) {
            self.check_metric(None, false)
        } else {
            Ok(())
        }
    }

    pub(crate) fn family(&self) -> &dyn Family {
        match &self.index {
            Index::Boxes(family) => &**family,
            Index::Balls(tree) => tree,
        }
    }

    pub(crate) fn boxes(&self) -> Option<&BoxTree> {
        if let Index::Boxes(family) = &self.index { Some(&family.tree) } else { None }
    }

    /// The pages in a leaf and in a directory node.
    pub(crate) fn spans(&self) -> [u16; 2] {
        match &self.index {
            Index::Boxes(family) => [family.tree.leaf.span, family.tree.directory.span],
            Index::Balls(tree) => tree.spans(),
        }
    }

    /// The closed-form model of a packed tree of boxes.
    pub(crate) fn model(&self, records: u64) -> Option<UniformModel> {
        let tree = self.boxes()?;
        let model = UniformModel::new(records, self.space.dimensions, tree.leaf.capacity as f64);
        Some(model.directory_fanout(tree.directory.capacity as f64))
    }

    /// About how many bytes one key takes in a sample.
    pub(crate) fn sample_bytes(&self) -> usize {
        64 + 2 * self.space.key_bytes().unwrap_or(PAGE_SIZE / 8)
    }
}
