//! What `check`, `salvage`, `compact` and `info` tell an operator.

use nearstore::PAGE_SIZE;

use crate::{Desk, rows};

/// The byte of a page's header that says its kind, and two of the kinds.
const KIND: usize = 4;
const FREE_LIST: u8 = 2;
const TREE: u8 = 7;

impl Desk {
    fn damage(&self, name: &str, change: impl FnOnce(&mut Vec<u8>)) {
        let mut file = std::fs::read(self.path(name)).unwrap();
        change(&mut file);
        self.write(name, file);
    }

    /// Makes `s.nst`, in which deleted records still lie in free pages.
    fn churn(&self) {
        let points = |ids: std::ops::Range<u64>| {
            let row = |id: u64| format!("{id},{},{},name {id}\n", id * id % 997, id % 991);
            ids.fold("id,x,y,name\n".to_owned(), |text, id| text + &row(id))
        };
        self.write("first.csv", points(0..20_000));
        self.ok("nearstore build s.nst first.csv");
        for round in 0..6 {
            let gone = Vec::from_iter((0..1000).map(|at| (20 * at + round).to_string()));
            self.ok(&format!("nearstore delete s.nst --ids {}", gone.join(",")));
            let first = 20_000 + 300 * round;
            self.write("more.csv", points(first..first + 300));
            self.ok("nearstore insert s.nst more.csv");
        }
    }
}

#[test]
fn damage_is_found_described_and_salvaged() {
    let desk = Desk::with_store();
    let before = desk.ok("nearstore export places.nst");
    let mut page = 0;
    desk.damage("places.nst", |file| {
        page = file.chunks(PAGE_SIZE).position(|page| page[KIND] == TREE).unwrap();
        file[page * PAGE_SIZE + 999] ^= 1;
    });
    let place = format!("page {page}: the checksum");
    let report = desk.run("nearstore check places.nst", 1).0;
    assert!(report.contains(&place) && report.contains("lost 0"), "{report}");
    desk.run("nearstore check places.nst --json > check.json", 1);
    let report = desk.json("check.json");
    assert_eq!(report["damage"][0]["page"], page);
    assert_eq!(report["salvage"]["exact"], true);
    desk.refuses("nearstore knn places.nst --at 0,0 -k 9999", &[&place, "salvage"]);
    assert!(desk.ok(&format!("nearstore inspect places.nst --page {page}")).contains("checksum"));

    let next = report["next"].as_str().unwrap();
    assert!(desk.ok(&format!("{next} --strict")).ends_with("lost 0\n"));
    assert_eq!(desk.ok("nearstore export places.salvaged.nst"), before);
    desk.damage("places.nst", |file| file.truncate(50_000));
    desk.refuses("nearstore knn places.nst --at 0,0 -k 1", &["truncated"]);
    desk.refuses("nearstore check places.csv", &["not a nearstore file"]);
}

#[test]
fn deleted_records_that_come_back_hide_no_loss() {
    let desk = Desk::new();
    desk.churn();
    let before = rows(&desk.ok("nearstore export s.nst --columns x,y"));
    desk.damage("s.nst", |file| {
        file.truncate(file.len() / 2);
        // Without the free list, a leaf in a free page looks like any other.
        let lists = file.chunks_exact_mut(PAGE_SIZE).filter(|page| page[KIND] == FREE_LIST);
        lists.for_each(|page| page.fill(0));
    });

    let summary = desk.run("nearstore salvage s.nst new.nst --strict", 1).0;
    assert!(summary.starts_with("the loss cannot be known"), "{summary}");
    assert!(!summary.contains("lost 0") && summary.lines().count() <= 24, "{summary}");
    let summary = desk.run("nearstore check s.nst", 1).0;
    assert!(summary.contains("--details") && summary.lines().count() <= 24, "{summary}");

    desk.ok("nearstore salvage s.nst again.nst --json --details > salvage.json");
    let report = desk.json("salvage.json");
    let after = rows(&desk.ok("nearstore export new.nst --columns x,y"));
    let after = std::collections::BTreeSet::from_iter(after);
    let lost = before.iter().filter(|row| !after.contains(*row)).count() as u64;
    let count = |field: &str| report[field].as_u64().unwrap();
    assert!(lost > 0 && (count("lost_at_least")..=count("lost_at_most")).contains(&lost));
    assert_eq!((count("expected"), count("recovered")), (before.len() as u64, after.len() as u64));
    assert!(report["lost"].is_null() && report["exact"] == false);
    assert!(report["details"].as_array().unwrap().len() as u64 > count("doubtful"));

    desk.run("nearstore check s.nst --json --details > check.json", 1);
    assert_eq!(desk.json("check.json")["salvage"]["lost_at_most"], report["lost_at_most"]);
}

#[test]
fn a_store_without_its_meta_pages_is_damaged_and_not_foreign() {
    let desk = Desk::with_store();
    let before = desk.ok("nearstore export places.nst");
    desk.damage("places.nst", |file| file[..2 * PAGE_SIZE].fill(0));
    assert!(desk.run("nearstore check places.nst", 1).0.contains("nearstore salvage places.nst"));
    desk.refuses("nearstore info places.nst", &["salvage"]);
    let report = desk.ok("nearstore salvage places.nst new.nst");
    assert!(report.starts_with("the loss cannot be known"), "{report}");
    assert_eq!(desk.ok("nearstore export new.nst"), before);
}

#[test]
fn compact_does_not_discard_a_commit_that_salvage_could_keep() {
    let desk = Desk::with_store();
    desk.ok("nearstore delete places.nst --ids 2988507");
    // That was transaction 3, so its meta page is page 1.
    desk.damage("places.nst", |file| file[PAGE_SIZE + 5000] ^= 1);
    let damaged = std::fs::read(desk.path("places.nst")).unwrap();
    desk.refuses("nearstore compact places.nst", &["salvage", "--force"]);
    assert!(std::fs::read(desk.path("places.nst")).unwrap() == damaged);
    assert!(desk.ok("nearstore salvage places.nst new.nst").contains("recovered 4027"));
    desk.ok("nearstore compact places.nst --force");
    assert!(desk.ok("nearstore check places.nst").starts_with("ok: 4028 records"));
}

#[test]
fn info_says_where_the_space_goes_and_what_compact_would_gain() {
    let desk = Desk::new();
    desk.churn();
    let words = desk.ok("nearstore info s.nst");
    assert!(words.contains("id table") && words.contains("would gain about"), "{words}");
    desk.ok("nearstore info s.nst --json > before.json");
    desk.ok("nearstore compact s.nst && nearstore info s.nst --json > after.json");
    let before = desk.json("before.json");
    let parts = before["space"].as_object().unwrap().values();
    assert_eq!(before["pages"], parts.map(|pages| pages.as_u64().unwrap()).sum::<u64>());
    let estimate = before["compacted_pages"].as_f64().unwrap();
    let actual = desk.json("after.json")["pages"].as_f64().unwrap();
    assert!((0.9..1.15).contains(&(estimate / actual)), "{estimate} for {actual}");
    assert!(desk.ok("nearstore info s.nst").contains("next to nothing"));
}
