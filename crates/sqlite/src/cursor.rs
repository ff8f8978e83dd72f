//! A cursor on a table: where its rows come from, and their columns.

use std::rc::Rc;

use crate::column::{KEY, Role};
use crate::conditions::{Comparands, Conjunction, rowids_among};
use crate::error::Result;
use crate::ffi::{Argument, Cursor, Statement};
use crate::nearest::Nearest;
use crate::plan::operator::{EQUAL, IN, MATCH};
use crate::plan::{self, Term};
use crate::rows::Row;
use crate::table::Collection;
use crate::value::{Answer, Sql};

enum Source {
    Nothing,
    /// A statement on the shadow table of rows.
    Scan((String, Statement)),
    /// The rowids of a list of keys. Some may have no row.
    Listed(std::vec::IntoIter<i64>),
    Search(Box<Nearest>),
}

pub struct TableCursor {
    /// It is dropped first, while the collection's statements are still there.
    source: Source,
    collection: Rc<Collection>,
    /// The current row's rowid, and in a search its distance.
    current: Option<(i64, Option<f64>)>,
    /// Its columns, once one has been asked for.
    row: Option<Row>,
    /// The collection's count of changes when the cursor came to it.
    changes: u64,
}

impl TableCursor {
    pub fn new(collection: Rc<Collection>) -> Self {
        Self { source: Source::Nothing, collection, current: None, row: None, changes: 0 }
    }

    fn end_source(&mut self) {
        if let Source::Scan(statement) = std::mem::replace(&mut self.source, Source::Nothing) {
            self.collection.shadow.finish(statement);
        }
    }

    fn source_for(&self, terms: &[Term], arguments: &[Argument<'_>]) -> Result<Source> {
        let collection = &*self.collection;
        if terms.iter().any(|term| term.operator == MATCH) {
            return Ok(Source::Search(Box::new(Nearest::start(collection, terms, arguments)?)));
        }
        let mut conditions = Conjunction::default();
        for (term, argument) in terms.iter().zip(arguments) {
            let key_type = collection.declaration.columns[KEY].sql_type;
            let Comparands { values, is_in_doubt } = Comparands::of(key_type, term, argument)?;
            if is_in_doubt {
                if term.operator == EQUAL {
                    // The plan has promised at most one row, and an update or a delete would stop after it.
                    collection.rows.ensure_one_key_spells(&argument.get())?;
                }
                // SQLite tests every term again, so any may be left out.
                continue;
            }
            if term.operator == IN {
                return Ok(Source::Listed(rowids_among(collection, &values)?.into_iter()));
            }
            conditions.add_term(term, values)?;
        }
        Ok(Source::Scan(
            collection
                .shadow
                .start(&conditions.select(collection, false), &conditions.parameters)?,
        ))
    }

    fn advance(&mut self) -> Result<()> {
        self.row = None;
        self.current = None;
        self.changes = self.collection.changes.total();
        match &mut self.source {
            Source::Nothing => {}
            Source::Scan((_, statement)) => {
                self.current =
                    statement.next_row()?.and_then(|row| Some((row[0].whole_number()?, None)));
            }
            Source::Listed(rowids) => {
                while self.row.is_none()
                    && let Some(rowid) = rowids.next()
                {
                    self.row = self.collection.rows.get(rowid)?;
                    self.current = self.row.as_ref().map(|_| (rowid, None));
                }
            }
            Source::Search(search) => {
                self.current =
                    search.next(&self.collection)?.map(|(rowid, distance)| (rowid, Some(distance)));
            }
        }
        Ok(())
    }

    fn value(&mut self, column: usize, may_skip: bool) -> Result<Option<Answer>> {
        let collection = &*self.collection;
        let declaration = &collection.declaration;
        let Some((rowid, distance)) = self.current else { return Ok(None) };
        let role = declaration.columns.get(column).map(|own| own.role);
        let value = match role {
            _ if may_skip && column != KEY => return Ok(None),
            None if column == declaration.distance_column() => {
                distance.map_or(Sql::Null, Sql::Real)
            }
            None => Sql::Null,
            Some(Role::Key) if !declaration.has_text_key() => Sql::Integer(rowid),
            Some(role) => {
                let has_changed = self.changes != collection.changes.total();
                if self.row.is_none() || has_changed {
                    self.row = collection.rows.get(rowid)?;
                }
                match (&self.row, role) {
                    // The row has been deleted under the cursor, and an ordinary table would give nulls too.
                    (None, _) if has_changed => Sql::Null,
                    (None, _) => return Err(collection.lacks_row(rowid)),
                    (Some(_), Role::Searched(store)) => {
                        let key = collection
                            .stores
                            .access(|stores| collection.stored_key(stores, store, rowid))?;
                        return declaration.searched[store].answer(key).map(Some);
                    }
                    (Some(row), _) => row[column].clone(),
                }
            }
        };
        Ok(Some(value.into()))
    }
}

impl Cursor for TableCursor {
    fn filter(&mut self, plan: &str, arguments: &[Argument<'_>]) -> Result<()> {
        self.end_source();
        self.collection.start_statement();
        self.source = self.collection.named(self.source_for(&plan::terms(plan)?, arguments))?;
        self.next()
    }

    fn next(&mut self) -> Result<()> {
        let outcome = self.advance();
        self.collection.named(outcome)
    }

    fn rowid(&self) -> Option<i64> {
        self.current.map(|(rowid, _)| rowid)
    }

    fn column(&mut self, column: usize, may_skip: bool) -> Result<Option<Answer>> {
        let outcome = self.value(column, may_skip);
        self.collection.named(outcome)
    }
}

impl Drop for TableCursor {
    fn drop(&mut self) {
        self.end_source();
    }
}
