//! Adding many vectors at once, clustered into runs.
//!
//! Vectors come in batches that fit in memory, and only those of one batch are clustered together. So
//! a load reads each vector once, however many there are. A batch is halved again and again across
//! its principal axis, until the parts are runs.

use nearstore_index::{Locator, Root, sortable, split_item};
use nearstore_pager::{Kind, Pages, Result, WriteTxn};

use crate::codes::VisitEntry;
use crate::layout::VaFile;
use crate::run::RunDraft;
use crate::update::Editing;
use crate::vector::{add_multiple, dot, multiply, squared_distance};

/// The vectors from which an axis is estimated, and the rounds of the power method that do it.
const SAMPLE: usize = 128;
const ROUNDS: usize = 4;
/// A last run with fewer vectors than this is as quickly searched without codes.
const MIN_SEALED: u64 = 64;

/// A vector of a batch.
#[derive(Clone, Copy)]
struct Member<'a> {
    /// What the members are being sorted by. Ties go by id.
    sort_key: u64,
    /// Its place in the batch.
    place: usize,
    /// Its id and its stored key.
    entry: &'a [u8],
}

/// The memory that a load takes for each vector, besides its entry.
pub(crate) const BYTES_PER_MEMBER: usize = size_of::<Member<'_>>() + size_of::<Locator>();

impl VaFile {
    /// Adds a batch of entries, each a little-endian id and a stored key, and returns their locators.
    pub(crate) fn load_batch(
        &self,
        txn: &mut WriteTxn,
        root: &mut Option<Root>,
        entries: &[u8],
    ) -> Result<Vec<Locator>> {
        let mut entries = entries.chunks_exact(self.entry_bytes);
        let mut locators = Vec::with_capacity(entries.len());
        // Any run that an earlier batch left open is filled first.
        let open = self.open_slots(txn, *root)?;
        for (id, key) in entries.by_ref().take(open).map(split_item) {
            locators.push(self.add_vector(txn, root, id, key)?);
        }

        let in_whole_runs = entries.len() / self.run_slots * self.run_slots;
        let places = locators.len()..locators.len() + in_whole_runs;
        locators.resize(places.end, Locator { run: 0, slot: 0 });
        let member = |(place, entry)| Member { sort_key: 0, place, entry };
        let mut members: Vec<_> = places.zip(entries.by_ref()).map(member).collect();
        if self.has_codes() {
            self.cluster(&mut members)?;
        }
        for members in members.chunks(self.run_slots) {
            let run = self.write_run(txn, root, members)?;
            for (slot, member) in members.iter().enumerate() {
                locators[member.place] = Locator { run, slot };
            }
        }

        for (id, key) in entries.map(split_item) {
            locators.push(self.add_vector(txn, root, id, key)?);
        }
        Ok(locators)
    }

    /// Ends a load, by sealing the last run even if it is not full.
    pub(crate) fn seal_last_run(&self, txn: &mut WriteTxn, root: &mut Option<Root>) -> Result<()> {
        let last = self.last_run(&txn.reader(), *root)?;
        if last.is_some_and(|last| last.count >= MIN_SEALED) && self.open_slots(txn, *root)? > 0 {
            let mut run = self.take_open_run(txn, *root)?;
            self.seal(txn, &mut run.draft)?;
            self.put_run(txn, root, &run)?;
        }
        Ok(())
    }

    /// The inserts that the last run still takes.
    fn open_slots(&self, txn: &WriteTxn, root: Option<Root>) -> Result<usize> {
        let Some(last) = self.last_run(&txn.reader(), root)? else { return Ok(0) };
        let is_sealed = self.run(txn.read(last.link, Kind::Index)?)?.codes().is_some();
        Ok(if is_sealed { 0 } else { self.run_slots.saturating_sub(last.count as usize) })
    }

    /// Writes a full run, and returns its number.
    fn write_run(
        &self,
        txn: &mut WriteTxn,
        root: &mut Option<Root>,
        members: &[Member<'_>],
    ) -> Result<u64> {
        let entries: Vec<&[u8]> = members.iter().map(|member| member.entry).collect();
        let mut draft = RunDraft::empty(self);
        for slot in 0..entries.len() {
            draft.add_slot();
            draft.set_live(slot, true);
        }
        for (number, entries) in entries.chunks(self.leaf_slots).enumerate() {
            draft.set_leaf(number, self.new_leaf(txn, entries)?);
        }
        if self.has_codes() {
            draft.seal(self.encode_run(members.len(), &each_entry(members))?.save(txn)?);
        }
        let number = self.last_run(&txn.reader(), *root)?.map_or(0, |last| last.number + 1);
        self.put_run(txn, root, &Editing { number, draft })?;
        Ok(number)
    }

    /// Orders whole runs' worth of members so that each run is a cluster, from its centre outward.
    fn cluster(&self, members: &mut [Member<'_>]) -> Result<()> {
        let order = |member: &Member<'_>| (member.sort_key, member.place);
        match members.len() / self.run_slots {
            0 => {}
            1 => {
                let centre = self.mean(members.len(), &each_entry(members))?;
                self.set_sort_keys(members, |position| squared_distance(position, &centre));
                members.sort_unstable_by_key(order);
            }
            runs => {
                let axis = self.principal_axis(members)?;
                self.set_sort_keys(members, |position| dot(position, &axis));
                let middle = runs / 2 * self.run_slots;
                members.select_nth_unstable_by_key(middle, order);
                let (front, back) = members.split_at_mut(middle);
                self.cluster(front)?;
                self.cluster(back)?;
            }
        }
        Ok(())
    }

    fn set_sort_keys(&self, members: &mut [Member<'_>], key_of: impl Fn(&[f64]) -> f64) {
        let mut position = Vec::new();
        for member in members {
            self.read_rough_position(split_item(member.entry).1, &mut position);
            member.sort_key = sortable(key_of(&position));
        }
    }

    /// About the direction in which the members vary most.
    fn principal_axis(&self, members: &[Member<'_>]) -> Result<Vec<f64>> {
        let sample: Vec<_> = members.iter().copied().step_by(members.len() / SAMPLE).collect();
        let centre = self.mean(sample.len(), &each_entry(&sample))?;
        let mut offset = Vec::new();
        let mut axis: Option<Vec<f64>> = None;
        for _ in 0..=ROUNDS {
            let mut next = vec![0.0; centre.len()];
            for (at, member) in sample.iter().enumerate() {
                self.read_rough_position(split_item(member.entry).1, &mut offset);
                add_multiple(&mut offset, -1.0, &centre);
                // The first guess is any mixture of the offsets that does not cancel out.
                let weight = axis.as_ref().map_or(at as f64, |axis| dot(&offset, axis));
                add_multiple(&mut next, weight, &offset);
            }
            let largest = next.iter().fold(f64::MIN_POSITIVE, |largest, x| largest.max(x.abs()));
            multiply(&mut next, 1.0 / largest);
            axis = Some(next);
        }
        Ok(axis.unwrap_or_default())
    }
}

fn each_entry<'a>(members: &'a [Member<'_>]) -> impl Fn(&mut VisitEntry<'_>) -> Result<()> + 'a {
    move |visit| {
        members.iter().for_each(|member| visit(member.entry));
        Ok(())
    }
}
