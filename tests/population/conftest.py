import pytest

from abm.population.population import build_population


@pytest.fixture
def read(tmp_path):
    """Write `content`, if any, to a file in `tmp_path`, and read the file as a population."""

    def read(content=None, file="p.csv", **options):
        if content is not None:
            (tmp_path / file).write_bytes(content.encode() if isinstance(content, str) else content)
        return build_population({"file": file, **options}, ["gamma"], tmp_path)

    return read
