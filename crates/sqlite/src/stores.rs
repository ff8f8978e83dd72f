//! The stores of one virtual table, kept in step with the host's transaction.
//!
//! Changes gather in a transaction of each store, which is committed into the shadow tables before the host commits or
//! starts a savepoint. So whatever the host rolls back, the open transactions hold only later changes, and are dropped.
//!
//! After a rollback a commit's number is used again, and a cached node may then be another under the same name. So
//! each commit gets a random *stamp*, and the pools are kept only if the last one that we saw is among the latest.

use std::cell::{Cell, RefCell};
use std::sync::Arc;

use nearstore::{Options, Snapshot, Store, Transaction};

use crate::column::inner_name;
use crate::declaration::Declaration;
use crate::error::{Error, Result, code, refuse};
use crate::pages::Pages;
use crate::session::Limits;
use crate::shadow::{STATE, Shadow};
use crate::value::Sql;

/// The version of the shadow tables' layout. Each store has its own besides.
const LAYOUT: i64 = 1;
const STAMP_BYTES: usize = 8;
/// A connection that has missed more commits than this starts with empty pools.
const KEPT_STAMPS: usize = 64;

/// The pool of a store's first use. Filling a large one takes longer than a search, and many connections make only one.
const FIRST_POOL_PAGES: usize = 64;

/// A record's id. Ids keep the order of rowids, so ties go to the smaller rowid.
pub fn id_of(rowid: i64) -> u64 {
    (rowid ^ i64::MIN) as u64
}

pub fn rowid_of(id: u64) -> i64 {
    id as i64 ^ i64::MIN
}

#[derive(Default)]
struct Handle {
    store: Option<Store>,
    /// How often it has been used, as far as that matters.
    uses: u8,
    /// There is never both a snapshot and a transaction.
    snapshot: Option<Snapshot>,
    transaction: Option<Transaction>,
}

#[derive(Default)]
struct Open {
    handles: Vec<Handle>,
    /// Those of the commits that the stores were last seen to have, the latest first.
    stamps: Vec<u8>,
    limits: Limits,
    /// Why a change stopped halfway. Nothing can be read or committed until the host rolls that back.
    broken_by: Option<Error>,
}

pub struct Stores {
    shadow: Arc<Shadow>,
    pages: Vec<Arc<Pages>>,
    /// It is borrowed during each call, and our own statements can make SQLite call again meanwhile.
    open: RefCell<Open>,
    was_rolled_back: Cell<bool>,
    /// Whether the host's transaction has created the table. SQLite does not tell it of a rollback to before that.
    is_new: Cell<bool>,
    /// Whether the stamps have been read in the current statement.
    is_current: Cell<bool>,
    limits: Cell<Limits>,
}

/// The stores during one call from SQLite.
pub struct Access<'a> {
    stores: &'a Stores,
    open: &'a mut Open,
}

impl Stores {
    pub fn new(shadow: &Arc<Shadow>, count: usize) -> Self {
        let handles = (0..count).map(|_| Handle::default()).collect();
        Self {
            shadow: shadow.clone(),
            pages: (0..count).map(|store| Arc::new(Pages::new(shadow.clone(), store))).collect(),
            open: RefCell::new(Open { handles, ..Open::default() }),
            was_rolled_back: Cell::new(false),
            is_new: Cell::new(false),
            is_current: Cell::new(false),
            limits: Cell::default(),
        }
    }

    /// Makes the shadow tables, with an empty store in each.
    pub fn create(&self, declaration: &Declaration) -> Result<()> {
        // An earlier table of this name may have left changes.
        self.roll_back(true);
        self.open.borrow_mut().close_all();
        self.is_new.set(true);
        let state = self.shadow.table(STATE);
        self.shadow.run(
            &format!("create table {state}(layout integer not null, stamps blob not null)"),
            &[],
        )?;
        self.shadow.insert(
            &format!("insert into {state} values ({LAYOUT}, randomblob({STAMP_BYTES}))"),
            &[],
        )?;
        let indexed = Vec::from_iter(declaration.metadata().map(|(place, _)| inner_name(place)));
        for (pages, searched) in self.pages.iter().zip(&declaration.searched) {
            pages.create()?;
            pages.set_writable(true);
            let builder =
                options(self.limits.get()).build_backend(pages.clone(), searched.schema.clone());
            let made = builder.and_then(|builder| builder.finish()?.index_columns(&indexed));
            let cause = pages.rest();
            made.map_err(|error| {
                cause.unwrap_or(error.into()).of(&declaration.columns[searched.column].name)
            })?;
        }
        Ok(())
    }

