//! Where a byte lies among the brackets and strings of JSON.

use crate::error::{InputError, Place, Result};
use crate::limits::MAX_NESTING;

/// Follows brackets and strings through a value's bytes.
#[derive(Default)]
pub(super) struct Nesting {
    depth: usize,
    in_string: bool,
    escaped: bool,
}

impl Nesting {
    pub(super) fn is_outside(&self) -> bool {
        self.depth == 0 && !self.in_string
    }

    pub(super) fn is_in_string(&self) -> bool {
        self.in_string
    }

    /// Takes a byte, and says whether it is outside every bracket and string.
    pub(super) fn take(&mut self, byte: u8, place: Place) -> Result<bool> {
        let outside = self.is_outside();
        match byte {
            _ if self.escaped => self.escaped = false,
            b'\\' if self.in_string => self.escaped = true,
            b'"' => self.in_string = !self.in_string,
            _ if self.in_string => {}
            b'{' | b'[' if self.depth == MAX_NESTING => {
                return Err(InputError::bad_row(
                    place,
                    format!("the JSON is nested more than {MAX_NESTING} deep"),
                ));
            }
            b'{' | b'[' => self.depth += 1,
            b'}' | b']' => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
        Ok(outside)
    }

    /// Takes bytes as far as the first of `stops` that is outside, and says where that is.
    pub(super) fn find(
        &mut self,
        stops: &[u8],
        bytes: &[u8],
        place: Place,
    ) -> Result<Option<usize>> {
        for (at, &byte) in bytes.iter().enumerate() {
            // The row cannot be skipped, since its end is not known.
            let outside =
                self.take(byte, place).map_err(|error| InputError::new(error.to_string()))?;
            if outside && stops.contains(&byte) {
                return Ok(Some(at));
            }
        }
        Ok(None)
    }
}
