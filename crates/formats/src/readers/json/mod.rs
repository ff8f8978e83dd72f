//! JSON Lines, JSON arrays of rows, and GeoJSON.

mod fields;
mod geojson;
mod layout;
mod nesting;
mod non_finite;
mod scan;
mod values;

use std::collections::{HashMap, VecDeque};

use crate::crs::{Crs, DEFAULT_DEFINITION};
use crate::error::{InputError, Place, Result, excerpt};
use crate::geojson::GeometryObject;
use crate::options::{Keys, Notify, ReadOptions};
use crate::readers::json::fields::{Field, Fields};
use crate::readers::json::geojson::Features;
use crate::readers::json::layout::{Layout, RECORD_SEPARATOR, trim};
use crate::readers::json::scan::Elements;
use crate::readers::json::values::Values;
use crate::row::{Cell, Row};
use crate::stream::Stream;
use crate::table::{DeclaredGeometry, Rows, Table, check_width};
use crate::text::encoding::Charset;

/// The bad rows that may come before the first good one, which says whether the rows have names.
const MAX_BAD_AT_START: usize = 1000;

/// Whether a file that starts so is JSON.
pub(crate) fn is_json(head: &[u8]) -> bool {
    let mut marks =
        head.iter().filter(|&&byte| !byte.is_ascii_whitespace() && byte != RECORD_SEPARATOR);
    matches!(
        (marks.next(), marks.next()),
        (Some(b'{'), Some(b'"')) | (Some(b'['), Some(b'{' | b'[' | b'-' | b'0'..=b'9'))
    )
}

/// The columns are the rows' fields, in the order in which they appear.
///
/// A collection may name its reference system after its features. So it is read twice, and `twice` makes two
/// streams of one.
pub(crate) fn open(
    source: Stream,
    charset: Charset,
    options: &ReadOptions,
    notify: &Notify,
    twice: impl FnOnce(Stream) -> Result<[Stream; 2]>,
) -> Result<Table> {
    let (layout, mut source) = layout::find(source)?;
    let mut crs = None;
    if layout == Layout::Collection {
        let [first, second] = twice(source)?;
        crs = Elements::new(first, layout, options.max_row())?.into_crs()?;
        source = second;
    }
    let mut rows = JsonRows {
        values: Values::new(source, layout, charset, options.max_row())?,
        notify: notify.clone(),
        has_noted_infinity: false,
        ahead: VecDeque::new(),
        features: Features { crs: Crs::Geographic, has_shapes: options.keys == Keys::Shapes },
        shape_column: None,
        columns: HashMap::new(),
        new_columns: Vec::new(),
        text: String::new(),
    };

    let first = rows.look_at_first()?;
    let text = rows.ahead.back().filter(|_| first.is_some()).and_then(|own| own.as_ref().ok());
    let text = text.map_or("", |held| trim(&held.text));
    let fields = first.and_then(|place| Fields::parse(text, place).ok());
    let feature = fields.filter(|own| rows.features.is_one(own));
    let is_object = text.starts_with('{');
    let is_geojson = feature.is_some();
    let id = feature.as_ref().and_then(|feature| feature.get("id")).map(|_| "id");
    let crs = crs.or(feature.and_then(|feature| Some(feature.get("crs")?.get().to_owned())));
    let crs = crs.map(|json| serde_json::from_str(&json).unwrap_or_default());
    let crs_definition = crs.as_ref().map_or(Some(DEFAULT_DEFINITION.into()), Crs::definition_in);
    rows.features.crs = Crs::of_definition(crs_definition.as_deref());
    if !is_object {
        return Ok(Table { is_json: true, ..Table::unnamed(0, rows)? });
    }
    if !is_geojson {
        return Ok(Table { is_json: true, ..Table::named(Vec::new(), rows)? });
    }
    let key = rows.features.key_names();
    let names = Vec::from_iter(id.iter().chain(key).map(|&name| name.to_owned()));
    let geometry = DeclaredGeometry {
        columns: (names.len() - key.len()..names.len()).collect(),
        crs: rows.features.crs,
        crs_definition,
        other_shape: None,
        is_of_layer: false,
    };
    rows.shape_column = rows.features.has_shapes.then(|| geometry.columns[0]);
    rows.columns.extend(names.iter().cloned().zip(0..));
    let mut table = Table { is_json: true, ..Table::named(names, rows)? };
    table.declared.geometry = Some(geometry);
    Ok(table)
}

