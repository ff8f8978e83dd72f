"""A small retrieval service with tenants, tags and edits, which keeps everything in one store.

    python examples/retrieval_service.py notes.nst --port 8000

    PUT    /TENANT/documents/NAME     {"text": "…", "tags": ["…"], "meta": {…}}
    PATCH  /TENANT/documents/NAME     any of those fields
    GET    /TENANT/documents/NAME
    DELETE /TENANT/documents/NAME
    GET    /TENANT/documents?tag=…&limit=20&offset=0      the last edited first
    GET    /TENANT/search?q=…&tag=…&k=5
    GET    /TENANT/tags                                   each tag, with its count
    DELETE /TENANT

It has no logins, and listens only on this machine.
"""

import argparse
import contextlib
import datetime
import json
import re
import zlib
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, unquote, urlsplit

import nearstore
import numpy as np
from numpy.typing import NDArray

Document = dict[str, Any]

DIMENSIONS = 256
COLUMNS = {
    "tenant": "text",
    "name": "text",
    "text": "text",
    "tags": "list[text]",
    "meta": "json",
    "edited": "timestamp[us, UTC]",
}
EDITABLE = {"text", "tags", "meta"}
SHOWN = ["name", "text", "tags", "meta", "edited"]


class NotFoundError(Exception):
    """There is no such document or route."""


def embed(text: str) -> NDArray[np.float32]:
    """Counts of hashed words. A real service would call its model here."""
    vector = np.full(DIMENSIONS, 1e-3, np.float32)
    for word in re.findall(r"\w+", text.casefold()):
        vector[zlib.crc32(word.encode()) % DIMENSIONS] += 1
    return vector


class Library:
    """Every tenant's documents."""

    def __init__(self, path: Path) -> None:
        if not path.exists():
            with nearstore.create(
                path,
                DIMENSIONS,
                metric="cosine",
                text_ids=True,
                columns=COLUMNS,
                quick_commits=True,
            ) as store:
                store.index_column("tenant", "tags")
        # Requests that write take turns.
        self.store = nearstore.open(path, wait=30)

    def put(self, tenant: str, name: str, fields: Document) -> Document:
        if "text" not in fields:
            raise ValueError("a document needs a text")
        cells = {"tenant": tenant, "name": name, "tags": [], **stamped(fields)}
        row = {column: [value] for column, value in cells.items()}
        id = document_id(tenant, name)
        vector = embed(fields["text"])
        with self.store.transaction() as txn:
            txn.insert([vector], [id], payloads=row, replace=True)
            return only(txn.select(ids=[id], columns=SHOWN))

    def edit(self, tenant: str, name: str, fields: Document) -> Document:
        """Only a new text moves the vector."""
        cells = stamped(fields)
        id = document_id(tenant, name)
        keys = [embed(fields["text"])] if "text" in fields else None
        with self.store.transaction() as txn:
            txn.update(cells, [id], keys=keys)
            return only(txn.select(ids=[id], columns=SHOWN))

    def get(self, tenant: str, name: str) -> Document:
        return only(self.store.select(ids=[document_id(tenant, name)], columns=SHOWN))

    def delete(self, tenant: str, name: str) -> Document:
        with self.store.transaction() as txn:
            return {"deleted": txn.delete([document_id(tenant, name)])}

    def delete_tenant(self, tenant: str) -> Document:
        with self.store.transaction() as txn:
            return {"deleted": txn.delete(where="tenant = ?", params=[tenant])}

    def page(self, tenant: str, tags: list[str], limit: int, offset: int) -> Document:
        where, params = scope(tenant, tags)
        # The total and the page come from one commit.
        with self.store.snapshot() as snapshot:
            found = snapshot.select(
                where, params, columns=SHOWN, order_by=["edited:desc"], limit=limit, offset=offset
            )
            return {"total": snapshot.count(where, params), "documents": documents(found)}

    def search(self, tenant: str, tags: list[str], question: str, k: int) -> Document:
        where, params = scope(tenant, tags)
        found = self.store.search(embed(question), k, where=where, params=params, columns=SHOWN)
        return {"documents": documents(found)}

    def tags(self, tenant: str) -> Document:
        return self.store.count_by("tags", "tenant = ?", [tenant])


