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

    fn has_inside(&self, [x, y]: Vertex) -> bool {
        let is_crossed = |&&[a, b]: &&[Vertex; 2]| {
            (a[1] > y) != (b[1] > y) && x < a[0] + (y - a[1]) / (b[1] - a[1]) * (b[0] - a[0])
        };
        self.vertices.array_windows().filter(is_crossed).count() % 2 == 1
    }

    fn surrounds(&self, hole: &Self) -> bool {
        let asked = hole.vertices.iter().step_by(hole.vertices.len().div_ceil(VOTES));
        2 * asked.clone().filter(|&&vertex| self.has_inside(vertex)).count() > asked.len()
    }
}

pub(super) fn assemble(rings: impl Iterator<Item = Vec<Vertex>>) -> Result<Shape, ShapeError> {
    let rings = Vec::from_iter(rings.filter(|ring| !ring.is_empty()).map(Ring::new));
    let mut by_size = Vec::from_iter(0..rings.len());
    by_size.sort_by(|&a, &b| rings[a].area.abs().total_cmp(&rings[b].area.abs()));
    let direction = by_size.last().map_or(0.0, |&largest| rings[largest].area.signum());
    let (holes, shells): (Vec<_>, Vec<_>) =
        by_size.into_iter().partition(|&at| rings[at].area * direction < 0.0);

    // Each ring's number, after that of its polygon's outer ring.
    let mut owned = Vec::from_iter(shells.iter().map(|&shell| (shell, None)));
    for hole in holes {
        let mut around = shells
            .iter()
            .copied()
            .filter(|&shell| rings[shell].has_in_its_box(&rings[hole]))
            .peekable();
        let mut owner = None;
        while let Some(shell) = around.next() {
            // The last is not tested, or each lake would cost a walk round its continent.
            if around.peek().is_none() || rings[shell].surrounds(&rings[hole]) {
                owner = Some(shell);
                break;
            }
        }
        owned.push(owner.map_or((hole, None), |shell| (shell, Some(hole))));
    }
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
}
