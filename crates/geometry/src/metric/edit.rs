//! Levenshtein distance, by Unicode scalar value.
//!
//! It is computed as in Myers, "A Fast Bit-Vector Algorithm for Approximate String Matching Based on
//! Dynamic Programming" (1999), with the top row counting up, so that whole strings are compared.

use num_traits::{AsPrimitive, PrimInt, WrappingAdd};
use smallvec::{SmallVec, smallvec};

use super::rules::Rules;
use super::with_chars;
use crate::{KeyType, LANES, Mask, lanes_of};

#[derive(Clone, Copy)]
pub(crate) struct Edit;

impl Rules for Edit {
    fn key_types(self) -> &'static [KeyType] {
        &[KeyType::Text]
    }

    fn has_sketches(self) -> bool {
        true
    }

    #[inline(always)]
    fn tolerance(self, _total: f64) -> f64 {
        0.0
    }
}

/// A string prepared to be compared with many. One column of the usual table is held
/// as two bit vectors, which mark where it steps up and where it steps down.
#[derive(Debug, Clone)]
pub(crate) struct Pattern {
    len: usize,
    words: usize,
    /// For each character of the alphabet, the positions at which the pattern has it.
    positions: Vec<u64>,
    alphabet: Alphabet,
}

/// An unsigned integer, as a vector of bits.
pub(super) trait Word: PrimInt + WrappingAdd {}

impl<W: PrimInt + WrappingAdd> Word for W {}

/// As many rows of a column as a word has bits.
#[derive(Clone, Copy)]
pub(super) struct Steps<W = u64> {
    pub(super) up: W,
    pub(super) down: W,
}

impl<W: Word> Steps<W> {
    /// The first column, which counts up.
    #[inline(always)]
    pub(super) fn first() -> Self {
        Self { up: !W::zero(), down: W::zero() }
    }

    /// The change along the top row, which counts up too.
    #[inline(always)]
    pub(super) fn top() -> Self {
        Self { up: W::one(), down: W::zero() }
    }

    /// The value at the foot of the `used` rows, given that above them.
    #[inline(always)]
    pub(super) fn bottom(self, top: W, used: W) -> W
    where
        W: From<u16>,
    {
        let count = |bits: W| -> W { ((bits & used).count_ones() as u16).into() };
        top + count(self.up) - count(self.down)
    }

    /// Moves one column on. Takes the change along the row above this word, and returns the changes
    /// along each of its rows.
    #[inline(always)]
    pub(super) fn advance(&mut self, matches: W, above: Self) -> Self {
        let free = matches | self.down;
        let matches = matches | above.down;
        let carried = ((matches & self.up).wrapping_add(&self.up) ^ self.up) | matches;
        let across = Self { up: self.down | !(carried | self.up), down: self.up & carried };
        let up = across.up << 1 | above.up;
        let down = across.down << 1 | above.down;
        *self = Self { up: down | !(free | up), down: up & free };
        across
    }
}

/// Numbers the characters: ASCII, then the others that some patterns have, then one for all the rest.
#[derive(Debug, Clone)]
pub(super) struct Alphabet {
    others: Vec<u32>,
}

impl Alphabet {
    const ASCII: usize = 128;

    pub(super) fn of(characters: impl Iterator<Item = char>) -> Self {
        let mut others = Vec::from_iter(characters.filter(|c| !c.is_ascii()).map(u32::from));
        others.sort_unstable();
        others.dedup();
        Self { others }
    }

    pub(super) fn len(&self) -> usize {
        Self::ASCII + self.others.len() + 1
    }

    #[inline(always)]
    pub(super) fn number(&self, character: u32) -> usize {
        match character as usize {
            ascii @ ..Self::ASCII => ascii,
            _ => Self::ASCII + self.others.binary_search(&character).unwrap_or(self.others.len()),
        }
    }
}

impl Pattern {
    /// If the text is `folded`, ASCII capitals match its small letters.
    pub(crate) fn new(text: &str, folded: bool) -> Self {
        let len = text.chars().count();
        let alphabet = Alphabet::of(text.chars());
        let words = len.div_ceil(64).max(1);
        let mut positions = vec![0; alphabet.len() * words];
        for (at, character) in text.chars().enumerate() {
            let capital = if folded { character.to_ascii_uppercase() } else { character };
            for matching in [character, capital] {
                positions[alphabet.number(matching.into()) * words + at / 64] |= 1 << (at % 64);
            }
        }
        Self { len, words, positions, alphabet }
    }

