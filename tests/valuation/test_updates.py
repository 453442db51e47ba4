import numpy as np
import pytest

from controller.battery import Battery, flat
from controller.valuation.axes import SocGrid, Stages
from controller.valuation.kernel import ClampUpdate
from controller.valuation.varying_efficiency import ExactSearch, PaperUpdate
from tests.rig.reference import plain_sweep

# On 40 segments of 25 kWh, a full-power interval is 2 segments up and 3 down.
BATTERY = Battery(1000, 750, 810, flat(0.8), flat(0.9))


def problem(seed):
    random = np.random.default_rng(seed)
    prices = random.normal(30, 40, (30, 5))
    matrices = random.dirichlet(np.ones(5), (30, 5))
    return -np.sort(-random.uniform(0, 90, (5, 40))), prices, matrices


def sweep(kind, battery, last, prices, matrices):
    update = kind(SocGrid(battery, last.shape[1]))
    values = np.zeros((len(prices) + 1, len(last), update.width), np.float32)
    inner = values[:, :, update.first : update.first + last.shape[1]]
    inner[-1] = last
    update.sweep(values, Stages.of(prices, 10, matrices.astype(np.float32), np.arange(len(prices))))
    return inner


@pytest.mark.parametrize("kind", [ClampUpdate, PaperUpdate, ExactSearch])
@pytest.mark.parametrize("seed", range(3))
def test_each_update_agrees_with_the_five_cases_written_out(kind, seed):
    last, prices, matrices = problem(seed)
    expected = plain_sweep(last, prices, matrices, 10, 0.8, 0.9, up=2, down=3)
    assert sweep(kind, BATTERY, last, prices, matrices) == pytest.approx(expected, abs=0.01)


def test_a_step_between_segments_blends_its_neighbours():
    last, prices, matrices = problem(0)
    one_stage = last, prices[:1], matrices[:1]
    near, far = (plain_sweep(*one_stage, 10, 0.8, 0.9, up, down=3) for up in (2, 3))
    battery = Battery(1000, 750 * 2.25 / 2, 810, flat(0.8), flat(0.9))
    assert sweep(ClampUpdate, battery, *one_stage) == pytest.approx(
        0.75 * near + 0.25 * far, abs=0.01
    )
