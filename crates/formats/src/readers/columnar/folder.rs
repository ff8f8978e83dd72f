//! The parts of a table that Spark, Dask, pyarrow, DuckDB or Hugging Face's `datasets` has written as a folder.

use std::path::{Path, PathBuf};

use crate::error::{InputError, Result};

/// Only a loop of symbolic links is deeper.
const MAX_DEPTH: usize = 32;
const NULL_PARTITION: &str = "__HIVE_DEFAULT_PARTITION__";

/// A cell that a folder's name, such as `year=2024`, gives all the rows below it.
#[derive(Debug, Clone)]
pub(super) struct Partition {
    pub(super) column: String,
    pub(super) value: Option<String>,
}

pub(super) struct PartFile {
    pub(super) path: PathBuf,
    pub(super) partitions: Vec<Partition>,
}

/// In the order of their names, in which `part.2` is before `part.10`.
pub(super) fn parts(folder: &Path) -> Result<Vec<PartFile>> {
    if folder.join("_delta_log").exists() {
        let message = "the folder is a Delta table, whose files include deleted rows; save it as plain Parquet";
        return Err(InputError::new(message));
    }
    if folder.join("dataset_dict.json").exists() {
        let message =
            "the folder has the splits of a data set; give the folder of one, such as train";
        return Err(InputError::new(message));
    }
    let mut parts = Vec::new();
    add_parts(folder, &[], 0, &mut parts)?;
    // Beside the parts that `save_to_disk` writes lie descriptions, and perhaps cached results.
    if folder.join("state.json").exists() && folder.join("dataset_info.json").exists() {
        parts.retain(|part| {
            let name = part.path.file_name().unwrap_or_default().to_string_lossy();
            name.starts_with("data") && name.ends_with(".arrow")
        });
    }
    if parts.is_empty() {
        return Err(InputError::new("the folder has no Parquet or Arrow files"));
    }
    Ok(parts)
}

fn add_parts(
    folder: &Path,
    partitions: &[Partition],
    depth: usize,
    parts: &mut Vec<PartFile>,
) -> Result<()> {
    if depth > MAX_DEPTH {
        return Err(InputError::new(format!("folders are nested more than {MAX_DEPTH} deep")));
    }
    let mut names =
        folder.read_dir()?.map(|entry| Ok(entry?.file_name())).collect::<Result<Vec<_>>>()?;
    names.sort_by_cached_key(|name| (natural_order(&name.to_string_lossy()), name.clone()));
    for name in names {
        let path = folder.join(&name);
        let name = name.to_string_lossy();
        let partition = partition_of(&name).filter(|_| path.is_dir());
        // Such files are markers, checksums and summaries.
        if name.starts_with(['_', '.']) && partition.is_none() {
            continue;
        }
        let partitions = Vec::from_iter(partitions.iter().cloned().chain(partition));
        if path.is_dir() {
            add_parts(&path, &partitions, depth + 1, parts)?;
        } else {
            parts.push(PartFile { path, partitions });
        }
    }
    Ok(())
}

fn partition_of(name: &str) -> Option<Partition> {
    let decode = |text| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned();
    let (column, value) = name.split_once('=')?;
    Some(Partition {
        column: decode(column),
        value: (value != NULL_PARTITION).then(|| decode(value)),
    })
}

/// The name with each run of digits padded.
fn natural_order(name: &str) -> String {
    let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    let padded = |run: &[u8]| {
        let width = if run[0].is_ascii_digit() { 20 } else { 0 };
        format!("{:0>width$}", String::from_utf8_lossy(run))
    };
    runs.map(padded).collect()
}
