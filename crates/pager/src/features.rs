//! The feature bits of a meta page.

/// What a file has beyond format 1 that a reader must know. A release that lacks one of them refuses
/// the file.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Features(pub(crate) u32);

impl Features {
    /// None.
    pub const NONE: Self = Self(0);
    /// The index is a VA-file.
    pub const VA_FILE: Self = Self(1);
    /// The scalar is `f16` or `u8`. The bit before it is never assigned, so that tests can always
    /// make a file from the future.
    pub const NARROW_SCALAR: Self = Self(4);
    /// Columns have types, or have been added since the file was made.
    pub const COLUMNS: Self = Self(8);
    /// Ids are text.
    pub const TEXT_IDS: Self = Self(16);
    /// A column has an index.
    pub const COLUMN_INDEXES: Self = Self(32);
    /// The box is periodic.
    pub const PERIODIC: Self = Self(64);
    /// Strings are folded.
    pub const FOLDED: Self = Self(128);
    /// The metric is `separation`.
    pub const SEPARATION: Self = Self(256);
    /// Small commits sync once, so a meta page may list pages and hold the head of the free list.
    pub const QUICK_COMMITS: Self = Self(512);
    /// A column holds lists or JSON.
    pub const NESTED: Self = Self(1024);
    /// A payload may have gaps in place of the cells that it lacks.
    pub const GAPS: Self = Self(2048);
    /// The keys are shapes.
    pub const SHAPES: Self = Self(4096);
    pub(crate) const KNOWN: u32 = Self::VA_FILE.0
        | Self::NARROW_SCALAR.0
        | Self::COLUMNS.0
        | Self::TEXT_IDS.0
        | Self::COLUMN_INDEXES.0
        | Self::PERIODIC.0
        | Self::FOLDED.0
        | Self::SEPARATION.0
        | Self::QUICK_COMMITS.0
        | Self::NESTED.0
        | Self::GAPS.0
        | Self::SHAPES.0;

    /// Whether all of `others` are among these.
    pub fn has(self, others: Self) -> bool {
        self.0 & others.0 == others.0
    }

    /// These, and `more` if it `applies`.
    #[must_use]
    pub fn and_if(self, applies: bool, more: Self) -> Self {
        if applies { Self(self.0 | more.0) } else { self }
    }
}
