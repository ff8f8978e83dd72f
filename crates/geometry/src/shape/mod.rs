//! Points, lines and polygons, alone or several together, and their geometry on a plane and on the globe.

mod globe;
mod plane;
mod surface;
mod well_known;

use std::sync::Arc;

use crate::key::Key;

pub use globe::Globe;
pub use plane::Plane;
pub use surface::{Crossings, Hull, Place, Position, Ring, STRETCH, Stretch, Surface};

/// The most vertices in one shape.
pub const MAX_VERTICES: usize = 4_000_000;

/// x and y, or a longitude and a latitude in degrees.
pub type Vertex = [f64; 2];

/// A type of geometry, as the Simple Features standard has them. Its number is its code in well-known binary.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names are the standard's")]
pub enum ShapeKind {
    Point = 1,
    LineString,
    Polygon,
    MultiPoint,
    MultiLineString,
    MultiPolygon,
    GeometryCollection,
}

crate::named!(ShapeKind: Point "Point", LineString "LineString", Polygon "Polygon", MultiPoint "MultiPoint",
    MultiLineString "MultiLineString", MultiPolygon "MultiPolygon", GeometryCollection "GeometryCollection");

impl ShapeKind {
    /// The kind that has a code in well-known binary.
    #[doc(hidden)]
    #[inline]
    pub fn of_code(code: u32) -> Option<Self> {
        use ShapeKind::*;
        let all = [
            Point,
            LineString,
            Polygon,
            MultiPoint,
            MultiLineString,
            MultiPolygon,
            GeometryCollection,
        ];
        all.get(code.checked_sub(1)? as usize).copied()
    }

    /// Whether a shape of this kind can have a path of a role.
    fn admits(self, role: PathRole) -> bool {
        match self {
            Self::Point | Self::MultiPoint => role == PathRole::Point,
            Self::LineString | Self::MultiLineString => role == PathRole::Line,
            Self::Polygon | Self::MultiPolygon => role.is_ring(),
            Self::GeometryCollection => true,
        }
    }

    fn has_one_member(self) -> bool {
        matches!(self, Self::Point | Self::LineString | Self::Polygon)
    }
}

/// What a list of vertices is to its shape.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PathRole {
    /// A point, which has one vertex.
    Point,
    /// A line.
    Line,
    /// The outer ring of a polygon.
    Shell,
    /// A hole in the polygon whose outer ring came last.
    Hole,
}

impl PathRole {
    /// Whether it is a shell or a hole.
    #[inline]
    pub fn is_ring(self) -> bool {
        matches!(self, Self::Shell | Self::Hole)
    }
}

/// Why a shape was refused.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ShapeError {
    /// It has no vertex.
    #[error("the geometry is empty")]
    Empty,
    /// It has more than [`MAX_VERTICES`].
    #[error("the shape has over {MAX_VERTICES} vertices; split or simplify it")]
    TooManyVertices,
    /// Its text, bytes or paths make no geometry.
    #[error("the geometry is malformed: {0}")]
    Malformed(String),
    /// It is a curve or a surface, of the type that is named.
    #[error("a {0} is not read; convert it to lines or polygons, as `ogr2ogr -nlt` can")]
    Curved(String),
    /// On the globe, an edge joins two opposite places, between which every way is as short.
    #[error(
        "the edge from {0:?} to {1:?} joins opposite points of the globe; add a vertex between them"
    )]
    OppositeEnds(Vertex, Vertex),
    /// On the globe, a ring has as much on one side as on the other.
    #[error("a ring cuts the globe in equal halves, so it has no inside; split the polygon")]
    Hemisphere,
}

fn malformed(problem: impl ToString) -> ShapeError {
    ShapeError::Malformed(problem.to_string())
}

#[derive(Debug, Clone, Copy, PartialEq)]
struct Path {
    role: PathRole,
    /// Where its vertices end, and those of the next path start.
    end: u32,
}

/// A point, a line or a polygon with holes, or several of these. It is never empty, and is cheap to clone.
///
/// ```
/// # use nearstore_geometry as nearstore;
/// use nearstore::Shape;
///
/// let field = Shape::polygon([[[0.0, 0.0], [4.0, 0.0], [4.0, 3.0]]])?;
/// assert_eq!(field, Shape::from_wkt("POLYGON ((0 0, 4 0, 4 3, 0 0))")?);
/// # Ok::<(), nearstore::ShapeError>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct Shape(Arc<ShapeBuilder>);

impl Shape {
    /// One point.
    pub fn point(vertex: Vertex) -> Self {
        let paths = vec![Path { role: PathRole::Point, end: 1 }];
        Self(Arc::new(ShapeBuilder { kind: ShapeKind::Point, vertices: vec![vertex], paths }))
    }

    /// A key as a map would show it, or `None` unless it has two dimensions.
    pub fn of_key(key: Key<'_>) -> Option<Self> {
        match key {
            Key::Shape(shape) => Some(shape.clone()),
            Key::Point(&[x, y]) => Some(Self::point([x, y])),
            Key::Box { low: &[left, bottom], high: &[right, top] } => {
                Self::polygon([[[left, bottom], [right, bottom], [right, top], [left, top]]]).ok()
            }
            _ => None,
        }
    }

    /// A line through some vertices.
    ///
    /// # Errors
    /// If there are none, or too many.
    pub fn line(vertices: impl IntoIterator<Item = Vertex>) -> Result<Self, ShapeError> {
        let mut builder = ShapeBuilder::new(ShapeKind::LineString);
        builder.add(PathRole::Line, vertices)?;
        builder.finish()
    }

