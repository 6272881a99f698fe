//! Large arrays on huge pages.
//!
//! The first touch of a 4 kB page costs a microsecond or more, which is several times the work that fills it. Many Linux
//! systems give 2 MB pages only to those who ask.
#![allow(unsafe_code)]

use bytemuck::Zeroable;

/// An empty vector with room for `capacity` elements.
pub fn reserved<T>(capacity: usize) -> Vec<T> {
    let mut values = Vec::with_capacity(capacity);
    ask_for_huge_pages(&mut values);
    values
}

/// A vector of zeros. A large one is not touched yet, so its pages go to the threads that fill it.
pub fn zeroed<T: Zeroable>(length: usize) -> Vec<T> {
    let mut values = bytemuck::zeroed_vec(length);
    ask_for_huge_pages(&mut values);
    values
}

#[cfg(target_os = "linux")]
fn ask_for_huge_pages<T>(values: &mut Vec<T>) {
    const HUGE_PAGE: usize = 2 << 20;
    let address = values.as_ptr().addr();
    let first = address.next_multiple_of(HUGE_PAGE);
    let bytes = (address + values.capacity() * size_of::<T>()).saturating_sub(first) / HUGE_PAGE * HUGE_PAGE;
    if bytes > 0 {
        // SAFETY: the range lies within the vector's own memory, and this advice changes none of its contents. If it is
        // refused, the pages are small.
        unsafe { libc::madvise(values.as_mut_ptr().with_addr(first).cast(), bytes, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
fn ask_for_huge_pages<T>(_: &mut Vec<T>) {}
