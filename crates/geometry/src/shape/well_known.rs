//! Shapes as well-known text and well-known binary.

use std::fmt;
use std::str::FromStr;

use geo_traits::{
    CoordTrait, GeometryCollectionTrait, GeometryTrait, GeometryType, LineStringTrait,
    MultiLineStringTrait, MultiPointTrait, MultiPolygonTrait, PointTrait, PolygonTrait,
};

use super::{
    MAX_VERTICES, PathRole, Shape, ShapeBuilder, ShapeError, ShapeKind, Vertex, malformed,
};

/// The parser of text calls itself for each bracket.
const MAX_BRACKETS: usize = 32;
/// Marks well-known binary whose numbers are little-endian.
const LITTLE_ENDIAN: u8 = 1;

/// The standard's curves and surfaces, in the order of their codes from 8.
const CURVES: [&str; 10] = [
    "CircularString",
    "CompoundCurve",
    "CurvePolygon",
    "MultiCurve",
    "MultiSurface",
    "Curve",
    "Surface",
    "PolyhedralSurface",
    "TIN",
    "Triangle",
];

fn curve_in_binary(bytes: &[u8]) -> Option<&'static str> {
    let word = *bytes.get(1..)?.first_chunk()?;
    let code =
        if bytes[0] == LITTLE_ENDIAN { u32::from_le_bytes(word) } else { u32::from_be_bytes(word) };
    CURVES.get(((code & 0xffff) % 1000).checked_sub(8)? as usize).copied()
}

fn refuse_curve(name: Option<&str>) -> Result<(), ShapeError> {
    name.map_or(Ok(()), |name| Err(ShapeError::Curved(name.to_owned())))
}

impl Shape {
    /// Reads well-known binary, in ISO's form or PostGIS's. Heights, measures and any SRID are dropped, and so are empty
    /// members. Collections within a collection are flattened.
    ///
    /// # Errors
    /// If it is malformed, curved, empty or too large.
    pub fn from_wkb(bytes: &[u8]) -> Result<Self, ShapeError> {
        refuse_curve(curve_in_binary(bytes))?;
        let geometry = wkb::reader::read_wkb(bytes).map_err(malformed)?;
        if geometry.buf().len() != bytes.len() {
            return Err(malformed("bytes follow its end"));
        }
        Self::of_geometry(&geometry)
    }

    /// Reads well-known text, as [`Self::from_wkb`] reads binary. `Display` writes it.
    ///
    /// # Errors
    /// As [`Self::from_wkb`].
    pub fn from_wkt(text: &str) -> Result<Self, ShapeError> {
        let text = text.trim();
        let text = match text.split_once(';') {
            Some((prefix, rest)) if prefix.to_ascii_uppercase().starts_with("SRID=") => rest,
            _ => text,
        };
        let name = text.split(|c: char| !c.is_ascii_alphabetic()).next().unwrap_or_default();
        refuse_curve(CURVES.into_iter().find(|own| own.eq_ignore_ascii_case(name)))?;
        check_brackets(text)?;
        let spelt_out = with_dimensions_named(text);
        let geometry = wkt::Wkt::<f64>::from_str(spelt_out.as_deref().unwrap_or(text));
        Self::of_geometry(&geometry.map_err(malformed)?)
    }

    fn of_geometry(geometry: &impl GeometryTrait<T = f64>) -> Result<Self, ShapeError> {
        let kind = match geometry.as_type() {
            GeometryType::Point(_) => ShapeKind::Point,
            GeometryType::LineString(_) => ShapeKind::LineString,
            GeometryType::Polygon(_) => ShapeKind::Polygon,
            GeometryType::MultiPoint(_) => ShapeKind::MultiPoint,
            GeometryType::MultiLineString(_) => ShapeKind::MultiLineString,
            GeometryType::MultiPolygon(_) => ShapeKind::MultiPolygon,
            _ => ShapeKind::GeometryCollection,
        };
        let mut builder = ShapeBuilder::new(kind);
        add_geometry(&mut builder, geometry)?;
        builder.finish()
    }

