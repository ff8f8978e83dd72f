//! Gathering the sides of an `or` that test one operand against constants, so that they become one [`OneOf`].

use std::mem::discriminant;

use crate::comparison::Comparison;
use crate::datum::Datum;
use crate::one_of::OneOf;
use crate::operand::Operand;
use crate::predicate::Condition;

/// Fewer constants than this are compared one by one.
const FEWEST: usize = 4;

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
