"""The built distribution works away from the checkout."""

import os
import subprocess
import sys
import tomllib
import zipfile

from tests.support import ROOT, spanwatch


def test_the_wheel_holds_every_file_and_runs_the_demo(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
        packed = set(archive.namelist())
    sources = {path.relative_to(ROOT / top) for top in ("pipeline", "workers") for path in (ROOT / top).rglob("*.*")}
    assert {path.as_posix() for path in sources if path.suffix != ".pyc"} <= packed

    script = "import spanwatch_workers.cli as cli; print(cli.__file__); cli.main()"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    output = subprocess.check_output([sys.executable, "-c", script, "demo"], cwd=tmp_path, env=environment, text=True)
    assert output.startswith(str(tmp_path))
    assert "low-beta" in output


def test_the_version_is_the_projects():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert spanwatch("--version").stdout == f"spanwatch {project['version']}\n"
