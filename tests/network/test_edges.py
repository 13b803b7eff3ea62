"""A table of edges, as people save it, gives the network of a clean one or names what is wrong."""

import csv
import io

import control as ct
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import control_dist as cd

TANKS = [ct.ss(-k, 1, 1, 0) for k in (1, 2, 3)]
OWN = np.diag([-1, -2, -3])
WEIGHTS = np.array([[0, 0, 8], [4, 0, 0], [0, 6, 0]])


def table(text, **options):
    return pd.read_csv(io.StringIO(text.replace("/", "\n")), **options)


@pytest.mark.parametrize(
    "text",
    [
        "from,to,weight/0,1,4/1,2,6/2,0,8",
        " Weight , TO , From/4,1,0/6,2,1/8,0,2",
        "id,toBus,fromBus,weight/1,2,1,4/2,3,2,6/3,1,3,8",
        "tbus,fbus,weight/20,10,4/30,20,6/10,30,8",
        "to_kv,from_kv,to_node,from_node,weight/1,2,1,0,4/1,2,2,1,6/1,2,0,2,8",
        ",a,b,weight/0,0,1,4/1,1,2,6/2,2,0,8",
        "from,to,weight,,/0,1,4,,/,,,,/1,2,6,,/2,0,8,,/ , ,,,",
        "Pipes,,/,,/to,from,weight/1,0,4/2,1,6/0,2,8",
        "Pipes/to,from,weight/1,0,4/2,1,6/0,2,8",
        "from,to,weight/0,1,4/from,to,weight/01,2.0,6e0/2,0,+8",
        'from,to,weight/0,1,"1,004.0"/0,1,−1000/1,2,6/2,0,8',
        "from,to,weight/0,1,1/0,1,3/1,2,6/2,0,8",
    ],
)
def test_saved_tables(text):
    np.testing.assert_array_equal(cd.couple(TANKS, table(text)).A, OWN + WEIGHTS)


def test_other_containers():
    text = "to,from,weight/ b,a ,4/c,B,6/a,c,8"
    for edges in (
        table(text),
        table(text).convert_dtypes(),
        table(text, index_col=0),
        table(text, index_col=[0, 1]),
        table(text, header=None),
        list(csv.DictReader(text.split("/"))),
        [("a", "b", 4), ("b", "c", 6), ("c", "a", 8)],
    ):
        net = cd.couple(dict(zip("abc", TANKS, strict=True)), edges)
        np.testing.assert_array_equal(net.A, OWN + WEIGHTS)


@pytest.mark.parametrize(
    "rows", ["0,1,4/1,2,6", "0,1,4/1,0,4/2,1,6/1,2,6", "0,1,1/1,0,3/1,2,6", "0,1,2/0,1,2/2,1,6"]
)
def test_a_diffusive_edge_counts_once(rows):
    net = cd.couple(TANKS, table("from,to,weight/" + rows), diffusive=True)
    np.testing.assert_array_equal(net.A, OWN + np.array([[-4, 4, 0], [4, -10, 6], [0, 6, -6]]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,weight/0,1,4/1,0,4/1,2,6", "rows 0 and 1 .* one edge or two"),
        ("from,to,weight/0,1,4/1,0,5/1,2,6/2,1,7", "differ by direction"),
        ("from,to,weight/1,2,4", "where the numbers start"),
        ("n,a,b,weight/0,1,2,4/1,2,0,6", "which two of the columns"),
        ("i,j,k/0,1,4/1,2,6/2,0,8", "may be a matrix"),
        ("0,1/1,2/2,0/0,2", "look like an edge"),
        ("from;to;weight/0;1;4,5", "sep="),
        ('from,to,weight/0,1,4.5/,,/1,2,"6,5"', "row 2 .* '6,5' .* decimal="),
        ("from,to,weight/0,1,4/1,2,", "row 1 .* nothing for 'weight'"),
        ("from,to,weight/0,1,2,/1,2,1,", "index_col=False"),
        ("from,to,UA/0,1,4", "no column 'weight'"),
        ("from,to,weight/0,1,4/1,7,6/1,2,6", "row 1 .* node '7'"),
        ("from,to,weight/0,1,4/2,2,6", "at both ends"),
        (",a,b,c/a,0,1,0/b,1,0,1/c,0,1,0", "index_col=0"),
    ],
)
def test_what_is_doubtful_is_named(text, message):
    with pytest.raises(ValueError, match=message):
        cd.couple(TANKS, table(text), diffusive=True)


def test_a_dict_says_where_the_numbers_start():
    edges = table("from,to,weight/1,2,4")
    assert cd.couple(dict(enumerate(TANKS)), edges).A[2, 1] == 4
    assert cd.couple(dict(enumerate(TANKS, 1)), edges).A[1, 0] == 4


def test_a_graph_does_not_lose_its_weights():
    graph = nx.Graph([(0, 1, {"UA": 4}), (1, 2, {"UA": 6})])
    with pytest.raises(ValueError, match="give weight='UA'"):
        cd.couple(TANKS, graph)
    assert cd.couple(TANKS, graph, weight="UA").A[1, 2] == 6
    graph.edges[0, 1]["weight"] = 3
    with pytest.raises(ValueError, match="from 1 to 2 has no 'weight'"):
        cd.couple(TANKS, graph)


def test_a_list_is_not_matched_to_numbers_out_of_order():
    graph = nx.Graph([(0, 2), (2, 1)])
    lags = [ct.ss(-1.0 - k, [[1, 1]], [[1], [1]], 0) for k in range(3)]
    with pytest.raises(ValueError, match=r"order '0', '2', '1'.*dict by node"):
        cd.couple(lags, graph)
    assert np.diag(cd.couple(dict(enumerate(lags)), graph).A).tolist() == [-1, -3, -2]
    assert cd.couple([lags[0], lags[0].copy(), lags[0]], graph).nnodes == 3


@pytest.mark.parametrize(
    "index", [[0, 0.1, 2.0], [0, 10.0, 20], [0, 1, 5], pd.to_timedelta([0, 1, 5], "s")]
)
def test_logged_times_are_not_ignored(index):
    with pytest.raises(ValueError, match="not a step of timepts"):
        cd.forced_response(TANKS[0], [0, 1, 2], pd.Series([0, 1, 1], index))


@pytest.mark.parametrize(
    "index", [[5.0, 6, 7], [0, 10, 20], pd.date_range("2020", periods=3, freq="h", tz="UTC")]
)
def test_logged_times_in_equal_steps(index):
    response = cd.forced_response(ct.ss(0, 1, 1, 0), [0, 1, 2], pd.Series([0, 1, 1], index))
    assert response.outputs == pytest.approx([0, 0.5, 1.5])