/// A value that was read to look at, and is still to be given out.
struct Held {
    place: Place,
    text: String,
}

struct JsonRows {
    values: Values,
    notify: Notify,
    has_noted_infinity: bool,
    ahead: VecDeque<Result<Held>>,
    features: Features,
    /// The column of their geometries, if those are read as shapes.
    shape_column: Option<usize>,
    /// Each field's column.
    columns: HashMap<String, usize>,
    new_columns: Vec<String>,
    /// The value last read.
    text: String,
}

impl JsonRows {
    /// Reads the file's next value into `self.text`.
    fn next_value(&mut self) -> Result<Option<Place>> {
        let Some(place) = self.values.next(&mut self.text)? else { return Ok(None) };
        if non_finite::replace_with_null(&mut self.text) && !self.has_noted_infinity {
            self.has_noted_infinity = true;
            (self.notify)(format!("{place} has Infinity, which JSON lacks; it is read as null"));
        }
        Ok(Some(place))
    }

    /// Reads ahead as far as the first value that can be parsed, and returns its place.
    fn look_at_first(&mut self) -> Result<Option<Place>> {
        while self.ahead.len() < MAX_BAD_AT_START {
            let parsed = self.next_value().and_then(|place| {
                place.map(|place| Fields::parse(trim(&self.text), place).map(|_| place)).transpose()
            });
            match parsed {
                Ok(first) => {
                    let text = std::mem::take(&mut self.text);
                    self.ahead.extend(first.map(|place| Ok(Held { place, text })));
                    return Ok(first);
                }
                Err(error) if error.is_bad_row() => self.ahead.push_back(Err(error)),
                Err(error) => return Err(error),
            }
        }
        Ok(None)
    }

    fn read_value(&mut self) -> Result<Option<Place>> {
        let Some(held) = self.ahead.pop_front() else { return self.next_value() };
        let Held { place, text } = held?;
        self.text = text;
        Ok(Some(place))
    }

    /// For each column, its JSON in the value last read.
    fn cells(&mut self, place: Place) -> Result<Vec<Option<&str>>> {
        let text = trim(&self.text);
        let mut cells = vec![None; self.columns.len()];
        let is_later_array = !text.starts_with('{') && !cells.is_empty();
        for Field { name, value } in self.features.row_fields(text, place)?.list {
            let at = match self.columns.get(&*name) {
                Some(&at) => at,
                None if is_later_array && value.get().parse::<f64>().is_ok() => {
                    return Err(InputError::bad_row(
                        place,
                        "the row has more numbers than those before it",
                    ));
                }
                None => {
                    check_width(cells.len() + 1)?;
                    self.columns.insert(name.to_string(), cells.len());
                    self.new_columns.push(name.to_string());
                    cells.push(None);
                    cells.len() - 1
                }
            };
            if cells[at].replace(value.get()).is_some() {
                return Err(InputError::bad_row(
                    place,
                    format!("the field {} is there twice", excerpt(&name)),
                ));
            }
        }
        Ok(cells)
    }
}

impl Rows for JsonRows {
    fn has_row_at_hand(&self) -> bool {
        !self.ahead.is_empty()
    }

    fn read(&mut self, row: &mut Row) -> Result<bool> {
        let Some(place) = self.read_value()? else { return Ok(false) };
        row.start(place);
        let shape_column = self.shape_column;
        for (at, cell) in self.cells(place)?.into_iter().enumerate() {
            match cell {
                None => row.push_absent(),
                Some("null") => row.push(Cell::Null),
                Some(text)
                    if shape_column == Some(at)
                        && let Some(object) = GeometryObject::parse(text) =>
                {
                    row.push_shape(object.shape())?
                }
                Some(quoted) if quoted.starts_with('"') => {
                    let text: String = serde_json::from_str(quoted).map_err(|error| {
                        InputError::bad_row(place, format!("invalid JSON: {error}"))
                    })?;
                    row.push(Cell::String(&text));
                }
                Some(other) => row.push(Cell::Text(other)),
            }
        }
        Ok(true)
    }

    fn take_new_columns(&mut self) -> Vec<String> {
        std::mem::take(&mut self.new_columns)
    }
}
