//! A store's file, as the rows of a shadow table.
//!
//! The host gives atomicity, durability and isolation. So a sync does nothing, there are no locks, and no
//! page is kept for another connection's readers.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use nearstore::PAGE_SIZE;
use nearstore_pager::Backend;
use parking_lot::Mutex;

use crate::error::{Error, Result, code};
use crate::ffi::Blob;
use crate::shadow::{Shadow, pages_suffix};
use crate::value::Sql;

#[derive(Debug)]
pub struct Pages {
    shadow: Arc<Shadow>,
    /// The table's name as a blob takes it, and as a statement does.
    bare_name: String,
    table: String,
    blob: Mutex<Option<Blob>>,
    /// Cleared when the host rolls back, after which nothing that a store still wants to write may reach it.
    is_writable: AtomicBool,
    /// The host's own error, which the store can pass on only as words.
    failure: Mutex<Option<Error>>,
}

fn page_at(offset: u64) -> i64 {
    debug_assert!(offset.is_multiple_of(PAGE_SIZE as u64));
    (offset / PAGE_SIZE as u64) as i64
}

impl Pages {
    pub fn new(shadow: Arc<Shadow>, store: usize) -> Self {
        let suffix = pages_suffix(store);
        Self {
            bare_name: format!("{}_{suffix}", shadow.name),
            table: shadow.table(&suffix),
            shadow,
            blob: Mutex::default(),
            is_writable: AtomicBool::new(false),
            failure: Mutex::default(),
        }
    }

    pub fn create(&self) -> Result<()> {
        let sql =
            format!("create table {}(page integer primary key, data blob not null)", self.table);
        self.shadow.run(&sql, &[]).map(drop)
    }

    pub fn set_writable(&self, is_writable: bool) {
        self.is_writable.store(is_writable, Relaxed);
    }

    /// Is called before control goes back to SQLite, since an open blob would hold up `drop` and `vacuum`. Returns any
    /// error that the host has given since the last call.
    pub fn rest(&self) -> Option<Error> {
        self.blob.lock().take();
        self.failure.lock().take()
    }

    fn for_store<T>(&self, outcome: Result<T>) -> io::Result<T> {
        outcome.map_err(|error| {
            let words = io::Error::other(error.message.clone());
            self.failure.lock().get_or_insert(error);
            words
        })
    }

    fn read_page(&self, page: i64, out: &mut [u8]) -> Result<()> {
        let open = self.blob.lock().take();
        let blob = match open {
            Some(blob) => blob.move_to(page),
            None => self
                .shadow
                .connection
                .open_blob([&self.shadow.schema, &self.bare_name, "data"], page),
        };
        match blob {
            Ok(blob) if blob.read(out)? => *self.blob.lock() = Some(blob),
            Err(error) if error.code != code::ERROR => return Err(error),
            // A row that is missing or is no page reads as a hole in a file would, and the store reports it as damage.
            _ => out.fill(0),
        }
        Ok(())
    }

    fn change(&self, sql: &str, parameters: &[Sql<'_>]) -> io::Result<()> {
        if !self.is_writable.load(Relaxed) {
            return Err(io::Error::other("the transaction has been rolled back"));
        }
        self.blob.lock().take();
        self.for_store(self.shadow.insert(sql, parameters)).map(drop)
    }
}

impl Backend for Pages {
    fn read_at(&self, buf: &mut [u8], offset: u64) -> io::Result<()> {
        for (page, out) in (page_at(offset)..).zip(buf.chunks_mut(PAGE_SIZE)) {
            self.for_store(self.read_page(page, out))?;
        }
        Ok(())
    }

    fn write_at(&self, buf: &[u8], offset: u64) -> io::Result<()> {
        // Unlike `or replace`, this overwrites the row in place, and starts no savepoint.
        let sql = format!(
            "insert into {} values (?, ?) on conflict do update set data = excluded.data",
            self.table
        );
        for (page, data) in (page_at(offset)..).zip(buf.chunks(PAGE_SIZE)) {
            self.change(&sql, &[Sql::Integer(page), Sql::Blob(data.into())])?;
        }
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn size(&self) -> io::Result<u64> {
        let last = self.for_store(
            self.shadow.integer(&format!("select max(page) from {}", self.table), &[]),
        )?;
        let pages = last.map_or(0, |last| last.clamp(-1, u32::MAX.into()) + 1);
        Ok(pages as u64 * PAGE_SIZE as u64)
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        let pages = page_at(size);
        self.change(
            &format!("delete from {} where page >= ?", self.table),
            &[Sql::Integer(pages)],
        )?;
        if pages == 0 {
            return Ok(());
        }
        let sql = format!("insert into {} values (?, x'') on conflict do nothing", self.table);
        self.change(&sql, &[Sql::Integer(pages - 1)])
    }

    fn try_lock_writer(&self) -> io::Result<bool> {
        Ok(true)
    }

    fn unlock_writer(&self) {}
}
