import pytest

from epika._cli.main import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Saves `text` as m.epi in a new current folder, and gives a command's status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def call(line, text=None):
        if text is not None:
            (tmp_path / "m.epi").write_bytes(text if isinstance(text, bytes) else text.encode())
        status = main(line.split() if isinstance(line, str) else line)
        out, err = capsys.readouterr()
        assert "internal error" not in err
        return status, out, err

    return call
