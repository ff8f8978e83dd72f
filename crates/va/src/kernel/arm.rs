//! The kernel for Neon. It does without the dot product instructions, which older cores lack.

use std::arch::aarch64::*;

use bytemuck::cast;
use nearstore_pager::prefetch_ahead;

use super::{GROUP_BYTES, PREFETCH_BYTES, QueryGroup, Sums};

/// Eight groups add at most 8 × 2 × 15 × 128 to a sum of 16 bits, which just fits.
const GROUPS_IN_16_BITS: usize = 8;
/// A register takes four vectors' digits.
const QUARTERS: usize = 4;

fearless_simd::kernel!(
    #[inline]
    pub(super) fn with_neon<const N: usize>(
        _neon: Neon,
        block: &[[u8; GROUP_BYTES]],
        queries: [&[QueryGroup]; N],
    ) -> [Sums; N] {
        let mut sums = [[vdupq_n_s32(0); QUARTERS]; N];
        for (stretch, groups) in block.chunks(GROUPS_IN_16_BITS).enumerate() {
            let queries =
                queries.map(|query| &query[stretch * GROUPS_IN_16_BITS..][..groups.len()]);
            groups.iter().for_each(|group| prefetch_ahead(group, PREFETCH_BYTES));
            for quarter in 0..QUARTERS {
                // Each has four sums for each of two vectors.
                let mut fronts = [vdupq_n_s16(0); N];
                let mut backs = fronts;
                for (at, group) in groups.iter().enumerate() {
                    let both: uint8x16_t = cast(group.as_chunks::<16>().0[quarter]);
                    let low = vreinterpretq_s8_u8(vandq_u8(both, vdupq_n_u8(0xf)));
                    let high = vreinterpretq_s8_u8(vshrq_n_u8::<4>(both));
                    for n in 0..N {
                        for (digits, bytes) in [low, high].into_iter().zip(queries[n][at]) {
                            let bytes = vreinterpretq_s8_s32(vdupq_n_s32(bytes));
                            fronts[n] =
                                vmlal_s8(fronts[n], vget_low_s8(digits), vget_low_s8(bytes));
                            backs[n] = vmlal_high_s8(backs[n], digits, bytes);
                        }
                    }
                }
                for n in 0..N {
                    let totals = vpaddq_s32(vpaddlq_s16(fronts[n]), vpaddlq_s16(backs[n]));
                    sums[n][quarter] = vaddq_s32(sums[n][quarter], totals);
                }
            }
        }
        sums.map(cast)
    }
);
