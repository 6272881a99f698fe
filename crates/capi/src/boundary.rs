//! What every call that can fail does on its way in and out.

use std::ffi::{c_char, c_int};
use std::mem::MaybeUninit;
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::arguments::required;
use crate::error::{Code, Error, RBSKM_ERROR_INTERNAL, RBSKM_OK};

/// Room for C's `fenv_t`, which takes at most 32 bytes on x86-64, AArch64, POWER and RISC-V.
type Environment = [u64; 16];

unsafe extern "C" {
    fn feholdexcept(saved: *mut Environment) -> c_int;
    fn fesetenv(saved: *const Environment) -> c_int;
}

/// Hosts often trap floating-point exceptions, but the solver finds bad data by letting a sum overflow or become NaN.
/// Threads that start meanwhile inherit the absence of traps.
fn without_traps<R>(work: impl FnOnce() -> R) -> R {
    let mut saved = Environment::default();
    // SAFETY: `saved` has the size and alignment of an `fenv_t` at least.
    unsafe { feholdexcept(&mut saved) };
    let outcome = work();
    // SAFETY: `saved` was filled in above.
    unsafe { fesetenv(&saved) };
    outcome
}

/// Runs `work` for a C caller: no panic escapes, and a failure goes to `error` if the caller gave a place for it.
pub fn guard(error: Option<&mut MaybeUninit<*mut Error>>, work: impl FnOnce() -> Result<(), Error>) -> Code {
    let outcome = without_traps(|| catch_unwind(AssertUnwindSafe(work))).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err(Error::new(RBSKM_ERROR_INTERNAL, &format!("a fault in rbskm: {}", text.unwrap_or("no details"))))
    });
    let code = outcome.as_ref().map_or_else(|failure| failure.code, |()| RBSKM_OK);
    if let Some(error) = error {
        error.write(outcome.err().map_or(std::ptr::null_mut(), into_handle));
    }
    code
}

/// As [`guard`], for a call that makes a handle. `place` receives it, or null after a failure.
pub fn create<H>(
    place: Option<&mut MaybeUninit<*mut H>>,
    error: Option<&mut MaybeUninit<*mut Error>>,
    make: impl FnOnce() -> Result<H, Error>,
) -> Code {
    guard(error, || {
        let place = required("the place for the new handle", place)?.write(std::ptr::null_mut());
        *place = into_handle(make()?);
        Ok(())
    })
}

pub(crate) fn into_handle<H>(value: H) -> *mut H {
    Box::into_raw(Box::new(value))
}

/// The version of the library, such as "0.1.0".
#[unsafe(no_mangle)]
pub extern "C" fn rbskm_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_an_error_with_its_message() {
        let (mut handle, mut error) = (MaybeUninit::new(std::ptr::dangling_mut::<u8>()), MaybeUninit::uninit());
        let row = std::hint::black_box(7);
        assert_eq!(create(Some(&mut handle), Some(&mut error), || panic!("row {row}")), RBSKM_ERROR_INTERNAL);
        // SAFETY: `create` wrote both, and the error came from a box.
        let (handle, error) = unsafe { (handle.assume_init(), Box::from_raw(error.assume_init())) };
        assert!(handle.is_null());
        assert_eq!(error.to_string(), "a fault in rbskm: row 7");
    }
}
