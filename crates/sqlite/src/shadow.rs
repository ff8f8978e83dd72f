//! The ordinary tables in which a virtual table keeps everything, and the statements that run on them.

use std::collections::HashMap;

use parking_lot::Mutex;

use crate::error::Result;
use crate::ffi::{Connection, Statement};
use crate::value::{Sql, quoted};

/// Every column but the searched ones.
pub const ROWS: &str = "rows";
/// One row, with the layout's version and the stamps of the last commits.
pub const STATE: &str = "state";
/// With a number after it, the pages of one store.
pub const PAGES: &str = "pages";

const MAX_IDLE_STATEMENTS: usize = 64;

#[derive(Debug)]
pub struct Shadow {
    pub connection: Connection,
    pub schema: String,
    pub name: String,
    idle: Mutex<HashMap<String, Statement>>,
}

pub fn pages_suffix(store: usize) -> String {
    format!("{PAGES}{store}")
}

impl Shadow {
    pub fn new(connection: Connection, schema: String, name: String) -> Self {
        Self { connection, schema, name, idle: Mutex::default() }
    }

    /// The full name of one of the tables.
    pub fn table(&self, suffix: &str) -> String {
        format!("{}.{}", quoted(&self.schema), quoted(&format!("{}_{suffix}", self.name)))
    }

    /// Whether the database has one of the tables.
    pub fn has(&self, suffix: &str) -> Result<bool> {
        let schema = quoted(&self.schema);
        let sql = format!("select 1 from {schema}.sqlite_master where name = ? collate nocase");
        let name = format!("{}_{suffix}", self.name);
        Ok(self.run(&sql, &[Sql::text(name)])?.is_some())
    }

    /// A statement that is ready to run. Hand it to [`Self::finish`] if it may be needed again.
    pub fn start(&self, sql: &str, parameters: &[Sql<'_>]) -> Result<(String, Statement)> {
        let idle = self.idle.lock().remove_entry(sql);
        let (sql, mut statement) = match idle {
            Some(idle) => idle,
            None => (sql.to_owned(), self.connection.prepare(sql)?),
        };
        statement.bind(parameters)?;
        Ok((sql, statement))
    }

    pub fn finish(&self, (sql, mut statement): (String, Statement)) {
        statement.reset();
        let mut idle = self.idle.lock();
        if idle.len() == MAX_IDLE_STATEMENTS {
            idle.clear();
        }
        idle.insert(sql, statement);
    }

    /// Runs a statement, and returns any first row.
    pub fn run(&self, sql: &str, parameters: &[Sql<'_>]) -> Result<Option<Vec<Sql<'static>>>> {
        let mut started = self.start(sql, parameters)?;
        let row = started.1.next_row()?;
        self.finish(started);
        Ok(row)
    }

    /// The same for a statement that gives one integer, or null.
    pub fn integer(&self, sql: &str, parameters: &[Sql<'_>]) -> Result<Option<i64>> {
        Ok(self.run(sql, parameters)?.and_then(|row| row[0].whole_number()))
    }

    /// Runs an insert and returns its rowid, which the application does not get to see as its own last one.
    pub fn insert(&self, sql: &str, parameters: &[Sql<'_>]) -> Result<i64> {
        let own = self.connection.last_insert_rowid();
        let outcome = self.run(sql, parameters);
        let rowid = self.connection.last_insert_rowid();
        self.connection.set_last_insert_rowid(own);
        outcome.map(|_| rowid)
    }
}
