//! `in` with many constants, tested without going through them all.
//!
//! Each constant is filed under the *keys* of its value. A cell can equal only the constants that share
//! a key with it, so only those are compared with it, by the same rules as in `=`.

use std::borrow::Cow;
use std::mem::discriminant;

use crate::datum::Datum;
use crate::decimal::Decimal;
use crate::number::DecimalMark;
use crate::predicate::{Comparison, Condition, Operand};
use crate::written::WrittenTime;

/// Fewer constants than this are compared one by one.
const FEWEST: usize = 4;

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
    fn new(left: Operand, members: Vec<Operand>) -> Self {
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

/// Whether two constants have keys of one kind, and the same verdict on a cell that equals neither.
fn are_alike(own: &Operand, other: &Operand) -> bool {
    match (own, other) {
        (Operand::Constant(own), Operand::Constant(other)) => {
            discriminant(own) == discriminant(other)
        }
        (Operand::TimeText(own), Operand::TimeText(other)) => own.time.form == other.time.form,
        _ => false,
    }
}

/// Whether `left = right` can be answered by keys.
fn has_keys(left: &Operand, right: &Operand) -> bool {
    match right {
        _ if left.constant().is_some() => false,
        Operand::Constant(Datum::Null | Datum::Boolean(_)) => false,
        // Against a number, text is read as one.
        Operand::Constant(Datum::Text(_)) => *left != Operand::Id,
        _ => right.constant().is_some(),
    }
}

/// Tests of one operand for equality with constants that are alike.
struct Group {
    /// Where the first of them stood.
    place: usize,
    left: Operand,
    members: Vec<Operand>,
}

impl Group {
    fn into_condition(self) -> Condition {
        let Self { left, members, .. } = self;
        if members.len() >= FEWEST {
            return Condition::OneOf(OneOf::new(left, members));
        }
        let equals =
            |right| Condition::Compare { left: left.clone(), comparison: Comparison::Equal, right };
        simplified(members.into_iter().map(equals).collect())
    }
}

fn simplified(mut parts: Vec<Condition>) -> Condition {
    if parts.len() == 1 { parts.remove(0) } else { Condition::Any(parts) }
}

/// The `or` of some conditions, with the tests of one operand against constants gathered in sets.
pub(crate) fn any_of(parts: Vec<Condition>) -> Condition {
    let flattened = parts.into_iter().flat_map(|part| match part {
        Condition::Any(inner) => inner,
        other => vec![other],
    });
    let mut groups: Vec<Group> = Vec::new();
    let mut placed = Vec::new();
    for (place, part) in flattened.enumerate() {
        match part {
            Condition::Compare { left, comparison: Comparison::Equal, right }
                if has_keys(&left, &right) =>
            {
                let suits =
                    |own: &&mut Group| own.left == left && are_alike(&own.members[0], &right);
                match groups.iter_mut().find(suits) {
                    Some(group) => group.members.push(right),
                    None => groups.push(Group { place, left, members: vec![right] }),
                }
            }
            other => placed.push((place, other)),
        }
    }
    placed.extend(groups.into_iter().map(|group| (group.place, group.into_condition())));
    // The first part that is true ends a test, so the order decides which cells are read and warned of.
    placed.sort_by_key(|(place, _)| *place);
    simplified(placed.into_iter().map(|(_, part)| part).collect())
}
