"""Recipes: all the options for reading one kind of export, under a name or in a small JSON file."""

import contextlib
import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from richads.errors import RichadsError
from richads.logs.model import BID_UNITS
from richads.logs.options import UNITS, ReadOptions, unit_among
from richads.logs.store import stored_logs
from richads.logs.store.stored_logs import LOGS
from richads.util import validate
from richads.util.json_files import read_at_most, without_repeats
from richads.util.named_store import NamedStore
from richads.util.naming import plain_key, portable_name

VERSION = 3  # 2 added "records", and 3 "assume"
MOST_BYTES = 2**20
_SHIPPED = {path.stem: path for path in sorted(Path(__file__).with_name("shipped").glob("*.json"))}
RECIPES = NamedStore("recipe", ".json", built_in=_SHIPPED)
_OPTIONS = [field.name for field in fields(ReadOptions) if field.name != "recipe"]
_NO_OPTIONS = ReadOptions()


@dataclass(frozen=True)
class Recipe:
    options: ReadOptions
    about: str = ""
    match: tuple[str, ...] = ()  # it is suggested for a file that has all these columns, or keys in their paths


def parse(content: str | bytes, label: str) -> Recipe:
    try:
        if len(content) > MOST_BYTES:
            raise RichadsError("It is over 1 MB.")
        keys = json.loads(content, object_pairs_hook=without_repeats)
        if not isinstance(keys, dict) or "richads_recipe" not in keys:
            raise RichadsError('It must be a JSON object with the key "richads_recipe".')
        if (version := validate.whole("richads_recipe", keys["richads_recipe"], least=1)) > VERSION:
            raise RichadsError(f"It is of version {version}, which needs a newer richads.")
        validate.record("It", keys, ["richads_recipe", "about", "match", *_OPTIONS])
        if isinstance(keys.get("query"), list):
            keys["query"] = "\n".join(validate.text("A line of the query", line) for line in keys["query"])
        options = ReadOptions(**{name: keys[name] for name in _OPTIONS if keys.get(name) is not None})
        match = tuple(validate.text("A name in match", name) for name in validate.items("match", keys.get("match", [])))
        return Recipe(options, validate.text("about", keys.get("about", "")), match)
    except RichadsError as error:
        raise RichadsError(f"The recipe {label} is not valid. {error}") from None
    except (ValueError, RecursionError) as error:
        raise RichadsError(f"The recipe {label} is not valid JSON: {error}.") from None


def dumps(recipe: Recipe) -> str:
    options = _given(recipe.options)
    if "\n" in options.get("query", ""):
        options["query"] = options["query"].split("\n")
    head = {"richads_recipe": VERSION, "about": recipe.about, "match": recipe.match}
    keys = {key: value for key, value in head.items() if value} | options
    return json.dumps(keys, indent=1, ensure_ascii=False) + "\n"


def _given(options: ReadOptions) -> dict[str, Any]:
    return {name: getattr(options, name) for name in _OPTIONS if getattr(options, name) != getattr(_NO_OPTIONS, name)}


def merged(base: ReadOptions, given: ReadOptions) -> ReadOptions:
    """`given` overrides `base`, field by field."""
    units = {}
    for name in base.units.keys() | given.units.keys():
        halves = (unit_among(given, name, kind) or unit_among(base, name, kind) for kind in (BID_UNITS, UNITS[name]))
        units[name] = ",".join(filter(None, halves))
    mapping = {name: column for name, column in base.mapping.items() if name not in given.constants}
    constants = {name: value for name, value in base.constants.items() if name not in given.mapping}
    by_field: dict[str, Any] = {"mapping": mapping | {**given.mapping}, "constants": constants | {**given.constants}}
    by_field["units"] = dict(sorted(units.items()))
    by_field["assume"] = sorted({*base.assume, *given.assume})
    return replace(base, **_given(given) | by_field)


def applied(options: ReadOptions, notes: list[str]) -> ReadOptions:
    if options.recipe is None:
        return options
    recipe = load(options.recipe)
    notes.append(f"Read with the recipe “{os.fspath(options.recipe)}”. {recipe.about}".strip())
    return merged(recipe.options, options)


def file_of(given: str | os.PathLike[str]) -> Path:
    """A recipe's name wins over a stored log's, which stands for its folder, and that over a file's."""
    if isinstance(given, str) and (path := (LOGS.by_name() | RECIPES.by_name() | _SHIPPED).get(given)):
        return path
    if not os.path.exists(name := os.fspath(given)):  # noqa: PTH110 - which takes any text
        if renamed := LOGS.by_name().get(stored_logs.present_name(name)):
            return renamed
        raise RichadsError(f"There is no recipe, stored log or file “{name}”. Recipes: {', '.join(available())}.")
    return Path(name)


def load(given: str | os.PathLike[str]) -> Recipe:
    if (path := file_of(given)) != LOGS.by_name().get(name := stored_logs.present_name(os.fspath(given))):
        return _read(path)
    if not (text := stored_logs.load(name).recipe):
        raise RichadsError(f"The log “{name}” has no record of how it was read, so it cannot be used as a recipe.")
    return parse(text, f"of “{name}”")


def save(name: str, recipe: Recipe, *, replace: bool = True) -> Path:
    name = " ".join(validate.text("A recipe's name", name).split())
    if not name or len(f"{portable_name(name)}.json".encode()) > 200:
        raise RichadsError("The recipe's name is empty or too long. Choose a short name.")
    if name.casefold() in _SHIPPED:
        raise RichadsError(f"The recipe “{name}” is built in. Choose another name.")
    with RECIPES.changing("save", name):
        if not replace and RECIPES.is_taken(name):
            raise RichadsError(
                f"There is already a recipe named “{name}”. Choose another name, or choose to replace it."
            )
        RECIPES.write(name, dumps(recipe).encode())
    return RECIPES.path_of(name)


def shipped() -> dict[str, Recipe]:
    return {name: _read(path) for name, path in _SHIPPED.items()}


def available() -> dict[str, Recipe]:
    """The saved ones that can be read, then the shipped ones."""
    found = {}
    for name, path in RECIPES.by_name().items():
        with contextlib.suppress(RichadsError):
            found[name] = _read(path)
    return found | shipped()


def matching(columns: Iterable[str], recipes: Mapping[str, Recipe]) -> dict[str, str]:
    """Name → what it is for. Names match in any case and spacing."""
    keys = {plain_key(key) for column in columns for key in (column, *column.split("."))}
    fitting = {name: each for name, each in recipes.items() if each.match and keys >= {*map(plain_key, each.match)}}
    return {name: each.about.partition(". ")[0] or name for name, each in fitting.items()}


def _read(path: Path) -> Recipe:
    return parse(read_at_most(path, MOST_BYTES, "recipe"), path.name)
