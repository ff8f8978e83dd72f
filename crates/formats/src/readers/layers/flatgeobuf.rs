//! FlatGeobuf: a header, perhaps an index, and then the features, each a FlatBuffer after its size.
//!
//! The crate verifies and decodes each buffer. Its own reader is not used, since that takes a file that is cut between
//! two features for a whole one, and allocates whatever size a damaged one gives.

use std::io::{self, BufRead, Read};

use flatgeobuf::packed_r_tree::PackedRTree;
use flatgeobuf::{
    ColumnType as Stored, Geometry, GeometryType, Header, size_prefixed_root_as_feature,
    size_prefixed_root_as_header,
};
use nearstore::columns::{ColumnType, cell_of_bytes};
use nearstore::{PathRole, Scalar, Shape, ShapeBuilder, ShapeError, ShapeKind};

use crate::error::{InputError, Place, Result};
use crate::geometry::Point;
use crate::limits::{MAX_LINE, MAX_SHAPE_ROW};
use crate::options::{Keys, ReadOptions};
use crate::readers::layers::{crs_definition, table_of};
use crate::row::{Cell, Row};
use crate::stream::Stream;
use crate::table::{Rows, Table};

/// Far more features than any file has, and few enough that the size of their index cannot overflow.
const MAX_FEATURES: u64 = 1 << 48;

pub(crate) fn is_flatgeobuf(head: &[u8]) -> bool {
    head.starts_with(b"fgb\x03fgb")
}

fn damaged(problem: impl std::fmt::Display) -> InputError {
    let problem = problem.to_string();
    InputError::new(format!(
        "the FlatGeobuf file is damaged: {}",
        problem.lines().next().unwrap_or_default()
    ))
}

/// Reads a buffer with the size before it.
fn read_buffer(stream: &mut Stream, buffer: &mut Vec<u8>, limit: usize) -> Result<()> {
    let mut size = [0; 4];
    stream.read_exact(&mut size)?;
    let len = u32::from_le_bytes(size) as usize;
    if len > limit {
        return Err(damaged(format!(
            "a part has {len} bytes, past the limit of {} MiB",
            limit >> 20
        )));
    }
    buffer.clear();
    buffer.extend(size);
    if stream.take(len as u64).read_to_end(buffer)? < len {
        return Err(InputError::truncated());
    }
    Ok(())
}

pub(crate) fn open(mut stream: Stream, options: &ReadOptions) -> Result<Table> {
    let mut magic = [0; 8];
    stream.read_exact(&mut magic)?;
    if !is_flatgeobuf(&magic) {
        return Err(InputError::new("the file does not start as FlatGeobuf does"));
    }
    let mut buffer = Vec::new();
    read_buffer(&mut stream, &mut buffer, MAX_LINE)?;
    let header = size_prefixed_root_as_header(&buffer).map_err(damaged)?;
    skip_index(&mut stream, header)?;

    let columns = || header.columns().into_iter().flatten();
    let attribute = |name: &str, stored| Ok((name.to_owned(), column_type(stored)?));
    let attributes =
        columns().map(|own| attribute(own.name(), own.type_())).collect::<Result<_>>()?;
    // The authority is EPSG unless another is named.
    let crs = header
        .crs()
        .and_then(|crs| crs_definition(crs.org().unwrap_or("EPSG"), crs.code().into(), crs.wkt()));
    let rows = Features {
        stream,
        buffer: Vec::new(),
        geometry_type: header.geometry_type(),
        columns: columns().map(|column| column.type_()).collect(),
        keys: options.keys,
        count: Some(header.features_count()).filter(|&count| count > 0),
        rows_read: 0,
    };
    table_of(attributes, crs, rows)
}

