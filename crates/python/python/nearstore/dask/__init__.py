"""Stores that outgrow one machine. It needs `pip install nearstore[dask]`.

The points are cut into shards, each an ordinary store in a folder that all workers can reach. Every
task can be run again, so Dask does all the scheduling and retrying.
"""

from nearstore.dask._building import build
from nearstore.dask._sharded import Sharded, open

__all__ = ["Sharded", "build", "open"]
