from datetime import date
from zoneinfo import ZoneInfo

import pytest

from controller.timegrid import DAY, day_of, operating_day


@pytest.mark.parametrize(
    ("zone", "day", "intervals"),
    [
        ("America/New_York", date(2024, 3, 10), 276),
        ("America/New_York", date(2024, 11, 3), 300),
        ("Australia/Sydney", date(2024, 4, 7), 300),
        ("America/Santiago", date(2024, 9, 8), 276),  # midnight itself is skipped
        ("Asia/Kolkata", date(2024, 3, 10), 288),
    ],
)
def test_an_operating_day_holds_exactly_the_intervals_of_its_date(zone, day, intervals):
    zone = ZoneInfo(zone)
    found = operating_day(day, zone)
    assert (found.end - found.start, found.slots[-1]) == (intervals, 287)
    edges = (found.start - 1, found.start, found.end - 1, found.end)
    assert [day_of(interval, zone) for interval in edges] == [day - DAY, day, day, day + DAY]
