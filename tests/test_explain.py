import pytest

from controller.explain import explain
from controller.storage.tables import DecisionRecord


@pytest.mark.parametrize(
    ("power_kw", "reason", "limit", "price", "sentence"),
    [
        (0, "hold", None, 41, "Holding: $41 is between charge-below $22 and discharge-above $58"),
        (-500, "charge", None, -5, "Charging at 500 kW: -$5 is under charge-below $22"),
        (
            90,
            "discharge",
            None,
            58.4,
            "Discharging at 90 kW: $58.40 is over discharge-above $58.00",
        ),
        (0, "hold", None, 5, "Holding: $5 is under charge-below $22, but it is full"),
        (
            0,
            "hold",
            "warranty",
            99,
            "Holding: $99 is over discharge-above $58, cut back by the warranty budget",
        ),
        (0, "override", None, 41, "Holding: an operator's override is in force"),
        (0, "no_soc", None, 41, "Idle: the battery has sent no fresh SoC"),
    ],
)
def test_a_decision_reads_as_one_sentence(power_kw, reason, limit, price, sentence):
    assert explain(DecisionRecord(False, 0, power_kw, reason, limit, price, 50, 22, 58)) == sentence


@pytest.mark.parametrize(
    ("power_kw", "serves", "stores"),
    [(1, "serves the load", "would store"), (-1, "would serve a load", "stores")],
)
def test_a_band_tells_what_it_does_from_what_it_would_do(power_kw, serves, stores):
    decision = DecisionRecord(False, 0, power_kw, "hold", None, 9, 50, 22, 58, None, 90, 9, -5, 5)
    assert explain(decision).endswith(
        f"it {serves}, as import at $90 is over discharge-above $58; "
        f"it {stores} spare solar, as export at $9 is under charge-below $22"
    )
