import gzip
from datetime import date

import pytest

from controller.errors import UserError
from controller.files.cells import unpack
from controller.files.read import read_prices
from tests.rig.market_files import OWN_HEADER, nyiso_day, read, zipped

ROW = b"2024-01-01T00:00Z,1,1\n"
SMALL = OWN_HEADER.encode() + ROW


def test_any_mix_of_folders_and_archives_is_one_history(tmp_path):
    (rt_1, da_1), (rt_2, da_2) = (nyiso_day(date(2024, 7, day), ["WEST"]) for day in (21, 22))
    (folder := tmp_path / "folder/below").mkdir(parents=True)
    (folder / "no extension").write_bytes(gzip.compress(rt_1))
    (folder / "notes.txt").write_text("From the operator")
    (folder / ".DS_Store").write_bytes(b"\0")
    (tmp_path / "a.zip").write_bytes(zipped({"b.zip": zipped({"x": da_1}), "y": rt_2, "z": da_2}))
    (tmp_path / "own.csv").write_text(OWN_HEADER + "2024-07-23T00:00-04:00,5,6\n")
    table = read_prices([tmp_path / "own.csv", folder.parent, tmp_path / "a.zip"])
    assert len(table.history.real_time.known()[0]) == len(table.history.day_ahead.known()[0]) == 577
    (warning,) = table.warnings
    assert "notes.txt has no header" in warning


@pytest.mark.parametrize("pack", [gzip.compress, lambda body: zipped({"prices.csv": body})])
def test_an_archive_that_unpacks_too_far_is_refused(tmp_path, pack):
    with pytest.raises(UserError, match="200 times its own size"):
        read(tmp_path, pack(SMALL + ROW * 2_000_000))


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "sparse.csv").open("wb") as sparse:
        sparse.truncate(unpack.MAX_FILE_BYTES + 1)
    with pytest.raises(UserError, match="larger than the limit of 4 GB"):
        read_prices([tmp_path / "sparse.csv"])


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (gzip.compress(SMALL, mtime=0)[:-12], "damaged or cut off"),
        (zipped({"a": zipped({"b": zipped({"c": zipped({"d": SMALL})})})}), "nested more than 3"),
    ],
    ids=["cut off", "nested"],
)
def test_a_faulty_archive_is_named(tmp_path, content, complaint):
    with pytest.raises(UserError, match=f"archive.*{complaint}"):
        read(tmp_path, content, "archive")


def test_a_path_that_leads_to_nothing_is_named(tmp_path):
    with pytest.raises(UserError, match=r"cannot read .*typo\.csv: No such file"):
        read_prices([tmp_path / "typo.csv"])
    with pytest.raises(UserError, match="has no files"):
        read_prices([tmp_path])
