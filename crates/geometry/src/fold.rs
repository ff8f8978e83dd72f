//! Folding strings, so that neither case nor the encoding of accents counts as an edit.
//!
//! It is the canonical caseless match of the Unicode standard (section 3.13), composed again so that
//! an accented letter is one character.

use std::borrow::Cow;

use caseless::Caseless;
use unicode_normalization::UnicodeNormalization;

use crate::{Sketch, Space};

fn fold(text: &str) -> Cow<'_, str> {
    if !text.is_ascii() {
        Cow::Owned(text.nfd().default_case_fold().nfc().collect())
    } else if text.bytes().any(|byte| byte.is_ascii_uppercase()) {
        Cow::Owned(text.to_ascii_lowercase())
    } else {
        Cow::Borrowed(text)
    }
}

/// A stored string as it is measured.
pub(crate) fn measured(key: &[u8], folds: bool) -> Cow<'_, str> {
    match String::from_utf8_lossy(key) {
        text if !folds => text,
        Cow::Borrowed(text) => fold(text),
        Cow::Owned(text) => Cow::Owned(fold(&text).into_owned()),
    }
}

impl Space {
    /// A stored string as this space measures it.
    pub fn measured_text<'a>(&self, key: &'a [u8]) -> Cow<'a, str> {
        measured(key, self.folds)
    }
}

impl Sketch {
    /// The sketch of a stored string, which is folded first if its space `folds`.
    pub fn of_key(key: &[u8], folds: bool) -> Self {
        if folds { Self::of(measured(key, folds).as_bytes()) } else { Self::of(key) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn case_and_composition_are_folded_and_accents_stay() {
        assert_eq!(fold("JOHN Smith"), "john smith");
        assert_eq!(fold("JOSE\u{301}"), "jos\u{e9}");
        assert_eq!(fold("Straße"), fold("STRASSE"));
        assert_eq!(fold("ΟΔΟΣ"), fold("οδος"));
    }

    /// A store's radii and sketches depend on the folding, so other tables need another format.
    #[test]
    fn the_tables_are_those_that_the_format_names() {
        assert_eq!(caseless::UNICODE_VERSION, (16, 0, 0));
        assert_eq!(unicode_normalization::UNICODE_VERSION, (18, 0, 0));
    }
}
