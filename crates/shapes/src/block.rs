//! The layout of a shape's blocks. `storage-format.md` has it byte for byte.

use std::marker::PhantomData;

use nearstore_geometry::shape::{Hull, Place, STRETCH, Stretch, Surface};
use nearstore_geometry::{MAX_VERTICES, PathRole, ShapeKind};
use nearstore_pager::{Decoder, Encoder, Error, Kind, Link, Node, Reader, Result};

/// The most children of a block. On the globe, so many full stretches just fill a page.
pub(crate) const FANOUT: usize = 24;
/// Far above the depth of any shape's tree.
const MAX_DEPTH: u8 = 24;
/// No shape has more blocks: each path has two, and fewer others lie above them.
const MAX_BLOCKS: usize = 3 * MAX_VERTICES;

/// The first byte of each sort of block.
pub(crate) const GROUP: u8 = 1;
const PATH: u8 = 2;
pub(crate) const CHAIN: u8 = 3;
pub(crate) const STRETCH_TAG: u8 = 4;

/// In the order of their codes.
const ROLES: [PathRole; 4] = [PathRole::Point, PathRole::Line, PathRole::Shell, PathRole::Hole];

/// A link, an offset and a length.
pub(crate) const ADDRESS_BYTES: usize = Link::BYTES + 4;

type Number = [u8; 8];

/// The bytes of a block with those of its inline children, and where they were found.
#[derive(Clone, Copy)]
pub(crate) struct Bytes<'a> {
    bytes: &'a [u8],
    pub(crate) page: u32,
    depth: u8,
}

/// A block whose own fields lie within its bytes.
pub(crate) enum Block<'a, S> {
    /// Paths that lie near each other, or groups of them.
    Group(Fork<'a, S>),
    /// A point, a line or a ring, and its chain or stretch.
    Path(PathHead, Bytes<'a>),
    /// Consecutive parts of a path. Each starts at the vertex where the one before ends.
    Chain(Fork<'a, S>, Ends<'a>),
    /// Consecutive vertices.
    Stretch(Vertices<'a>),
}

/// What a path is to its shape.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct PathHead {
    pub(crate) role: PathRole,
    pub(crate) holds_pole: bool,
    /// Its place among the shape's paths.
    pub(crate) number: u32,
    /// For a hole, the number of its shell. Otherwise its own.
    pub(crate) member: u32,
}

impl PathHead {
    pub(crate) const BYTES: usize = 11;

    pub(crate) fn write(self, fields: &mut Encoder) {
        fields.u8(PATH).u8(self.role as u8).u8(self.holds_pole.into());
        fields.u32(self.number).u32(self.member);
    }
}

/// The children of a group or a chain.
pub(crate) struct Fork<'a, S> {
    own: Bytes<'a>,
    pub(crate) count: usize,
    /// For each axis, a column of low sides and one of high sides.
    sides: &'a [Number],
    addresses: &'a [[u8; ADDRESS_BYTES]],
    surface: PhantomData<S>,
}

/// Where a chain's children start and end.
pub(crate) struct Ends<'a> {
    sweeps: &'a [Number],
    wraps: u32,
}

/// A column of x and one of y.
pub(crate) struct Vertices<'a> {
    x: &'a [Number],
    y: &'a [Number],
}

impl<'a> Bytes<'a> {
    /// A shape's kind and its top block, from its value in the table.
    #[inline]
    pub(crate) fn of_root(value: &'a [u8], page: u32) -> Result<(ShapeKind, Self)> {
        if let Some((&code, bytes)) = value.split_first()
            && let Some(kind) = ShapeKind::of_code(code.into())
        {
            return Ok((kind, Self { bytes, page, depth: 0 }));
        }
        Err(malformed(page))
    }

    #[inline(always)]
    pub(crate) fn parse<S: Surface>(self) -> Result<Block<'a, S>> {
        self.try_parse().ok_or_else(|| malformed(self.page))
    }

    #[inline(always)]
    fn try_parse<S: Surface>(self) -> Option<Block<'a, S>> {
        let (&[tag, count], mut rest) = self.bytes.split_first_chunk()?;
        let count = usize::from(count);
        let mut take = |bytes: usize| rest.split_off(..bytes);
        if tag == PATH {
            let fields = &mut Decoder::new(take(PathHead::BYTES - 2)?, self.page);
            let head = PathHead {
                role: *ROLES.get(count)?,
                holds_pole: fields.u8().ok()? != 0,
                number: fields.u32().ok()?,
                member: fields.u32().ok()?,
            };
            return Some(Block::Path(head, self.below(rest, self.page)?));
        }
        if tag == STRETCH_TAG && (1..=STRETCH).contains(&count) {
            let x = take(8 * count)?.as_chunks().0;
            let y = take(8 * count)?.as_chunks().0;
            return Some(Block::Stretch(Vertices { x, y }));
        }
        if !(1..=FANOUT).contains(&count) {
            return None;
        }
        let sides = take(8 * 2 * S::AXES * count)?.as_chunks().0;
        let addresses = take(ADDRESS_BYTES * count)?.as_chunks().0;
        let fork = Fork { own: self, count, sides, addresses, surface: PhantomData };
        match tag {
            GROUP => Some(Block::Group(fork)),
            CHAIN => {
                let sweeps = take(8 * (count + 1))?.as_chunks().0;
                let wraps = u32::from_le_bytes(*take(4)?.first_chunk()?);
                Some(Block::Chain(fork, Ends { sweeps, wraps }))
            }
            _ => None,
        }
    }

    #[inline(always)]
    fn below<'b>(self, bytes: &'b [u8], page: u32) -> Option<Bytes<'b>> {
        (self.depth < MAX_DEPTH).then_some(Bytes { bytes, page, depth: self.depth + 1 })
    }
}

