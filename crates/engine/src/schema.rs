//! What a store holds, and under which index.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::str::FromStr;

use nearstore_columns::{ColumnType, Columns, DecimalMark, KeyColumns, UNTYPED};
use nearstore_geometry::{KeyType, Metric, ParseError, Periods, Scalar, Space, named};
use nearstore_va::VaFile;

/// The index over a store's keys. All give the same answers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum IndexKind {
    /// The R*-tree, for points, boxes and shapes.
    #[default]
    RStar,
    /// The X-tree, for the same: an R*-tree whose directory avoids overlap under inserts.
    XTree,
    /// A quadtree with tight boxes, for points.
    Mbrqt,
    /// The M-tree, for points and strings under any metric.
    MTree,
    /// The List of Clusters, for points and strings under any metric.
    Clusters,
    /// The VA-file, for wide vectors under L2, cosine, dot or bits.
    Va,
    /// Whichever suits the metric and the records that the store is built from. A store's own schema
    /// names the one that was chosen.
    Auto,
}

named!(IndexKind: RStar "rstar", XTree "xtree", Mbrqt "mbrqt", MTree "mtree", Clusters "clusters", Va "va", Auto "auto");

impl IndexKind {
    /// The R*-tree where it can serve a metric, the VA-file for dot and bits, and else the M-tree.
    pub fn default_for(metric: &Metric) -> Self {
        match metric {
            Metric::Dot | Metric::Bits => Self::Va,
            _ if metric.is_bounded_by_boxes() => Self::RStar,
            _ => Self::MTree,
        }
    }
}

/// The pages in a node of the index. Wide keys get as many more as they need.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum NodePages {
    /// The fewest that the keys fill well: one, up to about 30 dimensions.
    #[default]
    Fewest,
    /// What the cost model finds best for 10-NN from an SSD, given the number of records built.
    Auto,
    /// This many, from 1 to 64.
    Exactly(u16),
}

impl NodePages {
    pub(crate) const MAX: u16 = 64;

    /// The number that was asked for, or 0.
    pub(crate) fn asked(self) -> u16 {
        if let Self::Exactly(pages) = self { pages } else { 0 }
    }
}

impl FromStr for NodePages {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        match text.parse() {
            Ok(pages @ 1..=Self::MAX) => Ok(Self::Exactly(pages)),
            _ if text == "auto" => Ok(Self::Auto),
            _ => Err(ParseError::new(text, "auto, or a number from 1 to 64")),
        }
    }
}

/// The description of a store, which is kept in its file.
///
/// ```
/// # mod nearstore { pub use {nearstore_engine::*, nearstore_geometry::*}; }
/// use nearstore::{IndexKind, Metric, Scalar, Schema};
///
/// let places = Schema::points(2).with_metric(Metric::Haversine).with_payload_columns(["name"]);
/// let images = Schema::points(24).with_scalar(Scalar::F32).with_index(IndexKind::XTree);
/// let sentences = Schema::embeddings(384);
/// assert_eq!(Schema::text().metric, Metric::Edit);
/// ```
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Schema {
    /// Points, boxes, strings or shapes.
    pub key_type: KeyType,
    /// From 1 to 4,096, or 0 for strings.
    pub dimensions: usize,
    /// How coordinates are stored.
    pub scalar: Scalar,
    /// How distance is measured.
    pub metric: Metric,
    /// If the box is periodic, its length in each dimension, or 0 where it does not wrap. Otherwise empty.
    pub periods: Vec<f64>,
    /// Whether strings are compared after Unicode normalisation and case folding.
    pub folds: bool,
    /// The index.
    pub index: IndexKind,
    /// The size of its nodes.
    pub node_pages: NodePages,
    /// Either none, or a name for each number of a key: for a box, the low corner's and then the
    /// high one's. A string or a shape has one.
    pub key_columns: Vec<String>,
    /// If there are any, each payload is a row of cells; see the `columns` module.
    pub payload_columns: Vec<String>,
    /// The types of the first payload columns. The others are untyped.
    pub column_types: Vec<ColumnType>,
    /// Whether each record has a text id. The store then numbers the records itself, in the order in
    /// which they come.
    pub has_text_ids: bool,
    /// Whether small commits sync once instead of twice. See [`Self::with_quick_commits`].
    pub quick_commits: bool,
    /// Anything else that the application wants kept.
    pub properties: BTreeMap<String, String>,
    pub(crate) preference: Preference,
}

/// The index that a schema's constructor gave it, until one is chosen. No file keeps this, so schemas that differ
/// only here are equal.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Preference(Option<IndexKind>);

