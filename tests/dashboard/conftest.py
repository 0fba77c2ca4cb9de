import pytest

from richads.ui import state
from richads.ui.state import PARAMETERS


@pytest.fixture(autouse=True)
def only_listed_parameters(monkeypatch):
    """One that a page reads but the list lacks would be dropped from links."""
    names, read = set(), state.read
    monkeypatch.setattr(state, "read", lambda name, *rest: names.add(name) or read(name, *rest))
    yield
    assert names <= PARAMETERS, "add them to ui/state.py"
