//! Cutting a shape into blocks, and putting those in pages.
//!
//! A block's children follow it *inline* if they all fit in its room. Otherwise they go to pages of their own, as many
//! to a page as fit. It works depth first, so it holds only the blocks on one way down.

use std::marker::PhantomData;

use nearstore_geometry::shape::{Hull, Position, STRETCH, Surface, Vertex};
use nearstore_geometry::{PathRole, Shape};
use nearstore_pager::{Encoder, HEADER, Kind, Link, PAGE_SIZE, Result, WriteTxn};
use nearstore_records::MAX_INLINE;

use crate::block::{ADDRESS_BYTES, CHAIN, FANOUT, GROUP, PathHead, STRETCH_TAG};

const PAGE_ROOM: usize = PAGE_SIZE - HEADER;
const IS_CHECKED: &str = "a shape is checked when its record is encoded";

/// A block with its inline children.
struct Built {
    bytes: Vec<u8>,
    hull: Hull,
}

/// A path that has yet to find its group.
struct Ungrouped {
    number: u32,
    member: u32,
    start: Position,
}

struct Writing<'a, S> {
    txn: &'a mut WriteTxn,
    shape: &'a Shape,
    surface: PhantomData<S>,
}

/// Writes the pages of a shape that suits the surface, and returns its value for the table.
pub(crate) fn write<S: Surface>(txn: &mut WriteTxn, shape: &Shape) -> Result<Vec<u8>> {
    let mut paths = Vec::with_capacity(shape.paths().len());
    let mut member = 0;
    for (number, (role, vertices)) in (0..).zip(shape.paths()) {
        if role != PathRole::Hole {
            member = number;
        }
        paths.push(Ungrouped { number, member, start: S::position(vertices[0]) });
    }
    let mut writing = Writing::<S> { txn, shape, surface: PhantomData };
    let root = writing.group(&mut paths, MAX_INLINE - 1)?;
    Ok([&[shape.kind() as u8], &root.bytes[..]].concat())
}

/// How many of `total` things each child takes, so that all but the last are full trees over leaves of `per_leaf`.
fn per_child(total: usize, per_leaf: usize) -> usize {
    let mut share = per_leaf;
    while share * FANOUT < total {
        share *= FANOUT;
    }
    share
}

/// Orders paths so that each `share` of them lie together, by cutting them in two along their widest axis.
fn arrange(paths: &mut [Ungrouped], share: usize) {
    if paths.len() <= share {
        return;
    }
    let hull = paths.iter().fold(Hull::EMPTY, |hull, path| hull.and(Hull::at(path.start)));
    let width = |axis: usize| hull.high[axis] - hull.low[axis];
    let axis =
        (1..3).fold(0, |widest, axis| if width(axis) > width(widest) { axis } else { widest });
    let middle = paths.len().div_ceil(share) / 2 * share;
    paths.select_nth_unstable_by(middle, |a, b| {
        a.start[axis].total_cmp(&b.start[axis]).then(a.number.cmp(&b.number))
    });
    let (front, back) = paths.split_at_mut(middle);
    arrange(front, share);
    arrange(back, share);
}

