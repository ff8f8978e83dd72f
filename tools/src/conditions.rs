//! `--where` and its like.

use std::path::Path;

use anyhow::Result;
use clap::Args;
use nearstore::columns::Filter;
use nearstore::{FilterMethod, Query, Schema, Snapshot};

use crate::errors::At;
use crate::parse::one_of;
use crate::terminal;

#[derive(Debug, Args)]
pub struct Where {
    /// Only records whose payload passes, as in "population > 1000000 and country = 'US'"
    #[arg(long = "where", value_name = "EXPR", allow_hyphen_values = true)]
    expression: Option<String>,
    /// How to apply it on indexed columns; the rows are the same
    #[arg(long, value_name = "METHOD", default_value = "auto", value_parser = one_of::<FilterMethod>(FilterMethod::NAMES))]
    filter_method: FilterMethod,
}

impl Where {
    pub fn condition(&self, schema: &Schema) -> Result<Condition> {
        let mut condition = Condition::new("--where", self.expression.as_deref(), schema)?;
        condition.method = self.filter_method;
        Ok(condition)
    }
}

/// What an option says, if it was given. When it is dropped, it reports its warnings.
pub struct Condition {
    option: &'static str,
    pub filter: Option<Filter>,
    method: FilterMethod,
}

impl Condition {
    pub fn new(option: &'static str, expression: Option<&str>, schema: &Schema) -> Result<Self> {
        let filter =
            expression.map(|text| Filter::parse(text, schema).at(Path::new(option))).transpose()?;
        Ok(Self { option, filter, method: FilterMethod::Auto })
    }

    pub fn query<'a>(&self, snapshot: &'a Snapshot) -> Query<'a> {
        match &self.filter {
            Some(filter) => snapshot.query().filter_method(self.method).matching(filter.clone()),
            None => snapshot.query(),
        }
    }
}

impl Drop for Condition {
    fn drop(&mut self) {
        for warning in self.filter.iter().flat_map(Filter::warnings) {
            terminal::note(&format!("warning: {}: {warning}", self.option));
        }
    }
}
