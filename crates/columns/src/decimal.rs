//! Comparing decimals exactly, however many digits they have.

use std::cmp::Ordering;

/// A number as its sign, times 0.`digits`, times 10 to the `exponent`. Equal numbers have equal fields.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Decimal {
    /// How it compares with zero.
    sign: Ordering,
    exponent: i64,
    /// Neither the first nor the last is 0.
    digits: String,
}

impl Decimal {
    /// Takes apart a text that [`Number::parse`](crate::Number::parse) reads.
    pub(crate) fn of(text: &str) -> Self {
        let text = text.trim();
        let (mantissa, power) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let unsigned = mantissa.trim_start_matches(['+', '-']);
        let (whole, fraction) = unsigned.split_once(['.', ',']).unwrap_or((unsigned, ""));
        let all = [whole, fraction].concat();
        let significant = all.trim_start_matches('0');
        if significant.is_empty() {
            return Self { sign: Ordering::Equal, exponent: 0, digits: String::new() };
        }
        // The number is finite, so a power that overflows is negative.
        let power = power.parse().unwrap_or(i64::MIN);
        Self {
            sign: if mantissa.starts_with('-') { Ordering::Less } else { Ordering::Greater },
            exponent: (significant.len() as i64 - fraction.len() as i64).saturating_add(power),
            digits: significant.trim_end_matches('0').to_owned(),
        }
    }

    /// Appends bytes that sort as it does, and of which no other number's are the start.
    pub(crate) fn write_sortable(&self, out: &mut Vec<u8>) {
        out.push((self.sign as i8 + 1) as u8);
        let start = out.len();
        out.extend((self.exponent as u64 ^ 1 << 63).to_be_bytes());
        out.extend(self.digits.bytes().chain([0]));
        if self.sign.is_lt() {
            out[start..].iter_mut().for_each(|byte| *byte = !*byte);
        }
    }
}

impl Ord for Decimal {
    fn cmp(&self, other: &Self) -> Ordering {
        let by_size = (self.exponent, &self.digits).cmp(&(other.exponent, &other.digits));
        let within_sign = if self.sign.is_lt() { by_size.reverse() } else { by_size };
        self.sign.cmp(&other.sign).then(within_sign)
    }
}

impl PartialOrd for Decimal {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimals_sort_by_value_whatever_their_spelling() {
        let ascending: [&[&str]; 8] = [
            &["-10", "-1e1", "-010.00"],
            &["-9.5", "-9,50"],
            &["0", "-0.00", "0e9"],
            &["0.05", ".05", "5E-2"],
            &["9.5", "+9.50"],
            &["100", "100.", "0.1e+3"],
            &["12345678901234567890.01"],
            &["12345678901234567890.011"],
        ];
        let ranked =
            || (0..).zip(ascending).flat_map(|(rank, own)| own.iter().map(move |own| (rank, own)));
        for (rank, text) in ranked() {
            for (other_rank, other) in ranked() {
                let expected = i32::cmp(&rank, &other_rank);
                assert_eq!(Decimal::of(text).cmp(&Decimal::of(other)), expected, "{text} {other}");
            }
        }
    }
}
