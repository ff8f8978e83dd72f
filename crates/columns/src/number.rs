//! Numbers and truth values, as conditions read them from text.

use std::cmp::Ordering;

/// What stands before the fraction of a number in a cell.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DecimalMark {
    /// As in `2.5`.
    Point,
    /// As in `2,5`.
    Comma,
}

/// A number, never NaN. Whole ones are compared exactly, however large.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Number {
    whole: Option<i128>,
    rounded: f64,
}

impl Number {
    /// An integer.
    pub fn whole(whole: i128) -> Self {
        Self { whole: Some(whole), rounded: whole as f64 }
    }

    pub(crate) fn of_float(rounded: f64) -> Option<Self> {
        (!rounded.is_nan()).then_some(Self { whole: None, rounded })
    }

    /// The finite number that a text spells.
    pub fn parse(text: &str, mark: DecimalMark) -> Option<Self> {
        let text = text.trim();
        if let Ok(whole) = text.parse::<i64>() {
            return Some(Self { whole: Some(whole.into()), rounded: whole as f64 });
        }
        let rounded = match mark {
            DecimalMark::Point => text.parse(),
            DecimalMark::Comma => text.replace(',', ".").parse(),
        };
        let rounded = rounded.ok().filter(|number: &f64| number.is_finite())?;
        Some(Self { whole: text.parse().ok(), rounded })
    }

    /// The nearest `f64`. Numbers that differ in this are in its order.
    pub fn rounded(self) -> f64 {
        self.rounded
    }

    /// Its value, if it was written as an integer.
    pub fn as_whole(self) -> Option<i128> {
        self.whole
    }

    /// What tells apart the numbers that round alike. A float that an integer rounds to is whole itself.
    pub(crate) fn exactly(self) -> i128 {
        self.whole.unwrap_or(self.rounded as i128)
    }

    pub(crate) fn compare(self, other: Self) -> Option<Ordering> {
        let ordering = self.rounded.partial_cmp(&other.rounded)?;
        Some(ordering.then_with(|| self.exactly().cmp(&other.exactly())))
    }
}

/// What the words true and false say, in any case.
pub fn truth_of_word(text: &str) -> Option<bool> {
    let is = |word| text.trim().eq_ignore_ascii_case(word);
    if is("true") { Some(true) } else { is("false").then_some(false) }
}
