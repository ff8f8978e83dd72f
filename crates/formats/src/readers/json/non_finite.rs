//! `NaN`, `Infinity` and `-Infinity`, which are not JSON, but which Python's `json` writes.

use crate::error::Place;
use crate::readers::json::nesting::Nesting;

const WORDS: [&str; 3] = ["NaN", "Infinity", "-Infinity"];

/// Makes each of those words `null`, unless it is in a string. Returns whether one was an infinity.
pub(super) fn replace_with_null(text: &mut String) -> bool {
    if !text.contains("NaN") && !text.contains("Infinity") {
        return false;
    }
    let mut nesting = Nesting::default();
    let mut mended = String::new();
    let mut copied = 0;
    let mut has_infinity = false;
    for (at, byte) in text.bytes().enumerate() {
        // Nesting that is too deep is reported when the value is parsed.
        let _ = nesting.take(byte, Place::default());
        if at >= copied
            && !nesting.is_in_string()
            && let Some(word) =
                WORDS.iter().find(|word| text.as_bytes()[at..].starts_with(word.as_bytes()))
        {
            mended += &text[copied..at];
            mended += "null";
            copied = at + word.len();
            has_infinity |= *word != "NaN";
        }
    }
    *text = mended + &text[copied..];
    has_infinity
}
