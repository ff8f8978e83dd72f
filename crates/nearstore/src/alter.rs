//! Changing a store's columns and settings.

use crate::{Alteration, Result, Store};

impl Store {
    /// Drops, renames and adds payload columns, and changes settings, in one transaction.
    ///
    /// ```
    /// use nearstore::{Alteration, Options, Schema};
    ///
    /// let schema = Schema::points(2).with_payload_columns(["nme", "scratch"]);
    /// let store = Options::new().temporary(schema)?.finish()?;
    /// store.alter(Alteration::new().drop_column("scratch").rename_column("nme", "name"))?;
    /// assert_eq!(store.schema().payload_columns, ["name"]);
    /// # Ok::<(), nearstore::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::InvalidArgument`](crate::Error::InvalidArgument) for a name that is no column, or a new one that is blank
    /// or taken; and [those of any write](crate#errors).
    pub fn alter(&self, alteration: Alteration) -> Result<()> {
        let (mut writer, file) = self.begin_write(self.shared.options.lock_wait)?;
        writer.alter(&alteration)?;
        file.catalogs.note(writer.view().state, writer.catalog());
        Ok(())
    }
}
