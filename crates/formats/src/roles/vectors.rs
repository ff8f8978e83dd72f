//! Noticing a column of vectors that are not plain lists, so that no other column becomes the key in
//! its place.

use nearstore::columns::ColumnType;

use crate::element::{Element, Kind};
use crate::error::{InputError, Result};
use crate::names::{marks_vector, may_mark_vector};
use crate::options::ReadOptions;
use crate::roles::sample::{Sample, Strings};
use crate::row::Cell;
use crate::vectors::{Encoding, Packing, append_written};

/// So many numbers in one cell are a vector, whatever the column is called.
const MANY_NUMBERS: usize = 16;
/// Fewer bytes than these may be a word that happens to decode.
const MIN_PACKED_BYTES: usize = 8;
/// No usual hash or key is this long.
const MANY_BYTES: usize = 96;
/// The sizes that coordinates have. Most random bytes make floats outside them.
const USUAL_SIZES: std::ops::Range<f64> = 1e-12..1e7;

/// The numbers in each cell of a key that is one column of vectors.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Vectors {
    pub(crate) length: usize,
    /// `None` if they are written out.
    pub(crate) packing: Option<Packing>,
}

#[derive(Debug, Clone, Copy)]
enum Form {
    Readable(Vectors),
    /// Bytes, which do not say what type their numbers have.
    Bytes(usize),
    /// Numbers that are abridged, sparse, or spelled in a way that is not known.
    Unreadable,
}

/// How much speaks for a column's being vectors.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Evidence {
    /// They can be read so, but so can a telephone number or a hash.
    Slight,
    /// A few whole numbers in brackets, which may as well be tags.
    Some,
    /// A few fractions.
    Good,
    /// The column's name, very many numbers, or a list that other columns go on with.
    Strong,
}

/// A column that may hold vectors.
#[derive(Debug, Clone, Copy)]
pub(super) struct Suspect {
    pub(super) column: usize,
    pub(super) evidence: Evidence,
    form: Form,
}

impl Suspect {
    pub(super) fn of(sample: &Sample<'_>, options: &ReadOptions, column: usize) -> Option<Self> {
        if sample.is_numeric(column, Strings::MayBeNumbers) || sample.is_geometry(column) {
            return None;
        }
        let cells = Vec::from_iter(sample.first_filled(column));
        // Old writers of Parquet declare text as bytes, and such cells have no prefix.
        let is_binary = sample.column_type(column) == ColumnType::Bytes
            && cells.iter().any(|cell| cell.text().starts_with("0x"));
        let encodings: &[_] = if is_binary {
            &[Encoding::Binary]
        } else if options.packed.is_none() && cells.iter().all(|cell| is_word(&cell.text())) {
            &[Encoding::Hexadecimal]
        } else {
            &[Encoding::Hexadecimal, Encoding::Base64]
        };
        let found = as_written(&cells)
            .or_else(|| as_bits(&cells))
            .or_else(|| as_packed(&cells, encodings, options.packed))
            .or_else(|| as_unreadable(&cells));
        let is_named = marks_vector(sample.name(column));
        let (form, evidence) = match found {
            Some((form, _)) if is_named => (form, Evidence::Strong),
            Some((form, evidence))
                if evidence > Evidence::Slight && may_mark_vector(sample.name(column)) =>
            {
                (form, Evidence::Strong)
            }
            Some(found) => found,
            None if is_named
                && !cells.is_empty()
                && cells.iter().all(|cell| is_code(&cell.text())) =>
            {
                (Form::Unreadable, Evidence::Good)
            }
            None => return None,
        };
        Some(Self { column, evidence, form })
    }

    /// The length of its vectors, if they can be read.
    pub(super) fn length(self) -> Option<usize> {
        let Form::Readable(vectors) = self.form else { return None };
        Some(vectors.length)
    }

    /// How to read it as the key, or why that cannot be done.
    pub(super) fn vectors(self, sample: &Sample<'_>) -> Result<Vectors> {
        let name = sample.name(self.column);
        match self.form {
            Form::Readable(vectors) => Ok(vectors),
            Form::Bytes(bytes) => Err(InputError::new(format!(
                "column {name:?} looks like vectors packed in {bytes} bytes each; give the type of their numbers, \
                as in --packed f32, or name the key with --coords"
            ))),
            Form::Unreadable => Err(InputError::new(format!(
                "column {name:?} looks like vectors, but its cells are not whole lists of numbers, all of one length; \
                write them in full, as in \"[1, 2]\", or name the key with --coords"
            ))),
        }
    }
}

