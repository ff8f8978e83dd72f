//! Compiling an expression once for each instruction set, and running the best that the processor has.

/// As `fearless_simd`'s macro, but without a copy for SSE4.2, which is the largest of them and so the slowest to
/// compile. A processor without AVX2 runs the one for SSE2. The VA-file keeps the original, since its integer kernels
/// need the instructions that SSE2 lacks.
#[cfg(target_arch = "x86_64")]
#[macro_export]
macro_rules! dispatch {
    (@with $token:ident, $simd:pat => $body:expr) => {{
        let $simd = $token;
        $crate::Simd::vectorize($token, #[inline(always)] || $body)
    }};
    ($level:expr, $simd:pat => $body:expr) => {{
        let level: $crate::Level = $level;
        if let Some(avx512) = level.as_avx512() {
            $crate::dispatch!(@with avx512, $simd => $body)
        } else if let Some(avx2) = level.as_avx2() {
            $crate::dispatch!(@with avx2, $simd => $body)
        } else {
            let sse2 = level.as_sse2().expect("every x86-64 has SSE2");
            $crate::rarely(|| $crate::dispatch!(@with sse2, $simd => $body))
        }
    }};
}

/// Keeps the copy for old processors out of its caller, which would otherwise set up that copy's stack on each call.
#[doc(hidden)]
#[cold]
#[inline(never)]
pub fn rarely<T>(work: impl FnOnce() -> T) -> T {
    work()
}

#[cfg(not(target_arch = "x86_64"))]
pub use fearless_simd::dispatch;
