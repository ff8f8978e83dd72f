//! A picture of the nodes that one search has visited.

use std::collections::HashMap;
use std::io::Write;

use nearstore_engine::{Error, IndexKind, Result, View};
use nearstore_index::{EntryView, NodeView};
use nearstore_pager::Link;

use crate::canvas::{Balls, Canvas, Shape, axes_caption, ensure_drawable};

/// More numbers than this could not be read.
const MAX_NODES: usize = 1000;

/// A node that was visited.
struct Visit {
    link: Link,
    level: u16,
    /// What its parent says of it. The root has no parent.
    shape: Option<Shape>,
}

/// Draws the nodes that start at some pages, numbered in that order, and the point that was searched from.
pub fn draw_visits(
    view: View<'_>,
    point: &[f64],
    pages: &[u32],
    out: &mut dyn Write,
) -> Result<()> {
    let schema = &view.catalog.schema;
    let space = &view.catalog.space;
    ensure_drawable(schema)?;
    if schema.index == IndexKind::Va {
        return Err(Error::Unsupported("a VA-file's nodes have no shape to draw".into()));
    }
    let balls = Balls::of(schema)?;
    let reader = view.pages.reader();
    let read = |visit: &Visit| view.catalog.index.view(&reader, visit.link, Some(visit.level));
    let shapes =
        |node: NodeView| node.entries.into_iter().filter_map(|entry| Shape::of(space, &entry));

    let mut turns = HashMap::new();
    for (turn, &page) in pages.iter().enumerate() {
        turns.entry(page).or_insert(turn);
    }
    let root = view.state.index.filter(|root| turns.contains_key(&root.link.page));
    if root.is_none() && view.state.index.is_some() {
        return Err(Error::InvalidArgument("the pages of a search include the root's".into()));
    }
    let mut visits =
        Vec::from_iter(root.map(|root| Visit { link: root.link, level: root.level, shape: None }));
    let query = Shape::at(space, point.to_vec());
    let mut frame = query;
    let mut next = 0;
    while let Some(visit) = visits.get(next) {
        if next == MAX_NODES {
            return Err(Error::TooLarge(format!("a picture can show at most {MAX_NODES} nodes")));
        }
        let level = visit.level;
        let node = read(visit)?;
        for entry @ EntryView { child, .. } in &node.entries {
            let shape = Shape::of(space, entry);
            match (*child, shape) {
                (Some(link), _) if turns.contains_key(&link.page) => {
                    visits.push(Visit { link, level: level - 1, shape })
                }
                (None, Some(record)) => frame.widen(record),
                _ => {}
            }
        }
        next += 1;
    }
    visits.sort_by_key(|visit| turns[&visit.link.page]);

    let mut canvas = Canvas::begin(out, frame.padded(0.25))?;
    for visit in &visits {
        canvas.begin_group(if visit.level == 0 { RECORDS } else { ALL_CHILDREN })?;
        for shape in shapes(read(visit)?) {
            canvas.subtree(balls.filter(|_| visit.level > 0), shape)?;
        }
        canvas.end_group()?;
    }
    let mut taken = Vec::new();
    for (number, visit) in (1..).zip(&visits) {
        let Some(shape) = visit.shape else { continue };
        let is_leaf = visit.level == 0;
        canvas.begin_group(if is_leaf { LEAF } else { DIRECTORY })?;
        canvas.subtree(balls, shape)?;
        canvas.end_group()?;
        canvas.begin_group(if is_leaf { LEAF_NUMBER } else { DIRECTORY_NUMBER })?;
        canvas.label(shape, &number.to_string(), &mut taken)?;
        canvas.end_group()?;
    }
    canvas.begin_group(QUERY)?;
    canvas.shape(query)?;
    canvas.end_group()?;
    let caption = format!(
        "{} nodes, numbered from the root. Leaves red, directories blue, unvisited grey, query black{}",
        visits.len(),
        axes_caption(schema)
    );
    Ok(canvas.end(&caption)?)
}

const RECORDS: &str = r##"fill="none" stroke="#789" stroke-width="2" stroke-linecap="round""##;
const ALL_CHILDREN: &str = r##"fill="none" stroke="#ccc" stroke-width="0.7""##;
const LEAF: &str = r##"fill="none" stroke="#d42" stroke-width="1.6""##;
const DIRECTORY: &str = r##"fill="none" stroke="#07b" stroke-width="1.6" stroke-dasharray="8 5""##;
const LEAF_NUMBER: &str =
    r##"fill="#d42" font-family="sans-serif" font-size="20" text-anchor="middle""##;
const DIRECTORY_NUMBER: &str =
    r##"fill="#07b" font-family="sans-serif" font-size="20" text-anchor="middle""##;
const QUERY: &str = r##"fill="none" stroke="#000" stroke-width="10" stroke-linecap="round""##;
