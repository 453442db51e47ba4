import pytest

from controller.setup.sense_checks import findings
from tests.rig.setup.world import hourly_means

NAMES = "soc", "power", "load", "solar", "grid"
WEEK = [
    dict(zip(NAMES, (mean for _, mean in hour), strict=True))
    for hour in zip(*hourly_means(7).values(), strict=True)
]


def mends(rows, name=None, factor=1, without=()):
    rows = [
        {key: it * (factor if key == name else 1) for key, it in row.items() if key not in without}
        for row in rows
    ]
    return [(it.input, it.factor) for it in findings(rows, 5)]


@pytest.mark.parametrize("without", [(), ("load",), ("grid",), ("soc",)])
def test_a_sound_week_has_no_finding(without):
    assert mends(WEEK, without=without) == []


@pytest.mark.parametrize("name", NAMES[1:])
@pytest.mark.parametrize("factor", [-1, 1000, 0.001])
def test_each_wrong_sign_and_unit_is_named_with_its_mend(name, factor):
    assert mends(WEEK, name, factor) == [(name, 1 / factor)]
    if name != "load":
        assert mends(WEEK, name, factor, without=["load"]) == [(name, 1 / factor)]


def test_a_fraction_is_not_taken_for_percent():
    assert mends(WEEK, "soc", 0.01) == [("soc", 100)]


def test_one_moment_can_be_enough():
    noon = [{"power": -1.0, "grid": -2.5, "solar": 4.0, "load": 0.5}]
    assert mends(noon) == []
    assert mends(noon, "grid", -1) == [("grid", -1)]
    assert mends(noon, without=["solar", "load"]) == [("grid", None)]