fn skip_index(stream: &mut Stream, header: Header<'_>) -> Result<()> {
    let bytes = match (header.features_count(), header.index_node_size()) {
        (0, _) | (_, 0) => return Ok(()),
        (count @ ..MAX_FEATURES, size @ 2..) => {
            PackedRTree::index_size(count as usize, size) as u64
        }
        _ => return Err(damaged("its index has an impossible size")),
    };
    if io::copy(&mut stream.take(bytes), &mut io::sink())? < bytes {
        return Err(InputError::truncated());
    }
    Ok(())
}

fn column_type(stored: Stored) -> Result<ColumnType> {
    Ok(match stored {
        Stored::Bool => ColumnType::Boolean,
        Stored::Byte => ColumnType::Int8,
        Stored::Short => ColumnType::Int16,
        Stored::Int => ColumnType::Int32,
        Stored::Long => ColumnType::Int64,
        Stored::UByte => ColumnType::UInt8,
        Stored::UShort => ColumnType::UInt16,
        Stored::UInt => ColumnType::UInt32,
        Stored::ULong => ColumnType::UInt64,
        Stored::Float => ColumnType::Float32,
        Stored::Double => ColumnType::Float64,
        Stored::String | Stored::Json | Stored::DateTime => ColumnType::Text,
        Stored::Binary => ColumnType::Bytes,
        _ => return Err(damaged("a column is of no known type")),
    })
}

struct Features {
    stream: Stream,
    buffer: Vec<u8>,
    /// That of every feature, unless it is `Unknown`.
    geometry_type: GeometryType,
    columns: Vec<Stored>,
    keys: Keys,
    /// The number of features, if the header says.
    count: Option<u64>,
    rows_read: u64,
}

impl Rows for Features {
    fn read(&mut self, row: &mut Row) -> Result<bool> {
        let has_ended = self.stream.fill_buf()?.is_empty();
        match self.count.map(|count| self.rows_read == count) {
            Some(true) if !has_ended => return Err(damaged("bytes follow its last feature")),
            Some(true) | None if has_ended => return Ok(false),
            _ => read_buffer(&mut self.stream, &mut self.buffer, MAX_SHAPE_ROW)?,
        }
        self.rows_read += 1;
        row.start(Place::Row(self.rows_read));
        let feature = size_prefixed_root_as_feature(&self.buffer).map_err(damaged)?;
        match feature.geometry() {
            Some(geometry) => push_geometry(row, geometry, self.geometry_type, self.keys)?,
            None => row.push(Cell::Null),
        }
        if feature.columns().is_some() {
            return Err(InputError::fatal(
                row.place,
                "the feature has columns of its own, which are not read",
            ));
        }
        let properties = feature.properties().map_or(&[][..], |own| own.bytes());
        let outcome = push_properties(row, properties, &self.columns);
        outcome.map(|()| true).ok_or_else(|| {
            InputError::bad_row(row.place, "the properties are malformed, or a text is not UTF-8")
        })
    }
}

fn push_geometry(
    row: &mut Row,
    geometry: Geometry<'_>,
    declared: GeometryType,
    keys: Keys,
) -> Result<()> {
    let own = if declared == GeometryType::Unknown { geometry.type_() } else { declared };
    if own == GeometryType::Point && keys != Keys::Shapes {
        let position = geometry.xy().into_iter().chain(geometry.z()).flatten().collect();
        let measure = geometry.m().into_iter().flatten().next();
        row.push(Cell::String(&Point { position, measure, srid: None }.text()));
        return Ok(());
    }
    row.push_shape(shape_of(geometry, own))
}

fn kind_of(geometry_type: GeometryType) -> std::result::Result<ShapeKind, ShapeError> {
    let name = geometry_type.variant_name().unwrap_or("unknown type");
    let kind = ShapeKind::of_code(geometry_type.0.into());
    kind.ok_or_else(|| ShapeError::Curved(name.into()))
}

fn shape_of(
    geometry: Geometry<'_>,
    geometry_type: GeometryType,
) -> std::result::Result<Shape, ShapeError> {
    let kind = kind_of(geometry_type)?;
    let mut builder = ShapeBuilder::new(kind);
    add_geometry(&mut builder, geometry, kind)?;
    builder.finish()
}

