"""Edge lists as people and programs save them."""

import io

import networkx
import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epika.dsl.data import read_edges
from epika.dsl.diagnostics import EpikaError
from support.data_files import SPAN, saved, workbook

PAIRS = [(0, 1), (1, 2), (2, 0), (2, 3)]
ENDS = [end for pair in PAIRS for end in pair]
NAMES = [(["Zoë", "Al B", "u", "v"][a], ["Zoë", "Al B", "u", "v"][b]) for a, b in PAIRS]


def written(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        "0,1\n1,2\n2,0\n2,3\n",
        "1 2\n2 3\n3 1\n3 4\n",
        "pupil;friend\r\n1;2\r\n2;3\r\n3;1\r\n3;4\r\n;\r\n",
        "Contacts in class 4\n\nfrom,to\n0,1\n1,2\nfrom,to\n2,0\n2,3\n\nSource: a survey\n",
        "# FromNodeId\tToNodeId\n0\t1\n1\t2\n2\t0\n2\t3\n",
        "% sym unweighted\n1 2\n2 3\n3 1\n3 4\n",
        '"","V1","V2"\n"1",1,2\n"2",2,3\n"3",3,1\n"4",3,4\n',
        '"from" "to"\n"1" 1 2\n"2" 2 3\n"3" 3 1\n"4" 3 4\n',
        "id,from,to\n1,0,1\n2,1,2\n3,2,0\n4,2,3\n",
        "Source,Target,Weight\n0,1,1\n1,2,1\n2,0,1\n2,3,1\n",
        "to,from\n1,0\n2,1\n0,2\n3,2\n",
        "u,v\nv,w\nw,u\nw,x\n",
        "node1,node2\nnode2,node3\nnode3,node1\nnode3,node4\n",
        "a b {}\nb c {}\nc a {}\nc d {}\n",
        pandas.DataFrame(PAIRS).to_csv(),
        pandas.DataFrame(PAIRS, columns=["a", "b"], dtype=float).to_csv(),
        pandas.DataFrame(NAMES).to_csv(index=False),
        pandas.DataFrame(NAMES, columns=["source", "target"]).to_csv().encode("utf-16"),
        pandas.DataFrame(NAMES).to_csv(index=False, header=False).encode("cp1252"),
        written(lambda file: np.savetxt(file, PAIRS)),
        workbook(s=[["from", "to"], *PAIRS]),
    ],
    ids=range(21),
)
def test_every_spelling_gives_the_same_edges(tmp_path, content):
    assert read_edges(saved(tmp_path, content), SPAN) == ENDS


@pytest.mark.parametrize("data", [True, False])
def test_what_networkx_writes(tmp_path, data):
    graph = networkx.barabasi_albert_graph(50, 2, seed=1)
    content = written(lambda file: networkx.write_edgelist(graph, file, data=data))
    assert read_edges(saved(tmp_path, content), SPAN) == [end for edge in graph.edges for end in edge]


@given(
    st.lists(st.tuples(st.integers(0, 999), st.integers(0, 999)), max_size=6),
    st.sampled_from([0, 1]),
    st.sampled_from(",;\t "),
    st.sampled_from(["", "from,to\n", '"V1","V2"\n']),
    st.sampled_from(["utf-8", "utf-8-sig"]),  # only a file with no mark is read without a grid
)
def test_numbered_edges_read_back(tmp_path_factory, pairs, base, separator, header, encoding):
    pairs = [*pairs, (5, 0)]
    text = (header + "".join(f"{a + base},{b + base}\n" for a, b in pairs)).replace(",", separator)
    path = saved(tmp_path_factory.getbasetemp(), text.encode(encoding), "edges.csv")
    assert read_edges(path, SPAN) == [end for pair in pairs for end in pair]


def test_r_writes_round_numbers_with_an_exponent(tmp_path):
    assert read_edges(saved(tmp_path, "from,to\n1,1e+05\n2,3\n"), SPAN) == [0, 99_999, 1, 2]


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("0,1\n1,\n2,3\n", "row 2, column 2: an end of this edge is missing"),
        ("0,1\n#N/A,2\n2,3\n", "row 2, column 1: the value is missing"),
        ("0,1\nNA,NA\n2,3\n3,4\n", "row 2, column 1: an end"),
        ("from,to\nAl,Bo\nMary Ann Lee,\nBo,Cy\n", "row 3, column 2: an end"),
        ("0,1\nx,y\n2,3\n3,4\n", "row 2, column 1: 'x' is not a whole number"),
        ("0,1\n1,-2\n", "row 2, column 2: '-2'"),
        ("0.5,1.5\n1.5,2.5\n", "row 1, column 1: '0.5'"),
        ("5,7\n7,4\n", "row 2, column 2: the lowest number is '4'"),
        ("0,1,1\n1,2,0.5\n", "row 2, column 3: there are more than two columns"),
        ("from,to\nann,bo\nAnn,cy\n", "row 3, column 1: 'Ann' is spelled almost like"),
        ("pupil,friend\na,b\nb,c\nc,a\n", "row 1, column 1: 'pupil' could be a heading"),
        ("from,to\n", "a row for each link"),
        ("1\n2\n3\n", "needs two columns"),
    ],
)
def test_what_is_wrong_or_ambiguous_names_its_cell(tmp_path, content, said):
    with pytest.raises(EpikaError, match=said):
        read_edges(saved(tmp_path, content), SPAN)
