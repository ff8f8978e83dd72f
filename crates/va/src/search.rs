//! The file as a [`Tree`], for browsing and the other walks that every index shares.
//!
//! A leaf's MINDIST is the least that its vectors' codes allow. The directory bounds nothing, so every
//! run is opened. Reduced distances are distances here.

use std::cell::OnceCell;

use nearstore_geometry::{
    Key, KeyError, LANES, Mask, PerLane, Scale, Space, first_lanes, lanes_of,
};
use nearstore_index::{Branch, Measured, Tree, TreeNode, Window, split_item};
use nearstore_pager::{Kind, Reader, Result};

use crate::bound::RunQuery;
use crate::codes::Codes;
use crate::directory::Directory;
use crate::layout::VaFile;
use crate::leaf::Leaf;
use crate::query::VaQuery;
use crate::run::{LeafEntry, Run};
use crate::screen::{Screened, screen};

/// An open node of any level.
#[derive(Debug)]
pub struct VaNode<'a>(Content<'a>);

#[derive(Debug)]
enum Content<'a> {
    Leaf(Leaf<'a>),
    Run(OpenRun<'a>),
    Directory(Directory),
}

#[derive(Debug)]
struct OpenRun<'a> {
    run: Run<'a>,
    codes: Option<Codes<'a>>,
    /// The leaves that have not been emptied, each with its number.
    leaves: Vec<(usize, LeafEntry)>,
    /// MINDIST by a leaf's number, from the one query that the node was opened for.
    min_dists: OnceCell<Vec<f64>>,
}

impl TreeNode for VaNode<'_> {
    fn level(&self) -> u16 {
        match &self.0 {
            Content::Leaf(_) => 0,
            Content::Run(_) => 1,
            Content::Directory(node) => node.level,
        }
    }

    fn count(&self) -> usize {
        match &self.0 {
            Content::Leaf(leaf) => leaf.count,
            Content::Run(open) => open.leaves.len(),
            Content::Directory(node) => node.entries.len(),
        }
    }

    fn bounds_blocks(&self) -> bool {
        false
    }

    fn id(&self, slot: usize) -> u64 {
        match &self.0 {
            Content::Leaf(leaf) => split_item(leaf.entry(slot)).0,
            Content::Run(open) => open.leaves[slot].1.min_id,
            Content::Directory(node) => node.entries[slot].min_id,
        }
    }

    fn branch(&self, slot: usize, min_dist: f64, to_centre: f64) -> Branch {
        let (link, count) = match &self.0 {
            Content::Leaf(_) => unreachable!("a leaf has no subtrees"),
            Content::Run(open) => {
                let (number, leaf) = open.leaves[slot];
                (leaf.link, open.run.live_slots_of(number).count() as u64)
            }
            Content::Directory(node) => (node.entries[slot].link, node.entries[slot].count),
        };
        Branch { min_dist, min_id: self.id(slot), count, link, level: self.level() - 1, to_centre }
    }

    fn key(&self, slot: usize, out: &mut Vec<u8>) {
        if let Content::Leaf(leaf) = &self.0 {
            out.extend_from_slice(split_item(leaf.entry(slot)).1);
        }
    }
}

impl VaFile {
    fn open_run<'a>(&'a self, reader: &Reader<'a>, run: Run<'a>) -> Result<OpenRun<'a>> {
        let read_codes = |link| self.codes(&run, reader.read(link, Kind::Codes)?);
        let codes = run.codes().map(read_codes).transpose()?;
        let numbers = 0..run.leaf_count();
        let leaves = numbers.filter_map(|number| Some((number, run.leaf(number)?))).collect();
        Ok(OpenRun { run, codes, leaves, min_dists: OnceCell::new() })
    }

    /// MINDIST to each leaf of a run. It is infinite where it is beyond `limit`.
    fn leaf_min_dists(&self, query: &VaQuery<'_>, open: &OpenRun<'_>, limit: f64) -> Vec<f64> {
        let run = &open.run;
        let Some(codes) = open.codes.as_ref().filter(|_| !query.origin.is_box()) else {
            return vec![self.least_distance(); run.leaf_count()];
        };
        let scale = self.bound_scale();
        let mut centre = Vec::new();
        run.read_centre(&mut centre);
        let mut aimed = RunQuery::default();
        aimed.aim(query, run, &centre);
        aimed.prepare(scale.reduced_limit(limit));
        let mut hits = Vec::new();
        screen(Screened::whole(run, codes), &[aimed], &mut hits);

        let mut min_dists = vec![f64::INFINITY; run.leaf_count()];
        for hit in hits {
            let own = &mut min_dists[hit.slot / self.leaf_slots];
            *own = own.min(scale.distance(hit.min_dist.max(self.least_distance())));
        }
        min_dists
    }
}

impl Tree for VaFile {
    type Query<'a> = VaQuery<'a>;
    type Node<'a> = VaNode<'a>;

    fn space(&self) -> &Space {
        &self.space
    }

    fn scale(&self) -> Scale {
        Scale::Plain
    }

    fn query(&self, key: Key<'_>) -> Result<VaQuery<'_>, KeyError> {
        if let Key::Box { .. } = key { self.prepare_box(key) } else { self.prepare(key) }
    }

    fn stored_query(&self, space: &Space, key: &[u8]) -> VaQuery<'_> {
        self.prepare_stored(space, key)
    }

    fn open<'a>(&'a self, reader: &Reader<'a>, branch: &Branch) -> Result<VaNode<'a>> {
        let node = reader.read(branch.link, Kind::Index)?;
        Ok(VaNode(match branch.level {
            0 => Content::Leaf(self.leaf(node)?),
            1 => Content::Run(self.open_run(reader, self.run(node)?)?),
            level => Content::Directory(Directory::decode(&node, level)?),
        }))
    }

    fn measure(
        &self,
        query: &VaQuery<'_>,
        node: &VaNode<'_>,
        block: usize,
        limit: f64,
        out: &mut Measured,
    ) -> Mask {
        let mut mask = 0;
        for (lane, slot) in (block * LANES..node.count()).take(LANES).enumerate() {
            out.reduced[lane] = match &node.0 {
                Content::Leaf(leaf) => {
                    out.distances += 1;
                    query.distance(split_item(leaf.entry(slot)).1)
                }
                // A search's limit never rises, so the first serves for every block.
                Content::Run(open) => {
                    let min_dists =
                        open.min_dists.get_or_init(|| self.leaf_min_dists(query, open, limit));
                    min_dists[open.leaves[slot].0]
                }
                Content::Directory(_) => self.least_distance(),
            };
            mask |= Mask::from(out.reduced[lane] <= limit) << lane;
        }
        mask
    }

    fn max_dists(&self, _: &VaQuery<'_>, _: &VaNode<'_>, _: usize, _: &Measured) -> PerLane {
        [f64::INFINITY; LANES]
    }

    /// Codes say too little of single coordinates, so every leaf is read.
    fn meeting(&self, window: &Window<'_>, node: &VaNode<'_>, block: usize) -> Mask {
        let lanes = first_lanes(node.count() - block * LANES);
        let Content::Leaf(leaf) = &node.0 else { return lanes };
        let meets = |&lane: &usize| {
            window.contains(self.space.read_numbers(split_item(leaf.entry(block * LANES + lane)).1))
        };
        lanes_of(lanes).filter(meets).fold(0, |mask, lane| mask | 1 << lane)
    }
}
