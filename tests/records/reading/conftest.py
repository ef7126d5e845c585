import pytest


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "trace.csv").write_text(text, "utf-8")
        return tmp_path / "trace.csv"

    return save
