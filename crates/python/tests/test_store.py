import doctest
import json
import os
import pickle
import re
import signal
import subprocess
import sys
import threading
from pathlib import Path

import nearstore
import numpy as np
import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[3]


def command(*arguments):
    program = os.environ.get("NEARSTORE_COMMAND", ROOT / "target/debug/nearstore")
    return subprocess.run([program, *arguments], check=True, capture_output=True, text=True).stdout


def test_files_pass_between_the_command_and_python(tmp_path):
    command("build", tmp_path / "places.nst", ROOT / "sample/places.csv")
    with nearstore.open(tmp_path / "places.nst") as places:
        assert places.get(places.query([2.35, 48.86])[1]).payload["name"] == "Paris"
        with places.transaction() as txn:
            txn.insert([[0, 0]], [1], payloads={"name": ["Null Island"]})
    assert "Null Island" in command("knn", tmp_path / "places.nst", "--at", "0,0", "-k", "1")

    nearstore.build(tmp_path / "own.nst", [[0, 0], [3, 4]], [5, 6], payloads={"tag": ["a", "b"]})
    row = json.loads(command("knn", tmp_path / "own.nst", "--at=6,8", "-k1", "--format=jsonl"))
    assert row == {"query": 0, "rank": 1, "id": 6, "distance": 5, "tag": "b"}


def test_a_transaction_commits_or_is_undone(tmp_path):
    store = nearstore.build(tmp_path / "s", [[0.0], [1.0]])
    before = store.snapshot()
    with store.transaction() as txn:
        assert txn.insert([[2], [3]]).tolist() == [2, 3]
        txn.insert([[9]], [1], replace=True)
        assert txn.delete([0, 77]) == 1
        with pytest.raises(nearstore.LockedError), nearstore.open(tmp_path / "s").transaction():
            pass
    with pytest.raises(nearstore.StateError):
        txn.delete(1)
    with pytest.raises(nearstore.DuplicateIdError), store.transaction() as txn:
        txn.insert([[5], [6]], [50, 2])
    store.analyze(pivots=1)
    store.build_cells()
    store.compact()
    assert [(record.id, *record.key) for record in store.records()] == [(1, 9), (2, 2), (3, 3)]
    assert [store.query([8], algorithm=name) for name in ("nnh", "cells")] == [(1, 1)] * 2
    assert (len(before), store.check()) == (2, [])


@pytest.mark.parametrize(
    ("error", "message", "points", "keywords"),
    [
        (ValueError, "row 70000: coordinate 2 is NaN", [[0, 0]] * 70_000 + [[0, np.nan]], {}),
        (ValueError, "shape", [1, 2, 3], {}),
        (ValueError, "1 to 4096 dimensions", np.empty((2, 0)), {}),
        (ValueError, "masked", np.ma.masked_equal([[1, 2]], 2), {}),
        (TypeError, "real numbers", [[1j]], {}),
        (TypeError, "integers", [[1]], {"ids": np.array([0.5])}),
        (ValueError, "an id must be", [[1]], {"ids": [-1]}),
        (ValueError, "1 keys but 2 ids", [[1]], {"ids": [1, 2]}),
        (nearstore.DuplicateIdError, "row 0 and row 1", [[1], [2]], {"ids": [4, 4]}),
        (ValueError, "metric: expected", [[1]], {"metric": "l3"}),
        (ValueError, "dtype: expected", [[1]], {"dtype": int}),
        (ValueError, "mtree and clusters", ["a"], {"index": "rstar"}),
        (ValueError, "at least 16", [[1]], {"pool_pages": 2}),
        (TypeError, "pool_size", [[1]], {"pool_size": 99}),
    ],
)
def test_a_bad_build_raises_and_leaves_nothing(tmp_path, error, message, points, keywords):
    with pytest.raises(error, match=message):
        nearstore.build(tmp_path / "s", points, **keywords)
    assert not list(tmp_path.iterdir())


