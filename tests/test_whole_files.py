import pytest

from controller.whole_files import replacing


def test_a_write_that_fails_leaves_the_old_file_and_no_draft(tmp_path):
    (path := tmp_path / "[a].json").write_text("old")
    (tmp_path / ".[a].json.123").write_text("left by a power cut")

    def write_half():
        with replacing(path) as file:
            file.write(b"ne")
            raise OSError

    with pytest.raises(OSError, match=r"^$"):
        write_half()
    assert [it.read_text() for it in tmp_path.iterdir()] == ["old"]


def test_a_secret_is_private_from_its_first_byte(tmp_path):
    with replacing(path := tmp_path / "token", 0o600) as file:
        assert [it.stat().st_mode & 0o777 for it in tmp_path.iterdir()] == [0o600]
        file.write(b"new")
    assert path.read_text() == "new"
