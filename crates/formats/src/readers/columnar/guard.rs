//! Calling the Arrow and Parquet crates, which panic on some damaged files and on types that they do not know.

use std::any::Any;
use std::fmt::Display;
use std::panic::{self, AssertUnwindSafe};

use crate::error::{InputError, Result};

/// Makes an error or a panic in `read` an error that names the `format`.
pub(super) fn guarded<T, E: Display>(
    format: &str,
    read: impl FnOnce() -> std::result::Result<T, E>,
) -> Result<T> {
    let why = match panic::catch_unwind(AssertUnwindSafe(read)) {
        Ok(Ok(value)) => return Ok(value),
        Ok(Err(error)) => error.to_string(),
        Err(panic) => panic_message(&*panic).unwrap_or("it is damaged").to_owned(),
    };
    Err(InputError::new(format!("the {format} file cannot be read: {why}")))
}

fn panic_message(panic: &dyn Any) -> Option<&str> {
    match panic.downcast_ref::<String>() {
        Some(message) => Some(message),
        None => panic.downcast_ref::<&str>().copied(),
    }
}
