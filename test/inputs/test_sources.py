"""Further sources through the settings, files, bags, the commands and the node."""

import json
import math
import re
from collections import defaultdict
from dataclasses import astuple

import pytest
from helpers import simulated

from gsf_localization import (
    Compass,
    Fix,
    FramePose,
    Heading,
    InputError,
    Motion,
    Velocity,
    load_settings,
    read_log,
)
from gsf_localization.configuration import read_parameters
from gsf_localization.inputs.channels import channels_of
from gsf_localization.inputs.reader import Inputs
from gsf_localization.inputs.sensors import Sensors
from gsf_localization.inputs.table import SOURCE_TYPES
from gsf_localization.launching import Plan, played_settings
from gsf_localization.logs.bag_writer import BagWriter
from gsf_localization.logs.typestore import build, standard_store
from gsf_localization.messages import types
from gsf_localization.messages.types import Message, header
from gsf_localization.simulator.scenario import Scenario
from gsf_localization.tools.drives import find_drives
from gsf_localization.tools.simulate import write_drive

RTK = ((0.0, "fixed"),)
CAR = {
    **{"duration": 15.0, "ranges": False, "fixes": RTK, "velocity_noise": 0.05},
    **{"second_fixes": RTK, "second_antenna": (-0.9, 0.0, 0.0)},
}
YAML = """/**:
  ros__parameters:
    sources:
      rear: {type: fix, topic: /rear, x: -0.9}
      velocity: {topic: velocity}
"""
EXAMPLES = {
    "fix": Fix(100.0, 48.0, 11.0, 500.0, 0.02, "extra"),
    "heading": Heading(100.0, 0.5, 0.01, "extra"),
    "velocity": Velocity(100.0, 1.0, -2.0, 0.25, 0.1, "extra"),
    "odometry": Motion(100.0, 3.0, -4.0, 0.5, sigma=0.1, source="extra"),
    "pose": FramePose(100.0, 3.0, -4.0, 0.5, 1.0, sigma=0.1, yaw_sigma=0.02, source="extra"),
    "compass": Compass(100.0, 0.5, source="extra"),
}
pytestmark = pytest.mark.filterwarnings("ignore:.*covariance")


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sources")
    write_drive(Scenario(**CAR), folder, bag=True)
    (folder / "vehicle.yaml").write_text(YAML)
    return folder


def files_of(drive):
    return (
        *(drive / "fixes.csv", "--odometry", drive / "odometry.csv"),
        *(
            "--source",
            f"Rear:fix={drive / 'rear.csv'}",
            "--source",
            f"velocity={drive / 'velocity.csv'}",
        ),
    )


def test_a_block_of_yaml_is_a_source(drive):
    rear, velocity = load_settings(drive / "vehicle.yaml").sources
    assert (rear.name, rear.type, rear.topic, rear.x, rear.use) == (
        "rear",
        "fix",
        "/rear",
        -0.9,
        True,
    )
    assert velocity.type == "velocity"


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"sources.a.type": "sonar"}, "is not one of fix, imu, heading, velocity, odometry"),
        ({"sources.a.topik": "x"}, 'the nearest is "sources.a.topic"'),
        ({"sources.2nd.type": "fix"}, "cannot name a source"),
        ({"sources.fix.x": 99}, "not within -30 to 30 m"),
        ({"sources.fix.topic": "a", "sources.velocity.topic": "/a"}, "have the same topic"),
        ({f"sources.s{at}.type": "fix" for at in range(21)}, "the limit is 20"),
    ],
)
def test_a_wrong_source_is_named(values, words):
    with pytest.raises(InputError, match=re.escape(words)):
        load_settings(None, values)


def test_another_nodes_sources_do_no_harm(tmp_path):
    path, said = tmp_path / "all.yaml", []
    path.write_text(
        "/**:\n  ros__parameters:\n    sources: {scan: {topic: /scan, radius: 2}}\n"
        "gsf_node:\n  ros__parameters:\n    antenna.z: 1\n"
        "monitor:\n  ros__parameters:\n    timeout: 1\n"
    )
    assert load_settings(path, None, said.append).sources == ()
    assert "sources.scan is ignored" in said[0]


