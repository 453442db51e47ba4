"""Load and solar, on a synthetic home."""

import io
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from controller.files.read import read_prices
from controller.files.write import write_prices
from tests.rig.market_files import OWN_HEADER, read, same

SYDNEY = ZoneInfo("Australia/Sydney")
START = datetime(2024, 7, 1, tzinfo=SYDNEY)
HOURS = np.arange(96) / 2
LOAD_KW = np.random.default_rng(1).uniform(0.2, 1.5, 96).round(3)
SOLAR_KW = (4 * np.sin((HOURS - 6) / 12 * np.pi)).clip(0).round(3)


def home(load=LOAD_KW, solar=SOLAR_KW, header="interval_start,load_kw,solar_kw", minutes=30):
    stamps = (START + timedelta(minutes=minutes * n) for n in range(len(load)))
    rows = zip(map(datetime.isoformat, stamps), load, solar, strict=True)
    return "\n".join([header, *(",".join(map(str, row)).replace("nan", "") for row in rows), ""])


def test_a_meter_file_joins_the_prices_and_is_written_with_them(tmp_path):
    (tmp_path / "home.csv").write_text(home())
    (tmp_path / "market.csv").write_text(
        f"{OWN_HEADER}{START.isoformat()},50,\n2024-07-02T23:55+10:00,60,\n"
    )
    history = read_prices([tmp_path]).history
    assert history.load.start == history.solar.start == history.real_time.start
    assert history.load.values.tolist() == LOAD_KW.repeat(6).tolist()
    assert history.solar.values.tolist() == SOLAR_KW.repeat(6).tolist()

    write_prices(history, SYDNEY, text := io.StringIO())
    assert text.getvalue().startswith("interval_start,rt_price,da_price,load_kw,solar_kw\n")
    assert same(read(tmp_path, text.getvalue()).history, history)
