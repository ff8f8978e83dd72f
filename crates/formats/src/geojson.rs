//! GeoJSON's geometry objects as shapes, and back.
//!
//! The `geojson` crate makes a list of each position, which for a coast takes several times the memory of its text.

use std::collections::HashMap;
use std::fmt;
use std::io::{self, Write};

use nearstore::{MAX_VERTICES, PathRole, Shape, ShapeBuilder, ShapeError, ShapeKind};
use serde::de::{Deserialize, Deserializer, Error as _, IgnoredAny, SeqAccess, Visitor};
use serde_json::value::RawValue;

use crate::crs::Crs;
use crate::geometry::kind_named;

/// The most collections inside each other.
const MAX_DEPTH: usize = 16;

type Vertex = [f64; 2];

/// A geometry object, whose coordinates have yet to be parsed.
pub(crate) struct GeometryObject<'a> {
    pub(crate) kind: ShapeKind,
    /// Its coordinates, or a collection's geometries.
    pub(crate) parts: &'a str,
    /// What it says of itself, as GeoJSON did in 2008.
    pub(crate) crs: Option<Crs>,
}

/// The first two numbers of a position. An empty point has none.
struct Position(Option<Vertex>);

impl<'de> Deserialize<'de> for Position {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Self(None))
    }
}

impl<'de> Visitor<'de> for Position {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a position")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut numbers: A) -> Result<Self, A::Error> {
        let Some(x) = numbers.next_element()? else { return Ok(self) };
        let y =
            numbers.next_element()?.ok_or_else(|| A::Error::custom("a position has one number"))?;
        while numbers.next_element::<IgnoredAny>()?.is_some() {}
        Ok(Self(Some([x, y])))
    }
}

/// A position of a line or a ring, which may not be empty.
struct Filled(Vertex);

impl<'de> Deserialize<'de> for Filled {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Position(vertex) = Position::deserialize(deserializer)?;
        vertex.map(Self).ok_or_else(|| D::Error::custom("a position is empty"))
    }
}

fn parse<'a, T: Deserialize<'a>>(text: &'a str) -> Result<T, ShapeError> {
    serde_json::from_str(text).map_err(|error| {
        // The parser has seen only a part of the row, so its place means nothing.
        let message = error.to_string();
        ShapeError::Malformed(message.split(" at line ").next().unwrap_or_default().to_owned())
    })
}

fn vertices(path: Vec<Filled>) -> impl Iterator<Item = Vertex> {
    path.into_iter().map(|Filled(vertex)| vertex)
}

impl<'a> GeometryObject<'a> {
    /// `None` if the text is no geometry object.
    pub(crate) fn parse(text: &'a str) -> Option<Self> {
        let members: HashMap<String, &RawValue> = serde_json::from_str(text).ok()?;
        let parts = members.get("coordinates").or(members.get("geometries"))?.get();
        let kind = kind_named(members.get("type")?.get().trim_matches('"'))?;
        let crs = members.get("crs").map(|crs| Crs::of_member(crs));
        parts.starts_with('[').then_some(Self { kind, parts, crs })
    }

    /// The shape, without any heights.
    pub(crate) fn shape(&self) -> Result<Shape, ShapeError> {
        // No position lies in more than two lists of its own.
        if memchr::memchr_iter(b'[', self.parts.as_bytes()).count() > 3 * MAX_VERTICES + 1 {
            return Err(ShapeError::TooManyVertices);
        }
        let mut builder = ShapeBuilder::new(self.kind);
        self.add_to(&mut builder, 0)?;
        builder.finish()
    }

    fn add_to(&self, builder: &mut ShapeBuilder, depth: usize) -> Result<(), ShapeError> {
        let member_kind = match self.kind {
            ShapeKind::Point => {
                return builder.add(PathRole::Point, parse::<Position>(self.parts)?.0);
            }
            ShapeKind::LineString => {
                return builder.add(PathRole::Line, vertices(parse(self.parts)?));
            }
            ShapeKind::Polygon => {
                let rings: Vec<Vec<Filled>> = parse(self.parts)?;
                return builder.add_polygon(rings.into_iter().map(vertices));
            }
            ShapeKind::MultiPoint => Some(ShapeKind::Point),
            ShapeKind::MultiLineString => Some(ShapeKind::LineString),
            ShapeKind::MultiPolygon => Some(ShapeKind::Polygon),
            _ => None,
        };
        for member in parse::<Vec<&RawValue>>(self.parts)? {
            let member = match member_kind {
                Some(kind) => Some(GeometryObject { kind, parts: member.get(), crs: None }),
                None => GeometryObject::parse(member.get()).filter(|_| depth < MAX_DEPTH),
            };
            let malformed =
                || ShapeError::Malformed("a member of the collection is no geometry".into());
            member.ok_or_else(malformed)?.add_to(builder, depth + 1)?;
        }
        Ok(())
    }
}

