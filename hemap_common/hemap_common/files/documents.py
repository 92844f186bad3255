"""Users' text files: the one place that decodes them, and YAML checked against a schema."""

import difflib
import io
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError
from ruamel.yaml import YAML
from ruamel.yaml.composer import MaxDepthExceededError
from ruamel.yaml.constructor import DuplicateKeyError
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from hemap_common.errors import InputError

MAX_TEXT_BYTES = 256_000_000
MAX_YAML_BYTES = 4_000_000
MAX_YAML_DEPTH = 32
MAX_YAML_VALUES = 500_000

_TEXT, _MAPPING, _MERGE = (f"tag:yaml.org,2002:{kind}" for kind in ("str", "map", "merge"))


def read_bytes(path: Path | str, limit: int) -> bytes:
    """A whole file of at most `limit` bytes.

    Raises:
        InputError: The path is no file, cannot be read, or is too large.
    """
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


def decode_text(data: bytes, errors: str = "strict") -> str:
    """UTF-8, UTF-16 or UTF-32 as text with plain line ends. `errors` is as for `bytes.decode`."""
    return io.TextIOWrapper(io.BytesIO(data), json.detect_encoding(data), errors).read()


def read_text(path: Path | str, limit: int = MAX_TEXT_BYTES) -> str:
    """A text file of at most `limit` bytes, with plain line ends and spaces.

    Raises:
        InputError: The file cannot be read, is too large, or is not Unicode text.
    """
    data = read_bytes(path, limit)
    try:
        text = decode_text(data)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: this is not UTF-8 or UTF-16 text. Save the file as UTF-8."
        ) from error
    if "\0" in text:
        raise InputError(f"{path} holds binary data, not text. Check that it is the right file.")
    return text.rstrip("\x1a").replace("\xa0", " ")


def read_yaml(path: Path | str, schema: Any) -> Any:
    """A YAML 1.2 or JSON file as `schema`, which is any type that pydantic can validate.

    Keys are always text. A number or a boolean where the schema wants text is read as written.

    Raises:
        InputError: The file is not valid YAML, is over a limit, or does not fit the schema. The
            message gives the line.
    """
    # ruamel.yaml refuses a tab even where YAML allows one, which is anywhere but in an indent.
    text = re.sub(r"(?<=\S)[ \t]+|[ \t]+$", _spaces, read_text(path, MAX_YAML_BYTES), flags=re.M)
    adapter, as_text = TypeAdapter(schema), list[tuple[int | str, ...]]()
    while True:
        root, values = _load(path, text, as_text)
        try:
            return adapter.validate_python(values)
        except ValidationError as error:
            problems = error.errors()
        wanted = [p["loc"] for p in problems if p["type"] in ("string_type", "path_type")]
        if as_text or not wanted:
            # A misspelt key also shows as a missing one; the spelling is the cause.
            problem = min(problems, key=lambda problem: problem["type"] != "extra_forbidden")
            raise InputError(_describe(path, root, problem, adapter))
        as_text = wanted


def _spaces(match: re.Match[str]) -> str:
    return " " * len(match[0])


def _load(path: Path | str, text: str, as_text: list[tuple[int | str, ...]]) -> tuple[Node, Any]:
    """The document's nodes and its values. Scalars at the locations `as_text` stay text."""
    yaml = YAML(typ="safe", pure=True)
    yaml.max_depth = MAX_YAML_DEPTH
    try:
        if (root := yaml.compose(text)) is None:
            raise InputError(f"{path} is empty. Check that it is the right file.")
        _check_nodes(path, root)
        for node in (_locate(root, location)[0] for location in as_text):
            if isinstance(node, ScalarNode) and node.value:
                node.tag = _TEXT
        return root, yaml.constructor.construct_document(root)
    except MaxDepthExceededError as error:
        raise _too_deep(path) from error
    except MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        raise InputError(f"{path}, line {line + 1}: {_cause(error, text, line)}") from error
    except YAMLError as error:
        raise InputError(f"{path} holds control characters. Save it as plain text.") from error
    except (ValueError, AssertionError) as error:  # Of a date or a version that does not exist.
        raise InputError(f"{path} is not valid YAML: {error}. Correct it.") from error


def _cause(error: MarkedYAMLError, text: str, line: int) -> str:
    if isinstance(error, DuplicateKeyError) and (key := re.search('key "(.*?)"', error.problem)):
        return f"the key '{key[1]}' is given twice. Remove one."
    if "\t" in "".join(text.split("\n")[line : line + 1]):
        return "YAML does not allow a tab here. Indent with spaces."
    opened = error.context_mark.line if error.context_mark else line
    context = f" ({error.context} from line {opened + 1})" if opened != line else ""
    return f"this is not valid YAML: {error.problem}{context}. Correct the syntax."


def _too_deep(path: Path | str) -> InputError:
    return InputError(f"{path} is over the nesting limit of {MAX_YAML_DEPTH} levels. Flatten it.")


def _check_nodes(path: Path | str, root: Node) -> None:
    """Apply the limits, since aliases can multiply a small file, and make every key text.

    A mapping's own tag, such as OpenCV's `!!opencv-matrix`, is dropped.
    """
    pending = [(root, 0)]
    for _ in range(MAX_YAML_VALUES):
        if not pending:
            return
        node, depth = pending.pop()
        if depth > MAX_YAML_DEPTH:
            raise _too_deep(path)
        if isinstance(node, SequenceNode):
            pending += [(item, depth + 1) for item in node.value]
        elif isinstance(node, MappingNode):
            node.tag = _MAPPING
            for key, value in node.value:
                key.tag = _MERGE if key.tag == _MERGE else _TEXT
                pending.append((value, depth + 1))
    raise InputError(f"{path} is over the size limit of {MAX_YAML_VALUES:,} values. Shorten it.")


def _locate(root: Node, location: tuple[int | str, ...]) -> tuple[Node, int, str]:
    """The node at pydantic's `location`, its line, and its dotted name."""
    node, line, name = root, root.start_mark.line, ""
    for step in location:  # A step that matches nothing names a union's member.
        if isinstance(node, MappingNode):
            for key, value in node.value:
                if key.value.strip() == step:
                    node, line, name = value, key.start_mark.line, f"{name}.{step}"
                    break
        elif isinstance(node, SequenceNode) and step in range(len(node.value)):
            node, name = node.value[int(step)], f"{name}[{step}]"
            line = node.start_mark.line
    return node, line + 1, name.lstrip(".")


def _describe(path: Path | str, root: Node, problem: Any, adapter: TypeAdapter[Any]) -> str:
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
    found = f", not '{node.value[:60]}'" if isinstance(node, ScalarNode) else ""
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
