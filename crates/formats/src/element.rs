//! Numbers as binary files hold them.

use std::str::FromStr;

use nearstore::Scalar;

use crate::row::{Cell, Row};

/// An `f64` holds every integer up to this, and only some beyond it.
pub(crate) const EXACT_INTEGERS: f64 = (1u64 << 53) as f64;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Float,
    /// The upper half of an `f32`.
    BrainFloat,
    Signed,
    Unsigned,
}

/// The type of a binary number.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Element {
    pub(crate) kind: Kind,
    /// In bytes.
    pub(crate) size: usize,
    pub(crate) big_endian: bool,
}

impl Element {
    pub(crate) const F16: Self = Self::new(Kind::Float, 2);
    pub(crate) const F32: Self = Self::new(Kind::Float, 4);
    pub(crate) const F64: Self = Self::new(Kind::Float, 8);
    pub(crate) const I8: Self = Self::new(Kind::Signed, 1);
    pub(crate) const I32: Self = Self::new(Kind::Signed, 4);
    pub(crate) const U8: Self = Self::new(Kind::Unsigned, 1);

    /// A little-endian type.
    pub(crate) const fn new(kind: Kind, size: usize) -> Self {
        Self { kind, size, big_endian: false }
    }

    /// The narrower of `f32` and `f64` that holds its values.
    pub(crate) fn scalar(self) -> Scalar {
        if self.size <= 2 || self.kind == Kind::Float && self.size == 4 {
            Scalar::F32
        } else {
            Scalar::F64
        }
    }

    #[inline]
    fn bits(self, bytes: &[u8]) -> u64 {
        let push = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        let bytes = bytes[..self.size].iter();
        if self.big_endian { bytes.fold(0, push) } else { bytes.rev().fold(0, push) }
    }

    /// The number at the start of `bytes`.
    #[inline]
    pub(crate) fn read(self, bytes: &[u8]) -> f64 {
        let bits = self.bits(bytes);
        // Shifting up and back down extends an integer's sign.
        let spare = 64 - 8 * self.size;
        match (self.kind, self.size) {
            (Kind::Float, 2) => half::f16::from_bits(bits as u16).into(),
            (Kind::Float, 4) => f32::from_bits(bits as u32).into(),
            (Kind::Float, _) => f64::from_bits(bits),
            (Kind::BrainFloat, _) => half::bf16::from_bits(bits as u16).into(),
            (Kind::Signed, _) => ((bits << spare) as i64 >> spare) as f64,
            (Kind::Unsigned, _) => bits as f64,
        }
    }

    /// Adds the number at the start of `bytes` to a row. A large integer goes as text, which keeps every digit.
    #[inline]
    pub(crate) fn push(self, bytes: &[u8], row: &mut Row) {
        let value = self.read(bytes);
        let is_large = value.abs() >= EXACT_INTEGERS;
        match self.kind {
            Kind::Signed if is_large => {
                row.push(Cell::Text(&(self.bits(bytes) as i64).to_string()))
            }
            Kind::Unsigned if is_large => row.push(Cell::Text(&self.bits(bytes).to_string())),
            _ => row.push(Cell::Number(value, self.scalar())),
        }
    }
}

impl FromStr for Element {
    type Err = String;

    /// Reads a name such as `f32`, or `f32be` for the big-endian type.
    fn from_str(name: &str) -> Result<Self, String> {
        let name = name.to_ascii_lowercase();
        let stem = name.strip_suffix("be").unwrap_or(&name);
        let digits = stem.trim_start_matches(char::is_alphabetic);
        let (kind, size) = match (&stem[..stem.len() - digits.len()], digits.parse()) {
            ("f", Ok(bits @ (16 | 32 | 64))) => (Kind::Float, bits / 8),
            ("bf", Ok(16)) => (Kind::BrainFloat, 2),
            ("i", Ok(bits @ (8 | 16 | 32 | 64))) => (Kind::Signed, bits / 8),
            ("u", Ok(bits @ (8 | 16 | 32 | 64))) => (Kind::Unsigned, bits / 8),
            _ => {
                return Err("expected f16, bf16, f32, f64, i8 to i64 or u8 to u64, with be after it if big-endian".into());
            }
        };
        Ok(Self { kind, size, big_endian: stem.len() < name.len() })
    }
}
