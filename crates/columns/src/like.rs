//! SQL's `like`, as SQLite has it: only the letters of ASCII match in either case.
//!
//! A pattern is *stretches* with `%` between them. Each is best matched as early as it can be, so the
//! text is read once. A stretch without `_` is found by Knuth, Morris and Pratt's method, in linear time.
//! One with `_` is found by Baeza-Yates and Gonnet's Shift-And, in a step for each character of the text
//! and each 64 of the stretch.

use std::collections::BTreeMap;

use crate::steps::step;

/// A character in lower case, or `None` for `_`.
type Part = Option<char>;

/// A pattern for `like`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Pattern {
    /// What comes before the first `%`.
    first: Vec<Part>,
    middle: Vec<Search>,
    /// What comes after the last `%`, if there is one.
    last: Option<Vec<Part>>,
}

impl Pattern {
    /// After `escape`, any character stands for itself.
    pub(crate) fn new(text: &str, escape: Option<char>) -> Result<Self, String> {
        let mut stretches = Vec::new();
        let mut stretch = Vec::new();
        let mut chars = text.chars();
        while let Some(next) = chars.next() {
            match next {
                _ if Some(next) == escape => match chars.next() {
                    Some(own) => stretch.push(Some(own.to_ascii_lowercase())),
                    None => return Err(format!("the pattern {text:?} ends in its escape")),
                },
                '_' => stretch.push(None),
                '%' => stretches.push(std::mem::take(&mut stretch)),
                _ => stretch.push(Some(next.to_ascii_lowercase())),
            }
        }
        if stretches.is_empty() {
            return Ok(Self { first: stretch, middle: Vec::new(), last: None });
        }
        let first = stretches.remove(0);
        let middle = stretches.iter().filter(|own| !own.is_empty()).map(|own| Search::new(own));
        Ok(Self { first, middle: middle.collect(), last: Some(stretch) })
    }

    /// The characters before the first wildcard, with ASCII in lower case.
    pub fn prefix(&self) -> impl Iterator<Item = char> {
        self.first.iter().map_while(|part| *part)
    }

    pub(crate) fn matches(&self, text: &str) -> bool {
        let mut chars = text.chars();
        if !self.first.iter().all(|&part| fits(part, chars.next())) {
            return false;
        }
        let Some(last) = &self.last else { return chars.next().is_none() };
        last.iter().rev().all(|&part| fits(part, chars.next_back()))
            && self.middle.iter().all(|search| search.skip_past(&mut chars))
    }
}

fn fits(part: Part, next: Option<char>) -> bool {
    step();
    match (part, next) {
        (Some(wanted), Some(own)) => wanted == own.to_ascii_lowercase(),
        (None, own) => own.is_some(),
        (_, None) => false,
    }
}

/// A search for a stretch that is not empty.
#[derive(Debug, Clone, PartialEq, Eq)]
enum Search {
    Literal(Literal),
    Wild(Wild),
}

impl Search {
    fn new(stretch: &[Part]) -> Self {
        match stretch.iter().copied().collect() {
            Some(chars) => Self::Literal(Literal::new(chars)),
            None => Self::Wild(Wild::new(stretch)),
        }
    }

