"""Where the commands on samples write."""

from pathlib import Path

import pytest

from coopnav.cli import acquire, receive
from coopnav.errors import CoopnavError
from coopnav.simulator.samples import SampleScenario, simulate_samples


@pytest.mark.parametrize(
    ("names", "mode", "cause"),
    [
        ({"output": "a.obs", "rinex": "a.obs"}, "bdpe", "both -o and --rinex"),
        ({"output": "a.nav", "rinex": "a.obs"}, "bdpe", "both -o and --rinex"),
        ({"output": "a.csv", "echoes": "folder/../a.csv"}, "multipath", "both -o and --echoes"),
        ({"rinex": "folder"}, "bdpe", "that is a folder"),
        ({"rinex": "a.nav"}, "bdpe", "the orbits get that name"),
        ({"rinex": "samples"}, "bdpe", "is also an input"),
        ({"echoes": "a.csv"}, "bdpe", "Add --mode multipath"),
    ],
)
def test_outputs_that_cannot_all_be_written_are_refused_before_any_work(tmp_path, names, mode, cause):
    (tmp_path / "folder").mkdir()
    (tmp_path / "samples").write_bytes(bytes(100))
    paths = {option: tmp_path / name for option, name in names.items()}
    with pytest.raises(CoopnavError, match=cause):
        receive.command(tmp_path / "samples", "ci8", 2.6e6, mode=mode, **paths)


def test_acquire_takes_a_dash_for_standard_output(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "samples").write_bytes(b"".join(simulate_samples(SampleScenario(seconds=0.02, satellites=(25,)))))
    acquire.command(tmp_path / "samples", "ci8", 2.6e6, output=Path("-"))
    assert [line.split(",")[0] for line in capsys.readouterr().out.splitlines()] == ["satellite", "G25"]
