//! Turning a text's bytes into UTF-8.

use std::io::{self, BufRead, BufReader, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::{InputError, Place, Result};
use crate::options::{Notify, ReadOptions};
use crate::stream::{Peeked, Stream};

/// The bytes in which the zeros of UTF-16 are counted.
const UTF_16_SAMPLE: usize = 512;

/// Puts an input into UTF-8, if its encoding can be known at once: from a byte-order mark, from the
/// user, or from the zeros of UTF-16. Otherwise the `Charset` decides as the text is read.
pub(crate) fn decode(
    input: Peeked,
    options: &ReadOptions,
    notify: &Notify,
) -> Result<(Stream, Charset)> {
    let Peeked { head, mut stream, .. } = input;
    let known = if let Some((encoding, mark_len)) = Encoding::for_bom(&head) {
        stream.read_exact(&mut [0; 3][..mark_len])?;
        Some(encoding)
    } else if let Some(name) = &options.encoding {
        Some(by_name(name)?)
    } else {
        utf_16_by_zeros(&head)
    };
    if let Some(encoding) = known
        && encoding != UTF_8
    {
        let decoder = encoding.new_decoder_without_bom_handling();
        stream = Box::new(BufReader::new(Transcoder { source: stream, decoder, ended: false }));
    }
    Ok((stream, Charset { is_utf8: known.is_some().then_some(true), notify: notify.clone() }))
}

/// Takes Python's `latin-1` and `utf-8-sig` as well as the web's labels.
pub(crate) fn by_name(name: &str) -> Result<&'static Encoding> {
    let label = name.to_lowercase().replace("latin-", "latin").replace("-sig", "");
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
        InputError::new(format!(
            "{name:?} is no known encoding; try utf-8, utf-16le or windows-1252"
        ))
    })
}

/// In UTF-16 that is mostly ASCII, most high bytes are zero and hardly any low ones.
fn utf_16_by_zeros(head: &[u8]) -> Option<&'static Encoding> {
    let sample = &head[..head.len().min(UTF_16_SAMPLE)];
    let zeros_from =
        |first| sample.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    let even = zeros_from(0);
    let odd = zeros_from(1);
    let fits = |high: usize, low: usize| high * 4 > sample.len() && low * 8 < high;
    if fits(odd, even) {
        Some(UTF_16LE)
    } else if fits(even, odd) {
        Some(UTF_16BE)
    } else {
        None
    }
}

/// Turns a known encoding into UTF-8.
struct Transcoder {
    source: Stream,
    decoder: Decoder,
    ended: bool,
}

impl Read for Transcoder {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while !self.ended {
            let bytes = self.source.fill_buf()?;
            let (outcome, read, written) =
                self.decoder.decode_to_utf8_without_replacement(bytes, out, bytes.is_empty());
            self.ended = bytes.is_empty();
            self.source.consume(read);
            if let DecoderResult::Malformed(..) = outcome {
                let name = self.decoder.encoding().name();
                return Err(io::Error::other(format!(
                    "the text is not valid {name}; name its encoding with --encoding"
                )));
            }
            if written > 0 {
                return Ok(written);
            }
        }
        Ok(0)
    }
}

/// Takes bytes as UTF-8 or as Windows-1252, as the first that are not ASCII decide.
pub(crate) struct Charset {
    /// Whether it is UTF-8, once that is known.
    is_utf8: Option<bool>,
    notify: Notify,
}

impl Charset {
    pub(crate) fn unknown(notify: &Notify) -> Self {
        Self { is_utf8: None, notify: notify.clone() }
    }

    /// Makes `out` the text of some bytes. They may be many, so the two swap their buffers instead of being copied.
    #[inline]
    pub(crate) fn decode(
        &mut self,
        bytes: &mut Vec<u8>,
        place: Place,
        out: &mut String,
    ) -> Result<()> {
        out.clear();
        let is_ascii = bytes.is_ascii();
        let utf8 = String::from_utf8(std::mem::take(bytes));
        if !is_ascii {
            if self.is_utf8.is_none() && utf8.is_err() {
                (self.notify)(format!(
                    "{place} is not UTF-8, so the file is read as Windows-1252; name another encoding with --encoding"
                ));
            }
            if *self.is_utf8.get_or_insert(utf8.is_ok()) != utf8.is_ok() {
                return Err(InputError::bad_row(
                    place,
                    "the file mixes UTF-8 with other bytes; name its encoding with --encoding",
                ));
            }
        }
        match utf8 {
            Ok(text) => *bytes = std::mem::replace(out, text).into_bytes(),
            Err(error) => {
                out.push_str(&WINDOWS_1252.decode_without_bom_handling(error.as_bytes()).0)
            }
        }
        Ok(())
    }
}
