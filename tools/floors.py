"""Test the oldest versions that pyproject.toml allows, in a new environment.

python tools/floors.py [arguments of pytest]

Run it with the oldest Python that is allowed. Without arguments it runs the tests below.
"""

import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]
# Between them these reach every dependency: both samplers, a fit, figures, files and a cluster.
TESTS = [
    "tests/cli/test_batch_jobs.py",
    "tests/cli/test_cli.py",
    "tests/infer/scans/test_cluster.py",
    "tests/io",
    "tests/plots",
    "-m",
    "slow or not slow",
]


def floors() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    wanted = project["dependencies"] + project["optional-dependencies"]["dask"]
    if loose := [each for each in wanted if ">=" not in each]:
        raise SystemExit(f"These have no floor: {', '.join(loose)}")
    return [re.sub(r">=([^,;]+)[^;]*", r"==\1", each) for each in wanted]


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        python = Path(folder) / ("Scripts" if sys.platform == "win32" else "bin") / "python"
        install = [python, "-m", "pip", "install", "--quiet", "--no-compile", f"{ROOT}[test]"]
        subprocess.run([*install, *floors()], check=True)
        test = [python, "-m", "pytest", *(sys.argv[1:] or TESTS)]
        return subprocess.run(test, cwd=ROOT).returncode


if __name__ == "__main__":
    sys.exit(main())
