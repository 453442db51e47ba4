from datetime import date

import numpy as np
import pytest

from controller.demo.synthetic import ZONE
from controller.models.outlook import outlook_for
from controller.models.paper import PaperModel, Variant
from controller.timegrid import days_between
from tests.rig.prices import SYNTHETIC, fitted

OUTLOOK = outlook_for(SYNTHETIC, days_between(date(2025, 2, 1), date(2025, 2, 7)), ZONE)


def fit(name, real_time):
    return PaperModel.fit(Variant(name, (124, 284)), 10, OUTLOOK, real_time)


@pytest.mark.parametrize(
    ("name", "width", "nodes"), [("RT-Dep", 10, 22), ("DB-Dep", 10, 12), ("DB-Idp", 5, 22)]
)
def test_the_nodes_are_the_papers(name, width, nodes):
    assert len(fitted(name, node_width=width).prices.levels) == nodes


def test_a_node_stands_for_its_midpoint_and_a_spike_for_its_mean():
    model = fit("RT-Dep", np.resize([-8.0, -2, 31, 300, 500], len(OUTLOOK.slot)))
    assert model.levels[[0, 1, 4, 21]] == pytest.approx([-5, 5, 35, 400], abs=0.3)


def test_only_a_dependent_model_remembers_the_node_before():
    prices = np.resize([5.0, 15], len(OUTLOOK.slot))
    assert fit("RT-Dep", prices).matrices[9, 1:3, 1:3].tolist() == [[0, 1], [1, 0]]
    assert fit("RT-Idp", prices).matrices[9, 1:3, 1:3].tolist() == [[0.5, 0.5], [0.5, 0.5]]


def test_an_unseen_node_borrows_the_row_of_the_nearest_hour_that_saw_it():
    prices = np.full(len(OUTLOOK.slot), 5.0)
    prices[[12 * 6 + 3, 12 * 6 + 4, 12 * 18 + 3, 12 * 18 + 4]] = 105, 15, 105, 25
    matrices = fit("RT-Dep", prices).matrices
    assert [matrices[hour, 11].argmax() for hour in (2, 8, 16, 23)] == [2, 2, 3, 3]
    assert matrices.sum(axis=2) == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "summer", "days", "special"),
    [
        ("DB-Dep-W", (124, 284), [(2, 7), (2, 8), (2, 9), (2, 10)], [0, 1, 1, 0]),
        ("DB-Dep-S", (124, 284), [(5, 3), (5, 4), (10, 11), (10, 12)], [0, 1, 1, 0]),
        ("RT-Dep-S", (335, 59), [(11, 30), (12, 1), (2, 28), (3, 1)], [0, 1, 1, 0]),
    ],
)
def test_weekends_and_summers_have_matrices_of_their_own(name, summer, days, special):
    outlook = outlook_for(SYNTHETIC, [date(2025, *day) for day in days], ZONE)
    assert (Variant(name, summer).matrix(outlook)[::288] // 24).tolist() == special
