//! Dates and times of day as people write them, with every way in which each can be read.

use std::ops::RangeInclusive;

use chrono::NaiveDate;

use crate::comparison::Comparison;
use crate::time::{NANOS_PER_SECOND, Timestamp, offset_seconds};

/// Longer text is no date, so a long cell is never read to its end.
const MAX_BYTES: usize = 64;
/// Outside ISO 8601, other numbers of four digits are more often parts of codes than years.
const YEARS: RangeInclusive<u32> = 1600..=2199;
/// As in POSIX, a year of two digits from this on is in the 1900s, and an earlier one in the 2000s.
const FIRST_SHORT_YEAR: u32 = 69;
const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
/// Words that may stand between the parts of a date, and say nothing.
const FILLERS: [&str; 7] = ["t", "at", "of", "st", "nd", "rd", "th"];
const SEPARATORS: [char; 9] = [' ', ',', '/', '.', '-', ':', '年', '月', '日'];

/// The order of a date's day, month and year.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it all")]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
    YearFirst,
}

impl DateOrder {
    const ALL: [Self; 3] = [Self::DayFirst, Self::MonthFirst, Self::YearFirst];

    pub(crate) fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|order| order.name().eq_ignore_ascii_case(name))
    }

    pub(crate) fn name(self) -> &'static str {
        ["dmy", "mdy", "ymd"][self as usize]
    }
}

/// How much of a date or a time a text gives.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Form {
    /// A date with all of its year, and perhaps a time.
    Date,
    /// A date whose century is a guess. It may be no date at all, but a version such as `1.2.10`.
    ShortYear,
    /// A time without a date.
    TimeOfDay,
    /// Text that looks like a date and has no reading, such as `Jan 2024` or `5 janvier 2024`.
    Vague,
}

/// What a text may mean as a date or a time of day.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct WrittenTime {
    pub(crate) form: Form,
    /// For each [`DateOrder`], the nanoseconds since 1970, or for a time of day since midnight. A text
    /// that shows its own order has the same reading in each.
    readings: [Option<i128>; 3],
    pub(crate) has_offset: bool,
}

impl WrittenTime {
    /// `None` if the text looks like neither a date nor a time.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let text = text.trim();
        if text.len() > MAX_BYTES || !text.bytes().any(|byte| byte.is_ascii_digit()) {
            return None;
        }
        if let Some(time) = Timestamp::parse(text) {
            let readings = [Some(time.nanos()); 3];
            return Some(Self { form: Form::Date, readings, has_offset: time.is_utc() });
        }
        if let Some(written) = Parts::of(text).and_then(|parts| parts.read()) {
            return Some(written);
        }
        let vague = Self { form: Form::Vague, readings: [None; 3], has_offset: false };
        looks_like_date(text).then_some(vague)
    }

    /// A date in ISO 8601, or with `is_time_of_day` a time, whose value is known.
    pub(crate) fn exactly(nanos: i128, is_time_of_day: bool) -> Self {
        let form = if is_time_of_day { Form::TimeOfDay } else { Form::Date };
        Self { form, readings: [Some(nanos); 3], has_offset: false }
    }

    pub(crate) fn readings(&self) -> impl Iterator<Item = i128> {
        self.readings.into_iter().flatten()
    }

    pub(crate) fn is_time_of_day(&self) -> bool {
        self.form == Form::TimeOfDay
    }

    /// Whether both are dates or both are times of day, as far as can be told.
    pub(crate) fn is_like(&self, other: &Self) -> bool {
        self.is_time_of_day() == other.is_time_of_day() || other.form == Form::Vague
    }

    /// The moment that a date is, if its parts are in this order.
    pub(crate) fn in_order(&self, order: DateOrder) -> Option<Timestamp> {
        if self.is_time_of_day() {
            return None;
        }
        Some(Timestamp::of_nanos(self.readings[order as usize]?, self.has_offset))
    }

    /// The moment that a date is, if there is no doubt of it.
    pub(crate) fn moment(&self) -> Option<Timestamp> {
        let first = self.readings().next()?;
        let is_sure = self.form == Form::Date && self.readings().all(|other| other == first);
        is_sure.then(|| Timestamp::of_nanos(first, self.has_offset))
    }

    /// The nanoseconds since midnight, if it is a time of day.
    pub(crate) fn time_of_day(&self) -> Option<i128> {
        self.readings().next().filter(|_| self.is_time_of_day())
    }

    /// Whether a comparison holds, if the answer is the same in every order in which both can be read.
    pub(crate) fn holds(&self, comparison: Comparison, other: &Self) -> Option<bool> {
        // Two that no reading makes equal need no order in common. They may be codes, such as `10-11-45`.
        if comparison.is_equality() && self.surely_differs_from(other) {
            return Some(comparison == Comparison::NotEqual);
        }
        let mut agreed = None;
        for pair in self.readings.into_iter().zip(other.readings) {
            let (Some(own), Some(other)) = pair else { continue };
            let holds = comparison.holds_for(own.cmp(&other));
            if *agreed.get_or_insert(holds) != holds {
                return None;
            }
        }
        agreed
    }

    fn surely_differs_from(&self, other: &Self) -> bool {
        let have_readings = self.form != Form::Vague && other.form != Form::Vague;
        have_readings && self.readings().all(|own| other.readings().all(|theirs| theirs != own))
    }
}