/// The verifier has bounded the depth.
fn add_geometry(
    builder: &mut ShapeBuilder,
    geometry: Geometry<'_>,
    kind: ShapeKind,
) -> std::result::Result<(), ShapeError> {
    if matches!(kind, ShapeKind::MultiPolygon | ShapeKind::GeometryCollection) {
        for part in geometry.parts().into_iter().flatten() {
            let own = if kind == ShapeKind::MultiPolygon {
                ShapeKind::Polygon
            } else {
                kind_of(part.type_())?
            };
            add_geometry(builder, part, own)?;
        }
        return Ok(());
    }
    let Some(numbers) = geometry.xy() else { return Ok(()) };
    let count = numbers.len() / 2;
    let mut bounds = vec![0];
    bounds.extend(geometry.ends().into_iter().flatten().map(|end| end as usize));
    if bounds.len() == 1 {
        bounds.push(count);
    }
    if !bounds.is_sorted() || bounds.last() != Some(&count) || !numbers.len().is_multiple_of(2) {
        return Err(ShapeError::Malformed("its parts do not fit its coordinates".into()));
    }
    let vertex = |at: usize| [numbers.get(2 * at), numbers.get(2 * at + 1)];
    let mut paths = bounds.array_windows().map(|&[start, end]| (start..end).map(vertex));
    match kind {
        ShapeKind::Polygon => builder.add_polygon(paths),
        ShapeKind::LineString | ShapeKind::MultiLineString => {
            paths.try_for_each(|path| builder.add(PathRole::Line, path))
        }
        _ => (0..count).try_for_each(|at| builder.add(PathRole::Point, [vertex(at)])),
    }
}

/// Each is its column's number and its value. They may come in any order, and a null is left out.
fn push_properties(row: &mut Row, mut bytes: &[u8], columns: &[Stored]) -> Option<()> {
    let mut values = vec![None; columns.len()];
    // Some writers leave one byte over.
    while let Some((column, rest)) = bytes.split_first_chunk() {
        let column = usize::from(u16::from_le_bytes(*column));
        bytes = rest;
        let len = match *columns.get(column)? {
            Stored::Bool | Stored::Byte | Stored::UByte => 1,
            Stored::Short | Stored::UShort => 2,
            Stored::Int | Stored::UInt | Stored::Float => 4,
            Stored::Long | Stored::ULong | Stored::Double => 8,
            _ => u32::from_le_bytes(*bytes.split_off(..4)?.as_array()?) as usize,
        };
        values[column] = Some(bytes.split_off(..len)?);
    }
    for (value, &stored) in values.into_iter().zip(columns) {
        let Some(bytes) = value else {
            row.push(Cell::Null);
            continue;
        };
        let unsigned =
            || bytes.iter().rev().fold(0, |value: u64, &byte| value << 8 | u64::from(byte));
        match stored {
            Stored::Bool => row.push(Cell::String(if unsigned() == 0 { "false" } else { "true" })),
            Stored::UByte | Stored::UShort | Stored::UInt | Stored::ULong => {
                row.push(Cell::Text(&unsigned().to_string()))
            }
            Stored::Byte | Stored::Short | Stored::Int | Stored::Long => {
                let unused_bits = 64 - 8 * bytes.len();
                let signed = (unsigned() << unused_bits) as i64 >> unused_bits;
                row.push(Cell::Text(&signed.to_string()));
            }
            Stored::Float => {
                row.push(Cell::Number(f32::from_bits(unsigned() as u32).into(), Scalar::F32))
            }
            Stored::Double => row.push(Cell::Number(f64::from_bits(unsigned()), Scalar::F64)),
            Stored::Binary => row.push(Cell::String(&cell_of_bytes(bytes))),
            _ => row.push(Cell::String(str::from_utf8(bytes).ok()?)),
        }
    }
    Some(())
}
