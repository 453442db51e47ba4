"""Amounts that stand side by side."""

import pytest

from controller.money import Amounts, Money


@pytest.mark.parametrize(
    ("digits", "bill", "saving", "shown"),
    [
        (2, 10.006, 4.004, ["$10.01", "$4.00", "$6.01", "+$6.01"]),
        (0, 1000.4, 2000.6, ["$1,000", "$2,001", "-$1,001", "-$1,001"]),
        (2, 0.301, 0.304, ["$0.30", "$0.30", "$0.00", "$0.00"]),
    ],
)
def test_a_difference_is_that_of_the_amounts_as_they_are_shown(digits, bill, saving, shown):
    money = Amounts(Money(), digits)
    left = money.less(bill, saving)
    assert [money(bill), money(saving), money(left), money.more(bill, saving)] == shown
