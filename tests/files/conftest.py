import pytest

import sdformula as sd


@pytest.fixture
def read(tmp_path):
    """Reads a file with this content."""

    def read(content, **given):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return sd.read_table(path, **given)

    return read
