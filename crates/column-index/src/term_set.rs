//! Sets of terms, as ranges.

use crate::term::{END, Term};

/// Whether the cells that have a term pass a test.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Verdict {
    No,
    /// The term does not say.
    Maybe,
    Yes,
}

impl From<bool> for Verdict {
    fn from(passes: bool) -> Self {
        if passes { Self::Yes } else { Self::No }
    }
}

/// From here on, a verdict holds.
#[derive(Debug, Clone)]
struct Step {
    from: Term,
    verdict: Verdict,
}

/// A verdict on every term. It is `No` before the first step, and from the last on.
#[derive(Debug, Clone, Default)]
pub(crate) struct TermSet(Vec<Step>);

/// The terms that are at least `from`, and before `to`.
#[derive(Debug, Clone)]
pub(crate) struct TermRange {
    pub(crate) from: Term,
    pub(crate) to: Term,
}

impl TermSet {
    /// A verdict on one range, and `No` elsewhere.
    pub(crate) fn range(from: Term, to: Term, verdict: Verdict) -> Self {
        if verdict == Verdict::No || from >= to {
            return Self::default();
        }
        Self(vec![Step { from, verdict }, Step { from: to, verdict: Verdict::No }])
    }

    /// A verdict on one class of term.
    pub(crate) fn class(class: u8, verdict: Verdict) -> Self {
        debug_assert!(class < END);
        Self::range(vec![class], vec![class + 1], verdict)
    }

    /// The highest verdict of any of the sets.
    pub(crate) fn union(sets: impl IntoIterator<Item = Self>) -> Self {
        Self::fold(&mut Vec::from_iter(sets), Verdict::max)
    }

    /// The lowest verdict of one or more sets.
    pub(crate) fn intersection(sets: impl IntoIterator<Item = Self>) -> Self {
        Self::fold(&mut Vec::from_iter(sets), Verdict::min)
    }

    /// The verdict of another set wherever that is not `No`.
    pub(crate) fn overridden_by(self, other: Self) -> Self {
        Self::merge([self, other], |own, other| if other == Verdict::No { own } else { other })
    }

    /// By halves, so that a long `in` list does not take quadratic time.
    fn fold(sets: &mut [Self], pick: fn(Verdict, Verdict) -> Verdict) -> Self {
        match sets {
            [] => Self::default(),
            [only] => std::mem::take(only),
            _ => {
                let (front, back) = sets.split_at_mut(sets.len() / 2);
                Self::merge([Self::fold(front, pick), Self::fold(back, pick)], pick)
            }
        }
    }

    fn merge(sets: [Self; 2], pick: fn(Verdict, Verdict) -> Verdict) -> Self {
        let mut sides = sets.map(|set| set.0.into_iter().peekable());
        let mut verdicts = [Verdict::No; 2];
        let mut steps: Vec<Step> = Vec::new();
        while let Some(from) =
            sides.iter_mut().filter_map(|side| Some(&side.peek()?.from)).min().cloned()
        {
            for (side, verdict) in sides.iter_mut().zip(&mut verdicts) {
                if let Some(step) = side.next_if(|step| step.from == from) {
                    *verdict = step.verdict;
                }
            }
            let verdict = pick(verdicts[0], verdicts[1]);
            if verdict != steps.last().map_or(Verdict::No, |last| last.verdict) {
                steps.push(Step { from, verdict });
            }
        }
        Self(steps)
    }

    /// The ranges whose verdict is not `No`, ascending.
    pub(crate) fn ranges(&self) -> impl Iterator<Item = (TermRange, Verdict)> {
        let passing = self.0.array_windows().filter(|[step, _]| step.verdict != Verdict::No);
        passing.map(|[step, next]| {
            (TermRange { from: step.from.clone(), to: next.from.clone() }, step.verdict)
        })
    }
}
