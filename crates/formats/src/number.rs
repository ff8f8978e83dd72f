//! Numbers as people write them.

use crate::element::EXACT_INTEGERS;
use crate::error::{InputError, Result, excerpt};
use crate::row::Cell;

/// The marks that only ever group thousands: three kinds of space, and two of apostrophe.
const GROUP_MARKS: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\'', '\u{2019}'];
/// A word processor's minus sign.
const MINUS_SIGN: char = '\u{2212}';
/// Text this long is not tried as a number. The largest `f64` has 309 digits.
const TOO_LONG: usize = 400;

/// How a file writes its numbers.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Notation {
    pub(crate) decimal_comma: bool,
    /// Whether the other mark may group thousands. It may only if the user has named the decimal
    /// mark or a cell leaves no doubt of it, since `1,234` can be read both ways.
    pub(crate) groups: bool,
}

/// Whether a text is one to three digits and then groups of three after `mark`, with any sign.
fn is_grouped(text: &str, mark: char) -> bool {
    let mut groups = text.trim_start_matches(['-', '+']).split(mark);
    let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    let leads =
        |first: &str| (1..=3).contains(&first.len()) && digits(first) && !first.starts_with('0');
    text.contains(mark)
        && groups.next().is_some_and(leads)
        && groups.all(|group| group.len() == 3 && digits(group))
}

impl Notation {
    pub(crate) const POINT: Self = Self { decimal_comma: false, groups: false };
    const COMMA: Self = Self { decimal_comma: true, groups: false };

    #[inline]
    pub(crate) fn parse(self, text: &str) -> Option<f64> {
        if !self.decimal_comma
            && let Ok(value) = text.parse()
        {
            return Some(value);
        }
        let decimal = if self.decimal_comma { ',' } else { '.' };
        let group = if self.decimal_comma { '.' } else { ',' };
        let mut text = text.trim().replace(MINUS_SIGN, "-");
        let whole = text.split(decimal).next().unwrap_or_default();
        let mut marks = GROUP_MARKS.into_iter().chain(self.groups.then_some(group));
        if let Some(mark) = marks.find(|&mark| is_grouped(whole, mark)) {
            text = whole.replace(mark, "") + &text[whole.len()..];
        }
        if text.contains(group) { None } else { text.replace(decimal, ".").parse().ok() }
    }

    /// Why a cell is not a number, and what to do.
    pub(crate) fn complain(self, text: &str) -> String {
        let other = Self { decimal_comma: !self.decimal_comma, groups: false };
        match text.trim() {
            "" => "a coordinate is missing".to_owned(),
            _ if other.parse(text).is_some() || is_number(text) => {
                format!(
                    "{} is not a number as the others are written; name the decimal mark with --decimal",
                    excerpt(text)
                )
            }
            _ => format!("{} is not a number", excerpt(text)),
        }
    }

    /// Works out the notation from the first cells of the key's columns. `semicolons` is whether
    /// those separate the file's cells, which goes with a decimal comma.
    pub(crate) fn detect<'a>(
        cells: impl Iterator<Item = Cell<'a>>,
        semicolons: bool,
    ) -> Result<Self> {
        let mut evidence = Evidence { semicolons, ..Evidence::default() };
        for cell in cells {
            evidence.add(&cell.text());
        }
        evidence.verdict()
    }
}

/// What a file's numbers say about its decimal mark.
#[derive(Default)]
struct Evidence {
    semicolons: bool,
    /// The cells that are numbers only with a decimal point.
    points: usize,
    /// The cells that are numbers only with a decimal comma, and leave no doubt of it.
    commas: usize,
    /// The first cell like 1,234, quoted.
    grouped_by_comma: Option<String>,
    /// The first cell like 1.234, quoted.
    grouped_by_point: Option<String>,
    /// Whether a cell has a point, or a comma, that can only be its decimal mark.
    proves_point: bool,
    proves_comma: bool,
    /// Whether a cell is a number only if that other mark groups thousands, as `1,234.5` is.
    has_groups: bool,
    /// Whether a cell is a whole number too small to have groups.
    has_small_integer: bool,
    /// Whether a cell is neither that nor like 1.234.
    has_other: bool,
}

