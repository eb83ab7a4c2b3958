"""Reviews and simulates each application circuit in the datasheets, named by figure number.

Most figures specify neither the input voltage nor the LED. The tests use 12 V, or less for short
strings, and 3.2 V per LED. The resistor values are missing from the scan of the BD6581GU's
datasheet, so they are omitted.
"""

import pytest

from ledbld.validation.figures import review
from tests.support.boards import ANALOG, bd81a76, bd658x, config_of, merged
from tests.support.rig import Rig

DRV, POW = "pwmdrv", "pwmpow"


def boost(chip, dimming, series, strings, string_ma, rsense_mohm=None, **more):
    ganged = max(string_ma // 20, 1)
    board = {"leds_in_series": series, "vf_v": 3.2, "strings": strings, "inductor_uh": 4.7}
    board |= {"channels_per_string": ganged, "riseth_kohm": 480 * ganged / string_ma}
    board |= {"vin_v": 12 if series > 3 else 5, "efficiency_percent": 85}
    table = bd658x(chip, dimming, board=merged(board, {"rsense_mohm": rsense_mohm, **more}))
    return table, string_ma


def muv(*circuit, **more):
    return boost("BD6583MUV-A", *circuit, **more)


def gu(*circuit, **more):
    return boost("BD6581GU", *circuit, **more)


def analog(circuit):
    table, _ = circuit
    changes = {"analog": ANALOG | {"max_current_ma": 20}, "board": {"riseth_kohm": None}}
    return merged(table, changes), 20


def automotive(topology, series, rovp1_kohm, rovp2_kohm=360, **more):
    board = {"topology": topology, "leds_in_series": series, "vf_v": 3.2, "strings": 6}
    board |= {"vin_v": 12, "riset_kohm": 100, "rrt_kohm": 27, "css_uf": 0.1, "cout_uf": 40}
    board |= {"csscg_nf": 10, "inductor_uh": 22, "rcs_mohm": 75}
    board |= {"rovp1_kohm": rovp1_kohm, "rovp2_kohm": rovp2_kohm}
    return bd81a76(board=board | more, timing={"reset_ms": 50}), 50


CIRCUITS = {
    "BD6583MUV-A-27": muv(DRV, 10, 6, 20),
    "BD6583MUV-A-29": muv(POW, 10, 6, 20),
    "BD6583MUV-A-30": muv(POW, 10, 6, 20, vbat_v=3.3),
    "BD6583MUV-A-44": muv(POW, 10, 6, 20, 100, vin_v=28, vbat_v=5),
    "BD6583MUV-A-48": muv(DRV, 10, 6, 20, 47),
    "BD6583MUV-A-48-on-four-layers": muv(
        DRV, 10, 6, 20, 47, vf_tolerance_v=0.3, ambient_c=70, layers=4
    ),
    "BD6583MUV-A-49": muv(POW, 8, 6, 20, 51),
    "BD6583MUV-A-50": muv(DRV, 8, 6, 20, 51),
    "BD6583MUV-A-51": muv(DRV, 7, 6, 16, 56),
    "BD6583MUV-A-52": muv(DRV, 10, 4, 20, 56),
    "BD6583MUV-A-53": muv(DRV, 8, 3, 20, 68),
    "BD6583MUV-A-54": muv(DRV, 6, 4, 20, 68),
    "BD6583MUV-A-55": muv(POW, 4, 6, 20, 68),
    "BD6583MUV-A-56": muv(POW, 8, 3, 40, 68),
    "BD6583MUV-A-57": muv(DRV, 8, 2, 20, 82),
    "BD6583MUV-A-58": muv(POW, 8, 2, 40, 82),
    "BD6583MUV-A-59": muv(DRV, 4, 4, 20, 82),
    "BD6583MUV-A-60": muv(DRV, 8, 2, 60, 82),
    "BD6583MUV-A-61": muv(POW, 3, 5, 20, 82),
    "BD6583MUV-A-62": muv(DRV, 8, 6, 20, 51, vin_v=24, vbat_v=12),
    "BD6583MUV-A-63": muv(DRV, 8, 1, 120, 82),
    "BD6583MUV-A-64": muv(DRV, 10, 6, 20, 51, vin_v=30, vbat_v=3.3),
    "BD6583MUV-A-65": analog(muv(DRV, 8, 6, 20, 51)),
    "BD6581GU-39": gu(POW, 10, 6, 20, vin_v=28, vbat_v=5),
    "BD6581GU-41-and-45": gu(DRV, 10, 6, 20),
    "BD6581GU-46": gu(POW, 8, 6, 20),
    "BD6581GU-47": gu(DRV, 8, 6, 20),
    "BD6581GU-49": gu(DRV, 10, 4, 20),
    "BD6581GU-50": gu(DRV, 8, 3, 20),
    "BD6581GU-52": gu(POW, 4, 6, 20),
    "BD6581GU-55": gu(POW, 8, 2, 40),
    "BD6581GU-56": gu(DRV, 4, 4, 20),
    "BD6581GU-57": gu(DRV, 8, 2, 60),
    "BD6581GU-62": analog(gu(DRV, 8, 6, 20)),
    "BD81A76-16-and-21": automotive("boost", 8, 20, fuse_a=3),
    "BD81A76-17": automotive("buck", 2, 20, 100, inductor_uh=10),
    "BD81A76-18": automotive("buck-boost", 5, 20),
    "BD81A76-22": automotive("buck-boost", 5, 30),
}
# By the datasheet's own formula, 120 mA at 26 V is too much for 82 mΩ at the lowest current limit.
OVER_THE_LIMIT = ("BD6583MUV-A-60", "BD6583MUV-A-63")


@pytest.mark.parametrize("name", CIRCUITS)
def test_circuit(name):
    table, string_ma = CIRCUITS[name]
    found = review(config_of(main=table), "main")
    assert ["over-current" in text for text in found.warnings] == [True] * (name in OVER_THE_LIMIT)
    assert found.figures["led_current_ma"] == pytest.approx(string_ma, rel=0.002)
    rig = Rig(table)
    rig.panel.set_level(1000, 0)
    assert rig.current_ma == pytest.approx(string_ma * table["board"]["strings"], rel=0.002)
    assert (rig.panel.state, rig.chip.violations) == ("on", {})
