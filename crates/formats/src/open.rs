//! Telling a file's format, and handing it to its reader.

use std::io;
use std::path::Path;

use crate::error::{InputError, Result};
use crate::options::{Format, Keys, Notify, ReadOptions};
use crate::readers::delimited::{self, Fallback};
use crate::readers::{json, npy, parquet, strings, vecs};
use crate::stream::{FromStart, Peeked, Stream, buffered, spool};
use crate::table::Table;
use crate::text::encoding;
use crate::text::lines::Lines;

/// Opens a file, a folder of Parquet parts, or standard input for `-`.
pub(crate) fn open(path: &Path, options: &ReadOptions, notify: &Notify) -> Result<Table> {
    if path.is_dir() {
        return parquet::open_folder(path);
    }
    let input = Peeked::open(path)?;
    // Gzip's checksum is at its end, and by then batches would have been committed.
    if input.is_gzipped && options.batch.is_some() && is_regular(path) {
        io::copy(&mut Peeked::open(path)?.stream, &mut io::sink())?;
    }
    match options.format.or(format_by_content(&input.head)).or(format_by_name(path)) {
        // These two have no signature, so their first bytes may look like anything.
        Some(Format::Fvecs) => vecs::open(input, vecs::Element::Float),
        Some(Format::Bvecs) => vecs::open(input, vecs::Element::Byte),
        _ if let Some(what) = unreadable(&input.head) => {
            Err(InputError::new(format!("the file is {what}")))
        }
        Some(Format::Npy) => npy::open(input, options),
        Some(Format::Parquet) => parquet::open(input.into_file(options)?),
        format => open_text(path, input, format, options, notify),
    }
}

fn format_by_content(head: &[u8]) -> Option<Format> {
    match head {
        [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => Some(Format::Npy),
        // The control character tells it from text that starts with the same letters.
        [b'P', b'A', b'R', b'1', ..=0x1f, ..] => Some(Format::Parquet),
        _ => None,
    }
}

fn format_by_name(path: &Path) -> Option<Format> {
    let name = path.to_string_lossy().to_lowercase();
    let (_, extension) = name.trim_end_matches(".gz").rsplit_once('.')?;
    extension.parse().ok()
}

/// What a file is that cannot be read, with what to do about it.
fn unreadable(head: &[u8]) -> Option<&'static str> {
    // A store's signature follows the header of its first page.
    if head.get(24..).is_some_and(|rest| rest.starts_with(b"nearstore\r\n\0")) {
        return Some("a nearstore store, not a data file; export it first");
    }
    Some(match head {
        [b'P', b'K', 3, 4, ..] => {
            "a zip archive (such as xlsx or npz); save the data as CSV or npy"
        }
        [0xd0, 0xcf, 0x11, 0xe0, ..] => "an Excel workbook; save the sheet as CSV",
        // Zstandard, xz and bzip2.
        [0x28, 0xb5, 0x2f, 0xfd, ..]
        | [0xfd, b'7', b'z', b'X', b'Z', ..]
        | [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] => {
            "compressed with something other than gzip; decompress it into standard input"
        }
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => "UTF-32; save it as UTF-8",
        _ => return None,
    })
}

fn is_regular(path: &Path) -> bool {
    path != Path::new("-") && path.is_file()
}

/// Two streams of the same text, from one that is at its start. A pipe is copied for it.
fn twice(
    path: &Path,
    mut stream: Stream,
    options: &ReadOptions,
    notify: &Notify,
) -> Result<[Stream; 2]> {
    if is_regular(path) {
        return Ok([stream, encoding::decode(Peeked::open(path)?, options, notify)?.0]);
    }
    let copy = spool(&mut stream, options)?;
    Ok([FromStart::of(&copy)?, FromStart::of(&copy)?].map(buffered))
}

/// Whether the first lines have as many of one delimiter each.
fn resembles_table(head: &[u8]) -> bool {
    let lines = Vec::from_iter(head.split(|&byte| byte == b'\n').take(2));
    b",;\t|".iter().any(|delimiter| {
        let count = |line: &&[u8]| line.iter().filter(|&byte| byte == delimiter).count();
        count(&lines[0]) > 0 && lines.iter().all(|line| count(line) == count(&lines[0]))
    })
}

fn open_text(
    path: &Path,
    input: Peeked,
    format: Option<Format>,
    options: &ReadOptions,
    notify: &Notify,
) -> Result<Table> {
    let (decoded, charset) = encoding::decode(input, options, notify)?;
    let Peeked { head, stream, .. } = Peeked::new(decoded)?;
    if format == Some(Format::Json) || (format.is_none() && json::is_json(&head)) {
        return json::open(stream, charset, |stream| twice(path, stream, options, notify));
    }
    let lines = Lines::new(stream, charset);
    let is_table = options.delimiter.is_some()
        || options.header == Some(true)
        || !options.coords.is_empty()
        || head.starts_with(b"id,");
    let may_be_strings = format.is_none() && !is_table;
    let has_id_header =
        matches!(head.strip_prefix(b"id"), Some([b'\n' | b'\r' | b'\t' | b';', ..]));
    let is_list_of_text_ids = options.keys == Keys::OnlyIds
        && options.store_has_text_ids() == Some(true)
        && !has_id_header;
    if format == Some(Format::Lines)
        || (may_be_strings && (options.keys == Keys::Strings || is_list_of_text_ids))
    {
        if format.is_none() && resembles_table(&head) {
            notify("each whole line is one string; for a table, add --input-format csv".into());
        }
        return strings::open(lines, notify);
    }
    let fallback = if may_be_strings && options.keys == Keys::PointsOrStrings {
        Fallback::Strings
    } else {
        Fallback::None
    };
    delimited::open(lines, options, notify, fallback)
}