    #[inline]
    pub(crate) fn distance(&self, other: &[u8]) -> usize {
        let mut columns = 0;
        if self.words == 1 {
            let mut steps = Steps::first();
            with_chars!(other, |chars| for character in chars {
                steps.advance(self.positions[self.alphabet.number(character)], Steps::top());
                columns += 1;
            });
            return self.bottom(columns, &[steps]);
        }
        let mut column: SmallVec<[Steps; 8]> = smallvec![Steps::first(); self.words];
        with_chars!(other, |chars| for character in chars {
            let matches = &self.positions[self.alphabet.number(character) * self.words..];
            column.iter_mut().zip(matches).fold(Steps::top(), |above, (steps, &matches)| {
                let across = steps.advance(matches, above);
                Steps { up: across.up >> 63, down: across.down >> 63 }
            });
            columns += 1;
        });
        self.bottom(columns, &column)
    }

    /// The distances to up to [`LANES`] strings. Short ones in ASCII are measured together, and the others by `alone`.
    #[inline(always)]
    pub(crate) fn distances(&self, texts: &[&[u8]], alone: impl Fn(&[u8]) -> u16) -> [u16; LANES] {
        match self.len {
            ..=16 => self.in_lanes::<u16>(texts, alone),
            17..=32 => self.in_lanes::<u32>(texts, alone),
            _ => std::array::from_fn(|lane| texts.get(lane).map_or(0, |text| alone(text))),
        }
    }

    /// The loops over lanes have no branch, so the compiler makes vector instructions of them.
    #[inline(always)]
    fn in_lanes<W: Word + From<u16> + AsPrimitive<u16>>(
        &self,
        texts: &[&[u8]],
        alone: impl Fn(&[u8]) -> u16,
    ) -> [u16; LANES]
    where
        u64: AsPrimitive<W>,
    {
        const MAX_COLUMNS: usize = 32;
        let positions = &self.positions[..Alphabet::ASCII];
        let mut matches = [[W::zero(); LANES]; MAX_COLUMNS];
        let mut lengths = [W::zero(); LANES];
        let mut longest = 0;
        let mut misfits = 0;
        for (lane, text) in texts.iter().enumerate().take(LANES) {
            let mut high_bits = 0;
            for (column, &byte) in matches.iter_mut().zip(*text) {
                column[lane] = positions[usize::from(byte) % Alphabet::ASCII].as_();
                high_bits |= byte;
            }
            lengths[lane] = (text.len() as u16).into();
            longest = longest.max(text.len());
            misfits |= Mask::from(!high_bits.is_ascii() || text.len() > MAX_COLUMNS) << lane;
        }

        let mut ups = [Steps::<W>::first().up; LANES];
        let mut downs = [Steps::<W>::first().down; LANES];
        for (column, matches) in (0..longest as u16).zip(&matches) {
            for lane in 0..LANES {
                let mut steps = Steps { up: ups[lane], down: downs[lane] };
                steps.advance(matches[lane], Steps::top());
                let goes_on = if lengths[lane] > column.into() { !W::zero() } else { W::zero() };
                ups[lane] = steps.up & goes_on | ups[lane] & !goes_on;
                downs[lane] = steps.down & goes_on | downs[lane] & !goes_on;
            }
        }
        let used: W = ((1u64 << self.len) - 1).as_();
        let mut distances = [0u16; LANES];
        for lane in 0..LANES {
            distances[lane] =
                Steps { up: ups[lane], down: downs[lane] }.bottom(lengths[lane], used).as_();
        }
        lanes_of(misfits).for_each(|lane| distances[lane] = alone(texts[lane]));
        distances
    }

    /// Walks down the last column from its top value.
    #[inline(always)]
    fn bottom(&self, top: usize, column: &[Steps]) -> usize {
        column.iter().enumerate().fold(top, |value, (word, steps)| {
            let rows = (self.len - word * 64).min(64) as u32;
            let used = u64::MAX.checked_shr(64 - rows).unwrap_or(0);
            steps.bottom(value as u64, used) as usize
        })
    }
}
