//! Errors, as SQLite takes them.

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Some of SQLite's result codes.
pub mod code {
    pub const OK: i32 = 0;
    pub const ERROR: i32 = 1;
    pub const IOERR: i32 = 10;
    pub const TOOBIG: i32 = 18;
    pub const CONSTRAINT: i32 = 19;
    pub const ROW: i32 = 100;
    pub const DONE: i32 = 101;
    /// Unlike plain corruption, it leaves the transaction able to write.
    pub const CORRUPT_VTAB: i32 = 267;
    pub const CONSTRAINT_NOTNULL: i32 = 1299;
    pub const CONSTRAINT_PRIMARYKEY: i32 = 1555;
    pub const CONSTRAINT_UNIQUE: i32 = 2067;
}

#[derive(Debug, Clone)]
pub struct Error {
    pub code: i32,
    pub message: String,
}

impl Error {
    pub fn new(code: i32, message: impl Into<String>) -> Self {
        Self { code, message: message.into() }
    }

    pub fn damaged(problem: impl Into<String>) -> Self {
        Self::new(code::CORRUPT_VTAB, problem)
    }

    /// Says what it is about.
    pub fn of(self, subject: &str) -> Self {
        Self { message: format!("{subject}: {}", self.message), ..self }
    }
}

/// An error in what the user has asked for.
pub fn refuse<T>(message: impl Into<String>) -> Result<T> {
    Err(Error::new(code::ERROR, message))
}

impl From<nearstore::Error> for Error {
    fn from(error: nearstore::Error) -> Self {
        use nearstore::Error::{Damaged, Io, NotAStore, Overwritten, TooLarge, Truncated};
        let code = match error {
            NotAStore => return Self::damaged("damaged: its first pages are missing or garbled"),
            Damaged(_) | Truncated { .. } | Overwritten => code::CORRUPT_VTAB,
            Io(_) => code::IOERR,
            TooLarge(_) => code::TOOBIG,
            _ => code::ERROR,
        };
        Self::new(code, error.to_string())
    }
}

impl From<nearstore::KeyError> for Error {
    fn from(error: nearstore::KeyError) -> Self {
        Self::new(code::ERROR, error.to_string())
    }
}
