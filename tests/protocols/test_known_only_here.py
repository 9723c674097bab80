"""A protocol owns what it means, so nothing outside `protocols` may tell one from another."""

import ast
import re

from drivers.bench import Limits, PulseRequest, SweepRequest
from protocols.registry import BY_VERSION
from tests.helpers.manual import PROJECT


def strings_in(path):
    """Those that the code works with, and so not its docstrings."""
    if path.suffix != ".py":
        return re.findall(r"""["']([^"'\n]*)["']""", path.read_text("utf-8"))
    nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
    docstrings = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
    constants = (node for node in nodes if isinstance(node, ast.Constant) and id(node) not in docstrings)
    return [node.value for node in constants if isinstance(node.value, str)]


def protocols_known_to(path):
    """By name, by a key that no other protocol has, or by an import of their code."""
    names = {name for name, _ in BY_VERSION}
    owners = {}
    for protocol in BY_VERSION.values():
        for key in protocol.settings.model_fields:
            owners.setdefault(key, set()).add(protocol.name)
    telltales = {key for key, each in owners.items() if len(each) == 1 and "_" in key} | {"targets", "each_cycle"}
    telltales -= {*Limits.model_fields, *PulseRequest._fields, *SweepRequest._fields}
    # A name of one word is also plain English, so in a sentence it counts only between quotation marks.
    in_a_sentence = "|".join(name if "-" in name else f'["`]{name}["`]' for name in names)
    found = {text for text in strings_in(path) if text in names | telltales or re.search(in_a_sentence, text)}
    homes = {protocol.settings.__module__ for protocol in BY_VERSION.values()}
    imported = re.findall(r"^\s*(?:from|import) (\S+)", path.read_text("utf-8"), re.MULTILINE)
    return found | homes.intersection(imported)


def test_no_source_file_outside_protocols_knows_one():
    sources = [
        path
        for package in ("hil", "drivers", "sim_backend")
        for path in (PROJECT / package).rglob("*")
        if path.suffix in (".py", ".js", ".j2", ".html")
    ]
    found = {path.relative_to(PROJECT).as_posix(): protocols_known_to(path) for path in sources}
    assert found["hil/studies/paper/beyond.py"] >= {"mistakes", "push-pull"}  # the rules that it compares
    # The simulator has actions of these names, and each draws on a random stream of its own.
    found["sim_backend/chips/chip.py"] -= {"perturb", "shuffle"}
    may_name = ("hil/examples/", "hil/studies/paper/")
    assert {path: known for path, known in found.items() if known and not path.startswith(may_name)} == {}
