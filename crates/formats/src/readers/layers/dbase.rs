//! The dBASE table of a Shapefile: records of text in fields of fixed widths.
//!
//! The `dbase` crate is not used here. It passes over deleted records without a word, which would give each later shape its
//! neighbour's attributes, and it rounds long integers and floats.

use std::fs::File;
use std::io::{BufReader, Read};
use std::ops::Range;
use std::path::Path;

use encoding_rs::Encoding;
use nearstore::Scalar;
use nearstore::columns::ColumnType;
use oem_cp::code_table::DECODING_TABLE_CP_MAP;
use oem_cp::code_table_type::TableType;

use crate::error::{InputError, Place, Result};
use crate::options::{Notify, ReadOptions};
use crate::readers::layers::Attribute;
use crate::row::{Cell, Row};
use crate::text::encoding::{Charset, by_name};

/// The bytes of the header's first part, and of each field's description.
const ENTRY: usize = 32;
const END_OF_FIELDS: u8 = 0x0d;
/// The widest field of whole numbers that is taken for 64-bit integers.
const MAX_INTEGER_WIDTH: u8 = 20;

struct Field {
    name: String,
    column_type: ColumnType,
    bytes: Range<usize>,
}

/// Turns a field's bytes into text.
enum Decoding {
    Known(&'static Encoding),
    /// A code page of DOS, which the web's encodings lack.
    Dos(&'static TableType),
    Guessed(Charset),
}

impl Decoding {
    /// A `.cpg` often names it by the number of a code page alone.
    fn named(name: &str) -> Result<Self> {
        let number = name.trim_start_matches(|c: char| c.is_ascii_alphabetic() || c == ' ');
        if let Some(table) = number.parse().ok().and_then(|own| DECODING_TABLE_CP_MAP.get(&own)) {
            return Ok(Self::Dos(table));
        }
        let label = match number {
            "65001" => "utf-8".to_owned(),
            "932" => "shift_jis".to_owned(),
            "936" => "gbk".to_owned(),
            "949" => "euc-kr".to_owned(),
            "950" => "big5".to_owned(),
            _ if let Some(part) = number.strip_prefix("8859") => {
                format!("iso-8859-{}", part.trim_start_matches(['-', '_']))
            }
            _ if number.len() == 4 && number.starts_with("125") => format!("windows-{number}"),
            _ => name.to_owned(),
        };
        by_name(&label).map(Self::Known)
    }

    fn text(&mut self, bytes: &[u8], place: Place) -> Result<String> {
        match self {
            Self::Known(encoding) => {
                let text = encoding.decode_without_bom_handling_and_without_replacement(bytes);
                let problem = || {
                    format!(
                        "a text is not valid {}; name its encoding with --encoding",
                        encoding.name()
                    )
                };
                Ok(text.ok_or_else(|| InputError::bad_row(place, problem()))?.into_owned())
            }
            Self::Dos(table) => table.decode_string_checked(bytes).ok_or_else(|| {
                InputError::bad_row(
                    place,
                    "a text is not in its code page; name that with --encoding",
                )
            }),
            Self::Guessed(charset) => {
                let mut text = String::new();
                charset.decode(&mut bytes.to_vec(), place, &mut text)?;
                Ok(text)
            }
        }
    }
}

/// The code page that the header names. Windows' western one is left to the guess, since programs write it whatever the text is.
fn code_page_of(language_driver: u8) -> Option<&'static str> {
    Some(match language_driver {
        0x01 => "437",
        0x02 => "850",
        0x64 => "852",
        0x66 => "865",
        0x6a => "737",
        0x6b => "857",
        0x13 | 0x7b => "932",
        0x4d | 0x7a => "936",
        0x4e | 0x79 => "949",
        0x4f | 0x78 => "950",
        0x26 | 0x65 => "866",
        0x50 | 0x7c => "874",
        0xc8 => "1250",
        0xc9 => "1251",
        0xcb => "1253",
        0xca => "1254",
        0x7d => "1255",
        0x7e => "1256",
        0xcc => "1257",
        _ => return None,
    })
}

pub(super) struct Dbase {
    source: BufReader<File>,
    decoding: Decoding,
    fields: Vec<Field>,
    records_left: u32,
    record: Vec<u8>,
}

impl Dbase {
    pub(super) fn open(
        path: &Path,
        code_page: Option<&str>,
        options: &ReadOptions,
        notify: &Notify,
    ) -> Result<Self> {
        let mut source = BufReader::new(File::open(path)?);
        let mut header = [0; ENTRY];
        source.read_exact(&mut header)?;
        let size = |at: usize| usize::from(u16::from_le_bytes([header[at], header[at + 1]]));
        let mut decoding =
            match options.encoding.as_deref().or(code_page).or(code_page_of(header[29])) {
                Some(name) => Decoding::named(name)?,
                None => Decoding::Guessed(Charset::unknown(notify)),
            };
        let mut descriptions = vec![0; size(8).saturating_sub(ENTRY)];
        source.read_exact(&mut descriptions)?;

        let mut fields = Vec::new();
        // A record starts with the mark of its deletion.
        let mut start = 1;
        for description in
            descriptions.as_chunks::<ENTRY>().0.iter().take_while(|own| own[0] != END_OF_FIELDS)
        {
            let name = description[..11].split(|&byte| byte == 0).next().unwrap_or_default();
            let name = decoding
                .text(name, Place::Row(0))
                .unwrap_or_else(|_| String::from_utf8_lossy(name).into_owned());
            let [width, decimals] = [description[16], description[17]];
            let column_type = match description[11] {
                b'N' if decimals == 0 && width <= MAX_INTEGER_WIDTH => ColumnType::Int64,
                b'N' | b'F' => ColumnType::Float64,
                b'L' => ColumnType::Boolean,
                b'D' => ColumnType::Date,
                b'C' => ColumnType::Text,
                other => {
                    let problem = format!(
                        "field {name:?} has the type {:?}, which a Shapefile may not have",
                        char::from(other)
                    );
                    return Err(InputError::new(problem));
                }
            };
            fields.push(Field { name, column_type, bytes: start..start + usize::from(width) });
            start += usize::from(width);
        }
        if start > size(10) {
            return Err(InputError::new("the fields are wider than a record; the file is damaged"));
        }
        let records_left = u32::from_le_bytes([header[4], header[5], header[6], header[7]]);
        Ok(Self { source, decoding, fields, records_left, record: vec![0; size(10)] })
    }

