//! A loadable SQLite extension, whose virtual tables keep their stores inside the host database.
//!
//! It has no API in Rust. `docs/sqlite.md` describes its SQL, and this crate's `README.md` how it works.

mod changes;
mod check;
mod column;
mod conditions;
mod cursor;
mod declaration;
mod each;
mod error;
mod ffi;
mod functions;
mod nearest;
mod pages;
mod plan;
mod rows;
mod session;
mod shadow;
mod stores;
mod table;
mod value;
mod vector;

use std::rc::Rc;

use error::Result;
use ffi::Connection;
use session::Session;

/// Adds the modules and functions to a connection.
fn register(connection: Connection) -> Result<()> {
    let has = |function: &str| connection.prepare(&format!("select {function}()")).is_ok();
    if has("nearstore_version") {
        return Ok(());
    }
    let session = Rc::new(Session::new(connection));
    connection.add_module::<table::Table>("nearstore", session.clone())?;
    // If sqlite-vec is loaded its names stay its own, so that rows can be moved from its tables to ours.
    if !has("vec_version") {
        connection.add_module::<table::Table>("vec0", session.clone())?;
        connection.add_module::<each::Each>("vec_each", ())?;
        functions::register(connection)?;
    }
    session.register_functions()
}