    /// Its well-known binary, little-endian.
    pub fn to_wkb(&self) -> Vec<u8> {
        fn begin(bytes: &mut Vec<u8>, kind: ShapeKind) {
            bytes.push(LITTLE_ENDIAN);
            bytes.extend((kind as u32).to_le_bytes());
        }
        let count = |count: usize| (count as u32).to_le_bytes();

        let mut bytes =
            Vec::with_capacity(size_of_val(self.vertices()) + 13 * self.paths().len() + 9);
        if !self.kind().has_one_member() {
            begin(&mut bytes, self.kind());
            bytes.extend(count(self.members().count()));
        }
        for (kind, paths) in self.members() {
            begin(&mut bytes, kind);
            if kind == ShapeKind::Polygon {
                bytes.extend(count(paths.len()));
            }
            for path in paths {
                if kind != ShapeKind::Point {
                    bytes.extend(count(path.len()));
                }
                bytes.extend(path.as_flattened().iter().flat_map(|number| number.to_le_bytes()));
            }
        }
        bytes
    }
}

/// Refuses text that the parser would read only in part, or that is too deep or too long for it.
fn check_brackets(text: &str) -> Result<(), ShapeError> {
    let mut depth = 0usize;
    let mut commas = 0;
    for (at, byte) in text.bytes().enumerate() {
        match byte {
            b'(' if depth == MAX_BRACKETS => return Err(malformed("it is nested too deeply")),
            b'(' => depth += 1,
            b')' if depth <= 1 && at + 1 < text.len() => {
                return Err(malformed("text follows its last bracket"));
            }
            b')' => depth = depth.saturating_sub(1),
            b',' if commas == MAX_VERTICES => return Err(ShapeError::TooManyVertices),
            b',' => commas += 1,
            b'\0' => return Err(malformed("it has a NUL")),
            _ => {}
        }
    }
    Ok(())
}

/// PostGIS writes heights without the `Z` that the parser needs. `None` if the text needs no mending.
fn with_dimensions_named(text: &str) -> Option<String> {
    let (_, numbers) = text.split_at(text.find(|c: char| c.is_ascii_digit())?);
    let tag = match numbers.split([',', ')']).next()?.split_whitespace().count() {
        3 => " Z (",
        4 => " ZM (",
        _ => return None,
    };
    let mut mended = String::with_capacity(text.len() + tag.len());
    for piece in text.split_inclusive('(') {
        let before = piece.strip_suffix('(').unwrap_or_default();
        let word = before.rsplit(',').next()?.trim();
        if ShapeKind::NAMES.iter().any(|name| name.eq_ignore_ascii_case(word)) {
            mended.extend([before, tag]);
        } else {
            mended.push_str(piece);
        }
    }
    Some(mended)
}

fn vertex(coordinate: impl CoordTrait<T = f64>) -> Vertex {
    [coordinate.x(), coordinate.y()]
}

fn add_point(
    builder: &mut ShapeBuilder,
    point: &impl PointTrait<T = f64>,
) -> Result<(), ShapeError> {
    builder.add(PathRole::Point, point.coord().map(vertex))
}

fn add_line(
    builder: &mut ShapeBuilder,
    line: &impl LineStringTrait<T = f64>,
) -> Result<(), ShapeError> {
    builder.add(PathRole::Line, line.coords().map(vertex))
}

fn add_polygon(
    builder: &mut ShapeBuilder,
    polygon: &impl PolygonTrait<T = f64>,
) -> Result<(), ShapeError> {
    let rings = Vec::from_iter(polygon.exterior().into_iter().chain(polygon.interiors()));
    builder.add_polygon(rings.iter().map(|ring| ring.coords().map(vertex)))
}

fn add_geometry(
    builder: &mut ShapeBuilder,
    geometry: &impl GeometryTrait<T = f64>,
) -> Result<(), ShapeError> {
    match geometry.as_type() {
        GeometryType::Point(point) => add_point(builder, point),
        GeometryType::LineString(line) => add_line(builder, line),
        GeometryType::Polygon(polygon) => add_polygon(builder, polygon),
        GeometryType::MultiPoint(all) => all.points().try_for_each(|own| add_point(builder, &own)),
        GeometryType::MultiLineString(all) => {
            all.line_strings().try_for_each(|own| add_line(builder, &own))
        }
        GeometryType::MultiPolygon(all) => {
            all.polygons().try_for_each(|own| add_polygon(builder, &own))
        }
        GeometryType::GeometryCollection(all) => {
            all.geometries().try_for_each(|own| add_geometry(builder, &own))
        }
        _ => Err(malformed("it is of no standard type")),
    }
}

