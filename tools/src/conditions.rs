//! `--where` and its like.

use std::path::Path;

use anyhow::{Result, ensure};
use clap::Args;
use nearstore::columns::{Filter, Value, placeholders};
use nearstore::{FilterMethod, Query, Schema, Snapshot};

use crate::errors::At;
use crate::parse::one_of;
use crate::terminal;

#[derive(Debug, Args)]
pub struct Parameters {
    /// The value of the next ? in the condition, which is never read as syntax; after `in`, a JSON list
    #[arg(long = "param", value_name = "VALUE", allow_hyphen_values = true)]
    values: Vec<String>,
}

impl Parameters {
    /// What an option says, with all the parameters.
    pub fn condition(
        &self,
        option: &'static str,
        expression: Option<&str>,
        schema: &Schema,
    ) -> Result<Condition> {
        Condition::new(option, expression, &self.values, schema)
    }

    /// The same for two options, each with its store's schema. The first takes as many parameters as it has `?`.
    pub fn conditions(
        &self,
        options: [(&'static str, Option<&str>, &Schema); 2],
    ) -> Result<[Condition; 2]> {
        let [(first, expression, schema), (second, other, other_schema)] = options;
        let taken = if other.is_some() { expression.map_or(0, placeholders) } else { usize::MAX };
        let (own, rest) = self.values.split_at(taken.min(self.values.len()));
        Ok([
            Condition::new(first, expression, own, schema)?,
            Condition::new(second, other, rest, other_schema)?,
        ])
    }
}

#[derive(Debug, Args)]
pub struct Where {
    /// Only records whose payload passes, as in "population > 1000000 and country = 'US'"
    #[arg(long = "where", value_name = "EXPR", allow_hyphen_values = true)]
    expression: Option<String>,
    #[command(flatten)]
    parameters: Parameters,
    /// How to apply it on indexed columns; the rows are the same
    #[arg(long, value_name = "METHOD", default_value = "auto", value_parser = one_of::<FilterMethod>(FilterMethod::NAMES))]
    filter_method: FilterMethod,
}

impl Where {
    pub fn condition(&self, schema: &Schema) -> Result<Condition> {
        let mut condition =
            self.parameters.condition("--where", self.expression.as_deref(), schema)?;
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
    fn new(
        option: &'static str,
        expression: Option<&str>,
        parameters: &[String],
        schema: &Schema,
    ) -> Result<Self> {
        ensure!(
            expression.is_some() || parameters.is_empty(),
            "--param needs a condition with a ? for it"
        );
        let parameters = Vec::from_iter(parameters.iter().cloned().map(Value::Unquoted));
        let parse = |text| Filter::parse_with(text, &parameters, schema).at(Path::new(option));
        let filter = expression.map(parse).transpose()?;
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
