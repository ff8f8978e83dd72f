//! The messages of a stream or a file. Each is the length of its metadata, the metadata, and a body.

use std::fs::File;
use std::io::{self, BufRead, Read, Seek, SeekFrom};

use arrow_ipc::Message;
use arrow_schema::Schema;

use crate::error::{InputError, Result};
use crate::limits::MAX_LINE;
use crate::options::{Notify, ReadOptions};
use crate::readers::columnar::joined::{ensure_single, footer_length};
use crate::stream::{Peeked, Stream};

/// Comes before a message's length, since Arrow 0.15.
pub(super) const CONTINUATION: [u8; 4] = [0xff; 4];
/// Starts and ends a file.
const MAGIC: &[u8] = b"ARROW1";
/// A footer has 24 bytes for each batch.
const MAX_FOOTER: u64 = 64 << 20;

/// What is known before the first batch.
pub(super) struct Header {
    pub(super) schema: Schema,
    /// The id of each column's dictionary, with the columns inside another right after it.
    pub(super) dictionary_ids: Vec<i64>,
    /// The rows in all, which a stream does not say.
    pub(super) rows: Option<u64>,
}

impl Header {
    fn of(schema: Option<arrow_ipc::Schema<'_>>) -> Result<Self> {
        let schema = schema.ok_or_else(|| damaged("it has no schema"))?;
        if !schema.endianness().equals_to_target_endianness() {
            return Err(damaged("its byte order is not this machine's"));
        }
        let mut dictionary_ids = Vec::new();
        for field in schema.fields().into_iter().flatten() {
            add_dictionary_ids(field, &mut dictionary_ids);
        }
        let schema = arrow_ipc::convert::try_fb_to_schema(schema)
            .map_err(|error| damaged(format!("{error}; cast or drop the column of that type")))?;
        Ok(Self { schema, dictionary_ids, rows: None })
    }
}

fn add_dictionary_ids(field: arrow_ipc::Field<'_>, ids: &mut Vec<i64>) {
    if let Some(dictionary) = field.dictionary() {
        ids.push(dictionary.id());
        return;
    }
    for child in field.children().into_iter().flatten() {
        add_dictionary_ids(child, ids);
    }
}

pub(super) enum Messages {
    Stream {
        stream: Stream,
        notify: Notify,
        has_ended: bool,
    },
    /// A file's dictionaries may lie after the batches that use them, so it is read by its footer.
    File {
        file: File,
        offsets: std::vec::IntoIter<u64>,
    },
}

impl Messages {
    pub(super) fn open(
        input: Peeked,
        options: &ReadOptions,
        notify: &Notify,
    ) -> Result<(Self, Header)> {
        if input.head.starts_with(MAGIC) {
            return Self::open_file(input.into_file(options)?);
        }
        let mut stream = input.stream;
        let metadata = read_metadata(&mut stream)?.ok_or_else(|| damaged("it has no schema"))?;
        let header = Header::of(parse(&metadata)?.header_as_schema())?;
        Ok((Self::Stream { stream, notify: notify.clone(), has_ended: false }, header))
    }

    fn open_file(mut file: File) -> Result<(Self, Header)> {
        let footer = read_footer(&file)?;
        let footer =
            arrow_ipc::root_as_footer(&footer).map_err(|_| damaged("its footer is damaged"))?;
        let blocks =
            [footer.dictionaries(), footer.recordBatches()].into_iter().flatten().flatten();
        let mut offsets = Vec::new();
        let mut data_end = 0;
        for block in blocks {
            let end = block.offset().saturating_add(block.metaDataLength().into());
            data_end = data_end.max(end.saturating_add(block.bodyLength()));
            offsets.push(u64::try_from(block.offset()).map_err(damaged)?);
        }
        ensure_single(&file, MAGIC, data_end as u64)?;
        let mut rows = 0u64;
        for &offset in &offsets {
            if let Some(batch) = parse(&metadata_at(&mut file, offset)?)?.header_as_record_batch() {
                rows = rows.saturating_add(batch.length() as u64);
            }
        }
        let header = Header { rows: Some(rows), ..Header::of(footer.schema())? };
        Ok((Self::File { file, offsets: offsets.into_iter() }, header))
    }

    /// The next message's metadata. Its body is then to be read from [`Self::source`].
    pub(super) fn next(&mut self) -> Result<Option<Vec<u8>>> {
        match self {
            Self::File { file, offsets } => {
                offsets.next().map(|offset| metadata_at(file, offset)).transpose()
            }
            Self::Stream { has_ended: true, .. } => Ok(None),
            Self::Stream { stream, notify, has_ended } => {
                if stream.fill_buf()?.is_empty() {
                    // The mark is optional, but nothing else tells a whole stream from one cut between batches.
                    notify("the Arrow stream has no mark at its end; it may be truncated".into());
                } else if let Some(metadata) = read_metadata(stream)? {
                    return Ok(Some(metadata));
                } else if io::copy(stream, &mut io::sink())? > 0 {
                    return Err(damaged(
                        "more data follows the end of the stream; put several streams in a folder, and give that",
                    ));
                }
                *has_ended = true;
                Ok(None)
            }
        }
    }

    pub(super) fn source(&mut self) -> &mut dyn Read {
        match self {
            Self::Stream { stream, .. } => stream,
            Self::File { file, .. } => file,
        }
    }
}

pub(super) fn parse(metadata: &[u8]) -> Result<Message<'_>> {
    arrow_ipc::root_as_message(metadata).map_err(|_| damaged("a message's metadata is damaged"))
}

/// `None` at the mark that ends a stream.
fn read_metadata(source: &mut impl Read) -> Result<Option<Vec<u8>>> {
    let mut word = [0; 4];
    source.read_exact(&mut word)?;
    if word == CONTINUATION {
        source.read_exact(&mut word)?;
    }
    let length = u32::from_le_bytes(word) as usize;
    if length == 0 {
        return Ok(None);
    }
    if length > MAX_LINE {
        return Err(damaged(format!(
            "a message's metadata is damaged, or longer than {} MiB",
            MAX_LINE >> 20
        )));
    }
    let mut metadata = vec![0; length];
    source.read_exact(&mut metadata)?;
    Ok(Some(metadata))
}

fn metadata_at(file: &mut File, offset: u64) -> Result<Vec<u8>> {
    file.seek(SeekFrom::Start(offset))?;
    read_metadata(file)?.ok_or_else(|| damaged("its footer points to no message"))
}

/// A file ends with its footer, the footer's length in four bytes, and [`MAGIC`].
fn read_footer(file: &File) -> Result<Vec<u8>> {
    let magic_at = file.metadata()?.len().saturating_sub(MAGIC.len() as u64);
    let mut magic = [0; MAGIC.len()];
    nearstore_system::read_exact_at(file, &mut magic, magic_at)?;
    if magic != MAGIC || magic_at < 4 {
        return Err(InputError::truncated());
    }
    let end = magic_at - 4;
    let length = footer_length(file, end)?;
    if length > end.min(MAX_FOOTER) {
        return Err(damaged("its footer is damaged"));
    }
    let mut footer = vec![0; length as usize];
    nearstore_system::read_exact_at(file, &mut footer, end - length)?;
    Ok(footer)
}

pub(super) fn damaged(why: impl ToString) -> InputError {
    InputError::new(why.to_string())
}