def test_a_source_on_an_own_topic_takes_its_place():
    settings = load_settings(None, {"sources.fix.topic": "gnss/fix"})
    assert [one.source for one in channels_of(settings) if one.topic == "gnss/fix"] == ["fix"]


@pytest.mark.parametrize("kind", [one for one in SOURCE_TYPES if SOURCE_TYPES[one].aid])
def test_each_type_comes_back_from_its_message_and_from_its_table(kind, tmp_path):
    one, settings = EXAMPLES[kind], load_settings(None, {"sources.extra.type": kind})
    topic, name, fields = Sensors(settings).message(one)
    (channel,) = (each for each in channels_of(settings) if each.topic == topic)
    message = build(standard_store(), name, fields)
    (read,) = Inputs(settings, None).receive(channel, name, message, one.time)
    assert astuple(read) == pytest.approx(astuple(one), nan_ok=True)
    columns = [name for name in SOURCE_TYPES[kind].columns if not math.isnan(getattr(one, name))]
    cells = ",".join(str(getattr(one, column)) for column in ("time", *columns))
    (tmp_path / "extra.csv").write_text(f"time,{','.join(columns)}\n{cells}\n")
    (tmp_path / "own.csv").write_text("time,latitude,longitude\n99,48,11\n")
    log = read_log(
        tmp_path / "own.csv", settings=settings, sources={"extra": tmp_path / "extra.csv"}
    )
    assert astuple(list(log)[1]) == pytest.approx(astuple(one), nan_ok=True)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("kind", "text", "more", "right"),
    [
        (
            "heading",
            "time;Yaw (deg);sigma [deg]\n1;90;1,8\n",
            {},
            (1.0, math.pi / 2.0, math.pi / 100.0),
        ),
        ("heading", "time,yaw_deg\n1,180\n", {"sources.heading.time_offset": -0.5}, (0.5, math.pi)),
        ("velocity", "time,east (km/h),north (km/h)\n1,,\n2,3.6,7.2\n", {}, (2.0, 1.0, 2.0)),
        ("velocity", "t,e,n\n1,1,2\n", {"csv.columns": "east=e;north=n"}, (1.0, 1.0, 2.0)),
    ],
)
def test_a_table_may_have_units_gaps_and_other_titles(tmp_path, kind, text, more, right):
    (tmp_path / "source.csv").write_text(text)
    (tmp_path / "own.csv").write_text("time,latitude,longitude\n0,48,11\n")
    files = {kind: tmp_path / "source.csv"}
    settings = load_settings(None, {f"sources.{kind}.type": kind} | more)
    _, one = read_log(tmp_path / "own.csv", settings=settings, sources=files)
    assert astuple(one)[: len(right)] == pytest.approx(right)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["velocity"], "expected [NAME:]TYPE=FILE"),
        (["sonar=x.csv"], "the type is not one of"),
        (["fix=a.csv", "fix=b.csv"], 'two sources are called "fix"'),
        (["velocity={drive}/odometry.csv"], 'no column "east"'),
        (["velocity={drive}/absent.csv"], "absent.csv"),
    ],
)
def test_a_wrong_option_is_named(cli, drive, tmp_path, options, words):
    given = [f"--source={one.format(drive=drive)}" for one in options]
    status, text = cli("replay", drive / "fixes.csv", *given, "--out", tmp_path)
    assert (status, words in text) == (2, True), text


def first_yaws(folder):
    rows = (folder / "trajectory.csv").read_text().splitlines()
    return [float(row.split(",")[4]) for row in rows[2:12]]


