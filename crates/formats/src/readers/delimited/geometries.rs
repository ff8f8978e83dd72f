//! Text with one geometry to a line, whose commas and spaces separate no cells.

use crate::geometry::Geometry;
use crate::text::lines::Line;

/// If the lines are geometries, whether a name stands above them.
pub(super) fn has_header(sample: &[&Line]) -> Option<bool> {
    let mut lines = sample.iter().map(|line| line.text.trim()).filter(|text| !text.is_empty());
    let first = lines.next()?;
    if is_one_geometry(first) {
        return Some(false);
    }
    let is_name = first.chars().all(|c| c.is_alphanumeric() || "_\"".contains(c));
    (is_name && is_one_geometry(lines.next()?)).then_some(true)
}

pub(super) fn is_one_geometry(line: &str) -> bool {
    // Another cell would follow the bracket that closes all the others.
    let mut depth = 0;
    let closes_all = |c: char| {
        depth += i64::from(c == '(') - i64::from(c == ')');
        c == ')' && depth == 0
    };
    let is_alone = line.find(closes_all).is_none_or(|end| end + 1 == line.len());
    is_alone && !line.contains('\t') && Geometry::parse(line).is_some()
}