/// The length that most cells have, if there is one.
fn usual_length(lengths: impl Iterator<Item = Option<usize>>) -> Option<usize> {
    let mut lengths = Vec::from_iter(lengths);
    lengths.sort_unstable();
    let median = *lengths.get(lengths.len() / 2)?;
    let alike = lengths.iter().filter(|&&length| length == median).count();
    if 2 * alike > lengths.len() { median } else { None }
}

fn as_written(cells: &[Cell<'_>]) -> Option<(Form, Evidence)> {
    let length = usual_length(cells.iter().map(|&cell| {
        let mut numbers = Vec::new();
        append_written(cell, &mut numbers).then_some(numbers.len())
    }))?;
    let any_has = |marks: &[char]| cells.iter().any(|cell| cell.text().contains(marks));
    let evidence = match length {
        // An accountant's negative number is `(5)`.
        ..2 => return None,
        MANY_NUMBERS.. => Evidence::Strong,
        // Spark's struct names its numbers.
        _ if any_has(&['.']) || cells.iter().any(|cell| cell.text().contains("\"values\"")) => {
            Evidence::Good
        }
        _ if any_has(&['[', '(', '{']) => Evidence::Some,
        _ => Evidence::Slight,
    };
    Some((Form::Readable(Vectors { length, packing: None }), evidence))
}

/// A string of bits, as PostgreSQL prints one, would otherwise pass for hexadecimal.
fn as_bits(cells: &[Cell<'_>]) -> Option<(Form, Evidence)> {
    let length = usual_length(cells.iter().map(|cell| {
        let text = cell.text();
        text.bytes().all(|digit| digit == b'0' || digit == b'1').then_some(text.len())
    }))?;
    let has_ones = cells.iter().any(|cell| cell.text().contains('1'));
    (has_ones && length >= MANY_NUMBERS).then_some((Form::Unreadable, Evidence::Good))
}

fn as_packed(
    cells: &[Cell<'_>],
    encodings: &[Encoding],
    element: Option<Element>,
) -> Option<(Form, Evidence)> {
    for &encoding in encodings {
        let decoded = Vec::from_iter(cells.iter().map(|cell| encoding.decode(&cell.text())));
        let lengths = decoded.iter().map(|bytes| bytes.as_ref().map(Vec::len));
        let Some(bytes) = usual_length(lengths) else { continue };
        let is_floats = |element| are_usual_floats(decoded.iter().flatten(), element);
        let floats = [Element::F32, Element::F64, Element::new(Kind::BrainFloat, 2)];
        let evidence = match (bytes, floats.into_iter().any(is_floats)) {
            (MANY_BYTES.., true) => Evidence::Strong,
            (MANY_BYTES.., false) | (MIN_PACKED_BYTES.., true) => Evidence::Good,
            _ => Evidence::Slight,
        };
        match element {
            Some(element) if bytes > 0 && bytes.is_multiple_of(element.size) => {
                let packing = Some(Packing { encoding, element });
                let vectors = Vectors { length: bytes / element.size, packing };
                return Some((Form::Readable(vectors), evidence));
            }
            _ if bytes >= MIN_PACKED_BYTES || (bytes >= 4 && encoding != Encoding::Base64) => {
                return Some((Form::Bytes(bytes), evidence));
            }
            _ => {}
        }
    }
    None
}

/// Whether nine in ten are of a usual size. Some models leave a few coordinates next to zero.
fn are_usual_floats<'a>(cells: impl Iterator<Item = &'a Vec<u8>>, element: Element) -> bool {
    let mut all = 0;
    let mut usual = 0;
    for bytes in cells {
        if !bytes.len().is_multiple_of(element.size) {
            return false;
        }
        for value in bytes.chunks_exact(element.size).map(|own| element.read(own)) {
            all += 1;
            usual += usize::from(value == 0.0 || USUAL_SIZES.contains(&value.abs()));
        }
    }
    10 * usual >= 9 * all
}

fn as_unreadable(cells: &[Cell<'_>]) -> Option<(Form, Evidence)> {
    let most_are = |test: fn(&str) -> bool| {
        2 * cells.iter().filter(|cell| test(&cell.text())).count() > cells.len()
    };
    let evidence = if most_are(|text| {
        longest_run(text) >= MANY_NUMBERS || is_abridged(text) || is_cut_list(text)
    }) {
        Evidence::Strong
    } else if most_are(|text| longest_run(text) >= 3 || is_bytes_literal(text)) {
        Evidence::Good
    } else {
        return None;
    };
    Some((Form::Unreadable, evidence))
}

/// Whether no letter but a text's first is a capital. A word of twelve letters decodes as base64, but
/// real base64 is full of capitals.
fn is_word(text: &str) -> bool {
    !text.chars().skip(1).any(char::is_uppercase)
}

/// Whether a text has digits and brackets, as anything that a program prints for a vector does.
fn is_code(text: &str) -> bool {
    text.contains(['[', '(', '{', '<']) && text.contains(|c: char| c.is_ascii_digit())
}

/// Whether a text is a list of numbers with an ellipsis among them, as NumPy and PyTorch print a long one.
fn is_abridged(text: &str) -> bool {
    let whole = text.replacen("...", "0", 1);
    whole != text && append_written(Cell::Text(&whole), &mut Vec::new()) && text.contains('[')
}

/// Whether a text is binary data as Python prints it.
fn is_bytes_literal(text: &str) -> bool {
    (text.starts_with("b'") || text.starts_with("b\"")) && text.contains("\\x")
}

/// Whether a text is the start of a list, as when a list without quotes is split at its commas.
fn is_cut_list(text: &str) -> bool {
    let Some(first) = text.trim().strip_prefix(['[', '(', '{']) else { return false };
    first.trim().parse::<f64>().is_ok()
}

/// The most numbers that follow one another in a text. A time of day has one fraction, so a run
/// needs two.
fn longest_run(text: &str) -> usize {
    let words = text.split(|c: char| !c.is_alphanumeric() && !".+-…".contains(c));
    let mut longest = 0;
    let mut numbers = 0;
    let mut fractions = 0;
    for word in words.filter(|word| !word.is_empty()) {
        let is_ellipsis = word.ends_with("...") || word.ends_with('…');
        if is_ellipsis || word.parse::<f64>().is_ok() {
            numbers += 1;
            fractions += usize::from(word.contains('.'));
        } else {
            numbers = 0;
            fractions = 0;
        }
        if fractions >= 2 {
            longest = longest.max(numbers);
        }
    }
    longest
}

/// The suspect that is to be the key in place of the columns of numbers, of which there are `numeric`.
///
/// A lone column of numbers is rarely meant as a key, so it yields to any. Several yield only to
/// strong evidence.
pub(super) fn in_place_of_numbers(
    sample: &Sample<'_>,
    options: &ReadOptions,
    mut suspects: Vec<Suspect>,
    numeric: usize,
) -> Result<Option<usize>> {
    let store_dimensions = options.store.as_ref().map(|store| store.dimensions);
    let numbers_suit = store_dimensions.map_or(numeric > 1, |dimensions| dimensions == numeric);
    suspects.retain(|suspect| {
        let is_asked_for = matches!(suspect.form, Form::Readable(Vectors { packing: Some(_), .. }));
        if !numbers_suit {
            return suspect.evidence > Evidence::Slight || is_asked_for;
        }
        if store_dimensions.is_some() && suspect.length() != store_dimensions {
            return false;
        }
        suspect.evidence == Evidence::Strong || is_asked_for
    });
    let Some(best) = suspects.iter().map(|suspect| suspect.evidence).max() else {
        return Ok(None);
    };
    suspects.retain(|suspect| suspect.evidence == best);
    let columns = Vec::from_iter(suspects.iter().map(|suspect| suspect.column));
    let [only] = columns[..] else { return Err(several(sample, &columns)) };
    if best == Evidence::Some && numeric == 1 && store_dimensions.is_none() {
        return Err(InputError::new(format!(
            "column {:?} may hold vectors, so the key is in doubt; choose it with --coords",
            sample.name(only)
        )));
    }
    Ok(Some(only))
}

pub(super) fn several(sample: &Sample<'_>, columns: &[usize]) -> InputError {
    InputError::new(format!(
        "several columns hold vectors ({}); choose one with --coords",
        sample.listed(columns)
    ))
}