    /// A polygon, from its outer ring and then any holes.
    ///
    /// # Errors
    /// If there are no vertices, or too many.
    pub fn polygon(
        rings: impl IntoIterator<Item = impl IntoIterator<Item = Vertex>>,
    ) -> Result<Self, ShapeError> {
        let mut builder = ShapeBuilder::new(ShapeKind::Polygon);
        builder.add_polygon(rings)?;
        builder.finish()
    }

    /// Its type of geometry.
    pub fn kind(&self) -> ShapeKind {
        self.0.kind
    }

    /// The vertices of all its paths, end to end.
    pub fn vertices(&self) -> &[Vertex] {
        &self.0.vertices
    }

    /// Its points, lines and rings, in order. A ring ends with the vertex that it starts with.
    pub fn paths(&self) -> impl ExactSizeIterator<Item = (PathRole, &[Vertex])> + Clone {
        (0..self.0.paths.len()).map(|number| self.path(number))
    }

    /// One of [those](Self::paths).
    #[doc(hidden)]
    pub fn path(&self, number: usize) -> (PathRole, &[Vertex]) {
        let paths = &self.0.paths;
        let start = if number == 0 { 0 } else { paths[number - 1].end };
        let Path { role, end } = paths[number];
        (role, &self.0.vertices[start as usize..end as usize])
    }

    /// Its points, lines and polygons, each as its kind and its paths.
    pub fn members(
        &self,
    ) -> impl Iterator<Item = (ShapeKind, impl ExactSizeIterator<Item = &[Vertex]>)> {
        let mut next = 0;
        self.0.paths.chunk_by(|_, path| path.role == PathRole::Hole).map(move |paths| {
            let kind = match paths[0].role {
                PathRole::Point => ShapeKind::Point,
                PathRole::Line => ShapeKind::LineString,
                PathRole::Shell | PathRole::Hole => ShapeKind::Polygon,
            };
            let numbers = next..next + paths.len();
            next = numbers.end;
            (kind, numbers.map(|number| self.path(number).1))
        })
    }
}

/// Makes a [`Shape`] of any kind, a path at a time.
///
/// ```
/// # use nearstore_geometry as nearstore;
/// use nearstore::{PathRole, ShapeBuilder, ShapeKind};
///
/// let mut river = ShapeBuilder::new(ShapeKind::MultiLineString);
/// river.add(PathRole::Line, [[0.0, 0.0], [2.0, 1.0]])?;
/// river.add(PathRole::Line, [[2.0, 1.0], [3.0, 3.0]])?;
/// assert_eq!(river.finish()?.to_string(), "MULTILINESTRING ((0 0, 2 1), (2 1, 3 3))");
/// # Ok::<(), nearstore::ShapeError>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct ShapeBuilder {
    kind: ShapeKind,
    vertices: Vec<Vertex>,
    paths: Vec<Path>,
}

impl ShapeBuilder {
    /// Starts with no paths.
    pub fn new(kind: ShapeKind) -> Self {
        Self { kind, vertices: Vec::new(), paths: Vec::new() }
    }

    /// Adds a path, unless it is empty. A ring that is open is closed.
    ///
    /// # Errors
    /// If the shape would have too many vertices, or cannot have such a path here. Nothing is then added.
    pub fn add(
        &mut self,
        role: PathRole,
        vertices: impl IntoIterator<Item = Vertex>,
    ) -> Result<(), ShapeError> {
        let start = self.vertices.len();
        let vertices = vertices.into_iter().take(MAX_VERTICES + 1 - start);
        self.vertices.extend(vertices);
        let Some(&first) = self.vertices.get(start) else { return Ok(()) };
        if role.is_ring() && self.vertices.last() != Some(&first) {
            self.vertices.push(first);
        }
        if let Err(error) = self.check_path(role, self.vertices.len() - start) {
            self.vertices.truncate(start);
            return Err(error);
        }
        self.paths.push(Path { role, end: self.vertices.len() as u32 });
        Ok(())
    }

    fn check_path(&self, role: PathRole, vertices: usize) -> Result<(), ShapeError> {
        let kind = self.kind;
        let follows_ring = self.paths.last().is_some_and(|last| last.role.is_ring());
        let is_further_member = role != PathRole::Hole && !self.paths.is_empty();
        if self.vertices.len() > MAX_VERTICES {
            Err(ShapeError::TooManyVertices)
        } else if role == PathRole::Point && vertices != 1 {
            Err(malformed("a point has several vertices"))
        } else if role == PathRole::Hole && !follows_ring {
            Err(malformed("a hole has no outer ring"))
        } else if !kind.admits(role) || (is_further_member && kind.has_one_member()) {
            Err(malformed(format!("a {kind} has a part that does not belong in it")))
        } else {
            Ok(())
        }
    }

    /// Adds a polygon's outer ring, and then its holes.
    ///
    /// # Errors
    /// As [`Self::add`].
    pub fn add_polygon(
        &mut self,
        rings: impl IntoIterator<Item = impl IntoIterator<Item = Vertex>>,
    ) -> Result<(), ShapeError> {
        let paths_before = self.paths.len();
        for (number, ring) in rings.into_iter().enumerate() {
            let mut ring = ring.into_iter().peekable();
            // It would be taken for a hole in the polygon before.
            if number > 0 && self.paths.len() == paths_before && ring.peek().is_some() {
                return Err(malformed("a hole has no outer ring"));
            }
            self.add(if number == 0 { PathRole::Shell } else { PathRole::Hole }, ring)?;
        }
        Ok(())
    }

    /// The shape.
    ///
    /// # Errors
    /// If it has no vertex.
    pub fn finish(mut self) -> Result<Shape, ShapeError> {
        if self.paths.is_empty() {
            return Err(ShapeError::Empty);
        }
        self.vertices.shrink_to_fit();
        Ok(Shape(Arc::new(self)))
    }
}
