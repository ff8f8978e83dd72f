//! The table from a record's id to its shape's top block.

use nearstore_geometry::shape::{Place, Surface, Vertex};
use nearstore_geometry::{Shape, Space, with_surface};
use nearstore_pager::{Error, Kind, Link, Pages, Reader, Result, WriteTxn};
use nearstore_records as records;

use crate::block::malformed;
use crate::measure::{Nearest, Reach, measure};
use crate::read::{Scrutiny, read};
use crate::write::write;

/// A store's shapes, as one transaction has them. A *value* of the table is never long, and a shape's pages never change.
#[derive(Debug, Clone, Copy)]
pub struct ShapeTable<'a> {
    /// Its keys are shapes.
    pub space: &'a Space,
    /// `None` if there are no records.
    pub root: Option<Link>,
}

impl ShapeTable<'_> {
    /// Writes the pages of a shape that the space has encoded, and returns its value.
    pub fn write_pages(self, txn: &mut WriteTxn, shape: &Shape) -> Result<Vec<u8>> {
        with_surface!(self.space.metric.is_geographic(), |S| write::<S>(txn, shape))
    }

    /// Adds such a shape under an id that is free, and returns the new root.
    pub fn insert(mut self, txn: &mut WriteTxn, id: u64, shape: &Shape) -> Result<Option<Link>> {
        let value = self.write_pages(txn, shape)?;
        if !records::put(txn, Kind::Shapes, &mut self.root, id, &value)? {
            return Err(
                self.damaged(format!("the table of shapes has id {id}, which the id table lacks"))
            );
        }
        Ok(self.root)
    }

    /// Removes a record's shape, and returns the new root.
    pub fn remove(mut self, txn: &mut WriteTxn, id: u64) -> Result<Option<Link>> {
        let mut pages = Vec::new();
        let reader = txn.reader();
        self.with_value(&reader, id, |found| {
            self.read(&reader, found, Scrutiny::Paths, &mut |link| {
                pages.push(link);
                Ok(())
            })
        })?;
        drop(reader);
        pages.into_iter().try_for_each(|link| txn.free(link))?;
        records::remove(txn, Kind::Shapes, &mut self.root, id)?;
        Ok(self.root)
    }

    /// A record's shape.
    pub fn get(self, reader: &Reader<'_>, id: u64) -> Result<Shape> {
        self.with_value(reader, id, |found| {
            self.read(reader, found, Scrutiny::Paths, &mut |_| Ok(()))
        })
    }

    /// The shape of a value, which was found in a page, if all its blocks are true. `on_page` is told of each of its pages, before that is read.
    pub fn verify(
        self,
        reader: &Reader<'_>,
        found: (&[u8], u32),
        on_page: &mut dyn FnMut(Link) -> Result<()>,
    ) -> Result<Shape> {
        self.read(reader, found, Scrutiny::All, on_page)
    }

    fn read(
        self,
        reader: &Reader<'_>,
        found: (&[u8], u32),
        scrutiny: Scrutiny,
        on_page: &mut dyn FnMut(Link) -> Result<()>,
    ) -> Result<Shape> {
        let space = self.space;
        with_surface!(space.metric.is_geographic(), |S| read::<S>(
            space, reader, found, scrutiny, on_page
        ))
    }

    /// The point of a record's shape that is nearest to a point, which is that point itself if it is in the shape. `None` if
    /// there is no such record.
    pub fn nearest_point(
        self,
        reader: &Reader<'_>,
        id: u64,
        from: Vertex,
    ) -> Result<Option<Vertex>> {
        let reach = Reach { least: 0.0, most: f64::INFINITY };
        records::with_value(reader, Kind::Shapes, self.root, id, |value, page| {
            with_surface!(self.space.metric.is_geographic(), |S| {
                let place = &S::place(from);
                match measure::<S>(reader, (value, page), place, reach)? {
                    Some(Nearest { edge: Some(edge), reduced }) if reduced > 0.0 => {
                        Ok(S::nearest_on_edge(place, edge))
                    }
                    Some(_) => Ok(from),
                    None => Err(malformed(page)),
                }
            })
        })
    }

    #[inline]
    pub(crate) fn measure(
        self,
        reader: &Reader<'_>,
        id: u64,
        from: &Place,
        reach: Reach,
    ) -> Result<Option<Nearest>> {
        self.with_value(reader, id, |found| {
            with_surface!(self.space.metric.is_geographic(), |S| measure::<S>(
                reader, found, from, reach
            ))
        })
    }

    #[inline]
    fn with_value<T>(
        self,
        reader: &Reader<'_>,
        id: u64,
        look: impl FnOnce((&[u8], u32)) -> Result<T>,
    ) -> Result<T> {
        let look = |value: &[u8], page| look((value, page));
        let outcome = records::with_value(reader, Kind::Shapes, self.root, id, look)?;
        outcome.ok_or_else(|| self.damaged(format!("the table of shapes lacks id {id}")))
    }

    #[cold]
    fn damaged(self, problem: String) -> Error {
        Error::damaged(self.root.unwrap_or_default().page, problem)
    }
}
