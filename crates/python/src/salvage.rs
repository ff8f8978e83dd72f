//! A salvage, and its report as the fields of Python's `Salvage`.

use std::path::Path;

use nearstore::{Loss, Options};
use pyo3::prelude::*;

/// The most losses that are listed, beyond those that always are.
const LISTED_LOSSES: usize = 1000;

#[derive(IntoPyObject)]
pub struct Salvaged {
    recovered: u64,
    without_payload: u64,
    expected: Option<u64>,
    uncertain: bool,
    may_lack_commit: bool,
    exact: bool,
    lost: Option<u64>,
    lost_at_least: Option<u64>,
    lost_at_most: Option<u64>,
    certain: u64,
    doubtful: u64,
    doubtful_payloads: u64,
    without_text_id: u64,
    without_key: u64,
    may_lack_columns: bool,
    may_lack_column_indexes: bool,
    lacks_analysis: bool,
    lacks_cells: bool,
    losses: Vec<String>,
    unlisted_losses: u64,
}

/// Without an output it is a dry run.
pub fn salvage(
    options: &Options,
    input: &Path,
    output: Option<&Path>,
) -> nearstore::Result<Salvaged> {
    let mut losses = Vec::new();
    let mut room = LISTED_LOSSES;
    let mut unlisted_losses = 0;
    let mut name = None;
    let on_loss = |loss: Loss| {
        if let Loss::Named(..) = loss {
            // It goes with the next loss, or not at all.
            name = Some(loss);
            return;
        }
        let name = name.take();
        // `losses` is promised to name all that a new store lacks. A doubt, though, may touch every record.
        let is_promised =
            output.is_some() && !matches!(loss, Loss::Doubtful(_) | Loss::DoubtfulPayload(_));
        if !is_promised {
            if room == 0 {
                unlisted_losses += 1;
                return;
            }
            room -= 1;
        }
        losses.extend(name.iter().map(Loss::to_string));
        losses.push(loss.to_string());
    };
    let report = match output {
        Some(output) => options.salvage(input, output, on_loss)?,
        None => options.salvage_dry_run(input, on_loss)?,
    };
    Ok(Salvaged {
        recovered: report.recovered,
        without_payload: report.without_payload,
        expected: report.expected,
        uncertain: report.uncertain,
        may_lack_commit: report.may_lack_commit,
        exact: report.is_exact(),
        lost: report.lost(),
        lost_at_least: report.lost_at_least(),
        lost_at_most: report.lost_at_most(),
        certain: report.certain,
        doubtful: report.doubtful,
        doubtful_payloads: report.doubtful_payloads,
        without_text_id: report.without_text_id,
        without_key: report.without_key,
        may_lack_columns: report.may_lack_columns,
        may_lack_column_indexes: report.may_lack_column_indexes,
        lacks_analysis: report.lacks_analysis,
        lacks_cells: report.lacks_cells,
        losses,
        unlisted_losses,
    })
}
