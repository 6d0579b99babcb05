//! Asks the processor for memory before it is needed.

pub(crate) const CACHE_LINE: usize = 64;
/// How many bytes ahead to ask for. The processor's own prefetcher stops at each page.
pub(crate) const LEAD: usize = 1024;

/// Asks for what a walk through memory will reach soon after `address`.
#[inline(always)]
pub(crate) fn prefetch_after<T>(address: *const T) {
    prefetch(address.wrapping_byte_add(4 * LEAD));
}

#[inline(always)]
pub(crate) fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has SSE, and a prefetch never faults, whatever the address.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T1>(address.cast());
    }
    let _ = address;
}