def test_errors_have_fitting_types(tmp_path, rng):
    path = tmp_path / "s"
    for missing in (path, tmp_path / "folder" / "s"):
        with pytest.raises(FileNotFoundError) as caught:
            nearstore.open(missing)
        assert str(caught.value.filename) == str(missing)
    with nearstore.build(path, rng.random((2000, 2))) as store:
        with pytest.raises(ValueError, match="row 40: coordinate 1"):
            store.query([[0, 0]] * 40 + [[np.inf, 0]])
        with pytest.raises(ValueError, match="expected 2 dimensions"):
            store.browse([1, 2, 3])
        with pytest.raises(ValueError, match="k must be"):
            store.query([0, 0], -1)
    with pytest.raises(nearstore.StateError):
        store.query([0, 0])
    with pytest.raises(FileExistsError):
        nearstore.build(path, [[0]])
    damaged = bytearray(path.read_bytes())
    damaged[-3 * 8192] ^= 1
    path.write_bytes(damaged)
    assert [damage.page for damage in nearstore.check(path)] == [len(damaged) // 8192 - 3]
    with pytest.raises(nearstore.DamagedError):
        nearstore.open(path).query([0, 0], 2000)
    path.write_text("x,y")
    with pytest.raises(nearstore.FormatError):
        nearstore.open(path)


@pytest.fixture
def ctrl_c():
    """Sends SIGINT soon. A shell starts a job in the background with that signal ignored."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    signal.signal(signal.SIGINT, earlier)


@pytest.mark.parametrize("work", ["query", "join", "wait"])
@pytest.mark.skipif(os.name == "nt", reason="it needs the signals, forks or modes of Unix")
def test_long_work_releases_the_gil_and_answers_ctrl_c(tmp_path, rng, ctrl_c, work):
    # Left alone, each would run for hours. The timer's thread needs the GIL to send the signal.
    store = nearstore.build(tmp_path / "s", rng.random((200_000, 24), "f4"), threads=1, wait=1e6)
    queries = rng.random((400_000, 24))
    with store.transaction(), pytest.raises(KeyboardInterrupt):
        ctrl_c()
        {
            "query": lambda: store.query(queries),
            "join": lambda: store.join(k=1),
            "wait": store.compact,
        }[work]()
    assert store.query(store.get(5).key) == (0, 5)


@pytest.mark.parametrize("work", ["search", "select"])
@pytest.mark.skipif(os.name == "nt", reason="it needs the signals, forks or modes of Unix")
def test_a_slow_filter_answers_ctrl_c_before_it_has_read_the_store(rng, ctrl_c, work):
    records = 20_000
    store = nearstore.build(None, rng.random((records, 2)), payloads={"t": ["a" * 3000] * records})
    # Left alone, this takes minutes.
    slow = " or ".join(f"t like '%a_{n}%'" for n in range(300))
    before = store.stats().logical_reads
    with pytest.raises(KeyboardInterrupt):
        ctrl_c()
        store.search([0, 0], where=slow) if work == "search" else store.select(slow)
    assert store.stats().logical_reads - before < store.info().pages / 2


@pytest.mark.skipif(os.name == "nt", reason="it needs the signals, forks or modes of Unix")
def test_copies_in_other_processes_work(tmp_path, rng):
    points = rng.random((500, 2), "f4")
    for path in (tmp_path / "s", None):
        store = nearstore.build(path, points, metric="l1", payloads={"n": range(500)})
        copy = pickle.loads(pickle.dumps(store))
        assert copy.info() == store.info() and copy.get(9).payload == {"n": "9"}
    script = """if True:
        import os, sys, nearstore
        store = nearstore.open(sys.argv[1], threads=2)
        expected = store.query([[0, 0]] * 99)[1].tolist()
        if os.fork() == 0:
            sys.exit(store.query([[0, 0]] * 99)[1].tolist() != expected)
        sys.exit(os.wait()[1] != 0)
    """
    assert subprocess.run([sys.executable, "-c", script, tmp_path / "s"]).returncode == 0


@pytest.mark.parametrize(("platform", "is_needed"), [("win32", True), ("linux", False)])
def test_the_package_brings_time_zones_to_windows(platform, is_needed):
    settings = pytest.importorskip("tomllib").loads((ROOT / "pyproject.toml").read_text())
    needs = {own.name: own for own in map(Requirement, settings["project"]["dependencies"])}
    assert needs["tzdata"].marker.evaluate({"sys_platform": platform}) == is_needed


def test_the_docstring_example():
    assert tuple(doctest.testmod(nearstore)) == (0, 3)


@pytest.mark.parametrize(
    "page",
    ["README.md", "docs/python.md", "docs/integrations.md", "docs/measuring.md", "docs/shapes.md"],
)
def test_the_examples_in_the_docs(tmp_path, page):
    examples = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert examples
    for number, example in enumerate(examples):
        (tmp_path / str(number)).mkdir()
        (tmp_path / "example.py").write_text(example)
        subprocess.run(
            [sys.executable, tmp_path / "example.py"], cwd=tmp_path / str(number), check=True
        )
