//! The text of each row's value, from JSON Lines or from one large document.

use crate::error::{Place, Result};
use crate::readers::json::layout::{Layout, trim};
use crate::readers::json::scan::Elements;
use crate::stream::Stream;
use crate::text::encoding::Charset;
use crate::text::lines::Lines;

pub(super) enum Values {
    Lines(Lines),
    Document(Elements, Charset),
}

impl Values {
    pub(super) fn new(
        source: Stream,
        layout: Layout,
        charset: Charset,
        limit: usize,
    ) -> Result<Self> {
        Ok(match layout {
            Layout::Lines => Self::Lines(Lines::new(source, charset, limit)),
            _ => Self::Document(Elements::new(source, layout, limit)?, charset),
        })
    }

    /// Reads the next value into `text`, untrimmed.
    pub(super) fn next(&mut self, text: &mut String) -> Result<Option<Place>> {
        match self {
            Self::Lines(lines) => {
                while let Some(number) = lines.next(text)? {
                    if !trim(text).is_empty() {
                        return Ok(Some(Place::Line(number)));
                    }
                }
                Ok(None)
            }
            Self::Document(elements, charset) => {
                let Some(place) = elements.next()? else { return Ok(None) };
                charset.decode(&mut elements.bytes, place, text)?;
                Ok(Some(place))
            }
        }
    }
}