/// Writes some items in brackets, with commas between them.
fn write_list<T>(
    f: &mut fmt::Formatter<'_>,
    items: impl IntoIterator<Item = T>,
    mut write: impl FnMut(&mut fmt::Formatter<'_>, T) -> fmt::Result,
) -> fmt::Result {
    for (number, item) in items.into_iter().enumerate() {
        f.write_str(if number == 0 { "(" } else { ", " })?;
        write(f, item)?;
    }
    f.write_str(")")
}

fn write_path(f: &mut fmt::Formatter<'_>, path: &[Vertex]) -> fmt::Result {
    write_list(f, path, |f, [x, y]| write!(f, "{x} {y}"))
}

fn write_member<'a>(
    f: &mut fmt::Formatter<'_>,
    kind: ShapeKind,
    mut paths: impl Iterator<Item = &'a [Vertex]>,
) -> fmt::Result {
    if kind == ShapeKind::Polygon {
        write_list(f, paths, write_path)
    } else {
        paths.try_for_each(|path| write_path(f, path))
    }
}

/// Well-known text, with every digit of each number.
impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let write_name = |f: &mut fmt::Formatter<'_>, kind: ShapeKind| {
            write!(f, "{} ", kind.name().to_ascii_uppercase())
        };
        write_name(f, self.kind())?;
        if self.kind().has_one_member() {
            return self.members().try_for_each(|(kind, paths)| write_member(f, kind, paths));
        }
        write_list(f, self.members(), |f, (kind, paths)| {
            if self.kind() == ShapeKind::GeometryCollection {
                write_name(f, kind)?;
            }
            write_member(f, kind, paths)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_comes_back_from_text_and_from_binary() {
        for text in [
            "POINT (1 -2.5)",
            "LINESTRING (0 0, 0 0, 0.1 7)",
            "POLYGON ((0 0, 9 0, 9 9, 0 0), (5 1, 6 1, 6 2, 5 1))",
            "MULTIPOINT ((1 2), (3 4))",
            "MULTILINESTRING ((0 0, 1 1))",
            "MULTIPOLYGON (((0 0, 9 0, 9 9, 0 0), (5 1, 6 1, 6 2, 5 1)), ((1 1, 2 2, 1 2, 1 1)))",
            "GEOMETRYCOLLECTION (POINT (1 2), POLYGON ((0 0, 9 0, 9 9, 0 0)), LINESTRING (0 0, 1 1))",
        ] {
            let shape = Shape::from_wkt(text).unwrap();
            assert_eq!(shape.to_string(), text);
            assert_eq!(Shape::from_wkb(&shape.to_wkb()), Ok(shape));
        }
    }

    #[test]
    fn untidy_text_has_its_stated_meaning() {
        for (text, tidy) in [
            ("polygon((0 0,4 0,4 3))", "POLYGON ((0 0, 4 0, 4 3, 0 0))"),
            ("LINESTRING ZM (0 0 1 2, 1 1 1 2)", "LINESTRING (0 0, 1 1)"),
            ("SRID=4326;MULTILINESTRING((0 0 5,1 1 5))", "MULTILINESTRING ((0 0, 1 1))"),
            ("MULTIPOINT (1 2, 3 4)", "MULTIPOINT ((1 2), (3 4))"),
            (
                "GEOMETRYCOLLECTION(POINT(1 2 3),GEOMETRYCOLLECTION(MULTIPOINT(3 4 5)))",
                "GEOMETRYCOLLECTION (POINT (1 2), POINT (3 4))",
            ),
            ("GEOMETRYCOLLECTION (POLYGON EMPTY, POINT (1 2))", "GEOMETRYCOLLECTION (POINT (1 2))"),
        ] {
            assert_eq!(
                Shape::from_wkt(text).map(|shape| shape.to_string()),
                Ok(tidy.into()),
                "{text}"
            );
        }
    }

    #[test]
    fn what_is_no_whole_shape_is_refused() {
        assert_eq!(Shape::from_wkt("MULTIPOLYGON EMPTY"), Err(ShapeError::Empty));
        let arc = Shape::from_wkt("CIRCULARSTRING (0 0, 1 1, 2 0)");
        assert_eq!(arc, Err(ShapeError::Curved("CircularString".into())));
        let deep = "GEOMETRYCOLLECTION (".repeat(100_000);
        for text in ["POINT (1 2) (3 4)", "LINESTRING (0 0, 1)", &deep] {
            assert!(matches!(Shape::from_wkt(text), Err(ShapeError::Malformed(_))));
        }
        let bytes = Shape::from_wkt("MULTIPOLYGON (((0 0, 9 0, 9 9, 0 0)))").unwrap().to_wkb();
        for len in 0..bytes.len() {
            assert!(Shape::from_wkb(&bytes[..len]).is_err());
        }
        assert!(Shape::from_wkb(&[&bytes[..], &[0]].concat()).is_err());
    }
}
