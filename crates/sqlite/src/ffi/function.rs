//! Scalar functions.

use std::ffi::{c_int, c_void};

use super::connection::c_string;
use super::values::respond;
use super::{Argument, Connection, api, guarded};
use crate::error::Result;
use crate::value::Answer;

const DETERMINISTIC: c_int = 0x800;
const DIRECT_ONLY: c_int = 0x8_0000;
const READS_SUBTYPES: c_int = 0x10_0000;
const INNOCUOUS: c_int = 0x20_0000;
const GIVES_SUBTYPES: c_int = 0x100_0000;

#[derive(Clone, Copy)]
pub enum Purity {
    /// Its result depends only on its arguments, so a view, a trigger or an index may use it.
    Pure,
    /// Only the application's own statements may.
    Impure,
}

type Body = Box<dyn Fn(&[Argument<'_>]) -> Result<Answer>>;

impl Connection {
    pub fn add_function(self, name: &str, arity: i32, purity: Purity, body: Body) -> Result<()> {
        let flags = c_int::from(api::UTF8)
            | match purity {
                Purity::Pure => DETERMINISTIC | INNOCUOUS | READS_SUBTYPES | GIVES_SUBTYPES,
                Purity::Impure => DIRECT_ONLY,
            };
        let name = c_string(name)?;
        let body = Box::into_raw(Box::new(body)).cast();
        // SAFETY: the connection is open. SQLite owns the body from now on, even if it fails.
        self.verify(unsafe {
            api::create_function_v2()(
                self.0,
                name.as_ptr(),
                arity,
                flags,
                body,
                call,
                0,
                0,
                destroy::<Body>,
            )
        })
    }
}

unsafe extern "C" fn call(context: *mut api::Context, count: c_int, values: *mut *mut api::Value) {
    // SAFETY: these are the current call's, and the user data is the body that was registered.
    unsafe {
        let body = &*api::user_data()(context).cast::<Body>();
        respond(context, guarded(|| body(Argument::slice(values, count))));
    }
}

/// # Safety
/// `boxed` must come from a `Box<T>`, and not be used again.
pub(super) unsafe extern "C" fn destroy<T>(boxed: *mut c_void) {
    // SAFETY: as the caller promises.
    let boxed = unsafe { Box::from_raw(boxed.cast::<T>()) };
    let _ = guarded(|| {
        drop(boxed);
        Ok(())
    });
}
