import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
def test_the_demo_runs_from_the_wheel_alone_with_a_temporary_server(tmp_path):
    uv = os.environ.get("UV") or shutil.which("uv")
    subprocess.run([uv, "build", "--wheel", "--quiet", "--out-dir", tmp_path, ROOT], check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "installed")
    environment = {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"}
    environment |= {"PYTHONPATH": str(tmp_path / "installed"), "PREFECT_HOME": str(tmp_path / "prefect")}
    environment["PANELALIGN_STORE_URL"] = f"sqlite:///{tmp_path / 'real.db'}"
    program = "import flows.cli, panelalign; print(panelalign.__file__); flows.cli.run_and_exit()"
    done = subprocess.run(
        [sys.executable, "-c", program, "demo"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(str(tmp_path / "installed"))
    for phrase in (
        "Published vintage 3",
        "late responses",
        "Yearly growth",
        "aligned",
        "standard",
        "online_share",
        "panelalign serve",
    ):
        assert phrase in done.stdout
    assert "warning" not in done.stderr
    assert "<svg" in (tmp_path / "demo" / "report.html").read_text()
    assert not (tmp_path / "real.db").exists()
