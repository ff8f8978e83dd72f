//! Deciding which columns are the key, the id and the payload, from a table's first rows.
//!
//! `sample` says what the columns hold. `id`, `key` and `payload` each choose theirs from it, in
//! that order, and `shape` describes the outcome as a schema.

mod id;
mod key;
mod numbers;
pub(crate) mod payload;
pub(crate) mod points;
pub(crate) mod sample;
pub(crate) mod shape;

use nearstore::{KeyType, Schema};

use crate::crs::Crs;
use crate::error::{InputError, Result};
use crate::options::{Keys, Notify, ReadOptions};
use crate::roles::id::Ids;
use crate::roles::key::KeyColumns;
use crate::roles::payload::PayloadCell;
use crate::roles::points::Points;
use crate::roles::sample::Sample;
use crate::roles::shape::Shape;

/// The columns that each part of a record comes from.
#[derive(Debug, Default)]
pub(crate) struct Roles {
    pub(crate) key: Vec<usize>,
    /// The length of the lists, if the key is one column of them.
    pub(crate) list_length: Option<usize>,
    pub(crate) points: Option<Points>,
    pub(crate) ids: Option<Ids>,
    pub(crate) payload: Vec<PayloadCell>,
}

pub(crate) fn assign(
    sample: &Sample<'_>,
    options: &ReadOptions,
    notify: &Notify,
) -> Result<(Roles, Shape)> {
    let ids = id::choose(sample, options, notify)?;
    let id = ids.map(|ids| ids.column);
    let is_empty = sample.width() == 0;
    let is_key_known = options.store.is_some() || options.keys == Keys::Strings;
    if options.keys == Keys::OnlyIds || (is_empty && is_key_known) {
        let schema = options.store.clone().unwrap_or(Schema::text());
        let shape = Shape {
            schema,
            has_ids: id.is_some(),
            latitude_first: false,
            may_be_places: false,
            added_columns: Vec::new(),
        };
        return Ok((Roles { ids, ..Roles::default() }, shape));
    }
    if is_empty {
        return Err(InputError::new("the file is empty"));
    }

    let key = key::choose(sample, options, id, notify)?;
    let used_up =
        if key.points.is_some_and(|points| points.is_kept) { &[] } else { &key.columns[..] };
    let rest = payload::remaining(sample, options, id, used_up);
    let mut schema = shape::schema(sample, options, &key, &rest)?;
    if let Some(Ids { column, are_text: true }) = ids {
        schema.has_text_ids = true;
        schema.properties.insert(id::ID_COLUMN.into(), sample.name(column).into());
    }
    announce(sample, options, notify, &key, &rest);
    let payload = payload::arrange(sample, options, &rest)?;

    let latitude_first = shape::is_latitude_first(&schema);
    let shape = Shape {
        schema,
        has_ids: id.is_some(),
        latitude_first,
        may_be_places: key.points.is_some() && key.crs == Crs::Unknown,
        added_columns: payload.added,
    };
    Ok((
        Roles {
            key: key.columns,
            list_length: key.list_length,
            points: key.points,
            ids,
            payload: payload.cells,
        },
        shape,
    ))
}

/// Tells the user which columns were taken for the key, if that was a guess.
fn announce(
    sample: &Sample<'_>,
    options: &ReadOptions,
    notify: &Notify,
    key: &KeyColumns,
    payload: &[usize],
) {
    let had_no_choice = !options.coords.is_empty()
        || sample.table.array.is_some()
        || sample.width() <= 1
        || (options.only_keys && sample.width() <= key.columns.len());
    if had_no_choice {
        return;
    }
    let label = if key.key_type == KeyType::Text { "key" } else { "coordinates" };
    let mut message = format!("{label}: {}", sample.listed(&key.columns));
    if !payload.is_empty() {
        message += &format!("; payload: {}", sample.listed(payload));
    }
    notify(message);
    let is_wider = |at: usize| sample.list_length(at).is_some_and(|own| own > key.columns.len());
    if key.list_length.is_none()
        && options.store.is_none()
        && let Some(&at) = payload.iter().find(|&&at| is_wider(at) && !sample.is_geometry(at))
    {
        let name = sample.name(at);
        notify(format!("column {name:?} holds vectors; to search those, name it with --coords"));
    }
}
