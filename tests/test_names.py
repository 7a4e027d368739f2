"""Each class has a name of its own."""

import ast
from collections import Counter

from support import ROOT


def test_no_two_classes_share_a_name():
    folders = ("starfdr", "common", "node_service", "center_service")
    files = [
        path for own in folders for path in (ROOT / own).rglob("*.py") if "_pb2" not in path.name
    ]
    nodes = [node for path in files for node in ast.parse(path.read_text()).body]
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert len(names) > 200 and [name for name, count in names.items() if count > 1] == []
