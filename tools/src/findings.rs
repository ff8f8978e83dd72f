//! What `check` and `salvage` print of their findings. There may be millions, so none is held beyond the first few.

use std::io::{self, BufWriter, StdoutLock, Write};

use clap::Args;
use nearstore::SalvageReport;
use serde_json::{Value, json};

use crate::output::safe_json;
use crate::terminal;

/// The findings that a summary shows.
const SAMPLE: usize = 8;

/// The options of a command that reports on damage.
#[derive(Debug, Clone, Copy, Args)]
pub struct ReportArgs {
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
    /// Name every damaged page and every record that is affected, and not only the first few
    #[arg(long)]
    pub details: bool,
}

/// Standard output, for a report. The work goes on even if nobody is listening, so errors are ignored.
pub struct Findings {
    args: ReportArgs,
    out: BufWriter<StdoutLock<'static>>,
    sample: Vec<String>,
    left_out: u64,
    /// The JSON lists that have been begun. The last is still open.
    lists: Vec<&'static str>,
}

impl Findings {
    pub fn new(args: ReportArgs) -> Self {
        let out = BufWriter::new(io::stdout().lock());
        Self { args, out, sample: Vec::new(), left_out: 0, lists: Vec::new() }
    }

    /// Takes a finding in words. JSON has these only on request.
    pub fn add(&mut self, finding: &impl ToString) {
        match (self.args.json, self.args.details) {
            (true, true) => self.add_to_list("details", &finding.to_string().into()),
            (true, false) => {}
            (false, true) => self.line(&finding.to_string()),
            (false, false) if self.sample.len() < SAMPLE => self.sample.push(finding.to_string()),
            (false, false) => self.left_out += 1,
        }
    }

    /// Prints an item of a list in the JSON object. A list's items must come together.
    pub fn add_to_list(&mut self, list: &'static str, item: &Value) {
        let before = match self.lists.last() {
            Some(&open) if open == list => ",".to_owned(),
            Some(_) => format!("\n], \"{list}\": ["),
            None => format!("{{\"{list}\": ["),
        };
        if self.lists.last() != Some(&list) {
            debug_assert!(!self.lists.contains(&list));
            self.lists.push(list);
        }
        let _ = write!(self.out, "{before}\n  {}", on_one_line(item));
    }

    /// Prints the rest of the JSON object: its fields, but for the lists that have been printed.
    pub fn end_json(mut self, mut fields: Value) {
        if self.args.details {
            fields["details"] = json!([]);
        }
        if let Some(fields) = fields.as_object_mut() {
            fields.retain(|name, _| !self.lists.contains(&name.as_str()));
        }
        let object = on_one_line(&fields);
        let _ = if self.lists.is_empty() {
            writeln!(self.out, "{object}")
        } else {
            writeln!(self.out, "\n], {}", &object[1..])
        };
    }

    /// Prints the findings that were kept for the summary.
    pub fn print_sample(&mut self) {
        for finding in std::mem::take(&mut self.sample) {
            self.line(&finding);
        }
        if self.left_out > 0 {
            self.line(&format!("… and {} more, which --details lists", self.left_out));
        }
    }

    pub fn line(&mut self, line: &str) {
        let _ = writeln!(self.out, "{}", terminal::escape(line));
    }
}

/// JSON with a space after each colon and comma.
fn on_one_line(value: &Value) -> String {
    let Some(fields) = value.as_object() else { return safe_json(value.to_string()) };
    let fields = fields.iter().map(|(name, value)| format!("\"{name}\": {}", on_one_line(value)));
    format!("{{{}}}", Vec::from_iter(fields).join(", "))
}

pub fn salvage_json(report: &SalvageReport) -> Value {
    json!({
        "exact": report.is_exact(),
        "recovered": report.recovered,
        "lost": report.lost(),
        "lost_at_least": report.lost_at_least(),
        "lost_at_most": report.lost_at_most(),
        "expected": report.expected,
        "certain": report.certain,
        "doubtful": report.doubtful,
        "without_payload": report.without_payload,
        "doubtful_payloads": report.doubtful_payloads,
        "without_text_id": report.without_text_id,
        "without_key": report.without_key,
        "uncertain": report.uncertain,
        "may_lack_commit": report.may_lack_commit,
        "may_lack_columns": report.may_lack_columns,
        "may_lack_column_indexes": report.may_lack_column_indexes,
        "lacks_analysis": report.lacks_analysis,
        "lacks_cells": report.lacks_cells,
    })
}
