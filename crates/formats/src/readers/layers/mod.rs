//! The formats of map layers, whose every row is one geometry and its attributes.

mod dbase;
pub(crate) mod flatgeobuf;
pub(crate) mod geopackage;
mod rings;
pub(crate) mod shapefile;
pub(crate) mod wkb;

use nearstore::columns::ColumnType;

use crate::crs::Crs;
use crate::error::Result;
use crate::table::{DeclaredGeometry, Rows, Table};

/// An attribute's name and type.
type Attribute = (String, ColumnType);

/// A table of rows that have the geometry first. `crs` is the definition of the reference system, if there is one.
fn table_of(
    attributes: Vec<Attribute>,
    crs: Option<String>,
    rows: impl Rows + 'static,
) -> Result<Table> {
    let geometry = ("geometry".to_owned(), ColumnType::Text);
    let (names, types) = [geometry].into_iter().chain(attributes).unzip();
    let mut table = Table { types, ..Table::named(names, rows)? };
    table.declared.geometry = Some(DeclaredGeometry {
        columns: vec![0],
        crs: Crs::of_definition(crs.as_deref()),
        crs_definition: crs,
        other_shape: None,
        is_of_layer: true,
    });
    Ok(table)
}

/// A reference system's code if EPSG gave it one, and else any well-known text for it.
fn crs_definition(authority: &str, code: i64, text: Option<&str>) -> Option<String> {
    let name = format!("EPSG:{code}");
    if authority.eq_ignore_ascii_case("EPSG") && Crs::of_text(&name) != Crs::Unknown {
        return Some(name);
    }
    text.filter(|text| Crs::of_text(text) != Crs::Unknown).map(str::to_owned)
}
