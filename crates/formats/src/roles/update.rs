//! Whether the rows of an update move their records.

use nearstore::{KeyType, Schema, columns};

use crate::error::{InputError, Result};
use crate::names::Axis;
use crate::options::ReadOptions;
use crate::roles::key::KEY_COLUMN;
use crate::roles::sample::Sample;

/// Whether rows that update a store have a key, or part of one. Their columns of numbers are not guessed to be it, as
/// any of them may be a new column of the payload.
pub(super) fn has_key(
    sample: &Sample<'_>,
    options: &ReadOptions,
    store: &Schema,
    id: Option<usize>,
) -> Result<bool> {
    if !options.coords.is_empty() || sample.table.declared.geometry.is_some() {
        return Ok(true);
    }
    if !sample.table.named {
        return Err(InputError::new(
            "the file does not name its columns, so it cannot say which of them to update",
        ));
    }
    let numbers = store.key_names().len();
    let is_key = |at: usize| {
        let name = sample.name(at);
        columns::find(name, &store.key_names()).is_ok()
            || store.properties.get(KEY_COLUMN).and_then(|own| sample.named(own)) == Some(at)
            // Unlike `dest_lat`, a plain `lat` can only be the record's own position.
            || (numbers == 2 && Axis::of_whole_name(name).is_some())
            || name == "key"
            || (store.key_type == KeyType::Shape && sample.is_geometry(at))
    };
    let is_payload = |at: usize| columns::find(sample.name(at), &store.payload_columns).is_ok();
    let unknown = || (0..sample.width()).filter(|&at| Some(at) != id && !is_payload(at));
    if unknown().any(is_key) {
        return Ok(true);
    }
    let may_be_key = |&at: &usize| {
        sample.list_length(at) == Some(numbers)
            || sample.is_geometry(at)
            || (numbers == 2 && Axis::of(sample.name(at)).is_some())
            || (numbers <= 3 && ["x", "y"].contains(&sample.name(at)))
    };
    match unknown().find(may_be_key) {
        Some(at) => Err(InputError::new(format!(
            "column {:?} could be the key or a new column; name it with --coords to move the records, or first add it \
             with `nearstore alter --add`",
            sample.name(at)
        ))),
        None => Ok(false),
    }
}
