"""Stores across forks and pickles."""

import os
import pickle
import signal
import subprocess
import sys

import nearstore
import pytest

pytestmark = pytest.mark.skipif(os.name == "nt", reason="Windows has no fork")

FORKING_WRITER = """
import nearstore, os, sys
with nearstore.open(sys.argv[1]).transaction() as txn:
    txn.insert([[5.0]])
    if os.fork() == 0:
        print("forked", flush=True)
    sys.stdin.read()
    os._exit(0)
"""


def test_the_lock_dies_with_its_writer_though_a_forked_child_lives(tmp_path):
    store = nearstore.build(tmp_path / "s", [[0.0]])
    command = [sys.executable, "-c", FORKING_WRITER, tmp_path / "s"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        assert writer.stdout.readline() == b"forked\n"
        with pytest.raises(nearstore.LockedError), store.transaction():
            pass
        writer.send_signal(signal.SIGKILL)
        writer.wait()
        with store.transaction() as txn:
            txn.insert([[1.0]])
    assert len(store) == 2


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_temporary_store_works_after_a_fork():
    store = nearstore.build(None, [[0.0], [1.0]])
    store.analyze(1)
    child = os.fork()
    if child == 0:
        try:
            with store.transaction() as txn:
                txn.insert([[2.0]])
            os._exit(store.query([1.9], algorithm="nnh")[1])
        finally:
            os._exit(99)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 2
    assert len(store) == 3 and store.check() == []


def test_a_pickled_copy_uses_the_same_file_after_a_link_is_switched(tmp_path):
    for name, records in (("one", 1), ("two", 2)):
        nearstore.build(tmp_path / name, [[0.0]] * records).close()
    (tmp_path / "link").symlink_to("one")
    store = nearstore.open(tmp_path / "link")
    (tmp_path / "link").unlink()
    (tmp_path / "link").symlink_to("two")
    assert len(store) == len(pickle.loads(pickle.dumps(store))) == 1


def test_backup_and_salvage(tmp_path):
    nearstore.build(None, [[0.0], [1.0]]).backup(tmp_path / "copy")
    report = nearstore.salvage(tmp_path / "copy", tmp_path / "rescued")
    assert (report.recovered, report.expected, report.losses) == (2, 2, [])
    with pytest.raises(FileExistsError, match="rescued"):
        nearstore.salvage(tmp_path / "copy", tmp_path / "rescued")
