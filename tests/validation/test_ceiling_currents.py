"""`ledbld check` prints the share of full current that each ceiling allows."""

import json

import pytest

from ledbld.cli.check import check
from ledbld.validation.figures import review
from tests.support.boards import BOARDS, bd81a76, config_of, kernel, write_config
from tests.support.rig import Rig

CEILINGS = {
    "thermal": {"zone": "soc"},
    "night": {"line": "HEADLIGHTS", "ceiling_percent": 15},
    "idle": {"dim_s": 60},
}


def shares(table):
    figures = review(config_of(main=table), "main").figures
    kinds = ("_current_percent", "_raw_percent")
    return {name: round(value, 1) for name, value in figures.items() if name.endswith(kinds)}


@pytest.mark.parametrize(
    ("brightness", "expected"),
    [
        ({}, {"thermal": 6.3, "night": 2.0, "idle": 1.2}),
        ({"curve": "linear"}, {"thermal": 30, "night": 15, "idle": 10}),
        (
            {"curve": "linear", "ceiling_percent": 50},
            {"max": 50, "thermal": 15, "night": 7.5, "idle": 5},
        ),
    ],
)
def test_each_configured_ceiling_has_a_figure(brightness, expected):
    named = {f"{name}_current_percent": value for name, value in expected.items()}
    found = shares(bd81a76(**CEILINGS, brightness=brightness))
    assert found == pytest.approx(named, abs=0.11)
    assert shares(bd81a76()) == {}


@pytest.mark.parametrize("board", ["BD81A76EFV-M", "BD6583MUV-A-hybrid", "BD6581GU-analog"])
@pytest.mark.parametrize(("celsius", "name"), [(95, "thermal"), (-127, "failed")])
def test_the_figure_is_the_current_of_the_simulated_chip(board, celsius, name):
    table = BOARDS[board] | {
        "thermal": {"zone": "soc", "failed_percent": 50},
        "brightness": {"default_percent": 100},
    }
    rig = Rig(table)
    full_ma, rig.board.temperature_c = rig.current_ma, celsius
    rig.advance(10_000)
    expected = pytest.approx(100 * rig.current_ma / full_ma, abs=0.1)
    assert shares(table)[f"{name}_current_percent"] == expected


def test_a_kernel_device_has_a_figure_for_either_scale():
    expected = {"thermal_current_percent": 6.2, "thermal_raw_percent": 30}
    assert shares(kernel(thermal={"zone": "soc"})) == pytest.approx(expected, abs=0.11)


def test_the_figures_are_printed_like_the_others(tmp_path, capsys):
    path = write_config(tmp_path / "a.toml", main=bd81a76(**CEILINGS))
    check(path, True, None)
    figure = json.loads(capsys.readouterr().out)["panels"]["main"]["thermal_current_percent"]
    check(path, False, None)
    assert f"\n  thermal_current_percent {figure:.4g}\n" in capsys.readouterr().out