fn write_list<T>(
    out: &mut dyn Write,
    items: impl IntoIterator<Item = T>,
    mut write: impl FnMut(&mut dyn Write, T) -> io::Result<()>,
) -> io::Result<()> {
    for (number, item) in items.into_iter().enumerate() {
        out.write_all(if number == 0 { b"[" } else { b"," })?;
        write(out, item)?;
    }
    out.write_all(b"]")
}

fn write_path(out: &mut dyn Write, path: &[Vertex]) -> io::Result<()> {
    Ok(serde_json::to_writer(out, path)?)
}

fn write_coordinates<'a>(
    out: &mut dyn Write,
    kind: ShapeKind,
    mut paths: impl Iterator<Item = &'a [Vertex]>,
) -> io::Result<()> {
    match kind {
        ShapeKind::Point => {
            paths.try_for_each(|path| Ok(serde_json::to_writer(&mut *out, &path[0])?))
        }
        ShapeKind::LineString => paths.try_for_each(|path| write_path(out, path)),
        _ => write_list(out, paths, write_path),
    }
}

fn write_object(
    out: &mut dyn Write,
    kind: ShapeKind,
    write_parts: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    let parts = if kind == ShapeKind::GeometryCollection { "geometries" } else { "coordinates" };
    write!(out, r#"{{"type":"{kind}","{parts}":"#)?;
    write_parts(out)?;
    out.write_all(b"}")
}

/// Writes a shape as a geometry object. Its rings keep their winding.
pub fn write_geojson(out: &mut dyn Write, shape: &Shape) -> io::Result<()> {
    write_object(out, shape.kind(), |out| match shape.kind() {
        ShapeKind::Point | ShapeKind::LineString | ShapeKind::Polygon => {
            shape.members().try_for_each(|(kind, paths)| write_coordinates(out, kind, paths))
        }
        ShapeKind::GeometryCollection => write_list(out, shape.members(), |out, (kind, paths)| {
            write_object(out, kind, |out| write_coordinates(out, kind, paths))
        }),
        _ => write_list(out, shape.members(), |out, (kind, paths)| {
            write_coordinates(out, kind, paths)
        }),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<Shape, ShapeError> {
        GeometryObject::parse(text).unwrap().shape()
    }

    #[test]
    fn every_kind_comes_back() {
        for text in [
            "POINT (1 -2.5)",
            "LINESTRING (0 0, 0.1 7)",
            "MULTIPOINT ((1 2), (3 4))",
            "MULTILINESTRING ((0 0, 1 1), (2 2, 3 4))",
            "MULTIPOLYGON (((0 0, 9 0, 9 9, 0 0), (5 1, 6 1, 6 2, 5 1)), ((1 1, 2 2, 1 2, 1 1)))",
            "GEOMETRYCOLLECTION (POINT (1 2), POLYGON ((0 0, 9 0, 9 9, 0 0)))",
        ] {
            let shape = Shape::from_wkt(text).unwrap();
            let mut json = Vec::new();
            write_geojson(&mut json, &shape).unwrap();
            assert_eq!(read(str::from_utf8(&json).unwrap()), Ok(shape));
        }
    }

    #[test]
    fn heights_are_dropped_and_wrong_nesting_is_refused() {
        let line = |coordinates: &str| {
            read(&format!(r#"{{"coordinates": {coordinates}, "type": "LineString"}}"#))
        };
        assert_eq!(line("[[0, 0, 5], [1, 1, null]]"), Shape::line([[0.0, 0.0], [1.0, 1.0]]));
        assert_eq!(line("[]"), Err(ShapeError::Empty));
        for wrong in
            ["[0, 0]", "[[0, 0], []]", "[[0, 0], [1]]", "[[[0, 0], [1, 1]]]", r#"[["0", "0"]]"#]
        {
            assert!(matches!(line(wrong), Err(ShapeError::Malformed(_))), "{wrong}");
        }
    }
}
