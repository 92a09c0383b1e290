"""The source explains itself: each module has a docstring, and documented parameters exist."""

import ast
import re

from helpers import ROOT

MODULES = {
    path.relative_to(ROOT).as_posix(): ast.parse(path.read_text("utf-8"))
    for path in sorted((ROOT / "caravan_cli").rglob("*.py"))
}


def documented_parameters(docstring):
    section = re.search(r"Parameters\n-+\n(.*?)(\n\n[\w ]+\n---|$)", docstring or "", re.DOTALL)
    if section is None:
        return None
    headings = re.findall(r"^(\S.*?)(?: : .*)?$", section[1], re.MULTILINE)
    return {name.strip(" *") for heading in headings for name in heading.split(",")}


def parameters(function):
    arguments = ast.iter_child_nodes(function.args)
    return {node.arg for node in arguments if isinstance(node, ast.arg)} - {"self", "cls"}


def signatures(module):
    """Yield each documented function or class, with the function that has its parameters."""
    for node in ast.walk(module):
        if isinstance(node, ast.FunctionDef):
            yield node, node
        elif isinstance(node, ast.ClassDef):
            yield from ((node, own) for own in node.body if getattr(own, "name", "") == "__init__")


def test_every_module_has_a_docstring():
    assert [name for name, module in MODULES.items() if not ast.get_docstring(module)] == []


def test_documented_parameters_are_those_of_the_signature():
    checked = 0
    for name, module in MODULES.items():
        for owner, function in signatures(module):
            if documented := documented_parameters(ast.get_docstring(owner)):
                assert documented == parameters(function), (name, owner.name)
                checked += 1
    assert checked > 40
