//! `vec_each`: a row for each dimension of a vector.

use crate::error::Result;
use crate::ffi::{Argument, Cursor, IndexInfo, Offer, Place, VirtualTable};
use crate::plan::operator::EQUAL;
use crate::value::{Answer, Sql};
use crate::vector::{Element, Vector};

/// The hidden column that takes the argument.
const VECTOR: usize = 1;

pub struct Each;

#[derive(Default)]
pub struct Dimensions {
    values: Vec<Sql<'static>>,
    place: usize,
}

impl VirtualTable for Each {
    type Shared = ();
    type Cursor = Dimensions;
    const IS_EPONYMOUS: bool = true;

    fn connect((): &(), _: Place, _: bool) -> Result<(Self, String)> {
        Ok((Self, "create table x(value, vector hidden)".to_owned()))
    }

    fn best_index(&self, info: &IndexInfo) -> Result<Option<Offer>> {
        let mut constraints = info.constraints.iter();
        let place = constraints
            .position(|own| own.is_usable && own.column == Some(VECTOR) && own.operator == EQUAL);
        Ok(place.map(|place| Offer {
            arguments: vec![(place, true)],
            cost: 100.0,
            rows: 100,
            ..Offer::default()
        }))
    }

    fn open(&self) -> Dimensions {
        Dimensions::default()
    }
}

impl Cursor for Dimensions {
    fn filter(&mut self, _: &str, arguments: &[Argument<'_>]) -> Result<()> {
        *self = Self::default();
        let vector = Vector::of(&arguments[0]).map_err(|error| error.of("vec_each"))?;
        for number in vector.numbers {
            match vector.element {
                // In sqlite-vec this starts at a byte's high bit, though `vec_to_json` starts at the low one.
                Element::Bit => {
                    self.values
                        .extend((0..8).rev().map(|bit| Sql::Integer(number as i64 >> bit & 1)));
                }
                Element::Int8 => self.values.push(Sql::Integer(number as i64)),
                _ => self.values.push(Sql::Real(number)),
            }
        }
        Ok(())
    }

    fn next(&mut self) -> Result<()> {
        self.place += 1;
        Ok(())
    }

    fn rowid(&self) -> Option<i64> {
        (self.place < self.values.len()).then_some(self.place as i64)
    }

    fn column(&mut self, column: usize, _: bool) -> Result<Option<Answer>> {
        Ok((column != VECTOR).then(|| self.values[self.place].clone().into()))
    }
}
