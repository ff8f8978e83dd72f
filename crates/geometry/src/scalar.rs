//! How coordinates are stored.

use crate::{Level, dispatch};
use half::f16;
use half::slice::HalfFloatSliceExt;

/// How coordinates are stored. Distances are computed in `f64` from the stored values. Keys are
/// rounded to the nearest that the scalar has; queries are not.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Scalar {
    /// Four bytes a coordinate.
    F32,
    /// Eight bytes a coordinate.
    #[default]
    F64,
    /// Two bytes a coordinate: about three digits, up to ±65,504.
    F16,
    /// A byte of eight packed bits. It is for [`Metric::Bits`](crate::Metric::Bits) alone.
    U8,
}

crate::named!(Scalar: F32 "f32", F64 "f64", F16 "f16", U8 "u8");

/// The nearest `f16`. Rounding to the nearest `f32` first could make a tie where there is none, so
/// that step rounds to odd.
fn to_half(value: f64) -> f16 {
    let mut single = value as f32;
    if f64::from(single) != value && single.to_bits() & 1 == 0 {
        single = if f64::from(single) < value { single.next_up() } else { single.next_down() };
    }
    f16::from_f32(single)
}

impl Scalar {
    /// Bytes in one coordinate.
    pub const fn bytes(self) -> usize {
        match self {
            Self::F32 => 4,
            Self::F64 => 8,
            Self::F16 => 2,
            Self::U8 => 1,
        }
    }

    /// The largest magnitude that it holds.
    pub(crate) fn limit(self) -> f64 {
        match self {
            Self::F32 => f32::MAX.into(),
            Self::F64 => f64::MAX,
            Self::F16 => f16::MAX.into(),
            Self::U8 => u8::MAX.into(),
        }
    }

    /// Rounds each value to what would be stored for it. Bytes are not rounded, but refused.
    pub(crate) fn round_all(self, values: &mut [f64]) {
        match self {
            Self::F32 => values.iter_mut().for_each(|x| *x = f64::from(*x as f32)),
            Self::F16 => values.iter_mut().for_each(|x| *x = to_half(*x).into()),
            Self::F64 | Self::U8 => {}
        }
    }

    /// The coordinate at the start of `bytes`.
    #[doc(hidden)]
    #[inline]
    pub fn read(self, bytes: &[u8]) -> f64 {
        match self {
            Self::F32 => bytemuck::pod_read_unaligned::<f32>(&bytes[..4]).into(),
            Self::F64 => bytemuck::pod_read_unaligned(&bytes[..8]),
            Self::F16 => bytemuck::pod_read_unaligned::<f16>(&bytes[..2]).into(),
            Self::U8 => bytes[0].into(),
        }
    }

    /// Puts a coordinate at the start of `bytes`.
    #[doc(hidden)]
    #[inline]
    pub fn write(self, value: f64, bytes: &mut [u8]) {
        match self {
            Self::F32 => bytes[..4].copy_from_slice(&(value as f32).to_le_bytes()),
            Self::F64 => bytes[..8].copy_from_slice(&value.to_le_bytes()),
            Self::F16 => bytes[..2].copy_from_slice(&to_half(value).to_le_bytes()),
            Self::U8 => bytes[0] = value as u8,
        }
    }

    /// Reads a coordinate for each of `values`, with vector instructions.
    #[doc(hidden)]
    #[inline]
    pub fn read_all(self, bytes: &[u8], values: &mut [f64]) {
        let bytes = &bytes[..values.len() * self.bytes()];
        match (self, bytemuck::try_cast_slice::<_, f16>(bytes)) {
            (Self::F64, _) => bytemuck::cast_slice_mut(values).copy_from_slice(bytes),
            (Self::F32, _) => dispatch!(Level::new(), _ => {
                for (value, cell) in values.iter_mut().zip(bytes.as_chunks().0) {
                    *value = f32::from_le_bytes(*cell).into();
                }
            }),
            (Self::F16, Ok(halves)) => halves.convert_to_f64_slice(values),
            _ => {
                for (value, cell) in values.iter_mut().zip(bytes.chunks_exact(self.bytes())) {
                    *value = self.read(cell);
                }
            }
        }
    }

    /// Appends the stored form of some coordinates.
    #[doc(hidden)]
    pub fn write_all(self, values: &[f64], out: &mut Vec<u8>) {
        match self {
            Self::F32 => out.extend(values.iter().flat_map(|&x| (x as f32).to_le_bytes())),
            Self::F64 => out.extend_from_slice(bytemuck::cast_slice(values)),
            Self::F16 => out.extend(values.iter().flat_map(|&x| to_half(x).to_le_bytes())),
            Self::U8 => out.extend(values.iter().map(|&x| x as u8)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn halves_are_rounded_once() {
        let step = 2f64.powi(-10);
        let tie = 1.0 + step / 2.0;
        assert_eq!(to_half(tie).to_f64(), 1.0);
        assert_eq!(to_half(tie.next_up()).to_f64(), 1.0 + step);
        assert_eq!(to_half(-(tie + step).next_down()).to_f64(), -1.0 - step);
        assert_eq!(to_half(1e-300).to_bits(), 0);
    }
}
