//! Dates and timestamps, and their text.

use std::fmt;

use chrono::{DateTime, FixedOffset, NaiveDate, NaiveTime};

pub(crate) const NANOS_PER_SECOND: i128 = 1_000_000_000;
const NANOS_PER_DAY: i128 = 86_400 * NANOS_PER_SECOND;

/// What a column of timestamps counts in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it all")]
pub enum TimeUnit {
    Second,
    Millisecond,
    Microsecond,
    Nanosecond,
}

impl TimeUnit {
    pub(crate) const ALL: [Self; 4] =
        [Self::Second, Self::Millisecond, Self::Microsecond, Self::Nanosecond];

    pub(crate) fn name(self) -> &'static str {
        ["s", "ms", "us", "ns"][self as usize]
    }

    fn nanos(self) -> i128 {
        NANOS_PER_SECOND / 1000i128.pow(self as u32)
    }
}

/// A moment, within some 260,000 years of ours.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Timestamp {
    /// Since the start of 1970.
    nanos: i128,
    is_utc: bool,
}

impl Timestamp {
    /// So many units after the start of 1970, in no zone. `None` if that is out of range.
    pub fn new(count: i64, unit: TimeUnit) -> Option<Self> {
        let timestamp = Self { nanos: i128::from(count) * unit.nanos(), is_utc: false };
        timestamp.on_calendar().map(|_| timestamp)
    }

    /// The moment must be in range.
    pub(crate) fn of_nanos(nanos: i128, is_utc: bool) -> Self {
        Self { nanos, is_utc }
    }

    pub(crate) fn start_of_day(self) -> Self {
        Self { nanos: self.nanos - self.nanos.rem_euclid(NANOS_PER_DAY), ..self }
    }

    /// The same, known to be in UTC.
    #[must_use]
    pub fn in_utc(self) -> Self {
        Self { is_utc: true, ..self }
    }

    /// Whether it is known to be in UTC.
    pub fn is_utc(self) -> bool {
        self.is_utc
    }

    /// The nanoseconds since the start of 1970.
    pub fn nanos(self) -> i128 {
        self.nanos
    }

    /// The units since the start of 1970, if they are a whole number that fits.
    pub fn count(self, unit: TimeUnit) -> Option<i64> {
        (self.nanos / unit.nanos()).try_into().ok().filter(|_| self.nanos % unit.nanos() == 0)
    }

    /// Its day, if it is midnight.
    pub fn as_date(self) -> Option<Date> {
        (self.nanos % NANOS_PER_DAY == 0).then_some(Date { midnight: self })
    }

    /// Reads `2024-06-01`, perhaps followed by a time such as `12:30` or `12:30:15.25`, and that by
    /// `Z` or an offset such as `+02:00`.
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.trim();
        // A year of two digits, or a day that comes first, would be a guess.
        let year_digits =
            text.trim_start_matches(['+', '-']).bytes().take_while(u8::is_ascii_digit);
        if year_digits.count() < 4 {
            return None;
        }
        let (date, rest) = NaiveDate::parse_and_remainder(text, "%Y-%m-%d").ok()?;
        let (time, zone) = match rest.strip_prefix([' ', 'T']) {
            Some(rest) => NaiveTime::parse_and_remainder(rest, "%H:%M:%S%.f")
                .or_else(|_| NaiveTime::parse_and_remainder(rest, "%H:%M"))
                .ok()?,
            None if rest.is_empty() => (NaiveTime::MIN, ""),
            None => return None,
        };
        let offset = match zone.trim_start() {
            "" | "Z" | "UTC" => 0,
            offset => offset_seconds(offset)?,
        };
        let local = date.and_time(time).and_utc();
        let seconds = i128::from(local.timestamp()) - i128::from(offset);
        let nanos = seconds * NANOS_PER_SECOND + i128::from(local.timestamp_subsec_nanos());
        let timestamp = Self { nanos, is_utc: !zone.is_empty() };
        timestamp.on_calendar().map(|_| timestamp)
    }

    fn on_calendar(self) -> Option<chrono::NaiveDateTime> {
        let seconds = self.nanos.div_euclid(NANOS_PER_SECOND).try_into().ok()?;
        let nanos = self.nanos.rem_euclid(NANOS_PER_SECOND) as u32;
        Some(DateTime::from_timestamp(seconds, nanos)?.naive_utc())
    }
}

/// Reads `+02`, `+0200` or `+02:00`.
pub(crate) fn offset_seconds(text: &str) -> Option<i32> {
    if text.len() == 3 {
        return offset_seconds(&format!("{text}:00"));
    }
    // The parser would pass over whatever follows an offset.
    let offset: FixedOffset = text.parse().ok().filter(|_| text.replace(':', "").len() == 5)?;
    Some(offset.local_minus_utc())
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let zone = if self.is_utc { "+00:00" } else { "" };
        write!(f, "{}{zone}", self.on_calendar().unwrap_or_default())
    }
}

/// A day.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Date {
    midnight: Timestamp,
}

impl Date {
    /// So many days after the first of 1970. `None` if that is out of range.
    pub fn new(days: i32) -> Option<Self> {
        Timestamp::new(i64::from(days) * 86_400, TimeUnit::Second)?.as_date()
    }

    /// The days since the first of 1970.
    pub fn days(self) -> i32 {
        (self.midnight.nanos / NANOS_PER_DAY) as i32
    }

    /// Its start.
    pub fn midnight(self) -> Timestamp {
        self.midnight
    }
}

impl fmt::Display for Date {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.midnight.on_calendar().unwrap_or_default().date().fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_usual_spellings_are_read() {
        for (text, shown) in [
            ("2024-06-01", "2024-06-01 00:00:00"),
            ("2024-06-01T12:30", "2024-06-01 12:30:00"),
            ("1969-12-31 23:59:59.25", "1969-12-31 23:59:59.250"),
            ("2024-06-01 00:00:00.000000001Z", "2024-06-01 00:00:00.000000001+00:00"),
            ("2024-06-01 01:00:00 +02:00", "2024-05-31 23:00:00+00:00"),
            ("2024-06-01 01:00-0130", "2024-06-01 02:30:00+00:00"),
            ("2024-06-01 01:00:00+01", "2024-06-01 00:00:00+00:00"),
        ] {
            assert_eq!(Timestamp::parse(text).map(|own| own.to_string()).as_deref(), Some(shown));
            assert_eq!(Timestamp::parse(shown), Timestamp::parse(text));
        }
    }

    #[test]
    fn doubtful_spellings_are_not() {
        for text in ["24-06-01", "01/06/2024", "2024-02-30", "2024-06-01x", "2024-06-01 1:00 PM"] {
            assert_eq!(Timestamp::parse(text), None, "{text}");
        }
        assert_eq!(Timestamp::parse("2024-06-01 01:00+02:00 or so"), None);
    }
}
