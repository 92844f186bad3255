"""Users' text files: the one place that decodes them, and YAML checked against a schema."""

import codecs
import difflib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from pydantic import TypeAdapter, ValidationError

from hemap_common.errors import InputError

MAX_TEXT_BYTES = 256_000_000
MAX_YAML_BYTES = 4_000_000
MAX_YAML_DEPTH = 32
MAX_YAML_VALUES = 500_000

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# YAML 1.2's scalars. PyYAML's own rules read 1e-3 as text, 010 as eight and `no` as false.
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?[0-9]{1,18}")
_FLOAT = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")


def read_bytes(path: Path | str, limit: int) -> bytes:
    """A whole file of at most `limit` bytes."""
    path = Path(path)
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give a file.")
        if not path.is_file():
            alike = [p for p in path.parent.glob("*") if p.name.lower() == path.name.lower()]
            remedy = f"Did you mean {alike[0].name}?" if alike and alike != [path] else ""
            raise InputError(f"{path} does not exist. {remedy or 'Check the path.'}")
        if (size := path.stat().st_size) > limit:
            raise InputError(
                f"{path} is {size / 1e6:.1f} MB, over the size limit of {limit / 1e6:g} MB for "
                "this kind of file. Check that it is the right one."
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from error


def read_text(path: Path | str, limit: int = MAX_TEXT_BYTES) -> str:
    """A UTF-8, UTF-16 or UTF-32 file as text with plain line ends and spaces."""
    data = read_bytes(path, limit)
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: this is not UTF-8 or UTF-16 text. Save the file as UTF-8."
        ) from error
    if "\0" in text:
        raise InputError(f"{path} holds binary data, not text. Check that it is the right file.")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def read_yaml(path: Path | str, schema: Any) -> Any:
    """A YAML (or JSON) file as `schema`, which is any type that pydantic can validate.

    Keys are always text. A number or a boolean where the schema wants text is read as written.
    """
    root = _compose(path, read_text(path, MAX_YAML_BYTES))
    adapter = TypeAdapter(schema)
    try:
        return adapter.validate_python(_Values(path, set()).of(root))
    except ValidationError as error:
        wants_text = [e for e in error.errors() if e["type"] in ("string_type", "path_type")]
        verbatim = {_locate(root, problem["loc"])[0] for problem in wants_text}
    try:
        return adapter.validate_python(_Values(path, verbatim).of(root))
    except ValidationError as error:
        # A misspelt key also shows as a missing one; the spelling is the cause.
        problem = min(error.errors(), key=lambda e: e["type"] != "extra_forbidden")
        raise InputError(_describe(path, root, problem, adapter)) from error


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if len(data) >= 2 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8"


def _compose(path: Path | str, text: str) -> yaml.Node:
    try:
        depth = 0
        for event in yaml.parse(text, _LOADER):  # Composing recurses, so check the depth first.
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_YAML_DEPTH:
                raise _too_deep(path)
        root = yaml.compose(text, _LOADER)
    except yaml.MarkedYAMLError as error:
        if "nesting depth" in str(error.problem):  # Newer versions of libyaml stop first.
            raise _too_deep(path) from error
        line = error.problem_mark.line if error.problem_mark else 0
        if "\t" in "".join(text.split("\n")[line : line + 1]):
            cause = "YAML does not allow a tab here. Indent with spaces."
        else:
            opened = error.context_mark.line if error.context_mark else line
            context = f" ({error.context} from line {opened + 1})" if opened != line else ""
            cause = f"this is not valid YAML: {error.problem}{context}. Correct the syntax."
        raise InputError(f"{path}, line {line + 1}: {cause}") from error
    except yaml.YAMLError as error:
        raise InputError(f"{path} holds control characters. Save it as plain text.") from error
    if root is None:
        raise InputError(f"{path} is empty. Check that it is the right file.")
    return root


