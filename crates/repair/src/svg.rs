//! A picture of a tree over the records.

use std::io::{self, Write};

use nearstore_engine::{Result, View};
use nearstore_index::{Examine, Root, TreeItem};

use crate::canvas::{Balls, Canvas, Shape, axes_caption, ensure_drawable};

/// Larger pictures take a viewer minutes to open. Records are thinned out to this many, and of the
/// boxes only the first so many are drawn.
const MAX_SHAPES: u64 = 50_000;
/// The entries that one level of a tree has.
#[derive(Clone, Copy)]
pub struct Picture<'a> {
    /// What the picture shows.
    pub title: &'a str,
    /// The tree's nodes.
    pub family: &'a dyn Examine,
    /// Its root, unless it is empty.
    pub root: Option<Root>,
    /// The level of the nodes whose entries are drawn.
    pub level: u16,
}

fn each_shape(
    view: View<'_>,
    picture: Picture<'_>,
    mut visit: impl FnMut(Shape) -> io::Result<()>,
) -> Result<()> {
    let reader = view.pages.reader();
    nearstore_index::walk(picture.family, &reader, picture.root, &mut |item| match item {
        TreeItem::Node(_, node) if node.level == picture.level => {
            let mut shapes =
                node.entries.iter().filter_map(|entry| Shape::of(&view.catalog.space, entry));
            Ok(shapes.try_for_each(&mut visit)?)
        }
        TreeItem::Lost(error) => Err(error),
        _ => Ok(()),
    })?;
    Ok(())
}

/// Draws, as SVG, the records and over them a picture's entries.
pub fn draw(view: View<'_>, picture: Picture<'_>, out: &mut dyn Write) -> Result<()> {
    let schema = &view.catalog.schema;
    ensure_drawable(schema)?;
    let has_entries = picture.root.is_some_and(|root| picture.level <= root.level);
    // NN-cells are boxes, whatever the index is.
    let is_of_index = picture.root == view.state.index;
    let balls = if has_entries && is_of_index { Balls::of(schema)? } else { None };
    let records =
        Picture { family: &*view.catalog.index, root: view.state.index, level: 0, ..picture };
    let mut frame = Shape::NOTHING;
    each_shape(view, records, |record| {
        frame.widen(record);
        Ok(())
    })?;
    let mut canvas = Canvas::begin(out, frame)?;

    let total = view.state.records;
    let stride = total.div_ceil(MAX_SHAPES).max(1);
    let mut seen = 0u64;
    canvas
        .begin_group(r##"fill="none" stroke="#345" stroke-width="1.4" stroke-linecap="round""##)?;
    each_shape(view, records, |record| {
        seen += 1;
        if seen.is_multiple_of(stride) { canvas.shape(record) } else { Ok(()) }
    })?;
    canvas.end_group()?;

    let mut shapes = 0;
    canvas.begin_group(r##"fill="none" stroke="#d42" stroke-width="0.7""##)?;
    each_shape(view, picture, |shape| {
        shapes += 1;
        if shapes > MAX_SHAPES { Ok(()) } else { canvas.subtree(balls, shape) }
    })?;
    if shapes == 0 && total > 0 {
        // The root has no entry of its own.
        canvas.shape(frame)?;
    }
    canvas.end_group()?;

    let caption = format!(
        "{}: {} of {total} records, {} of {shapes} boxes",
        picture.title,
        seen / stride,
        shapes.min(MAX_SHAPES)
    );
    Ok(canvas.end(&(caption + &axes_caption(schema)))?)
}
