"""Run the docs' Python examples (`docs`) or the scripts in pipelines/ (`pipelines`), in empty folders."""

import contextlib
import io
import re
import runpy
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from functools import partial
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ARGUMENTS = {"object_store.py": ["memory://bucket/run"]}


def page(path: Path) -> None:
    scope: dict[str, object] = {}
    for code in re.findall(r"(?ms)^```python\n(.*?)^```", path.read_text("utf-8")):
        exec(compile(code, str(path), "exec"), scope)


def script(path: Path) -> None:
    sys.argv = [str(path), *ARGUMENTS.get(path.name, [])]
    runpy.run_path(str(path), run_name="__main__")


def passes(name: str, action: Callable[[], None]) -> bool:
    began, output = time.perf_counter(), io.StringIO()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        try:
            with contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
                action()
        except Exception:
            print(f"FAILED {name}\n{output.getvalue()[-2000:]}{traceback.format_exc()}", flush=True)
            return False
    print(f"ok {name} ({time.perf_counter() - began:.0f} s)", flush=True)
    return True


if __name__ == "__main__":
    run, paths = {
        "docs": (page, [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]),
        "pipelines": (script, sorted(ROOT.glob("pipelines/*.py"))),
    }[sys.argv[1]]
    results = [passes(path.name, partial(run, path)) for path in paths]
    sys.exit(not all(results))
