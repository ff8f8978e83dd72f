//! What records are ordered or counted by, and bytes that sort as its values do.

use std::borrow::Cow;

use crate::datum::Datum;
use crate::decimal::Decimal;
use crate::number::{DecimalMark, Number};
use crate::operand::{Operand, Place};
use crate::scope::Scope;
use crate::source::Columns;
use crate::subject::Subject;
use crate::tokens::tokens;
use crate::types::ColumnType;

/// The first byte of a sort key.
const NULL: u8 = 0;
const NUMBER: u8 = 1;
const TEXT: u8 = 2;
const NESTED: u8 = 3;

/// A payload column, a path into one, a column of the key, or the id.
#[derive(Debug, Clone)]
pub struct Field {
    operand: Operand,
    mark: DecimalMark,
}

impl Field {
    /// Finds a name as a condition would, but it needs no quotes.
    pub fn named(name: &str, columns: Columns<'_>) -> Result<Self, String> {
        let mut scope = Scope::new(columns);
        let no_tokens = &mut Vec::new().into_iter().peekable();
        let operand = match scope.column(name) {
            Ok(column) => Scope::whole(column, no_tokens)?,
            Err(_) if ["id", "id()"].contains(&&*name.to_lowercase()) => scope.record_id(),
            Err(problem) if !name.contains(['"', '`']) => {
                scope.path_or_key(name, no_tokens)?.ok_or(problem)?
            }
            Err(problem) => {
                let rest = &mut tokens(name)?.into_iter().peekable();
                let first = rest.next().ok_or(&problem)?.text;
                let found = match scope.column(&first) {
                    Ok(column) => Some(Scope::whole(column, rest)?),
                    Err(_) => scope.path_or_key(&first, rest)?,
                };
                found.filter(|_| rest.peek().is_none()).ok_or(problem)?
            }
        };
        Ok(Self { operand, mark: columns.decimal_mark })
    }

    /// Its name, as the store spells it.
    pub fn name(&self) -> &str {
        self.operand.name().unwrap_or("id")
    }

    /// The place of the payload column that it is, if it is one and not JSON.
    pub fn column(&self) -> Option<usize> {
        match self.operand {
            Operand::Column { place: Place::Cell(place), .. } => Some(place),
            _ => None,
        }
    }

    /// Whether it is a column of the key.
    pub fn reads_key(&self) -> bool {
        matches!(self.operand, Operand::Column { place: Place::Key(_), .. })
    }

    /// Whether it is the id, in a store whose ids are numbers.
    pub fn is_number_of_record(&self) -> bool {
        self.operand == Operand::Id
    }

    /// The type of its cells.
    pub fn column_type(&self) -> &ColumnType {
        match &self.operand {
            Operand::Column { column_type, .. } => column_type,
            Operand::Path { .. } => &ColumnType::Json,
            Operand::Id => &ColumnType::UInt64,
            _ => &ColumnType::Text,
        }
    }

    /// The type of its values, which in a list are the elements.
    pub fn value_type(&self) -> &ColumnType {
        self.column_type().element().unwrap_or(self.column_type())
    }

    /// A record's cell, unless it is null.
    pub fn cell<'a>(&self, record: &Subject<'a>) -> Option<Cow<'a, str>> {
        match &self.operand {
            Operand::Column { place: Place::Key(place), column_type, .. }
                if column_type.is_number() =>
            {
                Some(record.coordinate(*place, column_type)?.to_string().into())
            }
            Operand::Column { place, column_type, .. } => {
                record.cell(*place, column_type).map(Cow::from)
            }
            Operand::Id => Some(record.row.id.to_string().into()),
            Operand::TextId => record.row.text_id.map(Cow::from),
            path => record.json(path).map(Cow::from),
        }
    }

    /// Appends bytes that sort as one of its values does: nulls, then numbers, then text. Those of no other value start
    /// with them. Returns false for a null.
    pub fn write_sort_key(&self, cell: Option<&str>, out: &mut Vec<u8>) -> bool {
        let value_type = self.value_type();
        let is_untyped = *value_type == ColumnType::Untyped;
        let may_spell_number = is_untyped || *value_type == ColumnType::Decimal;
        let start = out.len();
        match Datum::of_cell(cell, value_type) {
            Datum::Text(text) if may_spell_number && Number::parse(&text, self.mark).is_some() => {
                out.push(NUMBER);
                Decimal::of(&text).write_sortable(out);
            }
            Datum::Text(text) if is_untyped && text.is_empty() => out.push(NULL),
            Datum::Text(text) => write_bytes(TEXT, text.as_bytes(), out),
            Datum::Bytes(bytes) => write_bytes(TEXT, &bytes, out),
            Datum::Nested => write_bytes(NESTED, cell.unwrap_or_default().as_bytes(), out),
            Datum::Time(time) => {
                out.push(NUMBER);
                write_integer(time.nanos(), out);
            }
            other => match other.number(self.mark) {
                Some(number) => write_number(number, out),
                None => out.push(NULL),
            },
        }
        out[start] != NULL
    }

    /// As [`Self::write_sort_key`], for counting. It tells `7` from `007` without a type, and 1 from `true` in JSON.
    pub fn write_group_key(&self, cell: Option<&str>, out: &mut Vec<u8>) -> bool {
        let start = out.len();
        let is_value = self.write_sort_key(cell, out);
        let text = cell.unwrap_or_default().trim_start();
        match self.value_type() {
            _ if out[start] != NUMBER => {}
            ColumnType::Untyped => write_bytes(TEXT, cell.unwrap_or_default().as_bytes(), out),
            ColumnType::Json => out.push(text.starts_with(['t', 'f']).into()),
            _ => {}
        }
        is_value
    }
}

fn write_integer(value: i128, out: &mut Vec<u8>) {
    out.extend((value as u128 ^ 1 << 127).to_be_bytes());
}

fn write_number(number: Number, out: &mut Vec<u8>) {
    // Adding zero turns -0 into 0.
    let bits = (number.rounded() + 0.0).to_bits();
    out.push(NUMBER);
    out.extend(if bits >> 63 == 0 { bits | 1 << 63 } else { !bits }.to_be_bytes());
    // Nearly every number is what it rounds to, and its key then stays short.
    let order = number.exactly().cmp(&(number.rounded() as i128));
    out.push((order as i8 + 1) as u8);
    if order.is_ne() {
        write_integer(number.exactly(), out);
    }
}

/// A zero becomes 0, 1, and two zeros end the text.
fn write_bytes(class: u8, bytes: &[u8], out: &mut Vec<u8>) {
    out.push(class);
    for &byte in bytes {
        out.push(byte);
        if byte == 0 {
            out.push(1);
        }
    }
    out.extend([0, 0]);
}
