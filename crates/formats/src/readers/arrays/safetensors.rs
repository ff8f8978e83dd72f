//! The safetensors format: the length of a JSON header as a little-endian `u64`, the header, and
//! then the bytes of each tensor, where the header says.
//!
//! The `safetensors` crate is not used, since it reads only from a whole file in memory.

use std::io::{self, Read};

use serde_json::{Map, Value};

use crate::element::Element;
use crate::error::{InputError, Result, excerpt};
use crate::limits::MAX_LINE;
use crate::options::ReadOptions;
use crate::readers::arrays::{Array, Extent, Layout, choose};
use crate::stream::Stream;
use crate::table::Table;

pub(crate) fn open(mut stream: Stream, options: &ReadOptions) -> Result<Table> {
    let tensors = read_header(&mut stream)?;
    let names = Vec::from_iter(tensors.iter().map(|tensor| tensor.name.as_str()));
    let tensor = &tensors[choose(&names, options)?];
    let element = tensor.element()?;
    let extent = Extent::of(&tensor.shape, options)?;
    let bytes =
        tensor.shape.iter().try_fold(element.size as u64, |bytes, &side| bytes.checked_mul(side));
    if bytes != Some(tensor.end - tensor.start) {
        return Err(invalid("the tensor's shape does not match its number of bytes"));
    }
    if io::copy(&mut stream.by_ref().take(tensor.start), &mut io::sink())? < tensor.start {
        return Err(InputError::truncated());
    }
    let last_end = tensors.iter().map(|own| own.end).max().unwrap_or(tensor.end);
    let array = Array::new(Layout::ByRow(stream), element, extent)?;
    Array { bytes_after: last_end - tensor.end, ..array }.into_table(element.scalar())
}

fn invalid(why: &str) -> InputError {
    InputError::new(format!("the safetensors header is invalid: {why}"))
}

fn read_header(stream: &mut Stream) -> Result<Vec<Tensor>> {
    let mut length = [0; 8];
    stream.read_exact(&mut length)?;
    let length = u64::from_le_bytes(length);
    if length > MAX_LINE as u64 {
        return Err(invalid(&format!("it is longer than the limit of {} MiB", MAX_LINE >> 20)));
    }
    let mut text = vec![0; length as usize];
    stream.read_exact(&mut text)?;
    let entries: Map<String, Value> =
        serde_json::from_slice(&text).map_err(|error| invalid(&error.to_string()))?;
    let mut tensors = Vec::new();
    for (name, entry) in entries.iter().filter(|(name, _)| *name != "__metadata__") {
        let problem = || invalid(&format!("{} lacks a type, a shape or a place", excerpt(name)));
        tensors.push(Tensor::of(name, entry).ok_or_else(problem)?);
    }
    Ok(tensors)
}

struct Tensor {
    name: String,
    dtype: String,
    shape: Vec<u64>,
    /// Its bytes, counted from the end of the header.
    start: u64,
    end: u64,
}

impl Tensor {
    fn of(name: &str, entry: &Value) -> Option<Self> {
        let numbers = |key: &str| -> Option<Vec<u64>> {
            entry[key].as_array()?.iter().map(Value::as_u64).collect()
        };
        let [start, end] = numbers("data_offsets")?[..] else { return None };
        if start > end {
            return None;
        }
        let dtype = entry["dtype"].as_str()?.to_owned();
        Some(Self { name: name.to_owned(), dtype, shape: numbers("shape")?, start, end })
    }

    fn element(&self) -> Result<Element> {
        if self.dtype == "BOOL" {
            return Ok(Element::U8);
        }
        self.dtype.parse().map_err(|_| {
            InputError::new(format!(
                "the tensor's type is {}; save it as F64, F32, F16, BF16 or integers",
                excerpt(&self.dtype)
            ))
        })
    }
}
