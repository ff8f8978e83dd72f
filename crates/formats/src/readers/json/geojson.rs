//! GeoJSON features as rows.

use nearstore::ShapeKind;
use serde_json::value::RawValue;

use crate::crs::Crs;
use crate::error::{InputError, Place, Result};
use crate::geometry::kind_named;
use crate::readers::json::fields::{Field, Fields, parse_as};

/// How features become rows.
#[derive(Debug, Clone, Copy)]
pub(super) struct Features {
    pub(super) crs: Crs,
    /// Whether a geometry stays one field. Otherwise it must be a point, whose coordinates become fields.
    pub(super) has_shapes: bool,
}

fn type_of<'a>(object: &Fields<'a>) -> Option<&'a str> {
    Some(object.get("type")?.get().trim_matches('"'))
}

pub(super) fn has_type(object: &Fields<'_>, name: &str) -> bool {
    type_of(object) == Some(name)
}

/// The reference system that an object names for itself.
fn crs_of(object: &Fields<'_>) -> Option<Crs> {
    object.get("crs").map(Crs::of_member)
}

impl Features {
    pub(super) fn is_one(self, object: &Fields<'_>) -> bool {
        has_type(object, "Feature") && (object.has("geometry") || self.has_shapes)
    }

    /// The fields that a geometry becomes, in GeoJSON's order.
    fn geometry_names(self) -> &'static [&'static str] {
        match self.crs {
            _ if self.has_shapes => &["geometry"],
            Crs::Geographic => &["lon", "lat", "altitude", "measure"],
            _ => &["x", "y", "altitude", "measure"],
        }
    }

    /// Those of them that are the key.
    pub(super) fn key_names(self) -> &'static [&'static str] {
        let names = self.geometry_names();
        &names[..names.len().min(2)]
    }

    /// The fields of a row: those of the value, or a feature's id, geometry and properties.
    pub(super) fn row_fields(self, text: &str, place: Place) -> Result<Fields<'_>> {
        let fields = Fields::parse(text, place)?;
        if self.is_one(&fields) {
            return self.flatten(&fields, place);
        }
        let kind = type_of(&fields)
            .and_then(kind_named)
            .filter(|_| fields.has("coordinates") || fields.has("geometries"));
        if self.has_shapes && kind.is_some() {
            // It is a geometry with no feature around it.
            return Ok(Fields {
                list: vec![Field { name: "geometry".into(), value: parse_as(text, place)? }],
            });
        }
        Ok(fields)
    }

    fn flatten<'a>(self, feature: &Fields<'a>, place: Place) -> Result<Fields<'a>> {
        let mut list = Vec::new();
        if let Some(value) = feature.get("id") {
            list.push(Field { name: "id".into(), value });
        }
        for (&name, value) in self.geometry_names().iter().zip(self.geometry(feature, place)?) {
            list.push(Field { name: name.into(), value });
        }
        let own = list.len();
        for mut property in member(feature, "properties", place)?.list {
            if list[..own].iter().any(|field| field.name.eq_ignore_ascii_case(&property.name)) {
                property.name = format!("{}_2", property.name).into();
            }
            list.push(property);
        }
        Ok(Fields { list })
    }

    /// The values of [those fields](Self::geometry_names).
    fn geometry<'a>(self, feature: &Fields<'a>, place: Place) -> Result<Vec<&'a RawValue>> {
        let geometry = member(feature, "geometry", place)?;
        let bad_row = |problem: &str| InputError::bad_row(place, problem);
        if crs_of(&geometry).or(crs_of(feature)).is_some_and(|own| own != self.crs) {
            return Err(bad_row("the feature is in another reference system than the file"));
        }
        if self.has_shapes {
            return Ok(vec![
                feature.get("geometry").ok_or_else(|| bad_row("the geometry is missing"))?,
            ]);
        }
        match (type_of(&geometry).and_then(kind_named), geometry.get("coordinates")) {
            (Some(ShapeKind::Point), Some(coordinates)) => parse_as(coordinates.get(), place),
            (Some(ShapeKind::Point) | None, _) => {
                Err(bad_row("the feature's geometry is not a Point"))
            }
            (Some(kind), _) => {
                Err(bad_row(&format!("the feature's geometry is not a Point, but a {kind}"))
                    .suggesting_shapes())
            }
        }
    }
}

/// An object inside a feature, which is empty if it is null or missing.
fn member<'a>(feature: &Fields<'a>, name: &str, place: Place) -> Result<Fields<'a>> {
    match feature.get(name) {
        Some(value) => parse_as(value.get(), place),
        None => Ok(Fields::default()),
    }
}
