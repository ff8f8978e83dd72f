"""The command that comes with the package."""

import subprocess
import sys

import numpy as np


def test_the_package_runs_the_command(tmp_path):
    np.save(tmp_path / "points.npy", [[0.0, 0.0], [3.0, 4.0]])
    command = [sys.executable, "-m", "nearstore", "knn", tmp_path / "points.npy", "-k", "1", "--at"]
    found = subprocess.run([*command, "3,3"], capture_output=True, text=True, check=True)
    assert found.stdout == "query,rank,id,distance\n0,1,1,1\n"
    assert subprocess.run([*command, "3"], capture_output=True, check=False).returncode == 2
