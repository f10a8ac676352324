import pytest

from epika.dsl.data import read_members
from epika.dsl.diagnostics import EpikaError
from support.data_files import SPAN, saved, workbook

MEMBERS = ("North East", "Zürich", "Isle of Man")
LIST = "North East\nZürich\nIsle of Man\n"

FILES = {
    "bare": LIST,
    "header": f"Region name\n{LIST}",
    "named after the file": f"Canton\n{LIST}",
    "title and note": f"Our three places\n\nregion\n{LIST}\nSource: an atlas",
    "windows": f"region\n{LIST}".replace("\n", " \r\n").encode("cp1252"),
    "with values": "Kanton;Leute\nNorth East;1,5\nZürich;2\nIsle of Man;3\nTotal;6,5",
    "with values and no header": "North East,1\nZürich,NA\nIsle of Man,3",
    "titled": "Places\nnuts,people\n,millions\nNorth East,1\nZürich,2\nIsle of Man,3\nfrom old maps",
    "two headers": "Details,Details\nregion,people\nNorth East,1\nZürich,2\nIsle of Man,3",
    "pasted": f"```csv\nregion\n{LIST}```",
    "matrix": ",North East,Zürich,Isle of Man\nNorth East,1,2,3\nZürich,1,2,3\nIsle of Man,1,2,3",
    "R vector": '"","x"\n"1","North East"\n"2","Zürich"\n"3","Isle of Man"',
    "R vector without row names": '"x"\n"North East"\n"Zürich"\n"Isle of Man"',
    "R table": '"x"\n"1" "North East"\n"2" "Zürich"\n"3" "Isle of Man"',
    "xlsx": workbook(s=[[None, "region"], *([None, member] for member in MEMBERS)]),
}


@pytest.mark.parametrize("name", FILES)
def test_members_as_saved(tmp_path, name):
    assert read_members(saved(tmp_path, FILES[name], "cantons.csv"), SPAN) == MEMBERS


@pytest.mark.parametrize(
    "members",
    [
        ("x", "y", "z"),
        ("Region 1", "Region 2"),
        ("Capital Region", "Zealand"),
        ("Bath", "Bristol, City of", "Leeds"),
        ("Zone A: north", "Zone B: south"),
        ("<1", "1", "2"),
        ("only",),
    ],
)
def test_no_member_of_a_plain_list_is_lost(tmp_path, members):
    assert read_members(saved(tmp_path, "\n".join(members)), SPAN) == members


@pytest.mark.parametrize("members", [("city", "town", "island"), ("city", "island")])
@pytest.mark.parametrize(("header", "row"), [("region", "{}"), ("home,people", "{},500"), (",n", "{},5")])
def test_a_member_may_have_the_name_of_a_usual_heading(tmp_path, members, header, row):
    text = "\n".join([header, *map(row.format, members)])
    assert read_members(saved(tmp_path, text), SPAN, "region") == members


def test_the_sets_name_is_a_header(tmp_path):
    assert read_members(saved(tmp_path, "Ward\na\nb"), SPAN, "ward") == ("a", "b")


def test_whole_numbers_lose_their_decimals(tmp_path):
    assert read_members(saved(tmp_path, "dose\n1.0\n2.0"), SPAN) == ("1", "2")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a\nb\na", "row 3, column 1: 'a' is also in row 1"),
        ("name,n\na,1\n,2\nb,3", "row 3, column 1: the member is missing"),
        ("infant\n1-4\n5-9", "row 1, column 1: 'infant' could be a member or a header"),
        ("a\nb\n\nIsle of Man", "row 4, column 1: .* could be a member or a note"),
        ("север\nюг".encode("cp1251"), "row 1, column 1: .* encoding"),
        ("region", "no members"),
    ],
)
def test_what_is_unclear_is_refused_at_its_cell(tmp_path, content, message):
    with pytest.raises(EpikaError, match=message):
        read_members(saved(tmp_path, content), SPAN)