impl PartialEq for Preference {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Schema {
    /// Points in `f64`, under L2, in an R*-tree.
    pub fn points(dimensions: usize) -> Self {
        Self {
            key_type: KeyType::Point,
            dimensions,
            scalar: Scalar::F64,
            metric: Metric::L2,
            periods: Vec::new(),
            folds: false,
            index: IndexKind::RStar,
            node_pages: NodePages::Fewest,
            key_columns: Vec::new(),
            payload_columns: Vec::new(),
            column_types: Vec::new(),
            has_text_ids: false,
            quick_commits: false,
            properties: BTreeMap::new(),
            preference: Preference(Some(IndexKind::RStar)),
        }
    }

    /// Embeddings: points in `f32`, under cosine, in a VA-file. L2 and dot serve as well, and `f16`
    /// halves the file.
    pub fn embeddings(dimensions: usize) -> Self {
        Self {
            scalar: Scalar::F32,
            metric: Metric::Cosine,
            index: IndexKind::Va,
            preference: Preference(Some(IndexKind::Va)),
            ..Self::points(dimensions)
        }
    }

    /// Strings of bits that are packed in so many `bytes`, under Hamming distance, in a VA-file.
    pub fn bits(bytes: usize) -> Self {
        Self { scalar: Scalar::U8, metric: Metric::Bits, ..Self::embeddings(bytes) }
    }

    /// Boxes in `f64`, under L2, in an R*-tree. A box's distance is that of its nearest point.
    pub fn boxes(dimensions: usize) -> Self {
        Self { key_type: KeyType::Box, ..Self::points(dimensions) }
    }

    /// Lines, polygons and points on a plane, in an R*-tree. Under [`Metric::Haversine`] they lie on the globe, and
    /// their edges are arcs of great circles.
    ///
    /// Queries are points. A shape's distance is that of its nearest part, and 0 inside a polygon.
    pub fn shapes() -> Self {
        Self { key_type: KeyType::Shape, ..Self::points(2) }
    }

    /// Strings, under edit distance, in an M-tree.
    pub fn text() -> Self {
        Self {
            key_type: KeyType::Text,
            metric: Metric::Edit,
            index: IndexKind::MTree,
            preference: Preference(Some(IndexKind::MTree)),
            ..Self::points(0)
        }
    }

    /// Sets the metric. If the constructor's index cannot serve it and no other has been set, the index becomes
    /// [one that can](IndexKind::default_for).
    #[must_use]
    pub fn with_metric(self, metric: Metric) -> Self {
        self.changing_space(|schema| schema.metric = metric)
    }

    /// Makes a change that bears on which indexes can serve. An index that nobody chose follows it.
    fn changing_space(mut self, change: impl FnOnce(&mut Self)) -> Self {
        // The field is public, so an index may have been chosen without `with_index`.
        if self.default_index() != Some(self.index) {
            self.preference = Preference(None);
        }
        change(&mut self);
        Self { index: self.default_index().unwrap_or(self.index), ..self }
    }

    /// The constructor's index if it serves, or else one that does. `None` once an index has been chosen.
    fn default_index(&self) -> Option<IndexKind> {
        let preferred = self.preference.0?;
        let serves = match preferred {
            IndexKind::Va => {
                let space =
                    Space::new(self.key_type, self.dimensions, self.scalar, self.metric.clone());
                VaFile::serves(&space) && Periods::new(&self.periods).is_none()
            }
            IndexKind::MTree => self.metric.is_metric(),
            _ => self.metric.is_bounded_by_boxes(),
        };
        Some(if serves { preferred } else { IndexKind::default_for(&self.metric) })
    }

    /// Joins the opposite faces of a box that has these lengths, as in a simulation. A length of 0 leaves that
    /// dimension open. It is for points under L2, L1, L∞ or Lp, in any tree.
    ///
    /// Keys must lie from 0 up to, but not at, the length. Queries may lie anywhere.
    #[must_use]
    pub fn with_periods(self, lengths: impl IntoIterator<Item = f64>) -> Self {
        self.changing_space(|schema| schema.periods = lengths.into_iter().collect())
    }

    /// Compares strings after Unicode normalisation and case folding. Keys are still stored as they are given.
    #[must_use]
    pub fn with_folding(self) -> Self {
        Self { folds: true, ..self }
    }

    /// Sets the index. If it cannot serve the keys and the metric, the store is refused.
    #[must_use]
    pub fn with_index(self, index: IndexKind) -> Self {
        Self { index, preference: Preference(None), ..self }
    }

