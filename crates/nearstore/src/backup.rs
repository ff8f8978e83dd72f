//! Copies of a store that is in use.

use std::io::{self, Read, Write};
use std::path::Path;

use nearstore_pager::{Backend, NewFile, PAGE_SIZE};

use crate::{Options, Result, Snapshot, Store};

impl Snapshot {
    /// Writes the bytes of a store's file that holds this commit, with everything in it. Writers go on
    /// meanwhile. Each page is verified, and free ones are written as zeros.
    ///
    /// # Errors
    /// [Those of any read](crate#errors), and [`Error::Io`](crate::Error::Io) from `out`.
    pub fn write_copy(&self, mut out: impl Write) -> Result<()> {
        self.copy_pages(|pages| out.write_all(pages))?;
        Ok(out.flush()?)
    }

    fn copy_pages(&self, mut write: impl FnMut(&[u8]) -> io::Result<()>) -> Result<()> {
        self.ensure_committed()?;
        let mut advance =
            self.view().resources.stage("copying pages", self.txn.meta().pages.into());
        Ok(self.txn.copy(|pages| {
            write(pages)?;
            advance((pages.len() / PAGE_SIZE) as u64)
        })?)
    }
}

impl Store {
    /// Makes a durable copy of the last commit, as [`Snapshot::write_copy`] does. The file appears when it
    /// is complete, and is no more open than the store's own.
    ///
    /// # Errors
    /// [`Error::AlreadyExists`](crate::Error::AlreadyExists) if `path` does, and [those of any
    /// read](crate#errors).
    pub fn backup(&self, path: impl AsRef<Path>) -> Result<()> {
        let options = &self.shared.options;
        let copy = NewFile::copy_of(
            self.path(),
            path.as_ref(),
            false,
            options.is_direct(),
            options.lock_wait,
        )?;
        let mut offset = 0;
        self.read()?.copy_pages(|pages| {
            copy.write_at(pages, offset)?;
            offset += pages.len() as u64;
            Ok(())
        })?;
        copy.sync()?;
        copy.publish()?;
        copy.unlock_writer();
        Ok(())
    }
}

impl Options {
    /// A temporary store from the bytes of a store's file, such as [`Snapshot::write_copy`] gives.
    ///
    /// # Errors
    /// As [`Self::open`].
    pub fn read_copy(&self, mut bytes: impl Read) -> Result<Store> {
        let file = self.temporary_file()?;
        io::copy(&mut bytes, &mut file.file())?;
        Store::open_unnamed(self.clone(), file)
    }
}