/// Whether a text starts like a pattern in which `0` stands for any digit.
pub(crate) fn starts_like(text: &str, pattern: &str) -> bool {
    let fits = |(own, wanted): (u8, u8)| own == wanted || (wanted == b'0' && own.is_ascii_digit());
    text.len() >= pattern.len() && text.bytes().zip(pattern.bytes()).all(fits)
}

/// Whether a text that has no reading is still likely to be a date, a part of one, or a time.
fn looks_like_date(text: &str) -> bool {
    let is_year =
        |word: &str| word.len() == 4 && word.parse().is_ok_and(|own| YEARS.contains(&own));
    let is_small = |word: &str| word.len() <= 2 && word.bytes().all(|byte| byte.is_ascii_digit());
    let is_name =
        |word: &str| place_among(&MONTHS, word).or(place_among(&WEEKDAYS, word)).is_some();
    let lower = text.to_ascii_lowercase();
    let words = Vec::from_iter(lower.split(SEPARATORS).filter(|word| !word.is_empty()));
    match words[..] {
        _ if text.parse::<f64>().is_ok() => false,
        // `2024-06`.
        [first, ..] if is_year(first) => starts_like(text, "0000-00"),
        // `5 janvier 2024`, `Jan 2024`.
        [first, ..] if words.iter().any(|word| is_year(word)) => is_small(first) || is_name(first),
        // `9.30am`.
        [first, ..] if lower.ends_with("am") || lower.ends_with("pm") => {
            is_small(first)
                && lower[..lower.len() - 2].trim_end().ends_with(|c: char| c.is_ascii_digit())
        }
        // `12/30`.
        [first, second] if is_small(first) && is_small(second) => text.contains('/'),
        // `Jan 5`, `5 Jan`.
        [first, second] => {
            (is_name(first) && is_small(second)) || (is_small(first) && is_name(second))
        }
        // `5-Okt-24`.
        [day, month, year] => {
            is_small(day)
                && is_small(year)
                && month.len() >= 3
                && month.chars().all(char::is_alphabetic)
        }
        _ => false,
    }
}

/// The place of the name that a word is, or that it abbreviates to three letters or more.
fn place_among(names: &[&str], word: &str) -> Option<usize> {
    let starts =
        |name: &&str| name.get(..word.len()).is_some_and(|own| own.eq_ignore_ascii_case(word));
    names.iter().position(starts).filter(|_| word.len() >= 3)
}

/// One of the three fields of a date.
#[derive(Debug, Clone, Copy)]
enum Field {
    Number { value: u32, digits: usize },
    NamedMonth(u32),
}

impl Field {
    fn day(self) -> Option<u32> {
        if let Self::Number { value, digits: 1 | 2 } = self { Some(value) } else { None }
    }

    fn month(self) -> Option<u32> {
        if let Self::NamedMonth(month) = self { Some(month) } else { self.day() }
    }

    fn year(self) -> Option<u32> {
        match self {
            Self::Number { value, digits: 4 } if YEARS.contains(&value) => Some(value),
            Self::Number { value, digits: 2 } if value >= FIRST_SHORT_YEAR => Some(1900 + value),
            Self::Number { value, digits: 2 } => Some(2000 + value),
            _ => None,
        }
    }
}

/// A time of day.
#[derive(Debug, Clone, Copy, Default)]
struct Clock {
    nanos: i128,
    /// In seconds east of UTC.
    offset: Option<i32>,
}

