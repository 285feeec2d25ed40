import pytest


@pytest.fixture
def site_file(tmp_path):
    def write(text):
        (tmp_path / "site.toml").write_text(text, "utf-8")
        return tmp_path / "site.toml"

    return write
