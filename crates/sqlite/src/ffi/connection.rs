//! A connection, its statements and its blobs.

use std::ffi::{CString, c_int};
use std::ptr::null_mut;

use super::{Argument, api};
use crate::error::{Error, Result, code};
use crate::value::Sql;

const ON_CONFLICT_REPLACE: c_int = 5;

#[derive(Debug, Clone, Copy)]
pub struct Connection(pub(super) *mut api::Db);

#[derive(Debug)]
pub struct Statement {
    connection: Connection,
    raw: *mut api::Stmt,
}

/// A handle for reading one column of a table, a row at a time.
#[derive(Debug)]
pub struct Blob {
    connection: Connection,
    raw: *mut api::Blob,
}

// SAFETY: a store's backend must have these traits, but only the thread that SQLite has called ever uses one.
unsafe impl Send for Connection {}
// SAFETY: likewise.
unsafe impl Sync for Connection {}
// SAFETY: likewise.
unsafe impl Send for Statement {}
// SAFETY: likewise.
unsafe impl Send for Blob {}

pub(super) fn c_string(text: &str) -> Result<CString> {
    CString::new(text).map_err(|_| Error::new(code::ERROR, "a name has a zero byte in it"))
}

impl Connection {
    /// # Safety
    /// The connection must be open whenever this, or anything made from it, is used.
    pub(super) unsafe fn new(db: *mut api::Db) -> Self {
        Self(db)
    }

    /// The connection's last error, unless a call's status is that of success.
    pub(super) fn verify(self, status: c_int) -> Result<()> {
        if status == code::OK {
            return Ok(());
        }
        // SAFETY: the connection is open, and the message is copied at once.
        let (extended, message) =
            unsafe { (api::extended_errcode()(self.0), api::string(api::errmsg()(self.0))) };
        Err(Error::new(if extended & 0xff == status & 0xff { extended } else { status }, message))
    }

    pub fn prepare(self, sql: &str) -> Result<Statement> {
        let sql = c_string(sql)?;
        let mut raw = null_mut();
        // SAFETY: the connection is open, and the text ends in a zero.
        self.verify(unsafe {
            api::prepare_v3()(self.0, sql.as_ptr(), -1, 0, &mut raw, null_mut())
        })?;
        Ok(Statement { connection: self, raw })
    }

    pub fn open_blob(self, [schema, table, column]: [&str; 3], row: i64) -> Result<Blob> {
        let names = [c_string(schema)?, c_string(table)?, c_string(column)?];
        let [schema, table, column] = names.each_ref().map(|name| name.as_ptr());
        let mut raw = null_mut();
        // SAFETY: the connection is open, and the names end in zeros.
        self.verify(unsafe { api::blob_open()(self.0, schema, table, column, row, 0, &mut raw) })?;
        Ok(Blob { connection: self, raw })
    }

    pub fn last_insert_rowid(self) -> i64 {
        // SAFETY: the connection is open.
        unsafe { api::last_insert_rowid()(self.0) }
    }

    pub fn set_last_insert_rowid(self, rowid: i64) {
        // SAFETY: the connection is open.
        unsafe { api::set_last_insert_rowid()(self.0, rowid) }
    }

    /// Whether the statement that is changing a virtual table says `or replace`.
    pub fn replaces_on_conflict(self) -> bool {
        // SAFETY: the connection is open.
        unsafe { api::vtab_on_conflict()(self.0) == ON_CONFLICT_REPLACE }
    }
}

impl Statement {
    /// Starts it again with these parameters.
    pub fn bind(&mut self, parameters: &[Sql<'_>]) -> Result<()> {
        self.reset();
        for (place, parameter) in (1..).zip(parameters) {
            // SAFETY: the statement is alive, and SQLite copies all bytes.
            self.connection.verify(unsafe {
                match parameter {
                    Sql::Null => api::bind_null()(self.raw, place),
                    Sql::Integer(number) => api::bind_int64()(self.raw, place, *number),
                    Sql::Real(number) => api::bind_double()(self.raw, place, *number),
                    Sql::Text(text) => {
                        let (bytes, len) = (text.as_ptr(), text.len() as u64);
                        api::bind_text64()(self.raw, place, bytes, len, api::TRANSIENT, api::UTF8)
                    }
                    Sql::Blob(blob) => {
                        let (bytes, len) = (blob.as_ptr(), blob.len() as u64);
                        api::bind_blob64()(self.raw, place, bytes, len, api::TRANSIENT)
                    }
                }
            })?;
        }
        Ok(())
    }

    pub fn next_row(&mut self) -> Result<Option<Vec<Sql<'static>>>> {
        // SAFETY: the statement is alive. A column's value is read before the next step, by the thread that has the connection.
        unsafe {
            match api::step()(self.raw) {
                code::DONE => Ok(None),
                code::ROW => {
                    let read = |place| Argument::new(api::column_value()(self.raw, place)).get();
                    Ok(Some((0..api::column_count()(self.raw)).map(read).collect()))
                }
                status => self.connection.verify(status).map(|()| None),
            }
        }
    }

    pub fn reset(&mut self) {
        // SAFETY: the statement is alive. The status is that of its last step.
        unsafe { api::reset()(self.raw) };
    }
}

impl Drop for Statement {
    fn drop(&mut self) {
        // SAFETY: it is not used again.
        unsafe { api::finalize()(self.raw) };
    }
}

impl Blob {
    /// A handle that fails to move is of no further use.
    pub fn move_to(self, row: i64) -> Result<Self> {
        // SAFETY: the handle is open.
        self.connection.verify(unsafe { api::blob_reopen()(self.raw, row) })?;
        Ok(self)
    }

    /// Fills `out` with the row's bytes, if there are just so many.
    pub fn read(&self, out: &mut [u8]) -> Result<bool> {
        // SAFETY: the handle is open, and `out` has room for all its bytes.
        unsafe {
            let len = api::blob_bytes()(self.raw);
            if usize::try_from(len) != Ok(out.len()) {
                return Ok(false);
            }
            self.connection.verify(api::blob_read()(self.raw, out.as_mut_ptr(), len, 0))?;
        }
        Ok(true)
    }
}

impl Drop for Blob {
    fn drop(&mut self) {
        // SAFETY: it is not used again.
        unsafe { api::blob_close()(self.raw) };
    }
}
