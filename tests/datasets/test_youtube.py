import gzip

import numpy as np
import pytest
import youtube
from scripting import DataError

from tests.datasets.samples import SPELLINGS, converted, write

COMMUNITIES, EDGES = youtube.COMMUNITIES, youtube.EDGES[0]
FILES = {
    COMMUNITIES: "30\t40\n10\t20\t30\n",
    EDGES: "# Nodes: 5 Edges: 5\n# FromNodeId\tToNodeId\n10\t20\n10\t99\n20\t30\n20\t40\n30\t40\n",
}


def convert(folder, files, *arguments, spell=str.encode):
    return converted(youtube, folder / "graph.npz", write(folder, files, spell), "--top", 2, *arguments)


@pytest.fixture
def clean(tmp_path):
    return convert(tmp_path / "clean", FILES)


def test_the_graph_is_induced_on_the_communities(clean):
    assert clean["user_ids"].tolist() == [10, 20, 30, 40]
    assert clean["edges"].tolist() == [[0, 1], [1, 2], [1, 3], [2, 3]]
    assert clean["community"].tolist() == [1, 1, 0, 0]
    assert clean["memberships"].tolist() == [[2, 0], [3, 0], [0, 1], [1, 1], [2, 1]]


def test_costs_follow_the_weighted_degree(clean):
    weights = youtube.adjacency(clean).toarray()
    np.testing.assert_array_equal(weights, weights.T)
    np.testing.assert_array_equal(weights[np.triu(weights) > 0], clean["weights"])
    np.testing.assert_allclose(clean["costs"], 1 - np.exp(-0.2 * weights.sum(1) / weights.sum(1).max()))


def test_the_seed_sets_the_weights(tmp_path, clean):
    weights = convert(tmp_path, FILES, "--seed", 1)["weights"]
    assert ((weights > 0) & (weights < 1) & (weights != clean["weights"])).all()


def test_top_takes_the_first_communities(tmp_path):
    assert convert(tmp_path, FILES, "--top", 1)["user_ids"].tolist() == [30, 40]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_spelling_of_the_files_makes_no_difference(tmp_path, clean, spelling):
    np.testing.assert_equal(convert(tmp_path, FILES, spell=SPELLINGS[spelling]), clean)


def test_order_direction_repeats_and_loops_make_no_difference(tmp_path, clean):
    edges = "40 30\n20,10\n10 20\n30 30\n40  20\n20 30\n"
    np.testing.assert_equal(convert(tmp_path, FILES | {EDGES: edges}), clean)


def test_ids_may_be_written_as_floats_among_comments(tmp_path, clean):
    files = {
        COMMUNITIES: '#####\n30.0\t"40.0" # two\n10.0 20 30\n',
        EDGES: "#NOTE: 4\n10.0 20.0\n20,30.0\n20 40 #x\n30 40\n",
    }
    np.testing.assert_equal(convert(tmp_path, files), clean)


def test_the_names_of_columns_and_exponents_are_read(tmp_path, clean):
    edges = "source,target\n1E+01,2.0E+01\n20,3e+01\n20,40\n30,40\n"
    np.testing.assert_equal(convert(tmp_path, FILES | {EDGES: edges}), clean)


def test_both_files_are_downloaded(tmp_path, clean, server):
    server.files.update({f"{name}.gz": gzip.compress(text.encode()) for name, text in FILES.items()})
    converted(youtube, tmp_path / "new/graph.npz", "--url", server.url, "--top", 2)
    np.testing.assert_equal(youtube.load(tmp_path / "new"), clean)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        (EDGES, FILES[EDGES][:-4], "line 7: expected the ids of two users, found '30'"),
        (EDGES, FILES[EDGES][:-6], "line 6: the file ends after 4 of the 5 edges"),
        (EDGES, "A title\n" + FILES[EDGES][:-6], "line 7: the file ends after 4 of the 5 edges"),
        (EDGES, "10\ttwenty\n20\t30\n", "line 1: expected the ids of two users"),
        (EDGES, "NaN 10\n20 30\n", "line 1: expected the ids of two users"),
        (EDGES, FILES[COMMUNITIES], "line 2: expected the ids of two users"),
        (EDGES, "<html>\n", "line 1: expected the ids of two users"),
        (EDGES, "10 20\n-1 20\n", "line 2: the user id -1 is negative"),
        (EDGES, "10 20\n#DIV/0!\t30\n", "line 2: expected the ids of two users, found '#DIV/0!"),
        (EDGES, "10 20\n####\t30\n", "line 2: expected the ids of two users"),
        (COMMUNITIES, "30\t#N/A\t40\n10\t20\n", "line 1: expected user ids .* found '#N/A'"),
        (EDGES, "1 2\n", "line 1: no edge joins"),
        (COMMUNITIES, "30\t40\n", "line 1: the file ends after 1 of 2 communities; .* --top 1"),
        (COMMUNITIES, "30\t40\n\n10\tx\n", "line 3: expected user ids .* found 'x'"),
        (COMMUNITIES, FILES[EDGES], "line 1: this is an edge list"),
        (COMMUNITIES, "", "line 1: the file lists no communities"),
    ],
)
def test_a_bad_file_is_named_with_its_line(tmp_path, name, text, message):
    with pytest.raises(DataError, match=f"{name}, {message}"):
        convert(tmp_path, FILES | {name: text})
    assert not (tmp_path / "graph.npz").exists()


def test_the_published_communities(tmp_path, real_data):
    arrays = converted(youtube, tmp_path / "graph.npz", real_data(f"youtube/{COMMUNITIES}").parent)
    assert len(arrays["user_ids"]) == 39_841
    assert np.bincount(arrays["memberships"][:, 0]).max() == 54
    assert arrays["weights"].mean() == pytest.approx(0.5, abs=0.01)
    assert arrays["costs"].min() > 0
