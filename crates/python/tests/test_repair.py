"""Salvage, space and compaction."""

import dataclasses
import os
from pathlib import Path

import nearstore
import numpy as np
import pytest

PAGE = 8192


def build(path: Path, records: int = 3000, seed: int = 0) -> nearstore.Store:
    return nearstore.build(path, np.random.default_rng(seed).random((records, 2)))


def zero(path: Path, *pages: int) -> None:
    with path.open("r+b") as file:
        for page in pages:
            file.seek(page * PAGE)
            file.write(bytes(PAGE))


def test_the_salvage_of_a_sound_store_is_exact(tmp_path: Path) -> None:
    with build(tmp_path / "store") as store:
        store.analyze(4)
    foreseen = nearstore.salvage_dry_run(tmp_path / "store")
    assert os.listdir(tmp_path) == ["store"]
    report = nearstore.salvage(tmp_path / "store", tmp_path / "rescued")
    assert dataclasses.asdict(report) == dataclasses.asdict(foreseen)
    assert (report.exact, report.lost, report.certain, report.doubtful) == (True, 0, 3000, 0)
    assert (report.lacks_analysis, report.lacks_cells) == (True, False)
    assert report == nearstore.Salvage(3000, 0, 3000, False, False, [])


def test_doubtful_records_are_counted_but_only_the_first_are_listed(tmp_path: Path) -> None:
    build(tmp_path / "store").close()
    zero(tmp_path / "store", 0, 1)
    report = nearstore.salvage(tmp_path / "store", tmp_path / "rescued")
    assert (report.exact, report.lost, report.doubtful) == (False, None, 3000)
    assert sum("may have been deleted" in loss for loss in report.losses) == 1000
    assert report.unlisted_losses == 2000


def test_every_lost_record_is_listed_unless_it_is_a_dry_run(tmp_path: Path) -> None:
    path = tmp_path / "store"
    nearstore.build(path, np.random.default_rng(0).random((6000, 64)), index="va").close()
    pages = path.stat().st_size // PAGE
    zero(path, *range(pages // 4, pages // 2))
    report = nearstore.salvage(path, tmp_path / "rescued")
    assert report.lost == report.without_key == 6000 - report.recovered > 1000
    assert sum("lost with its key" in loss for loss in report.losses) == report.lost
    foreseen = nearstore.salvage_dry_run(path)
    assert foreseen.losses == report.losses[:1000]
    assert foreseen.unlisted_losses == len(report.losses) - 1000


def test_space_foresees_what_compact_gains(tmp_path: Path) -> None:
    store = build(tmp_path / "store", 60_000)
    with store.transaction() as txn:
        txn.delete(range(10_000, 60_000))
    before = store.space()
    assert before.pages * PAGE == (tmp_path / "store").stat().st_size
    assert {"index", "id table", "free"} <= before.parts.keys()
    store.compact()
    assert before.compacted_pages == pytest.approx(store.space().pages, rel=0.2)
    assert before.compacted_pages < before.pages / 2


def test_only_a_forced_compaction_gives_up_a_damaged_meta_page(tmp_path: Path) -> None:
    path = tmp_path / "store"
    with build(path) as store, store.transaction() as txn:
        txn.delete([0])
    zero(path, 0)
    with pytest.warns(UserWarning, match="meta page"):
        store = nearstore.open(path)
    with pytest.raises(nearstore.DamagedError, match="last commit"):
        store.compact()
    store.compact(force=True)
    assert nearstore.check(path) == []


@pytest.mark.skipif(os.name == "nt", reason="Windows does not truncate a file that is in use")
def test_a_store_whose_file_is_overwritten_says_so(tmp_path: Path) -> None:
    store = build(tmp_path / "store")
    store.query([0.5, 0.5])
    build(tmp_path / "other", 5000, seed=1).close()
    (tmp_path / "store").write_bytes((tmp_path / "other").read_bytes())
    with pytest.raises(nearstore.StateError, match="overwritten"):
        store.query([0.5, 0.5])
