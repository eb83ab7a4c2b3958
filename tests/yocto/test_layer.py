"""Compares contrib/meta-ledbld with the project, and lints it. CI cannot run BitBake."""

import ast
import os
import re
import subprocess
import sys
import tomllib
from hashlib import md5

import pytest

from ledbld import __version__
from tests.support.process import BIN, PROJECT

LAYER = PROJECT / "contrib/meta-ledbld"
RECIPES = LAYER / "recipes-bsp/ledbld"
DAEMON = RECIPES / "ledbld_git.bb"
SOURCE = RECIPES / "ledbld.inc"

# The OE-Core package of each standard module that ledbld imports. For a new module, look it up in
# meta/recipes-devtools/python/python3/python3-manifest.json, in both releases. A module that is
# built into the interpreter is not listed there, and belongs to python3-core.
STANDARD_MODULES = {
    "python3-compression": "zipfile",
    "python3-core": """
        __future__ abc argparse bisect codecs collections collections.abc configparser contextlib
        csv dataclasses enum errno fnmatch functools gc heapq io itertools math operator os pathlib
        re select shutil signal struct subprocess sys textwrap threading time typing zlib""",
    "python3-crypt": "hashlib",
    "python3-ctypes": "ctypes",
    "python3-datetime": "datetime",
    "python3-difflib": "difflib",
    "python3-fcntl": "fcntl",
    "python3-io": "socket",
    "python3-json": "json",
    "python3-logging": "logging",
    "python3-numbers": "decimal fractions",
    "python3-pickle": "pickle",
    "python3-shell": "shlex",
    "python3-threading": "queue",
    "python3-tomllib": "tomllib",
}
PACKAGE_OF = {module: name for name, text in STANDARD_MODULES.items() for module in text.split()}
# dasbus imports this, and its recipe in Yocto 6.0 does not say so.
FOR_DEPENDENCIES = {"python3-xml"}


def assigned(path, variable):
    """Returns the words of all assignments to a variable, as they are with systemd."""
    text = path.read_text().replace("\\\n", " ")
    text = re.sub(r"\${@bb.utils.contains\('DISTRO_FEATURES', 'systemd', '(.*?)'.*?}", r"\1", text)
    return " ".join(re.findall(rf'^{re.escape(variable)} \+?= "(.*)"$', text, re.M)).split()


def imported_standard_modules():
    modules = set()
    for path in (PROJECT / "ledbld").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                modules.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                modules.add(node.module)
    return {module for module in modules if module.split(".")[0] in sys.stdlib_module_names}


def lowest_versions():
    """Returns the lowest version of each dependency in pyproject.toml, by its name in Yocto."""
    project = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]
    matches = (re.match(r"([\w-]+)(?:>=([\d.]+))?", each) for each in project["dependencies"])
    return {f"python3-{each[1].lower().removesuffix('-python')}": each[2] for each in matches}


def test_the_version():
    assert assigned(SOURCE, "PV") == [f"{__version__}+git"]


def test_the_checksum_of_the_licence():
    checksum = md5((PROJECT / "LICENSE").read_bytes()).hexdigest()
    assert assigned(SOURCE, "LIC_FILES_CHKSUM") == [f"file://LICENSE;md5={checksum}"]


def test_each_imported_standard_module_has_a_known_package():
    assert imported_standard_modules() - set(PACKAGE_OF) == set(), "add it to STANDARD_MODULES"


def test_the_recipe_depends_on_exactly_the_python_packages_that_ledbld_needs():
    standard = {PACKAGE_OF[module] for module in imported_standard_modules() & set(PACKAGE_OF)}
    listed = {name for name in assigned(DAEMON, "RDEPENDS:${PN}") if name.startswith("python3")}
    assert listed == standard | set(lowest_versions()) | FOR_DEPENDENCIES


@pytest.mark.parametrize("name", ["python3-dasbus", "python3-jeepney"])
def test_the_layer_has_the_version_of_a_dependency_that_make_test_oldest_uses(name):
    (recipe,) = LAYER.rglob(f"{name}_*.bb")
    assert recipe.stem.split("_")[1].removesuffix(".0") == lowest_versions()[name]


def test_the_recipe_enables_each_unit_that_has_an_install_section():
    files = (PROJECT / "systemd").iterdir()
    units = [path.name for path in files if re.search(r"^\[Install]$", path.read_text(), re.M)]
    assert sorted(assigned(DAEMON, "SYSTEMD_SERVICE:${PN}")) == sorted(units)


def test_the_walk_through_sets_each_variable_of_the_layer():
    recipes = "".join(path.read_text() for path in RECIPES.glob("*.*"))
    page = (PROJECT / "docs/yocto.md").read_text()
    declared = set(re.findall(r"^(LEDBLD_\w+) \?\?=", recipes, re.M))
    assert set(re.findall(r"^(LEDBLD_\w+) =", page, re.M)) == declared != set()


@pytest.mark.parametrize(
    "release", assigned(LAYER / "conf/layer.conf", "LAYERSERIES_COMPAT_ledbld")
)
def test_oelint_finds_nothing(release):
    files = [
        LAYER / "conf/layer.conf",
        *LAYER.glob("recipes-*/*/*.bb"),
        *LAYER.glob(f"{release}/recipes-*/*/*.bb"),
    ]
    options = [
        *("--release", release, "--hide", "info", "--jobs", "1", "--quiet"),
        # This rule would connect to each recipe's home page. No other rule uses the network.
        *("--suppress", "oelint.vars.homepageping"),
        # ledbld has no home page.
        *("--suppress", "oelint.var.mandatoryvar.HOMEPAGE"),
    ]
    result = subprocess.run(
        [BIN / "oelint-adv", *options, *files],
        env=os.environ | {"OELINT_SKIP_CONFIG": "1"},
        capture_output=True,
        text=True,
        check=False,
    )
    assert (result.returncode, result.stdout + result.stderr) == (0, "")