    /// Is called when a statement starts to use the table. Another connection may have changed it since the last.
    pub fn start_statement(&self, limits: Limits) {
        self.is_current.set(false);
        self.limits.set(limits);
    }

    /// It runs no statement, and leaves the rest to the next access.
    pub fn roll_back(&self, is_whole: bool) {
        // If we are at work, the savepoint is that of a statement of our own, whose error says enough.
        if is_whole || self.open.try_borrow().is_ok() {
            self.was_rolled_back.set(true);
            self.pages.iter().for_each(|pages| pages.set_writable(false));
        }
    }

    pub fn note_commit(&self) {
        self.is_new.set(false);
    }

    /// Finds out whether a new table's changes have been rolled back, and its creation with them.
    fn notice_silent_rollback(&self) -> Result<()> {
        let Ok(open) = self.open.try_borrow() else { return Ok(()) };
        if !self.is_new.get() || !open.is_unsettled() {
            return Ok(());
        }
        let is_gone = match read_stamps(&self.shadow) {
            Ok(stamps) => stamps != open.stamps,
            Err(_) if !self.shadow.has(STATE)? => true,
            Err(error) => return Err(error),
        };
        if is_gone {
            self.roll_back(true);
        }
        Ok(())
    }

    /// Lends the stores, as the host now has them.
    pub fn access<T>(&self, work: impl FnOnce(&mut Access<'_>) -> Result<T>) -> Result<T> {
        self.notice_silent_rollback()?;
        let Ok(mut open) = self.open.try_borrow_mut() else {
            return refuse("the table was used again while it was at work");
        };
        let mut access = Access { stores: self, open: &mut open };
        let outcome = access.catch_up().and_then(|()| work(&mut access));
        let causes = Vec::from_iter(self.pages.iter().filter_map(|pages| pages.rest()));
        outcome.map_err(|error| causes.into_iter().next().unwrap_or(error))
    }

    /// Commits the stores' transactions into the host's.
    pub fn flush(&self) -> Result<()> {
        self.notice_silent_rollback()?;
        // A savepoint during our own work is that of one of our statements, which needs nothing flushed.
        let Ok(open) = self.open.try_borrow() else { return Ok(()) };
        let is_due = open.is_unsettled();
        drop(open);
        if !is_due || self.was_rolled_back.get() {
            return Ok(());
        }
        self.access(|access| access.flush())
    }
}

impl Drop for Stores {
    fn drop(&mut self) {
        self.pages.iter().for_each(|pages| pages.set_writable(false));
    }
}

fn options(limits: Limits) -> Options {
    // Only the calling thread may touch the connection.
    limits.options().threads(1).background_thread(false).read_ahead(false).cluster_inserts(true)
}

impl Open {
    fn has_changes(&self) -> bool {
        self.handles.iter().any(|handle| handle.transaction.is_some())
    }

    fn is_unsettled(&self) -> bool {
        self.broken_by.is_some() || self.has_changes()
    }

    fn close_all(&mut self) {
        self.handles.fill_with(Handle::default);
    }
}

impl Access<'_> {
    fn catch_up(&mut self) -> Result<()> {
        let Self { stores, open } = self;
        if stores.was_rolled_back.take() {
            stores.is_current.set(false);
            if open.broken_by.take().is_some() {
                open.close_all();
            }
            open.handles.iter_mut().for_each(|handle| handle.transaction = None);
        }
        if let Some(cause) = &open.broken_by {
            let message =
                format!("an earlier change stopped halfway, so roll back ({})", cause.message);
            return Err(Error::new(code::ERROR, message));
        }
        // Nobody else can write while we have changes.
        if stores.is_current.get() || open.has_changes() {
            return Ok(());
        }
        let stamps = read_stamps(&stores.shadow)?;
        if stamps != open.stamps {
            open.handles.iter_mut().for_each(|handle| handle.snapshot = None);
        }
        let is_ancestor = stamps.chunks(STAMP_BYTES).any(|stamp| open.stamps.starts_with(stamp));
        if !is_ancestor || open.limits != stores.limits.get() {
            open.close_all();
        }
        open.stamps = stamps;
        open.limits = stores.limits.get();
        stores.is_current.set(true);
        Ok(())
    }

