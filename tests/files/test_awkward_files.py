"""Real files of many markets, each with a fault of its own, through the command."""

import shlex

import pytest
from typer.testing import CliRunner

from controller.cli.app import app

SPP = "--time-column GMTIntervalEnd --stamps end --rt-column LMP --timezone America/Chicago"
PER_KWH = "--time-column Date_Time --stamps start --rt-column LMP_RT5M --timezone UTC"
FIRST_ROWS = {
    f"spp-gmt-column.csv {SPP} --location SPPNORTH_HUB": "2025-03-19T00:00:00-05:00,-5.5147,",
    f"per-kwh-unlabelled.csv {PER_KWH} --price-unit kwh": "2019-01-01T00:00:00+00:00,34.8036,",
    "clock-ranges.csv --time-column Date --clock-column Time --rt-column Price "
    "--timezone Europe/Berlin": "2024-01-01T00:00:00+01:00,75.15,",
    "mms-footer.csv --location SA1": "2024-08-01T00:00:00+10:00,137.7,",
    "mms-intervention.csv --location SA1": "2018-04-01T00:00:00+10:00,89.0001,",
    "../nemweb/PUBLIC_DISPATCHIS_202512270005.CSV "
    "--location SA1": "2025-12-27T00:00:00+10:00,0.02331,",
    "entsoe-old.csv": "2023-01-01T00:00:00+01:00,,75.01",
    "entsoe-new.csv": "2025-01-01T00:00:00+01:00,,138.7",
    "nordpool.csv --location SE3": "2019-01-01T00:00:00+01:00,,28.32",
    "ieso.csv --time-column Date --period-column Hour --rt-column HOEP "
    "--timezone Etc/GMT+5": "2020-01-01T00:00:00-05:00,0.0,",
    "isone.csv --time-column Date --period-column HE --rt-column 'RT Price' --da-column 'DA Price' "
    "--timezone America/New_York --date-order mdy": "2023-09-01T00:00:00-04:00,20.13,18.8",
    "nz-emi.csv --time-column Trading_date --period-column Trading_period --rt-column Price "
    "--timezone Pacific/Auckland": "2016-01-01T00:00:00+13:00,64.56,",
    "unnamed-index.csv --rt-column imb_price": "2023-01-01T00:00:00+01:00,-209.4,",
}


@pytest.fixture
def prices(real_data, monkeypatch):
    monkeypatch.chdir(real_data / "awkward")
    return lambda arguments: CliRunner().invoke(app, ["prices", *shlex.split(arguments)])


@pytest.mark.parametrize("arguments", FIRST_ROWS, ids=lambda arguments: arguments.split()[0])
def test_the_first_price_is_in_its_place(prices, arguments):
    assert prices(arguments).stdout.splitlines()[1] == FIRST_ROWS[arguments]


def test_aemos_forecasts_are_left_out_and_reported(prices):
    result = prices("aemo-forecast-rows.csv")
    assert result.stdout.splitlines()[-1] == "2014-04-16T15:25:00+10:00,49.15,"
    assert "marks forecasts; 73 such rows" in result.stderr


def test_prices_per_kwh_get_a_warning(prices):
    assert "--price-unit kWh" in prices(f"per-kwh-unlabelled.csv {PER_KWH}").stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (f"spp-gmt-column.csv {SPP}", "several locations"),
        ("miso-wide.csv", "a column for each hour"),
        ("amber.json", "is JSON"),
        ("entsoe.xml", "is XML"),
    ],
)
def test_a_refusal_names_the_true_cause(prices, arguments, cause):
    assert cause in str(prices(arguments).exception)
