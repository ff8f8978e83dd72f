//! Rewriting a store without its free space.

use std::sync::Arc;

use nearstore_pager::{self as pager, NewFile};

use crate::builder::Loading;
use crate::{Builder, Error, Result, Store};

impl Store {
    /// Builds the store anew, packed, in a file beside it, and puts that in its place in one step.
    /// The histogram, the statistics, the NN-cells and the column indexes carry over.
    ///
    /// It is the store's writer meanwhile. Snapshots that are open keep reading the old file, and a
    /// hard link keeps leading to it.
    ///
    /// # Errors
    /// [`Error::Unsupported`] for a temporary store, [`Error::Damaged`] if a meta page is damaged that [may have held
    /// the last commit](Self::recovered_from), and [those of any write](crate#errors). The old file then stays.
    pub fn compact(&self) -> Result<()> {
        self.rewrite(false)
    }

    /// As [`Self::compact`], but a commit in a damaged meta page is given up, which
    /// [`Options::salvage`](crate::Options::salvage) might have brought back.
    ///
    /// # Errors
    /// As [`Self::compact`], but for that one.
    pub fn compact_anyway(&self) -> Result<()> {
        self.rewrite(true)
    }

    fn rewrite(&self, may_lose_commit: bool) -> Result<()> {
        let shared = &self.shared;
        let options = &self.shared.options;
        let unnamed = || Error::Unsupported("a temporary store cannot be compacted".into());
        let path = shared.path.as_ref().ok_or_else(unnamed)?;
        let file = NewFile::new(path, true, options.is_direct(), options.lock_wait)?;
        let old = self.read()?;
        old.txn.meta().ensure_writable()?;
        if let Some(damage) = old.recovered_from()
            && !may_lose_commit
        {
            let problem = "this meta page may hold the last commit, which compacting would discard";
            return Err(pager::Error::damaged(damage.page as u32, problem).into());
        }
        let mut builder = Builder::sharing(
            shared.clone(),
            Arc::new(file),
            old.schema().clone(),
            Loading::InBulk,
        )?;
        let mut advance = shared.resources.stage("reading records", old.len());
        let mut copied = 0;
        for record in old.records() {
            let record = record?;
            builder.add_record(
                record.id,
                record.text_id.as_deref(),
                &record.key,
                &record.payload,
            )?;
            copied += 1;
            advance(1)?;
        }
        if copied != old.len() {
            let problem = format!("counts {} records, but the id table has {copied}", old.len());
            return Err(pager::Error::damaged(old.txn.meta().page(), problem).into());
        }
        self.count_io(builder.commit(|writer| Ok(writer.copy_auxiliaries(old.view())?))?);
        self.file().map(drop)
    }
}
