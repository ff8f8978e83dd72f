//! Fitting the two sides of a comparison to each other, so that a mismatch is an error and not an
//! empty answer.

use crate::comparison::Comparison;
use crate::dates::TimeText;
use crate::datum::Datum;
use crate::json;
use crate::number::{DecimalMark, Number, truth_of_word};
use crate::operand::{Operand, Place};
use crate::predicate::Condition;
use crate::types::{ColumnType, shortened};
use crate::value::{Value, bytes_of_cell};
use crate::written::WrittenTime;

/// An operand that has yet to meet the other side.
#[derive(Debug, Clone)]
pub(crate) struct Unbound {
    pub(crate) operand: Operand,
    /// How a number is written, if that may say more than its `f64` does.
    pub(crate) digits: Option<String>,
    /// Whether it is text that was given with no way to say that it is a number.
    pub(crate) is_unquoted: bool,
}

impl From<Operand> for Unbound {
    fn from(operand: Operand) -> Self {
        Self { operand, digits: None, is_unquoted: false }
    }
}

/// A comparison, with any constant on the right and in the type of its column.
pub(crate) fn compare(
    left: Unbound,
    comparison: Comparison,
    right: Unbound,
) -> Result<Condition, String> {
    if matches!(left.operand, Operand::Constant(_))
        && !matches!(right.operand, Operand::Constant(_))
    {
        return compare(right, comparison.mirrored(), left);
    }
    let left = left.operand;
    for side in [&left, &right.operand] {
        if let Operand::Column { name, column_type: ColumnType::List(_), .. } = side {
            return Err(format!(
                "column {name:?} is a list; ask for an element, as in 'red' in {name}"
            ));
        }
    }
    if let Some(value) = unquoted_value(&left, comparison, &right) {
        return with_unquoted(left, comparison, right.operand, value);
    }
    let Operand::Constant(constant) = right.operand else {
        ensure_comparable(&left, &right.operand)?;
        return Ok(Condition::Compare { left, comparison, right: right.operand });
    };
    let fitted = match &left {
        Operand::Column { column_type, .. } if column_type.is_text() => {
            return Ok(with_text_column(left, comparison, constant, right.digits));
        }
        Operand::Column { place: Place::Cell(_), .. }
            if comparison.is_equality() && constant == Datum::Text("".into()) =>
        {
            // `!= ''` asks whether any cell is filled. Only bytes can be empty and not null.
            if family(&left) != Some(Family::Bytes) {
                let left = left.read_as(ColumnType::Untyped);
                return Ok(Condition::Compare {
                    left,
                    comparison,
                    right: Operand::Constant(constant),
                });
            }
            Datum::Bytes(Vec::new().into())
        }
        Operand::Column { column_type, .. } => {
            fit(&constant, column_type).ok_or_else(|| misfit(&left))?
        }
        Operand::Dated { order, .. } => match &constant {
            Datum::Null | Datum::Time(_) => constant,
            Datum::Text(text)
                if let Some(time) =
                    WrittenTime::parse(text).and_then(|own| own.in_order(*order)) =>
            {
                Datum::Time(time)
            }
            _ => return Err(misfit(&left)),
        },
        Operand::Id => match fit(&constant, &ColumnType::UInt64) {
            Some(number @ Datum::Number(_)) => number,
            Some(_) => constant,
            None => {
                return Err("the store's ids are numbers, so compare id with a number".to_owned());
            }
        },
        Operand::Path { name, .. } if matches!(constant, Datum::Bytes(_) | Datum::Nested) => {
            return Err(format!(
                "{name:?} is JSON, so compare it with text, a number, true or false"
            ));
        }
        Operand::Path { .. } | Operand::TextId | Operand::Constant(_) | Operand::TimeText(_) => {
            constant
        }
    };
    Ok(Condition::Compare { left, comparison, right: Operand::Constant(fitted) })
}

/// What an unquoted text spells, if the other side has no type by which to read it and might be that.
fn unquoted_value(
    left: &Operand,
    comparison: Comparison,
    right: &Unbound,
) -> Option<Datum<'static>> {
    let Unbound { operand: Operand::Constant(Datum::Text(text)), is_unquoted: true, .. } = right
    else {
        return None;
    };
    let number = Number::parse(text, DecimalMark::Point).map(Datum::Number);
    match left {
        Operand::Path { .. } if json::is_json(text) => {
            number.or(truth_of_word(text).map(Datum::Boolean))
        }
        // Otherwise `zip = ?` with 7 would match 007.
        _ if left.is_untyped() && !comparison.is_equality() => number,
        _ => None,
    }
}

/// It is ordered as the value, and equals both that and the text.
fn with_unquoted(
    left: Operand,
    comparison: Comparison,
    text: Operand,
    value: Datum<'static>,
) -> Result<Condition, String> {
    let with = |right: Operand| compare(left.clone().into(), comparison, right.into());
    let as_value = with(Operand::Constant(value))?;
    Ok(match comparison {
        Comparison::Equal => Condition::Any(vec![as_value, with(text)?]),
        Comparison::NotEqual => Condition::All(vec![as_value, with(text)?]),
        _ => as_value,
    })
}

