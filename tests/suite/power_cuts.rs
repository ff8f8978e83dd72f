//! What the crash tests share: a history of a disk, and power cuts all through it.

use std::sync::Arc;

use fastrand::Rng;
use nearstore::Store;
use nearstore_tests::disk::{Device, Disk, Event, Image};
use nearstore_tests::{Model, damage};

use crate::small;

/// A round of [`work`] that is not committed.
pub const ABORTED: (usize, f64) = (25, 0.25);

/// What happened on a disk, and the records after each commit that was tried.
pub struct History {
    pub start: Image,
    pub events: Vec<Event>,
    /// The first is that before any commit: `None` if there was no file.
    pub commits: Vec<Option<Model>>,
    /// The commits that had not returned at an earlier crash. It may have torn the meta page of any, since a writer writes
    /// an inherited one again, and a torn write may yet complete that.
    pub torn: Vec<Option<Model>>,
}

/// Commits and aborts changes of all sizes.
pub fn work(
    disk: &Arc<Disk>,
    store: &Store,
    commits: &mut Vec<Option<Model>>,
    rounds: &[(usize, f64)],
    rng: &mut Rng,
) {
    for &(changes, deletes) in rounds {
        let mut txn = store.write().unwrap();
        let mut model = commits.last().unwrap().clone().unwrap();
        model.churn(&mut txn, rng, changes, deletes).unwrap();
        model.update(&mut txn, rng, changes / 3).unwrap();
        if (changes, deletes) != ABORTED {
            txn.commit().unwrap();
            disk.state().events.push(Event::Acknowledged);
            commits.push(Some(model));
        }
    }
}

/// Opens what a power cut left, and says which of the allowed commits it is.
fn recover<'m>(image: &Image, allowed: &'m [Option<Model>]) -> Result<&'m Model, String> {
    let store = small()
        .pool_pages(256)
        .open_backend(Disk::holding(image.clone()))
        .map_err(|error| error.to_string())?;
    // A torn meta page is damage, and so is one whose listed pages are missing. It is reported until the next commit
    // overwrites it.
    let is_torn = |at: u64| {
        nearstore_pager::PageHeader::verify(&image.page(at), at as u32).is_err()
            || (store.schema().quick_commits
                && store.recovered_from().is_some_and(|own| own.page == at))
    };
    if let Some(damage) =
        damage(&store).into_iter().find(|damage| damage.page > 1 || !is_torn(damage.page))
    {
        return Err(damage.to_string());
    }
    let snapshot = store.read().unwrap();
    allowed
        .iter()
        .flatten()
        .find(|model| model.is_in(&snapshot).unwrap())
        .ok_or("a commit is lost".into())
}

/// Tries `each` power cuts after every event. Returns the number of states tried, or a fault.
pub fn cut_power(
    history: &History,
    each: usize,
    again: bool,
    rng: &mut Rng,
) -> Result<usize, String> {
    let mut device = Device { durable: history.start.clone(), unsynced: Vec::new() };
    // The last commit that has returned, and the last that has been tried.
    let mut done = 0;
    let mut tried = 0;
    let mut states = 0;
    let mut named = history.commits[0].is_some();
    for event in &history.events {
        device.take(event);
        match event {
            Event::Publish => named = true,
            Event::Abandoned => tried += 1,
            Event::Acknowledged => {
                tried += 1;
                done = tried;
            }
            _ => {}
        }
        if !named {
            assert_eq!(done, 0, "a build returned before its file had a name");
            continue;
        }
        let in_flight = !matches!(event, Event::Acknowledged) && tried + 1 < history.commits.len();
        let mut allowed = history.commits[done..=tried + usize::from(in_flight)].to_vec();
        if done == 0 {
            allowed.extend_from_slice(&history.torn);
        }
        let at_meta = matches!(event, Event::Write(0 | 1, _));
        for _ in 0..if device.unsynced.is_empty() { 1 } else { each * if at_meta { 3 } else { 1 } }
        {
            let image = device.after_power_cut(rng);
            let model = recover(&image, &allowed)?;
            states += 1;
            if again && at_meta && rng.u8(..6) == 0 {
                let disk = Disk::holding(image.clone());
                let mut commits = vec![Some(model.clone())];
                work(
                    &disk,
                    &small().open_backend(disk.clone()).unwrap(),
                    &mut commits,
                    &[(6, 0.3), (2, 0.0)],
                    rng,
                );
                let events = std::mem::take(&mut disk.state().events);
                states += cut_power(
                    &History { start: image, events, commits, torn: allowed[1..].to_vec() },
                    1,
                    false,
                    rng,
                )?;
            }
        }
    }
    Ok(states)
}
