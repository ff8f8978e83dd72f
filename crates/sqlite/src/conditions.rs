//! A query's conditions on the columns that are not searched.
//!
//! Each goes to the store's planner if that compares as SQLite would, and otherwise to SQLite itself, as a test of a row of
//! the shadow table.

use nearstore::Schema;
use nearstore::columns::{Filter, Value};

use crate::column::{KEY, Role, SqlType, cell, inner_name};
use crate::error::{Result, refuse};
use crate::ffi::Argument;
use crate::plan::Term;
use crate::plan::operator::*;
use crate::stores::id_of;
use crate::table::Collection;
use crate::value::{Sql, quoted};

/// Conditions that are joined by `and`, and their parameters.
pub struct Conjunction<T> {
    pub clauses: Vec<String>,
    pub parameters: Vec<T>,
}

impl<T> Default for Conjunction<T> {
    fn default() -> Self {
        Self { clauses: Vec::new(), parameters: Vec::new() }
    }
}

impl<T> Conjunction<T> {
    fn add(&mut self, clause: String, parameters: impl IntoIterator<Item = T>) {
        self.clauses.push(clause);
        self.parameters.extend(parameters);
    }
}

#[derive(Default)]
pub struct Conditions {
    in_store: Conjunction<Value>,
    pub in_sql: Conjunction<Sql<'static>>,
}

fn symbol(operator: u8) -> Result<&'static str> {
    Ok(match operator {
        EQUAL => "=",
        UNEQUAL => "!=",
        LESS => "<",
        AT_MOST => "<=",
        GREATER => ">",
        AT_LEAST => ">=",
        IN => "in",
        IS | IS_NULL => "is",
        IS_NOT | IS_NOT_NULL => "is not",
        LIKE => "like",
        GLOB => "glob",
        REGEXP => "regexp",
        _ => return refuse(format!("SQLite's operator {operator} is not known")),
    })
}

/// The values that a term compares a column with.
pub struct Comparands {
    /// One, or those of a list.
    pub values: Vec<Sql<'static>>,
    /// Whether text meets a number. If that is from a column of numbers, SQLite would read the text as a number too, and
    /// so pass more rows. It does not tell us which it is.
    pub is_in_doubt: bool,
}

impl Comparands {
    pub fn of(sql_type: SqlType, term: &Term, argument: &Argument<'_>) -> Result<Self> {
        let mut own = Self { values: Vec::new(), is_in_doubt: false };
        let mut add = |argument: &Argument<'_>| {
            own.is_in_doubt |= sql_type == SqlType::Text && argument.get().number().is_some();
            own.values.push(sql_type.comparand(argument));
        };
        match term.operator {
            IN => argument.each_member(add)?,
            IS_NULL | IS_NOT_NULL => own.values.push(Sql::Null),
            LIKE | GLOB | REGEXP => own.values.push(argument.get()),
            _ => add(argument),
        }
        Ok(own)
    }
}

