//! The shadow table that has every column but the searched ones, and that gives each row its rowid.

use std::sync::Arc;

use crate::column::{KEY, Role, inner_name};
use crate::declaration::Declaration;
use crate::error::{Error, Result, code, refuse};
use crate::shadow::{ROWS, Shadow};
use crate::value::Sql;

/// A value for each of the table's columns. Those of searched columns are null.
pub type Row = Vec<Sql<'static>>;

pub struct Rows {
    shadow: Arc<Shadow>,
    pub table: String,
    /// The places of its columns among the table's.
    stored: Vec<usize>,
    definition: String,
    key_name: String,
    select: String,
    find: String,
    insert: String,
    update: String,
    delete: String,
}

impl Rows {
    pub fn new(shadow: &Arc<Shadow>, declaration: &Declaration) -> Self {
        let table = shadow.table(ROWS);
        let mut definitions = Vec::new();
        let mut names = Vec::new();
        let mut stored = Vec::new();
        let mut selected = Vec::new();
        for (place, column) in declaration.columns.iter().enumerate() {
            let name = inner_name(place);
            if let Role::Searched(_) = column.role {
                selected.push("null".to_owned());
                continue;
            }
            definitions.push(match column.role {
                // `vacuum` may renumber rows unless a column is their rowid.
                Role::Key if declaration.has_text_key() => {
                    format!("id integer primary key autoincrement, {name} text not null unique")
                }
                Role::Key => format!("{name} integer primary key autoincrement"),
                _ => format!("{name} {}", column.sql_type.name()),
            });
            stored.push(place);
            selected.push(name.clone());
            names.push(name);
        }
        let parameters = vec!["?"; stored.len()].join(", ");
        let [names, selected] = [names, selected].map(|list| list.join(", "));
        Self {
            select: format!("select {selected} from {table} where rowid = ?"),
            find: format!("select rowid from {table} where {} = ?", inner_name(KEY)),
            insert: format!("insert into {table}({names}) values ({parameters})"),
            update: format!("update {table} set ({names}) = ({parameters}) where rowid = ?"),
            delete: format!("delete from {table} where rowid = ?"),
            definition: format!("create table {table}({})", definitions.join(", ")),
            key_name: declaration.columns[KEY].name.clone(),
            shadow: shadow.clone(),
            stored,
            table,
        }
    }

    pub fn create(&self) -> Result<()> {
        self.shadow.run(&self.definition, &[]).map(drop)
    }

    pub fn get(&self, rowid: i64) -> Result<Option<Row>> {
        self.shadow.run(&self.select, &[Sql::Integer(rowid)])
    }

    /// The rowid of a key.
    pub fn find(&self, key: &Sql<'_>) -> Result<Option<i64>> {
        self.shadow.integer(&self.find, std::slice::from_ref(key))
    }

    /// Refuses a number that several text keys spell, as `'7'` and `'007'` do.
    pub fn ensure_one_key_spells(&self, number: &Sql<'_>) -> Result<()> {
        let key = inner_name(KEY);
        let sql = format!("select count(*) from {} where {key} = cast(? as numeric)", self.table);
        if self.shadow.integer(&sql, std::slice::from_ref(number))? > Some(1) {
            let name = &self.key_name;
            return refuse(format!("several keys spell {number}, so compare {name} with text"));
        }
        Ok(())
    }

    /// Returns the rowid. If it fails, nothing has changed.
    pub fn insert(&self, row: &Row) -> Result<i64> {
        let parameters = self.stored_values(row);
        self.shadow.insert(&self.insert, &parameters).map_err(|error| self.in_users_words(error))
    }

    /// If it fails, nothing has changed.
    pub fn update(&self, rowid: i64, row: &Row) -> Result<()> {
        let mut parameters = self.stored_values(row);
        parameters.push(Sql::Integer(rowid));
        self.shadow
            .run(&self.update, &parameters)
            .map(drop)
            .map_err(|error| self.in_users_words(error))
    }

    pub fn delete(&self, rowid: i64) -> Result<()> {
        self.shadow.run(&self.delete, &[Sql::Integer(rowid)]).map(drop)
    }

    fn stored_values(&self, row: &Row) -> Row {
        self.stored.iter().map(|&place| row[place].clone()).collect()
    }

    fn in_users_words(&self, error: Error) -> Error {
        if !matches!(error.code, code::CONSTRAINT_PRIMARYKEY | code::CONSTRAINT_UNIQUE) {
            return error;
        }
        Error::new(
            code::CONSTRAINT_PRIMARYKEY,
            format!("UNIQUE constraint failed: {}", self.key_name),
        )
    }
}
