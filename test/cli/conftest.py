import pytest

from cmz_safe_control.cli.main import main


@pytest.fixture
def cmz(tmp_path, monkeypatch, capsys):
    """Run `cmz` in a fresh folder; return its status and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, "".join(capsys.readouterr())

    return run
