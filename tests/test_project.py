"""The one-way imports, the public names, and the examples in the docs."""

import ast
import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import cpsched
from cpsched.problem import limits
from cpsched.problem.terms import TERMS

ROOT = Path(__file__).parent.parent
LAYERS = [
    ["problem"],
    ["evaluation", "parameters"],
    ["runtime"],
    ["instance", "checker"],
    ["incumbent"],
    ["method"],
    ["cpsat"],
    ["reference"],
    ["search", "bounds", "presolve", "constraints"],
    ["policies"],
    ["solving"],
    ["verification", "formats"],
    ["studies", "fitting"],
    ["report"],
    ["api"],
    ["cli"],
]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_a_folder_imports_only_from_the_rows_above_it():
    row = {name: index for index, names in enumerate(LAYERS) for name in names}
    wrong = []
    for path in (ROOT / "cpsched").rglob("*.py"):
        own = path.relative_to(ROOT).parts[1].removesuffix(".py")
        for name in imports(path) if not own.startswith("__") else ():
            package, part = [*name.split("."), ""][:2]
            upward = package == "cpsched" and part != own and row.get(part, -1) >= row[own]
            if upward or (
                package == "ortools" and own not in ("cpsat", "reference", "bounds", "constraints")
            ):
                wrong.append((path.name, name))
    assert wrong == []


def test_the_models_use_the_public_names_alone():
    for path in ROOT.glob("models/*.py"):
        assert not [name for name in imports(path) if name.startswith("cpsched.")]
        assert set(re.findall(r"cpsched\.(\w+)", path.read_text())) <= set(cpsched.__all__)


def test_the_docs_cover_every_public_name_term_and_limit():
    text = "".join(page.read_text() for page in PAGES)
    assert all(getattr(cpsched, name) for name in cpsched.__all__)
    terms = [name for name, term in TERMS.items() if not name.startswith(("expected_", "cvar_"))]
    figures = [f"{limit:,}" for limit in (limits.JOBS, limits.OPERATIONS, limits.SETUPS)]
    assert [word for word in (*cpsched.__all__, *terms, *figures) if word not in text] == []


def test_every_public_function_documents_each_parameter():
    public = (getattr(cpsched, name) for name in cpsched.__all__)
    missing = [
        (function.__name__, name)
        for function in filter(inspect.isfunction, public)
        for name in inspect.signature(function).parameters
        if not re.search(rf"^ +{name}: \S", function.__doc__ or "", re.MULTILINE)
    ]
    assert missing == []


def examples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(examples(page, kind) for kind in ("bash", "python", "json"))],
    ids=lambda page: page.name,
)
def test_the_examples_run(page, tmp_path):
    """Blocks marked bash, python and json are run. Those marked sh install or take long."""
    shutil.copytree(ROOT / "data", tmp_path / "data")
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    }
    for text in examples(page, "json"):
        (tmp_path / "example.json").write_text(text)
        assert cpsched.solve(tmp_path / "example.json", work_limit=0.5).entries
    for runner, language in ((["bash", "-ec"], "bash"), ([sys.executable, "-c"], "python")):
        if script := "\n".join(examples(page, language)):
            settings = {"cwd": tmp_path, "env": environment, "capture_output": True, "text": True}
            done = subprocess.run([*runner, script], check=False, **settings)
            assert done.returncode == 0, done.stderr
