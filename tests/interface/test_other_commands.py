"""`epika check`, `show` and `models`."""

import epika


def test_check_gives_size_and_methods(cli):
    done = cli("check decay.epi")
    assert (done.status, done.err) == (0, "")
    assert done.out.splitlines()[:2] == [
        "decay: 1 rule, 2 species, 1 reaction, 2 observables",
        "scenarios: halt",
    ]
    assert "methods: ode ssa leap" in done.out


def test_check_reports_every_error(cli, decay):
    done = cli("check m.epi", text=decay + "%obs: a first\n%obs: b second\n")
    assert done.status == 1 and "m.epi:6" in done.err and "m.epi:7" in done.err


def test_check_reports_each_warning_once(cli, observed):
    done = cli("check m.epi", text=observed + "%var: spare 1\n%agent: B()\nB()- @ 1\n")
    assert (done.status, done.err.count("W201"), done.err.count("W202")) == (0, 1, 1)


def test_check_says_why_a_method_cannot_run_it(cli, observed):
    done = cli("check m.epi", text=observed + "%obs: events [E]\n")
    assert done.status == 0 and "methods: ssa" in done.out
    assert "ode cannot run it:" in done.out and "(m.epi:8)" in done.out


def test_show(cli):
    reactions = cli("show decay.epi").out
    assert "A(x{on}) -> A(x{off})" in reactions and cli("show decay.epi reactions").out == reactions
    assert "k = 0.25" in cli("show decay.epi odes --set k=1/4").out
    assert r"\frac" in cli("show decay.epi --latex").out


def test_several_files_are_one_model(cli):
    assert (
        cli("run decay.epi m.epi --until 0", text="%obs: all On + Off").out
        == "time,On,Off,all\n0,1000,0,1000\n"
    )


def test_every_listed_model_can_be_copied_whole(cli, folder):
    lines = cli("models").out.splitlines()
    assert len(lines) >= 3
    for name, summary in (line.split(maxsplit=1) for line in lines):
        printed = cli(f"models {name}")
        assert printed.out.startswith(f"// {summary}\n")
        copies = cli(f"models {name} -o copy").out.splitlines()
        assert ("-o FOLDER" in printed.err) == (len(copies) > 1)
        assert epika.load(folder / copies[0]).digest == epika.load(name).digest


def test_a_copy_never_replaces_edited_work(cli, folder):
    (folder / "sir.epi").write_text("mine")
    assert cli("models sir -o .").status == 2
    assert (folder / "sir.epi").read_text() == "mine"


def test_a_local_file_wins_over_a_bundled_name_but_a_folder_does_not(cli, folder):
    (folder / "decay.epi").rename(folder / "seir")
    (folder / "sir").mkdir()
    assert "1 rule," in cli("check seir").out
    assert "2 rules," in cli("check sir").out


def test_version_and_help(cli):
    assert cli("--version").out == f"epika {epika.__version__}\n"
    done = cli("run --help")
    assert done.status == 0 and "--sweep" in done.out