def test_files_and_a_bag_give_the_same_track_and_a_status_for_each_source(cli, drive, tmp_path):
    config = "--config", drive / "vehicle.yaml"
    status, text = cli("replay", *files_of(drive), *config, "--out", tmp_path / "files")
    assert (status, "warning" in text, "fault" in text) == (0, False, False), text
    assert re.search(
        r"source rear \(fix\): rate 5 Hz; delay .* test ratio 0\.\d+; fused 100 % of 76", text
    )
    status, text = cli("replay", drive / "bag", *config, "--no-report", "--out", tmp_path / "bag")
    assert (status, "warning" in text, "latency 0.08 s" in text) == (0, False, True), text
    assert first_yaws(tmp_path / "bag") == pytest.approx(first_yaws(tmp_path / "files"), abs=2e-3)
    assert first_yaws(tmp_path / "bag") == pytest.approx([simulated(**CAR)[1][0, 4]] * 10, abs=0.06)
    page = (tmp_path / "files" / "report.html").read_text()
    data = json.loads(re.search(r'application/json">(.*?)</script>', page)[1])
    assert [row[0] for row in data["statuses"]] == ["Source", "gnss/fix", "rear", "velocity"]
    assert [len(times) for times, _ in data["test_ratios"]] == [76, 76, 75]


def test_a_bag_names_a_source_that_it_lacks_and_may_be_a_sources_file(cli, drive, tmp_path):
    options = "--set", "sources.velocity.topic=/vel", "--set", "bag.fix_topic=gnss/fix"
    text = cli("replay", drive / "bag", *options, "--no-report", "--out", tmp_path)[1]
    assert "the source velocity is left out: no one topic is /vel" in text
    source = "--source", f"velocity={drive / 'bag'}"
    text = cli("replay", drive / "fixes.csv", *source, "--no-report", "--out", tmp_path)[1]
    assert "fused 99 % of 76" in text


def test_a_sources_place_comes_from_tf(cli, tmp_path):
    mount = {"header": header(0.0, "base_link"), "child_frame_id": "rear"}
    mount["transform"] = {"translation": {"x": -0.9}, "rotation": {"w": 1.0}}
    measurements, sensors = simulated(**CAR | {"duration": 3.0})[0], Sensors()
    with BagWriter(tmp_path / "bag") as writer:
        writer.write(measurements[0].time, Message("/tf_static", types.TF, {"transforms": [mount]}))
        for one in measurements:
            writer.write(one.time, sensors.message(one))
    text = cli(
        "replay", tmp_path / "bag", "--set=sources.rear.type=fix", "--out", tmp_path / "out"
    )[1]
    assert "sources.rear is at (-0.9, 0.0, 0.0) m, by /tf_static" in text
    assert first_yaws(tmp_path / "out") == pytest.approx([simulated(**CAR)[1][0, 4]] * 10, abs=0.06)


@pytest.mark.slow
def test_check_gives_each_status_and_measures_a_place(cli, drive, tmp_path):
    status, text = cli("check", *files_of(drive), "--out", tmp_path / "found.yaml")
    assert all(f"source {name} (" in text for name in ("gnss/fix", "rear", "velocity"))
    found = read_parameters(tmp_path / "found.yaml")
    assert (status, found["sources.rear.type"], found["sources.velocity.type"]) == (
        1,
        "fix",
        "velocity",
    )
    assert (found["sources.rear.x"], found["sources.rear.y"]) == pytest.approx(
        (-0.9, 0.0), abs=0.05
    )
    assert "but the drive shows" in text
    assert (
        "but the drive shows"
        not in cli("check", *files_of(drive), "--config", tmp_path / "found.yaml")[1]
    )


def test_check_names_a_source_that_is_mostly_left_out(cli, drive, tmp_path):
    swapped = (drive / "velocity.csv").read_text().replace("east,north", "north,east")
    (tmp_path / "ned.csv").write_text(swapped)
    status, text = cli("check", drive / "fixes.csv", f"--source=velocity={tmp_path / 'ned.csv'}")
    assert (status, "is fused; most often: taken to have failed" in text) == (1, True), text


def test_a_list_of_drives_may_have_sources(drive, tmp_path):
    (tmp_path / "list.yaml").write_text(
        f"car: {{input: {drive}/fixes.csv, truth: {drive}/truth.csv, source: ['rear:fix=r.csv']}}"
    )
    (found,) = find_drives([tmp_path / "list.yaml"]).values()
    assert found.sources == (("rear", "fix", tmp_path.resolve() / "r.csv"),)


