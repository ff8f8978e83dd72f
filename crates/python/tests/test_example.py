"""The retrieval service, run as a process and asked over HTTP."""

import contextlib
import http.client
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nearstore

SERVICE = Path(__file__).parents[3] / "examples" / "retrieval_service.py"


@contextlib.contextmanager
def running(path):
    command = [sys.executable, SERVICE, path, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        port = int(process.stdout.readline().rpartition(":")[2])

        def ask(method, url, body=None, status=200):
            with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
                connection.request(method, url, None if body is None else json.dumps(body))
                response = connection.getresponse()
                answer = json.load(response)
            assert response.status == status, answer
            return answer

        try:
            yield ask
        finally:
            process.kill()


def names(answer):
    return [document["name"] for document in answer["documents"]]


def test_tenants_tags_and_edits_outlive_a_kill(tmp_path):
    path = tmp_path / "notes.nst"
    meta = {"author": {"name": "x"}, "pages": [1, 2]}
    with running(path) as ask:
        ask("PUT", "/a/documents/cats", {"text": "cats purr", "tags": ["pets"], "meta": meta})
        ask("PUT", "/a/documents/dogs", {"text": "dogs bark", "tags": ["pets", "it's"]})
        ask("PUT", "/a/documents/tax", {"text": "tax is due"})
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda n: ask("PUT", f"/b/documents/{n}", {"text": "cats"}), range(20)))
        assert names(ask("GET", "/a/search?q=cats&k=1")) == ["cats"]
        assert names(ask("GET", "/a/search?q=cats&tag=pets&tag=it's")) == ["dogs"]
        assert names(ask("GET", "/a'%20or%20'1'='1/search?q=cats")) == []

        edited = ask("PATCH", "/a/documents/cats", {"tags": ["pets", "soft"]})
        assert (edited["text"], edited["meta"]) == ("cats purr", meta)
        ask("PATCH", "/a/documents/tax", {"text": "parrots talk"})
        ask("PATCH", "/b/documents/tax", {"tags": []}, status=404)
        ask("PATCH", "/a/documents/tax", {"tenant": "b"}, status=400)
        ask("PATCH", "/a/documents/tax", {"tags": "pets"}, status=400)

    with running(path) as ask:
        assert names(ask("GET", "/a/search?q=parrots&k=1")) == ["tax"]
        assert ask("GET", "/a/tags") == {"it's": 1, "pets": 2, "soft": 1}
        page = ask("GET", "/a/documents?limit=2&offset=1")
        assert (page["total"], names(page)) == (3, ["cats", "dogs"])
        assert ask("DELETE", "/b") == {"deleted": 20}
        assert ask("DELETE", "/a/documents/dogs") == {"deleted": 1}
        ask("GET", "/a/documents/dogs", status=404)
    with nearstore.open(path) as store:
        assert (len(store), store.check()) == (2, [])
