//! Finding where a table starts, and whether it has a header.

use crate::error::{InputError, Result};
use crate::names::marks_header;
use crate::number::is_number;
use crate::options::Delimiter;
use crate::readers::delimited::sniff::{Reading, is_comment, is_numeric};
use crate::readers::delimited::whole_keys::has_key_like;
use crate::row::Row;

/// The top of a table.
#[derive(Default)]
pub(super) struct Top {
    /// The titles and comments above its first row.
    pub(super) rows_above: usize,
    /// The columns' names, if that row is a header.
    pub(super) names: Option<Vec<String>>,
}

/// `header` is what the user has said of whether there is one.
pub(super) fn find(reading: &Reading, header: Option<bool>) -> Result<Top> {
    let first = (0..reading.rows.len()).find(|&at| !is_preamble(reading, at)).unwrap_or(0);
    let Some(row) = reading.rows.get(first) else { return Ok(Top::default()) };
    if header != Some(false)
        && first > 0
        && reading.numbers_in(row) > 0
        && let Some(names) = commented_names(reading, &reading.rows[first - 1])
    {
        return Ok(Top { rows_above: first - 1, names: Some(names) });
    }
    let has_header = match header {
        Some(said) => said,
        None => is_header(reading, first)?,
    };
    if has_header {
        return Ok(Top { rows_above: first, names: Some(texts(row)) });
    }
    check_rows_above(reading, first)?;
    Ok(Top { rows_above: first, names: None })
}

fn texts(row: &Row) -> Vec<String> {
    row.cells().map(|cell| cell.text().into_owned()).collect()
}

/// Whether a row is a comment, or a title, which a spreadsheet pads to the table's width.
fn is_preamble(reading: &Reading, at: usize) -> bool {
    let row = &reading.rows[at];
    if !reading.fits(row) || (is_comment(row) && !is_data(reading, row)) {
        return true;
    }
    let Some(next) = reading.rows.get(at + 1) else { return false };
    row.used() < reading.filled
        && reading.has_numbers()
        && reading.numbers_in(row) == 0
        && (reading.numbers_in(next) == 0 || row.used() == 1)
}

/// Whether a row that starts like a comment is data all the same, as `#ff0000,1,2` is.
fn is_data(reading: &Reading, row: &Row) -> bool {
    let first = row.cell(0).text();
    reading.numbers_in(row) > 0
        && !first.trim_start_matches(['#', '/', '%']).starts_with(' ')
        && first != "#"
}

/// The names in a comment such as `# x y`, which is how NumPy writes a header.
fn commented_names(reading: &Reading, row: &Row) -> Option<Vec<String>> {
    if !is_comment(row) {
        return None;
    }
    let mut names = texts(row);
    names[0] = names[0].trim_start_matches(['#', '/', '%', ' ']).to_owned();
    if names[0].is_empty() && reading.delimiter == Delimiter::Spaces {
        names.remove(0);
    }
    let are_names = names.len() == reading.width && !names.iter().any(|name| is_number(name));
    are_names.then_some(names)
}

/// Whether the table's first row names its columns. It fails if that is in doubt.
fn is_header(reading: &Reading, first: usize) -> Result<bool> {
    let row = &reading.rows[first];
    let body = &reading.rows[first + 1..];
    let numbers = reading.numbers_in(row);
    let numbers_if_data =
        (0..reading.width).filter(|&at| reading.numeric[at] && !row.cell(at).is_blank()).count();
    if numbers_if_data == 0 && has_key_like(row, body) {
        return Ok(false);
    }
    if numbers == 0 {
        return Ok(numbers_if_data > 0 || !body.is_empty() || !row.cells().any(is_numeric));
    }
    // Beside fractions, a `Y` or a `long` is more likely a value than a name.
    let looks_like_data = numbers == numbers_if_data
        && row.cells().any(|cell| is_numeric(cell) && cell.text().contains('.'));
    if row.cells().any(|cell| marks_header(&cell.text(), looks_like_data)) {
        return Ok(true);
    }
    let doubt = if numbers_the_columns(reading, row, body) {
        "it numbers the columns"
    } else if numbers == numbers_if_data {
        return Ok(false);
    } else {
        "it has text above some columns of numbers, and numbers above others"
    };
    Err(InputError::fatal(
        row.place,
        format!(
            "this row may be a header or may be data: {doubt}; say which with --header or --no-header"
        ),
    ))
}

/// Whether a row is 0, 1, 2 and so on, as pandas names columns, above rows that are not integers.
fn numbers_the_columns(reading: &Reading, row: &Row, body: &[Row]) -> bool {
    // A data frame's index may come first, with a blank for its name.
    let from = usize::from(row.cell(0).is_blank());
    // Columns of text may follow, as `label` does.
    let end = (0..reading.width).rfind(|&at| reading.numeric[at]).map_or(0, |last| last + 1);
    let counts_up =
        end > from + 1 && (from..end).all(|at| row.cell(at).text() == (at - from).to_string());
    let is_integers = |row: &Row| {
        row.cells().take(end).skip(1).all(|cell| cell.text().trim().parse::<i64>().is_ok())
    };
    counts_up && !body.is_empty() && !body.iter().any(is_integers)
}

/// With no header below it, a row that does not fit may be data, or the header itself. So only
/// comments and plain titles are skipped.
fn check_rows_above(reading: &Reading, first: usize) -> Result<()> {
    let (above, table) = reading.rows.split_at(first);
    // Pairs such as 1,5 may be one column with a decimal comma, whose name looks like a title.
    let may_be_one_column = reading.delimiter == Delimiter::Byte(b',')
        && reading.width == 2
        && table.iter().flat_map(Row::cells).all(|cell| cell.text().parse::<i64>().is_ok());
    let is_title = |row: &Row| row.used() <= 1 && !is_numeric(row.cell(0)) && !may_be_one_column;
    let Some(odd) = above.iter().find(|row| !is_comment(row) && !is_title(row)) else {
        return Ok(());
    };
    let remedy =
        "mend it, start it with # if it is a title, or name the delimiter with --delimiter";
    Err(InputError::fatal(
        odd.place,
        format!(
            "this row has {} cells, but {} has {}; {remedy}",
            odd.len(),
            table[0].place,
            reading.width
        ),
    ))
}
