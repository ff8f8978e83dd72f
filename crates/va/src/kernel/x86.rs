//! The kernels for AVX2 and AVX-512.

use std::arch::x86_64::*;

use bytemuck::cast;
use nearstore_pager::prefetch_ahead;

use super::{GROUP_BYTES, LANES, PREFETCH_BYTES, QueryGroup, Sums};

/// Four groups add at most 4 × 4 × 15 × 128 to a sum of 16 bits, which just fits.
const GROUPS_IN_16_BITS: usize = 4;

fearless_simd::kernel!(
    #[inline]
    pub(super) fn lowest_bytes(_avx512: Avx512, numbers: [f64; 8]) -> QueryGroup {
        cast(_mm_cvtsi128_si64(_mm512_cvtepi64_epi8(cast(numbers))))
    }
);

/// Cuts each query to a block's length, so that the loops need no checks of their indexes.
#[inline(always)]
fn cut<const N: usize>(mut queries: [&[QueryGroup]; N], groups: usize) -> [&[QueryGroup]; N] {
    for query in &mut queries {
        *query = &query[..groups];
    }
    queries
}

fearless_simd::kernel!(
    #[inline]
    pub(super) fn with_avx512<const N: usize>(
        _avx512: Avx512,
        block: &[[u8; GROUP_BYTES]],
        queries: [&[QueryGroup]; N],
    ) -> [Sums; N] {
        let queries = cut(queries, block.len());
        let mut low_sums = [_mm512_setzero_si512(); N];
        // The high digits are not shifted down, so these sums are sixteen times too large.
        let mut high_sums = low_sums;
        for at in 0..block.len() {
            prefetch_ahead(&block[at], PREFETCH_BYTES);
            let both: __m512i = cast(block[at]);
            let low = _mm512_and_si512(both, _mm512_set1_epi8(0xf));
            let high = _mm512_xor_si512(both, low);
            for n in 0..N {
                let first = _mm512_set1_epi32(queries[n][at][0]);
                let second = _mm512_set1_epi32(queries[n][at][1]);
                low_sums[n] = _mm512_dpbusd_epi32(low_sums[n], low, first);
                high_sums[n] = _mm512_dpbusd_epi32(high_sums[n], high, second);
            }
        }
        let mut sums = [[0; LANES]; N];
        for n in 0..N {
            sums[n] = cast(_mm512_add_epi32(low_sums[n], _mm512_srai_epi32::<4>(high_sums[n])));
        }
        sums
    }
);

fearless_simd::kernel!(
    #[inline]
    pub(super) fn with_avx2<const N: usize>(
        _avx2: Avx2,
        block: &[[u8; GROUP_BYTES]],
        queries: [&[QueryGroup]; N],
    ) -> [Sums; N] {
        let queries = cut(queries, block.len());
        let mask = _mm256_set1_epi8(0xf);
        // A register takes eight vectors, so each query has two.
        let mut sums = [[_mm256_setzero_si256(); 2]; N];
        for first_group in (0..block.len()).step_by(GROUPS_IN_16_BITS) {
            let mut short_sums = [[_mm256_setzero_si256(); 2]; N];
            for at in first_group..block.len().min(first_group + GROUPS_IN_16_BITS) {
                prefetch_ahead(&block[at], PREFETCH_BYTES);
                let halves: [__m256i; 2] = cast(block[at]);
                for (half, both) in halves.into_iter().enumerate() {
                    let low = _mm256_and_si256(both, mask);
                    let high = _mm256_and_si256(_mm256_srli_epi16::<4>(both), mask);
                    for n in 0..N {
                        let products = _mm256_add_epi16(
                            _mm256_maddubs_epi16(low, _mm256_set1_epi32(queries[n][at][0])),
                            _mm256_maddubs_epi16(high, _mm256_set1_epi32(queries[n][at][1])),
                        );
                        short_sums[n][half] = _mm256_add_epi16(short_sums[n][half], products);
                    }
                }
            }
            for (sum, short) in sums.as_flattened_mut().iter_mut().zip(short_sums.as_flattened()) {
                *sum = _mm256_add_epi32(*sum, _mm256_madd_epi16(*short, _mm256_set1_epi16(1)));
            }
        }
        sums.map(cast)
    }
);
