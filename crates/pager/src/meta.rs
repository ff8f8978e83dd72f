//! The two meta pages.

use byteorder::{ByteOrder, LE};

use crate::disk::Disk;
use crate::page::{self, HEADER, Kind, Link, PAGE_SIZE, PageHeader};
use crate::{Damage, Decoder, Encoder, Error, Result};

/// The version of the file format that this release writes.
pub const FORMAT_VERSION: u32 = 1;
/// Bytes of a meta page that the layers above use for their roots.
pub const ROOT_BYTES: usize = 384;
/// The first page after the meta pages.
pub const FIRST_PAGE: u32 = 2;

/// What a file has beyond format 1 that a reader must know. A release that lacks one of them refuses
/// the file.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Features(u32);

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
    const KNOWN: u32 = Self::VA_FILE.0
        | Self::NARROW_SCALAR.0
        | Self::COLUMNS.0
        | Self::TEXT_IDS.0
        | Self::COLUMN_INDEXES.0
        | Self::PERIODIC.0
        | Self::FOLDED.0
        | Self::SEPARATION.0;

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

const MAGIC: &[u8; 12] = b"nearstore\r\n\0";
/// The transaction is repeated here, to tell which commit a damaged page held.
const TXN_COPY: usize = PAGE_SIZE - 8;
/// The bytes in which the meta pages of two commits differ, besides their transactions: from the features
/// to the last root that is defined, and some more.
const VARYING: std::ops::Range<usize> = 40..224;
/// Leaves room to count on in a link's 48 bits.
const MAX_TXN: u64 = (1 << 48) - 2;

/// The state of the file after one commit.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Meta {
    /// The commit's transaction.
    pub txn: u64,
    /// The number of pages, meta pages and free ones included.
    pub pages: u32,
    /// The number of free pages.
    pub free_pages: u32,
    /// The head of the free list.
    pub free_list: Option<Link>,
    /// Features that a reader needs to know.
    pub features: Features,
    /// Features that only a writer needs to know. This release knows none.
    pub write_features: u32,
    /// The roots of the layers above.
    pub roots: [u8; ROOT_BYTES],
}

/// A meta page that could not be used.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct MetaFault {
    /// What is wrong.
    pub damage: Damage,
    /// False only if the page still shows that it held the older commit.
    pub maybe_newer: bool,
}

impl Meta {
    pub(crate) fn empty() -> Self {
        let roots = [0; ROOT_BYTES];
        Self {
            txn: 0,
            pages: FIRST_PAGE,
            free_pages: 0,
            free_list: None,
            features: Features::NONE,
            write_features: 0,
            roots,
        }
    }

    /// The page that holds this state.
    pub fn page(&self) -> u32 {
        (self.txn % 2) as u32
    }

    /// Fails if the file has a feature that this release could not keep up to date.
    pub fn ensure_writable(&self) -> Result<()> {
        match self.write_features {
            0 => Ok(()),
            features => Err(Error::TooNew { version: FORMAT_VERSION, features }),
        }
    }

    pub(crate) fn write(&self, disk: &Disk) -> Result<()> {
        disk.write(self.page(), &self.encode())
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut fields = Encoder(vec![0; HEADER]);
        fields.put(MAGIC).u32(FORMAT_VERSION).u32(self.features.0).u32(self.write_features);
        fields.u32(self.pages).u32(self.free_pages).link(self.free_list.unwrap_or_default());
        fields.put(&self.roots);
        let mut bytes = fields.0;
        bytes.resize(PAGE_SIZE, 0);
        LE::write_u64(&mut bytes[TXN_COPY..], self.txn);
        let link = Link { page: self.page(), span: 1, txn: self.txn };
        PageHeader::of(Kind::Meta, link, 0).write(&mut bytes);
        page::seal(&mut bytes);
        bytes
    }

    /// The commit after this one, from its damaged meta page. Most of that page is known in advance, and
    /// its checksum can tell which one of the other bytes is wrong.
    pub(crate) fn mend_next(&self, damaged: &[u8]) -> Option<Self> {
        let checksum = LE::read_u32(damaged);
        let next = Self { txn: self.txn + 1, ..self.clone() };
        let mut bytes = next.encode();
        bytes[VARYING].copy_from_slice(&damaged[VARYING]);
        let checksum_of = |bytes: &mut [u8]| {
            page::seal(bytes);
            LE::read_u32(bytes)
        };

        let wrong_bytes = (checksum_of(&mut bytes) ^ checksum)
            .to_le_bytes()
            .into_iter()
            .filter(|&byte| byte != 0);
        if wrong_bytes.count() <= 1 {
            return Self::decode(&bytes, next.page()).ok();
        }
        for at in VARYING {
            for value in 0..=u8::MAX {
                bytes[at] = value;
                if checksum_of(&mut bytes) == checksum {
                    return Self::decode(&bytes, next.page()).ok();
                }
            }
            bytes[at] = damaged[at];
        }
        None
    }

