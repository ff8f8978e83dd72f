use fastrand::Rng;
use fearless_simd::{Level, dispatch, prelude::*};
use nearstore_geometry::{Key, KeyType, LANES, Metric, Scalar, Space};

use crate::bound::RunQuery;
use crate::codes::BlockFactors;
use crate::kernel::{GROUP, GROUP_BYTES, digit_at, inner_products};
use crate::layout::VaFile;
use crate::margins::MIN_LENGTH;
use crate::quantise::{Coded, quantise};
use crate::vector::squared_distance;

/// Every instruction set that this processor has a kernel for.
fn levels() -> Vec<Level> {
    let best = Level::new();
    #[cfg(target_arch = "x86_64")]
    let between = best.as_avx2().map(Level::Avx2);
    #[cfg(not(target_arch = "x86_64"))]
    let between = None;
    [best, Level::baseline()].into_iter().chain(between).collect()
}

#[test]
fn every_kernel_gives_the_plain_sums() {
    let rng = &mut Rng::with_seed(1);
    for (case, groups) in [1, 3, 4, 5, 48, 512, 512, 512].into_iter().enumerate() {
        // The last two cases have the largest sums that there can be.
        let mut digit = || if case < 6 { rng.u8(..16) } else { 15 };
        let digits: [Vec<u8>; LANES] =
            std::array::from_fn(|_| (0..groups * GROUP).map(|_| digit()).collect());
        let mut byte = || [rng.i8(..), i8::MAX, i8::MIN][case.saturating_sub(5)];
        let queries: [Vec<i8>; 4] =
            std::array::from_fn(|_| (0..groups * GROUP).map(|_| byte()).collect());

        let mut block = vec![0; groups * GROUP_BYTES];
        for (lane, digits) in digits.iter().enumerate() {
            for (axis, digit) in digits.iter().enumerate() {
                let (at, shift) = digit_at(lane, axis);
                block[at] |= digit << shift;
            }
        }
        let expected = queries.each_ref().map(|query| {
            digits.each_ref().map(|digits| {
                digits.iter().zip(query).map(|(&a, &b)| i32::from(a) * i32::from(b)).sum::<i32>()
            })
        });
        let grouped = queries.map(|query| {
            Vec::from_iter(query.as_chunks::<GROUP>().0.iter().copied().map(bytemuck::cast))
        });
        let grouped = grouped.each_ref().map(Vec::as_slice);
        for level in levels() {
            let sums = dispatch!(level, simd => inner_products(simd, block.as_chunks().0, grouped));
            assert_eq!(sums, expected, "{level:?}, {groups} groups");
        }
    }
}

/// Vectors that have a shape and a magnitude in common, both drawn from all that are allowed.
fn family(rng: &mut Rng, dimensions: usize) -> impl FnMut(&mut Rng) -> Vec<f64> + use<> {
    let shape = rng.u8(..7);
    let unit = 10f64.powi([0, 0, 0, 30, -30, 135, -135][rng.usize(..7)]);
    let first: Vec<f64> = (0..dimensions).map(|_| rng.f64() - 0.5).collect();
    move |rng| {
        let norm = 10f64.powi(rng.i32(-5..5));
        let coordinate = |axis: usize| {
            let noise = rng.f64() - 0.5;
            match shape {
                0 => noise,
                1 => noise + 1e9,
                2 => noise * if axis == 0 { 1e8 } else { 1.0 },
                3 => first[axis] + noise * 1e-15,
                4 => noise * norm,
                5 => first[axis] * norm,
                _ => f64::from(rng.u8(1..3)),
            }
        };
        (0..dimensions).map(coordinate).map(|x| x * unit).collect()
    }
}

/// One block, coded as a run of its own.
struct Block {
    centre: Vec<f64>,
    radius: f64,
    lengths: [f32; LANES],
    factors: BlockFactors,
    digits: Vec<u8>,
}

impl Block {
    fn new(file: &VaFile, keys: &[Vec<f64>], centre: Vec<f64>) -> Self {
        let dimensions = file.space.dimensions;
        let mut offset = Vec::new();
        let mut radius = MIN_LENGTH;
        for key in keys {
            file.read_position(bytemuck::cast_slice(key), &mut offset);
            radius = radius.max(squared_distance(&offset, &centre).sqrt());
        }
        let mut block = Self {
            centre,
            radius,
            lengths: [0.0; LANES],
            factors: bytemuck::Zeroable::zeroed(),
            digits: vec![0; dimensions.div_ceil(GROUP) * GROUP_BYTES],
        };
        let mut digits = Vec::new();
        for (lane, key) in keys.iter().enumerate() {
            file.read_offset(bytemuck::cast_slice(key), &block.centre, radius, &mut offset);
            let factors = quantise(&offset, dimensions, &mut digits);
            assert!(factors.describe(Coded { offset: &offset, digits: &digits, dimensions }));
            block.lengths[lane] = factors.length;
            block.factors.errors[lane] = factors.error;
            block.factors.steps[lane] = factors.step;
            block.factors.lows[lane] = factors.low;
            for (axis, &digit) in digits[..dimensions].iter().enumerate() {
                let (at, shift) = digit_at(lane, axis);
                block.digits[at] |= (digit as u8) << shift;
            }
        }
        block
    }

