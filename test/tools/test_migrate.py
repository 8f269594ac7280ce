"""`migrate`, on files in the styles that robots have."""

import math

import pytest

from gsf_localization import load_settings


def config(*fused):
    return str([at in fused for at in range(15)]).lower()


TWIST, RATES, YAW, PLACE = config(6, 7, 11), config(11), config(5), config(0, 1)
DUAL = f"""
robot1:
  ekf_odom:
    ros__parameters:
      frequency: 30
      two_d_mode: true
      world_frame: odom
      base_link_frame: base_footprint
      odom0: diff_drive/odom
      odom0_config: {TWIST}
      odom1: /kiss/odometry
      odom1_config: {PLACE}
      odom1_differential: true
      imu0: imu/raw
      imu0_config: {RATES}
      imu1: lidar/imu
      imu1_config: {RATES}
      use_control: true
/robot1/ekf_map:
  ros__parameters:
    frequency: 10
    two_d_mode: True
    world_frame: map
    publish_acceleration: true
    odom0: odometry/local
    odom0_config: {TWIST}
    odom1: odometry/gps
    odom1_config: {PLACE}
    pose0: amcl_pose
    pose0_config: {PLACE}
    twist0: ublox/fix_velocity
    twist0_config: {TWIST}
    imu0: imu/raw
    imu0_config: {YAW}
    process_noise_covariance: [1.0, 0.0]
navsat_transform:
  ros__parameters:
    magnetic_declination_radians: 0.2
    yaw_offset: 1.5708
    wait_for_datum: true
    datum: [37.4, -120.4, 0.0]
"""
ROS_1 = f"frequency: 200\nworld_frame: odom\nodom0: /odom\nodom0_config: {TWIST}\n"
XML = """<launch><arg name="robot" default="husky"/><group ns="$(arg robot)">
<node pkg="robot_localization" type="ekf_localization_node" name="ekf">
  <rosparam command="load" file="$(find x)/ekf.yaml"/>
  <param name="odom1" value="odometry/gps"/><rosparam param="odom1_config">PLACE</rosparam>
</node>
<node pkg="robot_localization" type="navsat_transform_node" name="navsat">
  <param name="broadcast_utm_transform" value="true"/><remap from="/gps/fix" to="/ublox/fix"/>
</node></group></launch>""".replace("PLACE", PLACE)
PYTHON = """raise SystemExit("a launch file is never run")
Node(package="robot_localization", executable="navsat_transform_node", name="navsat_transform",
     parameters=[path], remappings=[("gps/fix", "/gnss/fix_raw"), ("imu", other)])
Node(package="robot_localization", executable="ekf_node", name="ekf_map",
     remappings=[("odometry/filtered", "odometry/global")])
"""


@pytest.fixture
def migrate(cli, tmp_path):
    def run(files, *options):
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        out = tmp_path / "gsf.yaml"
        status, text = cli("migrate", *(tmp_path / one for one in files), "--out", out, *options)
        assert status == 2 * (not out.exists()), text
        return load_settings(out) if not status else None, text

    return run


def test_two_filters_and_navsat_transform_in_a_namespace(migrate):
    settings, text = migrate({"dual.yaml": DUAL})
    topics = settings.odometry.topic, settings.imu.topic, settings.fixes.topic
    assert topics == ("diff_drive/odom", "imu/raw", "gps/fix")
    assert {(one.type, one.topic) for one in settings.sources} == {
        *(("odometry", "/kiss/odometry"), ("pose", "amcl_pose"), ("imu", "lidar/imu")),
        *(("velocity", "ublox/fix_velocity"), ("compass", "imu/raw")),
    }
    compass, frames, place = settings.mount("compass"), settings.frames, settings.map
    assert (compass.declination, compass.yaw) == (0.2, -1.5708)
    assert (frames.tf, frames.base_link, settings.output.rate) == ("both", "base_footprint", 30.0)
    assert (place.origin, place.latitude, place.planar, place.yaw) == ("datum", 37.4, True, 1.7708)
    for words in ("namespace:=robot1", "the topic of the NavSatFix", "use_control: the measured"):
        assert words in text
    assert "gsf/acceleration=accel/filtered" in text and "noise is learnt" in text


def test_a_python_launch_file_gives_the_topics_and_is_not_run(migrate):
    settings, text = migrate({"dual.yaml": DUAL, "robot.launch.py": PYTHON})
    assert settings.fixes.topic == "/gnss/fix_raw" and "gsf/odometry=odometry/global" in text


def test_a_declination_with_the_sign_that_robot_localization_needs(migrate):
    pytest.importorskip("pygeomag", reason="pygeomag is not installed")
    settings, _ = migrate({"dual.yaml": DUAL.replace("radians: 0.2", "radians: -0.2")})
    assert settings.mount("compass").declination == 0.2


def test_a_local_filter_alone(migrate):
    settings, text = migrate({"ekf.yaml": ROS_1})
    assert (settings.frames.tf, settings.output.rate) == ("odom_to_base_link", 50.0)
    assert "whether there is GNSS at all" in text


def test_one_filter_with_gnss_in_odom_from_a_ros_1_launch_file(migrate):
    settings, text = migrate({"ekf.yaml": ROS_1, "robot.launch": XML})
    frames = settings.frames
    assert (frames.tf, frames.map, frames.utm) == ("map_to_base_link", "odom", "utm")
    assert settings.fixes.topic == "/ublox/fix" and "namespace:=husky" in text


def test_a_utm_map_keeps_its_x_axis_to_the_true_east(migrate):
    text = DUAL.replace("yaw_offset: 1.5708", "broadcast_utm_transform: true").replace(
        "0.2\n", "0\n"
    )
    convergence = math.radians(-120.4 + 123.0) * math.sin(math.radians(37.4))
    assert migrate({"dual.yaml": text})[0].map.yaw == pytest.approx(convergence, abs=1e-4)


def test_a_template_and_a_filter_whose_input_is_another_that_was_not_given(migrate):
    text = ROS_1.replace("/odom", "odometry/filtered").replace("frame: odom", "frame: map")
    text += f"{{% for x in y %}}\nodom1: {{{{ cam }}}}/odom\nodom1_config: {TWIST}\n{{% endfor %}}"
    settings, text = migrate({"ekf.yaml.j2": text})
    assert settings.mount("odometry").topic == "UNKNOWN_cam/odom" and "is a template" in text
    assert "give its file too" in text and "remap" not in text, "our output must not be our input"


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"a.yaml": "amcl:\n  ros__parameters: {x: 1}"}, "no file has a filter"),
        ({"a.yaml": DUAL.replace("frequency: 30", "frequency: fast")}, '"fast" is not a number'),
        ({"a.yaml": DUAL.replace("/robot1/", "/robot2/")}, "choose with --namespace"),
        ({"a.launch": "<!DOCTYPE x [<!ENTITY a 'b'>]><launch/>"}, "needs no DOCTYPE"),
        ({"a.launch": "<launch>"}, "not valid XML"),
        ({"a.py": "Node("}, "not valid Python"),
    ],
)
def test_a_refusal_names_its_cause(migrate, files, words):
    settings, text = migrate(files)
    assert settings is None and words in text


def test_it_never_writes_over_its_input(cli, tmp_path):
    (path := tmp_path / "ekf.yaml").write_text(ROS_1)
    assert (cli("migrate", path, "--out", path)[0], path.read_text()) == (2, ROS_1)
