//! Noticing files that were joined end to end, as by `cat`.
//!
//! Only the last file's footer is found, and its offsets then point into the first file. If the two
//! are alike, that reads without an error.

use std::fs::File;

use crate::error::{InputError, Result};

/// The bytes that are searched at once.
const WINDOW: u64 = 1 << 20;
/// No footer is shorter.
const MIN_FOOTER: u64 = 16;

/// Fails if another file comes before the last. Each starts with `magic`, and ends with its footer, the
/// footer's length as a little-endian `u32`, and `magic`. The last one's footer says that data ends at `data_end`.
pub(super) fn ensure_single(file: &File, magic: &[u8], data_end: u64) -> Result<()> {
    let size = file.metadata()?.len();
    let tail = 4 + magic.len() as u64;
    let footer_start = size.saturating_sub(tail + footer_length(file, size.saturating_sub(tail))?);
    // Whatever came before the last file is no longer than the bytes that its footer does not account for.
    let unaccounted = footer_start.saturating_sub(data_end);
    let seam = magic.repeat(2);
    for start in (0..unaccounted).step_by(WINDOW as usize) {
        let end = size.min(unaccounted.min(start + WINDOW) + seam.len() as u64);
        let mut window = vec![0; (end - start) as usize];
        nearstore_system::read_exact_at(file, &mut window, start)?;
        for found in memchr::memmem::find_iter(&window, &seam) {
            let footer_end = (start + found as u64).saturating_sub(4);
            if (MIN_FOOTER..footer_end).contains(&footer_length(file, footer_end)?) {
                return Err(InputError::new(
                    "it is several files joined end to end; put them in a folder, and give that",
                ));
            }
        }
    }
    Ok(())
}

pub(super) fn footer_length(file: &File, at: u64) -> Result<u64> {
    let mut length = [0; 4];
    nearstore_system::read_exact_at(file, &mut length, at)?;
    Ok(u32::from_le_bytes(length).into())
}
