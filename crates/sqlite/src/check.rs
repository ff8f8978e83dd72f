//! `nearstore_check`.

use crate::error::{Error, Result, code};
use crate::shadow::STATE;
use crate::stores::{Access, rowid_of};
use crate::table::Collection;

/// No more are listed.
const MAX_PROBLEMS: usize = 100;

impl Collection {
    /// What is wrong with the stores, or between them and the shadow table of rows.
    pub fn check(&self) -> Result<Vec<String>> {
        // While this statement is unfinished, all the others see one commit of the host.
        let mut holder =
            self.shadow.start(&format!("select 1 from {}", self.shadow.table(STATE)), &[])?;
        holder.1.next_row()?;
        self.start_statement();
        let mut problems = Vec::new();
        for (store, searched) in self.declaration.searched.iter().enumerate() {
            let name = &self.declaration.columns[searched.column].name;
            let note = &mut |problem: String| {
                if problems.len() < MAX_PROBLEMS {
                    problems.push(format!("{name}: {problem}"));
                }
            };
            match self.stores.access(|stores| self.check_store(stores, store, note)) {
                Err(Error { code: code::CORRUPT_VTAB, message }) => note(message),
                outcome => outcome?,
            }
        }
        Ok(problems)
    }

    fn check_store(
        &self,
        stores: &mut Access<'_>,
        store: usize,
        note: &mut dyn FnMut(String),
    ) -> Result<()> {
        stores.flush()?;
        if stores.store(store)?.check(|damage| note(damage.to_string()))?.problems > 0 {
            return Ok(());
        }
        let rows =
            self.shadow.integer(&format!("select count(*) from {}", self.rows.table), &[])?;
        stores.read(store, |snapshot| {
            let mut records = snapshot.query().rows();
            while let Some(record) = records.next_row()? {
                let rowid = rowid_of(record.id);
                match self.rows.get(rowid)? {
                    None => note(self.lacks_row(rowid).message),
                    Some(row) if self.payload_of(&row) != record.payload => {
                        note(format!("its shadow tables differ on the metadata of row {rowid}"));
                    }
                    Some(_) => {}
                }
            }
            if rows != Some(snapshot.len() as i64) {
                note(format!("it has {} vectors for {} rows", snapshot.len(), rows.unwrap_or(0)));
            }
            Ok(())
        })
    }
}
