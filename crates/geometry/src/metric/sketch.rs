//! A lower bound on the edit or Hamming distance between two strings, from eight bytes of each.

use super::with_chars;

/// A summary of a string.
///
/// Characters fall into 28 classes by their code point. For each class, one bit says that the
/// string has a character of it, and another that it has two. The top byte is the length, up to 255.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Sketch(pub u64);

impl Sketch {
    const CLASSES: u32 = 28;
    const LENGTH_SHIFT: u32 = 2 * Self::CLASSES;

    /// The sketch of a string as it is measured.
    pub(crate) fn of(text: &[u8]) -> Self {
        let mut bits = 0u64;
        let mut len = 0u64;
        with_chars!(text, |chars| for character in chars {
            let class = 1 << (character % Self::CLASSES);
            bits |= class | (bits & class) << Self::CLASSES;
            len += 1;
        });
        Self(bits | len.min(255) << Self::LENGTH_SHIFT)
    }

    /// One edit removes at most one character and adds at most one. The shorter string must lose
    /// those that only it has, and also gain the difference in length.
    #[inline(always)]
    pub fn distance_at_least(self, other: Self) -> u32 {
        self.edits_towards(other).max(other.edits_towards(self))
    }

    /// A test that is weaker than [`Self::distance_at_least`], but takes a third of the time. One edit changes at most two bits.
    #[inline(always)]
    pub fn may_be_within(self, other: Self, edits: u32) -> bool {
        ((self.0 ^ other.0) << (u64::BITS - Self::LENGTH_SHIFT)).count_ones()
            <= edits.saturating_mul(2)
    }

    #[inline(always)]
    fn edits_towards(self, other: Self) -> u32 {
        let only_own = (self.0 & !other.0) << (u64::BITS - Self::LENGTH_SHIFT);
        only_own.count_ones() + other.len().saturating_sub(self.len())
    }

    #[inline(always)]
    fn len(self) -> u32 {
        (self.0 >> Self::LENGTH_SHIFT) as u32
    }
}