impl<S: Surface> Writing<'_, S> {
    fn group(&mut self, paths: &mut [Ungrouped], room: usize) -> Result<Built> {
        if let [only] = paths {
            return self.path(only, room);
        }
        let share = per_child(paths.len(), 1);
        arrange(paths, share);
        let children = paths.chunks_mut(share).map(|part| self.group(part, PAGE_ROOM));
        let children = children.collect::<Result<Vec<_>>>()?;
        self.fork(GROUP, &children, &[], room)
    }

    fn path(
        &mut self,
        &Ungrouped { number, member, .. }: &Ungrouped,
        room: usize,
    ) -> Result<Built> {
        let (role, vertices) = self.shape.path(number as usize);
        let Built { bytes, mut hull } = self.chain(vertices, room - PathHead::BYTES)?;
        let mut head = PathHead { role, holds_pole: false, number, member };
        if role.is_ring() {
            let ring = S::ring(vertices).expect(IS_CHECKED);
            head.holds_pole = ring.holds_pole;
            hull = hull.and(ring.bulge);
        }
        let mut fields = Encoder::default();
        head.write(&mut fields);
        fields.put(&bytes);
        Ok(Built { bytes: fields.0, hull })
    }

    fn chain(&mut self, vertices: &[Vertex], room: usize) -> Result<Built> {
        if vertices.len() <= STRETCH {
            let mut bytes = vec![STRETCH_TAG, vertices.len() as u8];
            for axis in 0..2 {
                bytes.extend(vertices.iter().flat_map(|vertex| vertex[axis].to_le_bytes()));
            }
            return Ok(Built { bytes, hull: S::hull_of_chain(vertices).expect(IS_CHECKED) });
        }
        let edges = vertices.len() - 1;
        let share = per_child(edges, STRETCH - 1);
        let mut children = Vec::new();
        let mut sweeps = vec![S::sweep(vertices[0])];
        let mut wraps = 0;
        for start in (0..edges).step_by(share) {
            let part = &vertices[start..=edges.min(start + share)];
            sweeps.push(S::sweep(part[part.len() - 1]));
            wraps |= u32::from(S::chain_wraps(part)) << children.len();
            children.push(self.chain(part, PAGE_ROOM)?);
        }
        let mut ends = Encoder::default();
        ends.f64s(&sweeps).u32(wraps);
        self.fork(CHAIN, &children, &ends.0, room)
    }

    /// A group or a chain, which has its `ends` after its addresses.
    fn fork(&mut self, tag: u8, children: &[Built], ends: &[u8], room: usize) -> Result<Built> {
        let mut fields = Encoder::default();
        fields.u8(tag).u8(children.len() as u8);
        for axis in 0..S::AXES {
            fields.f64s(&Vec::from_iter(children.iter().map(|child| child.hull.low[axis])));
            fields.f64s(&Vec::from_iter(children.iter().map(|child| child.hull.high[axis])));
        }
        let own_bytes = fields.0.len() + children.len() * ADDRESS_BYTES + ends.len();
        debug_assert!(own_bytes <= room);

        let mut inline = Vec::new();
        if own_bytes + children.iter().map(|child| child.bytes.len()).sum::<usize>() <= room {
            inline = joined(children);
            add_addresses(&mut fields, children, Link::default(), own_bytes);
        } else {
            let mut rest = children;
            while !rest.is_empty() {
                let (sharing, later) = rest.split_at(fitting_in_page(rest));
                let link = self.txn.save_bytes(Kind::ShapeBlocks, &joined(sharing))?;
                add_addresses(&mut fields, sharing, link, HEADER);
                rest = later;
            }
        }
        fields.put(ends).put(&inline);
        let hull = children.iter().fold(Hull::EMPTY, |hull, child| hull.and(child.hull));
        Ok(Built { bytes: fields.0, hull })
    }
}

fn joined(blocks: &[Built]) -> Vec<u8> {
    Vec::from_iter(blocks.iter().map(|block| &block.bytes[..])).concat()
}

/// How many of the first blocks fit in one page. It is at least one.
fn fitting_in_page(blocks: &[Built]) -> usize {
    let mut bytes = 0;
    let fits = |block: &&Built| {
        bytes += block.bytes.len();
        bytes <= PAGE_ROOM
    };
    let count = blocks.iter().take_while(fits).count();
    assert!(count > 0, "no block is built larger than a page");
    count
}

/// Adds the addresses of blocks that lie end to end from an offset.
fn add_addresses(fields: &mut Encoder, blocks: &[Built], link: Link, mut offset: usize) {
    for block in blocks {
        fields.link(link).u16(offset as u16).u16(block.bytes.len() as u16);
        offset += block.bytes.len();
    }
}
