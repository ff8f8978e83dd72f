//! Telling a file's format, and handing it to its reader.

use std::fs::File;
use std::io;
use std::path::Path;

use crate::error::{InputError, Result};
use crate::foreign::{self, Among};
use crate::options::{Format, Keys, Notify, ReadOptions};
use crate::readers::arrays::{bin, npy, npz, safetensors, vecs};
use crate::readers::delimited::{self, Fallback};
use crate::readers::layers::{flatgeobuf, geopackage, shapefile, wkb};
use crate::readers::{columnar, json, strings};
use crate::stream::{FromStart, Peeked, Stream, buffered, spool};
use crate::table::Table;
use crate::text::encoding;
use crate::text::lines::Lines;

/// Opens a file, a folder of parts, or standard input for `-`.
pub(crate) fn open(path: &Path, options: &ReadOptions, notify: &Notify) -> Result<Table> {
    if path.is_dir() {
        return columnar::open_folder(path, options, notify);
    }
    let named = options.format.or(format_by_name(path));
    // Its count of rows may happen to be gzip's signature, or another format's.
    if let Some(Format::Bin(element)) = named
        && is_regular(path)
        && bin::has_declared_size(File::open(path)?, element)
    {
        return bin::open(buffered(File::open(path)?), element);
    }
    let input = Peeked::open(path, options)?;
    if input.is_gzipped && options.batch.is_some() {
        verify_gzip(path, notify)?;
    }
    let signed = format_by_content(&input.head, named);
    let format = options.format.or(signed).or(named);
    let has_named_arrays =
        matches!(format, Some(Format::Npz | Format::Safetensors | Format::GeoPackage));
    if options.array.is_some() && !has_named_arrays && !options.only_keys {
        notify("warning: --array has no effect, since the file is not npz or safetensors, nor a GeoPackage with layers".into());
    }
    let plain_file = Some(path).filter(|_| is_regular(path) && !input.is_gzipped);
    match format {
        // These have no signature, so their first bytes may look like anything.
        Some(Format::Vecs(element)) => vecs::open(input, element),
        Some(Format::Bin(element)) => bin::open(input.stream, element),
        // An archive may start with a member that is no array.
        Some(Format::Npz) if input.head.starts_with(b"PK") => {
            npz::open(input.into_file(options)?, options)
        }
        // After a signature that is known, another format's mark is only data.
        _ if signed.is_none()
            && let Some(refusal) = foreign::refusal(&input.head, Among::Binary) =>
        {
            Err(refusal)
        }
        Some(Format::Npy) => npy::open(input, options),
        Some(Format::Npz) => Err(InputError::new("the file does not start as an npz archive does")),
        Some(Format::Safetensors) => safetensors::open(input.stream, options),
        Some(Format::Parquet) => columnar::open_parquet(input.into_file(options)?, options),
        Some(Format::Arrow) => columnar::open_arrow(input, options, notify),
        Some(Format::Shapefile) => shapefile::open(plain_file, options, notify),
        Some(Format::GeoPackage) => geopackage::open(plain_file, input, options),
        Some(Format::FlatGeobuf) => flatgeobuf::open(input.stream, options),
        // A file with this extension may as well have its bytes in hexadecimal.
        Some(Format::Wkb) if matches!(input.head[..], [0 | 1, ..]) => {
            wkb::open(input.stream, options)
        }
        Some(Format::Wkb) => open_text(path, input, None, options, notify),
        format => open_text(path, input, format, options, notify),
    }
}

/// Gzip's checksum is at its end, and by then batches would have been committed.
fn verify_gzip(path: &Path, notify: &Notify) -> Result<()> {
    if is_regular(path) {
        io::copy(&mut Peeked::open(path, &ReadOptions::default())?.stream, &mut io::sink())?;
    } else {
        notify("warning: gzip's checksum comes last, so --batch commits rows from a pipe before they are verified; \
            give a file, or leave out --batch".into());
    }
    Ok(())
}

fn format_by_content(head: &[u8], named: Option<Format>) -> Option<Format> {
    match head {
        [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => Some(Format::Npy),
        // The control character tells it from text that starts with the same letters.
        [b'P', b'A', b'R', b'1', ..=0x1f, ..] => Some(Format::Parquet),
        // A vector's numbers could pass for the signatures below.
        _ if matches!(named, Some(Format::Vecs(_) | Format::Bin(_))) => None,
        _ if columnar::is_arrow(head) => Some(Format::Arrow),
        _ if shapefile::is_shapefile(head) => Some(Format::Shapefile),
        _ if geopackage::is_geopackage(head) => Some(Format::GeoPackage),
        _ if flatgeobuf::is_flatgeobuf(head) => Some(Format::FlatGeobuf),
        _ if npz::is_npz(head) => Some(Format::Npz),
        _ if is_safetensors(head) => Some(Format::Safetensors),
        _ => None,
    }
}

/// It starts with the length of an object in JSON, in eight bytes.
fn is_safetensors(head: &[u8]) -> bool {
    matches!(head, [_, _, _, _, 0, 0, 0, 0, b'{', b'"' | b'}' | b' ' | b'\n', ..])
}

fn format_by_name(path: &Path) -> Option<Format> {
    extension(path)?.parse().ok()
}

fn extension(path: &Path) -> Option<String> {
    let name = path.to_string_lossy().to_lowercase();
    Some(name.trim_end_matches(".gz").rsplit_once('.')?.1.to_owned())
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
        return Ok([stream, encoding::decode(Peeked::open(path, options)?, options, notify)?.0]);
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
    if options.format.is_none()
        && let Some(refusal) = extension(path).and_then(|own| foreign::refusal_by_extension(&own))
    {
        return Err(refusal);
    }
    let (decoded, charset) = encoding::decode(input, options, notify)?;
    let Peeked { head, stream, .. } = Peeked::new(decoded)?;
    // Any text is a list of strings, and the user may know better what a file is.
    if options.format.is_none()
        && options.keys != Keys::Strings
        && let Some(refusal) = foreign::refusal(&head, Among::Text)
    {
        return Err(refusal);
    }
    if format == Some(Format::Json) || (format.is_none() && json::is_json(&head)) {
        return json::open(stream, charset, options, notify, |stream| {
            twice(path, stream, options, notify)
        });
    }
    let lines = Lines::new(stream, charset, options.max_row());
    let is_table = options.delimiter.is_some()
        || options.header == Some(true)
        || !options.coords.is_empty()
        || head.starts_with(b"id,");
    let is_xyz = format == Some(Format::Xyz);
    let may_be_strings = (format.is_none() || is_xyz) && !is_table;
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
    delimited::open(lines, options, notify, fallback, is_xyz)
}
