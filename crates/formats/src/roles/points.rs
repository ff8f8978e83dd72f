//! A key that is a column of geometries, all of them points.

use crate::crs::Crs;
use crate::error::{InputError, Result};
use crate::geometry::{Geometry, Point};
use crate::names::Axis;
use crate::options::ReadOptions;
use crate::roles::sample::Sample;
use crate::row::Cell;

/// How the points of a column become keys.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Points {
    /// 2, or 3 with z.
    pub(crate) dimensions: usize,
    pub(crate) crs: Crs,
    /// The reference system that the first cell names for itself, as all then must.
    pub(crate) srid: Option<u32>,
    /// Whether the points have more numbers than the key, so that the column is payload too.
    pub(crate) is_kept: bool,
    /// Whether the store has latitude first.
    pub(crate) is_reversed: bool,
}

impl Points {
    /// `None` if the column holds no geometries. It fails if they are all of other shapes.
    pub(super) fn of(
        sample: &Sample<'_>,
        options: &ReadOptions,
        at: usize,
    ) -> Result<Option<Self>> {
        if !sample.is_geometry(at) {
            return Ok(None);
        }
        let mut points = Vec::new();
        let mut other = None;
        for geometry in sample.filled(at).filter_map(Geometry::of_cell) {
            match geometry {
                Geometry::Point(point) => points.push(point),
                Geometry::Other(shape) => other = other.or(Some(shape)),
            }
        }
        let declared = sample.declared_in(at);
        if let Some(shape) =
            other.or(declared.and_then(|own| own.other_shape)).filter(|_| points.is_empty())
        {
            let problem = format!(
                "column {:?} has the shape {shape}, and only a Point can be the key here",
                sample.name(at)
            );
            return Err(InputError::new(problem).suggesting_shapes());
        }

        let first = points.iter().find(|point| !point.position.is_empty());
        let crs = match declared.map_or(Crs::Unknown, |own| own.crs) {
            Crs::Unknown => first.map_or(Crs::Unknown, Point::crs),
            known => known,
        };
        let has_z = first.is_some_and(|point| point.position.len() == 3);
        let takes_z = match &options.store {
            Some(store) => store.dimensions == 3,
            None => crs != Crs::Geographic && !options.is_geographic,
        };
        let dimensions = if has_z && takes_z { 3 } else { 2 };
        let has_more = |point: &Point| point.position.len() > dimensions || point.measure.is_some();
        let first_name = options.store.as_ref().and_then(|store| store.key_columns.first());
        Ok(Some(Self {
            dimensions,
            crs,
            srid: first.and_then(|point| point.srid),
            is_kept: options.only_keys || points.iter().any(has_more),
            is_reversed: dimensions == 2
                && first_name.and_then(|name| Axis::of(name)) == Some(Axis::Latitude),
        }))
    }

    /// The names of the key's numbers. If another column has one, they start with that of the column `at`.
    pub(super) fn names(self, sample: &Sample<'_>, at: usize) -> Vec<String> {
        let all =
            if self.crs == Crs::Geographic { ["lon", "lat", "altitude"] } else { ["x", "y", "z"] };
        let names = &all[..self.dimensions];
        let is_taken = names.iter().any(|name| sample.named(name).is_some());
        let prefix = if is_taken { format!("{}_", sample.name(at)) } else { String::new() };
        names.iter().map(|name| format!("{prefix}{name}")).collect()
    }

    /// Appends a cell's key, or says what is wrong with it.
    pub(crate) fn read(
        self,
        cell: Cell<'_>,
        key: &mut Vec<f64>,
    ) -> std::result::Result<(), String> {
        let point = match Geometry::of_cell(cell) {
            Some(Geometry::Point(point)) if !point.position.is_empty() => point,
            Some(Geometry::Other(shape)) => {
                return Err(format!("the geometry is a {shape}, not a Point"));
            }
            None if !cell.is_blank() => {
                return Err(format!("{} is no geometry", crate::error::excerpt(&cell.text())));
            }
            _ => return Err("the point is missing".into()),
        };
        let numbers = point.position.len() + usize::from(point.measure.is_some());
        if point.position.len() < self.dimensions || (numbers > self.dimensions && !self.is_kept) {
            return Err(format!(
                "the point has {numbers} numbers, but the key has {}",
                self.dimensions
            ));
        }
        if point.srid != self.srid {
            return Err("the point is in another reference system than the first".into());
        }
        key.extend(&point.position[..self.dimensions]);
        if self.is_reversed {
            key.reverse();
        }
        Ok(())
    }
}
