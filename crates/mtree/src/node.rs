//! The layout of a node: fixed-size heads from the front, keys from the back.

use std::cell::{Cell, OnceCell};
use std::ops::Deref;

use byteorder::{ByteOrder, LE};
use nearstore_geometry::{KeyType, MAX_TEXT, Sketch};
use nearstore_index::MAX_LEVEL;
use nearstore_pager::{Error, HEADER, Kind, Link, NodeMut, Result, WriteTxn, span_for};
use smallvec::SmallVec;

use crate::BallTree;
use crate::entry::{Entry, Object, Record};

/// A string that is within the limit.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Near {
    pub(crate) slot: u32,
    pub(crate) distance: u16,
}

/// Those of a leaf, by slot.
pub(crate) type NearStrings = SmallVec<[Near; 4]>;

/// The fields of a node's header.
const LEVEL: usize = HEADER;
/// In a list: the buckets split since it was built.
const SPLITS: usize = HEADER + 2;
const ENTRIES: usize = HEADER + 4;
pub(crate) const CONTENT: usize = HEADER + 8;

/// The fields of an entry's head, after its id.
const TO_PARENT: usize = 8;
const KEY_AT: usize = 16;
const KEY_LEN: usize = 20;
/// In a leaf of strings, a head ends with a sketch. In a directory, it goes on with the covering
/// radius.
const SKETCH: usize = 22;
const RADIUS: usize = 22;
const COUNT: usize = 30;
const LINK: usize = 38;
const SKETCHED_HEAD: usize = SKETCH + 8;

/// A node whose heads lie inside it, and whose keys have a length that the metric can take.
#[derive(Debug)]
pub struct BallNode<B> {
    pub(crate) bytes: B,
    pub(crate) level: u16,
    pub(crate) count: usize,
    head_bytes: usize,
    /// The length of every key, unless they are strings.
    key_bytes: Option<usize>,
    /// Whether sketches are of the folded keys.
    folds: bool,
    /// Where the keys start.
    keys_at: usize,
    /// For a search: the length from the query to the node's centre, or NaN at the root.
    pub(crate) to_centre: f64,
    /// For a search: MINDIST to the entries not yet measured. It rises along a list.
    pub(crate) min_dist_of_rest: Cell<f64>,
    /// For a search of a leaf that has sketches.
    pub(crate) near_strings: OnceCell<NearStrings>,
}

impl BallTree {
    /// Whether records carry sketches, which bound only the built-in distances between strings.
    #[inline]
    pub(crate) fn has_sketches(&self) -> bool {
        self.space.key_type == KeyType::Text && self.space.metric.has_sketches()
    }

    #[inline]
    pub(crate) fn head_bytes(&self, level: u16) -> usize {
        match level {
            0 if self.has_sketches() => SKETCHED_HEAD,
            0 => SKETCH,
            _ => LINK + Link::BYTES,
        }
    }

    /// The bytes that entries take at a level.
    pub(crate) fn size_of(&self, entries: &[impl Object], level: u16) -> usize {
        entries.iter().map(|entry| self.head_bytes(level) + entry.key().len()).sum()
    }

    fn wrap<B: Deref<Target = [u8]>>(&self, bytes: B, level: u16, count: usize) -> BallNode<B> {
        BallNode {
            level,
            count,
            head_bytes: self.head_bytes(level),
            key_bytes: self.space.key_bytes(),
            folds: self.space.folds,
            keys_at: bytes.len(),
            bytes,
            to_centre: f64::NAN,
            min_dist_of_rest: Cell::new(0.0),
            near_strings: OnceCell::new(),
        }
    }

    /// Checks what a search needs, which takes no look at the entries.
    pub(crate) fn parse_header<B: Deref<Target = [u8]>>(
        &self,
        bytes: B,
        page: u32,
        expected: Option<u16>,
    ) -> Result<BallNode<B>> {
        let level = LE::read_u16(&bytes[LEVEL..]);
        let count = LE::read_u32(&bytes[ENTRIES..]) as usize;
        if level > MAX_LEVEL || expected.is_some_and(|expected| expected != level) {
            return Err(Error::damaged(page, format!("level {level} is out of place")));
        }
        let node = self.wrap(bytes, level, count);
        if count == 0
            || CONTENT + count * (node.head_bytes + node.key_bytes.unwrap_or(0)) > node.bytes.len()
        {
            return Err(Error::damaged(page, format!("cannot hold {count} entries")));
        }
        Ok(node)
    }

