//! NN-cells in a store. A transaction notes which cells its changes touch, and fits those at the end.

use nearstore_geometry::{KeyType, Scalar};
use nearstore_index::boxes::BoxFamily;
use nearstore_index::{Family, Work};
use nearstore_pager::{Decoder, Kind, Reader, Result};
use nearstore_query::cells::{CellStrategy, Cells, Context, MAX_CELL_DIMENSIONS, Pending};
use nearstore_spill::PileWriter;

use super::kind::AuxiliaryKind;
use super::structure::{Auxiliary, AuxiliaryTree, FromHead, Upkeep};
use crate::catalog::Catalog;
use crate::error::Error;
use crate::record::Parts;
use crate::resources::Resources;
use crate::schema::Schema;
use crate::state::State;
use crate::view::View;

/// Runs work on a store as cells see it.
fn with_context<T>(
    resources: &Resources,
    catalog: &Catalog,
    state: &State,
    work: impl FnOnce(&Context<'_>) -> T,
) -> T {
    let key_of = &|reader: &Reader<'_>, id| {
        Ok(state.look_up(catalog, reader, id, &mut Vec::new())?.map(|found| found.key.to_vec()))
    };
    work(&Context {
        tree: &*catalog.index,
        root: state.index,
        records: state.records,
        key_of,
        family: family(catalog),
        memory: resources.memory,
        workers: resources.threads.workers(),
    })
}

fn family(catalog: &Catalog) -> &BoxFamily {
    catalog.cells.as_ref().expect("cells are built and decoded only where they can be")
}

fn unfit(schema: &Schema) -> Error {
    let Schema { key_type, metric, dimensions, .. } = schema;
    Error::Unsupported(if *key_type == KeyType::Point && *dimensions > MAX_CELL_DIMENSIONS {
        format!(
            "NN-cells go up to {MAX_CELL_DIMENSIONS} dimensions, and the store has {dimensions}: \
             beyond that nearly all their boxes overlap"
        )
    } else if schema.scalar == Scalar::F16 {
        "NN-cells need keys in f32 or f64, and the store has f16".to_owned()
    } else if !schema.periods.is_empty() {
        "NN-cells are not for a periodic box".to_owned()
    } else {
        format!(
            "NN-cells need Euclidean points (l2), and the store has {key_type} keys under {metric}"
        )
    })
}

/// Fits the cells of every record, and writes their tree.
pub fn build_cells(
    store: Upkeep<'_>,
    strategy: CellStrategy,
    pieces: u8,
) -> Result<Box<dyn Auxiliary>, Error> {
    if store.catalog.cells.is_none() {
        return Err(unfit(&store.catalog.schema));
    }
    let work = &mut Work {
        memory: store.resources.memory,
        scratch: &store.resources.scratch,
        advance: &mut store.resources.stage("fitting cells", store.state.records),
    };
    let cells = with_context(store.resources, store.catalog, store.state, |context| {
        Cells::build(context, store.txn, strategy, pieces, work)
    })?;
    Ok(Box::new(KeptCells::new(cells)))
}

impl FromHead for Cells {
    const KIND: AuxiliaryKind = AuxiliaryKind::Cells;

    fn from_head(catalog: &Catalog, head: &mut Decoder<'_>) -> Result<Self> {
        if catalog.cells.is_none() {
            return Err(head.damaged("a store of this kind cannot have cells"));
        }
        Self::decode(head, catalog.space.dimensions)
    }
}

pub(super) struct KeptCells {
    cells: Cells,
    pending: Pending,
}

impl KeptCells {
    pub(super) fn new(cells: Cells) -> Self {
        Self { cells, pending: Pending::default() }
    }
}

impl Auxiliary for KeptCells {
    fn kind(&self) -> AuxiliaryKind {
        Cells::KIND
    }

    fn head(&self) -> Vec<u8> {
        self.cells.encode()
    }

    fn describe(&self) -> String {
        format!("{:?}", self.cells)
    }

    fn after_insert(&mut self, store: Upkeep<'_>, id: u64, record: Parts<'_>) -> Result<()> {
        self.pending.insert(id, record.key, store.state.records, store.resources.memory);
        Ok(())
    }

    fn follows_keys(&self) -> bool {
        true
    }

    fn forget_key(&mut self, store: Upkeep<'_>, id: u64, key: &[u8]) -> Result<()> {
        let Self { cells, pending } = self;
        with_context(store.resources, store.catalog, store.state, |context| {
            cells.delete(context, store.txn, pending, id, key)
        })
    }

    fn before_commit(&mut self, store: Upkeep<'_>) -> Result<bool> {
        if self.pending.is_empty() {
            return Ok(false);
        }
        let pending = std::mem::take(&mut self.pending);
        let work = &mut Work {
            memory: store.resources.memory,
            scratch: &store.resources.scratch,
            advance: &mut store.resources.stage("updating cells", 0),
        };
        with_context(store.resources, store.catalog, store.state, |context| {
            self.cells.update(context, store.txn, pending, work)
        })?;
        Ok(true)
    }

    fn move_pages(&mut self, from: View<'_>, to: Upkeep<'_>) -> Result<()> {
        let family = family(to.catalog);
        let memory = to.resources.memory / 2;
        let scratch = &to.resources.scratch;
        let mut boxes = PileWriter::new(memory / 2, scratch.clone());
        self.cells.each_box(&family.tree, from.pages, &mut |id, corners, key| {
            Ok(boxes.push(&[&id.to_le_bytes(), corners, key])?)
        })?;
        let advance = &mut to.resources.stage("copying cells", self.cells.boxes);
        self.cells.root =
            family.load(to.txn, boxes.finish()?, &mut Work { memory, scratch, advance })?;
        Ok(())
    }

    fn free(&self, store: Upkeep<'_>) -> Result<()> {
        self.cells.free(family(store.catalog), store.txn)
    }

    fn tree<'a>(&self, catalog: &'a Catalog) -> Option<AuxiliaryTree<'a>> {
        let Cells { root, boxes, .. } = self.cells;
        Some(AuxiliaryTree { family: family(catalog), root, kind: Kind::Cells, entries: boxes })
    }

    fn verify(&self, store: View<'_>, fault: &mut dyn FnMut(String)) -> Result<()> {
        let mut advance = store.resources.stage("checking cells", store.state.records);
        let report = &mut |uncovered: &[u64], done| {
            for id in uncovered {
                fault(format!("the boxes of id {id} do not cover its cell"));
            }
            advance(done)
        };
        with_context(store.resources, store.catalog, store.state, |context| {
            self.cells.find_uncovered(context, store.pages, report)
        })
    }
}
