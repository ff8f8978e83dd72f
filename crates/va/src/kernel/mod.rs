//! Integer inner products between the digits of sixteen vectors and a few queries.
//!
//! A block's digits come in *groups* of eight dimensions. A group is 64 bytes, four for each vector:
//! the low halves of the four have its first four digits, and the high halves the others. One
//! instruction then multiplies four digits of every vector by four bytes of a query, and adds them up.
//!
//! Integer sums are exact, so every kernel gives the same result.

#[cfg(target_arch = "aarch64")]
mod arm;
#[cfg(target_arch = "x86_64")]
mod x86;

use fearless_simd::Simd;
use nearstore_geometry::LANES;

/// Dimensions in a group.
pub(crate) const GROUP: usize = 8;
pub(crate) const GROUP_BYTES: usize = LANES * GROUP / 2;
/// How far ahead the digits are asked for. The processor's own prefetching stops at each 4 KB.
const PREFETCH_BYTES: usize = 4096;

/// A query's signed bytes for one group, in fours, as an instruction takes them from memory.
pub(crate) type QueryGroup = [i32; 2];
/// One sum for each vector of a block.
pub(crate) type Sums = [i32; LANES];

/// The byte of a block that has a vector's digit for an axis, and the digit's shift in it.
#[inline]
pub(crate) fn digit_at(lane: usize, axis: usize) -> (usize, usize) {
    (axis / GROUP * GROUP_BYTES + 4 * lane + axis % 4, axis % GROUP / 4 * 4)
}

/// The inner products of a block with each of `N` queries, which have a group for each of its own.
#[inline(always)]
pub(crate) fn inner_products<S: Simd, const N: usize>(
    simd: S,
    block: &[[u8; GROUP_BYTES]],
    queries: [&[QueryGroup]; N],
) -> [Sums; N] {
    #[cfg(target_arch = "x86_64")]
    {
        if let Some(avx512) = simd.level().as_avx512() {
            return x86::with_avx512(avx512, block, queries);
        }
        if let Some(avx2) = simd.level().as_avx2() {
            return x86::with_avx2(avx2, block, queries);
        }
    }
    #[cfg(target_arch = "aarch64")]
    if let Some(neon) = simd.level().as_neon() {
        return arm::with_neon(neon, block, queries);
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let _ = simd;
    plain(block, queries)
}

/// The lowest byte of each number's bits. Compilers would take them out one at a time.
#[inline(always)]
pub(crate) fn lowest_bytes<S: Simd>(simd: S, numbers: [f64; GROUP]) -> QueryGroup {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx512) = simd.level().as_avx512() {
        return x86::lowest_bytes(avx512, numbers);
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = simd;
    let mut bytes = [0; GROUP];
    for (byte, number) in bytes.iter_mut().zip(numbers) {
        *byte = number.to_bits() as u8;
    }
    bytemuck::cast(bytes)
}

/// The definition, which compilers vectorise passably.
#[inline(always)]
pub(crate) fn plain<const N: usize>(
    block: &[[u8; GROUP_BYTES]],
    queries: [&[QueryGroup]; N],
) -> [Sums; N] {
    let mut sums = [[0; LANES]; N];
    for (sums, query) in sums.iter_mut().zip(queries) {
        for (group, query) in block.iter().zip(query) {
            nearstore_pager::prefetch_ahead(group, PREFETCH_BYTES);
            let query: [i8; GROUP] = bytemuck::cast(*query);
            for (sum, bytes) in sums.iter_mut().zip(group.as_chunks::<4>().0) {
                let mut eight = 0i16;
                for (at, &byte) in bytes.iter().enumerate() {
                    eight += i16::from(byte & 0xf) * i16::from(query[at]);
                    eight += i16::from(byte >> 4) * i16::from(query[at + 4]);
                }
                *sum += i32::from(eight);
            }
        }
    }
    sums
}