/// The rowids of the keys that equal any of some values, ascending. Some may have no row.
pub fn rowids_among(collection: &Collection, values: &[Sql<'_>]) -> Result<Vec<i64>> {
    let mut rowids = Vec::new();
    for value in values {
        let is_text = collection.declaration.has_text_key();
        rowids.extend(if is_text { collection.rows.find(value)? } else { value.whole_number() });
    }
    rowids.sort_unstable();
    rowids.dedup();
    Ok(rowids)
}

/// Whether a value is of the class that a column holds, so that the two compare by more than their types.
fn is_alike(sql_type: SqlType, value: &Sql<'_>) -> bool {
    match value {
        Sql::Integer(_) | Sql::Real(_) => {
            matches!(sql_type, SqlType::Integer | SqlType::Real | SqlType::Boolean)
        }
        Sql::Text(_) => sql_type == SqlType::Text,
        Sql::Blob(_) => sql_type == SqlType::Blob,
        Sql::Null => false,
    }
}

impl Conditions {
    pub fn add(
        &mut self,
        collection: &Collection,
        term: &Term,
        values: Vec<Sql<'static>>,
    ) -> Result<()> {
        let column = &collection.declaration.columns[term.column];
        let is_ordering = matches!(term.operator, LESS | AT_MOST | GREATER | AT_LEAST);
        // Bytes of UTF-16 are in another order than those of UTF-8.
        let goes_by_bytes = term.collation.is_empty()
            && !(is_ordering
                && column.sql_type == SqlType::Text
                && collection.session.is_utf16()?);
        let is_added = match column.role {
            _ if !goes_by_bytes || matches!(term.operator, LIKE | GLOB | REGEXP) => false,
            Role::Key => self.add_on_key(collection, term.operator, &values)?,
            Role::Metadata => self.add_on_metadata(term, column.sql_type, &values)?,
            Role::Auxiliary | Role::Searched(_) => false,
        };
        if is_added { Ok(()) } else { self.in_sql.add_term(term, values) }
    }

    fn add_on_key(
        &mut self,
        collection: &Collection,
        operator: u8,
        values: &[Sql<'_>],
    ) -> Result<bool> {
        let id = |rowid| Value::Integer(id_of(rowid).into());
        match (operator, values) {
            (EQUAL | IS | IN, _) => {
                let ids = rowids_among(collection, values)?.into_iter().map(id);
                self.in_store.add("id() in ?".to_owned(), [Value::List(ids.collect())]);
            }
            (LESS | AT_MOST | GREATER | AT_LEAST | UNEQUAL, [value])
                if collection.declaration.columns[KEY].sql_type == SqlType::Integer
                    && let Some(rowid) = value.whole_number() =>
            {
                self.in_store.add(format!("id() {} ?", symbol(operator)?), [id(rowid)]);
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn add_on_metadata(
        &mut self,
        term: &Term,
        sql_type: SqlType,
        values: &[Sql<'_>],
    ) -> Result<bool> {
        let name = inner_name(term.column);
        let alike = values.iter().filter(|value| is_alike(sql_type, value)).map(cell);
        match (term.operator, values) {
            (IS | IS_NULL, [Sql::Null]) => self.in_store.add(format!("{name} is null"), []),
            (IS_NOT | IS_NOT_NULL, [Sql::Null]) => {
                self.in_store.add(format!("{name} is not null"), [])
            }
            // A value of another class equals nothing, and nothing compares with a null.
            (EQUAL | IS | IN, _) | (_, [Sql::Null]) => {
                self.in_store.add(format!("{name} in ?"), [Value::List(alike.collect())]);
            }
            (_, [value]) if !is_alike(sql_type, value) => return Ok(false),
            (IS_NOT, _) => self.in_store.add(format!("({name} is null or {name} != ?)"), alike),
            (operator, _) => self.in_store.add(format!("{name} {} ?", symbol(operator)?), alike),
        }
        Ok(true)
    }

    /// What the store is to test.
    pub fn filter(&self, schema: &Schema) -> Result<Option<Filter>> {
        let Conjunction { clauses, parameters } = &self.in_store;
        if clauses.is_empty() {
            return Ok(None);
        }
        Ok(Some(Filter::parse_with(&clauses.join(" and "), parameters, schema)?))
    }
}

impl Conjunction<Sql<'static>> {
    pub fn add_term(&mut self, term: &Term, values: Vec<Sql<'static>>) -> Result<()> {
        let mut left = inner_name(term.column);
        if !term.collation.is_empty() {
            left += &format!(" collate {}", quoted(&term.collation));
        }
        let places = vec!["?"; values.len()].join(", ");
        self.add(format!("{left} {} ({places})", symbol(term.operator)?), values);
        Ok(())
    }

    /// A statement that gives the rowids of the rows that pass, in the order of their keys. If it is `for_one` rowid, that is its
    /// last parameter.
    pub fn select(&self, collection: &Collection, for_one: bool) -> String {
        let mut clauses = self.clauses.clone();
        clauses.push(if for_one { "rowid = ?" } else { "1" }.to_owned());
        let (table, key) = (&collection.rows.table, inner_name(KEY));
        format!("select rowid from {table} where {} order by {key}", clauses.join(" and "))
    }
}
