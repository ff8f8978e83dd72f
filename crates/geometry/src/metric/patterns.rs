//! Edit distances from many short strings at once, each in its own lane of a few vectors.
//!
//! The recurrence is that of `edit.rs`. Packing patterns side by side is from Hyyrö, Fredriksson and
//! Navarro, "Increased Bit-Parallelism for Approximate and Multiple String Matching" (2005).

use crate::{Level, dispatch};

use super::edit::{Alphabet, Steps, Word};

/// A text that is within a pattern's limit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Hit {
    /// The pattern's place.
    pub lane: usize,
    /// The text's place.
    pub text: usize,
    /// Their distance.
    pub distance: u16,
}

/// Strings that are measured together. The shorter they are, the more of them fit.
#[derive(Debug)]
pub struct Patterns(Width);

/// Each fills 128 bytes: four vectors of AVX2, whose chains of dependence then overlap.
#[derive(Debug)]
enum Width {
    Short(Group<u16, 64>),
    Medium(Group<u32, 32>),
    Long(Group<u64, 16>),
}

impl Patterns {
    /// The most memory that one string takes: a row of 128 bytes for each character, and a share of those of ASCII.
    pub const MAX_BYTES_EACH: usize = 10 << 10;

    /// How many strings of up to so many characters go together, or 0 if they are too long.
    pub fn capacity(characters: usize) -> usize {
        match characters {
            ..=16 => 64,
            17..=32 => 32,
            33..=64 => 16,
            _ => 0,
        }
    }

    /// Prepares as many strings as the [capacity](Self::capacity) for the longest allows, or fewer. Only texts
    /// within `limit` are reported.
    pub fn new(strings: &[&str], limit: u16) -> Self {
        let longest = strings.iter().map(|string| string.chars().count()).max().unwrap_or(0);
        debug_assert!(strings.len() <= Self::capacity(longest));
        Self(match Self::capacity(longest) {
            64 => Width::Short(Group::new(strings, limit)),
            32 => Width::Medium(Group::new(strings, limit)),
            _ => Width::Long(Group::new(strings, limit)),
        })
    }

    /// Measures texts, given as their characters. `take` gets each hit, and returns that pattern's limit from
    /// then on. Returns the number of distances computed.
    pub fn measure(&mut self, texts: &[&[char]], take: &mut dyn FnMut(Hit) -> u16) -> u64 {
        match &mut self.0 {
            Width::Short(group) => group.measure(texts, take),
            Width::Medium(group) => group.measure(texts, take),
            Width::Long(group) => group.measure(texts, take),
        }
    }
}

#[derive(Debug, Clone, Copy)]
#[repr(align(64))]
struct Row<W, const N: usize>([W; N]);

#[derive(Debug)]
struct Group<W, const N: usize> {
    alphabet: Alphabet,
    /// For each character of the alphabet, the positions at which each pattern has it.
    positions: Vec<Row<W, N>>,
    /// Each pattern's own positions.
    used: Box<Row<W, N>>,
    /// A distance is of use if it is below this, which is 0 in a lane without a pattern.
    ends: Box<Row<W, N>>,
    lengths: Vec<usize>,
}

impl<W: Word + From<u16>, const N: usize> Group<W, N> {
    fn new(strings: &[&str], limit: u16) -> Self {
        let blank = Row([W::zero(); N]);
        let alphabet = Alphabet::of(strings.iter().flat_map(|string| string.chars()));
        let mut group = Self {
            positions: vec![blank; alphabet.len()],
            alphabet,
            used: Box::new(blank),
            ends: Box::new(blank),
            lengths: strings.iter().map(|string| string.chars().count()).collect(),
        };
        for (lane, string) in strings.iter().enumerate() {
            for (at, character) in string.chars().enumerate() {
                let row = &mut group.positions[group.alphabet.number(character.into())];
                row.0[lane] = row.0[lane] | W::one() << at;
                group.used.0[lane] = group.used.0[lane] | W::one() << at;
            }
            group.set_limit(lane, limit);
        }
        group
    }

    fn set_limit(&mut self, lane: usize, limit: u16) {
        self.ends.0[lane] = limit.saturating_add(1).into();
    }

    /// The lengths that a text within some pattern's limit can have.
    fn useful_lengths(&self) -> std::ops::Range<usize> {
        let mut shortest = usize::MAX;
        let mut end = 0;
        for (length, own) in self.lengths.iter().zip(self.ends.0) {
            let own = own.to_usize().unwrap_or(0);
            shortest = shortest.min((length + 1).saturating_sub(own));
            end = end.max(length + own);
        }
        shortest..end
    }

    /// Returns the number of distances computed.
    fn measure(&mut self, texts: &[&[char]], take: &mut dyn FnMut(Hit) -> u16) -> u64 {
        let useful_lengths = self.useful_lengths();
        let mut measured = 0;
        dispatch!(Level::new(), _ => {
            for (text, characters) in texts.iter().enumerate() {
                if !useful_lengths.contains(&characters.len()) {
                    continue;
                }
                measured += self.lengths.len() as u64;
                let distances = self.distances(characters);
                let is_hit = |lane: usize| distances[lane] < self.ends.0[lane];
                if (0..N).fold(false, |any, lane| any | is_hit(lane)) {
                    self.report(text, &distances, take);
                }
            }
        });
        measured
    }

    /// The loops over lanes have no branch, so the compiler makes vector instructions of them.
    #[inline(always)]
    fn distances(&self, text: &[char]) -> [W; N] {
        let mut ups = [Steps::<W>::first().up; N];
        let mut downs = [Steps::<W>::first().down; N];
        for &character in text {
            let matches = &self.positions[self.alphabet.number(character.into())].0;
            for lane in 0..N {
                let mut steps = Steps { up: ups[lane], down: downs[lane] };
                steps.advance(matches[lane], Steps::top());
                ups[lane] = steps.up;
                downs[lane] = steps.down;
            }
        }
        let top: W = (text.len() as u16).into();

        let mut distances = [top; N];
        for lane in 0..N {
            distances[lane] =
                Steps { up: ups[lane], down: downs[lane] }.bottom(top, self.used.0[lane]);
        }
        distances
    }

    #[inline(never)]
    fn report(&mut self, text: usize, distances: &[W; N], take: &mut dyn FnMut(Hit) -> u16) {
        for (lane, distance) in distances.iter().enumerate() {
            if *distance < self.ends.0[lane] {
                let distance = distance.to_u16().unwrap_or(u16::MAX);
                self.set_limit(lane, take(Hit { lane, text, distance }));
            }
        }
    }
}
