//! Values that come from SQLite, and results that go to it.

use std::ffi::c_int;
use std::marker::PhantomData;
use std::ptr::null_mut;

use super::api;
use crate::error::{Error, Result, code};
use crate::value::{Answer, Sql};

const INTEGER: c_int = 1;
const FLOAT: c_int = 2;
const TEXT: c_int = 3;
const BLOB: c_int = 4;

/// A value that SQLite has lent. Reading it may convert it in place, so every read is a copy.
#[repr(transparent)]
pub struct Argument<'a>(*mut api::Value, PhantomData<&'a ()>);

impl Argument<'_> {
    /// # Safety
    /// The value must outlive this.
    pub(super) unsafe fn new(value: *mut api::Value) -> Self {
        Self(value, PhantomData)
    }

    /// # Safety
    /// There must be so many values, and they must outlive the slice.
    pub(super) unsafe fn slice<'a>(
        values: *mut *mut api::Value,
        count: c_int,
    ) -> &'a [Argument<'a>] {
        if count == 0 {
            return &[];
        }
        // SAFETY: as the caller promises; an argument is just the pointer.
        unsafe { std::slice::from_raw_parts(values.cast(), count as usize) }
    }

    pub fn get(&self) -> Sql<'static> {
        // SAFETY: the value is alive.
        self.read_as(unsafe { api::value_type()(self.0) })
    }

    /// As it is compared with a column of numbers: text that looks like a number is that.
    pub fn with_numeric_affinity(&self) -> Sql<'static> {
        // SAFETY: the value is alive.
        self.read_as(unsafe { api::value_numeric_type()(self.0) })
    }

    /// As it is compared with a column of text: a number is its digits.
    pub fn with_text_affinity(&self) -> Sql<'static> {
        match self.get() {
            Sql::Integer(_) | Sql::Real(_) => self.read_as(TEXT),
            other => other,
        }
    }

    fn read_as(&self, value_type: c_int) -> Sql<'static> {
        // SAFETY: the value is alive. Its length is asked for after its bytes, which are copied before any other call.
        unsafe {
            let copy = |bytes: *const u8| match api::value_bytes()(self.0) {
                len if len > 0 && !bytes.is_null() => {
                    std::slice::from_raw_parts(bytes, len as usize).to_vec().into()
                }
                _ => Vec::new().into(),
            };
            match value_type {
                INTEGER => Sql::Integer(api::value_int64()(self.0)),
                FLOAT => Sql::Real(api::value_double()(self.0)),
                TEXT => Sql::Text(copy(api::value_text()(self.0))),
                BLOB => Sql::Blob(copy(api::value_blob()(self.0))),
                _ => Sql::Null,
            }
        }
    }

    pub fn subtype(&self) -> u32 {
        // SAFETY: the value is alive.
        unsafe { api::value_subtype()(self.0) }
    }

    /// Whether it stands for a column that an update leaves alone, and that the cursor did not fetch.
    pub fn is_unchanged(&self) -> bool {
        // SAFETY: the value is alive.
        unsafe { api::value_nochange()(self.0) != 0 }
    }

    /// Visits the members of an `in` list.
    pub fn each_member(&self, mut visit: impl FnMut(&Argument<'_>)) -> Result<()> {
        let mut member = null_mut();
        // SAFETY: the value is alive, and SQLite tells whether it is a list. A member lasts until the next is asked for.
        unsafe {
            let mut status = api::vtab_in_first()(self.0, &mut member);
            while status == code::OK {
                visit(&Argument::new(member));
                status = api::vtab_in_next()(self.0, &mut member);
            }
            match status {
                code::DONE => Ok(()),
                _ => Err(Error::new(status, "the list after `in` could not be read")),
            }
        }
    }
}

/// Gives a function's or a column's result.
///
/// # Safety
/// The context must be that of the current call.
pub(super) unsafe fn respond(context: *mut api::Context, outcome: Result<Answer>) {
    // SAFETY: as the caller promises. SQLite copies all bytes.
    unsafe {
        let Answer { value, subtype } = match outcome {
            Ok(answer) => answer,
            Err(Error { code, message }) => {
                api::result_error()(context, message.as_ptr().cast(), message.len() as c_int);
                return api::result_error_code()(context, code);
            }
        };
        match value {
            Sql::Null => api::result_null()(context),
            Sql::Integer(number) => api::result_int64()(context, number),
            Sql::Real(number) => api::result_double()(context, number),
            Sql::Text(text) => {
                let len = text.len() as u64;
                api::result_text64()(context, text.as_ptr(), len, api::TRANSIENT, api::UTF8);
            }
            Sql::Blob(bytes) => {
                api::result_blob64()(context, bytes.as_ptr(), bytes.len() as u64, api::TRANSIENT);
            }
        }
        if subtype != 0 {
            api::result_subtype()(context, subtype);
        }
    }
}
