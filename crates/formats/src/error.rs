//! What is wrong with an input, and where.

use std::fmt;
use std::io;

use crate::limits::MAX_LINE;

/// The most characters of a cell that a message quotes.
const EXCERPT_CHARS: usize = 40;

/// Where in a file a row is. Both count from 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Place {
    /// The line on which it starts.
    Line(u64),
    /// Its number, where lines mean nothing.
    Row(u64),
}

impl Default for Place {
    fn default() -> Self {
        Self::Row(0)
    }
}

impl Place {
    /// The line's or the row's number.
    pub fn number(self) -> u64 {
        let (Self::Line(number) | Self::Row(number)) = self;
        number
    }

    /// Another place of the same sort.
    #[must_use]
    pub fn with_number(self, number: u64) -> Self {
        match self {
            Self::Line(_) => Self::Line(number),
            Self::Row(_) => Self::Row(number),
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(number) => write!(f, "line {number}"),
            Self::Row(number) => write!(f, "row {number}"),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Severity {
    /// Reading cannot go on.
    Fatal,
    /// One row is bad, and the next can be read.
    BadRow,
    /// A column that was taken for the ids turned out to hold something else.
    NotIds,
}

/// A fault in an input.
#[derive(Debug)]
pub struct InputError {
    severity: Severity,
    place: Option<Place>,
    column: Option<String>,
    message: String,
    /// Whether it might not have come, had the keys been read as shapes.
    suggests_shapes: bool,
}

pub(crate) type Result<T> = std::result::Result<T, InputError>;

impl InputError {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self {
            severity: Severity::Fatal,
            place: None,
            column: None,
            message: message.into(),
            suggests_shapes: false,
        }
    }

    pub(crate) fn fatal(place: Place, message: impl Into<String>) -> Self {
        Self { place: Some(place), ..Self::new(message) }
    }

    pub(crate) fn bad_row(place: Place, message: impl Into<String>) -> Self {
        Self { severity: Severity::BadRow, ..Self::fatal(place, message) }
    }

    pub(crate) fn truncated() -> Self {
        Self::new("the file ends too early; it may be truncated")
    }

    pub(crate) fn too_long(place: Place, limit: usize) -> Self {
        Self::fatal(place, format!("the row is longer than the limit of {} MiB", limit >> 20))
    }

    /// The same for a row of text that starts so. One with a geometry may be longer if the keys are shapes.
    pub(crate) fn too_long_text(place: Place, limit: usize, start: &[u8]) -> Self {
        let has = |mark: &str| memchr::memmem::find(start, mark.as_bytes()).is_some();
        let has_geometry = [
            "\"coordinates\"",
            "LINESTRING",
            "POLYGON",
            "MULTIPOINT",
            "010200",
            "010300",
            "010500",
            "010600",
        ];
        Self {
            suggests_shapes: limit == MAX_LINE && has_geometry.into_iter().any(has),
            ..Self::too_long(place, limit)
        }
    }

    pub(crate) fn suggesting_shapes(self) -> Self {
        Self { suggests_shapes: true, ..self }
    }

    pub(crate) fn with_severity(self, severity: Severity) -> Self {
        Self { severity, ..self }
    }

    pub(crate) fn in_column(self, at: usize, name: &str) -> Self {
        Self { column: Some(format!("column {} ({})", at + 1, excerpt(name))), ..self }
    }

    /// Names the part of a folder that it is in.
    pub(crate) fn in_file(self, path: &std::path::Path) -> Self {
        Self { message: format!("in {}: {}", path.display(), self.message), ..self }
    }

    /// Whether skipping bad rows would get past it.
    pub fn is_bad_row(&self) -> bool {
        self.severity == Severity::BadRow
    }

    /// Whether reading again with [`Keys::Shapes`](crate::Keys::Shapes) may get past it.
    pub fn suggests_shapes(&self) -> bool {
        self.suggests_shapes
    }

    /// Whether reading again with [`IdColumn::None`](crate::IdColumn::None) would get past it.
    pub fn disproves_ids(&self) -> bool {
        self.severity == Severity::NotIds
    }
}

/// The start of a text, quoted, for a message.
pub(crate) fn excerpt(text: &str) -> String {
    match text.char_indices().nth(EXCERPT_CHARS) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}

impl From<io::Error> for InputError {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::UnexpectedEof => Self::truncated(),
            _ => Self::new(error.to_string()),
        }
    }
}

impl fmt::Display for InputError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.place, &self.column) {
            (Some(place), Some(column)) => write!(f, "{place}, {column}: ")?,
            (Some(place), None) => write!(f, "{place}: ")?,
            _ => {}
        }
        f.write_str(&self.message)
    }
}

impl std::error::Error for InputError {}