    /// The scores of the three bounds, and the lanes that each leaves in reach.
    fn bounds(&self, level: Level, aimed: &RunQuery) -> [([f32; LANES], u32); 3] {
        dispatch!(level, simd => {
            let [sums] = inner_products(simd, self.digits.as_chunks().0, [aimed.groups()]);
            let products = aimed.products(simd, &sums, &self.lengths, &self.factors);
            [aimed.by_lengths(simd, &self.lengths), aimed.loosely(products), aimed.tightly(products)]
                .map(|scores| (*scores.as_array(), aimed.in_reach(scores)))
        })
    }
}

fn file(dimensions: usize, metric: Metric) -> VaFile {
    let space = Space {
        key_type: KeyType::Point,
        dimensions,
        scalar: Scalar::F64,
        metric,
        custom: None,
        periods: None,
        folds: false,
    };
    VaFile::new(space, 0).unwrap()
}

#[test]
fn no_bound_rules_out_a_vector_at_its_own_distance() {
    for seed in 0..3000 {
        let rng = &mut Rng::with_seed(seed);
        let dimensions =
            [1, 2, 7, 16, 33, 100, 384, 1537, 4096][rng.usize(..9).min(rng.usize(..12))];
        let file =
            file(dimensions, [Metric::L2, Metric::Cosine, Metric::Dot][rng.usize(..3)].clone());
        let mut next = family(rng, dimensions);
        let keys: Vec<_> = (0..LANES).map(|_| next(rng)).collect();
        // The bound holds around any centre.
        let mut centre = Vec::new();
        file.read_position(bytemuck::cast_slice(&next(rng)), &mut centre);
        let block = Block::new(&file, &keys, centre);

        let opposite = keys[1].iter().map(|x| -x).collect();
        for point in [next(rng), keys[0].clone(), opposite, family(rng, dimensions)(rng)] {
            let query = file.prepare(Key::Point(&point)).unwrap();
            let mut aimed = RunQuery::default();
            let to_ball = aimed.aim_at(&query, &block.centre, block.radius);
            let lane = rng.usize(..LANES) * rng.usize(..2);
            let key = bytemuck::cast_slice(&keys[lane]);
            let limit = file.bound_scale().reduced_limit(query.distance(key));
            assert!(to_ball <= limit, "seed {seed}");
            assert!(query.may_be_within(key, limit, &mut Vec::new()), "seed {seed}");
            aimed.prepare(limit);
            let bounds = block.bounds(Level::new(), &aimed);
            for (scores, in_reach) in bounds {
                assert!(in_reach >> lane & 1 == 1, "seed {seed}");
                assert!(aimed.reduced(scores[lane].into()) <= limit, "seed {seed}");
            }
            for level in levels() {
                assert_eq!(block.bounds(level, &aimed), bounds, "seed {seed}, {level:?}");
            }
        }
    }
}

#[test]
fn each_bound_is_tighter_than_the_one_before() {
    let rng = &mut Rng::with_seed(1);
    let file = file(256, Metric::L2);
    let mut next = || Vec::from_iter((0..256).map(|_| rng.f64() - 0.5));
    let keys: Vec<_> = (0..LANES).map(|_| next()).collect();
    let block = Block::new(&file, &keys, vec![0.0; 256]);
    let point: Vec<_> = keys[0].iter().zip(next()).map(|(own, noise)| own + noise).collect();
    let query = file.prepare(Key::Point(&point)).unwrap();
    let mut aimed = RunQuery::default();
    aimed.aim_at(&query, &block.centre, block.radius);
    aimed.prepare(f64::INFINITY);
    let exact = squared_distance(&keys[0], &point);
    let [by_lengths, loose, tight] = block
        .bounds(Level::new(), &aimed)
        .map(|(scores, _)| aimed.reduced(scores[0].into()) / exact);
    assert!(by_lengths < loose && loose < tight && (0.8..1.0).contains(&tight), "{tight}");
}
