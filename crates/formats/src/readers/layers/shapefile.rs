//! A Shapefile: the geometries in `.shp`, and beside it their places in `.shx`, their attributes in `.dbf`, the encoding
//! of those in `.cpg`, and the reference system in `.prj`.

use std::fs::File;
use std::io::{BufRead, BufReader, Cursor, Read};
use std::path::{Path, PathBuf};

use nearstore::{PathRole, Shape, ShapeBuilder, ShapeError, ShapeKind};
use shapefile::record::traits::HasXY;
use shapefile::{NO_DATA, PolygonRing, ReadableShape, Shape as Stored};

use crate::error::{InputError, Place, Result};
use crate::geometry::Point;
use crate::limits::{MAX_LINE, MAX_SHAPE_ROW};
use crate::options::{Keys, Notify, ReadOptions};
use crate::readers::layers::dbase::Dbase;
use crate::readers::layers::{rings, table_of};
use crate::row::{Cell, Row};
use crate::table::{Rows, Table};

/// The bytes before the first record, in `.shp` and in `.shx`.
const HEADER: u64 = 100;

pub(crate) fn is_shapefile(head: &[u8]) -> bool {
    // The code of the file, and its version.
    head.starts_with(b"\0\0\x27\x0a") && head.get(28..32) == Some(&1000u32.to_le_bytes())
}

/// The file with the same stem and another extension, in either case.
fn beside(path: &Path, extension: &str) -> Option<PathBuf> {
    let spellings = [extension.to_owned(), extension.to_ascii_uppercase()];
    spellings.into_iter().map(|own| path.with_extension(own)).find(|path| path.is_file())
}

fn text_beside(path: &Path, extension: &str) -> Result<Option<String>> {
    let Some(path) = beside(path, extension) else { return Ok(None) };
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_LINE as u64).read_to_end(&mut bytes)?;
    let text = String::from_utf8_lossy(&bytes);
    Ok(Some(text.trim_start_matches('\u{feff}').trim().to_owned()).filter(|text| !text.is_empty()))
}

/// Two big-endian counts of 16-bit words, as bytes.
fn read_pair(source: &mut impl Read) -> Result<[u64; 2]> {
    let mut words = [[0; 4]; 2];
    source.read_exact(words.as_flattened_mut())?;
    Ok(words.map(|word| 2 * u64::from(u32::from_be_bytes(word))))
}

/// Opens `.shp` or `.shx`, and moves to the first record.
fn open_whole(path: &Path) -> Result<BufReader<File>> {
    let mut source = BufReader::new(File::open(path)?);
    let mut header = [0; HEADER as usize];
    source.read_exact(&mut header)?;
    if !is_shapefile(&header) {
        return Err(InputError::new("the file does not start as a Shapefile does"));
    }
    let [_, length] = read_pair(&mut &header[20..])?;
    if source.get_ref().metadata()?.len() < length {
        return Err(InputError::truncated());
    }
    Ok(source)
}

/// `path` is `None` for a pipe or a gzipped file.
pub(crate) fn open(path: Option<&Path>, options: &ReadOptions, notify: &Notify) -> Result<Table> {
    let Some(path) = path else {
        return Err(InputError::new(
            "a Shapefile is several files; give the path of the .shp, unpacked and beside the others",
        ));
    };
    if path.extension().is_some_and(|own| own.eq_ignore_ascii_case("shx")) {
        return Err(InputError::new("the file is a Shapefile's index; give the .shp beside it"));
    }
    let shapes = open_whole(path)?;
    let places =
        beside(path, "shx").map(|own| open_whole(&own).map_err(|error| error.in_file(&own)));
    let mut attributes = None;
    match beside(path, "dbf") {
        Some(own) => {
            let opened = Dbase::open(&own, text_beside(path, "cpg")?.as_deref(), options, notify);
            attributes = Some(opened.map_err(|error| error.in_file(&own))?);
        }
        None if options.only_keys => {}
        None => notify(
            "warning: there is no .dbf beside the file, so the rows have no attributes".into(),
        ),
    }
    let columns = attributes.as_ref().map_or(Vec::new(), Dbase::attributes);
    let rows = Records {
        shapes,
        offset: HEADER,
        places: places.transpose()?,
        attributes,
        keys: options.keys,
        rows_read: 0,
    };
    table_of(columns, text_beside(path, "prj")?, rows)
}

struct Records {
    shapes: BufReader<File>,
    /// Where that is.
    offset: u64,
    /// A file that was edited in place has gaps and old records, which only these tell from the live ones.
    places: Option<BufReader<File>>,
    attributes: Option<Dbase>,
    keys: Keys,
    rows_read: u64,
}

