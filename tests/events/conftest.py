import pytest


@pytest.fixture
def write(tmp_path):
    """Saves text or bytes. The default name has no suffix, since the content must tell."""

    def save(content, name="run"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
