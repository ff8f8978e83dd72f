//! One side's keys in grid order, in a temporary file.

use nearstore_geometry::{LANES, PerLane};
use nearstore_pager::{PAGE_SIZE, Result};
use nearstore_spill::{Sorter, Tape};

use super::components::{Components, Corners, components_of, widen};
use crate::access::Index;
use crate::join::Job;

/// Up to sixteen records, as the kernels take them. Its numbers are its count, its ids, a column for each
/// dimension, and its box.
#[derive(Clone, Copy)]
pub(super) struct SubBlock<'a> {
    numbers: &'a [f64],
    dimensions: usize,
}

const IDS: usize = 1;
const COLUMNS: usize = IDS + LANES;

impl<'a> SubBlock<'a> {
    pub(super) fn width(dimensions: usize) -> usize {
        COLUMNS + LANES * dimensions + 2 * components_of(dimensions)
    }

    pub(super) fn count(self) -> usize {
        self.numbers[0] as usize
    }

    pub(super) fn id(self, lane: usize) -> u64 {
        self.numbers[IDS + lane].to_bits()
    }

    pub(super) fn min_id(self) -> u64 {
        (0..self.count()).map(|lane| self.id(lane)).fold(u64::MAX, u64::min)
    }

    pub(super) fn columns(self) -> &'a [PerLane] {
        &self.numbers[COLUMNS..].as_chunks().0[..self.dimensions]
    }

    pub(super) fn corners(self) -> &'a [f64] {
        &self.numbers[COLUMNS + LANES * self.dimensions..]
    }
}

/// What is kept in memory of a block.
pub(super) struct Block {
    pub(super) corners: Corners,
    pub(super) min_id: u64,
}

pub(super) struct OrderedFile {
    tape: Tape,
    dimensions: usize,
    pub(super) sub_blocks: usize,
    pub(super) blocks: Vec<Block>,
}

impl OrderedFile {
    /// Sorts a side, and writes it in blocks of `block_size` sub-blocks.
    pub(super) fn write(
        source: Index<'_>,
        components: &Components,
        block_size: usize,
        job: &Job<'_>,
    ) -> Result<Self> {
        let space = source.space();
        let mut sorter = Sorter::new(job.memory / 2, job.scratch.clone());
        source.each_record(&mut |id, key| {
            let order = components.grid_order(&space.position_of(key), id);
            Ok(sorter.push(order, &[&id.to_le_bytes(), key])?)
        })?;
        let mut sorted = sorter.finish()?;

        let dimensions = space.dimensions;
        let mut tape = job.scratch.tape(PAGE_SIZE)?;
        let mut blocks: Vec<Block> = Vec::new();
        let mut sub_blocks = 0;
        while sorted.peek().is_some() {
            let mut numbers = vec![0.0; COLUMNS + LANES * dimensions];
            let mut corners = Corners::new();
            for lane in 0..LANES {
                let Some((_, item)) = sorted.pop()? else { break };
                let (id, key) = nearstore_index::split_item(item);
                let position = space.position_of(key);
                widen(&mut corners, &components.around(&position));
                numbers[0] += 1.0;
                numbers[IDS + lane] = f64::from_bits(id);
                for (axis, x) in space.read_numbers(key).enumerate() {
                    numbers[COLUMNS + LANES * axis + lane] = x;
                }
            }
            numbers.extend(&corners);
            tape.write(bytemuck::cast_slice(&numbers))?;

            let min_id = SubBlock { numbers: &numbers, dimensions }.min_id();
            match blocks.get_mut(sub_blocks / block_size) {
                Some(block) => {
                    widen(&mut block.corners, &corners);
                    block.min_id = block.min_id.min(min_id);
                }
                None => blocks.push(Block { corners, min_id }),
            }
            sub_blocks += 1;
        }
        Ok(Self { tape: tape.finish()?, dimensions, sub_blocks, blocks })
    }

    /// Reads up to `count` sub-blocks, from the one numbered `first`, into `room`.
    pub(super) fn read<'a>(
        &self,
        first: usize,
        count: usize,
        room: &'a mut Vec<f64>,
    ) -> Result<Vec<SubBlock<'a>>> {
        let dimensions = self.dimensions;
        let width = SubBlock::width(dimensions);
        room.resize(count.min(self.sub_blocks - first) * width, 0.0);
        let position = first * width * size_of::<f64>();
        self.tape.read_exact_at(bytemuck::cast_slice_mut(room), position as u64)?;
        Ok(room.chunks_exact(width).map(|numbers| SubBlock { numbers, dimensions }).collect())
    }
}