impl Records {
    /// The bytes of the next geometry.
    fn next_record(&mut self, place: Place) -> Result<Option<Vec<u8>>> {
        if self.places.as_mut().unwrap_or(&mut self.shapes).fill_buf()?.is_empty() {
            return Ok(None);
        }
        if let Some(places) = &mut self.places {
            let [offset, _] = read_pair(places)?;
            self.shapes.seek_relative(offset as i64 - self.offset as i64)?;
            self.offset = offset;
        }
        let [_, len] = read_pair(&mut self.shapes)?;
        if len > MAX_SHAPE_ROW as u64 {
            return Err(InputError::too_long(place, MAX_SHAPE_ROW));
        }
        let mut bytes = Vec::new();
        if (&mut self.shapes).take(len).read_to_end(&mut bytes)? < len as usize {
            return Err(InputError::truncated());
        }
        self.offset += 8 + len;
        Ok(Some(bytes))
    }
}

impl Rows for Records {
    fn read(&mut self, row: &mut Row) -> Result<bool> {
        loop {
            self.rows_read += 1;
            row.start(Place::Row(self.rows_read));
            let record = self.next_record(row.place)?;
            if let Some(attributes) = &mut self.attributes {
                if attributes.advance()? != record.is_some() {
                    return Err(InputError::new(
                        "the .shp and the .dbf have different numbers of records",
                    ));
                }
                if record.is_some() && attributes.is_deleted() {
                    continue;
                }
            }
            let Some(record) = record else { return Ok(false) };
            push_geometry(row, record, self.keys)?;
            if let Some(attributes) = &mut self.attributes {
                attributes.push_cells(row)?;
            }
            return Ok(true);
        }
    }
}

/// Whether a record's counts of parts and points are ones that its bytes could hold. The crate makes room for them
/// before it looks.
fn has_possible_counts(record: &[u8]) -> bool {
    let word = |at: usize| Some(u32::from_le_bytes(*record.get(at..)?.first_chunk()?) as usize);
    let is_possible = |at: usize| word(at).is_none_or(|count| count <= record.len() / 4);
    // The last digit of a type's code says what it is, and the counts follow its box.
    match word(0).map(|code| (code, code % 10)) {
        Some((0 | 1 | 11 | 21, _)) => true,
        Some((_, 8)) => is_possible(36),
        _ => {
            is_possible(36)
                && is_possible(40)
                && (0..word(36).unwrap_or(0)).all(|part| is_possible(44 + 4 * part))
        }
    }
}

fn push_geometry(row: &mut Row, record: Vec<u8>, keys: Keys) -> Result<()> {
    let malformed = |problem: String| Err(ShapeError::Malformed(problem));
    if !has_possible_counts(&record) {
        return row.push_shape(malformed("it counts more than it holds".into()));
    }
    let len = record.len() as i32;
    let (position, measure) = match Stored::read_from(&mut Cursor::new(record), len) {
        Ok(Stored::NullShape) => {
            row.push(Cell::Null);
            return Ok(());
        }
        Ok(Stored::Point(own)) => (vec![own.x, own.y], NO_DATA),
        Ok(Stored::PointM(own)) => (vec![own.x, own.y], own.m),
        Ok(Stored::PointZ(own)) => (vec![own.x, own.y, own.z], own.m),
        Ok(other) => return row.push_shape(shape_of(other)),
        Err(error) => return row.push_shape(malformed(error.to_string())),
    };
    if keys == Keys::Shapes {
        return row.push_shape(Ok(Shape::point([position[0], position[1]])));
    }
    let measure = Some(measure).filter(|&own| own > NO_DATA);
    row.push(Cell::String(&Point { position, measure, srid: None }.text()));
    Ok(())
}

type Shaped = std::result::Result<Shape, ShapeError>;

fn shape_of(stored: Stored) -> Shaped {
    match stored {
        Stored::Multipoint(own) => points(own.points()),
        Stored::MultipointM(own) => points(own.points()),
        Stored::MultipointZ(own) => points(own.points()),
        Stored::Polyline(own) => lines(own.parts()),
        Stored::PolylineM(own) => lines(own.parts()),
        Stored::PolylineZ(own) => lines(own.parts()),
        Stored::Polygon(own) => polygons(own.into_inner()),
        Stored::PolygonM(own) => polygons(own.into_inner()),
        Stored::PolygonZ(own) => polygons(own.into_inner()),
        _ => Err(ShapeError::Curved("MultiPatch".into())),
    }
}

fn vertex(point: &impl HasXY) -> [f64; 2] {
    [point.x(), point.y()]
}

fn points(points: &[impl HasXY]) -> Shaped {
    let mut builder = ShapeBuilder::new(ShapeKind::MultiPoint);
    points.iter().try_for_each(|point| builder.add(PathRole::Point, [vertex(point)]))?;
    builder.finish()
}

fn lines(parts: &[Vec<impl HasXY>]) -> Shaped {
    let mut builder = ShapeBuilder::new(if parts.len() == 1 {
        ShapeKind::LineString
    } else {
        ShapeKind::MultiLineString
    });
    parts.iter().try_for_each(|part| builder.add(PathRole::Line, part.iter().map(vertex)))?;
    builder.finish()
}

fn polygons(stored: Vec<PolygonRing<impl HasXY>>) -> Shaped {
    rings::assemble(
        stored
            .into_iter()
            .map(|ring| ring.into_inner().into_iter().map(|own| vertex(&own)).collect()),
    )
}
