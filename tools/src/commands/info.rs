use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use indicatif::HumanBytes;
use nearstore::{Error, PAGE_SIZE, SpaceReport};
use nearstore_formats::ReferenceSystem;
use serde_json::{Value, json};

use crate::args::Resources;
use crate::errors::At;
use crate::keys;
use crate::output::{print_fields, safe_json};
use crate::terminal;

/// Describe a store, and say where its space goes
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

/// A number of pages as a person reads a size.
fn size(pages: u64) -> String {
    HumanBytes(pages * PAGE_SIZE as u64).to_string()
}

fn space_lines(space: &SpaceReport, file_pages: u64) -> Vec<(&'static str, String)> {
    let percent = |pages: u64| 100.0 * pages as f64 / file_pages as f64;
    let mut lines = Vec::new();
    for &(part, pages) in &space.parts {
        let name = if lines.is_empty() { "space" } else { "" };
        lines.push((name, format!("{part:14}  {:>10}  {:3.0}%", size(pages), percent(pages))));
    }
    let gain = file_pages.saturating_sub(space.compacted_pages);
    let advice = if percent(gain) < 1.0 {
        "would gain next to nothing".to_owned()
    } else {
        let left = size(space.compacted_pages);
        format!("would gain about {} ({:.0}%), and leave {left}", size(gain), percent(gain))
    };
    lines.push(("compact", advice));
    lines
}

impl Info {
    pub fn run(self) -> Result<()> {
        let snapshot = self.resources.open(&self.store)?.read().at(&self.store)?;
        let info = snapshot.info().at(&self.store)?;
        let schema = snapshot.schema();
        let mut key_columns = schema.key_names();
        keys::reorder(schema, &mut key_columns);
        let types = Vec::from_iter(
            (0..schema.payload_columns.len()).map(|at| schema.column_type(at).stored().to_string()),
        );
        let space = match snapshot.space() {
            // What the meta page says is still worth having.
            Err(error @ Error::Damaged(_)) => {
                terminal::note_on(&self.store, &format!("warning: {error}"));
                None
            }
            outcome => Some(outcome.at(&self.store)?),
        };
        let mut fields = json!({
            "records": info.records,
            "index": schema.index.name(),
            "metric": schema.metric.to_string(),
            "crs": ReferenceSystem::declared_name(schema),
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
            "bytes": info.pages * PAGE_SIZE as u64,
            "histogram": info.histogram.map(|(pivots, depth)| json!({"pivots": pivots, "depth": depth})),
            "cells": info.cells.map(|(strategy, pieces)| json!({"strategy": strategy.name(), "pieces": pieces})),
            "transaction": info.transaction,
            "format_version": info.format_version,
            "quick_commits": schema.quick_commits,
            "reader_lag": info.reader_lag.map(|lag| json!({"commits": lag.commits, "held_pages": lag.held_pages})),
        });
        if self.json {
            fields["space"] =
                space.as_ref().map(|space| Value::from_iter(space.parts.clone())).into();
            fields["compacted_pages"] = space.map(|space| space.compacted_pages).into();
            return Ok(writeln!(io::stdout(), "{}", safe_json(format!("{fields:#}")))?);
        }
        let fields = fields.as_object().into_iter().flatten();
        let mut lines: Vec<_> = fields.map(|(name, value)| (name.as_str(), words(value))).collect();
        if let Some(lag) = info.reader_lag {
            lines.retain(|(name, _)| *name != "reader_lag");
            lines.push(("reader_lag", lag.to_string()));
        }
        if let Some(space) = &space {
            lines.extend(space_lines(space, info.pages));
        }
        Ok(print_fields(&lines)?)
    }
}
