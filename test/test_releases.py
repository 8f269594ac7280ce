"""What each release's manual says still works. The manuals are read from the git history."""

import re
import shlex
import shutil
import subprocess
from collections import defaultdict
from pathlib import Path

import pytest
import yaml

from gsf_localization import load_settings
from gsf_localization.launching import TOPIC_ARGUMENTS, Plan, find_parameters
from gsf_localization.messages.types import POSE
from gsf_localization.tools.arguments import parse

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.parametrize("release", ["470d645", "1b5a08f", "56f5cae"])


def git(*arguments):
    done = shutil.which("git") and subprocess.run(
        ["git", *arguments], cwd=ROOT, capture_output=True, text=True, check=False
    )
    if not done or done.returncode:
        pytest.skip("the releases' manuals are in the git history, which is not here")
    return done.stdout


def files(release, pattern):
    names = git("ls-tree", "-r", "--name-only", release).split()
    return {one: git("show", f"{release}:{one}") for one in names if re.fullmatch(pattern, one)}


def blocks(release, language):
    pages = files(release, r"README\.md|docs/.*\.md").values()
    return [one for page in pages for one in re.findall(f"(?s)```{language}\n(.*?)```", page)]


def commands(release, *start):
    """The words after `start`, of each command that begins so."""
    lines = "".join(blocks(release, "sh")).replace("\\\n", " ").splitlines()
    every = (shlex.split(line, comments=True) for line in dict.fromkeys(lines))
    return [words[len(start) :] for words in every if words[: len(start)] == list(start)]


def test_the_python_example_runs(release, short_drive, monkeypatch, capsys):
    monkeypatch.chdir(short_drive)
    (example,) = blocks(release, "python")
    exec(example.replace("out/drive/", ""), {})
    assert len(capsys.readouterr().out.splitlines()) > 90


def test_presets_and_every_documented_default_load(release, tmp_path):
    presets = files(release, r"config/.*\.yaml")
    for text in (*presets.values(), *(one for one in blocks(release, "yaml") if "/**" in one)):
        (tmp_path / "old.yaml").write_text(text)
        load_settings(tmp_path / "old.yaml")
    assert all((ROOT / name).exists() for name in presets)
    page = git("show", f"{release}:docs/parameters.md")
    defaults = dict(re.findall(r"(?m)^\| `([\w.]+)` \| `?([^ `|]*)", page))
    defaults = {name: "" if value in ('""', "empty") else value for name, value in defaults.items()}
    said = []
    load_settings(None, defaults, said.append)
    assert len(defaults) > 70
    assert ["output.covariance_scale 3.2" in one for one in said] == [True] * (release == "470d645")


def test_launch_commands_name_what_there_is(release):
    every = commands(release, "ros2", "launch", "gsf_localization")
    for name, *pairs in every:
        given = dict(pair.split(":=") for pair in pairs)
        declared = set(re.findall(r'\("(\w+)",', (ROOT / "launch" / name).read_text()))
        assert set(given) <= declared | {one[0] for one in TOPIC_ARGUMENTS if "vehicle" in name}
        load_settings(find_parameters(given.get("params_file", "vehicle.yaml"), ROOT / "config"))
        Plan(defaultdict(str, {"baud": "115200"} | given))
    for words in commands(release, "ros2", "run", "gsf_localization", "gsf-localization"):
        assert parse(words).command in ("bridge", "find-heading")
    targets = [words[0] for words in commands(release, "make")]
    assert len(every) > 4
    assert all(f"\n{one}:" in (ROOT / "Makefile").read_text() for one in targets)


@pytest.mark.slow
def test_the_commands_run(release, cli, tmp_path, monkeypatch, short_drive):
    """The short drive stands in for the two recordings that the reader would have, and those that
    are simulated are cut short."""
    monkeypatch.chdir(tmp_path)
    theirs = {"first_drive": short_drive / "bag", "../shared/drives/berlin": short_drive}
    every = [words for words in commands(release, "gsf-localization") if words[0] != "play"]
    for words in sorted(every, key=lambda words: words[0] != "simulate"):
        words += ["--duration", "20"] * (words[0] == "simulate")
        status, text = cli(*(theirs.get(word, word) for word in words))
        assert status == 0, (words, text)
    (listing,) = (one for one in blocks(release, "yaml") if "truth:" in one)
    names = {name: str(short_drive / f"{name}.csv") for name in ("odometry", "truth")}
    drive = yaml.safe_load(listing)["town"] | names | {"input": str(short_drive / "ranges.csv")}
    del drive["nav"]
    Path("list.yaml").write_text(yaml.safe_dump({"town": drive}))
    assert cli("sweep", "list.yaml", "--jobs=1", "--out", "out/list")[0] == 0
    assert len(every) > 6


@pytest.mark.ros
@pytest.mark.slow
def test_the_commands_for_a_running_node_work(release, ros, short_drive):
    from lifecycle_msgs.msg import Transition
    from lifecycle_msgs.srv import ChangeState
    from rcl_interfaces.srv import SetParameters
    from rclpy.parameter import Parameter
    from std_srvs.srv import Trigger

    poses, _ = ros.listen("gsf/pose", POSE), ros.start_node()
    ((_, *options),) = commands(release, "gsf-localization", "play")
    player = ros.tool("play", short_drive / "bag", *options)
    ros.until(lambda: player.poll() is not None and poses, timeout=90.0)
    assert player.returncode == 0
    ((service, _),) = commands(release, "ros2", "service", "call")
    assert ros.call(service, Trigger).success
    ((node, name, value),) = commands(release, "ros2", "param", "set")
    change = [Parameter(name, value=yaml.safe_load(value)).to_parameter_msg()]
    answer = ros.call(f"{node}/set_parameters", SetParameters, parameters=change)
    assert answer.results[0].successful
    ((node, label),) = commands(release, "ros2", "lifecycle", "set")
    assert ros.call(f"{node}/change_state", ChangeState, transition=Transition(label=label)).success