    /// Also checks that the keys lie end to end, as a change needs.
    pub(crate) fn parse<B: Deref<Target = [u8]>>(
        &self,
        bytes: B,
        page: u32,
        expected: Option<u16>,
    ) -> Result<BallNode<B>> {
        let mut node = self.parse_header(bytes, page, expected)?;
        let allowed = node.key_bytes.map_or(0..=MAX_TEXT, |len| len..=len);
        let heads_end = CONTENT + node.count * node.head_bytes;
        for head in node.bytes[CONTENT..heads_end].chunks_exact(node.head_bytes) {
            let KeyPlace { at, len } = KeyPlace::in_head(head);
            if at + len != node.keys_at || at < heads_end || !allowed.contains(&len) {
                return Err(Error::damaged(page, "a key is out of place"));
            }
            node.keys_at = at;
        }
        Ok(node)
    }

    pub(crate) fn edit(
        &self,
        txn: &mut WriteTxn,
        link: Link,
        level: u16,
    ) -> Result<BallNode<NodeMut>> {
        self.parse(txn.edit(link, Kind::Index)?, link.page, Some(level))
    }

    /// A node with one or more entries, as long as they need.
    pub(crate) fn node(&self, level: u16, entries: &[Entry<'_>]) -> Result<BallNode<NodeMut>> {
        let span = span_for(CONTENT + self.size_of(entries, level)).ok_or(Error::Full)?;
        let mut bytes = NodeMut::new(Kind::Index, span.max(self.spans[usize::from(level > 0)]));
        LE::write_u16(&mut bytes.bytes_mut()[LEVEL..], level);
        let mut node = self.wrap(bytes, level, 0);
        for entry in entries {
            node.push(entry);
        }
        Ok(node)
    }

    /// Writes entries, whose lengths to `centre` are set, and returns the ball around them.
    pub(crate) fn write(
        &self,
        txn: &mut WriteTxn,
        level: u16,
        entries: &[Entry<'_>],
        centre: &[u8],
    ) -> Result<Entry<'static>> {
        self.save(txn, self.node(level, entries)?, centre)
    }

    /// Saves a node, and returns the ball around it.
    pub(crate) fn save(
        &self,
        txn: &mut WriteTxn,
        node: BallNode<NodeMut>,
        centre: &[u8],
    ) -> Result<Entry<'static>> {
        let mut ball = Entry { count: 0, ..Entry::record(u64::MAX, centre).into_owned() };
        for entry in node.entries() {
            ball.id = ball.id.min(entry.id);
            ball.count = ball.count.wrapping_add(entry.count);
            let needed = self.radius_to_cover(entry.to_parent, entry.covering_radius);
            ball.covering_radius = ball.covering_radius.max(needed);
        }
        ball.link = txn.save(node.bytes)?;
        Ok(ball)
    }
}

#[inline(always)]
pub(crate) fn id_and_sketch(head: &[u8; SKETCHED_HEAD]) -> (u64, Sketch) {
    (LE::read_u64(head), Sketch(LE::read_u64(&head[SKETCH..])))
}

/// Where in its node a head says that its key lies.
struct KeyPlace {
    at: usize,
    len: usize,
}

impl KeyPlace {
    #[inline]
    fn in_head(head: &[u8]) -> Self {
        Self {
            at: LE::read_u32(&head[KEY_AT..]) as usize,
            len: LE::read_u16(&head[KEY_LEN..]).into(),
        }
    }
}

impl<B: Deref<Target = [u8]>> BallNode<B> {
    #[inline]
    fn head(&self, slot: usize) -> &[u8] {
        &self.bytes[CONTENT + slot * self.head_bytes..][..self.head_bytes]
    }

