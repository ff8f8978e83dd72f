//! What a salvage says of its work: each loss as it is found, and a report at the end.

use std::fmt;
use std::ops::RangeInclusive;

use nearstore_pager::Damage;

/// Something that a salvage could not get past.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Loss {
    /// A damaged page. Its records may have been found elsewhere.
    Page(Damage),
    /// A part of the id table that cannot be reached. A record that is lost without being named has its id in
    /// such a range.
    Ids(RangeInclusive<u64>),
    /// A record that was recovered from the index, which does not hold its payload.
    Payload(u64),
    /// A record that is lost, since no copy of its key is left. A VA-file has only one.
    Key(u64),
    /// A record whose text id is lost. It gets U+FFFD followed by its number.
    TextId(u64),
    /// The text id of the record that the next loss is about.
    Named(u64, String),
    /// A record from a page that may be out of date. It may have been deleted or replaced since.
    Doubtful(u64),
    /// A record that the last commit had, with a payload from a page that may be out of date.
    DoubtfulPayload(u64),
}

impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Page(damage) => damage.fmt(f),
            Self::Ids(ids) => {
                write!(f, "the id table is cut off from id {} to {}", ids.start(), ids.end())
            }
            Self::Payload(id) => write!(f, "id {id} is recovered without its payload"),
            Self::Key(id) => write!(f, "id {id} is lost with its key"),
            Self::TextId(id) => {
                write!(f, "id {id} has lost its text, and is now {:?}", stand_in(*id))
            }
            Self::Named(id, text) => write!(f, "id {id} is the number of {text:?}"),
            Self::Doubtful(id) => write!(f, "id {id} may have been deleted or replaced"),
            Self::DoubtfulPayload(id) => write!(f, "id {id} may have an earlier payload"),
        }
    }
}

/// The text id of a record that has lost its own.
pub(crate) fn stand_in(id: u64) -> String {
    format!("{}{id}", char::REPLACEMENT_CHARACTER)
}

/// What a salvage recovered. [`Self::is_exact`] and [`Self::lost`] sum it up.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SalvageReport {
    /// The records in the new store.
    pub recovered: u64,
    /// Those of them that the last commit surely had, with the same id and key. Each has its payload too, unless it
    /// is counted in `without_payload` or `doubtful_payloads`.
    pub certain: u64,
    /// Those that come from pages that may be out of date, and so may have been deleted or replaced.
    pub doubtful: u64,
    /// Those whose payload is lost.
    pub without_payload: u64,
    /// Those that are not `doubtful`, but may have an earlier payload.
    pub doubtful_payloads: u64,
    /// Those whose text id is lost. Since they cannot be found by it, they count as lost too.
    pub without_text_id: u64,
    /// The lost records whose ids are known, each from a [`Loss::Key`].
    pub without_key: u64,
    /// The records that the store had, if a meta page still says. Deleted records may have come back, so this less
    /// `recovered` may be less than the loss.
    pub expected: Option<u64>,
    /// Whether records were taken from pages that may be out of date, so that a deleted record or
    /// an earlier payload may have come back. It takes the loss of both meta pages, of the free list,
    /// or of both current copies of the schema.
    pub uncertain: bool,
    /// Whether a meta page is beyond mending that may have held a later commit than the one salvaged. That
    /// commit's changes are then lost, `expected` does not count them, and no record is `certain`.
    pub may_lack_commit: bool,
    /// Whether the schema is a copy that may be out of date, and so lack the last columns that were added.
    pub may_lack_columns: bool,
    /// Whether the list of column indexes is lost, so that some may not have been built again.
    pub may_lack_column_indexes: bool,
    /// Whether the store had a histogram or statistics. Neither is copied.
    pub lacks_analysis: bool,
    /// Whether the store had NN-cells. They are not copied.
    pub lacks_cells: bool,
}

impl SalvageReport {
    /// Whether the new store is known to have just the records of the last commit, each of them whole.
    pub fn is_exact(&self) -> bool {
        let are_whole = self.without_payload == 0 && self.doubtful_payloads == 0;
        self.lost() == Some(0) && are_whole && !self.may_lack_columns
    }

    /// The records of the last commit that the new store lacks, if that is known.
    pub fn lost(&self) -> Option<u64> {
        if self.doubtful > 0 {
            return None;
        }
        self.lost_at_most()
    }

    /// The records of the last commit that the new store lacks, if every doubtful one is wrong. `None` if it is not
    /// known how many that commit had.
    pub fn lost_at_most(&self) -> Option<u64> {
        if self.may_lack_commit {
            return None;
        }
        self.expected?.checked_sub(self.certain)
    }

    /// The same if as many doubtful records are right as can be.
    pub fn lost_at_least(&self) -> Option<u64> {
        Some(self.lost_at_most()?.saturating_sub(self.doubtful))
    }
}

/// The report in words.
impl SalvageReport {
    /// A line for each way in which the new store may differ from the last commit. If the loss is unknown, the first
    /// says so. The wording may change between releases.
    pub fn caveats(&self) -> Vec<String> {
        let mut lines = Vec::from_iter(self.why_loss_is_unknown());
        let counted = [
            (self.doubtful, "records that may have been deleted or replaced, and have come back"),
            (self.doubtful_payloads, "records that may have an earlier payload"),
            (self.without_payload, "records that have lost their payload"),
            (self.without_text_id, "records that have lost their text id, and so count as lost"),
            (self.without_key, "lost records whose ids are known"),
        ];
        for (count, what) in counted {
            if count > 0 {
                lines.push(format!("{what}: {count}"));
            }
        }
        let flagged = [
            (self.may_lack_columns, "the schema may be an earlier one, without the last columns"),
            (
                self.may_lack_column_indexes,
                "column indexes may be missing; `info` lists the others",
            ),
            (
                self.lacks_analysis,
                "the histogram and statistics are not copied; run `analyze` again",
            ),
            (self.lacks_cells, "the NN-cells are not copied; build them again"),
        ];
        for (applies, line) in flagged {
            if applies {
                lines.push(line.to_owned());
            }
        }
        lines
    }

    fn why_loss_is_unknown(&self) -> Option<String> {
        if self.lost().is_some() {
            return None;
        }
        let reason = match (self.expected, self.lost_at_least(), self.lost_at_most()) {
            (None, ..) => "no meta page says what the last commit held".to_owned(),
            (Some(expected), Some(least), Some(most)) => {
                format!(
                    "from {least} to {most} of the last commit's {expected} records are missing"
                )
            }
            _ if self.may_lack_commit => {
                "a meta page is beyond mending or lacks its pages, and if it held the last commit, that is lost"
                    .to_owned()
            }
            _ => "there are more records than the last commit counts".to_owned(),
        };
        Some(format!("the loss cannot be known: {reason}"))
    }
}

/// One line. It ends in "lost 0" only if the salvage [is exact](Self::is_exact).
impl fmt::Display for SalvageReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { recovered, without_payload, .. } = *self;
        let records = if recovered == 1 { "record" } else { "records" };
        write!(f, "recovered {recovered} {records}, {without_payload} without their payload; ")?;
        match self.lost() {
            None => f.write_str("lost an unknown number"),
            Some(0) if !self.is_exact() => f.write_str("none is missing, but not all is as it was"),
            Some(lost) => write!(f, "lost {lost}"),
        }
    }
}
