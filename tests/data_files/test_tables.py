import pytest

from epika.dsl.data import read_table
from epika.dsl.diagnostics import EpikaError
from support.data_files import SPAN, saved, workbook

AGES = ["0-4", "élder"]
CLEAN = ",0-4,élder\n0-4,1.5,2\nélder,3,0.25\n"
MATRIX = (1.5, 2, 3, 0.25)


def table(folder, content, dimensions=(AGES, AGES), column=None):
    return read_table(saved(folder, content), dimensions, column, SPAN)


MATRICES = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "windows": CLEAN.encode("cp1252"),
    "dos": CLEAN.encode("cp850"),
    "decomposed": CLEAN.replace("é", "e\u0301"),
    "semicolons": ";0-4;élder\n0-4;1,5;2\nélder;3;0,25",
    "quoted decimal commas": ',0-4,élder\n0-4,"1,5",2\nélder,3,"0,25"',
    "sep line": "sep=|\n|0-4|élder\n0-4|1.5|2\nélder|3|0.25",
    "R": '"","0-4","élder"\n"0-4",1.5,2\n"élder",3,0.25',
    "R without a corner": '"0-4","élder"\n"0-4",1.5,2\n"élder",3,0.25',
    "R with spaces": '"0-4" "élder"\n"0-4" 1.5 2\n"élder" 3 0.25',
    "R with row numbers": '"","age","X0.4","élder"\n"1","0-4",1.5,2\n"2","élder",3,0.25',
    "R with row numbers and no corner": '"age"\t"0-4"\t"élder"\n"1"\t"0-4"\t1.5\t2\n"2"\t"élder"\t3\t0.25',
    "titles and notes": f"Contacts, 2020\n,,\n\n{CLEAN}\nSource: a survey, 2019\nAll rights reserved\n",
    "comments": f"# made by hand\n{CLEAN}# end\n",
    "order, case, spaces": "from/to, ÉLDER ,0 – 4\nÉlder\u00a0,0.25,3\n\n 0-4,2,1.5",
    "margins": ",,,,\n,,0-4,élder,\n,0-4,1.5,2,\n,élder,3,0.25,",
    "totals and remarks": ",0-4,élder,Total,note\n0-4,1.5,2,3.5,a\nélder,3,0.25,3.25,\nTotal,4.5,2.25,6.75",
    "percent": ",0-4,élder\n0-4,150%,200 %\nélder,300%,25%",
    "long": "from,to,n\nélder,0-4,3\n0-4,élder,2\n0-4,0-4,1.5\nélder,élder,0.25",
    "long without a header": "élder,0-4,3\n0-4,élder,2\n0-4,0-4,1.5\nélder,élder,0.25",
    "long from pandas": ",from,to,n\n0,élder,0-4,3\n1,0-4,élder,2\n2,0-4,0-4,1.5\n3,élder,élder,0.25",
    "xlsx": workbook(
        about=[["A survey"]], data=[["Contacts"], [], [None, *AGES], ["0-4", 1.5, 2], ["élder", "3", 0.25]]
    ),
}


@pytest.mark.parametrize("name", MATRICES)
def test_matrix_as_saved(tmp_path, name):
    assert table(tmp_path, MATRICES[name]) == MATRIX


@pytest.mark.parametrize(
    "content",
    [
        "j,size\n1,3\n2,1\n3,2",
        "3,2\n1,3\n2,1",
        "j,size\n1.0,3\n2.0,1\n03,2",
        ",size\n1,3\n2,1\n3,2",
        "j,2020\n1,3\n2,1\n3,2",
        '"","j","size"\n"1",2,1\n"2",3,2\n"3",1,3',
        '"X","j","size"\n1,2,1\n2,3,2\n3,1,3',
        '"j" "size"\n"1" 2 1\n"2" 3 2\n"3" 1 3',
        "1,2,3\n3,1,2",
        ",3,2,1\nsize,2,1,3",
        '"","X1","X2","X3"\n"1",3,1,2',
    ],
)
def test_whole_number_labels_are_not_taken_for_values_or_row_numbers(tmp_path, content):
    assert table(tmp_path, content, [["1", "2", "3"]]) == (3, 1, 2)


def test_matrix_of_whole_number_labels(tmp_path):
    assert table(tmp_path, ",2,1\n1,1,2\n2,2,7", [["1", "2"]] * 2) == (2, 1, 7, 2)
    assert table(tmp_path, "2,1\n1,1,2\n2,2,7", [["1", "2"]] * 2) == (2, 1, 7, 2)


def test_different_sets_may_come_in_either_order(tmp_path):
    dimensions = [["a", "b"], ["x", "y", "z"]]
    assert table(tmp_path, ",a,b\nx,1,4\ny,2,5\nz,3,6", dimensions) == (1, 2, 3, 4, 5, 6)
    assert table(tmp_path, "1,x,a\n2,y,a\n3,z,a\n4,x,b\n5,y,b\n6,z,b", dimensions) == (1, 2, 3, 4, 5, 6)


