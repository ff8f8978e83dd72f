use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use nearstore::{Bounds, Child, Entry, IndexKind, Inspection, KeyBuf, LevelReport, PageReport};
use serde_json::{Value, json};

use crate::args::Resources;
use crate::errors::At;
use crate::files::Report;
use crate::output::{Cell, Destination, Heading, safe_json};
use crate::progress;
use crate::terminal;

/// Show the index's shape and where the pages go, decode a page, or draw the index
#[derive(Debug, Args)]
#[command(after_help = "\
Example:
  nearstore inspect places.nst
  nearstore inspect places.nst --page 0
  nearstore inspect places.nst --svg leaves.svg")]
pub struct Inspect {
    /// The store
    store: PathBuf,
    /// Decode one page; this works on a damaged store too
    #[arg(long, value_name = "N", conflicts_with = "svg")]
    page: Option<u64>,
    /// Draw the NN-cells if there are any, and else the leaves' boxes, over the records
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// Draw the boxes of this level instead; leaves are 0
    #[arg(long, value_name = "L", requires = "svg")]
    level: Option<u16>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    resources: Resources,
}

const COLUMNS: [&str; 7] = ["level", "nodes", "pages", "entries", "supernodes", "fill", "overlap"];

fn counts(level: &LevelReport) -> [u64; 5] {
    [level.level.into(), level.nodes, level.pages, level.entries, level.supernodes]
}

fn percent(value: f64) -> String {
    format!("{value:.1}%")
}

fn print_levels(levels: &[LevelReport], has_regions: bool) -> Result<()> {
    let mut output = Destination::table().start(COLUMNS.map(Heading::text))?;
    for level in levels.iter().rev() {
        output.cells(counts(level).map(Cell::Integer))?;
        let fill = percent(100.0 * level.fill);
        let overlap = if has_regions { percent(100.0 * level.overlap) } else { "-".to_owned() };
        output.row([Cell::Text(&fill), Cell::Text(&overlap)])?;
    }
    Ok(output.finish()?)
}

fn print(inspection: &Inspection, index: IndexKind) -> Result<()> {
    let Inspection { levels, space, cells, .. } = inspection;
    let mut out = io::stdout();
    writeln!(out, "height {}\n", levels.len())?;
    print_levels(levels, index != IndexKind::Va)?;
    if let Some(cells) = cells {
        writeln!(
            out,
            "\ncells: {} boxes, overlap {:.2} (the candidates for a uniform query)\n",
            cells.boxes, cells.overlap
        )?;
        print_levels(&cells.levels, true)?;
    }
    writeln!(out)?;
    let mut output = Destination::table().start(["kind", "pages", "share"].map(Heading::text))?;
    let total = space.iter().map(|(_, pages)| pages).sum::<u64>();
    for &(kind, pages) in space {
        let share = percent(100.0 * pages as f64 / total as f64);
        output.row([Cell::Text(kind), Cell::Integer(pages), Cell::Text(&share)])?;
    }
    Ok(output.finish()?)
}

fn levels_json(levels: &[LevelReport]) -> Value {
    let values = |level: &LevelReport| {
        counts(level).map(Value::from).into_iter().chain([level.fill.into(), level.overlap.into()])
    };
    levels.iter().map(|level| COLUMNS.into_iter().zip(values(level)).collect::<Value>()).collect()
}

fn key_json(key: &KeyBuf) -> Value {
    match key {
        KeyBuf::Point(point) => json!(point),
        KeyBuf::Box { low, high } => json!({"low": low, "high": high}),
        KeyBuf::Text(text) => json!(text),
        _ => Value::Null,
    }
}

fn entry_json(entry: &Entry) -> Value {
    let mut fields =
        json!({"id": entry.id, "count": entry.count, "child": entry.child.map(Child::page)});
    match (&entry.key, &entry.bounds) {
        (Some(key), _) => fields["key"] = key_json(key),
        (_, Bounds::Box { low, high }) => fields["box"] = json!({"low": low, "high": high}),
        (_, Bounds::Ball { centre, radius, .. }) => {
            fields["ball"] = json!({"centre": key_json(centre), "radius": radius})
        }
        _ => {}
    }
    fields
}

fn page_json(number: u64, report: &PageReport) -> Value {
    json!({
        "page": number,
        "free": report.is_free,
        "kind": report.kind,
        "transaction": report.transaction,
        "first_page": report.span.as_ref().map(|span| span.start),
        "pages": report.span.as_ref().map(|span| span.len()),
        "level": report.level,
        "links": report.links,
        "entries": report.node.as_ref().map(|node| Value::from_iter(node.entries.iter().map(entry_json))),
        "damage": report.damage,
        "lines": report.lines,
    })
}

impl Inspect {
    pub fn run(self) -> Result<()> {
        let path = &self.store;
        let mut out = io::stdout();
        if let Some(page) = self.page {
            let report = self.resources.options().decode_page(path, page).at(path)?;
            if self.json {
                return Ok(writeln!(out, "{}", safe_json(page_json(page, &report).to_string()))?);
            }
            for line in &report.lines {
                writeln!(out, "{}", terminal::escape(line))?;
            }
            return Ok(());
        }
        let svg = self.svg.as_deref().map(|svg| Report::new(svg, &[path])).transpose()?;
        let snapshot = self.resources.open(path)?.read().at(path)?;
        let inspection = snapshot.inspect().at(path)?;
        if let Some(svg) = svg {
            let mut picture = Vec::new();
            match self.level {
                None if inspection.cells.is_some() => snapshot.draw_cells(&mut picture),
                level => snapshot.draw_index(level.unwrap_or(0), &mut picture),
            }
            .at(path)?;
            svg.fill(&picture)?;
        }
        progress::end();
        if !self.json {
            return print(&inspection, snapshot.schema().index);
        }
        let cells = inspection.cells.as_ref().map(|cells| {
            let levels = levels_json(&cells.levels);
            json!({"boxes": cells.boxes, "overlap": cells.overlap, "levels": levels})
        });
        let fields = json!({
            "height": inspection.levels.len(),
            "levels": levels_json(&inspection.levels),
            "space": inspection.space.iter().copied().collect::<Value>(),
            "cells": cells,
        });
        Ok(writeln!(out, "{fields:#}")?)
    }
}
