import shutil
import subprocess
import sys
import sysconfig

import pytest

from ledbld import __version__
from tests.support.process import BIN, PROJECT


def run(*words, **options):
    return subprocess.run(words, check=True, capture_output=True, text=True, **options).stdout


@pytest.mark.grid(one_in=2)
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_outside_the_checkout(bus, tmp_path, source):
    copy, venv = tmp_path / "copy", tmp_path / "venv"
    ignored = shutil.ignore_patterns(".*", "*.egg-info", "build", "dist", "__pycache__")
    shutil.copytree(PROJECT, copy, symlinks=True, ignore=ignored)
    if source == "wheel":
        # The other case builds in a fresh environment, and so checks what the build requires.
        run(sys.executable, "-m", "build", "--no-isolation", copy)
        (requirement,) = copy.glob("dist/*.whl")
    else:
        git = ("git", "-C", copy, "-c", "user.name=test", "-c", "user.email=test@example.org")
        for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
            run(*git, *words)
        requirement = f"git+file://{copy}"
    run(sys.executable, "-m", "venv", "--without-pip", venv)
    run(sys.executable, "-m", "pip", "--python", venv, "install", "--no-deps", requirement)
    shutil.rmtree(copy)

    # The dependencies are borrowed, since compiling them again takes minutes. A plain path
    # does not bring along the hook of the editable install.
    (packages,) = venv.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    where = run(venv / "bin/python", "-c", "import ledbld; print(ledbld.__file__)", cwd=tmp_path)
    assert where.startswith(str(packages))
    bus.spawn(venv / "bin/ledbld", "run", "--simulate", "--bus", "session")
    assert bus.busctl.wait(State="on")["Chip"] == "BD81A76EFV-M"


def test_the_demo(bus):
    demo = bus.spawn(PROJECT / "docs/demo.sh", env={"PATH": f"{BIN}:{bus.env['PATH']}"})
    assert demo.wait() == 0
    assert "fail1      recovered" in demo.log
    assert "To keep a simulated daemon running" in demo.log


def test_the_debian_package_has_the_same_version():
    assert (PROJECT / "debian/changelog").read_text().startswith(f"ledbld ({__version__})")
