//! A key that is a column of lines, polygons or other shapes.

use nearstore::Shape;

use crate::crs::Crs;
use crate::error::{InputError, Result};
use crate::geometry::{shape_of, srid_of};
use crate::options::ReadOptions;
use crate::roles::key::KEY_COLUMN;
use crate::roles::sample::Sample;
use crate::row::Cell;

/// How the cells of a column become shapes.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Shapes {
    /// The reference system that the first cell names for itself, as all then must.
    srid: Option<u32>,
}

impl Shapes {
    /// The column that the user names, or that the file declares, or that the store came from, or else the only one of
    /// geometries.
    pub(super) fn column(
        sample: &Sample<'_>,
        options: &ReadOptions,
        candidates: &[usize],
    ) -> Result<usize> {
        match &options.coords[..] {
            [] => {}
            [only] => return sample.given(only),
            _ => return Err(InputError::new("a shape is one column, but --coords names several")),
        }
        if let Some(&[only]) = sample.table.declared.geometry.as_ref().map(|own| &own.columns[..]) {
            return Ok(only);
        }
        let remembered = options.store.as_ref().and_then(|store| store.properties.get(KEY_COLUMN));
        if let Some(at) = remembered.and_then(|name| sample.named(name)) {
            return Ok(at);
        }
        let geometries =
            Vec::from_iter(candidates.iter().copied().filter(|&at| sample.is_geometry(at)));
        match geometries[..] {
            [only] => Ok(only),
            [] => sample.named("geometry").ok_or_else(|| {
                InputError::new("no column holds well-known text, well-known binary or GeoJSON; name the shapes' column with --coords")
            }),
            _ => Err(sample.doubt_among(&geometries)),
        }
    }

    pub(super) fn of(sample: &Sample<'_>, at: usize) -> Self {
        Self { srid: sample.filled(at).next().and_then(|cell| srid_in(cell)) }
    }

    /// The reference system that the cells name.
    pub(super) fn crs(self) -> Crs {
        self.srid.map_or(Crs::Unknown, Crs::of_epsg)
    }

    pub(super) fn crs_definition(self) -> Option<String> {
        Some(format!("EPSG:{}", self.srid?))
    }

    /// A cell's shape, or what is wrong with it.
    pub(crate) fn read(self, cell: Cell<'_>) -> std::result::Result<Shape, String> {
        let shape = match cell {
            Cell::Shape(shape) => shape.clone(),
            _ if cell.is_blank() => return Err("the geometry is missing".into()),
            _ => shape_of(&cell.text())?,
        };
        if srid_in(cell) != self.srid {
            return Err("the shape is in another reference system than the first".into());
        }
        Ok(shape)
    }
}

fn srid_in(cell: Cell<'_>) -> Option<u32> {
    match cell {
        Cell::Text(text) | Cell::String(text) => srid_of(text),
        _ => None,
    }
}
