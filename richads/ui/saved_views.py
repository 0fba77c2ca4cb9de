"""Put the view into a scenario file, and take it out again.

A scenario says what was computed. It does not say what the sidebar held, or which figure was shown, so the file also
keeps the page's link. A file without one, or edited since, has its view worked out from the scenario.
"""

import hashlib
from dataclasses import replace
from urllib.parse import parse_qsl, urlencode

import streamlit as st

from richads.logs.opening import log_names
from richads.replay import scenario_file
from richads.replay.scenario import Scenario
from richads.replay.scenario_file import SavedScenario
from richads.ui import controls, state
from richads.ui.scenarios import SIDES

_NOT_SETTINGS = "mechanisms", "edits", "seed"
_NOT_PARAMETERS = "scenario", "slice", "baseline", "name", "log", "view"


def with_view(saved: SavedScenario) -> SavedScenario:
    return replace(saved, view=f"{urlencode(state.snapshot())}#{_digest(saved)}")


def reopen(saved: SavedScenario, log: str = "") -> None:
    """On the scenario's own log if it is here, unless another is named."""
    current = state.read("log", str, log_names()[0])
    link, _, digest = saved.view.partition("#")
    if digest == _digest(saved):
        state.take(dict(parse_qsl(link, keep_blank_values=True)))
    else:
        state.take({})
        _write_scenario(saved)
    if saved.log and saved.log not in log_names():
        state.tell(f"This scenario was saved on “{saved.log}”, which is not here, so it is shown on “{current}”.")
    if (log := log or (saved.log if saved.log in log_names() else current)) == saved.log:
        state.write("log", log)
    else:
        controls.use_log(log)
    st.rerun()


def _digest(saved: SavedScenario) -> str:
    return hashlib.sha256(scenario_file.dumps(replace(saved, name="", log="", view="")).encode()).hexdigest()[:8]


def _write_scenario(saved: SavedScenario) -> None:
    """What both sides share goes in the sidebar, where it also holds for the scorecard and the other pages."""
    variant = saved.scenario
    baseline = saved.baseline or Scenario(variant.mechanisms[:1])
    unset = {name: value for name, value in vars(Scenario()).items() if name not in _NOT_SETTINGS}
    shared = {name: getattr(variant, name) for name in unset if getattr(variant, name) == getattr(baseline, name)}
    controls.write_settings("", Scenario(**shared))
    for side, scenario in zip(SIDES, (baseline, variant), strict=True):
        state.write(f"{side}.mechanism", scenario.mechanisms[0])
        state.write(f"{side}.edits", scenario.edits or None)
        controls.write_settings(f"{side}.", replace(scenario, **{name: unset[name] for name in shared}))
    state.write("seed", variant.seed or None)
    state.write("mechanisms", None if saved.baseline else ",".join(variant.mechanisms))
    for each in saved.slice, saved:  # their other fields have parameters of the same names
        for name, value in vars(each).items():
            if name not in _NOT_PARAMETERS:
                state.write(name, value or None)
