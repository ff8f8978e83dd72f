//! For operators: checking, inspecting and salvaging.

use std::io::Write;
use std::path::Path;

use nearstore_planner::no_cells;
use nearstore_repair::{Output, Picture};

use crate::options::MIN_MEMORY;
use crate::{
    Builder, CheckReport, Damage, Error, Inspection, KeyBuf, Loss, Options, PageReport, Result,
    SalvageReport, Schema, Snapshot, SpaceReport, Store,
};

/// A builder, as a salvage sees it.
struct Rescue {
    builder: Builder,
    indexed: Vec<usize>,
}

impl Output for Rescue {
    fn add(&mut self, id: u64, text_id: Option<&str>, key: &KeyBuf, payload: &[u8]) -> Result<()> {
        self.builder.add_record(id, text_id, key, payload)
    }

    fn index(&mut self, columns: Vec<usize>) {
        self.indexed = columns;
    }
}

impl Options {
    /// Verifies a whole file, within the memory limit, and hands each fault to `on_damage`. It goes
    /// on past damage, and works on a file that is too damaged to open. It changes nothing.
    ///
    /// Under a custom metric whose code is not given, distances are not verified.
    ///
    /// # Errors
    /// [`Error::Io`], [`Error::NotAStore`] or [`Error::TooNew`]. Damage is no error here.
    pub fn check(
        &self,
        path: impl AsRef<Path>,
        mut on_damage: impl FnMut(Damage),
    ) -> Result<CheckReport> {
        let pager = self.pager(self.backend(path.as_ref())?)?;
        Ok(nearstore_repair::check(&pager, &self.resources(), &mut on_damage)?)
    }

    /// Decodes one page of a file, which may be damaged, as lines of text for a person. Control
    /// characters in keys and names are escaped. The wording may change between releases.
    ///
    /// # Errors
    /// [`Error::InvalidArgument`] if there is no such page, and otherwise as [`Self::check`].
    pub fn describe_page(&self, path: impl AsRef<Path>, number: u64) -> Result<Vec<String>> {
        Ok(self.decode_page(path, number)?.lines)
    }

    /// The same, with fields for a program.
    ///
    /// # Errors
    /// As [`Self::describe_page`].
    pub fn decode_page(&self, path: impl AsRef<Path>, number: u64) -> Result<PageReport> {
        let pager = self.pager(self.backend(path.as_ref())?)?;
        nearstore_repair::describe_page(&pager, &self.resources(), number)
    }

    /// Writes every intact record of `input` to a new store at `output`, which must not exist, and
    /// hands each [`Loss`] to `on_loss`. It never changes its input, and the new file is no more open
    /// than that.
    ///
    /// A record comes from the id table if it is intact there, and else from the index, without its
    /// payload. Leaves whose parents are lost are found by scanning. The histogram and the NN-cells
    /// are not copied; column indexes are built again. [`SalvageReport::is_exact`] says whether every record
    /// is back as it was.
    ///
    /// # Errors
    /// [`Error::AlreadyExists`] if `output` does, [`Error::Unsupported`] if both copies of the schema
    /// are lost, and otherwise as [`Self::check`].
    pub fn salvage(
        &self,
        input: impl AsRef<Path>,
        output: impl AsRef<Path>,
        on_loss: impl FnMut(Loss),
    ) -> Result<SalvageReport> {
        let pager = self.pager(self.backend(input.as_ref())?)?;
        // The other half of the memory sorts the copies that are found.
        let memory = (self.memory / 2).max(MIN_MEMORY);
        let building =
            self.clone().overwrite(false).one_by_one(false).memory(memory).copy_of(input.as_ref());
        let start = |schema: &Schema| {
            Ok(Rescue { builder: building.builder(output, schema.clone())?, indexed: Vec::new() })
        };
        let (rescue, report) =
            nearstore_repair::salvage(&pager, &self.resources(), start, on_loss)?;
        rescue.builder.commit(|writer| writer.index_columns(&rescue.indexed))?;
        Ok(report)
    }

    /// Says what damage would cost: it goes through [`Self::salvage`], with the same losses and report, but makes no
    /// new store.
    ///
    /// # Errors
    /// As [`Self::salvage`].
    pub fn salvage_dry_run(
        &self,
        input: impl AsRef<Path>,
        on_loss: impl FnMut(Loss),
    ) -> Result<SalvageReport> {
        let pager = self.pager(self.backend(input.as_ref())?)?;
        let ((), report) =
            nearstore_repair::salvage(&pager, &self.resources(), |_| Ok(()), on_loss)?;
        Ok(report)
    }
}

impl Store {
    /// As [`Options::check`], on this store's last commit. It empties the pool, so as to verify the
    /// file and not the pool.
    ///
    /// # Errors
    /// As [`Options::check`].
    pub fn check(&self, mut on_damage: impl FnMut(Damage)) -> Result<CheckReport> {
        let file = self.file()?;
        file.pager.forget_reads();
        Ok(nearstore_repair::check(&file.pager, &self.shared.resources, &mut on_damage)?)
    }
}

impl Snapshot {
    /// Reads the whole store, and reports its shape.
    ///
    /// # Errors
    /// [`Error::Damaged`] at the first fault that it meets, or [`Error::Io`].
    pub fn inspect(&self) -> Result<Inspection> {
        self.ensure_committed()?;
        Ok(nearstore_repair::inspect(&self.txn, self.view())?)
    }

    /// Says where the file's pages go, and about how many [`Store::compact`] would leave. It reads only the
    /// directories and a few thousand leaves.
    ///
    /// # Errors
    /// [Those of any read](crate#errors).
    pub fn space(&self) -> Result<SpaceReport> {
        self.ensure_committed()?;
        Ok(nearstore_repair::space(&self.txn, self.view())?)
    }

    /// Draws, as SVG, the records and over them the boxes or balls of the nodes at `level`, where
    /// the leaves are 0. It shows the first two dimensions.
    ///
    /// # Errors
    /// [`Error::InvalidArgument`] if the index has no such level, [`Error::Unsupported`] for strings
    /// and for balls under hamming, bits or a custom metric, and [those of any read](crate#errors).
    pub fn draw_index(&self, level: u16, mut out: impl Write) -> Result<()> {
        let view = self.view();
        let top = view.state.index.map_or(0, |root| root.level);
        if level > top {
            let message = format!("the index has levels 0 to {top}, not {level}");
            return Err(Error::InvalidArgument(message));
        }
        let picture = Picture {
            title: &format!("{} index, level {level}", self.schema().index),
            family: &*view.catalog.index,
            root: view.state.index,
            // A node's box is an entry of its parent.
            level: level + 1,
        };
        nearstore_repair::draw(view, picture, &mut out)
    }

    /// Draws, as SVG, the records and over them the boxes of their NN-cells.
    ///
    /// # Errors
    /// [`Error::Unsupported`] if there are no cells, and [those of any read](crate#errors).
    pub fn draw_cells(&self, mut out: impl Write) -> Result<()> {
        let view = self.view();
        let (cells, family) =
            self.cells()?.zip(view.catalog.cells.as_ref()).ok_or_else(no_cells)?;
        let title = &format!("NN-cells ({})", cells.design.strategy);
        nearstore_repair::draw(
            view,
            Picture { title, family, root: cells.root, level: 0 },
            &mut out,
        )
    }
}