/// A text, taken apart.
#[derive(Debug, Default)]
struct Parts {
    fields: Vec<Field>,
    clock: Option<Clock>,
}

impl Parts {
    fn of(text: &str) -> Option<Self> {
        let mut parts = Self::default();
        let mut rest = text;
        while !rest.is_empty() {
            if parts.may_have_clock_next()
                && let Some((clock, after)) = clock(rest)
            {
                parts.clock = Some(clock);
                rest = after;
            } else if rest.starts_with(|c: char| c.is_ascii_digit()) {
                let digits = take(&mut rest, u8::is_ascii_digit);
                let value = digits.parse().ok()?;
                parts.fields.push(Field::Number { value, digits: digits.len() });
            } else {
                let word = take(&mut rest, u8::is_ascii_alphabetic);
                let is_filler = FILLERS.iter().any(|own| own.eq_ignore_ascii_case(word));
                match place_among(&MONTHS, word) {
                    Some(place) => parts.fields.push(Field::NamedMonth(place as u32 + 1)),
                    None if is_filler || place_among(&WEEKDAYS, word).is_some() => {}
                    None => return None,
                }
            }
            rest = rest.trim_start_matches(SEPARATORS);
        }
        // Three numbers with only spaces between them are a list.
        let is_list =
            text.bytes().all(|byte| byte == b' ' || byte == b',' || byte.is_ascii_digit());
        (!is_list).then_some(parts)
    }

    /// A time stands before or after its date, or as in `Fri Jan 5 10:00:00 2024`.
    fn may_have_clock_next(&self) -> bool {
        self.clock.is_none()
            && matches!(self.fields[..], [] | [Field::NamedMonth(_), _] | [_, _, _])
    }

    fn read(&self) -> Option<WrittenTime> {
        let Ok(fields) = <[Field; 3]>::try_from(&self.fields[..]) else {
            let clock =
                self.clock.filter(|clock| self.fields.is_empty() && clock.offset.is_none())?;
            return Some(WrittenTime::exactly(clock.nanos, true));
        };
        let mut readings = DateOrder::ALL.map(|order| self.moment(fields, order));
        let only = readings.into_iter().flatten().next()?;
        let is_year = |field: &Field| matches!(field, Field::Number { digits: 4, .. });
        let has_year = fields.iter().any(is_year);
        let has_name = fields.iter().any(|field| matches!(field, Field::NamedMonth(_)));
        // `5-Jan-24` may still be in 2005, but nothing that starts with its month's name has another order.
        let starts_with_name = matches!(fields[0], Field::NamedMonth(_));
        if is_year(&fields[0]) || starts_with_name || (has_year && has_name) {
            readings = [Some(only); 3];
        }
        let form = if has_year { Form::Date } else { Form::ShortYear };
        let has_offset = self.clock.unwrap_or_default().offset.is_some();
        Some(WrittenTime { form, readings, has_offset })
    }

    fn moment(&self, [first, second, third]: [Field; 3], order: DateOrder) -> Option<i128> {
        let [year, month, day] = match order {
            DateOrder::DayFirst => [third, second, first],
            DateOrder::MonthFirst => [third, first, second],
            DateOrder::YearFirst => [first, second, third],
        };
        let date = NaiveDate::from_ymd_opt(year.year()? as i32, month.month()?, day.day()?)?;
        let clock = self.clock.unwrap_or_default();
        let midnight = date.and_hms_opt(0, 0, 0)?.and_utc().timestamp();
        let seconds = midnight - i64::from(clock.offset.unwrap_or(0));
        Some(i128::from(seconds) * NANOS_PER_SECOND + clock.nanos)
    }
}

/// Takes the bytes of one kind, which are ASCII, from the start of a text.
fn take<'a>(rest: &mut &'a str, is_wanted: fn(&u8) -> bool) -> &'a str {
    let (taken, after) = rest.split_at(rest.bytes().take_while(is_wanted).count());
    *rest = after;
    taken
}

/// Takes a number of one or two digits that is below 60.
fn take_sixtieth(rest: &mut &str) -> Option<i128> {
    let digits = take(rest, u8::is_ascii_digit);
    digits.parse().ok().filter(|&value| digits.len() <= 2 && value < 60)
}

