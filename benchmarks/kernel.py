"""A day's backward pass on one core, beside its own matrix products, NumPy and HiGHS."""

import sys
import time
from dataclasses import replace
from functools import partial

import numpy as np
from numba import njit

from benchmarks import ratio_holds
from controller.battery import Battery
from controller.demo.synthetic import ZONE
from controller.policy.strategy import Strategy
from controller.timegrid import interval_on
from controller.valuation.axes import SocGrid, Stages
from controller.valuation.backward_pass import make_plan
from controller.valuation.kernel import ClampUpdate
from controller.valuation.plan import Terms
from tests.rig.homes import HOME, HOME_HISTORY
from tests.rig.prices import SYNTHETIC, TEST_DAY, fitted
from tests.rig.reference import STEPPED, linear_program

STAGES, ROUNDS = 288, 60


@njit
def products_alone(values, q, matrices, entered_by):
    for t in range(len(entered_by) - 1, -1, -1):
        np.dot(matrices[entered_by[t]], q, values[t])


def plain_numpy(values, stages, grid):
    """The same arithmetic, with an array operation for each step."""
    up, down = np.float32(grid.charge_reach[0]), np.float32(grid.discharge_reach[-1])
    first, efficiency = int(down) + 1, np.float32(0.9)
    q = values[-1].copy()
    for t in reversed(range(STAGES)):

        def shifted(by, v=values[t + 1]):
            return v[:, first + by : first + by + grid.segments]

        x = shifted(0).clip(
            stages.sell[t, :, None] * efficiency, stages.buy[t, :, None] / efficiency
        )
        near, far = (np.maximum(x, shifted(int(up) + more)) for more in (0, 1))
        x = near + up % 1 * (far - near)
        near, far = (np.minimum(x, shifted(-int(down) - more)) for more in (0, 1))
        shifted(0, q)[:] = near + down % 1 * (far - near)
        np.dot(stages.matrices[stages.entered_by[t]], q, values[t])


def best_ms(*runs, rounds=ROUNDS):
    """They take turns, so that a busy machine slows them all alike."""

    def once(run):
        began = time.thread_time()
        run()
        return 1000 * (time.thread_time() - began)

    return np.array([[once(run) for run in runs] for _ in range(rounds)]).min(axis=0)


def measure(nodes, segments):
    random = np.random.default_rng(1)
    prices = SYNTHETIC.day_ahead.values[:STAGES, None] + np.linspace(-40, 200, nodes)
    matrices = random.dirichlet(np.ones(nodes), (24, nodes)).astype(np.float32)
    stages = Stages.of(prices, 10, matrices, np.arange(STAGES) // 12)
    grid = SocGrid(Battery(), segments)
    update = ClampUpdate(grid)
    ours = np.zeros((STAGES + 1, nodes, update.width), np.float32)
    update.sweep(ours, stages)
    plain = ours.copy()
    # The yardstick has no padding: it is the least that any such kernel must multiply.
    bare, q = (
        np.zeros((STAGES, nodes, segments), np.float32),
        np.ones((nodes, segments), np.float32),
    )
    kernel_ms, products_ms, numpy_ms = best_ms(
        lambda: update.sweep(ours, stages),
        lambda: products_alone(bare, q, matrices, stages.entered_by),
        lambda: plain_numpy(plain, stages, grid),
    )
    np.testing.assert_allclose(ours, plain, rtol=1e-3, atol=1e-3)
    name = f"{nodes} nodes × {segments:,} segments"
    print(f"{name}, plain NumPy: {numpy_ms:.2f} ms")
    return ratio_holds(f"{name}, kernel / products alone", kernel_ms, products_ms, "ms", 1.35)


def whole_plan(name, terms, limit):
    """From a request at noon to its plan: two and a half days, on a fitted chain."""
    noon = interval_on(TEST_DAY, ZONE, 12)
    request = Strategy(ZONE, terms).request(fitted(), HOME_HISTORY, {}, noon)
    chain = request.chain
    q = np.ones((chain.prices.shape[1], terms.segments), np.float32)
    bare = np.zeros((len(chain.prices), *q.shape), np.float32)
    times_ms = best_ms(
        lambda: make_plan(replace(request)),
        lambda: products_alone(bare, q, chain.matrices, chain.entered_by),
    )
    return ratio_holds(f"{name} / its products alone", *times_ms, "ms", limit)


def twins(name, battery):
    """Each update has a form for two blocks. Selling at any price forces the general one."""
    noon = interval_on(TEST_DAY, ZONE, 12)
    strategies = [Strategy(ZONE, Terms(battery, discharge_at_negative_price=x)) for x in (0, 1)]
    requests = [strategy.request(fitted(), SYNTHETIC, {}, noon) for strategy in strategies]
    times_ms = best_ms(*(partial(make_plan, request) for request in requests), rounds=10)
    return ratio_holds(f"{name}, two blocks / any number", *times_ms, "ms", 0.95)


def main():
    results = [
        measure(22, 1000),
        measure(64, 100),
        whole_plan("a plan with no tariff", Terms(), 1.5),
        whole_plan("a home's plan", HOME, 2.5),
        twins("constant efficiency", Battery()),
        twins("varying efficiency", STEPPED),
    ]
    day = SYNTHETIC.real_time.values[:STAGES]
    [highs_ms] = best_ms(lambda: linear_program(Battery(), day), rounds=10)
    print(f"HiGHS on one day of known prices: {highs_ms:.2f} ms")
    return not all(results)


if __name__ == "__main__":
    sys.exit(main())
