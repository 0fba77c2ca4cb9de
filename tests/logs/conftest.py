import pytest

from richads.logs import sql
from richads.logs.intake import bounds


@pytest.fixture
def save(tmp_path):
    def write(content, name="log.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def small_parts(monkeypatch):
    """So that a few hundred rows take the ways that millions do."""
    monkeypatch.setattr(bounds, "PART_ROWS", 60)
    monkeypatch.setattr(bounds, "BATCH_CELLS", 16 * 100)


@pytest.fixture
def filters_remembered(monkeypatch):
    """DuckDB takes 40 ms to start, and is asked the same again and again. The rows are still read every time."""
    answers, evaluate = {}, sql.matching_rows

    def remembered(table, condition, parameters=()):
        key = repr((table.schema, table.rows(), condition, parameters))
        if key not in answers:
            answers[key] = evaluate(table, condition, parameters)
        return answers[key].copy()

    monkeypatch.setattr(sql, "matching_rows", remembered)