def test_three_dimensions_with_the_last_across(tmp_path):
    content = "place,from,a,b\nhome,a,1,2\nhome,b,3,4\nwork,b,7,8\nwork,a,5,6"
    assert table(tmp_path, content, [["home", "work"], ["a", "b"], ["a", "b"]]) == tuple(range(1, 9))


def test_column_is_chosen_by_name(tmp_path):
    content = "age,People,beds\n,thousands,number\nélder,3,4\n0-4,1,NA"
    assert table(tmp_path, content, [AGES], "people") == (1, 3)


def test_members_that_differ_only_in_case_stay_apart(tmp_path):
    assert table(tmp_path, "A,1\na,2", [["a", "A"]]) == (2, 1)


@pytest.mark.parametrize(("labels", "page"), [(["север", "юг"], "cp1251"), (["Łódź", "Gdańsk"], "cp1250")])
def test_other_code_pages_are_told_by_the_labels(tmp_path, labels, page):
    assert table(tmp_path, f"{labels[1]};2\n{labels[0]};1".encode(page), [labels]) == (1, 2)


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ('a,"1,234"\nb,"14,000,000"', (1234, 14e6)),
        ('a,"1,234"\nb,0.5', (1234, 0.5)),
        ("a,1.234\nb,5", (1.234, 5)),
        ("a;1,234\nb;5", (1.234, 5)),
        ("a;1.234\nb;1.234,5", (1234, 1234.5)),
        ("a;1.234\nb;0.5", (1.234, 0.5)),
        ("a\t1\u202f234,5\nb\t1'000", (1234.5, 1000)),
        ("a;−1,5E-03\nb;+.5", (-0.0015, 0.5)),
        ("a,7%\nb,0", (0.07, 0)),
        (workbook(s=[["a", 1.234], ["b", "2,5"]]), (1.234, 2.5)),
    ],
    ids=lambda value: "xlsx" if isinstance(value, bytes) else None,
)
def test_spellings_of_numbers(tmp_path, content, values):
    assert table(tmp_path, content, [["a", "b"]]) == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('a,"1,234"\nb,5', "row 1, column 2: '1,234' could be 1.234 or 1234"),
        ("a;5\nb;1.234", "row 2, column 2: '1.234' could be 1.234 or 1234"),
        ("a,45%\nb,30", "row 2, column 2: '30' has no percent sign"),
        ("k,v\n\na,1\nb,", "row 4, column 2: the value is missing"),
        ("k,v\na,NA\nb,1", "row 2, column 2: the value is missing"),
        ("a,10²\nb,1", "row 1, column 2: '10²' is not a number"),
        ("a,1e999\nb,1", "row 1, column 2: '1e999' is too large"),
        ("k,v\na,1\nb,2\nc,3", "row 4, column 1: unknown label 'c'"),
        ("k,v\nc,3\na,1\nb,2", "row 2, column 1: unknown label 'c'"),
        ("k,v\na,1\nb,2\n,3", "row 4, column 1: the label is missing"),
        ("a,1\nb,2\nA,3", "row 3, column 2: a second value for [a]; the first is in row 1, column 2"),
        ("k,v\na,1", "no value for [b]"),
        ("k,v\na,1,5\nb,2,5", "row 2, column 3: this cell has no header"),
        ("k,v,w\na,1,5\nb,2,5", 'several columns hold numbers: "v" "w"'),
        ('k,v\na,1,"open\nb,2', "row 2: a cell is far too long, or its quote is never closed"),
        ("1\n2", "found no values labelled (a b)"),
        ("\n,,\n", "is empty"),
        (b"\xd0\xcf\x11\xe0", "is an xls workbook"),
        (b"PK\x03\x04", "is damaged"),
        (workbook(p=[["a", 1], ["b", 2]], q=[["a", 3], ["b", 4]]), "but so does data.csv, sheet 'q'"),
    ],
    ids=lambda value: "binary" if isinstance(value, bytes) else None,
)
def test_what_is_unclear_is_refused_at_its_cell(tmp_path, content, message):
    with pytest.raises(EpikaError) as caught:
        table(tmp_path, content, [["a", "b"]])
    assert caught.value.code == "E105"
    assert message in str(caught.value)
    assert "data.csv" in caught.value.diagnostics[0].message
    assert "model.epi:1:14" in str(caught.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (",0-4,eldre\n0-4,1,2\nélder,3,4", "row 1, column 3: unknown label 'eldre'"),
        (",0-4,élder,teen\n0-4,1,2,3\nélder,3,4,5", "row 1, column 4: unknown label 'teen'"),
        (",0-4,élder\nteen,1,1\n0-4,1,2\nélder,3,4", "row 2, column 1: unknown label 'teen'"),
        (",0-4,élder\n0-4,1,2\nélder,3", "row 3, column 3: the value is missing"),
        (",0-4,élder\n0-4,1,5,2\nélder,3,4", "label"),
        (",0-4,élder\n04-May,1,2\nélder,3,4", "may have taken the label for a date"),
        ("0-4,élder\n1,2\n3,4", "each value needs its labels"),
    ],
)
def test_faults_in_a_matrix(tmp_path, content, message):
    with pytest.raises(EpikaError, match=message):
        table(tmp_path, content)
