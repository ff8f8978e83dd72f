//! Points after a line that counts them: the PTS of laser scanners, and the XYZ of chemistry, in which
//! a comment follows the count. A file may have several such frames.

use crate::error::{InputError, Place, Result};
use crate::names::{marks_header, placeholder};
use crate::number::is_number;
use crate::options::Notify;
use crate::text::lines::{Line, Lines};

/// The lines that tell such a file: the count, a comment and a point.
pub(super) const TELLING_LINES: usize = 3;

pub(super) struct Frames {
    /// The lines before a frame's first point: its count, and any comment.
    top_lines: u64,
    /// Whether each point comes after the symbol of its element.
    has_symbols: bool,
    /// The line with the current frame's count, and how many of its points are still to come.
    counted_at: Place,
    pub(super) points_left: u64,
}

fn count(line: &str) -> Option<u64> {
    line.trim().parse().ok()
}

fn words(line: &str) -> Vec<&str> {
    let words = line.split(|c: char| c.is_whitespace() || c == ',' || c == ';');
    words.filter(|word| !word.is_empty()).collect()
}

fn is_point(line: &str) -> bool {
    let words = words(line);
    // A line such as `1,5` may be one number.
    words.len() > 1 && !is_number(line) && words.into_iter().all(is_number)
}

fn is_atom(line: &str) -> bool {
    match words(line)[..] {
        [symbol, x, y, z, ..] => !is_number(symbol) && [x, y, z].into_iter().all(is_number),
        _ => false,
    }
}

impl Frames {
    /// `is_xyz` is whether the file's name, or the user, says that it is of this kind.
    pub(super) fn of(lines: &[&Line], is_xyz: bool) -> Option<Self> {
        let [first, second, rest @ ..] = lines else { return None };
        let points_left = count(&first.text).filter(|_| first.number == 1)?;
        let second = second.text.as_str();
        let third = rest.first().map(|line| line.text.as_str());
        let third = third.filter(|text| !text.trim().is_empty() && count(text).is_none());
        let point = third.unwrap_or(second);
        let has_symbols = is_atom(point);
        if !has_symbols && !is_point(point) {
            return None;
        }
        let is_as_wide = words(second).len() == words(point).len();
        let has_comment = !is_as_wide || !(is_point(second) || is_atom(second));
        // A table with a header may have a title such as 2024.
        let is_header = is_as_wide && words(second).iter().any(|word| marks_header(word, false));
        let is_molecule = has_symbols && !is_as_wide && !point.contains([',', ';']);
        if has_comment && (is_header || !(is_xyz || is_molecule)) {
            return None;
        }
        let top_lines = 1 + u64::from(has_comment);
        Some(Self { top_lines, has_symbols, counted_at: Place::Line(1), points_left })
    }

    pub(super) fn first_point_line(&self) -> u64 {
        self.top_lines + 1
    }

    /// The names of so many columns, if the format gives any.
    pub(super) fn names(&self, width: usize, is_xyz: bool) -> Option<Vec<String>> {
        let known: &[&str] = match width {
            4.. if self.has_symbols || self.top_lines == 2 && width == 4 => {
                &["element", "x", "y", "z"]
            }
            _ if !is_xyz => return None,
            4 | 7 => &["x", "y", "z", "intensity", "red", "green", "blue"],
            _ => &["x", "y", "z"],
        };
        let name = |at: usize| known.get(at).map_or_else(|| placeholder(at), |&own| own.to_owned());
        Some((0..width).map(name).collect())
    }

    /// As [`Lines::next`], but past the tops of later frames. A count that is wrong is an error.
    pub(super) fn next(
        &mut self,
        lines: &mut Lines,
        line: &mut String,
        notify: &Notify,
    ) -> Result<Option<u64>> {
        loop {
            let next = lines.next(line);
            // A line that cannot be decoded is one of the points all the same.
            if next.is_err() {
                self.points_left = self.points_left.saturating_sub(1);
            }
            let Some(number) = next? else { break };
            if line.trim().is_empty() {
                continue;
            }
            if self.points_left > 0 {
                self.points_left -= 1;
                return Ok(Some(number));
            }
            let place = Place::Line(number);
            self.points_left = count(line).ok_or_else(|| {
                let message = format!("there are more points than {} counts", self.counted_at);
                InputError::fatal(place, message)
            })?;
            if self.counted_at == Place::Line(1) {
                notify(format!("{place} starts another frame; all frames are read as one table"));
            }
            self.counted_at = place;
            for _ in 1..self.top_lines {
                lines.next(line)?;
            }
        }
        match std::mem::take(&mut self.points_left) {
            0 => Ok(None),
            missing => Err(InputError::fatal(
                self.counted_at,
                format!(
                    "it counts {missing} more points than there are; the file may be truncated"
                ),
            )),
        }
    }
}
