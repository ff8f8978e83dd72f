use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;
use nearstore::{CheckReport, Error, Loss, SalvageReport};
use serde_json::{Value, json};

use crate::args::Resources;
use crate::errors::At;
use crate::findings::{Findings, ReportArgs, salvage_json};
use crate::progress;
use crate::terminal::count;

/// Verify every page and every invariant, and say what any damage costs; exit with 1 if there is some
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  nearstore check places.nst")]
pub struct Check {
    /// The store
    store: PathBuf,
    #[command(flatten)]
    report: ReportArgs,
    #[command(flatten)]
    resources: Resources,
}

impl Check {
    pub fn run(self) -> Result<u8> {
        let options = self.resources.options();
        let mut findings = Findings::new(self.report);
        let report = options.check(&self.store, |damage| {
            if self.report.json {
                let item = json!({"page": damage.page, "problem": damage.problem});
                findings.add_to_list("damage", &item);
            } else {
                findings.add(&damage);
            }
        });
        let report = report.at(&self.store)?;
        let is_damaged = report.problems > 0;
        let cost = is_damaged.then(|| {
            options.salvage_dry_run(&self.store, |loss| {
                // The check has named the pages.
                if !matches!(loss, Loss::Page(_)) {
                    findings.add(&loss);
                }
            })
        });
        progress::end();
        if self.report.json {
            findings.end_json(self.json(&report, cost.as_ref()));
        } else {
            self.print(findings, &report, cost.as_ref());
        }
        Ok(u8::from(is_damaged))
    }

    /// The command to run next, unless it could recover nothing.
    fn next_command(&self, cost: &Cost) -> Option<String> {
        if matches!(cost, Err(Error::Unsupported(_) | Error::Truncated { .. })) {
            return None;
        }
        let output = self.store.with_extension("salvaged.nst");
        Some(format!("nearstore salvage {} {}", shell_word(&self.store), shell_word(&output)))
    }

    fn json(&self, report: &CheckReport, cost: Option<&Cost>) -> Value {
        let mut fields = json!({
            "damage": [],
            "ok": report.problems == 0,
            "problems": report.problems,
            "records": report.records,
            "pages": report.pages,
        });
        let Some(cost) = cost else { return fields };
        fields["salvage"] = match cost {
            Ok(salvage) => salvage_json(salvage),
            Err(error) => json!({"error": error.to_string()}),
        };
        fields["next"] = self.next_command(cost).into();
        fields
    }

    fn print(&self, mut findings: Findings, report: &CheckReport, cost: Option<&Cost>) {
        let Some(cost) = cost else {
            let records = count(report.records, "record");
            return findings.line(&format!("ok: {records} in {}", count(report.pages, "page")));
        };
        findings.print_sample();
        match cost {
            Ok(salvage) => {
                findings.line("a salvage would report:");
                for line in salvage.caveats().iter().chain([&salvage.to_string()]) {
                    findings.line(&format!("  {line}"));
                }
            }
            Err(error) => findings.line(&format!("a trial salvage failed: {error}")),
        }
        let next = match self.next_command(cost) {
            Some(command) => format!("write nothing more to this file, and run: {command}"),
            None => "nothing can be recovered from this file, so restore a backup".to_owned(),
        };
        findings.line(&format!("damaged: {}; {next}", count(report.problems, "problem")));
    }
}

/// The outcome of a salvage that made no store.
type Cost = nearstore::Result<SalvageReport>;

/// A path as one argument in a Unix shell.
fn shell_word(path: &Path) -> String {
    let mut text = path.display().to_string();
    if text.starts_with('-') {
        text.insert_str(0, "./");
    }
    if text.chars().all(|c| c.is_alphanumeric() || "/._-".contains(c)) {
        return text;
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}
