//! What an error is about, and what to do about it.

use std::io;
use std::path::Path;

use anyhow::{Context, Result};
use nearstore::Error;
use nearstore_formats::InputError;

/// Names the file that an error is about.
pub trait At<T> {
    fn at(self, path: &Path) -> Result<T>;
}

impl<T, E: std::error::Error + Send + Sync + 'static> At<T> for Result<T, E> {
    fn at(self, path: &Path) -> Result<T> {
        self.with_context(|| file_name(path))
    }
}

/// What a message calls a file.
pub fn file_name(path: &Path) -> String {
    if path == Path::new("-") { "standard input".into() } else { path.display().to_string() }
}

pub fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let io_error = match error.downcast_ref() {
        Some(Error::Io(error)) => Some(error),
        _ => error.downcast_ref::<io::Error>(),
    };
    io_error.is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

/// The option that gets past an error.
pub fn remedy(error: &anyhow::Error) -> &'static str {
    match error.downcast_ref() {
        Some(Error::AlreadyExists) => "; add --force to replace it",
        Some(Error::Locked) => "; try again later, or allow a longer wait with --wait SECONDS",
        Some(Error::NotAStore) => "; make one with `nearstore build`",
        _ if error.downcast_ref().is_some_and(InputError::is_bad_row) => {
            "; mend the row, or add --skip-bad-rows"
        }
        _ => "",
    }
}
