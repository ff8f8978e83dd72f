//! NumPy's archive of arrays: a zip file of npy files.
//!
//! The `rawzip` crate reads the directory. Its reader of a member borrows the archive, and a table must
//! own its stream, so the member is inflated and verified here.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};

use flate2::CrcReader;
use flate2::bufread::DeflateDecoder;
use rawzip::{CompressionMethod, RECOMMENDED_BUFFER_SIZE, ZipArchive};

use crate::error::{InputError, Result};
use crate::limits::MAX_LINE;
use crate::options::ReadOptions;
use crate::readers::arrays::{choose, npy};
use crate::stream::Peeked;
use crate::table::Table;

/// Where the header of a zip file's first member has the length of its name, and the name.
const NAME_LENGTH_AT: usize = 26;
const NAME_AT: usize = 30;
/// The arrays that `scipy.sparse.save_npz` writes for every kind of matrix.
const SPARSE_PARTS: [&str; 3] = ["format", "shape", "data"];

/// Whether a file that starts so is a zip file whose first member is an array.
pub(crate) fn is_npz(head: &[u8]) -> bool {
    let Some(&[low, high]) = head.get(NAME_LENGTH_AT..NAME_LENGTH_AT + 2) else { return false };
    let name = head.get(NAME_AT..NAME_AT + usize::from(u16::from_le_bytes([low, high])));
    head.starts_with(b"PK\x03\x04") && name.unwrap_or_default().ends_with(b".npy")
}

pub(crate) fn open(file: File, options: &ReadOptions) -> Result<Table> {
    let member = Member::find(&file, options)?;
    // The checksum is known only at the end, and by then batches would have been committed.
    if options.batch.is_some() {
        io::copy(&mut member.open(&file)?, &mut io::sink())?;
    }
    npy::open(Peeked::new(member.open(&file)?)?, options)
}

fn damaged(error: rawzip::Error) -> InputError {
    InputError::new(format!(
        "the npz file cannot be read, and may be truncated or joined to another one: {error}"
    ))
}

/// An entry of the archive's directory.
struct Listed {
    name: String,
    place: rawzip::ZipArchiveEntryWayfinder,
    method: CompressionMethod,
    checksum: u32,
}

/// Where an array lies in the archive.
struct Member {
    start: u64,
    stored_bytes: u64,
    is_deflated: bool,
    checksum: u32,
}

impl Member {
    fn find(file: &File, options: &ReadOptions) -> Result<Self> {
        let mut buffer = vec![0; RECOMMENDED_BUFFER_SIZE];
        let archive = ZipArchive::from_file(file.try_clone()?, &mut buffer).map_err(damaged)?;
        if archive.eocd_offset().saturating_sub(archive.directory_offset()) > MAX_LINE as u64 {
            let limit = MAX_LINE >> 20;
            return Err(InputError::new(format!(
                "the list of arrays is longer than the limit of {limit} MiB"
            )));
        }
        let mut listed = Vec::new();
        let mut first_offset = archive.directory_offset();
        let mut entries = archive.entries(&mut buffer);
        while let Some(entry) = entries.next_entry().map_err(damaged)? {
            let name = String::from_utf8_lossy(entry.file_path().as_ref()).into_owned();
            first_offset = first_offset.min(entry.local_header_offset());
            listed.push(Listed {
                name: name.strip_suffix(".npy").unwrap_or(&name).to_owned(),
                place: entry.wayfinder(),
                method: entry.compression_method(),
                checksum: entry.crc32(),
            });
        }
        if first_offset > 0 {
            return Err(InputError::new(
                "other data comes before the npz archive; give one file at a time",
            ));
        }
        let names = Vec::from_iter(listed.iter().map(|own| own.name.as_str()));
        if options.array.is_none() && SPARSE_PARTS.iter().all(|part| names.contains(part)) {
            return Err(InputError::new(
                "the file is a sparse matrix of SciPy's; in Python: numpy.save('out.npy', scipy.sparse.load_npz(FILE).toarray())",
            ));
        }
        let Listed { place, method, checksum, .. } = listed[choose(&names, options)?];
        let is_deflated = method == CompressionMethod::DEFLATE;
        if !is_deflated && method != CompressionMethod::STORE {
            return Err(InputError::new(
                "the array is compressed with something other than deflate; unzip it",
            ));
        }
        let (start, end) = archive.get_entry(place).map_err(damaged)?.compressed_data_range();
        Ok(Self { start, stored_bytes: end.saturating_sub(start), is_deflated, checksum })
    }

    fn open(&self, file: &File) -> io::Result<Verified> {
        let mut file = file.try_clone()?;
        file.seek(SeekFrom::Start(self.start))?;
        let stored = file.take(self.stored_bytes);
        let source: Box<dyn Read> = if self.is_deflated {
            Box::new(DeflateDecoder::new(BufReader::new(stored)))
        } else {
            Box::new(stored)
        };
        Ok(Verified { source: CrcReader::new(source), checksum: self.checksum })
    }
}

/// A member's bytes, which end in an error unless they have its checksum.
struct Verified {
    source: CrcReader<Box<dyn Read>>,
    checksum: u32,
}

impl Read for Verified {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let read = self.source.read(out)?;
        if read == 0 && !out.is_empty() && self.source.crc().sum() != self.checksum {
            return Err(io::Error::other(
                "the array does not match its checksum; the file is damaged",
            ));
        }
        Ok(read)
    }
}
