//! Errors as exceptions, and Ctrl-C as an error.

use std::cell::{Cell, RefCell};
use std::ops::ControlFlow;
use std::str::FromStr;
use std::time::{Duration, Instant};

use nearstore::{Error, ParseError};
use pyo3::exceptions::{PyFileExistsError, PyKeyboardInterrupt, PyOSError, PyValueError};
use pyo3::import_exception;
use pyo3::prelude::*;

import_exception!(nearstore._errors, DamagedError);
import_exception!(nearstore._errors, DuplicateIdError);
import_exception!(nearstore._errors, FormatError);
import_exception!(nearstore._errors, LockedError);
import_exception!(nearstore._errors, StateError);

/// How long work goes on between looks at the signals.
pub const PATIENCE: Duration = Duration::from_millis(50);

/// The error number that `FileExistsError` carries.
const EEXIST: i32 = 17;

thread_local! {
    static LAST_LOOK: Cell<Option<Instant>> = const { Cell::new(None) };
    /// What a signal handler raised, on its way out as `Error::Interrupted`.
    static RAISED: RefCell<Option<PyErr>> = const { RefCell::new(None) };
}

/// Runs Python's signal handlers, if it is a while since they last ran.
pub fn poll() -> ControlFlow<()> {
    if LAST_LOOK.get().is_some_and(|last| last.elapsed() < PATIENCE) {
        return ControlFlow::Continue(());
    }
    let raised = Python::attach(|py| py.check_signals()).err();
    LAST_LOOK.set(Some(Instant::now()));
    let flow = if raised.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) };
    RAISED.set(raised);
    flow
}

pub fn stop_if_signalled() -> nearstore::Result<()> {
    if poll().is_break() { Err(Error::Interrupted) } else { Ok(()) }
}

pub fn exception(error: Error) -> PyErr {
    let message = error.to_string();
    match error {
        Error::Io(error) => match error.raw_os_error() {
            Some(number) => {
                let text = message.replace(&format!(" (os error {number})"), "");
                if cfg!(windows) {
                    // Python works out `errno`, and so the class, from the fourth argument.
                    PyOSError::new_err((0, text, None::<String>, number))
                } else {
                    PyOSError::new_err((number, text))
                }
            }
            None => error.into(),
        },
        Error::AlreadyExists => {
            PyFileExistsError::new_err((EEXIST, "the file exists; overwrite=True replaces it"))
        }
        Error::Damaged(_) | Error::Truncated { .. } => DamagedError::new_err(message),
        Error::NotAStore | Error::TooNew { .. } => FormatError::new_err(message),
        Error::Locked => LockedError::new_err(message),
        Error::DuplicateId { .. } | Error::DuplicateTextId { .. } => {
            DuplicateIdError::new_err(message)
        }
        Error::WriterStopped | Error::TransactionFailed | Error::Overwritten => {
            StateError::new_err(message)
        }
        Error::Interrupted => RAISED.take().unwrap_or_else(|| PyKeyboardInterrupt::new_err(())),
        _ => PyValueError::new_err(message),
    }
}

/// Says which row of the caller's array a refused key was in, given the row that the error has.
pub fn in_row(mut error: Error, in_array: impl FnOnce(u64) -> u64) -> Error {
    if let Error::InvalidKey { row, .. } | Error::InvalidRecord { row, .. } = &mut error {
        *row = Some(in_array(row.unwrap_or(0)));
    }
    error
}

/// Runs work without the GIL.
pub fn released<T: Send>(
    py: Python<'_>,
    work: impl FnOnce() -> nearstore::Result<T> + Send,
) -> PyResult<T> {
    py.detach(work).map_err(exception)
}

pub fn parse<T: FromStr<Err = ParseError>>(what: &str, name: &str) -> PyResult<T> {
    name.parse().map_err(|error| PyValueError::new_err(format!("{what}: {error}")))
}
