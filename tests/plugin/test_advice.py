"""The docks reword messages by pattern, so a message that changes must take its pattern along."""

import ast
import re
from pathlib import Path

import pytest

from napari_frame.plugin import advice

SOURCE = Path(advice.__file__).parent.parent


@pytest.fixture(scope="module")
def messages():
    """Every string outside the plugin and the tables of advice, with x for what is formatted."""
    found = []
    for path in SOURCE.rglob("*.py"):
        if path.name == "advice.py" or "plugin" in path.relative_to(SOURCE).parts:
            continue
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.JoinedStr | ast.Constant):
                parts = node.values if isinstance(node, ast.JoinedStr) else [node]
                texts = (str(p.value) if isinstance(p, ast.Constant) else "x" for p in parts)
                found.append("".join(texts))
    return found


@pytest.mark.parametrize("pattern", advice._FOLDER_REWORDINGS)
def test_a_pattern_matches_a_message_and_leaves_no_flag_or_argument_in_it(pattern, messages):
    matching = [message for message in messages if re.search(pattern, message)]
    assert matching
    for message in matching:
        assert not re.search(r"--\w|\w_\w|\w=", advice.with_controls(message, in_folder=True))
