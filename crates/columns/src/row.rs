//! A payload as a row of cells.
//!
//! A stored payload may have *gaps*, each of which stands for many null or empty cells. Everything here reads them.

/// A length of 0 in two bytes. Whatever knows only text reads it as an empty cell.
const NULL: [u8; 2] = [0x80, 0];
/// A gap is a length of 1 and a byte that is no UTF-8, so no cell looks like one. That byte and the next are a
/// big-endian number with these flags, and the count of cells below them.
const GAP: u16 = 0x8000;
const GAP_OF_EMPTY: u16 = 0x4000;
const MAX_GAP: u16 = GAP_OF_EMPTY - 1;
const GAP_BYTES: usize = 3;
/// Gaps need a feature bit, so a payload gets them only if they save this many bytes.
const MIN_SAVING: usize = 32;

/// The payload for a row. Each cell is its length in LEB128, then its UTF-8.
pub fn encode(cells: impl IntoIterator<Item = impl AsRef<str>>) -> Vec<u8> {
    let mut payload = Vec::new();
    for cell in cells {
        push(&mut payload, cell.as_ref());
    }
    payload
}

/// Appends a cell to a payload.
pub fn push(payload: &mut Vec<u8>, cell: &str) {
    let mut len = cell.len();
    while len >= 0x80 {
        payload.push(len as u8 | 0x80);
        len >>= 7;
    }
    payload.push(len as u8);
    payload.extend_from_slice(cell.as_bytes());
}

/// Appends a null cell to a payload.
pub fn push_null(payload: &mut Vec<u8>) {
    payload.extend_from_slice(&NULL);
}

/// Appends a cell, which is null if it is `None`.
pub fn push_cell(payload: &mut Vec<u8>, cell: Option<&str>) {
    match cell {
        Some(text) => push(payload, text),
        None => push_null(payload),
    }
}

/// One cell, or the equal cells of a gap.
#[derive(Clone, Copy)]
struct Run<'a> {
    /// `None` for nulls.
    text: Option<&'a [u8]>,
    cells: usize,
}

impl<'a> Run<'a> {
    /// `None` at the end, or if what follows is malformed.
    #[inline]
    fn take(rest: &mut &'a [u8]) -> Option<Self> {
        match **rest {
            [1, high @ 0x80..=0xff, low, ..] => {
                let word = u16::from_be_bytes([high, low]);
                let text = if word & GAP_OF_EMPTY == 0 { None } else { Some(&[][..]) };
                *rest = &rest[GAP_BYTES..];
                let cells = usize::from(word & MAX_GAP);
                (cells > 1).then_some(Self { text, cells })
            }
            [0x80, 0, ..] => {
                *rest = &rest[NULL.len()..];
                Some(Self { text: None, cells: 1 })
            }
            _ => {
                let digits = rest.iter().take(4).position(|byte| byte & 0x80 == 0)? + 1;
                let add_digit = |len: usize, byte: &u8| len << 7 | usize::from(byte & 0x7f);
                let len = rest[..digits].iter().rev().fold(0, add_digit);
                let (text, after) = rest[digits..].split_at_checked(len)?;
                *rest = after;
                Some(Self { text: Some(text), cells: 1 })
            }
        }
    }

    /// `None` if it is no UTF-8.
    #[inline]
    fn cell(self) -> Option<Option<&'a str>> {
        self.text.map(str::from_utf8).transpose().ok()
    }
}

fn runs(mut payload: &[u8]) -> impl Iterator<Item = Run<'_>> {
    std::iter::from_fn(move || Run::take(&mut payload))
}

/// The cells of a payload, as text. A null is empty.
pub fn decode(payload: &[u8]) -> impl Iterator<Item = &str> {
    cells(payload).map(Option::unwrap_or_default)
}

/// The cells of a payload. A null is `None`.
#[inline]
pub fn cells(payload: &[u8]) -> impl Iterator<Item = Option<&str>> {
    runs(payload).map_while(|run| Some(std::iter::repeat_n(run.cell()?, run.cells))).flatten()
}

/// The cell at a place, unless the row ends before it. It does not look into the others.
#[inline]
pub fn cell_at(payload: &[u8], mut place: usize) -> Option<Option<&str>> {
    for run in runs(payload) {
        if place < run.cells {
            return run.cell();
        }
        place -= run.cells;
    }
    None
}

/// The number of cells, or `None` if the payload is not a row.
pub fn count(mut payload: &[u8]) -> Option<usize> {
    let mut cells = 0;
    while !payload.is_empty() {
        let run = Run::take(&mut payload)?;
        run.cell()?;
        cells += run.cells;
    }
    Some(cells)
}

/// Whether a row has any gap.
pub fn has_gaps(payload: &[u8]) -> bool {
    runs(payload).any(|run| run.cells != 1)
}

/// A row with gaps in place of its runs of null or empty cells, if that makes it much shorter.
pub fn with_gaps(payload: &[u8]) -> Option<Vec<u8>> {
    let mut packed = Vec::new();
    let mut cells = cells(payload).peekable();
    while let Some(cell) = cells.next() {
        let is_blank = matches!(cell, None | Some(""));
        let mut count = 1;
        while is_blank && count < MAX_GAP && cells.next_if_eq(&cell).is_some() {
            count += 1;
        }
        let bytes_each = if cell.is_none() { NULL.len() } else { 1 };
        if usize::from(count) * bytes_each > GAP_BYTES {
            let kind = if cell.is_none() { GAP } else { GAP | GAP_OF_EMPTY };
            packed.push(1);
            packed.extend((kind | count).to_be_bytes());
        } else {
            (0..count).for_each(|_| push_cell(&mut packed, cell));
        }
    }
    (packed.len() + MIN_SAVING <= payload.len()).then_some(packed)
}

/// The reverse of [`with_gaps`]. `None` if the row has none.
pub fn without_gaps(payload: &[u8]) -> Option<Vec<u8>> {
    if !has_gaps(payload) {
        return None;
    }
    let mut plain = Vec::new();
    cells(payload).for_each(|cell| push_cell(&mut plain, cell));
    Some(plain)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gaps_stand_for_exactly_the_cells_that_they_replace() {
        let row =
            [&[Some("é")][..], &[None; 20_000], &[Some(""); 3], &[None], &[Some(""); 40]].concat();
        let mut plain = Vec::new();
        row.iter().for_each(|&cell| push_cell(&mut plain, cell));
        let packed = with_gaps(&plain).expect("it is shorter");
        assert_eq!(packed.len(), 3 + 2 * GAP_BYTES + 3 + 2 + GAP_BYTES);
        assert_eq!(Vec::from_iter(cells(&packed)), row);
        assert_eq!(count(&packed), Some(row.len()));
        for place in [0, 1, 16_383, 16_384, 20_000, 20_001, 20_004, 20_044, 20_045] {
            assert_eq!(cell_at(&packed, place), row.get(place).copied());
        }
        assert_eq!(without_gaps(&packed), Some(plain));
        assert_eq!(with_gaps(&encode([""; 34])), None);
    }
}