def document_id(tenant: str, name: str) -> str:
    """As JSON, no tenant's id can pass for another's."""
    return json.dumps([tenant, name], ensure_ascii=False)


def scope(tenant: str, tags: list[str]) -> tuple[str, list[str]]:
    """The condition for a tenant's documents with all of some tags, and its parameters."""
    return "tenant = ?" + " and ? in tags" * len(tags), [tenant, *tags]


def stamped(fields: Document) -> Document:
    if unknown := fields.keys() - EDITABLE:
        raise ValueError(f"a document has no field {min(unknown)!r}")
    if not isinstance(fields.get("text", ""), str):
        raise TypeError("the text must be a string")
    return {**fields, "edited": datetime.datetime.now(datetime.timezone.utc)}


def documents(found: nearstore.Table) -> list[Document]:
    wanted = [*SHOWN, "distance"]
    return [{name: row[name] for name in wanted if name in row} for row in found.to_pylist()]


def only(found: nearstore.Table) -> Document:
    if not found:
        raise NotFoundError
    return documents(found)[0]


def route(library: Library, method: str, url: str, body: bytes) -> Document:
    parts = urlsplit(url)
    query = parse_qs(parts.query)
    tags = query.get("tag", [])

    def number(name: str, default: int) -> int:
        return int(query[name][0]) if name in query else default

    def fields() -> Document:
        given = json.loads(body)
        if not isinstance(given, dict):
            raise ValueError("the body must be a JSON object")
        return given

    match method, [unquote(part) for part in parts.path.split("/")[1:]]:
        case "PUT", [tenant, "documents", name]:
            return library.put(tenant, name, fields())
        case "PATCH", [tenant, "documents", name]:
            return library.edit(tenant, name, fields())
        case "GET", [tenant, "documents", name]:
            return library.get(tenant, name)
        case "DELETE", [tenant, "documents", name]:
            return library.delete(tenant, name)
        case "GET", [tenant, "documents"]:
            return library.page(tenant, tags, number("limit", 20), number("offset", 0))
        case "GET", [tenant, "search"]:
            return library.search(tenant, tags, " ".join(query.get("q", [])), number("k", 5))
        case "GET", [tenant, "tags"]:
            return library.tags(tenant)
        case "DELETE", [tenant]:
            return library.delete_tenant(tenant)
    raise NotFoundError


def serve(library: Library, port: int) -> None:
    class Handler(BaseHTTPRequestHandler):
        def answer(self) -> None:
            status = HTTPStatus.OK
            try:
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                answer = route(library, self.command, self.path, body)
            except NotFoundError:
                status, answer = HTTPStatus.NOT_FOUND, {"error": "not found"}
            except (TypeError, ValueError) as error:
                status, answer = HTTPStatus.BAD_REQUEST, {"error": str(error)}
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(json.dumps(answer, default=str).encode())

        do_GET = do_PUT = do_PATCH = do_DELETE = answer

    with ThreadingHTTPServer(("127.0.0.1", port), Handler) as server:
        print(f"http://127.0.0.1:{server.server_port}", flush=True)
        server.serve_forever()


def main() -> None:
    parser = argparse.ArgumentParser(description="A small retrieval service.")
    parser.add_argument("store", type=Path)
    parser.add_argument("--port", type=int, default=8000, help="0 takes any free one")
    arguments = parser.parse_args()
    library = Library(arguments.store)
    with library.store, contextlib.suppress(KeyboardInterrupt):
        serve(library, arguments.port)


if __name__ == "__main__":
    main()
