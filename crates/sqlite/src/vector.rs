//! Vectors as SQL has them: blobs, which a subtype may tag, and JSON.

use nearstore::Scalar;

use crate::error::{Result, refuse};
use crate::ffi::Argument;
use crate::value::{Answer, Sql};

/// What a vector is made of.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Element {
    Float32,
    Int8,
    Bit,
    Float16,
    Float64,
}

/// The first three are sqlite-vec's, so that its functions and ours can feed each other.
const SUBTYPES: [(Element, u32); 5] = [
    (Element::Float32, 223),
    (Element::Bit, 224),
    (Element::Int8, 225),
    (Element::Float16, 230),
    (Element::Float64, 231),
];

impl Element {
    pub fn name(self) -> &'static str {
        match self {
            Self::Float32 => "float32",
            Self::Int8 => "int8",
            Self::Bit => "bit",
            Self::Float16 => "float16",
            Self::Float64 => "float64",
        }
    }

    /// What a value is tagged as, if it is.
    pub fn of(argument: &Argument<'_>) -> Option<Self> {
        SUBTYPES.iter().find(|(_, subtype)| *subtype == argument.subtype()).map(|own| own.0)
    }

    /// The scalar, if it is a kind of float.
    pub fn float(self) -> Option<Scalar> {
        match self {
            Self::Float32 => Some(Scalar::F32),
            Self::Float16 => Some(Scalar::F16),
            Self::Float64 => Some(Scalar::F64),
            Self::Int8 | Self::Bit => None,
        }
    }

    /// The bytes of a blob that make one of [`Vector::numbers`].
    pub fn bytes(self) -> usize {
        self.float().map_or(1, Scalar::bytes)
    }

    /// The dimensions that one of those holds.
    pub fn dimensions_per_number(self) -> usize {
        if self == Self::Bit { 8 } else { 1 }
    }
}

#[derive(Debug, Clone)]
pub struct Vector {
    pub element: Element,
    /// Of bits, each is a byte of eight.
    pub numbers: Vec<f64>,
}

impl Vector {
    /// Reads an argument as what it is tagged as, and otherwise as `float32`.
    pub fn of(argument: &Argument<'_>) -> Result<Self> {
        Self::read(&argument.get(), Element::of(argument).unwrap_or(Element::Float32))
    }

    pub fn read(value: &Sql<'_>, element: Element) -> Result<Self> {
        let numbers = match value {
            Sql::Blob(bytes) => from_blob(bytes, element)?,
            Sql::Text(_) if element == Element::Bit => return refuse("a vector of bits is a blob"),
            Sql::Text(text) => from_json(text, element)?,
            other => {
                return refuse(format!("a vector is a blob or JSON, not {other}"));
            }
        };
        if numbers.is_empty() {
            return refuse("a vector cannot be empty");
        }
        Ok(Self { element, numbers })
    }

    pub fn dimensions(&self) -> usize {
        self.numbers.len() * self.element.dimensions_per_number()
    }
}

impl From<Vector> for Answer {
    fn from(Vector { element, numbers }: Vector) -> Self {
        let mut bytes = Vec::new();
        match element.float() {
            Some(scalar) => scalar.write_all(&numbers, &mut bytes),
            // A sum that is too large wraps round, as it does in sqlite-vec.
            None => bytes.extend(numbers.iter().map(|&number| number as i64 as u8)),
        }
        let tag = SUBTYPES.iter().find(|own| own.0 == element).expect("each element has a tag");
        Self { value: Sql::Blob(bytes.into()), subtype: tag.1 }
    }
}

fn from_blob(bytes: &[u8], element: Element) -> Result<Vec<f64>> {
    let size = element.bytes();
    if !bytes.len().is_multiple_of(size) {
        let (name, len) = (element.name(), bytes.len());
        return refuse(format!(
            "a blob of {name} has {size} bytes a dimension, and this has {len}"
        ));
    }
    Ok(match element.float() {
        Some(scalar) => {
            let mut numbers = vec![0.0; bytes.len() / size];
            scalar.read_all(bytes, &mut numbers);
            numbers
        }
        None if element == Element::Int8 => bytes.iter().map(|&byte| (byte as i8).into()).collect(),
        None => bytes.iter().map(|&byte| byte.into()).collect(),
    })
}

/// It also takes spaces in place of commas, as NumPy prints an array.
fn from_json(text: &[u8], element: Element) -> Result<Vec<f64>> {
    let inside =
        str::from_utf8(text).ok().and_then(|text| text.trim().strip_prefix('[')?.strip_suffix(']'));
    let Some(inside) = inside else {
        return refuse("a vector in JSON is numbers between [ and ]");
    };
    let mut numbers = Vec::new();
    for part in inside.trim().split_terminator(',') {
        if part.trim().is_empty() {
            return refuse(format!("number {} of the vector is missing", numbers.len()));
        }
        for word in part.split_whitespace() {
            let number = match element {
                Element::Int8 => word.parse::<i8>().ok().map(f64::from),
                Element::Float32 => word.parse::<f64>().ok().map(|number| (number as f32).into()),
                _ => word.parse().ok(),
            };
            let Some(number) = number.filter(|number: &f64| number.is_finite()) else {
                let shown = String::from_iter(word.chars().take(40));
                return refuse(format!(
                    "{shown:?} is no finite number that {} holds",
                    element.name()
                ));
            };
            numbers.push(number);
        }
    }
    Ok(numbers)
}