    /// Reads up to the end of the stretch's first occurrence, and says whether there is one.
    fn skip_past(&self, text: &mut std::str::Chars<'_>) -> bool {
        let mut folded = text.map(|own| own.to_ascii_lowercase());
        match self {
            Self::Literal(literal) => {
                let mut matched = 0;
                folded.any(|next| {
                    matched = literal.advance(matched, next);
                    matched == literal.chars.len()
                })
            }
            Self::Wild(wild) => {
                let mut matched = vec![0; wild.any.len()];
                folded.any(|next| wild.advance(&mut matched, next))
            }
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
struct Literal {
    chars: Vec<char>,
    /// For each prefix, the length of the longest shorter prefix that it ends with.
    borders: Vec<usize>,
}

impl Literal {
    fn new(chars: Vec<char>) -> Self {
        let mut literal = Self { chars, borders: vec![0] };
        for at in 1..literal.chars.len() {
            let border = literal.advance(literal.borders[at - 1], literal.chars[at]);
            literal.borders.push(border);
        }
        literal
    }

    /// The length of the longest prefix that the text ends with, after one more character.
    #[inline]
    fn advance(&self, mut matched: usize, next: char) -> usize {
        loop {
            step();
            if self.chars[matched] == next {
                return matched + 1;
            }
            if matched == 0 {
                return 0;
            }
            matched = self.borders[matched - 1];
        }
    }
}

/// Sets of a stretch's places, with 64 to a word.
#[derive(Debug, Clone, PartialEq, Eq)]
struct Wild {
    /// The places of `_`.
    any: Vec<u64>,
    /// The places of each character, as the words that are not zero, each after its number.
    places: BTreeMap<char, Vec<(usize, u64)>>,
    last_place: usize,
}

impl Wild {
    fn new(stretch: &[Part]) -> Self {
        let mut any = vec![0; stretch.len().div_ceil(64)];
        let mut places = BTreeMap::<char, Vec<(usize, u64)>>::new();
        for (place, part) in stretch.iter().enumerate() {
            let word = place / 64;
            let bit = 1 << (place % 64);
            let Some(own) = part else {
                any[word] |= bit;
                continue;
            };
            let words = places.entry(*own).or_default();
            match words.last_mut() {
                Some((last, bits)) if *last == word => *bits |= bit,
                _ => words.push((word, bit)),
            }
        }
        Self { any, places, last_place: stretch.len() - 1 }
    }

    /// `matched` has the last place of each prefix that the text ends with. This adds a character to the
    /// text, and says whether it then ends with the whole stretch.
    fn advance(&self, matched: &mut [u64], next: char) -> bool {
        let mut own = self.places.get(&next).into_iter().flatten().peekable();
        // A match may start at any character.
        let mut carry = 1;
        for (word, bits) in matched.iter_mut().enumerate() {
            step();
            let fitting = self.any[word] | own.next_if(|own| own.0 == word).map_or(0, |own| own.1);
            let shifted = *bits << 1 | carry;
            carry = *bits >> 63;
            *bits = shifted & fitting;
        }
        matched[self.last_place / 64] >> (self.last_place % 64) & 1 == 1
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::steps::counted;

    fn by_definition(pattern: &[char], text: &[char]) -> bool {
        match pattern {
            [] => text.is_empty(),
            ['%', rest @ ..] => (0..=text.len()).any(|at| by_definition(rest, &text[at..])),
            [part, rest @ ..] => {
                text.first().is_some_and(|own| *part == '_' || part.eq_ignore_ascii_case(own))
                    && by_definition(rest, &text[1..])
            }
        }
    }

    /// Every string of up to so many letters.
    fn strings(letters: &[char], most: u32) -> impl Iterator<Item = Vec<char>> {
        let base = letters.len();
        (0..=most).flat_map(move |length| {
            (0..base.pow(length)).map(move |number| {
                (0..length).map(|at| letters[number / base.pow(at) % base]).collect()
            })
        })
    }

    #[test]
    fn every_short_pattern_means_what_it_is_defined_to() {
        for parts in strings(&['a', 'é', '_', '%'], 6) {
            let pattern = Pattern::new(&String::from_iter(&parts), None).expect("a pattern");
            for text in strings(&['A', 'é'], 6) {
                let found = pattern.matches(&String::from_iter(&text));
                assert_eq!(found, by_definition(&parts, &text), "{parts:?} {text:?}");
            }
        }
    }

    #[test]
    fn a_long_pattern_does_not_multiply_the_steps() {
        let run = "a".repeat(20_000);
        for (stretch, steps_each) in [("a".repeat(1000), 2), ("a_".repeat(100), 4)] {
            let pattern = Pattern::new(&format!("%{stretch}b%"), None).expect("a pattern");
            for (text, expected) in [(run.clone(), false), (format!("{run}B!"), true)] {
                let steps = counted(|| assert_eq!(pattern.matches(&text), expected));
                assert!((run.len()..=steps_each * text.len()).contains(&steps), "{steps}");
            }
        }
    }
}
