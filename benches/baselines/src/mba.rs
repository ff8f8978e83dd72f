//! MBA as Chen and Patel give it, in Algorithms 2 to 4: every left entry owns an LPQ, records too, and only
//! the pruning metric lowers its MAXD.

use std::rc::Rc;

use nearstore::{JoinBound, Result, Snapshot};
use nearstore_geometry::{Region, Scale, VectorMetric};
use nearstore_index::boxes::{BoxTree, Rows};
use nearstore_pager::{Link, Reader};

/// A join's results, and its work.
#[derive(Debug, Default)]
pub struct Joined {
    /// A distance, a left id and a right id.
    pub pairs: Vec<(f64, u64, u64)>,
    /// The calls of *Distances*.
    pub probes: u64,
    /// The entries that entered an LPQ.
    pub enqueued: u64,
}

/// A record or a subtree, in its decoded node.
#[derive(Clone)]
struct Entry {
    rows: Rc<Rows>,
    slot: usize,
    level: u16,
}

impl Entry {
    fn mbr(&self) -> Region<'_> {
        self.rows.region(self.slot)
    }

    fn id(&self) -> u64 {
        self.rows.form.id(self.rows.row(self.slot))
    }

    fn is_object(&self) -> bool {
        self.level == 0
    }
}

struct Side<'a> {
    tree: &'a BoxTree,
    reader: Reader<'a>,
}

impl<'a> Side<'a> {
    /// The side, and its root's entries.
    fn open(snapshot: &'a Snapshot) -> Result<(Self, Vec<Entry>)> {
        let view = snapshot.view();
        let side = Self {
            tree: view.catalog.boxes().expect("a tree of boxes"),
            reader: view.pages.reader(),
        };
        let entries =
            view.state.index.map_or(Ok(Vec::new()), |root| side.read(root.link, root.level))?;
        Ok((side, entries))
    }

    fn read(&self, link: Link, level: u16) -> Result<Vec<Entry>> {
        let rows = Rc::new(self.tree.read(&self.reader, link, Some(level))?.rows());
        Ok((0..rows.len()).map(|slot| Entry { rows: rows.clone(), slot, level }).collect())
    }

    /// An object stands for itself, where the other tree is the taller.
    fn children(&self, entry: &Entry) -> Result<Vec<Entry>> {
        match entry.level {
            0 => Ok(vec![entry.clone()]),
            level => self.read(entry.rows.form.link(entry.rows.row(entry.slot)), level - 1),
        }
    }
}

struct Lpq {
    owner: Entry,
    /// Each with its MIND.
    entries: Vec<(f64, Entry)>,
    /// The smallest of their MAXDs, as many as it takes to vouch for k records (section 3.4).
    maxds: Vec<f64>,
    maxd: f64,
}

impl Lpq {
    fn new(owner: Entry, maxd: f64) -> Self {
        Self { owner, entries: Vec::new(), maxds: Vec::new(), maxd }
    }
}

struct Mba<'a> {
    left: Side<'a>,
    right: Side<'a>,
    metric: VectorMetric,
    bound: JoinBound,
    k: usize,
    joined: Joined,
}

/// The k nearest right points to each left one. Both stores are trees of boxes.
pub fn mba_by_record(
    left: &Snapshot,
    right: &Snapshot,
    k: usize,
    bound: JoinBound,
) -> Result<Joined> {
    let (left, owners) = Side::open(left)?;
    let (right, entries) = Side::open(right)?;
    let mut mba =
        Mba { metric: right.tree.metric.clone(), left, right, bound, k, joined: Joined::default() };
    let mut lpqs = Vec::from_iter(owners.into_iter().map(|owner| Lpq::new(owner, f64::INFINITY)));
    mba.probe(&mut lpqs, &entries);
    lpqs.into_iter().try_for_each(|lpq| mba.ann_dfbi(lpq))?;
    Ok(mba.joined)
}

impl Mba<'_> {
    /// Lines 14 to 18.
    fn probe(&mut self, lpqs: &mut [Lpq], entries: &[Entry]) {
        for entry in entries {
            for lpq in &mut *lpqs {
                self.joined.probes += 1;
                let mind = self.metric.min_dist(lpq.owner.mbr(), entry.mbr());
                if mind <= lpq.maxd {
                    self.enqueue(lpq, mind, entry);
                }
            }
        }
    }

    fn enqueue(&mut self, lpq: &mut Lpq, mind: f64, entry: &Entry) {
        self.joined.enqueued += 1;
        let maxd = match self.bound {
            JoinBound::NxnDist => self.metric.nxn_dist(lpq.owner.mbr(), entry.mbr()),
            _ => self.metric.max_dist(lpq.owner.mbr(), entry.mbr()),
        };
        lpq.entries.push((mind, entry.clone()));
        lpq.maxds.insert(lpq.maxds.partition_point(|&other| other <= maxd), maxd);
        lpq.maxds.truncate(self.k);
        if let Some(&kth) = lpq.maxds.get(self.k - 1) {
            lpq.maxd = lpq.maxd.min(Scale::above(kth));
        }
    }

    /// Algorithms 3 and 4.
    fn ann_dfbi(&mut self, mut lpq: Lpq) -> Result<()> {
        // The filter stage.
        lpq.entries.retain(|(mind, _)| *mind <= lpq.maxd);
        lpq.entries.sort_by(|a, b| a.0.total_cmp(&b.0));

        if lpq.owner.is_object() && lpq.entries.iter().all(|(_, entry)| entry.is_object()) {
            // The gather stage.
            let pair = |(mind, entry): &(f64, Entry)| {
                (self.metric.scale().distance(*mind), lpq.owner.id(), entry.id())
            };
            let mut pairs = Vec::from_iter(lpq.entries.iter().map(pair));
            pairs.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.2.cmp(&b.2)));
            self.joined.pairs.extend(pairs.into_iter().take(self.k));
            return Ok(());
        }

        // The expand stage.
        let owners = self.left.children(&lpq.owner)?;
        let mut children =
            Vec::from_iter(owners.into_iter().map(|owner| Lpq::new(owner, lpq.maxd)));
        for (mind, entry) in &lpq.entries {
            if children.iter().all(|child| *mind > child.maxd) {
                break;
            }
            self.probe(&mut children, &self.right.children(entry)?);
        }
        children.into_iter().try_for_each(|child| self.ann_dfbi(child))
    }
}
