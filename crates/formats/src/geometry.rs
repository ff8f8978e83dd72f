//! Cells that hold a geometry: well-known text, well-known binary in hexadecimal, or GeoJSON.
//!
//! To tell what a column holds, only a point is parsed. Any other shape is known by its first bytes, and is parsed only as
//! a key.

use std::fmt::Write;
use std::str::FromStr;

use geo_traits::{CoordTrait, Dimensions, GeometryTrait, GeometryType, PointTrait};
use nearstore::columns::bytes_of_cell;
use nearstore::{Shape, ShapeKind};

use crate::crs::{Crs, WGS_84};
use crate::error::{Result, excerpt};
use crate::geojson::GeometryObject;
use crate::options::Keys;
use crate::row::{Cell, Row};

/// PostGIS sets this bit of the code if the number of a reference system follows.
const HAS_SRID: u32 = 0x2000_0000;
/// The bytes of an empty collection, and the most of a point.
const MIN_BINARY: usize = 9;
const MAX_BINARY_POINT: usize = 41;

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Geometry {
    Point(Point),
    Other(ShapeKind),
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Point {
    /// x, y and any z. An empty point has none.
    pub(crate) position: Vec<f64>,
    pub(crate) measure: Option<f64>,
    /// What the cell itself declares.
    pub(crate) srid: Option<u32>,
}

/// The kind of shape that GeoJSON, GeoParquet or well-known text calls so.
pub(crate) fn kind_named(name: &str) -> Option<ShapeKind> {
    ShapeKind::NAMES.iter().find(|own| own.eq_ignore_ascii_case(name))?.parse().ok()
}

/// How a cell is written, by its first character.
enum Spelling<'a> {
    GeoJson(&'a str),
    /// A cell of bytes is given as text if they happen to be UTF-8, as those of small whole numbers are.
    Binary(&'a [u8]),
    /// Without any prefix.
    Hexadecimal(&'a str),
    /// With any SRID that came before it.
    Text(Option<u32>, &'a str),
}

impl<'a> Spelling<'a> {
    fn of(cell: &'a str) -> Option<Self> {
        if let bytes @ [0 | 1, ..] = cell.as_bytes() {
            return Some(Self::Binary(bytes));
        }
        let cell = cell.trim();
        Some(match cell.as_bytes().first()? {
            b'{' => Self::GeoJson(cell),
            b'0' | b'\\' => Self::Hexadecimal(
                cell.strip_prefix("0x").or(cell.strip_prefix("\\x")).unwrap_or(cell),
            ),
            _ => match cell.strip_prefix("SRID=").and_then(|rest| rest.split_once(';')) {
                Some((srid, text)) => Self::Text(Some(srid.parse().ok()?), text),
                None => Self::Text(None, cell),
            },
        })
    }
}

/// The first bytes that some digits spell, at most `most` of them.
fn bytes_of_digits(digits: &str, most: usize) -> Option<Vec<u8>> {
    if !digits.bytes().all(|digit| digit.is_ascii_hexdigit()) {
        return None;
    }
    bytes_of_cell(&format!("0x{}", &digits[..digits.len().min(most.saturating_mul(2))]))
        .map(Vec::from)
}

/// The shape in a cell of well-known text, hexadecimal well-known binary or GeoJSON, or what is wrong with it.
pub fn shape_of(cell: &str) -> std::result::Result<Shape, String> {
    let shape = match Spelling::of(cell) {
        Some(Spelling::GeoJson(text)) => GeometryObject::parse(text).map(|object| object.shape()),
        Some(Spelling::Binary(bytes)) => Some(Shape::from_wkb(bytes)),
        Some(Spelling::Hexadecimal(digits)) => {
            bytes_of_digits(digits, usize::MAX).map(|bytes| Shape::from_wkb(&bytes))
        }
        Some(Spelling::Text(_, text)) if text.contains('(') || text.ends_with("EMPTY") => {
            Some(Shape::from_wkt(text))
        }
        _ => None,
    };
    let shape = shape.ok_or_else(|| format!("{} is no geometry", excerpt(cell)))?;
    shape.map_err(|error| error.to_string())
}

/// The number of the reference system that a cell names for itself.
pub(crate) fn srid_of(cell: &str) -> Option<u32> {
    match Spelling::of(cell)? {
        Spelling::GeoJson(text) => srid_of_object(&GeometryObject::parse(text)?),
        Spelling::Hexadecimal(digits) => {
            srid_of_binary(&bytes_of_digits(digits.get(..2 * MIN_BINARY)?, MIN_BINARY)?)
        }
        Spelling::Binary(bytes) => srid_of_binary(bytes),
        Spelling::Text(srid, _) => srid,
    }
}

/// GeoJSON is in longitude and latitude, unless it says otherwise.
fn srid_of_object(object: &GeometryObject<'_>) -> Option<u32> {
    (object.crs.unwrap_or(Crs::Geographic) == Crs::Geographic).then_some(WGS_84)
}

/// Four bytes of well-known binary, in the order that its first byte gives.
fn word_at(bytes: &[u8], at: usize) -> Option<u32> {
    let word = *bytes.get(at..)?.first_chunk()?;
    match bytes[0] {
        0 => Some(u32::from_be_bytes(word)),
        1 => Some(u32::from_le_bytes(word)),
        _ => None,
    }
}

pub(crate) fn srid_of_binary(bytes: &[u8]) -> Option<u32> {
    if word_at(bytes, 1)? & HAS_SRID == 0 { None } else { word_at(bytes, 5) }
}

/// Adds well-known binary to a row. A point that is to be a key keeps its height, and so goes as text.
pub(crate) fn push_binary(row: &mut Row, bytes: &[u8], keys: Keys) -> Result<()> {
    match Geometry::of_binary(bytes) {
        Some(Geometry::Point(point)) if keys != Keys::Shapes => {
            row.push(Cell::String(&point.text()))
        }
        _ => row.push_shape(Shape::from_wkb(bytes))?,
    }
    Ok(())
}

impl Geometry {
    pub(crate) fn parse(cell: &str) -> Option<Self> {
        match Spelling::of(cell)? {
            Spelling::GeoJson(text) => Self::of_geojson(text),
            Spelling::Hexadecimal(digits) => {
                Self::of_binary(&bytes_of_digits(digits, MAX_BINARY_POINT + 1)?)
            }
            Spelling::Binary(bytes) => Self::of_binary(bytes),
            Spelling::Text(srid, text) => Self::of_text(text, srid),
        }
    }

    pub(crate) fn of_cell(cell: Cell<'_>) -> Option<Self> {
        match cell {
            Cell::Text(text) | Cell::String(text) => Self::parse(text),
            Cell::Shape(shape) => Some(Self::Other(shape.kind())),
            _ => None,
        }
    }

    fn of_text(text: &str, srid: Option<u32>) -> Option<Self> {
        let (name, rest) = text.split_at(text.find(|c: char| !c.is_ascii_alphabetic())?);
        let rest = rest.trim_start_matches([' ', 'Z', 'M']);
        let shape = kind_named(name)?;
        if rest != "EMPTY" && !(rest.starts_with('(') && rest.ends_with(')')) {
            return None;
        }
        if shape != ShapeKind::Point {
            return Some(Self::Other(shape));
        }
        // PostGIS leaves the Z out, and the parser would stop at the first closing bracket.
        let is_bare_z = !text.contains(['Z', 'M'])
            && rest.trim_matches(['(', ')']).split_whitespace().count() == 3;
        let text = if is_bare_z { &format!("POINT Z {rest}") } else { text };
        let parsed =
            wkt::Wkt::<f64>::from_str(text).ok().filter(|_| rest.matches(')').count() <= 1)?;
        Point::of(&parsed, srid).map(Self::Point)
    }

    pub(crate) fn of_binary(bytes: &[u8]) -> Option<Self> {
        let code = word_at(bytes, 1)
            .filter(|code| code & 0x1fff_ffff < 4000 && bytes.len() >= MIN_BINARY)?;
        let shape = ShapeKind::of_code((code & 0xffff) % 1000)?;
        if shape != ShapeKind::Point {
            return Some(Self::Other(shape));
        }
        let srid = srid_of_binary(bytes);
        let parsed =
            wkb::reader::read_wkb(bytes).ok().filter(|parsed| parsed.buf().len() == bytes.len())?;
        Point::of(&parsed, srid).map(Self::Point)
    }

    fn of_geojson(cell: &str) -> Option<Self> {
        let object = GeometryObject::parse(cell)?;
        if object.kind != ShapeKind::Point {
            return Some(Self::Other(object.kind));
        }
        let position: Vec<f64> = serde_json::from_str(object.parts).ok()?;
        let srid = srid_of_object(&object);
        matches!(position.len(), 0 | 2 | 3).then_some(Self::Point(Point {
            position,
            measure: None,
            srid,
        }))
    }
}

impl Point {
    fn of(geometry: &impl GeometryTrait<T = f64>, srid: Option<u32>) -> Option<Self> {
        let GeometryType::Point(point) = geometry.as_type() else { return None };
        let numbers =
            |coord: &dyn Fn(usize) -> f64| Vec::from_iter((0..point.dim().size()).map(coord));
        let mut position =
            point.coord().map_or(Vec::new(), |coord| numbers(&|n| coord.nth_or_panic(n)));
        let measure =
            position.pop_if(|_| matches!(point.dim(), Dimensions::Xym | Dimensions::Xyzm));
        Some(Self { position, measure, srid })
    }

    pub(crate) fn crs(&self) -> Crs {
        self.srid.map_or(Crs::Unknown, Crs::of_epsg)
    }

    /// As well-known text.
    pub(crate) fn text(&self) -> String {
        let mut text = self.srid.map_or(String::new(), |srid| format!("SRID={srid};"));
        text += match (self.position.len(), self.measure) {
            (0, _) => return text + "POINT EMPTY",
            (2, None) => "POINT (",
            (2, Some(_)) => "POINT M (",
            (_, None) => "POINT Z (",
            (_, Some(_)) => "POINT ZM (",
        };
        for number in self.position.iter().chain(&self.measure) {
            let _ = write!(text, "{number} ");
        }
        text.pop();
        text + ")"
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn points_are_read_and_other_shapes_named() {
        let shown = |cell: &str| {
            Geometry::parse(cell).map(|geometry| match geometry {
                Geometry::Point(point) => point.text(),
                Geometry::Other(shape) => shape.to_string(),
            })
        };
        for (cell, expected) in [
            ("point(1e1 -2.5)", "POINT (10 -2.5)"),
            ("SRID=3857;POINT(1 2 3)", "SRID=3857;POINT Z (1 2 3)"),
            ("POINT M (1 2 3)", "POINT M (1 2 3)"),
            ("POINT EMPTY", "POINT EMPTY"),
            ("0101000020E6100000000000000000F03F0000000000000040", "SRID=4326;POINT (1 2)"),
            ("0x00000000013ff00000000000004000000000000000", "POINT (1 2)"),
            (r#"{"type": "Point", "coordinates": [1, 2]}"#, "SRID=4326;POINT (1 2)"),
            ("MULTIPOLYGON Z (((0 0 0)))", "MultiPolygon"),
            ("0102000000ffffffff", "LineString"),
        ] {
            assert_eq!(shown(cell).as_deref(), Some(expected), "{cell}");
        }
        for other in ["Point Reyes", "Point (east)", "POINT (1 2) (3 4)", "0101", "0.5", "{}"] {
            assert_eq!(shown(other), None, "{other}");
        }
    }
}
