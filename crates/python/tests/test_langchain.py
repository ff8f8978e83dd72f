"""LangChain's standard suite, and what it leaves out."""

import pytest
from langchain_core.embeddings import DeterministicFakeEmbedding
from langchain_tests.integration_tests import VectorStoreIntegrationTests
from nearstore.langchain import NearstoreVectorStore

EMBEDDING = DeterministicFakeEmbedding(size=8)
METADATAS = [
    {"tenant": "a", "year": 2020, "tags": ["red", "new"], "odd `key`": 1},
    {"tenant": "a", "year": 2024, "tags": []},
    {"tenant": "b' or 1 = 1", "tags": ["red"], "open": True},
    {},
]


class TestStandardSuite(VectorStoreIntegrationTests):
    @pytest.fixture
    def vectorstore(self, tmp_path):
        return NearstoreVectorStore(self.get_embeddings(), tmp_path / "documents.nst")


@pytest.fixture(params=[{}, {"tenant": "text", "year": "int64", "tags": "list[text]"}])
def documents(request, tmp_path):
    texts = list("wxyz")
    path = tmp_path / "documents.nst"
    NearstoreVectorStore.from_texts(
        texts, EMBEDDING, METADATAS, ids=texts, path=path, indexed=request.param
    )
    return NearstoreVectorStore(EMBEDDING, path)


def passing(documents, filter, **keywords):
    found = documents.similarity_search("w", k=9, filter=filter, **keywords)
    return "".join(sorted(document.id for document in found))


def test_filters(documents):
    for filter, expected in [
        (None, "wxyz"),
        ({}, "wxyz"),
        ({"tenant": "a"}, "wx"),
        ({"tenant": "b' or 1 = 1"}, "y"),
        ({"tenant": {"$ne": "a"}}, "yz"),
        ({"year": {"$gt": 2000, "$lte": 2020}}, "w"),
        ({"year": {"$between": [2021, 2030]}}, "x"),
        ({"year": {"$in": []}}, ""),
        ({"year": {"$nin": [2020]}}, "xyz"),
        ({"year": None}, "yz"),
        ({"year": {"$exists": True}}, "wx"),
        ({"tags": {"$contains": "red"}}, "wy"),
        ({"tags": "new"}, "w"),
        ({"tags": {"$in": ["new", "old"]}}, "w"),
        ({"tags": {"$nin": ["new", "old"]}}, "xyz"),
        ({"$not": {"tags": {"$contains": "red"}}}, "xz"),
        ({"$or": [{"open": True}, {"odd `key`": 1}]}, "wy"),
        ({"$not": {"tenant": "a", "year": 2020}}, "xyz"),
    ]:
        assert passing(documents, filter) == expected, filter
    assert passing(documents, "metadata.year > ?", params=[2020]) == "x"
    with pytest.raises(ValueError, match="no operator"):
        passing(documents, {"year": {"$greater": 1}})
    with pytest.raises(TypeError, match="'where'"):
        documents.similarity_search("w", where={"tenant": "a"})


def test_an_indexed_key_keeps_its_type():
    documents = NearstoreVectorStore(EMBEDDING, indexed={"tenant": "text"})
    documents.add_texts(["w"], [{"tenant": "007"}])
    with pytest.raises(TypeError, match="indexed as text"):
        documents.add_texts(["x"], [{"tenant": 7}])
    with pytest.raises(TypeError, match="indexed as text"):
        documents.delete(filter={"tenant": {"$in": ["a", 7]}})
    with pytest.raises(ValueError, match="no operator"):
        documents.delete(filter={"tenant": {}})
    assert len(documents.store) == 1


def test_deletes_take_ids_a_filter_or_both(documents):
    with pytest.raises(ValueError, match="give ids or a filter"):
        documents.delete()
    documents.delete([])
    documents.delete(["w", "y"], filter={"tenant": "a"})
    assert passing(documents, None) == "xyz"
    documents.delete(filter={"tags": {"$contains": "red"}})
    assert [own.metadata for own in documents.get_by_ids(list("zyxw"))] == [{}, METADATAS[1]]


def test_a_retriever_can_use_scores_and_marginal_relevance(documents):
    nearest = documents.as_retriever(
        search_type="similarity_score_threshold", search_kwargs={"score_threshold": 0.999, "k": 1}
    )
    assert [document.id for document in nearest.invoke("x")] == ["x"]
    varied = documents.max_marginal_relevance_search("x", k=3, filter={"tenant": "a"})
    assert [document.id for document in varied] == ["x", "w"]
