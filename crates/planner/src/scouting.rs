//! Keeping the device busy during a batch, by looking at the queries whose turn has yet to come.
//!
//! The queries themselves run as they would without this, so their rows and their counts are the same.

use nearstore_geometry::Key;
use nearstore_pager::{Patience, Reader};
use nearstore_query::{Effort, Look, Method, Request, Target};

use crate::choose::is_searched_by_pass;
use crate::search::Search;

/// The looks that a query can have before its turn.
const LOOKS: usize = 3;
/// The most queries from one look to the next. Their reads are in flight meanwhile.
const MAX_SPACING: usize = 32;
/// Looking stops once so many queries in a row have found all their pages in the pool.
const MAX_QUERIES_WITHOUT_MISS: usize = 16;

/// Asks for nodes that a row will need, and says whether another look would find no more.
pub(crate) type Scout<'a> = dyn Fn(&Reader<'_>, usize, Patience) -> bool + Sync + 'a;

/// One thread's looks at the rows that it is about to answer.
pub(crate) struct Scouting<'a> {
    scout: &'a Scout<'a>,
    rows: &'a [usize],
    /// For each look, the first place that has not had it.
    next: [usize; LOOKS],
    /// Whether each place needs no further look.
    is_done: Vec<bool>,
    next_turn: usize,
    /// The reader's physical reads at the start, and when they were last seen to have risen.
    first_reads: u64,
    last_reads: u64,
    last_miss: usize,
}

impl<'a> Scouting<'a> {
    pub(crate) fn new(scout: &'a Scout<'a>, rows: &'a [usize], reader: &Reader<'_>) -> Self {
        let reads = reader.counts().physical_reads;
        Self {
            scout,
            rows,
            next: [0; LOOKS],
            is_done: Vec::new(),
            next_turn: 0,
            first_reads: reads,
            last_reads: reads,
            last_miss: 0,
        }
    }

    /// Is called before the row at each place is answered.
    #[inline]
    pub(crate) fn before(&mut self, reader: &Reader<'_>, place: usize) {
        if place >= self.next_turn && reader.is_cold() {
            self.take_turn(reader, place);
        }
    }

    fn take_turn(&mut self, reader: &Reader<'_>, place: usize) {
        let reads = reader.counts().physical_reads;
        if reads > std::mem::replace(&mut self.last_reads, reads) {
            self.last_miss = place;
        }
        if reads == 0 || place - self.last_miss > MAX_QUERIES_WITHOUT_MISS {
            return;
        }
        // What all the looks ask for must fit in the room, or it would be dropped before its turn.
        let pages_per_row = (reads - self.first_reads).div_ceil(place.max(1) as u64).max(1);
        let fitting = u64::from(reader.room_ahead()) / (LOOKS as u64 + 1) / pages_per_row;
        let spacing = (fitting as usize).clamp(1, MAX_SPACING);
        // A few rows are looked at in each turn, so that their reads begin with one call.
        let stride = spacing.div_ceil(2);
        self.next_turn = place + stride;
        self.is_done.resize(self.rows.len(), false);

        for look in 0..LOOKS {
            let patience = if look == 0 { Patience::DoWithout } else { Patience::Wait };
            let first = self.next[look].max(place);
            let end = self.rows.len().min(place + (LOOKS - 1 - look) * spacing + 2 * stride);
            for ahead in first..end {
                if !self.is_done[ahead] {
                    self.is_done[ahead] = (self.scout)(reader, self.rows[ahead], patience);
                }
            }
            self.next[look] = first.max(end);
            // At the start, the next look is at the same rows, and needs these reads.
            if first == place {
                reader.begin_reads();
            }
        }
        reader.begin_reads();
    }
}

impl Search<'_> {
    /// Whether queries that descend a tree can be scouted. A filter's reads could not be kept out of the counts, nor
    /// could those of shapes.
    pub(crate) fn can_scout(&self) -> bool {
        self.filter().is_none()
            && self.view.shapes().is_none()
            && !self.is_one_at_a_time
            && !is_searched_by_pass(self.view)
    }

    /// One look for the records that a request wants. Without a `k`, those are all within its distance.
    pub(crate) fn scout(
        &self,
        reader: &Reader<'_>,
        key: Key<'_>,
        request: Request<'_>,
        patience: Patience,
    ) -> bool {
        let method = Method::Scout(Look { is_for_range: request.k == 0, patience });
        let request = Request { k: request.k.max(1), method, ..request };
        let index = self.view.index();
        let target = Target::given(key);
        let found =
            index.searches().nearest(index.at(), reader, target, &request, &mut Effort::default());
        // Any error is left for the search itself to meet.
        !matches!(found, Ok(None))
    }
}
