//! Damages a store, finds the damage, and copies what is intact to a new store.
//!
//! Run it with `cargo run --example salvage`.

use std::path::Path;

use nearstore::{Loss, Options, Schema, Store};

fn main() -> nearstore::Result<()> {
    let folder = tempfile::tempdir()?;
    let damaged = folder.path().join("sensors.nst");
    let rescued = folder.path().join("rescued.nst");
    make_damaged_store(&damaged)?;

    // `Options::check` takes a path, so it works even on a file that no longer opens.
    let options = Options::new();
    let check = options.check(&damaged, |damage| println!("check: {damage}"))?;
    println!("problems in {} pages: {}", check.pages, check.problems);
    assert!(check.problems > 0);

    // A salvage only reads the old file. The index has the keys too, but not the payloads.
    let mut without_payload = Vec::new();
    let salvage = options.salvage(&damaged, &rescued, |loss| match loss {
        Loss::Payload(id) => without_payload.push(id),
        other => println!("salvage: {other}"),
    })?;
    println!("records recovered: {}", salvage.recovered);
    match salvage.lost() {
        Some(lost) => println!("records lost: {lost}"),
        None => println!("the loss is unknown, and deleted records may have come back"),
    }
    println!("payloads to restore from a backup: {}", without_payload.len());

    let check = options.check(&rescued, |damage| println!("check: {damage}"))?;
    println!("problems in the new store: {}", check.problems);
    assert_eq!(check.problems, 0);
    Ok(())
}

/// Builds a store, and flips one bit of a payload as a failing disk might.
fn make_damaged_store(path: &Path) -> nearstore::Result<()> {
    let mut builder = Store::builder(path, Schema::points(2))?;
    for id in 0..5000 {
        let key = [(id % 100) as f64, (id / 100) as f64];
        builder.add(id, &key, format!("sensor {id}").as_bytes())?;
    }
    builder.finish()?;

    let mut file = std::fs::read(path)?;
    let payload = b"sensor 2500";
    let at = file.windows(payload.len()).position(|bytes| bytes == payload);
    file[at.expect("payloads are stored as they are")] ^= 1;
    Ok(std::fs::write(path, file)?)
}