    /// Decodes meta page `number`.
    pub fn decode(bytes: &[u8], number: u32) -> Result<Self> {
        let header = PageHeader::verify(bytes, number)?;
        let mut fields = Decoder::new(&bytes[HEADER..], number);
        if header.kind != Kind::Meta || fields.take(MAGIC.len())? != MAGIC {
            return Err(fields.damaged("is not a meta page"));
        }
        let version = fields.u32()?;
        let features = fields.u32()?;
        let unknown = features & !Features::KNOWN;
        if version > FORMAT_VERSION || unknown != 0 {
            return Err(Error::TooNew { version, features: unknown });
        }
        let mut meta = Self {
            txn: header.link.txn,
            features: Features(features),
            write_features: fields.u32()?,
            pages: fields.u32()?,
            free_pages: fields.u32()?,
            free_list: fields.link()?.present(),
            roots: [0; ROOT_BYTES],
        };
        meta.roots.copy_from_slice(fields.take(ROOT_BYTES)?);
        let sound = version == FORMAT_VERSION
            && meta.page() == number
            && (1..=MAX_TXN).contains(&meta.txn)
            && meta.pages >= FIRST_PAGE
            && meta.free_pages <= meta.pages - FIRST_PAGE;
        if sound { Ok(meta) } else { Err(fields.damaged("holds impossible values")) }
    }

    /// The newest intact state, and what is wrong with the other meta page, if anything.
    pub(crate) fn read(disk: &Disk) -> Result<(Self, Option<MetaFault>)> {
        let mut pages = read_both(disk)?;
        // A read can catch a writer in the middle of a page. Real damage looks the same twice.
        for _ in 0..8 {
            if let Ok((meta, None)) = choose(&pages) {
                return Ok((meta, None));
            }
            std::thread::yield_now();
            if std::mem::replace(&mut pages, read_both(disk)?) == pages {
                break;
            }
        }
        match choose(&pages) {
            Err(Error::Foreign) if has_intact_page(disk)? => Err(both_lost()),
            outcome => outcome,
        }
    }
}

fn both_lost() -> Error {
    Error::damaged(0, "neither this meta page nor page 1 is intact")
}

/// Whether a file has a page of a store past the meta pages. It tries pages ever further from each end, so that a
/// large file of another kind is refused quickly.
fn has_intact_page(disk: &Disk) -> Result<bool> {
    let pages = u32::try_from(disk.backend.size()? / PAGE_SIZE as u64).unwrap_or(u32::MAX);
    let mut bytes = vec![0; PAGE_SIZE];
    let mut step: u32 = 0;
    while step < pages.saturating_sub(FIRST_PAGE) {
        for number in [FIRST_PAGE + step, pages - 1 - step] {
            disk.count_requests(1);
            disk.read(number, &mut bytes)?;
            if PageHeader::verify(&bytes, number).is_ok() {
                return Ok(true);
            }
        }
        step = step.saturating_add(1 + step / 8);
    }
    Ok(false)
}

fn has_magic(page: &[u8]) -> bool {
    page[HEADER..].starts_with(MAGIC)
}

fn read_both(disk: &Disk) -> Result<Vec<u8>> {
    let mut pages = vec![0; 2 * PAGE_SIZE];
    match disk.read(0, &mut pages) {
        Err(Error::Damaged(_)) => {
            let actual = disk.backend.size()?;
            let head = &mut pages[..(actual as usize).min(PAGE_SIZE)];
            if disk.backend.read_at(head, 0).is_ok() && has_magic(&pages) {
                return Err(Error::Truncated { expected: 2 * PAGE_SIZE as u64, actual });
            }
            Err(Error::Foreign)
        }
        outcome => {
            disk.count_requests(2);
            outcome.map(|()| pages)
        }
    }
}

fn choose(pages: &[u8]) -> Result<(Meta, Option<MetaFault>)> {
    let (first, second) = pages.split_at(PAGE_SIZE);
    match (Meta::decode(first, 0), Meta::decode(second, 1)) {
        (Err(error @ Error::TooNew { .. }), _) | (_, Err(error @ Error::TooNew { .. })) => {
            Err(error)
        }
        (Ok(a), Ok(b)) => Ok((if a.txn > b.txn { a } else { b }, None)),
        (Ok(meta), Err(Error::Damaged(damage))) | (Err(Error::Damaged(damage)), Ok(meta)) => {
            let other = if meta.page() == 0 { second } else { first };
            let claims = [page::link_of(other).txn, LE::read_u64(&other[TXN_COPY..])];
            let maybe_newer = claims != [meta.txn - 1; 2];
            Ok((meta, Some(MetaFault { damage: *damage, maybe_newer })))
        }
        _ if has_magic(first) || has_magic(second) => Err(both_lost()),
        _ => Err(Error::Foreign),
    }
}
