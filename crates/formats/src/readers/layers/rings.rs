//! Making polygons of a Shapefile's rings, which come in any order and do not say which hole is whose.
//!
//! Outer rings should run clockwise and holes the other way, but some programs do the reverse. So the outer rings are those
//! that run as the largest does. A hole belongs to the smallest of them that it lies in, and one that lies in none is an outer
//! ring after all.

use nearstore::{Shape, ShapeBuilder, ShapeError, ShapeKind};

type Vertex = [f64; 2];

/// The vertices of a hole that are asked whether it lies in a ring. Any one may touch the ring.
const VOTES: usize = 5;

struct Ring {
    vertices: Vec<Vertex>,
    /// Twice its area, with a sign for its direction.
    area: f64,
    low: Vertex,
    high: Vertex,
}

impl Ring {
    fn new(vertices: Vec<Vertex>) -> Self {
        let [x, y] = vertices[0];
        let mut ring = Self { vertices, area: 0.0, low: [x, y], high: [x, y] };
        for &[a, b] in ring.vertices.array_windows() {
            ring.area += (a[0] - x) * (b[1] - y) - (b[0] - x) * (a[1] - y);
            ring.low = [ring.low[0].min(b[0]), ring.low[1].min(b[1])];
            ring.high = [ring.high[0].max(b[0]), ring.high[1].max(b[1])];
        }
        ring
    }

    fn has_in_its_box(&self, other: &Self) -> bool {
        (0..2).all(|axis| self.low[axis] <= other.low[axis] && other.high[axis] <= self.high[axis])
    }

    /// The vertices that are asked whether it lies in another.
    fn voters(&self) -> impl ExactSizeIterator<Item = Vertex> {
        // The last vertex is the first again.
        let distinct = &self.vertices[..(self.vertices.len() - 1).max(1)];
        distinct.iter().copied().step_by(distinct.len().div_ceil(VOTES))
    }

    /// Which of some rings lie in this one. They share one walk round it, since a continent has many lakes.
    fn surrounds(&self, holes: &[&Self]) -> Vec<bool> {
        struct Voter {
            vertex: Vertex,
            hole: usize,
            is_inside: bool,
        }
        let mut voters = Vec::new();
        for (hole, ring) in holes.iter().enumerate() {
            voters.extend(ring.voters().map(|vertex| Voter { vertex, hole, is_inside: false }));
        }
        voters.sort_by(|a, b| a.vertex[1].total_cmp(&b.vertex[1]));
        for &[a, b] in self.vertices.array_windows() {
            let first = voters.partition_point(|voter| voter.vertex[1] < a[1].min(b[1]));
            let level =
                voters[first..].iter_mut().take_while(|voter| voter.vertex[1] < a[1].max(b[1]));
            for Voter { vertex: [x, y], is_inside, .. } in level {
                *is_inside ^= *x < a[0] + (*y - a[1]) / (b[1] - a[1]) * (b[0] - a[0]);
            }
        }
        let mut votes = vec![0; holes.len()];
        for voter in voters {
            votes[voter.hole] += usize::from(voter.is_inside);
        }
        holes.iter().zip(votes).map(|(hole, votes)| 2 * votes >= hole.voters().len()).collect()
    }
}

pub(super) fn assemble(rings: impl Iterator<Item = Vec<Vertex>>) -> Result<Shape, ShapeError> {
    let rings = Vec::from_iter(rings.filter(|ring| !ring.is_empty()).map(Ring::new));
    let mut by_size = Vec::from_iter(0..rings.len());
    by_size.sort_by(|&a, &b| rings[a].area.abs().total_cmp(&rings[b].area.abs()));
    let direction = by_size.last().map_or(0.0, |&largest| rings[largest].area.signum());
    let (mut holes, shells): (Vec<_>, Vec<_>) =
        by_size.into_iter().partition(|&at| rings[at].area * direction < 0.0);

    // Each ring's number, after that of its polygon's outer ring.
    let mut owned = Vec::from_iter(shells.iter().map(|&shell| (shell, None)));
    for shell in shells {
        let is_near = |hole: &mut usize| rings[shell].has_in_its_box(&rings[*hole]);
        let near = Vec::from_iter(holes.extract_if(.., is_near));
        if near.is_empty() {
            continue;
        }
        let are_inside =
            rings[shell].surrounds(&Vec::from_iter(near.iter().map(|&hole| &rings[hole])));
        for (hole, is_inside) in near.into_iter().zip(are_inside) {
            if is_inside {
                owned.push((shell, Some(hole)));
            } else {
                holes.push(hole);
            }
        }
    }
    owned.extend(holes.into_iter().map(|hole| (hole, None)));
    owned.sort_unstable();

    let polygons = || owned.chunk_by(|a, b| a.0 == b.0);
    let mut builder = ShapeBuilder::new(if polygons().count() == 1 {
        ShapeKind::Polygon
    } else {
        ShapeKind::MultiPolygon
    });
    for polygon in polygons() {
        builder.add_polygon(
            polygon
                .iter()
                .map(|&(shell, hole)| rings[hole.unwrap_or(shell)].vertices.iter().copied()),
        )?;
    }
    builder.finish()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_hole_finds_its_ring_under_either_winding() {
        let square = |low: f64, high: f64| {
            vec![[low, low], [low, high], [high, high], [high, low], [low, low]]
        };
        let reversed = |ring: Vec<Vertex>| Vec::from_iter(ring.into_iter().rev());
        // A pond on an island in a lake, and a ring far off that runs the wrong way.
        let rings = [
            reversed(square(4.0, 5.0)),
            square(0.0, 9.0),
            square(3.0, 6.0),
            reversed(square(1.0, 8.0)),
            reversed(square(20.0, 21.0)),
        ];
        for rings in [rings.clone(), rings.map(reversed)] {
            let shape = assemble(rings.into_iter()).unwrap();
            let corners =
                shape.members().map(|(_, rings)| Vec::from_iter(rings.map(|ring| ring[0][0])));
            assert_eq!(Vec::from_iter(corners), [vec![0.0, 1.0], vec![3.0, 4.0], vec![20.0]]);
        }
    }

    #[test]
    fn a_ring_in_a_bay_is_no_hole_though_one_that_touches_the_shore_is() {
        let land = vec![
            [0.0, 0.0],
            [0.0, 9.0],
            [3.0, 9.0],
            [3.0, 3.0],
            [9.0, 3.0],
            [9.0, 0.0],
            [0.0, 0.0],
        ];
        let island = vec![[5.0, 5.0], [7.0, 5.0], [7.0, 7.0], [5.0, 5.0]];
        let lagoon = vec![[9.0, 1.0], [8.0, 2.0], [8.0, 0.5], [9.0, 1.0]];
        let shape = assemble([land, island, lagoon].into_iter()).unwrap();
        let starts = shape.members().map(|(_, rings)| Vec::from_iter(rings.map(|ring| ring[0][0])));
        assert_eq!(Vec::from_iter(starts), [vec![0.0, 9.0], vec![5.0]]);
    }
}