    /// Sets how coordinates are stored.
    #[must_use]
    pub fn with_scalar(self, scalar: Scalar) -> Self {
        Self { scalar, ..self }
    }

    /// Sets the size of the index's nodes.
    #[must_use]
    pub fn with_node_pages(self, node_pages: NodePages) -> Self {
        Self { node_pages, ..self }
    }

    /// Names the numbers of a key.
    #[must_use]
    pub fn with_key_columns(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { key_columns: names.into_iter().map(Into::into).collect(), ..self }
    }

    /// Names the cells of a payload, which have no types.
    #[must_use]
    pub fn with_payload_columns(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let payload_columns = names.into_iter().map(Into::into).collect();
        Self { payload_columns, column_types: Vec::new(), ..self }
    }

    /// Adds a payload column that has a type.
    #[must_use]
    pub fn with_column(mut self, name: impl Into<String>, column_type: ColumnType) -> Self {
        self.payload_columns.push(name.into());
        self.set_column_type(self.payload_columns.len() - 1, column_type);
        self
    }

    pub(crate) fn set_column_type(&mut self, place: usize, column_type: ColumnType) {
        if column_type != *self.column_type(place) {
            self.column_types.resize(self.column_types.len().max(place + 1), ColumnType::Untyped);
            self.column_types[place] = column_type;
        }
    }

    /// Gives each record a text id.
    #[must_use]
    pub fn with_text_ids(self) -> Self {
        Self { has_text_ids: true, ..self }
    }

    /// Makes small commits sync once instead of twice. They are as durable as any other, but earlier releases cannot
    /// open the store.
    #[must_use]
    pub fn with_quick_commits(self) -> Self {
        Self { quick_commits: true, ..self }
    }

    /// The names of the key's columns. Unless it has been given any, they are `x0`, `x1` and so on; `lon` and `lat` for
    /// places; `low0` and `high0` and so on for boxes; `key` for a string; and `geometry` for a shape.
    pub fn key_names(&self) -> Vec<String> {
        let numbered =
            |stem: &'static str| (0..self.dimensions).map(move |axis| format!("{stem}{axis}"));
        match self.key_type {
            _ if !self.key_columns.is_empty() => self.key_columns.clone(),
            KeyType::Text => vec!["key".into()],
            KeyType::Shape => vec!["geometry".into()],
            KeyType::Box => numbered("low").chain(numbered("high")).collect(),
            _ if self.metric.is_geographic() => vec!["lon".into(), "lat".into()],
            _ => numbered("x").collect(),
        }
    }

    /// What its queries are like. That is itself, unless its keys are shapes, which are searched from points.
    #[doc(hidden)]
    pub fn of_queries(&self) -> Cow<'_, Self> {
        if self.key_type != KeyType::Shape {
            return Cow::Borrowed(self);
        }
        let axes = if self.is_in_degrees() { ["lon", "lat"] } else { ["x", "y"] };
        let mut points = Self::points(2).with_metric(self.metric.clone()).with_key_columns(axes);
        points.properties = self.properties.clone();
        points.properties.retain(|name, _| name.starts_with(Self::CRS));
        Cow::Owned(points)
    }

    /// The columns of a result that hold the nearest point of a shape.
    #[doc(hidden)]
    pub fn nearest_point_names(&self) -> impl Iterator<Item = String> + use<> {
        self.of_queries().key_names().into_iter().map(|axis| format!("nearest_{axis}"))
    }

    /// The type of the payload column at a place.
    #[inline]
    pub fn column_type(&self, place: usize) -> &ColumnType {
        self.column_types.get(place).unwrap_or(&UNTYPED)
    }
}

#[doc(hidden)]
impl KeyColumns for Schema {
    fn names(&self) -> Vec<String> {
        // No condition can look inside a shape.
        if self.key_type == KeyType::Shape { Vec::new() } else { self.key_names() }
    }

    fn column_type(&self) -> ColumnType {
        match self.scalar {
            _ if self.key_type == KeyType::Text => ColumnType::Text,
            Scalar::F32 => ColumnType::Float32,
            _ => ColumnType::Float64,
        }
    }
}

/// What a condition on a store may name.
pub fn columns_of(schema: &Schema) -> Columns<'_> {
    let has_comma = schema.properties.get("decimal").is_some_and(|mark| mark == ",");
    Columns {
        names: &schema.payload_columns,
        types: &schema.column_types,
        key: schema,
        has_text_ids: schema.has_text_ids,
        decimal_mark: if has_comma { DecimalMark::Comma } else { DecimalMark::Point },
    }
}
