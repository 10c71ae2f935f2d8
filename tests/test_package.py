import ast
import graphlib
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT

import irs_wpcn

BASE = {"support", "system"}
MAY_IMPORT = {
    "support": set(),
    "system": {"support"},
    "formats": BASE,
    "envs": BASE | {"formats"},
    "optimizers": BASE,
    "agents": BASE | {"formats", "envs", "optimizers"},
    "experiments": BASE | {"formats", "envs", "optimizers", "agents"},
    "cli": BASE | {"formats", "envs", "optimizers", "agents", "experiments"},
}


def module_imports():
    """Each module of the package, with those of the package that it imports anywhere in its code."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "irs_wpcn").rglob("*.py")
    }
    imports = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} hides its layer behind a relative import"
                named = {f"{node.module}.{alias.name}" for alias in node.names}
                imports[name] |= {item if item in paths else node.module for item in named}
            elif isinstance(node, ast.Import):
                imports[name] |= {alias.name for alias in node.names}
    return {name: imported & paths.keys() for name, imported in imports.items()}


def test_imports_run_one_way_with_no_circles():
    imports = module_imports()
    graphlib.TopologicalSorter(imports).prepare()
    for name, imported in imports.items():
        if (layer := [*name.split("."), ""][1]) in MAY_IMPORT:
            assert {[*item.split("."), ""][1] for item in imported} <= {layer, *MAY_IMPORT[layer]}, name
        if name.startswith("irs_wpcn.agents.policies"):
            assert not [item for item in imported if item.startswith("irs_wpcn.agents.training")], name


def test_the_reference_lists_every_public_name():
    page = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    for package in (irs_wpcn, irs_wpcn.agents):
        assert all(f"`{name}" in page and getattr(package, name) for name in package.__all__)


@pytest.mark.parametrize(
    "program",
    [
        "import gymnasium; env = gymnasium.make('irs_wpcn:IRSFullDuplexWPCN-v0'); env.reset(); "
        "env.step(env.action_space.sample())",
        "import contextlib, irs_wpcn.cli\nwith contextlib.suppress(SystemExit): irs_wpcn.cli.main(['train', '--help'])",
        "from irs_wpcn import *; load_agent('pretrained', Scenario()).allocate(Scenario().sample(1))",
    ],
    ids=["environment", "help", "pretrained"],
)
def test_heavy_libraries_stay_unloaded(program):
    check = "\nimport sys; assert not {'torch', 'cvxpy', 'numba', 'matplotlib'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", program + check], check=True, capture_output=True)


def run_python(*words):
    return subprocess.run([sys.executable, *map(str, words)], check=True, capture_output=True, text=True).stdout


def python_blocks(page):
    blocks = (ROOT / page).read_text(encoding="utf-8").split("```python\n")[1:]
    return "\n".join(block.split("```")[0] for block in blocks)


def test_readme_example_learns_more_than_aligned():
    rows = [line.split() for line in run_python("-c", python_blocks("README.md")).splitlines()]
    mean = {row[0]: float(row[1]) for row in rows if row and row[0] in ("mine", "aligned", "fast")}
    assert mean["aligned"] < mean["mine"] < mean["fast"]


def test_the_tutorial_ends_in_a_row_near_the_oracle():
    run_python("-c", python_blocks("docs/tutorial.md"))
    row = json.loads(Path("results/mine/benchmark.json").read_bytes())["tasks"]["default-v1"]["agents"]["mine"]
    assert len(row["run_means"]) == 3
    assert 80 < row["score"] < 100


@pytest.mark.parametrize(
    "page", ["model.md", "environments.md", "training.md", "bound.md", "reinforcement-learning.md"]
)
def test_examples_in_the_docs_run(page):
    assert run_python("-c", python_blocks(f"docs/{page}") + "print('done')").endswith("done\n")


def test_links_in_the_docs_lead_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}

    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([^)]*))?\)", page.read_text(encoding="utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name}: {file}"
            assert not anchor or anchor in anchors(target), f"{page.name}: {file}#{anchor}"


def test_example_of_another_project(tmp_path):
    for name in ("envs", "agents"):  # a user's packages of these names must not get in the way
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").write_text("raise SystemExit('shadowed')")
    (tmp_path / "main.py").write_bytes((ROOT / "examples/use_from_another_project.py").read_bytes())
    assert 70 < float(run_python("main.py", 2048).split()[2].rstrip("%")) < 100


def test_example_agent_through_evaluate_py():
    agent = f"{ROOT}/examples/my_agent.py:StrongestOnly"
    table = run_python(ROOT / "evaluate.py", "--agents", agent, "--oracle", "aligned", "--draws", 5)
    row = next(line for line in table.splitlines() if line.startswith(agent))
    assert 20 < float(row.split("%")[0].split()[-1]) < 90
