"""What the launch files make of their arguments."""

from collections import defaultdict
from pathlib import Path

import pytest

from gsf_localization import InputError, load_settings
from gsf_localization.launching import Plan, find_parameters, is_top_level, simulator_plan

CONFIG = Path(__file__).parents[1] / "config"


def plan(**given):
    return Plan(defaultdict(str, {"baud": "9600", "to_receiver": "true"} | given))


def test_a_device_starts_the_bridge_and_sets_the_input():
    both = plan(device="/dev/ttyACM0", ntrip="ntrip://me@host/MOUNT", tf_topic="tf")
    assert both.bridge == [
        "bridge",
        "--ublox",
        "--baud=9600",
        "--ntrip=ntrip://me@host/MOUNT",
        "--to-receiver",
        "/dev/ttyACM0",
    ]
    assert (
        "--to-receiver"
        not in plan(device="/dev/x", ntrip="ntrip://h/M", to_receiver="False").bridge
    )
    assert both.settings == [{"gnss.input": "raw"}]
    assert both.remappings == [("/tf", "tf"), ("/tf_static", "tf_static")]
    assert (plan(ntrip="ntrip://host/M").bridge, plan().bridge, plan().settings) == (
        ["bridge", "ntrip://host/M"],
        [],
        [],
    )


def test_a_password_never_reaches_a_command_line():
    with pytest.raises(InputError, match="NTRIP_PASSWORD"):
        plan(ntrip="ntrip://me:hush@host/MOUNT")
    with pytest.raises(InputError, match="neither a device"):
        plan(device="me:hush@host/MOUNT")


def test_parameter_files_by_shipped_name_and_from_home(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "my.yaml").touch()
    assert find_parameters("~/my.yaml", CONFIG) == str(tmp_path / "my.yaml")
    assert load_settings(find_parameters("nav2", CONFIG)).map.planar
    with pytest.raises(InputError, match=r"shipped are autoware\.yaml"):
        find_parameters("nav3.yaml", CONFIG)


def test_an_including_file_of_the_same_name_is_not_ours():
    ours = Path("/opt/share/gsf_localization/launch/vehicle.launch.py")
    assert is_top_level(ours, ["ros2", "launch", "gsf_localization", "vehicle.launch.py"])
    assert not is_top_level(ours, ["ros2", "launch", "my_robot", "vehicle.launch.py"])


def test_further_remappings():
    assert plan(remap="gsf/fix=a, gsf/pose:=b").remappings == [("gsf/fix", "a"), ("gsf/pose", "b")]
    with pytest.raises(InputError, match="expected OURS=THEIRS"):
        plan(remap="gsf/fix")


def test_the_simulated_robot_leaves_odom_to_a_node_that_sends_it():
    assert simulator_plan(str(CONFIG / "nav2.yaml"), "/tf") == ([], [])
    options, remappings = simulator_plan(str(CONFIG / "nav2_both.yaml"), "tf")
    assert (options, remappings[0]) == (["--no-odom-tf"], ("/tf", "tf"))
