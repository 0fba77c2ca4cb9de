import contextlib
import errno
import hashlib
import json
import os
from dataclasses import dataclass, field, replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from richads.errors import RichadsError
from richads.logs.slicing import Filter, Slice
from richads.replay import scenario_file
from richads.replay.scenario import Scenario
from richads.replay.selection import select
from richads.util.json_files import from_json, to_json
from tests.selections import RUN, forecast

VERSION_1 = Path(__file__).parent / "stored" / "scenario-version-1.json"
JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=5)
    | st.sampled_from(["\ud800", 10**400]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["column", "low", "action"]), inner),
    max_leaves=4,
)


@pytest.mark.parametrize("file", sorted(VERSION_1.parent.glob("scenario-version-1*.json")), ids=lambda file: file.stem)
def test_version_1_opens_whole(file):
    migrated = json.loads(file.read_text(encoding="utf-8")) | {"version": 2, "default_space_limit": 500}
    assert json.loads(scenario_file.dumps(scenario_file.load(str(file)))) == migrated


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_it_opens_as_windows_saves_it(encoding):
    content = VERSION_1.read_text().replace("\n", "\r\n").encode(encoding)
    assert scenario_file.loads(content) == scenario_file.load(str(VERSION_1))


@pytest.mark.slow
def test_the_command_runs_a_file_or_a_saved_name_to_the_same_numbers(cli_json, log, small_log):
    saved = replace(scenario_file.load(str(VERSION_1)), name="../odd: name/")
    scenario_file.save(saved)
    assert [entry.saved for entry in scenario_file.listing()] == [saved]
    expected = forecast(
        select(log, saved.slice, 7, RUN), saved.proposal.baseline, saved.proposal.variant
    ).changes.to_dicts()
    for source in VERSION_1, saved.name:
        assert cli_json("replay", small_log, "--scenario", source)["forecasts"]["none"] == expected
    scenario_file.delete(saved.name)
    assert scenario_file.listing() == []


def test_a_scenario_is_replaced_only_on_purpose_and_can_be_restored():
    first = replace(scenario_file.load(str(VERSION_1)), name="plan", log="spring")
    second, third = replace(first, log="summer"), replace(first, log="autumn")
    scenario_file.save(first)
    seen = scenario_file.find("plan")
    with pytest.raises(RichadsError, match="already a scenario named “plan”"):
        scenario_file.save(second)
    scenario_file.save(second, over=seen)
    with pytest.raises(RichadsError, match="already a scenario"):  # someone else has replaced it since
        scenario_file.save(third, over=seen)
    scenario_file.delete("plan")
    assert [scenario_file.restore(each) for _, each in scenario_file.deleted()] == ["plan", "plan-2"]
    assert [entry.saved for entry in scenario_file.listing()] == [second, replace(first, name="plan-2")]
    assert scenario_file.deleted() == []


def test_a_scenario_saved_by_version_1_is_listed_and_a_damaged_one_is_named(home):
    name = json.loads(VERSION_1.read_text())["name"]
    (home / "scenarios").mkdir(parents=True)
    (home / f"scenarios/{hashlib.sha256(name.encode()).hexdigest()[:24]}.json").write_bytes(VERSION_1.read_bytes())
    (home / "scenarios/odd.json").write_bytes(VERSION_1.read_bytes()[:-9])
    assert [entry.saved for entry in scenario_file.listing()] == [scenario_file.load(name)]
    assert scenario_file.unreadable() == [f"{home / 'scenarios/odd.json'} is damaged, or needs a newer richads."]


def test_a_scenario_that_the_system_fails_to_read_is_neither_called_damaged_nor_replaced(monkeypatch):
    scenario_file.save(saved := scenario_file.read(VERSION_1))
    cause, opened = os.strerror(errno.EIO), Path.open

    def open_(path, *arguments, **options):
        if path.suffix == ".json":
            raise OSError(errno.EIO, cause)
        return opened(path, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", open_)
        (said,) = scenario_file.unreadable()
        assert cause in said and "damaged" not in said
        with pytest.raises(RichadsError, match=cause):
            scenario_file.save(replace(saved, currency="£"))
    assert scenario_file.find(saved.name).saved == saved and not scenario_file.unreadable()


def test_a_later_version_is_refused_by_name():
    with pytest.raises(RichadsError, match="version 3"):
        scenario_file.loads(VERSION_1.read_bytes().replace(b'"version": 1', b'"version": 3'))


def test_values_may_be_spelled_as_in_flags():
    assert from_json(Scenario, {"max_ads": 4.0, "positions": "1,0.6"}) == Scenario(max_ads=4, positions=(1, 0.6))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scenario": {"max_add": 4}}, "The scenario has the unknown key 'max_add'. It may have: mechanisms, "),
        ({"scenario": {}, "odd": 1}, "The scenario file has the unknown key 'odd'. It may have: scenario, "),
        ({}, "The scenario file needs either a scenario or a change"),
        ({"change": {"max_add": 4}}, "The change has the unknown key 'max_add'. It may have: mechanism, "),
        ({"change": {"mechanism": "int-opt"}}, "A what-if needs a mechanism with prices"),
        ({"scenario": {}, "slice": None}, "The slice must be a JSON object, not None."),
        ({"scenario": {"edits": {}}}, "edits must be a list, not {}."),
        ({"scenario": {"edits": [{}]}}, "An edit's action must be one of bid, ctr, space, remove, not None."),
    ],
)
def test_a_wrong_shape_is_refused_by_name(keys, message):
    with pytest.raises(RichadsError) as caught:
        scenario_file.loads(json.dumps({"format": "richads-scenario", "version": 1} | keys).encode())
    assert str(caught.value).startswith(message)


def test_a_new_field_is_read_by_its_type_hint_alone():
    @dataclass(frozen=True)
    class Later:
        chosen: tuple[Filter, ...] = ()
        perhaps: Slice | None = None
        always: Slice = field(default_factory=Slice)

    value = Later((Filter("day", low=1),), Slice(sample=3))
    assert from_json(Later, json.loads(json.dumps(to_json(value)))) == value
    assert from_json(Later, {"perhaps": None}) == Later()


def places(node):
    for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
        yield node, key
        yield from places(node[key])


@pytest.mark.slow
@settings(max_examples=400)
@given(data=st.data())
def test_any_damage_gives_a_scenario_or_a_clear_error(data):
    document = json.loads(VERSION_1.read_text())
    node, key = data.draw(st.sampled_from(list(places(document))))
    node[key] = data.draw(JSON)
    with contextlib.suppress(RichadsError):
        saved = scenario_file.loads(json.dumps(document).encode())
        assert scenario_file.loads(scenario_file.dumps(saved).encode()) == saved


def test_a_flag_reaches_both_sides_of_a_what_if(cli_json, small_log):
    printed = cli_json("replay", small_log, "--scenario", VERSION_1, "--max-ads", 2)
    assert printed["baseline"]["max_ads"] == printed["scenario"]["max_ads"] == 2
