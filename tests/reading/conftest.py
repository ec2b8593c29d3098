import pytest


@pytest.fixture
def saved(tmp_path):
    """Write text, bytes or a frame to a file, and give its path."""

    def save(content, name="quotes.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        content = content.to_csv(index=False) if hasattr(content, "to_csv") else content
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