def _too_deep(path: Path | str) -> InputError:
    return InputError(f"{path} is over the nesting limit of {MAX_YAML_DEPTH} levels. Flatten it.")


class _Values:
    """Turns nodes into plain values, and counts them, since aliases can multiply a small file."""

    def __init__(self, path: Path | str, verbatim: set[yaml.Node]) -> None:
        self._path, self._verbatim, self._count = path, verbatim, 0

    def of(self, node: yaml.Node, depth: int = 0) -> Any:
        self._count += 1
        if depth > MAX_YAML_DEPTH:
            raise _too_deep(self._path)
        if self._count > MAX_YAML_VALUES:
            raise InputError(
                f"{self._path} is over the size limit of {MAX_YAML_VALUES:,} values. Shorten it."
            )
        if isinstance(node, yaml.SequenceNode):
            return [self.of(item, depth + 1) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, depth + 1)
        text = node.value.strip()
        if getattr(node, "style", None) or (text and node in self._verbatim):
            return text
        if _FLOAT.fullmatch(text):
            return int(text) if _INTEGER.fullmatch(text) else float(text)
        return _WORDS.get(text.lower(), text)

    def _mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key, value in node.value:
            where = f"{self._path}, line {key.start_mark.line + 1}"
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"{where}: a key must be a plain name. Write `name: value`.")
            if (name := key.value.strip()) in mapping:
                raise InputError(f"{where}: the key '{name}' is given twice. Remove one.")
            mapping[name] = self.of(value, depth)
        if isinstance(mapping.get("<<"), dict):
            return {**mapping.pop("<<"), **mapping}
        return mapping


def _locate(root: yaml.Node, location: tuple[int | str, ...]) -> tuple[yaml.Node, int, str]:
    """The node at pydantic's `location`, its line, and its dotted name."""
    node, line, name = root, root.start_mark.line, ""
    for step in location:  # A step that matches nothing names a union's member.
        if isinstance(node, yaml.MappingNode):
            for key, value in node.value:
                if key.value.strip() == step:
                    node, line, name = value, key.start_mark.line, f"{name}.{step}"
                    break
        elif isinstance(node, yaml.SequenceNode) and step in range(len(node.value)):
            node, name = node.value[int(step)], f"{name}[{step}]"
            line = node.start_mark.line
    return node, line + 1, name.lstrip(".")


def _describe(path: Path | str, root: yaml.Node, problem: Any, adapter: TypeAdapter[Any]) -> str:
    node, line, name = _locate(root, problem["loc"])
    where, last = f"{path}, line {line}", problem["loc"][-1] if problem["loc"] else ""
    if problem["type"] == "extra_forbidden":
        close = difflib.get_close_matches(str(last).lower(), set(_keys(adapter.core_schema)), 1)
        remedy = f"Did you mean '{close[0]}'?" if close and close[0] != last else "Remove it."
        return f"{where}: unknown key '{name}'. {remedy}"
    if problem["type"] == "missing":
        what = f"the key '{last}'" if isinstance(last, str) else f"value {last + 1}"
        return f"{where}: {name or 'the file'} lacks {what}. Add it."
    if problem["type"] in ("model_type", "dict_type"):
        cause = "should be `key: value` pairs"
    else:
        cause = re.sub(r"^(Value error, |Input |Tuple |List |String )", "", problem["msg"])
        cause = cause.replace("valid tuple", "list").replace(" after validation", "")
    found = f", not '{node.value[:60]}'" if isinstance(node, yaml.ScalarNode) else ""
    return f"{where}: {name or 'the file'} {cause.rstrip('.')}{found}. Correct it."


def _keys(schema: Any) -> Iterator[str]:
    """Every field name in a pydantic core schema."""
    if isinstance(schema, dict):
        if schema.get("type") == "model-fields":
            yield from schema["fields"]
        schema = list(schema.values())
    if isinstance(schema, list):
        for part in schema:
            yield from _keys(part)
