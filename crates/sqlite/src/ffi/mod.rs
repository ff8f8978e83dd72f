//! SQLite's C interface, made safe. It is the crate's only `unsafe`.
//!
//! Every use rests on these facts.
//!
//! - SQLite calls an extension only while it has the connection to itself, and our stores start no thread. So whatever
//!   belongs to a connection is used by one thread at a time, and only while the connection is open.
//! - A pointer that SQLite passes is valid until that call returns. The lifetimes of the wrappers say so.
//! - Our statements can make SQLite call us again before the first call has returned. So tables are only ever lent as `&self`.
//!
//! The bindings are our own. `libsqlite3-sys` lacks the calls for `in` lists when it is an extension, and cannot be both that
//! and the benchmarks' bundled SQLite; `sqlite3_ext` needs rustfmt on the machine that builds it.

#![allow(unsafe_code)]

mod api;
mod connection;
mod function;
mod module;
mod values;

use std::ffi::{c_char, c_int};
use std::panic::{AssertUnwindSafe, catch_unwind};

pub use connection::{Blob, Connection, Statement};
pub use function::Purity;
pub use module::{Cursor, IndexInfo, Offer, Place, VirtualTable};
pub use values::Argument;

use crate::error::{Error, Result, code, refuse};

/// The first that passes a whole `in` list to a virtual table.
const OLDEST_SQLITE: c_int = 3_038_000;

/// Runs a callback, and turns any panic into an error.
fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let cause = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no cause is known");
        Err(Error::new(code::ERROR, format!("a bug in nearstore: {cause}")))
    })
}

/// A copy of some text that SQLite will free. It is null if there is no memory.
fn text_for_sqlite(text: &str) -> *mut c_char {
    let terminated = text.replace('\0', "\\0") + "\0";
    // SAFETY: the format takes one string, and this one ends in a zero.
    unsafe { api::mprintf()(c"%s".as_ptr(), terminated.as_ptr()) }
}

/// A number as SQLite's `printf` writes it for `%f`.
pub fn with_six_decimals(number: f64) -> String {
    // SAFETY: the format takes one double. The text is read before it is freed.
    unsafe {
        let text = api::mprintf()(c"%f".as_ptr(), number);
        let copy = api::string(text);
        api::free()(text.cast());
        copy
    }
}

/// Gives SQLite an outcome's code, and puts any message in `message`.
///
/// # Safety
/// `message` must be a place that holds null, or text that SQLite has allocated.
unsafe fn report(outcome: Result<()>, message: *mut *mut c_char) -> c_int {
    let Err(error) = outcome else { return code::OK };
    // SAFETY: as the caller promises.
    unsafe { api::free()(message.replace(text_for_sqlite(&error.message)).cast()) };
    error.code
}

/// The entry point that SQLite tries first, whatever the library's name.
///
/// # Safety
/// Only SQLite may call it.
#[unsafe(no_mangle)]
unsafe extern "C" fn sqlite3_extension_init(
    db: *mut api::Db,
    message: *mut *mut c_char,
    routines: api::Routines,
) -> c_int {
    // SAFETY: SQLite passes its own table of routines, an open connection, and a place that holds null.
    unsafe {
        if !api::adopt(routines) {
            let problem =
                c"nearstore is already loaded into another copy of SQLite in this process";
            *message = api::mprintf_of(routines)(c"%s".as_ptr(), problem.as_ptr());
            return code::ERROR;
        }
        let outcome = guarded(|| {
            if api::libversion_number()() < OLDEST_SQLITE {
                return refuse("nearstore needs SQLite 3.38 or later");
            }
            crate::register(Connection::new(db))
        });
        report(outcome, message)
    }
}