#[cold]
pub(crate) fn malformed(page: u32) -> Error {
    Error::damaged(page, "a shape is malformed")
}

/// Reads the blocks of one shape, and ends a walk that damage has made endless.
pub(crate) struct Blocks<'r, 'a> {
    reader: &'r Reader<'a>,
    opened: usize,
}

impl<'r, 'a> Blocks<'r, 'a> {
    #[inline]
    pub(crate) fn new(reader: &'r Reader<'a>) -> Self {
        Self { reader, opened: 0 }
    }

    /// A child of a fork. If it is in another page, that is put in `held`, unless it is there already.
    #[inline(always)]
    pub(crate) fn child<'b, S>(
        &mut self,
        fork: &Fork<'b, S>,
        child: usize,
        held: &'b mut Option<Node<'a>>,
    ) -> Result<Bytes<'b>> {
        let address = &fork.addresses[child];
        let field = |at: usize| usize::from(u16::from_le_bytes([address[at], address[at + 1]]));
        let offset = field(Link::BYTES);
        let len = field(Link::BYTES + 2);
        let (within, page) = match fork.link(child) {
            None => (fork.own.bytes, fork.own.page),
            Some(link) => {
                let node = match held.take() {
                    Some(node) if node.link() == link => node,
                    _ => self.reader.read(link, Kind::ShapeBlocks)?,
                };
                (&held.insert(node)[..], link.page)
            }
        };
        self.opened += 1;
        let bytes = within.get(offset..offset + len).filter(|_| self.opened <= MAX_BLOCKS);
        bytes.and_then(|bytes| fork.own.below(bytes, page)).ok_or_else(|| malformed(fork.own.page))
    }
}

impl<S> Fork<'_, S> {
    /// The page that a child is in, unless it is inline. Consecutive children may share one.
    #[inline(always)]
    pub(crate) fn link(&self, child: usize) -> Option<Link> {
        Link::read(&self.addresses[child]).present()
    }
}

impl<S: Surface> Fork<'_, S> {
    #[inline(always)]
    fn column(&self, number: usize) -> &[Number] {
        &self.sides[number * self.count..][..self.count]
    }

    #[inline(always)]
    pub(crate) fn hull(&self, child: usize) -> Hull {
        let mut hull = Hull::at([0.0; 3]);
        for axis in 0..S::AXES {
            hull.low[axis] = f64::from_le_bytes(self.column(2 * axis)[child]);
            hull.high[axis] = f64::from_le_bytes(self.column(2 * axis + 1)[child]);
        }
        hull
    }

    /// MINDIST to each child.
    #[inline(always)]
    pub(crate) fn min_dists<'o>(&self, from: &Place, room: &'o mut [f64; FANOUT]) -> &'o mut [f64] {
        let min_dists = &mut room[..self.count];
        min_dists.fill(0.0);
        for axis in 0..S::AXES {
            let sides = self.column(2 * axis).iter().zip(self.column(2 * axis + 1));
            for (total, (&low, &high)) in min_dists.iter_mut().zip(sides) {
                let gap = Hull::gap(
                    from.position[axis],
                    f64::from_le_bytes(low),
                    f64::from_le_bytes(high),
                );
                *total += gap * gap;
            }
        }
        min_dists
    }
}

impl Ends<'_> {
    /// The sweeps of a child's first and last vertices.
    #[inline(always)]
    pub(crate) fn sweeps(&self, child: usize) -> [f64; 2] {
        [child, child + 1].map(|at| f64::from_le_bytes(self.sweeps[at]))
    }

    /// Whether a child wraps an odd number of times.
    #[inline(always)]
    pub(crate) fn wraps(&self, child: usize) -> bool {
        self.wraps >> child & 1 == 1
    }
}

impl Vertices<'_> {
    #[inline(always)]
    pub(crate) fn iter(&self) -> impl Iterator<Item = [f64; 2]> + Clone {
        self.x.iter().zip(self.y).map(|(&x, &y)| [x, y].map(f64::from_le_bytes))
    }

    #[inline(always)]
    pub(crate) fn stretch(&self) -> Stretch {
        let filled = |column: &[Number]| {
            let mut numbers = [f64::from_le_bytes(column[column.len() - 1]); STRETCH];
            for (number, &bytes) in numbers.iter_mut().zip(column) {
                *number = f64::from_le_bytes(bytes);
            }
            numbers
        };
        Stretch { x: filled(self.x), y: filled(self.y) }
    }
}