    pub fn store(&mut self, store: usize) -> Result<&Store> {
        let Open { handles, limits, .. } = &mut *self.open;
        let handle = &mut handles[store];
        if handle.store.is_none() {
            let first = options(*limits).pool_pages(limits.pool_pages.min(FIRST_POOL_PAGES));
            handle.store = Some(first.open_backend(self.stores.pages[store].clone())?);
        }
        let store = handle.store.as_ref().expect("it has just been opened");
        handle.uses = handle.uses.saturating_add(1);
        if handle.uses == 2 {
            store.reset_pool(limits.pool_pages)?;
        }
        Ok(store)
    }

    /// Reads a store, with any changes so far.
    pub fn read<T>(
        &mut self,
        store: usize,
        work: impl FnOnce(&Snapshot) -> Result<T>,
    ) -> Result<T> {
        let handle = &self.open.handles[store];
        if let Some(transaction) = &handle.transaction {
            return work(&*transaction.read()?);
        }
        let kept = self.open.handles[store].snapshot.take();
        let opened = self.store(store)?;
        let snapshot = kept.map_or_else(|| opened.read(), Ok)?;
        // The older commit, which the store falls back on, is not the one that the host's other tables go with.
        if let Some(damage) = snapshot.recovered_from() {
            return Err(Error::damaged(damage.to_string()));
        }
        work(self.open.handles[store].snapshot.insert(snapshot))
    }

    pub fn transaction(&mut self, store: usize) -> Result<&mut Transaction> {
        if self.open.handles[store].transaction.is_none() {
            self.read(store, |_| Ok(()))?;
            self.open.handles[store].snapshot = None;
            self.stores.pages[store].set_writable(true);
            self.open.handles[store].transaction = Some(self.store(store)?.write()?);
        }
        Ok(self.open.handles[store].transaction.as_mut().expect("it has just begun"))
    }

    /// Runs work that leaves the table unsound if it fails or panics. SQLite does not undo every failed statement.
    pub fn without_return<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.open.broken_by = Some(Error::new(code::ERROR, "a bug in nearstore"));
        let outcome = work(self);
        self.open.broken_by = outcome.as_ref().err().cloned();
        outcome
    }

    pub fn flush(&mut self) -> Result<()> {
        if !self.open.has_changes() {
            return Ok(());
        }
        self.without_return(|Access { stores, open }| {
            for handle in &mut open.handles {
                handle.transaction.take().map(Transaction::commit).transpose()?;
            }
            // SQLite's generator differs between forked processes, as ours need not.
            let fresh = stores.shadow.run(&format!("select randomblob({STAMP_BYTES})"), &[])?;
            let Some([Sql::Blob(stamp)]) = fresh.as_deref() else {
                return refuse("randomblob gave no blob");
            };
            let mut stamps = [stamp, &open.stamps[..]].concat();
            stamps.truncate(KEPT_STAMPS * STAMP_BYTES);
            let sql =
                format!("update {} set stamps = ? where rowid = 1", stores.shadow.table(STATE));
            stores.shadow.run(&sql, &[Sql::Blob((&stamps).into())])?;
            open.stamps = stamps;
            Ok(())
        })
    }
}

fn read_stamps(shadow: &Shadow) -> Result<Vec<u8>> {
    let sql = format!("select layout, stamps from {} where rowid = 1", shadow.table(STATE));
    match shadow.run(&sql, &[])?.as_deref() {
        Some([Sql::Integer(LAYOUT), Sql::Blob(stamps)])
            if !stamps.is_empty() && stamps.len().is_multiple_of(STAMP_BYTES) =>
        {
            Ok(stamps.to_vec())
        }
        Some([Sql::Integer(layout), _]) if *layout > LAYOUT => {
            refuse("a later release of nearstore has written this table")
        }
        _ => Err(Error::damaged(format!("the shadow table {}_{STATE} is damaged", shadow.name))),
    }
}
