//! Messages, on standard error.

use std::borrow::Cow;
use std::io::{self, Write};
use std::path::Path;

use parking_lot::Mutex;

use crate::errors::file_name;
use crate::progress;

/// Whether a terminal would act on a character, or let it reorder the line.
pub fn is_unsafe(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Spells out the characters that a terminal would act on.
pub fn escape(text: &str) -> Cow<'_, str> {
    if !text.contains(is_unsafe) {
        return text.into();
    }
    text.chars()
        .map(|c| if is_unsafe(c) { c.escape_default().to_string() } else { c.to_string() })
        .collect()
}

/// Prints one line.
pub fn note(message: &str) {
    progress::end();
    let _ = writeln!(io::stderr(), "nearstore: {}", escape(message));
}

/// Prints one line about a file.
pub fn note_on(path: &Path, message: &str) {
    note(&format!("{}: {message}", file_name(path)));
}

/// A count with its noun.
pub fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// Passes on any word that a reader is making a store grow.
pub fn warn_of_reader(path: &Path, store: &nearstore::Store) {
    if let Some(lag) = store.take_reader_warning() {
        note_on(path, &format!("warning: {lag}"));
    }
}

/// Prints a note, unless it has been printed. A data file may be read twice, once as points and once as shapes.
pub fn note_once(message: String) {
    static PRINTED: Mutex<Vec<String>> = Mutex::new(Vec::new());
    let mut printed = PRINTED.lock();
    if !printed.contains(&message) {
        note(&message);
        printed.push(message);
    }
}
