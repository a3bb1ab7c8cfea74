import re
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize(
    ("page", "jobs"),
    [
        ("inpainting.md", {"inpaint", "retouch"}),
        ("synthesis.md", {"learn", "synthesize"}),
        (
            "evidence.md",
            {"anomaly", "inpaint", "uncertainty", "cross_validate", "evidence", "segment"},
        ),
    ],
)
def test_examples_run_and_pictures_exist(viewer, manifest, tmp_path, monkeypatch, page, jobs):
    monkeypatch.chdir(tmp_path)
    text, names = (DOCS / page).read_text(encoding="utf-8"), {"viewer": viewer}
    for example in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(example, names)
    assert jobs <= {layer.metadata.get("napari_frame", {}).get("job") for layer in viewer.layers}
    assert all((DOCS / path).exists() for path in re.findall(r"\((images/.*?)\)", text))
