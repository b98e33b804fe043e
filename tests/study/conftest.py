import pytest


@pytest.fixture
def path(tmp_path):
    """With no extension, since a list is known by its content."""
    return tmp_path / "list"
