//! A virtual table's life: it is created, connected, renamed and dropped.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use crate::changes::ChangeCount;
use crate::cursor::TableCursor;
use crate::declaration::Declaration;
use crate::error::{Error, Result, refuse};
use crate::ffi::{Argument, IndexInfo, Offer, Place, VirtualTable};
use crate::nearest::Cost;
use crate::plan;
use crate::rows::Rows;
use crate::session::Session;
use crate::shadow::{PAGES, ROWS, STATE, Shadow, pages_suffix};
use crate::stores::Stores;
use crate::value::quoted;

/// All that a connection has of one table.
pub struct Collection {
    pub place: Place,
    pub session: Rc<Session>,
    pub declaration: Declaration,
    pub shadow: Arc<Shadow>,
    pub rows: Rows,
    pub stores: Stores,
    pub changes: ChangeCount,
    pub last_search: RefCell<Cost>,
}

/// When the schema changes, SQLite connects a table again while the old one still has changes to commit. So those share a collection.
pub struct Table(Rc<Collection>);

impl Collection {
    fn new(session: &Rc<Session>, place: Place) -> Result<Self> {
        let declaration = Declaration::parse(&place.arguments)?;
        let shadow =
            Arc::new(Shadow::new(session.connection, place.schema.clone(), place.name.clone()));
        Ok(Self {
            rows: Rows::new(&shadow, &declaration),
            stores: Stores::new(&shadow, declaration.searched.len()),
            session: session.clone(),
            changes: ChangeCount::default(),
            last_search: RefCell::default(),
            place,
            declaration,
            shadow,
        })
    }

    pub fn start_statement(&self) {
        self.stores.start_statement(self.session.limits.get());
    }

    /// Puts the table's name before an error.
    pub fn named<T>(&self, outcome: Result<T>) -> Result<T> {
        outcome.map_err(|error| error.of(&self.place.name))
    }

    pub fn lacks_row(&self, rowid: i64) -> Error {
        Error::damaged(format!("only some of its shadow tables have row {rowid}"))
    }

    fn suffixes(&self) -> impl Iterator<Item = String> {
        let pages = (0..self.declaration.searched.len()).map(pages_suffix);
        [ROWS, STATE].map(String::from).into_iter().chain(pages)
    }
}

fn ensure_not_of_sqlite_vec(session: &Session, place: &Place) -> Result<()> {
    let shadow = Shadow::new(session.connection, place.schema.clone(), place.name.clone());
    if !shadow.has(STATE)? && shadow.has("chunks")? && shadow.has("rowids")? {
        let name = quoted(&place.name);
        return refuse(format!(
            "sqlite-vec wrote this table. To move it, load sqlite-vec and then nearstore, create a table `new` with the \
             same columns `using nearstore`, and run `insert into new select * from {name}`. Only if that succeeds, run \
             `pragma legacy_alter_table = on; drop table {name}; alter table new rename to {name}; \
             pragma legacy_alter_table = off`"
        ));
    }
    Ok(())
}

impl VirtualTable for Table {
    type Shared = Rc<Session>;
    type Cursor = TableCursor;

    fn connect(session: &Rc<Session>, place: Place, is_new: bool) -> Result<(Self, String)> {
        let name = place.name.clone();
        let connect = || {
            if !is_new {
                ensure_not_of_sqlite_vec(session, &place)?;
            }
            let collection = session.collection(place, |place| Collection::new(session, place))?;
            if is_new {
                collection.rows.create()?;
                collection.stores.create(&collection.declaration)?;
            }
            let columns = collection.declaration.to_sql();
            Ok((Self(collection), columns))
        };
        connect().map_err(|error: Error| error.of(&name))
    }

    fn best_index(&self, info: &IndexInfo) -> Result<Option<Offer>> {
        self.0.session.note_planned(&self.0);
        self.0.named(plan::offer(&self.0.declaration, info))
    }

    fn open(&self) -> TableCursor {
        TableCursor::new(self.0.clone())
    }

    fn update(&self, arguments: &[Argument<'_>]) -> Result<i64> {
        self.0.named(self.0.change(arguments))
    }

    fn flush(&self) -> Result<()> {
        self.0.named(self.0.stores.flush())
    }

    fn commit(&self) {
        self.0.stores.note_commit();
    }

    fn roll_back(&self, is_whole: bool) {
        self.0.changes.note(None);
        self.0.stores.roll_back(is_whole);
    }

    /// SQLite then connects the table afresh, so this one keeps its old name.
    fn rename(&self, name: &str) -> Result<()> {
        self.flush()?;
        for suffix in self.0.suffixes() {
            let new = quoted(&format!("{name}_{suffix}"));
            self.0.shadow.run(
                &format!("alter table {} rename to {new}", self.0.shadow.table(&suffix)),
                &[],
            )?;
        }
        Ok(())
    }

    fn destroy(&self) -> Result<()> {
        // The changes so far must outlast a drop that fails.
        self.flush()?;
        for suffix in self.0.suffixes() {
            self.0
                .shadow
                .run(&format!("drop table if exists {}", self.0.shadow.table(&suffix)), &[])?;
        }
        Ok(())
    }

    fn is_shadow(suffix: &str) -> bool {
        let number = suffix.strip_prefix(PAGES).map(str::parse::<usize>);
        [ROWS, STATE].contains(&suffix) || matches!(number, Some(Ok(_)))
    }
}
