//! Putting a shape together again from its blocks, and verifying those.

use std::marker::PhantomData;
use std::ops::Range;

use nearstore_geometry::shape::{Hull, Surface, Vertex};
use nearstore_geometry::{MAX_VERTICES, PathRole, Shape, ShapeBuilder, Space};
use nearstore_pager::{Error, Link, Reader, Result};

use crate::block::{Block, Blocks, Bytes, Fork, PathHead, malformed};

/// Is told of each page of a shape, before it is read.
pub(crate) type OnPage<'a> = dyn FnMut(Link) -> Result<()> + 'a;

/// How much of a shape's tree is believed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scrutiny {
    /// Only the paths must be sound, since nothing else is used.
    Paths,
    /// So must all that a search relies on.
    All,
}

struct Reading<'r, 'a, S> {
    space: &'r Space,
    blocks: Blocks<'r, 'a>,
    scrutiny: Scrutiny,
    on_page: &'r mut OnPage<'r>,
    /// In the order of their blocks.
    vertices: Vec<Vertex>,
    paths: Vec<(PathHead, Range<usize>)>,
    surface: PhantomData<S>,
}

/// The shape that has a value in the table's leaf at `page`.
pub(crate) fn read<'r, S: Surface>(
    space: &'r Space,
    reader: &'r Reader<'_>,
    (value, page): (&[u8], u32),
    scrutiny: Scrutiny,
    on_page: &'r mut OnPage<'r>,
) -> Result<Shape> {
    let (kind, root) = Bytes::of_root(value, page)?;
    let mut reading = Reading::<S> {
        space,
        blocks: Blocks::new(reader),
        scrutiny,
        on_page,
        vertices: Vec::new(),
        paths: Vec::new(),
        surface: PhantomData,
    };
    reading.group(root)?;

    let Reading { vertices, mut paths, .. } = reading;
    paths.sort_unstable_by_key(|(head, _)| head.number);
    let mut builder = ShapeBuilder::new(kind);
    let mut member = 0;
    for (number, (head, range)) in (0..).zip(paths) {
        if head.role != PathRole::Hole {
            member = number;
        }
        let own = &vertices[range];
        let is_closed = !head.role.is_ring() || own.first() == own.last();
        if (head.number, head.member) != (number, member) || !is_closed {
            return Err(malformed(page));
        }
        builder.add(head.role, own.iter().copied()).map_err(|_| malformed(page))?;
    }
    builder.finish().map_err(|_| malformed(page))
}

fn untrue(page: u32) -> Error {
    Error::damaged(page, "a shape's blocks are untrue of its vertices")
}

impl<S: Surface> Reading<'_, '_, S> {
    /// Reads each child with `read`, which gives its true hull if all is scrutinised. Returns the hull around those.
    fn children(
        &mut self,
        fork: &Fork<'_, S>,
        page: u32,
        mut read: impl FnMut(&mut Self, usize, Bytes<'_>) -> Result<Hull>,
    ) -> Result<Hull> {
        let mut all = Hull::EMPTY;
        let mut held = None;
        for child in 0..fork.count {
            if let Some(link) = fork.link(child)
                && (child == 0 || fork.link(child - 1) != Some(link))
            {
                (self.on_page)(link)?;
            }
            let bytes = self.blocks.child(fork, child, &mut held)?;
            let hull = read(self, child, bytes)?;
            if self.scrutiny == Scrutiny::All && hull != fork.hull(child) {
                return Err(untrue(page));
            }
            all = all.and(hull);
        }
        Ok(all)
    }

    fn group(&mut self, bytes: Bytes<'_>) -> Result<Hull> {
        let page = bytes.page;
        let (head, chain) = match bytes.parse::<S>()? {
            Block::Group(fork) => {
                return self.children(&fork, page, |this, _, child| this.group(child));
            }
            Block::Path(head, chain) => (head, chain),
            _ => return Err(malformed(page)),
        };
        let start = self.vertices.len();
        let mut hull = self.chain(chain, start)?;
        if self.scrutiny == Scrutiny::All && head.role.is_ring() {
            let ring = S::ring(&self.vertices[start..]).map_err(|_| malformed(page))?;
            if ring.holds_pole != head.holds_pole {
                return Err(untrue(page));
            }
            hull = hull.and(ring.bulge);
        }
        self.paths.push((head, start..self.vertices.len()));
        Ok(hull)
    }

    /// Adds to the path whose vertices begin at `path_start`.
    fn chain(&mut self, bytes: Bytes<'_>, path_start: usize) -> Result<Hull> {
        let page = bytes.page;
        // Where the next part starts: at the path's last vertex so far, if it has any.
        let joint = |this: &Self| this.vertices.len().saturating_sub(1).max(path_start);
        match bytes.parse::<S>()? {
            Block::Chain(fork, ends) => self.children(&fork, page, |this, child, bytes| {
                let start = joint(this);
                let hull = this.chain(bytes, path_start)?;
                let part = &this.vertices[start..];
                let sweeps = [part[0], part[part.len() - 1]].map(S::sweep);
                if this.scrutiny == Scrutiny::All
                    && (sweeps != ends.sweeps(child) || S::chain_wraps(part) != ends.wraps(child))
                {
                    return Err(untrue(page));
                }
                Ok(hull)
            }),
            Block::Stretch(stretch) => {
                let start = joint(self);
                let shared = self.vertices.get(start).copied();
                self.vertices.truncate(start);
                self.vertices.extend(stretch.iter());
                let own = &self.vertices[start..];
                let is_sound = shared.is_none_or(|shared| shared == own[0])
                    && self.vertices.len() <= MAX_VERTICES
                    && self.space.check_vertices(own).is_ok();
                if !is_sound {
                    return Err(malformed(page));
                }
                match self.scrutiny {
                    Scrutiny::Paths => Ok(Hull::EMPTY),
                    Scrutiny::All => S::hull_of_chain(own).map_err(|_| malformed(page)),
                }
            }
            _ => Err(malformed(page)),
        }
    }
}
