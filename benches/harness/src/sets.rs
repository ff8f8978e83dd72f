//! The data sets of docs/performance.md. The real ones are read from the folder `NEARSTORE_DATA`.

use std::path::PathBuf;
use std::rc::Rc;

use fastrand::Rng;
use nearstore::{IndexKind, KeyBuf, Options, Schema, Store};
use nearstore_formats::{Input, Keys, ReadOptions};

/// Keys, numbered from 0. Points are under L2.
#[derive(Debug, Clone)]
pub struct Set {
    pub name: String,
    pub schema: Schema,
    pub keys: Vec<KeyBuf>,
}

pub fn point(key: &KeyBuf) -> &[f64] {
    if let KeyBuf::Point(point) = key { point } else { panic!("{key:?} is no point") }
}

/// A standard normal number, by the Box-Muller transform.
pub fn normal(rng: &mut Rng) -> f64 {
    (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (std::f64::consts::TAU * rng.f64()).cos()
}

fn count_name(count: usize) -> String {
    if count >= 1_000_000 {
        format!("{}M", count / 1_000_000)
    } else {
        format!("{}k", count / 1000)
    }
}

impl Set {
    /// One of cities, forest, letter, colour and words, if its file is there.
    pub fn real(name: &str) -> Option<Self> {
        let (extension, keys) = match name {
            "cities" | "forest" => ("csv", Keys::Points),
            "words" => ("txt", Keys::Strings),
            _ => ("npy", Keys::Points),
        };
        let file = format!("{name}.{extension}");
        let path =
            PathBuf::from(std::env::var_os("NEARSTORE_DATA").unwrap_or_default()).join(&file);
        if !path.exists() {
            eprintln!("{file} is not in the folder NEARSTORE_DATA, and is left out");
            return None;
        }
        let options = ReadOptions { keys, ..ReadOptions::default() };
        let mut input = Input::open(&path, &options, Rc::new(drop)).unwrap();
        let Schema { dimensions, scalar, .. } = input.contents().schema;
        let schema = if dimensions == 0 {
            Schema::text()
        } else {
            Schema::points(dimensions).with_scalar(scalar)
        };
        let keys =
            std::iter::from_fn(|| input.read().unwrap().map(|item| item.key.into())).collect();
        Some(Self { name: name.into(), schema, keys })
    }

    fn generate(
        kind: &str,
        count: usize,
        dimensions: usize,
        mut next: impl FnMut() -> Vec<f64>,
    ) -> Self {
        let name = format!("{kind} {} × {dimensions}", count_name(count));
        Self {
            name,
            schema: Schema::points(dimensions),
            keys: (0..count).map(|_| KeyBuf::Point(next())).collect(),
        }
    }

    /// Even over the unit cube.
    pub fn uniform(count: usize, dimensions: usize) -> Self {
        let mut rng = Rng::with_seed(dimensions as u64);
        Self::generate("uniform", count, dimensions, || {
            (0..dimensions).map(|_| rng.f64()).collect()
        })
    }

    /// 100,000 points in 1,000 clusters of variance 0.001.
    pub fn gaussian(dimensions: usize) -> Self {
        let centres = Self::uniform(1000, dimensions).keys;
        let mut rng = Rng::with_seed(1);
        Self::generate("Gaussian", 100_000, dimensions, || {
            let centre = point(&centres[rng.usize(..1000)]);
            centre.iter().map(|x| x + normal(&mut rng) * 0.001f64.sqrt()).collect()
        })
    }

    pub fn with(self, change: impl FnOnce(Schema) -> Schema) -> Self {
        Self { schema: change(self.schema), ..self }
    }

    /// The set, and up to `count` queries that are not in it, in random order. For uniform data they are uniform.
    /// Otherwise they are held out, and at most a tenth of the records.
    pub fn with_queries(self, count: usize) -> (Self, Vec<KeyBuf>) {
        if self.name.starts_with("uniform") {
            let queries = self.uniform_queries(count);
            return (self, queries);
        }
        let count = count.min(self.keys.len() / 10);
        let [rest, Self { mut keys, .. }] = self.hold_out(count);
        Rng::with_seed(8).shuffle(&mut keys);
        (rest, keys)
    }

    /// Strings of two random words each, from a set of words.
    pub fn names(&self, count: usize) -> Self {
        let mut rng = Rng::with_seed(9);
        let mut word = || match &self.keys[rng.usize(..self.keys.len())] {
            KeyBuf::Text(word) => word,
            key => panic!("{key:?} is no word"),
        };
        let keys = (0..count).map(|_| KeyBuf::Text(format!("{} {}", word(), word()))).collect();
        Self { name: format!("{} names", count_name(count)), schema: self.schema.clone(), keys }
    }

    /// The set without `count` random records, and those as a set of their own. Both keep their order.
    pub fn hold_out(mut self, count: usize) -> [Self; 2] {
        let mut is_held_out = Vec::from_iter((0..self.keys.len()).map(|at| at < count));
        Rng::with_seed(7).shuffle(&mut is_held_out);
        let keys = self.keys.extract_if(.., |_| is_held_out.pop() == Some(true)).collect();
        let held_out = Self { name: self.name.clone(), schema: self.schema.clone(), keys };
        [self, held_out]
    }

    /// Points that are uniform in the box around the records.
    pub fn uniform_queries(&self, count: usize) -> Vec<KeyBuf> {
        let mut rng = Rng::with_seed(999);
        let range = |axis| {
            let values = || self.keys.iter().map(move |key| point(key)[axis]);
            values().fold(f64::MAX, f64::min)..values().fold(f64::MIN, f64::max)
        };
        let ranges = Vec::from_iter((0..self.schema.dimensions).map(range));
        let mut query = || {
            ranges.iter().map(|range| range.start + (range.end - range.start) * rng.f64()).collect()
        };
        (0..count).map(|_| KeyBuf::Point(query())).collect()
    }

    /// The first `dimensions` coordinates of each point.
    pub fn first_columns(&self, dimensions: usize) -> Self {
        Self {
            name: format!("{}, {dimensions} columns", self.name),
            schema: Schema::points(dimensions),
            keys: self
                .keys
                .iter()
                .map(|key| KeyBuf::Point(point(key)[..dimensions].to_vec()))
                .collect(),
        }
    }

    /// A temporary store under an index, which is built by inserts if `one_by_one`.
    pub fn indexed(&self, index: IndexKind, one_by_one: bool) -> Store {
        self.fill(
            warm().one_by_one(one_by_one).temporary(self.schema.clone().with_index(index)).unwrap(),
        )
    }

    pub fn fill(&self, mut builder: nearstore::Builder) -> Store {
        for (id, key) in (0..).zip(&self.keys) {
            builder.add(id, key, b"").unwrap();
        }
        builder.finish().unwrap()
    }

    /// A temporary store.
    pub fn build(&self, options: &Options) -> Store {
        self.fill(options.temporary(self.schema.clone()).unwrap())
    }
}

/// One thread, and a pool that holds everything.
pub fn warm() -> Options {
    Options::new().threads(1).pool_pages(1 << 17)
}