impl Evidence {
    fn add(&mut self, text: &str) {
        let trimmed = text.trim();
        if is_grouped(trimmed, '.') {
            self.grouped_by_point.get_or_insert_with(|| excerpt(trimmed));
        } else if trimmed.parse::<i16>().is_ok_and(|integer| integer.unsigned_abs() < 1000) {
            self.has_small_integer = true;
        } else {
            self.has_other = true;
        }
        let fits = |notation| Notation { groups: true, ..notation }.parse(text).is_some();
        // Groups alone prove nothing: 12.345.678 may be one damaged cell among others such as 12.345.
        self.proves_point |= text.contains('.') && fits(Notation::POINT) && !fits(Notation::COMMA);
        self.proves_comma |= text.contains(',') && fits(Notation::COMMA) && !fits(Notation::POINT);
        match (Notation::POINT.parse(text), Notation::COMMA.parse(text)) {
            (None, None) => self.has_groups |= is_number(text),
            (Some(_), None) => self.points += 1,
            (None, Some(_)) if is_grouped(trimmed, ',') && !self.semicolons => {
                self.grouped_by_comma.get_or_insert_with(|| excerpt(text));
            }
            (None, Some(_)) => self.commas += 1,
            _ => {}
        }
    }

    fn verdict(&self) -> Result<Notation> {
        let doubt = |text: &str, mark: &str| {
            InputError::new(format!(
                "in {text}, the {mark} may be a decimal mark or may group thousands; say which with --decimal , or --decimal ."
            ))
        };
        if self.has_groups && self.proves_point != self.proves_comma {
            return Ok(Notation { decimal_comma: self.proves_comma, groups: true });
        }
        if let Some(text) = &self.grouped_by_comma
            && self.commas == 0
            && self.points == 0
        {
            return Err(doubt(text, "comma"));
        }
        // Where semicolons separate cells, 2.596 beside 51 may well be a whole number too.
        if let Some(text) = &self.grouped_by_point
            && self.semicolons
            && self.has_small_integer
            && !self.has_other
        {
            return Err(doubt(text, "point"));
        }
        Ok(if self.commas > self.points { Notation::COMMA } else { Notation::POINT })
    }
}

/// Whether a text is a number in any notation.
pub(crate) fn is_number(text: &str) -> bool {
    let parses = |notation| Notation { groups: true, ..notation }.parse(text).is_some();
    text.len() < TOO_LONG && (parses(Notation::POINT) || parses(Notation::COMMA))
}

/// An id: a whole number, which a program that has only floats may have written as `7.0`.
#[inline]
pub(crate) fn whole_number(cell: Cell<'_>) -> Option<u64> {
    match cell {
        Cell::Text(text) | Cell::String(text) => {
            let (digits, fraction) = text.trim().split_once('.').unwrap_or((text.trim(), ""));
            // Three zeros may be a group of thousands.
            let is_whole = matches!(fraction, "" | "0" | "00");
            if is_whole { digits.parse().ok() } else { None }
        }
        Cell::Number(value, _) => {
            (value.fract() == 0.0 && (0.0..EXACT_INTEGERS).contains(&value)).then_some(value as u64)
        }
        Cell::List(..) | Cell::Shape(_) | Cell::Null => None,
    }
}

/// The first integer in a text that an `f64` would round.
pub(crate) fn rounded_integer(text: &str) -> Option<i128> {
    let words = text.split(|c: char| !c.is_alphanumeric() && !".+-".contains(c));
    let mut integers = words.filter_map(|word| word.parse::<i128>().ok());
    integers.find(|&integer| integer as f64 as i128 != integer)
}

/// Appends the numbers of a list, or of a text such as `[1, 2]`. Returns whether it was one.
pub(crate) fn append_list(cell: Cell<'_>, out: &mut Vec<f64>) -> bool {
    match cell {
        Cell::List(values, _) => {
            out.extend_from_slice(values);
            true
        }
        Cell::Text(text) => {
            let Some(items) = text.trim().strip_prefix('[').and_then(|rest| rest.strip_suffix(']'))
            else {
                return false;
            };
            let push = |item: &str| item.trim().parse().map(|value| out.push(value)).is_ok();
            if items.contains(',') {
                items.split(',').all(push)
            } else {
                items.split_whitespace().all(push)
            }
        }
        _ => false,
    }
}
