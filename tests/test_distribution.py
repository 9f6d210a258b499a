import os
import shutil
import subprocess
import sys
import tarfile
import zipfile

import coopnav
from tests.support.outside import ROOT


def test_the_wheel_holds_every_file_of_the_package_and_runs_outside_the_checkout(tmp_path):
    """Built from the source archive, as an installer given a git URL or an sdist does."""
    build = [sys.executable, "-m", "hatchling", "build", "-d", tmp_path, "-t"]
    subprocess.run([*build, "sdist"], cwd=ROOT, check=True, capture_output=True)
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as archive:
        archive.extractall(tmp_path / "source", filter="data")
    subprocess.run([*build, "wheel"], cwd=next((tmp_path / "source").iterdir()), check=True, capture_output=True)
    shutil.rmtree(tmp_path / "source")
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")

    def files(root):
        paths = (root / "coopnav").rglob("*")
        return {
            path.relative_to(root): path.read_bytes()
            for path in paths
            if path.is_file() and "__pycache__" not in path.parts
        }

    assert files(tmp_path / "site") == files(ROOT / "services")
    script = "import coopnav.cli.main as cli; print(cli.__file__); cli.main()"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    output = subprocess.check_output([sys.executable, "-c", script, "--help"], cwd=tmp_path, env=environment, text=True)
    assert output.startswith(str(tmp_path / "site"))
    assert "solve" in output


def test_every_public_name_is_there_and_documented():
    manual = (ROOT / "docs" / "python.md").read_text()
    for name in coopnav.__all__:
        assert getattr(coopnav, name).__name__ == name
        assert f"`{name}" in manual or f"coopnav.{name}" in manual
