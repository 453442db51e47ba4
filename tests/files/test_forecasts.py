import numpy as np
import pytest

from controller.errors import UserError
from controller.files.read import ReadOptions, read_prices

HEADER = "issued,interval_start,forecast_price\n"


@pytest.fixture
def read(tmp_path):
    def issues(*rows, offset="+10:00", **options):
        lines = [f"2025-04-03T{a}{offset},2025-04-03T{b}{offset},{price}\n" for a, b, price in rows]
        (tmp_path / "f.csv").write_text(HEADER + "".join(lines))
        return read_prices([tmp_path / "f.csv"], ReadOptions(**options)).history.issues

    return issues


def test_each_row_stands_until_the_next_of_its_issue_in_any_order(read):
    early, late = read(
        ("10:31:00", "11:00:00", 9),
        ("10:01:13", "10:30:00", 2),
        ("10:01:13", "10:25:00", 1),
        ("10:01:13", "11:00:00", ""),
        ("10:01:13", "11:30:00", 4),
        ("10:01:13", "11:30:00", 4),
    )
    np.testing.assert_array_equal(early.prices.values, [1, *[2] * 6, *[np.nan] * 6, *[4] * 6])
    assert early.known_from == early.prices.start - 4
    assert late.prices.values.tolist() == [9] * 6


def test_a_zone_and_a_unit_can_be_named(read):
    row = "10:00:00", "10:30:00", 12.5
    [issue] = read(row, offset="", timezone="Australia/Brisbane", price_unit="c/kWh")
    assert (issue.issued, issue.prices.values.tolist()) == (read(row)[0].issued, [125])


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (("10:00:00", "10:30:00", 6), "line 3: .* two forecasts from one issue"),
        (("10:00:00", "10:31:00", 6), "line 3: .* does not begin a five-minute"),
        (("soon", "11:00:00", 6), "line 3: '2025-04-03Tsoon"),
        (("10:00:00", "11:00:00", "high"), "line 3: 'high'"),
    ],
)
def test_a_doubtful_row_is_named(read, row, words):
    with pytest.raises(UserError, match=words):
        read(("10:00:00", "10:30:00", 5), row)
