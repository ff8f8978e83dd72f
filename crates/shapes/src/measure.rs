//! The distance from a place to one shape, through only the blocks that are near it.

use std::marker::PhantomData;

use nearstore_geometry::PathRole;
use nearstore_geometry::ShapeKind;
use nearstore_geometry::shape::{Crossings, Place, Surface, Vertex};
use nearstore_pager::{Reader, Result};
use smallvec::SmallVec;

use crate::block::{Block, Blocks, Bytes, FANOUT, malformed};

/// What is asked of a shape.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Reach {
    /// A reduced distance that the shape is known to be no nearer than.
    pub(crate) least: f64,
    /// It is of no use beyond this one.
    pub(crate) most: f64,
}

/// The part of a shape that is nearest to a place.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Nearest {
    pub(crate) reduced: f64,
    /// `None` if the place is inside a polygon.
    pub(crate) edge: Option<[Vertex; 2]>,
}

struct Measuring<'r, 'a, S> {
    blocks: Blocks<'r, 'a>,
    from: &'r Place,
    /// The polygons whose shells have the place inside, and those with a hole that has.
    in_shells: SmallVec<[u32; 4]>,
    in_holes: SmallVec<[u32; 4]>,
    /// Only an edge that is nearer than this is of use.
    to_beat: f64,
    nearest: Option<Nearest>,
    surface: PhantomData<S>,
}

/// Measures the shape that has a value in the table's leaf at `page`. `None` if it is out of reach.
#[inline]
pub(crate) fn measure<S: Surface>(
    reader: &Reader<'_>,
    (value, page): (&[u8], u32),
    from: &Place,
    reach: Reach,
) -> Result<Option<Nearest>> {
    let (kind, root) = Bytes::of_root(value, page)?;
    let mut measuring = Measuring::<S> {
        blocks: Blocks::new(reader),
        from,
        in_shells: SmallVec::new(),
        in_holes: SmallVec::new(),
        to_beat: reach.most.next_up(),
        nearest: None,
        surface: PhantomData,
    };
    let has_rings = matches!(
        kind,
        ShapeKind::Polygon | ShapeKind::MultiPolygon | ShapeKind::GeometryCollection
    );
    if has_rings && reach.least == 0.0 {
        measuring.find_rings_around(root)?;
        let Measuring { in_shells, in_holes, .. } = &mut measuring;
        in_holes.sort_unstable();
        if in_shells.iter().any(|polygon| in_holes.binary_search(polygon).is_err()) {
            return Ok(Some(Nearest { reduced: 0.0, edge: None }));
        }
    }
    measuring.find_nearest_edge(root)?;
    Ok(measuring.nearest)
}

impl<S: Surface> Measuring<'_, '_, S> {
    fn find_rings_around(&mut self, bytes: Bytes<'_>) -> Result<()> {
        match bytes.parse::<S>()? {
            Block::Group(fork) => {
                let mut held = None;
                let room = &mut [0.0; FANOUT];
                for (child, &min_dist) in fork.min_dists(self.from, room).iter().enumerate() {
                    if min_dist == 0.0 {
                        let child = self.blocks.child(&fork, child, &mut held)?;
                        self.find_rings_around(child)?;
                    }
                }
            }
            Block::Path(head, chain) => {
                if head.role.is_ring() && self.is_crossed_oddly(chain)? != head.holds_pole {
                    let is_shell = head.role == PathRole::Shell;
                    if is_shell { &mut self.in_shells } else { &mut self.in_holes }
                        .push(head.member);
                }
            }
            _ => return Err(malformed(bytes.page)),
        }
        Ok(())
    }

    /// Whether the place's ray crosses a chain an odd number of times.
    fn is_crossed_oddly(&mut self, bytes: Bytes<'_>) -> Result<bool> {
        let from = self.from;
        match bytes.parse::<S>()? {
            Block::Chain(fork, ends) => {
                let mut is_odd = false;
                let mut held = None;
                for child in 0..fork.count {
                    is_odd ^= match S::crossings(from, &fork.hull(child)) {
                        Crossings::None => false,
                        Crossings::All => S::spans(from, ends.sweeps(child), ends.wraps(child)),
                        Crossings::Unknown => {
                            let child = self.blocks.child(&fork, child, &mut held)?;
                            self.is_crossed_oddly(child)?
                        }
                    };
                }
                Ok(is_odd)
            }
            Block::Stretch(vertices) => {
                let edges = vertices.iter().zip(vertices.iter().skip(1));
                Ok(S::crosses_oddly(from, edges.map(|(a, b)| [a, b])))
            }
            _ => Err(malformed(bytes.page)),
        }
    }

    /// Goes depth first, to the nearest child first.
    fn find_nearest_edge(&mut self, bytes: Bytes<'_>) -> Result<()> {
        let fork = match bytes.parse::<S>()? {
            Block::Group(fork) | Block::Chain(fork, _) => fork,
            Block::Path(_, chain) => return self.find_nearest_edge(chain),
            Block::Stretch(vertices) => {
                let stretch = vertices.stretch();
                let (edge, reduced) = least(&S::to_edges(self.from, &stretch));
                if reduced < self.to_beat {
                    self.to_beat = reduced;
                    self.nearest = Some(Nearest { reduced, edge: Some(stretch.edge(edge)) });
                }
                return Ok(());
            }
        };
        let mut held = None;
        let room = &mut [0.0; FANOUT];
        let min_dists = fork.min_dists(self.from, room);
        loop {
            let (child, min_dist) = least(min_dists);
            if min_dist == f64::INFINITY || min_dist.min(S::FARTHEST) >= self.to_beat {
                return Ok(());
            }
            min_dists[child] = f64::INFINITY;
            let child = self.blocks.child(&fork, child, &mut held)?;
            self.find_nearest_edge(child)?;
        }
    }
}

/// The first of the smallest values, with its place. It is infinite if none is finite.
#[inline(always)]
fn least(values: &[f64]) -> (usize, f64) {
    let mut least = (0, f64::INFINITY);
    for (at, &value) in values.iter().enumerate() {
        least = std::hint::select_unpredictable(value < least.1, (at, value), least);
    }
    least
}
