//! `in` with many constants, tested without going through them all.
//!
//! Each constant is filed under the *keys* of its value. A cell can equal only the constants that share
//! a key with it, so only those are compared with it, by the same rules as in `=`.

use std::borrow::Cow;

use crate::datum::Datum;
use crate::decimal::Decimal;
use crate::number::DecimalMark;
use crate::operand::Operand;
use crate::written::WrittenTime;

/// Values that are equal have a key in common.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Key<'a> {
    Bytes(Cow<'a, [u8]>),
    Number(u64, i128),
    Decimal(Decimal),
    Nanos(i128),
}

/// Whether an operand equals any of some constants, which are all of one kind.
#[derive(Debug, Clone, PartialEq)]
pub struct OneOf {
    /// What is looked for.
    pub left: Operand,
    /// There is at least one.
    pub members: Vec<Operand>,
    /// Each key with the place of its member, ascending.
    keys: Vec<(Key<'static>, usize)>,
}

impl OneOf {
    pub(crate) fn new(left: Operand, members: Vec<Operand>) -> Self {
        let mut keys = Vec::new();
        for (place, member) in members.iter().enumerate() {
            let datum = member.constant().unwrap_or(Datum::Null);
            each_key(&datum, member, DecimalMark::Point, |key| {
                let owned = match key {
                    Key::Bytes(bytes) => Key::Bytes(bytes.into_owned().into()),
                    Key::Number(bits, whole) => Key::Number(bits, whole),
                    Key::Decimal(decimal) => Key::Decimal(decimal),
                    Key::Nanos(nanos) => Key::Nanos(nanos),
                };
                keys.push((owned, place));
            });
        }
        keys.sort_unstable();
        // A constant that is given twice need be compared only once.
        keys.dedup_by(|own, earlier| own.0 == earlier.0 && members[own.1] == members[earlier.1]);
        Self { left, members, keys }
    }

    /// Visits the members that may equal a value. If none may, it visits one that stands for all, since
    /// they are all unequal to the value or all cannot be compared with it.
    pub(crate) fn each_candidate(
        &self,
        value: &Datum<'_>,
        mark: DecimalMark,
        mut visit: impl FnMut(&Operand),
    ) {
        let mut has_any = false;
        each_key(value, &self.members[0], mark, |key| {
            let first = self.keys.partition_point(|(own, _)| *own < key);
            for (_, place) in self.keys[first..].iter().take_while(|(own, _)| *own == key) {
                has_any = true;
                visit(&self.members[*place]);
            }
        });
        if !has_any {
            visit(&self.members[0]);
        }
    }
}

/// Visits the keys of a value, when it is compared with constants of the same kind as `member`.
fn each_key<'a>(
    value: &'a Datum<'_>,
    member: &Operand,
    mark: DecimalMark,
    mut visit: impl FnMut(Key<'a>),
) {
    match member {
        Operand::Constant(Datum::Number(_)) => {
            if let Some(number) = value.number(mark) {
                // Adding zero turns -0 into 0.
                visit(Key::Number((number.rounded() + 0.0).to_bits(), number.exactly()));
            }
        }
        Operand::Constant(Datum::Decimal(_)) => {
            if let Some(decimal) = value.decimal(mark) {
                visit(Key::Decimal(decimal));
            }
        }
        Operand::Constant(Datum::Text(_) | Datum::Bytes(_)) => {
            if let Some(bytes) = value.bytes() {
                visit(Key::Bytes(bytes.into()));
            }
        }
        _ => match value {
            Datum::Time(time) => visit(Key::Nanos(time.nanos())),
            Datum::TimeOfDay(nanos) => visit(Key::Nanos(*nanos)),
            Datum::Text(text) => {
                visit(Key::Bytes(text.as_bytes().into()));
                let mut last = None;
                for nanos in WrittenTime::parse(text).iter().flat_map(WrittenTime::readings) {
                    if last.replace(nanos) != Some(nanos) {
                        visit(Key::Nanos(nanos));
                    }
                }
            }
            _ => {}
        },
    }
}
