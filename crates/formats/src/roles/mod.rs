//! Deciding which columns are the key, the id and the payload, from a table's first rows.
//!
//! `sample` says what the columns hold. `id`, `key` and `payload` each choose theirs from it, in
//! that order. `contents` describes the outcome as a schema, and `notices` to the user.

pub(crate) mod contents;
mod id;
mod key;
pub(crate) mod nesting;
mod notices;
mod numbers;
pub(crate) mod payload;
mod places;
pub(crate) mod points;
pub(crate) mod sample;
pub(crate) mod shapes;
mod update;
pub(crate) mod vectors;

use nearstore::Schema;

use crate::crs::Crs;
use crate::error::{InputError, Result};
use crate::options::{Keys, Notify, ReadOptions};
use crate::roles::contents::Contents;
use crate::roles::id::Ids;
use crate::roles::notices::Choice;
use crate::roles::payload::PayloadCell;
use crate::roles::points::Points;
use crate::roles::sample::Sample;
use crate::roles::shapes::Shapes;
use crate::roles::vectors::Vectors;

/// The columns that each part of a record comes from.
#[derive(Debug, Default)]
pub(crate) struct Roles {
    pub(crate) key: Vec<usize>,
    pub(crate) vectors: Option<Vectors>,
    pub(crate) points: Option<Points>,
    pub(crate) shapes: Option<Shapes>,
    pub(crate) ids: Option<Ids>,
    pub(crate) payload: Vec<PayloadCell>,
}

pub(crate) fn assign(
    sample: &Sample<'_>,
    options: &ReadOptions,
    notify: &Notify,
) -> Result<(Roles, Contents)> {
    let ids = id::choose(sample, options, notify)?;
    let id = ids.map(|ids| ids.column);
    let is_empty = sample.width() == 0;
    let is_key_known = options.store.is_some() || options.keys == Keys::Strings;
    if options.keys == Keys::OnlyIds || (is_empty && is_key_known) {
        let schema = options.store.clone().unwrap_or(Schema::text());
        return Ok((
            Roles { ids, ..Roles::default() },
            Contents::without_keys(schema, id.is_some()),
        ));
    }
    if is_empty {
        return Err(InputError::new("the file is empty"));
    }

    if let Some(store) = options.store.as_ref().filter(|_| options.updates_store)
        && !update::has_key(sample, options, store, id)?
    {
        let payload =
            payload::arrange(sample, options, &payload::remaining(sample, options, id, &[]))?;
        let contents = Contents {
            added_columns: payload.added,
            ..Contents::without_keys(store.clone(), id.is_some())
        };
        return Ok((Roles { ids, payload: payload.cells, ..Roles::default() }, contents));
    }
    let key = key::choose(sample, options, id, notify)?;
    let used_up =
        if key.points.is_some_and(|points| points.is_kept) { &[] } else { &key.columns[..] };
    let rest = payload::remaining(sample, options, id, used_up);
    let mut schema = contents::schema(sample, options, &key, &rest)?;
    if let Some(Ids { column, are_text }) = ids {
        schema.has_text_ids = are_text;
        if are_text || (sample.table.named && sample.name(column) != "id") {
            schema.properties.insert(id::ID_COLUMN.into(), sample.name(column).into());
        }
    }
    if sample.table.named && (key.vectors.is_some() || key.has_geometries()) {
        schema.properties.insert(key::KEY_COLUMN.into(), sample.name(key.columns[0]).into());
    }
    Choice { sample, options, key: &key, payload: &rest }.announce(notify);
    let payload = payload::arrange(sample, options, &rest)?;

    let latitude_first = contents::is_latitude_first(&schema);
    let contents = Contents {
        schema,
        has_ids: id.is_some(),
        has_keys: true,
        latitude_first,
        may_be_places: key.has_geometries() && key.crs == Crs::Unknown,
        added_columns: payload.added,
    };
    Ok((
        Roles {
            key: key.columns,
            vectors: key.vectors,
            points: key.points,
            shapes: key.shapes,
            ids,
            payload: payload.cells,
        },
        contents,
    ))
}
