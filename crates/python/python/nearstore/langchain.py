"""A vector store for LangChain. It needs the extra: `pip install "nearstore[langchain]"`."""

import os
import threading
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from langchain_core.documents import Document
from langchain_core.embeddings import Embeddings
from langchain_core.vectorstores import VectorStore
from langchain_core.vectorstores.utils import maximal_marginal_relevance

from nearstore import _create, _store
from nearstore._metadata_filters import KINDS, Translation, check_type, element_type
from nearstore._table import Table

__all__ = ["NearstoreVectorStore"]

Filter = Mapping[str, Any] | str | None
TEXT = "page_content"
METADATA = "metadata"
# Each other process's write is short, so a writer waits for its turn.
WAIT_SECONDS = 60.0


class NearstoreVectorStore(VectorStore):
    """Documents in one file, found by exact search.

    embedding: what turns texts into vectors.
    path: the file, which is made when the first documents are added. None is a temporary store.
    metric: "cosine", "l2" or "dot". A file that exists keeps its own.
    indexed: keys of the metadata that filters often name, each with its type, such as
        {"tenant": "text", "tags": "list[text]"}. A new file gives each a column with an index.
    quick_commits: as in `nearstore.build`, for a new file.

    Other keywords are those of `nearstore.Resources`.

    A `filter` is a dict such as {"tenant": "acme", "year": {"$gte": 2020}}, or a condition such as
    "metadata.year >= ?" with `params`. A score is a distance, so less is nearer.
    """

    def __init__(
        self,
        embedding: Embeddings,
        path: _store.Path | None = None,
        *,
        metric: str = "cosine",
        indexed: Mapping[str, str] | None = None,
        quick_commits: bool = False,
        **resources: Any,
    ) -> None:
        self._embedding = embedding
        self._path = path
        self._metric = metric
        self._indexed = dict(indexed or {})
        if taken := [name for name in self._indexed if name.lower() in (TEXT, METADATA, "key")]:
            raise ValueError(f"indexed: the name {taken[0]!r} is taken")
        for name, column_type in self._indexed.items():
            if element_type(column_type) not in KINDS:
                known = ", ".join(KINDS)
                raise ValueError(f"indexed: {name!r} must be {known} or a list[…] of one of those")
        self._quick_commits = quick_commits
        self._resources: Any = {"wait": WAIT_SECONDS, **resources}
        self._lock = threading.Lock()
        self._store: _store.Store | None = None
        self._open()

    @property
    def embeddings(self) -> Embeddings:
        return self._embedding

    @property
    def store(self) -> _store.Store | None:
        """The store below, to count, compact or back up. None until it has had a document."""
        return self._open()

    def _open(self, dimensions: int | None = None) -> _store.Store | None:
        """The store, if there is one. Given the dimensions, it makes one if need be."""
        with self._lock:
            if self._store is None and dimensions is not None:
                self._store = self._make(dimensions)
            if self._store is None and self._path is not None and os.path.exists(self._path):
                store = _store.open(self._path, **self._resources)
                info = store.info()
                types = dict(info.column_types)
                own_types = types.pop(TEXT, None), types.pop(METADATA, None)
                if not info.text_ids or own_types != ("text", "json"):
                    raise ValueError(f"{self._path} was not made by NearstoreVectorStore")
                self._store, self._metric, self._indexed = store, info.metric, types
            return self._store

    def _make(self, dimensions: int) -> _store.Store | None:
        """None if another process has got there first."""
        try:
            store = _create.create(
                self._path,
                dimensions,
                metric=self._metric,
                dtype="f32",
                text_ids=True,
                columns={TEXT: "text", METADATA: "json", **self._indexed},
                quick_commits=self._quick_commits,
                **self._resources,
            )
        except FileExistsError:
            return None
        store.index_column(*self._indexed)
        return store

    def _condition(self, filter: Filter, params: Sequence[Any] = ()) -> dict[str, Any]:
        """The keywords for a read or a delete."""
        if filter is None or isinstance(filter, str):
            return {"where": filter, "params": params}
        translation = Translation(filter, METADATA, self._indexed)
        return {"where": translation.where, "params": translation.params}

    def add_texts(
        self,
        texts: Iterable[str],
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: Sequence[str | None] | None = None,
        **kwargs: Any,
    ) -> list[str]:
        """Adds texts in one transaction, each in place of any with its id. Returns the ids."""
        texts = list(texts)
        metadatas = [{}] * len(texts) if metadatas is None else metadatas
        given = [None] * len(texts) if ids is None else ids
        if not len(texts) == len(metadatas) == len(given):
            raise ValueError("there must be as many ids and metadatas as texts")
        if not texts:
            return []
        own_ids = [str(uuid.uuid4()) if id is None else str(id) for id in given]
        vectors = np.asarray(self._embedding.embed_documents(texts), np.float32)
        store = self._open(vectors.shape[1])
        assert store is not None
        payloads = {name: [own.get(name) for own in metadatas] for name in self._indexed}
        for name, values in payloads.items():
            for value in values:
                check_type(name, value, self._indexed[name])
        payloads |= {TEXT: list(texts), METADATA: list(metadatas)}
        with store.transaction() as txn:
            txn.insert(vectors, own_ids, payloads=payloads, replace=True)
        return own_ids

    def delete(
        self,
        ids: list[str] | None = None,
        *,
        filter: Filter = None,
        params: Sequence[Any] = (),
        **kwargs: Any,
    ) -> bool:
        """Removes the documents with some ids, or that pass a filter, or that do both.

        One of the two must be given; `filter={}` passes every document.
        """
        refuse_unknown(kwargs)
        if ids is None and filter is None:
            raise ValueError("give ids or a filter; filter={} deletes every document")
        store = self._open()
        if store is not None:
            with store.transaction() as txn:
                if ids is None:
                    txn.delete(**self._condition(filter, params))
                elif ids:
                    found = txn.select(ids=ids, columns=[], **self._condition(filter, params))
                    txn.delete(found["id"])
        return True

    def get_by_ids(self, ids: Sequence[str], /) -> list[Document]:
        """The documents that have these ids, in that order."""
        store = self._open()
        if store is None or not ids:
            return []
        return documents(store.select(ids=list(ids), columns=[TEXT, METADATA]))

    def _search(
        self, vector: Sequence[float], k: int, columns: list[str], keywords: dict[str, Any]
    ) -> Table | None:
        filter = keywords.pop("filter", None)
        params = keywords.pop("params", ())
        # A retriever passes this on, and applies it itself.
        keywords.pop("score_threshold", None)
        refuse_unknown(keywords)
        store = self._open()
        if store is None:
            return None
        condition = self._condition(filter, params)
        return store.search(vector, k, columns=[TEXT, METADATA, *columns], **condition)

    def similarity_search_with_score_by_vector(
        self, embedding: list[float], k: int = 4, **kwargs: Any
    ) -> list[tuple[Document, float]]:
        """The k nearest documents that pass any `filter`, each with its distance."""
        found = self._search(embedding, k, [], kwargs)
        return [] if found is None else list(zip(documents(found), found["distance"], strict=True))

    def similarity_search_with_score(
        self, query: str, k: int = 4, **kwargs: Any
    ) -> list[tuple[Document, float]]:
        vector = self._embedding.embed_query(query)
        return self.similarity_search_with_score_by_vector(vector, k, **kwargs)

    def similarity_search_by_vector(
        self, embedding: list[float], k: int = 4, **kwargs: Any
    ) -> list[Document]:
        scored = self.similarity_search_with_score_by_vector(embedding, k, **kwargs)
        return [document for document, _ in scored]

    def similarity_search(self, query: str, k: int = 4, **kwargs: Any) -> list[Document]:
        return self.similarity_search_by_vector(self._embedding.embed_query(query), k, **kwargs)

    def max_marginal_relevance_search_by_vector(
        self,
        embedding: list[float],
        k: int = 4,
        fetch_k: int = 20,
        lambda_mult: float = 0.5,
        **kwargs: Any,
    ) -> list[Document]:
        found = self._search(embedding, fetch_k, ["key"], kwargs)
        if not found:
            return []
        chosen = maximal_marginal_relevance(np.array(embedding), found["key"], lambda_mult, k)
        candidates = documents(found)
        return [candidates[place] for place in chosen]

    def max_marginal_relevance_search(
        self, query: str, k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **kwargs: Any
    ) -> list[Document]:
        vector = self._embedding.embed_query(query)
        return self.max_marginal_relevance_search_by_vector(
            vector, k, fetch_k, lambda_mult, **kwargs
        )

    def _select_relevance_score_fn(self) -> Callable[[float], float]:
        if self._metric == "cosine":
            return self._cosine_relevance_score_fn
        if self._metric == "dot":
            # The distance is minus the inner product.
            return lambda distance: -distance
        return self._euclidean_relevance_score_fn

    @classmethod
    def from_texts(
        cls,
        texts: list[str],
        embedding: Embeddings,
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        **kwargs: Any,
    ) -> "NearstoreVectorStore":
        """A store with these texts added. The other keywords are the constructor's."""
        store = cls(embedding, **kwargs)
        store.add_texts(texts, metadatas, ids=ids)
        return store


def documents(found: Table) -> list[Document]:
    rows = zip(found["id"], found[TEXT], found[METADATA], strict=True)
    return [Document(text, id=id, metadata=metadata or {}) for id, text, metadata in rows]


def refuse_unknown(keywords: Mapping[str, Any]) -> None:
    """A misspelt filter must not be passed over."""
    if keywords:
        raise TypeError(f"there is no keyword {next(iter(keywords))!r}; a filter is filter=")
