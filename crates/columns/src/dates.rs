//! Comparing dates and times of day that are kept as text.
//!
//! Two texts that are both dates, or both times of day, compare by value if that leaves no doubt. Where
//! it does, they compare as text, and the doubt is reported.
//!
//! Dates in ISO 8601 are the exception. They sort as text, which lets a column index serve them, so they
//! stay text. A doubt is reported if their values would give another answer, as offsets can make them.

use std::ops::Range;

use crate::comparison::Comparison;
use crate::warning::Cause;
use crate::written::{Form, WrittenTime, starts_like};

const ISO_MONTH: &str = "0000-00";
const ISO_DAY: &str = "0000-00-00";

/// Text in a condition that looks like a date or a time of day.
#[derive(Debug, Clone, PartialEq)]
pub struct TimeText {
    /// As it was given.
    pub text: String,
    pub(crate) time: WrittenTime,
}

impl TimeText {
    /// `None` if the comparison is one of plain text.
    pub(crate) fn new(text: &str, comparison: Comparison) -> Option<Self> {
        let time = WrittenTime::parse(text)?;
        is_worth_reading(text, &time, comparison).then(|| Self { text: text.to_owned(), time })
    }

    /// The ranges of cells that may compare with it otherwise than as text. `None` if any cell may.
    ///
    /// What they leave out is plainly of another year or month, or starts with a day in ISO 8601.
    pub fn ranges_read_by_value(&self) -> Option<Vec<Range<String>>> {
        if !starts_like(&self.text, ISO_MONTH) {
            return None;
        }
        let year = &self.text[..4];
        let month = &self.text[..ISO_MONTH.len()];
        let mut ranges = Vec::new();
        for (prefix, usual) in
            [("", &["19", "20"][..]), (year, &["-0", "-1"]), (month, &["-0", "-1", "-2", "-3"])]
        {
            // An empty cell is no date.
            let mut from = format!("{prefix}\0");
            for start in usual {
                // `:` comes right after the digits.
                ranges.push(from..format!("{prefix}{start}0"));
                from = format!("{prefix}{start}:");
            }
            ranges.push(from..format!("{prefix}{}", char::MAX));
        }
        Some(ranges)
    }
}

/// Whether a comparison with a text can differ from that of plain text. What has no reading equals only
/// itself, and so does what is more likely a version than a date.
fn is_worth_reading(text: &str, time: &WrittenTime, comparison: Comparison) -> bool {
    let is_version = time.form == Form::ShortYear && text.contains('.');
    !(comparison.is_equality() && (time.form == Form::Vague || is_version))
}

/// The outcome of a comparison with a cell of text.
#[derive(Debug)]
pub(crate) struct Finding {
    /// `None` is unknown.
    pub(crate) holds: Option<bool>,
    /// What the user should know of it.
    pub(crate) warning: Option<Cause>,
}

impl Finding {
    pub(crate) fn sure(holds: Option<bool>) -> Self {
        Self { holds, warning: None }
    }

    pub(crate) fn warned(holds: Option<bool>, cause: Cause) -> Self {
        Self { holds, warning: Some(cause) }
    }
}

/// A cell against a constant in quotes.
pub(crate) fn cell_with_text(cell: &str, comparison: Comparison, constant: &TimeText) -> Finding {
    let TimeText { text, time } = constant;
    let as_text = Some(comparison.holds_for(cell.cmp(text)));
    match WrittenTime::parse(cell) {
        Some(own) if own.is_like(time) => two_times([cell, text], comparison, [&own, time]),
        _ if cell.trim().is_empty() => Finding::sure(as_text),
        _ => match time.form {
            Form::Date => Finding::warned(as_text, Cause::NoDate),
            Form::TimeOfDay if !comparison.is_equality() => Finding::warned(as_text, Cause::NoDate),
            _ => Finding::sure(as_text),
        },
    }
}

/// One cell against another. `None` unless both are dates, or both times of day.
pub(crate) fn cell_with_cell(cell: &str, comparison: Comparison, other: &str) -> Option<Finding> {
    let own = WrittenTime::parse(cell)?;
    let time = WrittenTime::parse(other)?;
    if !own.is_like(&time) || !is_worth_reading(other, &time, comparison) {
        return None;
    }
    Some(two_times([cell, other], comparison, [&own, &time]))
}

fn two_times([cell, text]: [&str; 2], comparison: Comparison, times: [&WrittenTime; 2]) -> Finding {
    let [own, other] = times;
    let as_text = comparison.holds_for(cell.cmp(text));
    let by_value = own.holds(comparison, other);
    let has_form = |form| times.iter().any(|time| time.form == form);
    // An offset can move a date into another month or year than the one that it starts with.
    let is_shifted = (own.has_offset || other.has_offset) && starts_like(cell, "0000");
    let stays_text = starts_like(text, ISO_MONTH) && (starts_like(cell, ISO_DAY) || is_shifted);

    if by_value == Some(as_text) {
        return Finding::sure(by_value);
    }
    let cause = if has_form(Form::Vague) {
        if !(starts_like(text, ISO_MONTH) && starts_like(cell, ISO_MONTH)) {
            Cause::VagueDate
        } else if other.form == Form::Vague {
            // `2024-06` sorts just before the days of that month, as one would expect.
            return Finding::sure(Some(as_text));
        } else {
            Cause::NoDate
        }
    } else if by_value.is_none() || has_form(Form::ShortYear) {
        Cause::AmbiguousDate
    } else if stays_text {
        Cause::DateAsText
    } else {
        return Finding::sure(by_value);
    };
    Finding::warned(Some(as_text), cause)
}

/// A cell against a value that is known to be a date, or a time of day.
pub(crate) fn cell_with_value(cell: &str, comparison: Comparison, value: &WrittenTime) -> Finding {
    match WrittenTime::parse(cell) {
        Some(own) if own.is_like(value) && own.form != Form::Vague => {
            match own.holds(comparison, value) {
                Some(holds) if own.form != Form::ShortYear => Finding::sure(Some(holds)),
                _ => Finding::warned(None, Cause::AmbiguousDate),
            }
        }
        _ if cell.trim().is_empty() => Finding::sure(None),
        _ if value.is_time_of_day() => Finding::warned(None, Cause::IsNot("a time of day")),
        _ => Finding::warned(None, Cause::IsNot("a time or a date")),
    }
}
