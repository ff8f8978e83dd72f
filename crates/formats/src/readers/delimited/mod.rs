//! Tables in text: CSV and its relatives.

mod counted;
mod geometries;
mod header;
mod sniff;
mod split;
mod whole_keys;
mod word2vec;

use crate::error::{InputError, Place, Result, excerpt};
use crate::names::marks_header;
use crate::options::{Delimiter, Keys, Notify, Quotes, ReadOptions};
use crate::readers::delimited::counted::{Frames, TELLING_LINES};
use crate::readers::delimited::header::Top;
use crate::readers::delimited::sniff::Reading;
use crate::readers::delimited::split::{Dialect, LineSource};
use crate::readers::strings;
use crate::row::Row;
use crate::table::{Rows, Table, check_width};
use crate::text::lines::{CountFrom, Lines, without_end};

/// The lines from which the delimiter and the header are worked out.
const SAMPLE_LINES: usize = 200;

/// What to make of a file that has only one column, or no numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fallback {
    /// It is a table all the same.
    None,
    /// Each line is a string.
    Strings,
}

/// Whether a line is more than a comment, a title or a header: it has the numbers of a key, or the keys are strings.
fn may_be_row(line: &str, options: &ReadOptions) -> bool {
    if options.keys == Keys::Strings {
        return !line.trim().is_empty();
    }
    let words = line.split(|c: char| c.is_whitespace() || ",;|\"[]{}()".contains(c));
    let numbers = words.filter(|word| word.parse().is_ok_and(f64::is_finite)).count();
    let wanted = options.store.as_ref().map_or(1, |store| store.dimensions.max(1));
    numbers >= wanted && !line.starts_with(['#', '/', '%'])
}

/// `is_xyz` is whether the file's name, or the user, says that its columns start with x, y and z.
pub(crate) fn open(
    mut lines: Lines,
    options: &ReadOptions,
    notify: &Notify,
    fallback: Fallback,
    is_xyz: bool,
) -> Result<Table> {
    let from = if options.batch.is_some() { CountFrom::FirstDigit } else { CountFrom::Start };
    let least = if is_xyz { TELLING_LINES } else { 1 };
    lines.look_ahead(options.sample_rows(SAMPLE_LINES).max(least), from, |line| {
        may_be_row(line, options) && options.is_pipe_quiet()
    })?;
    let declared = take_declared_delimiter(&mut lines);
    let counted = word2vec::declared_rows(&Vec::from_iter(lines.ahead()), options.delimiter)
        .filter(|_| options.header != Some(true));
    if counted.is_some() {
        lines.skip_to(2);
    }
    let frames = Frames::of(&Vec::from_iter(lines.ahead()), is_xyz)
        .filter(|_| options.header != Some(true) && fallback == Fallback::None);
    if let Some(frames) = &frames {
        lines.skip_to(frames.first_point_line());
    }
    let is_counted = counted.is_some() || frames.is_some();
    let declared = declared.or(counted.map(|_| Delimiter::Spaces));
    let quotes = if is_counted { Quotes::Never } else { options.quotes };
    if quotes != Quotes::Never {
        lines.look_past_open_quote();
    }
    // The top of a second frame is no row.
    let first_frame = frames.as_ref().map_or(usize::MAX, |own| own.points_left.max(1) as usize);
    let sample: Vec<_> = lines.ahead().take(first_frame).collect();
    let mut header = options.header;
    let mut delimiter = options.delimiter.or(declared);
    if delimiter.is_none()
        && matches!(options.keys, Keys::Points | Keys::Shapes)
        && let Some(has_header) = geometries::has_header(&sample)
    {
        header = header.or(Some(has_header));
        delimiter = Some(Delimiter::Byte(b'\t'));
    }
    let reading = match delimiter {
        Some(delimiter) => Reading::new(&sample, delimiter, quotes),
        None => Reading::best(&sample, quotes)?,
    };
    if fallback == Fallback::Strings && (reading.width < 2 || !reading.has_numbers()) {
        return strings::open(lines, notify);
    }
    check_width(reading.width)?;
    let top = if is_counted { Top::default() } else { header::find(&reading, header)? };
    match counted {
        Some(_) => notify("line 1 counts the words and their dimensions".into()),
        None if is_counted => notify("line 1 counts the points".into()),
        None => announce(&reading, &top, options, notify),
    }

    if is_xyz
        && !is_counted
        && top.names.is_none()
        && reading.filled > 3
        && options.coords.is_empty()
        && options.store.is_none()
    {
        notify("warning: every column of numbers is a coordinate; for x, y and z alone, name them with --coords".into());
    }
    let frame_names = frames.as_ref().and_then(|frames| frames.names(reading.filled, is_xyz));

    // Lines above the header need not be well-formed, so they are dropped unread.
    if let Some(first) = reading.rows.get(top.rows_above) {
        lines.skip_to(first.place.number());
    }
    let padded = reading.is_padded(top.names.as_deref());
    let dialect = Dialect { delimiter: reading.delimiter, padded, quotes, width: reading.width };
    let mut body = Body {
        source: Source { lines, frames, notify: notify.clone(), has_warned: false },
        dialect,
        line: String::new(),
        width: reading.filled,
        columns: reading.filled,
        new_columns: 0,
        rows_to_come: counted,
    };
    let mut table = match top.names {
        Some(mut names) => {
            // The header is read past as a row, since a quoted name may span lines.
            body.split_next(&mut Row::default())?;
            let last_named = names.iter().rposition(|name| !name.trim().is_empty());
            names.truncate(last_named.map_or(0, |last| last + 1).max(reading.filled));
            body.width = names.len();
            body.columns = names.len();
            Table::named(names, body)?
        }
        None if let Some(names) = frame_names => Table::named(names, body)?,
        None => Table::unnamed(body.width, body)?,
    };
    table.semicolons = dialect.delimiter == Delimiter::Byte(b';');
    table.declared.labels.extend(counted.map(|_| 0));
    Ok(table)
}

