//! One reader for each format. Each has an `open` that returns a `Table`.

pub(crate) mod arrays;
pub(crate) mod columnar;
pub(crate) mod delimited;
pub(crate) mod json;
pub(crate) mod layers;
pub(crate) mod strings;
