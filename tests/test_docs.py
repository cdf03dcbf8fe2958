import re

import pytest

from .helpers import ROOT

PAGES = {
    path.name: re.findall(r"^```python\n(.*?)^```", path.read_text(), re.DOTALL | re.MULTILINE)
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
}


@pytest.mark.filterwarnings("ignore:plan.xlsx does not exist yet")
@pytest.mark.parametrize("page", [name for name, blocks in PAGES.items() if blocks])
def test_the_python_blocks_of_a_page_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for block in PAGES[page]:
        exec(compile(block, page, "exec"), namespace)
    result = namespace.get("result") or namespace["optimizer"].result()
    assert result.success
