"""A model and all its kinds of data file, saved and typed as people do, give the clean result."""

import pytest

FILES = {
    "m.epi": """\
%set: age "ages.csv"
%agent: P(x{s i}, a: age)
%start: 2020-03-01
%table: size[age] "size.csv"
%series: push "push.csv" linear
%links: g = "edges.csv"
%var: k 3 - 1
'infecté' P(x{s/i}) -g- P(x{i}) @ k * 1e-1
'guéri' P(x{i}) -> P(x{s}) @ 0.1
%init: 1 P(x{i})
%init: size[u] P(a{=u})
%obs: I[u] |P(x{i}, a{=u})|
%obs: 'poussée' push * k
%timeline: {
  from 2020-03-03 to 2020-03-06: k -> -1 + 4
}
""",
    "ages.csv": "name\nbébé\ntrès âgé\n",
    "size.csv": "age,people\ntrès âgé,3\nbébé,2\n",
    "push.csv": "date,push\n2020-03-01,-0.5\n2020-03-09,1.5\n",
    "edges.csv": "from,to\nZoé,Léa B\nLéa B,Al\nZoé,Ève\nAl,Bo\n",
}


def pasted(text):
    for plain, typeset in (("->", "→"), (" - ", " − "), ("-0.5", "−0.5"), ("e-1", "e−1"), (" * ", " × ")):
        text = text.replace(plain, typeset)
    return (
        text.replace("\n'", "\n‘")
        .replace(" '", " ‘")
        .replace("' ", "’ ")
        .replace(' "', " “")
        .replace('v"', "v”")
        .encode()
    )


SAVED = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "tabs": lambda text: (
        text.replace(" ", "\t").encode() if "%" in text else text.replace(",", "\t").encode()
    ),
    "no-break spaces": lambda text: text.replace(" ", "\u00a0").encode(),
    "pasted": pasted,
    "one stray byte": lambda text: text.encode().replace("é".encode(), b"\xe9", 1),
}


def run(command, folder, save):
    folder.mkdir()
    for name, text in FILES.items():
        (folder / name).write_bytes(save(text))
    status, out, err = command(["run", str(folder / "m.epi"), "--seed", "1", "--until", "8"])
    assert status == 0, err
    return out


@pytest.mark.parametrize("way", SAVED)
def test_each_way_gives_the_clean_result(command, tmp_path, way):
    clean = run(command, tmp_path / "clean", str.encode)
    assert clean.startswith("run,time,date,I[bébé],I[très âgé],poussée\n0,0,2020-03-01,1,0,-1\n")
    assert run(command, tmp_path / "Mes modèles (2)", SAVED[way]) == clean


def test_a_full_stop_does_not_make_a_second_agent(command, tmp_path):
    (tmp_path / "e.csv").write_text("from,to\nAnn,Bob\nAnn.,Eve\n")
    status, _, err = command("check m.epi", '%agent: P()\n%init: 9 P()\n%links: g = "e.csv"')
    assert status == 1 and "row 3, column 1: 'Ann.' is spelled almost like" in err
