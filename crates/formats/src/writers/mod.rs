//! What the command's output needs for Parquet and for maps.

pub(crate) mod parquet;
pub(crate) mod system;
