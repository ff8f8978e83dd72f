//! The content of a meta page.

use std::ops::Range;

use byteorder::{ByteOrder, LE};

use crate::disk::Disk;
use crate::page::{self, HEADER, Kind, Link, PAGE_SIZE, PageHeader};
use crate::{Decoder, Encoder, Error, Features, Result};

/// The version of the file format that this release writes.
pub const FORMAT_VERSION: u32 = 1;
/// Bytes of a meta page that the layers above use for their roots.
pub const ROOT_BYTES: usize = 384;
/// The first page after the meta pages.
pub const FIRST_PAGE: u32 = 2;

pub(crate) const MAGIC: &[u8; 12] = b"nearstore\r\n\0";
/// The transaction is repeated here, to tell which commit a damaged page held.
pub(crate) const TXN_COPY: usize = PAGE_SIZE - 8;
/// The bytes in which the meta pages of two commits differ, besides their transactions: from the features
/// to the last root that is defined, and some more.
const VARYING: Range<usize> = 40..224;
/// The bytes that only a store with quick commits uses: the listed pages, and the head of the free list.
const QUICK_PART: Range<usize> = 68 + ROOT_BYTES..TXN_COPY;
/// The most pages that a commit lists. One that writes more gains little by saving a sync.
pub(crate) const MAX_LISTED: usize = 128;
/// The room for the head of the free list, after the longest list and two lengths.
pub(crate) const FREE_HEAD_BYTES: usize = QUICK_PART.end - QUICK_PART.start - 8 * MAX_LISTED - 8;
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
    /// The head of the free list, if it is a node.
    pub free_list: Option<Link>,
    /// Its content, if the meta page holds that itself.
    pub(crate) free_head: Vec<u8>,
    /// The pages that were not yet synced when this meta page was written.
    pub listed: Vec<ListedPage>,
    /// Features that a reader needs to know.
    pub features: Features,
    /// Features that only a writer needs to know. This release knows none.
    pub write_features: u32,
    /// The roots of the layers above.
    pub roots: [u8; ROOT_BYTES],
}

/// A page that a quick commit wrote.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ListedPage {
    /// Its number.
    pub page: u32,
    /// The checksum that it was written with.
    pub checksum: u32,
}

impl Meta {
    pub(crate) fn empty() -> Self {
        let roots = [0; ROOT_BYTES];
        Self {
            txn: 0,
            pages: FIRST_PAGE,
            free_pages: 0,
            free_list: None,
            free_head: Vec::new(),
            listed: Vec::new(),
            features: Features::NONE,
            write_features: 0,
            roots,
        }
    }

    /// The page that holds this state.
    pub fn page(&self) -> u32 {
        (self.txn % 2) as u32
    }

    /// A commit that follows this one and changes nothing.
    pub(crate) fn next(&self) -> Self {
        Self { txn: self.txn + 1, listed: Vec::new(), ..self.clone() }
    }

    /// Whether small commits on top of this one sync once.
    pub(crate) fn is_quick(&self) -> bool {
        self.features.has(Features::QUICK_COMMITS)
    }

    /// Tells this commit from any other, even from one with the same transaction. It is below 2^60.
    pub(crate) fn fingerprint(&self) -> u64 {
        (self.txn % (1 << 28)) << 32 | u64::from(crc32fast::hash(&self.fields()))
    }

    /// Fails if the file has a feature that this release could not keep up to date.
    pub fn ensure_writable(&self) -> Result<()> {
        match self.write_features {
            0 => Ok(()),
            features => Err(Error::TooNew { version: FORMAT_VERSION, features }),
        }
    }

    pub(crate) fn write(&self, disk: &Disk) -> Result<()> {
        let page = self.encode();
        disk.write(self.page(), &page)?;
        disk.witnesses.lock().note_own_commit(&page);
        Ok(())
    }

    /// The start of its page, with a blank header.
    fn fields(&self) -> Vec<u8> {
        let mut fields = Encoder(vec![0; HEADER]);
        fields.put(MAGIC).u32(FORMAT_VERSION).u32(self.features.0).u32(self.write_features);
        fields.u32(self.pages).u32(self.free_pages).link(self.free_list.unwrap_or_default());
        fields.put(&self.roots);
        debug_assert_eq!(fields.0.len(), QUICK_PART.start);
        if self.is_quick() {
            fields.u32(self.listed.len() as u32);
            for listed in &self.listed {
                fields.u32(listed.page).u32(listed.checksum);
            }
            fields.bytes(&self.free_head);
        } else {
            assert!(self.listed.is_empty() && self.free_head.is_empty());
        }
        assert!(fields.0.len() <= QUICK_PART.end);
        fields.0
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut bytes = self.fields();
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
        let next = self.next();
        let mut bytes = next.encode();
        // Only a commit on top of a quick store's uses the second range.
        let unknown = [VARYING, if self.is_quick() { QUICK_PART } else { 0..0 }];
        for range in unknown.clone() {
            bytes[range.clone()].copy_from_slice(&damaged[range]);
        }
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
        for at in unknown.into_iter().flatten() {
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
            ..Self::empty()
        };
        meta.roots.copy_from_slice(fields.take(ROOT_BYTES)?);
        if meta.is_quick() {
            for _ in 0..fields.u32()? {
                meta.listed.push(ListedPage { page: fields.u32()?, checksum: fields.u32()? });
            }
            let len = fields.u32()?;
            meta.free_head = fields.take(len as usize)?.to_vec();
        }
        let sound = version == FORMAT_VERSION
            && meta.listed.len() <= MAX_LISTED
            && meta.listed.iter().all(|listed| (FIRST_PAGE..meta.pages).contains(&listed.page))
            && meta.free_head.len() <= FREE_HEAD_BYTES
            && (meta.free_head.is_empty() || meta.free_list.is_none())
            && meta.page() == number
            && (1..=MAX_TXN).contains(&meta.txn)
            && meta.pages >= FIRST_PAGE
            && meta.free_pages <= meta.pages - FIRST_PAGE;
        if sound { Ok(meta) } else { Err(fields.damaged("holds impossible values")) }
    }
}
