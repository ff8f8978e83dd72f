//! Choosing the column of ids.

use crate::error::{InputError, Result};
use crate::number::whole_number;
use crate::options::{IdColumn, Keys, Notify, ReadOptions};
use crate::roles::sample::Sample;

/// The property in which a store keeps the name of the column that its ids came from.
pub(super) const ID_COLUMN: &str = "id_column";

/// The column of ids.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Ids {
    pub(crate) column: usize,
    pub(crate) are_text: bool,
}

/// `None` if the rows are to be numbered.
pub(super) fn choose(
    sample: &Sample<'_>,
    options: &ReadOptions,
    notify: &Notify,
) -> Result<Option<Ids>> {
    let ids = find(sample, options, notify)?;
    if let Some(Ids { column, are_text: false }) = ids
        && options.store.is_none()
        && !options.only_keys
        && let Some(padded) =
            sample.filled(column).map(|cell| cell.text()).find(|text| has_leading_zero(text))
    {
        notify(format!("ids such as {padded:?} lose their leading zeros; --text-ids keeps them"));
    }
    Ok(ids)
}

fn has_leading_zero(text: &str) -> bool {
    matches!(text.trim().as_bytes(), [b'0', b'0'..=b'9', ..])
}

fn find(sample: &Sample<'_>, options: &ReadOptions, notify: &Notify) -> Result<Option<Ids>> {
    let are_text = options.store_has_text_ids().unwrap_or(options.text_ids);
    let column = match &options.id {
        IdColumn::Named(name) => sample.given(name)?,
        IdColumn::Guess if options.keys == Keys::OnlyIds => in_list_of_ids(sample, options)?,
        _ if are_text && sample.width() > 0 => of_text(sample, options)?,
        IdColumn::None => return Ok(None),
        IdColumn::Guess
            if options.joins_store
                && let Some(column) = remembered(sample, options) =>
        {
            column
        }
        IdColumn::Guess => {
            return Ok(guess(sample, options, notify).map(|column| Ids { column, are_text }));
        }
    };
    // Among whole numbers, a few cells that are not are errors.
    let numbers = sample.filled(column).filter_map(whole_number).count();
    let are_mostly_text =
        options.store_has_text_ids().is_none() && 2 * numbers < sample.filled(column).count();
    Ok(Some(Ids { column, are_text: are_text || are_mostly_text }))
}

/// The column named like the one that the store's ids came from.
fn remembered(sample: &Sample<'_>, options: &ReadOptions) -> Option<usize> {
    sample.named(options.store.as_ref()?.properties.get(ID_COLUMN)?)
}

/// That column, or else the one named `id`.
fn by_usual_name(sample: &Sample<'_>, options: &ReadOptions) -> Option<usize> {
    remembered(sample, options).or_else(|| sample.named("id"))
}

fn of_text(sample: &Sample<'_>, options: &ReadOptions) -> Result<usize> {
    let column = by_usual_name(sample, options).filter(|_| options.id == IdColumn::Guess);
    column.ok_or_else(|| {
        InputError::new("the ids are text, so each row needs one; name their column with --id")
    })
}

fn in_list_of_ids(sample: &Sample<'_>, options: &ReadOptions) -> Result<usize> {
    // What passes for the name of a lone column of text may be its first id.
    let is_in_doubt = sample.table.named && options.store_has_text_ids() == Some(true);
    let only = (sample.width() <= 1 && !is_in_doubt).then_some(0);
    only.or_else(|| by_usual_name(sample, options)).ok_or_else(|| {
        InputError::new("expected one id to a line, or a table with a column named id")
    })
}

/// The column named `id`, if it holds whole numbers.
fn guess(sample: &Sample<'_>, options: &ReadOptions, notify: &Notify) -> Option<usize> {
    let at = sample.named("id")?;
    // Queries' ids are never read, so they may be anything.
    if !options.only_keys
        && let Some(row) = sample.rows.iter().find(|row| whole_number(row.cell(at)).is_none())
    {
        let remedy = if options.joins_store { "" } else { "; --text-ids makes it the ids" };
        notify(format!(
            "the id column is not all whole numbers ({}), so it is kept as payload and the rows are numbered{remedy}",
            row.place
        ));
        return None;
    }
    Some(at)
}