def test_launch_arguments_become_settings(drive):
    plan = Plan(defaultdict(str, sources="rear:fix=/rear/fix, velocity=/vel"))
    settings = load_settings(None, {name: one[name] for one in plan.settings for name in one})
    assert [(one.type, one.topic) for one in settings.sources] == [
        ("fix", "/rear/fix"),
        ("velocity", "/vel"),
    ]
    (played,) = played_settings(drive / "vehicle.yaml", "h:heading=h.csv")
    assert (played["sources.h.type"], played["sources.rear.time_offset"]) == ("heading", 0.0)


@pytest.mark.ros
@pytest.mark.slow
def test_the_node_fuses_sources_reports_them_and_lets_one_be_switched_off(ros, drive):
    from rcl_interfaces.srv import SetParameters
    from rclpy.parameter import Parameter

    from gsf_localization.messages.rotations import yaw_of

    def convert(one):
        message = ros.sensors.message(one)
        if isinstance(one, Velocity):  # the other of its two types
            fields = {"header": message.fields["header"], "twist": message.fields["twist"]["twist"]}
            message = Message(message.topic, types.TWIST, fields)
        return [message]

    poses, (measurements, truth) = ros.listen("gsf/pose", types.POSE), simulated(**CAR)
    ros.start_node({}, "--params-file", drive / "vehicle.yaml")
    ros.feed([one for one in measurements if one.time < truth[0, 0] + 2.9], convert=convert)
    assert yaw_of(poses[-1].pose.pose.orientation) == pytest.approx(truth[0, 4], abs=0.06)
    ros.expect("source rear: fused", "source velocity: fused", "source gnss/fix: fused")
    ros.expect("rate (Hz)=5.0", "innovation (m/s)=", "test ratio=0.", "share fused lately=1.00")
    change = [Parameter("sources.rear.use", value=False).to_parameter_msg()]
    assert (
        ros.call("/gsf_node/set_parameters", SetParameters, parameters=change).results[0].successful
    )
    ros.feed([one for one in measurements if 2.9 < one.time - truth[0, 0] < 6.0], convert=convert)
    ros.expect("source rear: not fused: switched off", "source velocity: fused")


@pytest.mark.ros
def test_the_node_does_not_offer_its_own_output_for_a_silent_input(ros):
    settings = {"sources.slam.type": "pose", "sources.slam.topic": "/slam"}
    ros.start_node(settings | {"diagnostics.silence": 0.5}, "-r", "gsf/odometry:=odometry/filtered")
    ros.connect("/amcl_pose", types.POSE, wait=False)
    ros.expect("/slam is silent; /amcl_pose is published")
    assert set(re.findall(r"(\S+) is published:", ros.report())) == {"/amcl_pose"}


@pytest.mark.ros
@pytest.mark.slow
def test_the_node_names_a_silent_source_and_refuses_an_impossible_topic(ros):
    node = ros.start_node({"sources.velocity.topic": "/vel", "diagnostics.silence": 0.5})
    ros.connect("/gps/velocity", types.TWIST, wait=False)
    ros.expect("/vel is silent; /gps/velocity is published: set sources.velocity.topic to")
    ros.stop_node(node)
    node = ros.start_node({"sources.velocity.topic": "no//topic"}, wait=False)
    assert node.wait(30) != 0
    assert "not a valid name for a topic" in node.log.read_text()


@pytest.mark.ros
@pytest.mark.slow
def test_play_sends_the_sources_to_the_node(ros, drive):
    ros.start_node({}, "--params-file", drive / "vehicle.yaml")
    player = ros.tool("play", *files_of(drive), "--config", drive / "vehicle.yaml", "--rate=4")
    ros.until(lambda: player.poll() is not None, timeout=90.0)
    assert player.returncode == 0
    ros.expect("source rear: fused", "source velocity: fused")
