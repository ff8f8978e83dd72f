use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use nearstore::CheckReport;

use crate::args::Resources;
use crate::errors::At;
use crate::output::json_text;
use crate::progress;
use crate::terminal::{self, count};

/// The JSON is written by hand, so that each problem is printed as it is found.
const JSON_OPENING: &str = "{\"damage\": [";

/// Verify every page and every invariant; exit with 1 if there is damage
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  nearstore check places.nst")]
pub struct Check {
    /// The store
    store: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    resources: Resources,
}

impl Check {
    /// The exit status gives the verdict even if nobody reads the output.
    pub fn run(self) -> Result<u8> {
        let mut out = BufWriter::new(io::stdout().lock());
        let mut before = JSON_OPENING;
        let report = self.resources.options().check(&self.store, |damage| {
            if self.json {
                let page = damage.page;
                let problem = json_text(&damage.problem);
                let _ = write!(out, "{before}\n  {{\"page\": {page}, \"problem\": {problem}}}");
                before = ",";
            } else {
                let _ = writeln!(out, "{}", terminal::escape(&damage.to_string()));
            }
        });
        let report = report.at(&self.store)?;
        progress::end();
        let ending = if self.json { json_ending(&report) } else { verdict(&report) };
        let _ = writeln!(out, "{ending}");
        Ok(u8::from(report.problems > 0))
    }
}

fn json_ending(report: &CheckReport) -> String {
    let CheckReport { problems, records, pages, .. } = *report;
    let ok = problems == 0;
    let start = if ok { JSON_OPENING } else { "\n" };
    format!(
        "{start}], \"ok\": {ok}, \"problems\": {problems}, \"records\": {records}, \"pages\": {pages}}}"
    )
}

fn verdict(report: &CheckReport) -> String {
    if report.problems == 0 {
        return format!(
            "ok: {} in {}",
            count(report.records, "record"),
            count(report.pages, "page")
        );
    }
    format!(
        "damaged: {}; `nearstore salvage` copies what is intact to a new store",
        count(report.problems, "problem")
    )
}