    pub(super) fn attributes(&self) -> Vec<Attribute> {
        self.fields.iter().map(|field| (field.name.clone(), field.column_type.clone())).collect()
    }

    /// Moves to the next record, unless there is none.
    pub(super) fn advance(&mut self) -> Result<bool> {
        let Some(left) = self.records_left.checked_sub(1) else { return Ok(false) };
        self.records_left = left;
        let outcome = self.source.read_exact(&mut self.record);
        outcome.map_err(|error| {
            InputError::new(format!("in the .dbf: {}", InputError::from(error)))
        })?;
        Ok(true)
    }

    pub(super) fn is_deleted(&self) -> bool {
        self.record[0] == b'*'
    }

    /// Adds the record's cells. One that does not suit its type goes as it is, for the store to refuse.
    pub(super) fn push_cells(&mut self, row: &mut Row) -> Result<()> {
        for Field { column_type, bytes, .. } in &self.fields {
            let bytes =
                self.record[bytes.clone()].split(|&byte| byte == 0).next().unwrap_or_default();
            let padded = self.decoding.text(bytes.trim_ascii_end(), row.place)?;
            let text = padded.trim_start();
            let is_all = |mark: char| text.chars().all(|own| own == mark);
            match column_type {
                _ if text.is_empty() => row.push(Cell::Null),
                ColumnType::Text => row.push(Cell::String(&padded)),
                _ if is_all('*') || is_all('?') => row.push(Cell::Null),
                ColumnType::Date if is_all('0') => row.push(Cell::Null),
                ColumnType::Date if text.len() == 8 && text.is_ascii() => row
                    .push(Cell::String(&format!("{}-{}-{}", &text[..4], &text[4..6], &text[6..]))),
                ColumnType::Boolean if text.starts_with(['T', 't', 'Y', 'y']) => {
                    row.push(Cell::String("true"))
                }
                ColumnType::Boolean if text.starts_with(['F', 'f', 'N', 'n']) => {
                    row.push(Cell::String("false"))
                }
                ColumnType::Float64 if let Ok(number) = text.replace(',', ".").parse() => {
                    row.push(Cell::Number(number, Scalar::F64))
                }
                _ => row.push(Cell::Text(text)),
            }
        }
        Ok(())
    }
}
