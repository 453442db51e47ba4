from datetime import datetime

import pytest

from controller.feeds.aemo.reports import price_in, reports_in
from controller.feeds.website import Unavailable
from tests.rig.aemo_site import COLUMNS, MARKET_TIME, report, with_intervention
from tests.rig.market_files import zipped

MIDNIGHT = int(datetime(2025, 12, 27, tzinfo=MARKET_TIME).timestamp()) // 300


def price(text, region="NSW1"):
    return price_in("r.zip", zipped({"r.CSV": text}), MIDNIGHT, region)


@pytest.fixture
def real_report(real_data):
    return (real_data / "nemweb/PUBLIC_DISPATCHIS_202512270005.CSV").read_bytes()


def test_each_region_has_its_own_price(real_report):
    prices = [price(real_report, region) for region in ("NSW1", "QLD1", "SA1", "TAS1", "VIC1")]
    assert prices == [33.51273, 34.75, 0.02331, 1.12, -2.69976]


@pytest.mark.parametrize("order", [1, -1])
def test_the_price_of_an_intervention_run_is_passed_over(real_report, order):
    assert price(with_intervention(real_report, order)) == 33.51273


def test_columns_are_found_by_their_names():
    assert price(report(MIDNIGHT, [("NSW1", 0, -1000)], COLUMNS[::-1])) == -1000


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (b"", "cut off"),
        (report(MIDNIGHT, [("NSW1", 0, 12345)]).partition(b"45")[0], "cut off"),
        (report(MIDNIGHT, [("NSW1", 0, 1)], COLUMNS[:-1]), "no column 'RRP'"),
        (report(MIDNIGHT, [("NSW1", 0, "")]), "cannot be read"),
        (report(MIDNIGHT, [("NSW1", 0, "nan")]), "no price for NSW1"),
        (report(MIDNIGHT, [("NSW1", 1, 1), ("VIC1", 0, 1)]), "no price for NSW1"),
    ],
)
def test_no_price_is_made_up(text, words):
    with pytest.raises(Unavailable, match=words):
        price(text)


def test_a_name_with_an_impossible_date_is_passed_over():
    names = [f"PUBLIC_DISPATCHIS_{at}_7.zip" for at in ("202513990005", "202512270000")]
    assert reports_in(" ".join(names).encode()) == {MIDNIGHT - 1: names[1]}
