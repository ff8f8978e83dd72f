//! The bytes of a file or a pipe, with a look at the first of them.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read, Seek, SeekFrom};
use std::path::Path;

use flate2::bufread::MultiGzDecoder;

use crate::options::ReadOptions;

pub(crate) type Stream = Box<dyn BufRead>;

/// The size of the read buffer, and of the longest head.
const BUFFER: usize = 1 << 16;
const GZIP_MAGIC: &[u8] = &[0x1f, 0x8b, 8];

/// A pipe is not waited on past the end of a line that says what the format is: its writer may be waiting for
/// an answer. An npy file, which starts with 0x93, has no lines, and its whole header is needed.
fn is_enough(head: &[u8]) -> bool {
    let text = head.strip_prefix("\u{feff}".as_bytes()).unwrap_or(head).trim_ascii();
    head.ends_with(b"\n") && !head.starts_with(b"\x93") && !matches!(text, b"" | b"{" | b"[")
}

pub(crate) fn buffered(source: impl Read + 'static) -> Stream {
    Box::new(BufReader::with_capacity(BUFFER, source))
}

/// A temporary file with the rest of a stream.
pub(crate) fn spool(stream: &mut Stream, options: &ReadOptions) -> io::Result<File> {
    let mut copy = tempfile::tempfile_in(options.temp_folder())?;
    io::copy(stream, &mut copy)?;
    Ok(copy)
}

/// Reads a file from its start, whatever else reads it meanwhile.
pub(crate) struct FromStart {
    file: File,
    offset: u64,
}

impl FromStart {
    pub(crate) fn of(file: &File) -> io::Result<Self> {
        Ok(Self { file: file.try_clone()?, offset: 0 })
    }
}

impl Read for FromStart {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.file.seek(SeekFrom::Start(self.offset))?;
        let read = self.file.read(out)?;
        self.offset += read as u64;
        Ok(read)
    }
}

/// An input whose first bytes have been looked at.
pub(crate) struct Peeked {
    pub(crate) head: Vec<u8>,
    /// All the bytes, from the start.
    pub(crate) stream: Stream,
    pub(crate) is_gzipped: bool,
    /// The file, if it has those very bytes and can be read at any place.
    file: Option<File>,
}

impl Peeked {
    /// Opens a path, or standard input for `-`, and undoes gzip.
    pub(crate) fn open(path: &Path, options: &ReadOptions) -> io::Result<Self> {
        let input = if let Some(pipe) = &options.pipe {
            Self::new(pipe.clone())?
        } else if path == Path::new("-") {
            Self::new(io::stdin())?
        } else {
            let file = File::open(path)?;
            let seekable = if file.metadata()?.is_file() { Some(file.try_clone()?) } else { None };
            Self { file: seekable, ..Self::new(file)? }
        };
        if input.head.starts_with(GZIP_MAGIC) {
            return Ok(Self { is_gzipped: true, ..Self::new(MultiGzDecoder::new(input.stream))? });
        }
        Ok(input)
    }

    pub(crate) fn new(mut source: impl Read + 'static) -> io::Result<Self> {
        let mut head = vec![0; BUFFER];
        let mut len = 0;
        while len < BUFFER && !is_enough(&head[..len]) {
            match source.read(&mut head[len..])? {
                0 => break,
                read => len += read,
            }
        }
        head.truncate(len);
        let whole = Cursor::new(head.clone()).chain(source);
        Ok(Self { head, stream: buffered(whole), is_gzipped: false, file: None })
    }

    /// The input as a file, for which a stream is copied to a temporary one.
    pub(crate) fn into_file(mut self, options: &ReadOptions) -> io::Result<File> {
        let mut file = match self.file {
            Some(file) => file,
            None => spool(&mut self.stream, options)?,
        };
        file.rewind()?;
        Ok(file)
    }
}
