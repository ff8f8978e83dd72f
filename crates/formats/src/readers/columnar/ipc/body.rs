//! The buffers of one record batch: in memory if they are small, and else in a temporary file.

use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;

use arrow_ipc::CompressionType;
use tempfile::{SpooledTempFile, spooled_tempfile_in};

use crate::error::{InputError, Result};
use crate::readers::columnar::ipc::messages::damaged;

const MAX_IN_MEMORY: usize = 4 << 20;
/// In place of a compressed buffer's length, this says that the writer left the buffer as it was.
const NOT_COMPRESSED: i64 = -1;

pub(super) struct Body {
    pub(super) rows: u64,
    /// One for each array, with those inside another right after it.
    pub(super) nodes: Vec<Node>,
    /// Where each buffer lies in `bytes`, in the same order.
    pub(super) buffers: Vec<Range<u64>>,
    /// For each array of views, how many buffers its long values take.
    pub(super) view_buffers: Vec<u64>,
    bytes: SpooledTempFile,
}

#[derive(Clone, Copy)]
pub(super) struct Node {
    pub(super) length: u64,
    pub(super) has_nulls: bool,
}

fn size(value: i64) -> Result<u64> {
    u64::try_from(value).map_err(|_| damaged("a size is negative"))
}

impl Body {
    /// Reads the `length` bytes that follow a batch's metadata.
    pub(super) fn read(
        source: &mut dyn Read,
        length: i64,
        batch: arrow_ipc::RecordBatch<'_>,
        temp_dir: &Path,
    ) -> Result<Self> {
        let length = size(length)?;
        let mut body = Self {
            rows: size(batch.length())?,
            nodes: Vec::new(),
            buffers: Vec::new(),
            view_buffers: batch
                .variadicBufferCounts()
                .into_iter()
                .flatten()
                .map(size)
                .collect::<Result<_>>()?,
            bytes: spooled_tempfile_in(MAX_IN_MEMORY, temp_dir),
        };
        for node in batch.nodes().into_iter().flatten() {
            body.nodes
                .push(Node { length: size(node.length())?, has_nulls: node.null_count() != 0 });
        }
        for buffer in batch.buffers().into_iter().flatten() {
            let start = size(buffer.offset())?;
            let end = start + size(buffer.length())?;
            if end > length {
                return Err(damaged("a buffer lies outside its batch"));
            }
            body.buffers.push(start..end);
        }
        if io::copy(&mut source.take(length), &mut body.bytes)? < length {
            return Err(InputError::truncated());
        }
        if let Some(compression) = batch.compression() {
            body.decompress(compression.codec(), temp_dir)?;
        }
        // A row takes a bit at least. Otherwise a few bytes could declare rows without end.
        if body.rows / 8 > body.bytes.stream_position()? {
            return Err(damaged("a batch has rows, but no values"));
        }
        Ok(body)
    }

    /// Each buffer is compressed by itself, after the length that it had.
    fn decompress(&mut self, codec: CompressionType, temp_dir: &Path) -> Result<()> {
        let mut plain = spooled_tempfile_in(MAX_IN_MEMORY, temp_dir);
        for buffer in self.buffers.iter_mut().filter(|buffer| !buffer.is_empty()) {
            self.bytes.seek(SeekFrom::Start(buffer.start))?;
            let mut stored = (&mut self.bytes).take(buffer.end - buffer.start);
            let mut prefix = [0; 8];
            stored.read_exact(&mut prefix)?;
            let declared = i64::from_le_bytes(prefix);
            let length = if declared == NOT_COMPRESSED { stored.limit() } else { size(declared)? };
            let decoder: Box<dyn Read> = match codec {
                _ if declared == NOT_COMPRESSED || declared == 0 => Box::new(stored.take(length)),
                CompressionType::LZ4_FRAME => Box::new(lz4_flex::frame::FrameDecoder::new(stored)),
                CompressionType::ZSTD => Box::new(zstd::Decoder::new(stored)?.single_frame()),
                _ => return Err(damaged("it is compressed with neither LZ4 nor Zstandard")),
            };
            let start = plain.stream_position()?;
            // Asking for a byte more makes the decoder reach its checksum.
            if io::copy(&mut decoder.take(length + 1), &mut plain)? != length {
                return Err(damaged(
                    "a compressed buffer does not have the length that it declares",
                ));
            }
            *buffer = start..start + length;
        }
        self.bytes = plain;
        Ok(())
    }

    /// Where `length` bytes from `offset` on in the `nth` buffer start. It fails unless they are there.
    pub(super) fn locate(&self, nth: usize, offset: u64, length: u64) -> Result<u64> {
        let buffer = self.buffers.get(nth).ok_or_else(|| damaged("a batch lacks a buffer"))?;
        if offset.saturating_add(length) > buffer.end - buffer.start {
            return Err(damaged("a buffer is shorter than its array"));
        }
        Ok(buffer.start + offset)
    }

    /// Fills `out` from a place that [`Self::locate`] has given.
    pub(super) fn copy(&mut self, place: u64, out: &mut [u8]) -> Result<()> {
        self.bytes.seek(SeekFrom::Start(place))?;
        Ok(self.bytes.read_exact(out)?)
    }
}
