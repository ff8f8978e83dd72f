use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use serde_json::{Value, json};

use crate::args::Resources;
use crate::errors::At;
use crate::keys;
use crate::output::{print_fields, safe_json};

/// Describe a store
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  nearstore info places.nst --json")]
pub struct Info {
    /// The store
    store: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    resources: Resources,
}

/// A longer list is shortened to half as many items and its last.
const MAX_ITEMS: usize = 16;

/// A value as a person reads it.
fn words(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(items) if items.len() > MAX_ITEMS => {
            format!(
                "{}, … {}",
                words(&items[..MAX_ITEMS / 2].into()),
                words(&items[items.len() - 1])
            )
        }
        Value::Array(items) if !items.is_empty() => {
            items.iter().map(words).collect::<Vec<_>>().join(", ")
        }
        Value::Object(fields) => fields
            .iter()
            .map(|(name, value)| format!("{name} {}", words(value)))
            .collect::<Vec<_>>()
            .join(", "),
        Value::Null | Value::Array(_) => "none".into(),
        other => other.to_string(),
    }
}

impl Info {
    pub fn run(self) -> Result<()> {
        let snapshot = self.resources.open(&self.store)?.read().at(&self.store)?;
        let info = snapshot.info().at(&self.store)?;
        let schema = snapshot.schema();
        let mut key_columns = keys::names(schema);
        keys::reorder(schema, &mut key_columns);
        let types = Vec::from_iter(
            (0..schema.payload_columns.len()).map(|at| schema.column_type(at).to_string()),
        );
        let fields = json!({
            "records": info.records,
            "index": schema.index.name(),
            "metric": schema.metric.to_string(),
            "periods": schema.periods,
            "folded": schema.folds,
            "key": schema.key_type.name(),
            "dimensions": schema.dimensions,
            "dtype": (schema.dimensions > 0).then_some(schema.scalar.name()),
            "key_columns": key_columns,
            "payload_columns": schema.payload_columns,
            "column_types": types,
            "indexed_columns": info.indexed_columns,
            "ids": if schema.has_text_ids { "text" } else { "numbers" },
            "height": info.height,
            "node_pages": info.node_pages,
            "pages": info.pages,
            "free_pages": info.free_pages,
            "bytes": info.pages * nearstore::PAGE_SIZE as u64,
            "histogram": info.histogram.map(|(pivots, depth)| json!({"pivots": pivots, "depth": depth})),
            "cells": info.cells.map(|(strategy, pieces)| json!({"strategy": strategy.name(), "pieces": pieces})),
            "transaction": info.transaction,
            "format_version": info.format_version,
        });
        if self.json {
            return Ok(writeln!(io::stdout(), "{}", safe_json(format!("{fields:#}")))?);
        }
        let fields = fields.as_object().into_iter().flatten();
        let lines: Vec<_> = fields.map(|(name, value)| (name.as_str(), words(value))).collect();
        Ok(print_fields(&lines)?)
    }
}
