"""Import directions, the public names, and the manual against the code."""

import ast
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import gsf_localization

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "gsf_localization"
PLAIN = {"copying", "errors", "estimate", "geodesy", "measurements", "settings", "single_point"}
PLAIN |= {"rotations", "threads", "adjustments", "failures", "statuses", "source_measurements"}
CORE = (
    *("filter", "models", "tracker", "frame_output", "output", "estimator"),
    *("timeline", "bursts", "localizer", "local_odometry", "smoother"),
)
GNSS = {"gnss", "files"}
MESSAGES = GNSS | {"messages", "frames"}
LOGS = MESSAGES | {"inputs", "logs", "configuration"}
MODEL_HALL = {"filter"} | {
    f"models.{one}"
    for one in ("state", "extra_states", "distances", "anchor", "antenna", "relocation")
}
GNSS_HALL = {"files"} | {f"gnss.{one}" for one in ("records", "timescale", "bits", "frequencies")}
MAY_IMPORT = {  # beside itself and the plain values
    **{name: set() for name in PLAIN},
    **{name: {*CORE[:at], *["inputs.table"] * (at > 4)} for at, name in enumerate(CORE)},
    **dict.fromkeys(MODEL_HALL - {"filter"}, MODEL_HALL),
    "models.vehicle": MODEL_HALL,
    "models.satellites": MODEL_HALL,
    "models.carrier": MODEL_HALL | {"models.satellites"},
    "models.integrity": MODEL_HALL | {"models.vehicle", "models.satellites"},
    "models.aids": MODEL_HALL | {"models.vehicle", "models.integrity"},
    "models.fixes": MODEL_HALL | {"models.vehicle", "models.integrity", "models.aids"},
    "inputs": MESSAGES | {"models.aids", "models.fixes"},
    "models.start": {"filter", "models"},
    **dict.fromkeys(GNSS_HALL, GNSS_HALL),
    "gnss.orbits": GNSS_HALL,
    "gnss.formats": GNSS_HALL | {"gnss.orbits"},
    "gnss.corrections": GNSS_HALL | {"gnss.orbits", "gnss.formats"},
    **{
        "gnss": GNSS,
        "messages": MESSAGES | {"local_odometry", "models.aids.velocity"},
        "logs": LOGS,
        "ros": LOGS | {*CORE, "simulator"},
    },
    "migration": {"configuration", "frames", "models.aids.compass.field"},
    "simulator": {"gnss.corrections", "messages.navsat", "models.aids.velocity"},
}


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("room", sorted(MAY_IMPORT))
def test_data_goes_one_way(room):
    place = room.replace(".", "/")
    paths = list(PACKAGE.glob(f"{place}/**/*.py")) or [PACKAGE / f"{place}.py"]
    allowed = tuple(f"{one}." for one in MAY_IMPORT[room] | PLAIN | {room, "__version__"})
    ours = {name for path in paths for name in imports_of(path) if name.startswith("gsf_")}
    assert not {one for one in ours if not f"{one.partition('.')[2]}.".startswith(allowed)}


def test_every_room_has_a_rule_and_says_what_it_assumes():
    for path in (*PACKAGE.glob("models/*/__init__.py"), *PACKAGE.glob("gnss/*/__init__.py")):
        assert ".".join(path.parent.parts[-2:]) in MAY_IMPORT
        assert all(word in path.read_text() for word in ("Assumes", "Learns", "Offers")), path


def has_a_number(node):
    parts = list(ast.walk(node))
    is_index = any(isinstance(one, ast.Name) and one.id in ("range", "slice") for one in parts)
    is_number = (isinstance(one, ast.Constant) and type(one.value) in (int, float) for one in parts)
    return any(is_number) and not is_index


def test_each_constant_of_the_core_has_its_reason():
    paths = [path for room in CORE for path in PACKAGE.glob(f"{room}/**/*.py")]
    bare = []
    for path in paths + [path for room in CORE for path in PACKAGE.glob(f"{room}.py")]:
        body = ast.parse(path.read_text()).body
        for node, following in zip(body, [*body[1:], None], strict=True):
            is_told = isinstance(getattr(following, "value", None), ast.Constant)
            is_told &= isinstance(following, ast.Expr)
            if isinstance(node, ast.Assign) and has_a_number(node.value) and not is_told:
                bare.append(f"{path.name}, line {node.lineno}")
    assert not bare