/// Cells of text are read as whatever they are compared with, so any constant fits.
fn with_text_column(
    mut left: Operand,
    comparison: Comparison,
    constant: Datum<'static>,
    digits: Option<String>,
) -> Condition {
    if matches!(left, Operand::Column { column_type: ColumnType::Decimal, .. }) {
        let digits = match &constant {
            Datum::Number(number) => {
                digits.clone().or(number.as_whole().map(|own| own.to_string()))
            }
            Datum::Text(text) if Number::parse(text, DecimalMark::Point).is_some() => {
                Some(text.to_string())
            }
            _ => None,
        };
        if let Some(digits) = digits {
            let right = Operand::Constant(Datum::Decimal(digits.into()));
            return Condition::Compare { left, comparison, right };
        }
        if matches!(constant, Datum::Text(_)) {
            left = left.read_as(ColumnType::Text);
        }
    }
    let written = digits.and_then(|digits| Number::parse(&digits, DecimalMark::Point));
    let right = match (&constant, written) {
        (Datum::Number(exact), Some(written)) if written.rounded() != exact.rounded() => {
            return with_either(left, comparison, [*exact, written]);
        }
        (Datum::Text(text), _) if let Some(time) = TimeText::new(text, comparison) => {
            Operand::TimeText(Box::new(time))
        }
        _ => Operand::Constant(constant),
    };
    Condition::Compare { left, comparison, right }
}

/// A narrow float has two spellings that a cell may have: its own shortest, and that of the `f64` which
/// it equals. Both count as equal to it.
fn with_either(left: Operand, comparison: Comparison, mut spellings: [Number; 2]) -> Condition {
    spellings.sort_by(|own, other| own.rounded().total_cmp(&other.rounded()));
    let [with_low, with_high] = spellings.map(|number| Condition::Compare {
        left: left.clone(),
        comparison,
        right: Operand::Constant(Datum::Number(number)),
    });
    match comparison {
        Comparison::Equal => Condition::Any(vec![with_low, with_high]),
        Comparison::NotEqual => Condition::All(vec![with_low, with_high]),
        Comparison::Less | Comparison::GreaterOrEqual => with_low,
        Comparison::Greater | Comparison::LessOrEqual => with_high,
    }
}

fn ensure_comparable(left: &Operand, right: &Operand) -> Result<(), String> {
    match (family(left), family(right)) {
        (Some(own), Some(other)) if own != other => Err(misfit(left)),
        _ => Ok(()),
    }
}

/// Types whose values compare with each other.
#[derive(PartialEq, Eq)]
enum Family {
    Numbers,
    Times,
    Bytes,
}

/// `None` for what compares with any other.
fn family(operand: &Operand) -> Option<Family> {
    match operand {
        Operand::Column { column_type, .. } => family_of_type(column_type),
        Operand::Dated { .. } => Some(Family::Times),
        _ => None,
    }
}

fn family_of_type(column_type: &ColumnType) -> Option<Family> {
    match column_type {
        ColumnType::Null => None,
        ColumnType::Bytes => Some(Family::Bytes),
        text if text.is_text() => None,
        time if time.is_time() => Some(Family::Times),
        _ => Some(Family::Numbers),
    }
}

fn fit(constant: &Datum<'static>, column_type: &ColumnType) -> Option<Datum<'static>> {
    let fitted = match (family_of_type(column_type), constant) {
        (_, Datum::Number(number))
            if *column_type == ColumnType::Float32
                && let Some(short) = shortened(number.rounded()) =>
        {
            Value::Float(short).into()
        }
        (None, _)
        | (_, Datum::Null)
        | (Some(Family::Numbers), Datum::Number(_) | Datum::Boolean(_))
        | (Some(Family::Times), Datum::Time(_))
        | (Some(Family::Bytes), Datum::Bytes(_)) => constant.clone(),
        (Some(Family::Numbers), Datum::Text(text)) => match truth_of_word(text) {
            Some(value) => Datum::Boolean(value),
            None => Datum::Number(Number::parse(text, DecimalMark::Point)?),
        },
        (Some(Family::Times), Datum::Text(text)) => {
            Datum::Time(WrittenTime::parse(text)?.moment()?)
        }
        (Some(Family::Bytes), Datum::Text(text)) => {
            Datum::Bytes(bytes_of_cell(text)?.into_owned().into())
        }
        _ => return None,
    };
    let lacks_offset = matches!(fitted, Datum::Time(time) if !time.is_utc());
    (!(lacks_offset && column_type.needs_offset())).then_some(fitted)
}

fn misfit(column: &Operand) -> String {
    let name = column.name().unwrap_or_default();
    let Operand::Column { column_type, .. } = column else {
        return format!(
            "column {name:?} is read as dates, so compare it with one, such as '2024-06-01'"
        );
    };
    let has = if matches!(column, Operand::Column { place: Place::Element, .. }) {
        "a list of "
    } else {
        ""
    };
    let wanted = match family(column) {
        _ if column_type.needs_offset() => {
            "a time and its offset, such as '2024-06-01 12:30+02:00'"
        }
        Some(Family::Times) => "a time, such as the date '2024-06-01' or '2024-06-01 12:30:00'",
        Some(Family::Bytes) => "bytes, such as 'abc' or '0x00ff'",
        _ if *column_type == ColumnType::Boolean => "true or false",
        _ => "a number",
    };
    format!("column {name:?} is {has}{column_type}, so compare it with {wanted}")
}