    /// The heads of a leaf that has sketches, from a slot on.
    #[inline]
    pub(crate) fn sketched_heads(&self, first: usize) -> &[[u8; SKETCHED_HEAD]] {
        &self.bytes[CONTENT..].as_chunks().0[first..self.count]
    }

    #[inline]
    pub(crate) fn id_in(&self, slot: usize) -> u64 {
        LE::read_u64(self.head(slot))
    }

    #[inline]
    pub(crate) fn to_parent(&self, slot: usize) -> f64 {
        LE::read_f64(&self.head(slot)[TO_PARENT..])
    }

    #[inline]
    pub(crate) fn covering_radius(&self, slot: usize) -> f64 {
        if self.level == 0 { 0.0 } else { LE::read_f64(&self.head(slot)[RADIUS..]) }
    }

    #[inline]
    pub(crate) fn key_in(&self, slot: usize) -> &[u8] {
        if let Some(len) = self.key_bytes {
            return &self.bytes[self.bytes.len() - (slot + 1) * len..][..len];
        }
        // A search has not checked where the strings lie.
        let KeyPlace { at, len } = KeyPlace::in_head(self.head(slot));
        self.bytes.get(at..at + len.min(MAX_TEXT)).unwrap_or_default()
    }

    #[inline]
    pub(crate) fn entry(&self, slot: usize) -> Entry<'_> {
        let mut entry = Entry::record(self.id_in(slot), self.key_in(slot));
        entry.to_parent = self.to_parent(slot);
        if self.level > 0 {
            let head = self.head(slot);
            entry.covering_radius = self.covering_radius(slot);
            entry.count = LE::read_u64(&head[COUNT..]);
            entry.link = Link::read(&head[LINK..]);
        }
        entry
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        (0..self.count).map(|slot| self.entry(slot))
    }

    /// A leaf's ids and keys.
    pub(crate) fn records(&self) -> impl Iterator<Item = Record<'_>> {
        (0..self.count).map(|slot| Record { id: self.id_in(slot), key: self.key_in(slot) })
    }

    /// The bytes that are left for entries.
    pub(crate) fn spare(&self) -> usize {
        self.keys_at - CONTENT - self.count * self.head_bytes
    }

    pub(crate) fn splits(&self) -> u16 {
        LE::read_u16(&self.bytes[SPLITS..])
    }
}

impl BallNode<NodeMut> {
    /// Appends an entry. There must be room.
    pub(crate) fn push(&mut self, entry: &Entry<'_>) {
        let slot = self.count;
        let len = entry.key.len();
        debug_assert!(self.head_bytes + len <= self.spare());
        self.count += 1;
        self.keys_at -= len;
        let bytes = self.bytes.bytes_mut();
        LE::write_u32(&mut bytes[ENTRIES..], self.count as u32);
        bytes[self.keys_at..][..len].copy_from_slice(&entry.key);
        let head = &mut bytes[CONTENT + slot * self.head_bytes..];
        LE::write_u32(&mut head[KEY_AT..], self.keys_at as u32);
        LE::write_u16(&mut head[KEY_LEN..], len as u16);
        if self.head_bytes == SKETCHED_HEAD {
            LE::write_u64(&mut head[SKETCH..], Sketch::of_key(&entry.key, self.folds).0);
        }
        self.set(slot, entry);
    }

    /// Sets everything of an entry but its key.
    pub(crate) fn set(&mut self, slot: usize, entry: &Entry<'_>) {
        let head = &mut self.bytes.bytes_mut()[CONTENT + slot * self.head_bytes..];
        LE::write_u64(head, entry.id);
        LE::write_f64(&mut head[TO_PARENT..], entry.to_parent);
        if self.level > 0 {
            LE::write_f64(&mut head[RADIUS..], entry.covering_radius);
            LE::write_u64(&mut head[COUNT..], entry.count);
            head[LINK..][..Link::BYTES].copy_from_slice(&entry.link.to_bytes());
        }
    }

    pub(crate) fn set_splits(&mut self, splits: u16) {
        LE::write_u16(&mut self.bytes.bytes_mut()[SPLITS..], splits);
    }
}