def test_no_two_classes_share_a_name():
    texts = (path.read_text() for path in PACKAGE.rglob("*.py"))
    names = Counter(name for text in texts for name in re.findall(r"(?m)^class ([A-Z]\w*)", text))
    assert names.most_common(1)[0][1] == 1


def test_rclpy_has_one_home_and_rtklib_none():
    for path in PACKAGE.rglob("*.py"):
        assert path.parent.name == "ros" or not any(
            name.startswith("rclpy") for name in imports_of(path)
        )
        assert "pyrtklib5" not in path.read_text()


def test_replay_needs_neither_ros_nor_rtklib(short_drive, tmp_path):
    script = "import runpy, sys; sys.modules.update(rclpy=None, pyrtklib5=None); "
    script += "runpy.run_module('gsf_localization', run_name='__main__')"
    command = [sys.executable, "-c", script, "replay", short_drive / "bag", "--out", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True)
    assert (tmp_path / "trajectory.csv").exists()


def test_the_parameter_reference_is_up_to_date():
    made = subprocess.check_output([sys.executable, "-m", "docs.make_parameters"], cwd=ROOT)
    assert made == (ROOT / "docs" / "parameters.md").read_bytes(), "run `make docs`"


def test_the_manual_names_the_public_api_and_its_example_runs(short_drive, monkeypatch, capsys):
    page = (ROOT / "docs" / "python.md").read_text()
    assert all(f"`{name}" in page for name in gsf_localization.__all__)
    monkeypatch.chdir(short_drive)
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1].replace("out/drive/", ""), {})
    assert len(capsys.readouterr().out.splitlines()) > 90


def test_the_architecture_page_names_every_part():
    page = (ROOT / "docs" / "architecture.md").read_text()
    parts = [*PACKAGE.glob("[a-z]*.py"), *(one.parent for one in PACKAGE.glob("*/**/__init__.py"))]
    assert not [one.stem for one in parts if not re.search(f"`{one.stem}/?`", page)]


def test_the_version_is_the_same_everywhere():
    version = gsf_localization.__version__
    assert f"<version>{version}</version>" in (ROOT / "package.xml").read_text()
    assert f'version="{version}"' in (ROOT / "setup.py").read_text()


def runs_beside_the_benchmarks(code):
    pytest.importorskip("rclpy", reason="rclpy is not installed")
    script = f"import sys; sys.path[:0] = 'benchmarks', 'demo', 'test/support'\n{code}"
    return subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=False).returncode == 0


@pytest.mark.ros
def test_the_demo_and_the_benchmarks_can_be_imported():
    names = ", ".join(one.stem for one in (*ROOT.glob("benchmarks/*.py"), *ROOT.glob("demo/*.py")))
    assert runs_beside_the_benchmarks(f"import {names}")


@pytest.mark.ros
def test_the_settings_and_constants_that_benchmarks_vary_exist():
    assert runs_beside_the_benchmarks(
        "import accuracy, drives, holdout\n"
        "for varied in holdout.FITTED, *accuracy.WITHOUT.values():\n"
        "    for name in varied: drives.default(name)"
    )


def test_links_in_the_manual_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name}: {name}"
            titles = re.findall("^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else [""]
            anchors = {re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in titles}
            assert anchor in anchors, f"{page.name}: {name}#{anchor}"


@pytest.mark.slow
def test_the_tests_are_collected_without_what_only_pip_has():
    """As `colcon test` finds them."""
    absent = dict.fromkeys(("rosbags", "mcap", "zstandard", "hatanaka", "ncompress", "pyubx2"))
    script = f"import sys, pytest; sys.modules.update({absent}); "
    script += "sys.exit(pytest.main(['--collect-only', '-q', '-p', 'no:cacheprovider']))"
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, "rosbags is not installed" in done.stdout) == (0, True), done.stdout[
        -2000:
    ]