/// Takes the first of some words that a text starts with, in any case, and gives its place.
fn take_word(rest: &mut &str, words: &[&str]) -> Option<usize> {
    // Some systems put a narrow space before `PM`.
    let text = rest.trim_start();
    for (place, word) in words.iter().enumerate() {
        if let Some((start, after)) = text.split_at_checked(word.len())
            && start.eq_ignore_ascii_case(word)
            && !after.starts_with(char::is_alphabetic)
        {
            *rest = after;
            return Some(place);
        }
    }
    None
}

/// The time that a text starts with, such as `9:05`, `9:05:30.25 +0100` or `9 pm`, and what follows it.
fn clock(mut rest: &str) -> Option<(Clock, &str)> {
    let mut hours = take_sixtieth(&mut rest)?;
    let has_minutes = rest.starts_with(':');
    let mut nanos = 0;
    for seconds_each in [60, 1] {
        let Some(after) = rest.strip_prefix(':') else { break };
        rest = after;
        nanos += take_sixtieth(&mut rest)? * seconds_each * NANOS_PER_SECOND;
        if seconds_each == 1 && (starts_like(rest, ".0") || starts_like(rest, ",0")) {
            rest = &rest[1..];
            let fraction = take(&mut rest, u8::is_ascii_digit);
            let missing_digits = 9usize.checked_sub(fraction.len())?;
            nanos += fraction.parse::<i128>().ok()? * 10i128.pow(missing_digits as u32);
        }
    }
    match take_word(&mut rest, &["am", "pm", "a.m.", "p.m."]) {
        Some(place) if (1..=12).contains(&hours) => hours = hours % 12 + 12 * (place as i128 % 2),
        None if has_minutes && hours < 24 => {}
        _ => return None,
    }
    let mut offset = take_word(&mut rest, &["Z", "UTC", "GMT"]).map(|_| 0);
    let zone = rest.trim_start();
    if zone.starts_with(['+', '-']) {
        let (own, after) = zone.split_once(' ').unwrap_or((zone, ""));
        offset = Some(offset_seconds(own)?);
        rest = after;
    }
    Some((Clock { nanos: hours * 3600 * NANOS_PER_SECOND + nanos, offset }, rest))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_date_that_shows_its_order_has_one_value() {
        for (text, value) in [
            ("12/30/2023", "2023-12-30"),
            ("30.12.2023", "2023-12-30"),
            ("30-12-2023 7:05", "2023-12-30 07:05"),
            ("3/3/2024 12:15 AM", "2024-03-03 00:15"),
            ("1/13/2024, 12:15:09\u{202f}PM", "2024-01-13 12:15:09"),
            ("2024/1/5 9 p.m.", "2024-01-05 21:00"),
            ("2024-1-5", "2024-01-05"),
            ("2024-01-05 1:00 PM", "2024-01-05 13:00"),
            ("2024年1月5日", "2024-01-05"),
            ("January 5th, 2024 at 9:30am", "2024-01-05 09:30"),
            ("5-SEPT-2024", "2024-09-05"),
            ("Fri, 05 Jan 2024 10:00:00 +0100", "2024-01-05 09:00Z"),
            ("Fri Jan  5 10:00:00 UTC 2024", "2024-01-05 10:00Z"),
            ("05/Jan/2024:10:00:00.25 -0130", "2024-01-05 11:30:00.25Z"),
        ] {
            let expected = Timestamp::parse(value).expect("a time");
            assert_eq!(
                WrittenTime::parse(text).and_then(|own| own.moment()),
                Some(expected),
                "{text}"
            );
        }
    }

    #[test]
    fn other_text_has_none() {
        for (text, form) in [
            ("1/5/2024", Some(Form::Date)),
            ("12/30/23", Some(Form::ShortYear)),
            ("5-Jan-24", Some(Form::ShortYear)),
            ("9:05 pm", Some(Form::TimeOfDay)),
            ("Jan 2024", Some(Form::Vague)),
            ("2024-06", Some(Form::Vague)),
            ("5. März 2024", Some(Form::Vague)),
            ("1/13/2024 9:00 EST", Some(Form::Vague)),
            ("31/31/2024", Some(Form::Vague)),
            ("1.2024", None),
            ("2024", None),
            ("10 11 12", None),
            ("10.0.0.1", None),
            ("25:00", None),
            ("Report 2024", None),
            ("99999999999999999999/1/1", None),
        ] {
            let written = WrittenTime::parse(text);
            assert_eq!(written.as_ref().map(|own| own.form), form, "{text}");
            assert_eq!(written.and_then(|own| own.moment()), None, "{text}");
        }
    }
}
