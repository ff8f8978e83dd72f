//! Running a few queries over one run's codes.

use fearless_simd::{Level, Simd, dispatch};
use nearstore_geometry::{LANES, lanes_of};
use nearstore_pager::{prefetch, prefetch_ahead};

use crate::bound::RunQuery;
use crate::codes::Codes;
use crate::kernel::inner_products;
use crate::run::Run;
use crate::slots::selected_lanes;

/// The most queries that share each load of digits. Their sums fill the vector registers.
pub const MAX_TILE: usize = 8;

/// A live slot that a query's bound does not rule out. The distances are reduced ones.
#[derive(Debug, Clone, Copy)]
pub struct Hit {
    /// The query's place among those that were given.
    pub query: usize,
    /// The slot.
    pub slot: usize,
    /// The distance is at least this.
    pub min_dist: f64,
    /// It is probably near this.
    pub estimate: f64,
}

/// A sealed run, or those of its slots that are selected.
#[derive(Clone, Copy)]
pub struct Screened<'a> {
    /// Its node.
    pub run: &'a Run<'a>,
    /// Its codes.
    pub codes: &'a Codes<'a>,
    /// The lanes of each block that may be hits. `None` is all.
    pub selected: Option<&'a [u16]>,
}

impl<'a> Screened<'a> {
    /// Every live slot.
    pub fn whole(run: &'a Run<'a>, codes: &'a Codes<'a>) -> Self {
        Self { run, codes, selected: None }
    }
}

/// Appends the hits of some prepared queries.
pub fn screen(slots: Screened<'_>, queries: &[RunQuery], hits: &mut Vec<Hit>) {
    screen_at(Level::new(), slots, queries, hits)
}

pub(crate) fn screen_at(
    level: Level,
    slots: Screened<'_>,
    queries: &[RunQuery],
    hits: &mut Vec<Hit>,
) {
    debug_assert!((1..=MAX_TILE).contains(&queries.len()));
    match queries.len() {
        1 => dispatch!(level, simd => screen_tile::<_, 1>(simd, slots, queries, hits)),
        2..=4 => dispatch!(level, simd => screen_tile::<_, 4>(simd, slots, queries, hits)),
        _ => dispatch!(level, simd => screen_tile::<_, MAX_TILE>(simd, slots, queries, hits)),
    }
}

#[inline(always)]
fn screen_tile<S: Simd, const N: usize>(
    simd: S,
    Screened { run, codes, selected }: Screened<'_>,
    queries: &[RunQuery],
    hits: &mut Vec<Hit>,
) {
    // A tile that is not full repeats its last query.
    let groups: [_; N] = std::array::from_fn(|at| queries[at.min(queries.len() - 1)].groups());
    for (block, (lengths, factors)) in codes.lengths().iter().zip(codes.block_factors()).enumerate()
    {
        // A bulk load sorts each run by length, so this passes a shell of neighbouring blocks.
        let live = run.live_lanes(block) & selected_lanes(selected, block);
        if live == 0 {
            continue;
        }
        let mut is_in_reach = false;
        for query in queries {
            is_in_reach = live & query.in_reach(query.by_lengths(simd, lengths)) != 0;
            if is_in_reach {
                break;
            }
        }
        if !is_in_reach {
            continue;
        }
        // These arrive while the digits are multiplied, and so do the lengths of the blocks to come.
        prefetch::<3>(bytemuck::bytes_of(factors));
        prefetch_ahead(bytemuck::bytes_of(lengths), 2 * size_of_val(lengths));
        let digits = codes.digits_from(block)[..codes.block_bytes()].as_chunks().0;
        let sums = inner_products(simd, digits, groups);
        for (at, (query, sums)) in queries.iter().zip(&sums).enumerate() {
            let products = query.products(simd, sums, lengths, factors);
            if live & query.in_reach(query.loosely(products)) == 0 {
                continue;
            }
            let scores = query.tightly(products);
            let estimates = query.estimates(products);
            for lane in lanes_of(live & query.in_reach(scores)) {
                hits.push(Hit {
                    query: at,
                    slot: block * LANES + lane,
                    min_dist: query.reduced(scores[lane].into()),
                    estimate: query.reduced(estimates[lane].into()),
                });
            }
        }
    }
}
