//! One value, as the kind of cell that suits its type.

use arrow_array::Array;
use arrow_array::cast::AsArray;
use arrow_array::types::{Float16Type, Float32Type, Float64Type};
use arrow_schema::DataType;
use nearstore::Scalar;
use nearstore_arrow::Cells;

use crate::geometry::{Geometry, Point};
use crate::row::{Cell, Row};

/// Makes `numbers` some floats of an array, and returns the narrowest scalar that holds them.
fn read_floats(
    array: &dyn Array,
    range: std::ops::Range<usize>,
    numbers: &mut Vec<f64>,
) -> Option<Scalar> {
    numbers.clear();
    match array.data_type() {
        DataType::Float16 => numbers.extend(
            array.as_primitive::<Float16Type>().values()[range].iter().map(|&x| f64::from(x)),
        ),
        DataType::Float32 => numbers.extend(
            array.as_primitive::<Float32Type>().values()[range].iter().map(|&x| f64::from(x)),
        ),
        DataType::Float64 => numbers.extend(&array.as_primitive::<Float64Type>().values()[range]),
        _ => return None,
    }
    Some(if *array.data_type() == DataType::Float64 { Scalar::F64 } else { Scalar::F32 })
}

/// The point at `at` in a column of geometries: well-known binary, or GeoArrow's struct or list of coordinates.
pub(super) fn point_at(cells: &Cells, at: usize) -> Option<Point> {
    if let Some(Geometry::Point(point)) = cells.bytes(at).and_then(Geometry::of_binary) {
        return Some(point);
    }
    let number = |name: &str| coordinate(cells, at, name);
    let mut position = Vec::from_iter([number("x")?, number("y")?].into_iter().chain(number("z")));
    if position.iter().all(|coordinate| coordinate.is_nan()) {
        position.clear();
    }
    Some(Point { position, measure: number("m"), srid: None })
}

fn coordinate(cells: &Cells, at: usize, name: &str) -> Option<f64> {
    let value = |array: &dyn Array, at: usize| {
        let floats = array.as_primitive_opt::<Float64Type>()?;
        (at < floats.len() && floats.is_valid(at)).then(|| floats.value(at))
    };
    // A list's item is named by its coordinates, as in `xyz`.
    if let DataType::FixedSizeList(item, _) = cells.array().data_type() {
        let names = if item.name().starts_with("xy") { item.name() } else { "xyzm" };
        return value(&cells.list(at)?, names.find(name)?);
    }
    let fields = cells.array().as_struct_opt().filter(|fields| fields.is_valid(at))?;
    value(fields.column_by_name(name)?, at)
}

/// Adds the value at `at` to a row. `numbers` is room for a list.
pub(super) fn push_value(
    row: &mut Row,
    cells: &Cells,
    at: usize,
    numbers: &mut Vec<f64>,
) -> Result<(), String> {
    let array = cells.array();
    if array.is_valid(at)
        && let Some(scalar) = read_floats(array, at..at + 1, numbers)
    {
        row.push(Cell::Number(numbers[0], scalar));
    } else if let Some(list) = cells.list(at).filter(|list| list.null_count() == 0)
        && let Some(scalar) = read_floats(&list, 0..list.len(), numbers)
    {
        row.push(Cell::List(numbers, scalar));
    } else {
        // Integers go as text, which keeps every digit of an id.
        let may_be_numbers = array.data_type().is_numeric() || array.data_type().is_nested();
        match cells.text(at)? {
            None => row.push(Cell::Null),
            Some(text) if may_be_numbers => row.push(Cell::Text(&text)),
            Some(text) => row.push(Cell::String(&text)),
        }
    }
    Ok(())
}
