//! Lines and polygons in GeoArrow's own encodings: lists of lists of coordinates.

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Array, ArrayRef};
use nearstore::{PathRole, Shape, ShapeBuilder, ShapeError, ShapeKind};

type Result<T> = std::result::Result<T, ShapeError>;

fn malformed() -> ShapeError {
    ShapeError::Malformed("its lists do not suit its encoding".into())
}

/// The lists in an array of lists.
fn lists(array: &dyn Array) -> Result<Vec<ArrayRef>> {
    let lists = match (array.as_list_opt::<i32>(), array.as_list_opt::<i64>()) {
        (Some(lists), _) => lists.iter().collect(),
        (_, Some(lists)) => lists.iter().collect(),
        _ => None,
    };
    lists.ok_or_else(malformed)
}

/// The first two numbers of each coordinate, which is a struct or a list of a fixed size.
fn vertices(array: &dyn Array) -> Result<Vec<[f64; 2]>> {
    let floats = |array: &ArrayRef| {
        let floats = array.as_primitive_opt::<Float64Type>().filter(|own| own.null_count() == 0);
        floats.map(|own| own.values().clone()).ok_or_else(malformed)
    };
    if let Some(lists) = array.as_fixed_size_list_opt().filter(|own| own.value_length() >= 2) {
        let numbers = floats(lists.values())?;
        return Ok(numbers
            .chunks_exact(lists.value_length() as usize)
            .map(|own| [own[0], own[1]])
            .collect());
    }
    let column = |name| {
        floats(
            array.as_struct_opt().and_then(|own| own.column_by_name(name)).ok_or_else(malformed)?,
        )
    };
    Ok(column("x")?.iter().zip(&column("y")?).map(|(&x, &y)| [x, y]).collect())
}

/// The shape that one row's list holds.
pub(super) fn shape_of(list: &dyn Array, kind: ShapeKind) -> Result<Shape> {
    let mut builder = ShapeBuilder::new(kind);
    add(&mut builder, list, kind)?;
    builder.finish()
}

fn add(builder: &mut ShapeBuilder, list: &dyn Array, kind: ShapeKind) -> Result<()> {
    match kind {
        ShapeKind::MultiPoint => {
            vertices(list)?.into_iter().try_for_each(|own| builder.add(PathRole::Point, [own]))
        }
        ShapeKind::LineString => builder.add(PathRole::Line, vertices(list)?),
        ShapeKind::Polygon => {
            let rings =
                lists(list)?.iter().map(|ring| vertices(ring)).collect::<Result<Vec<_>>>()?;
            builder.add_polygon(rings)
        }
        ShapeKind::MultiLineString => {
            lists(list)?.iter().try_for_each(|own| add(builder, own, ShapeKind::LineString))
        }
        ShapeKind::MultiPolygon => {
            lists(list)?.iter().try_for_each(|own| add(builder, own, ShapeKind::Polygon))
        }
        _ => Err(malformed()),
    }
}