/// Excel names the delimiter in a first line such as `sep=;`, which is no part of the table.
fn take_declared_delimiter(lines: &mut Lines) -> Option<Delimiter> {
    let first = lines.ahead().next().filter(|line| line.number == 1)?;
    let text = without_end(&first.text).trim_matches('"').to_lowercase();
    let delimiter = text.strip_prefix("sep=")?.get(..1)?.parse().ok()?;
    lines.skip_to(2);
    Some(delimiter)
}

/// Tells the user what was guessed about the table's top.
fn announce(reading: &Reading, top: &Top, options: &ReadOptions, notify: &Notify) {
    if top.rows_above > 0 {
        let first = reading.rows[0].place.number();
        let last = reading.rows[top.rows_above - 1].place.number();
        let which = if first == last {
            format!("line {first} is")
        } else {
            format!("lines {first} to {last} are")
        };
        notify(format!("{which} above the table, and skipped"));
    }
    if top.names.is_none() && options.header.is_none() && !options.only_keys && reading.width > 1 {
        notify("there is no header; if the first row is one, add --header".into());
    }
    // Above a column of numbers a name stands out, but not above other text.
    if let Some(names) = &top.names
        && options.header.is_none()
        && !reading.has_numbers()
        && !names.iter().any(|name| marks_header(name, false) || name.eq_ignore_ascii_case("key"))
    {
        let row = excerpt(&names.join(", "));
        notify(format!(
            "the first row, {row}, is taken as a header; if it is data, add --no-header"
        ));
    }
}

struct Source {
    lines: Lines,
    frames: Option<Frames>,
    notify: Notify,
    has_warned: bool,
}

impl LineSource for Source {
    fn limit(&self) -> usize {
        self.lines.limit
    }

    #[inline]
    fn next(&mut self, line: &mut String) -> Result<Option<u64>> {
        match &mut self.frames {
            Some(frames) => frames.next(&mut self.lines, line, &self.notify),
            None => self.lines.next(line),
        }
    }

    fn peek(&mut self) -> Option<&str> {
        self.lines.peek()
    }

    fn note_stray_quote(&mut self, place: Place, is_taken_as_text: bool) {
        if !std::mem::replace(&mut self.has_warned, true) {
            let outcome = match is_taken_as_text {
                true => "it is taken as text (--no-quotes takes every quote so, and --quotes none)",
                false => {
                    "the lines are taken as one row (if they are rows of their own, add --no-quotes)"
                }
            };
            (self.notify)(format!("{place} leaves a quote open; {outcome}"));
        }
    }
}

/// The rows of data.
struct Body {
    source: Source,
    dialect: Dialect,
    line: String,
    /// The cells that each row must have.
    width: usize,
    /// Those, and any more that were blank in the first rows but have been filled since.
    columns: usize,
    new_columns: usize,
    /// If the file has said how many there are.
    rows_to_come: Option<u64>,
}

impl Body {
    fn split_next(&mut self, row: &mut Row) -> Result<bool> {
        self.dialect.read(&mut self.source, &mut self.line, row)
    }

    fn misfit(&self, row: &Row) -> InputError {
        let mut message =
            format!("the row has {} cells, but the table has {}", row.len(), self.width);
        if self.line.contains('"') && self.dialect.count_cells(&self.line) == self.width {
            message += " (with --no-quotes it would fit)";
        }
        InputError::bad_row(row.place, message)
    }
}

impl Rows for Body {
    fn has_row_at_hand(&self) -> bool {
        self.source.lines.has_ahead()
    }

    /// Skips blank rows, and lets a row have blank cells past the table's width.
    fn read(&mut self, row: &mut Row) -> Result<bool> {
        let mut blank_before = None;
        while self.split_next(row)? {
            let used = row.used();
            if used == 0 {
                blank_before.get_or_insert(row.place);
                continue;
            }
            self.rows_to_come = self.rows_to_come.map(|rows| rows.saturating_sub(1));
            if used > self.width.max(self.dialect.width) || row.len() < self.width {
                return Err(self.misfit(row));
            }
            self.new_columns += used.saturating_sub(self.columns);
            self.columns = self.columns.max(used);
            row.blank_before = blank_before;
            return Ok(true);
        }
        if let Some(missing @ 1..) = self.rows_to_come.take() {
            (self.source.notify)(format!(
                "line 1 counts {missing} more rows than there are; the file may be truncated"
            ));
        }
        Ok(false)
    }

    fn take_new_columns(&mut self) -> Vec<String> {
        vec![String::new(); std::mem::take(&mut self.new_columns)]
    }
}
