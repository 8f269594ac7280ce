"""Our settings for robot_localization's nodes, and what the user must know of them."""

import math
import re
from typing import Any

from gsf_localization.configuration import DECLARATIONS, load_settings
from gsf_localization.errors import InputError
from gsf_localization.frames import MapFrame
from gsf_localization.migration import sensors
from gsf_localization.migration.nodes import UNKNOWN, TheirNode
from gsf_localization.migration.sensors import Use
from gsf_localization.models.aids.compass.field import earth_field

_MOST_HZ = 50.0
_CLEAR_RAD = 0.03
"""A declination beyond this has a sign that the model can check."""
_UNNEEDED = {
    r"(process_noise|initial_estimate)_covariance|dynamic_process.*": "noise is learnt",
    r".*_rejection_threshold": "outliers and faults are hypotheses of the filter",
    r".*_(config|differential|relative|remove_gravitational_acceleration)": (
        "each sensor is used for all that it can show, and an odometry only by its increments"
    ),
    r"smooth_lagged_data|history_length|sensor_timeout|.*_queue_size|predict_to_current_time": (
        "late data is put in order, and the pose is always that of the present"
    ),
    r".*control.*|[a-z]+celeration_(limits|gains)": "the measured motion is used, and no command",
    r"delay|use_odometry_yaw": "the heading comes from GNSS as the vehicle drives, and is saved",
}


class Migration:
    def __init__(self, nodes: list[TheirNode]) -> None:
        self._filters = [one for one in nodes if one.is_filter]
        self._navsat = next((one for one in nodes if one.is_navsat), None)
        if not self._filters:
            raise InputError("no file has a filter of robot_localization, with odom0 or imu0")
        self.values: dict[str, Any] = {}
        self.taken: list[str] = []
        self.unknown: list[str] = []
        self.remappings: dict[str, str] = {}
        """From our outputs to the names that the robot's programs know."""
        self.namespace = next((one.namespace for one in nodes if one.namespace), "")
        self._uses = {id(one): list(sensors.uses_of(one, self._filters)) for one in self._filters}
        self._take_sensors()
        self._take_frames()
        self._take_map()
        self.unneeded = self._unneeded(nodes)
        if unknown := [name for name, value in self.values.items() if UNKNOWN in str(value)]:
            self.unknown.append(f"{', '.join(unknown)}: put the right text in place of {UNKNOWN}")
        self.unknown.append(
            "the antenna's place: it comes from TF, by the fix's frame, or antenna.x, y and z"
        )

    def _set(self, name: str, value: Any, reason: str) -> None:
        self.values[name] = value
        self.taken.append(
            f"{name}: {str(value).lower() if isinstance(value, bool) else value}, {reason}"
        )

    def _with_role(self, *roles: str) -> list[Use]:
        """One for each topic."""
        found: dict[str, Use] = {}
        for use in (one for uses in self._uses.values() for one in uses if one.role in roles):
            found.setdefault(use.topic.strip("/"), use)
        return list(found.values())

    def _add_source(self, kind: str, use: Use, name: str = "") -> str:
        names = (f"{name or kind}{number or ''}" for number in (0, *range(2, 100)))
        name = next(one for one in names if f"sources.{one}.type" not in self.values)
        self.values[f"sources.{name}.type"] = kind
        self._set(f"sources.{name}.topic", use.topic, f"from {use.parameter}, as the type {kind}")
        return name

    def _take_sensors(self) -> None:
        wheels, others = self._with_role(sensors.WHEELS), self._with_role(sensors.ODOMETRY)
        if wheels:
            self._set("odometry.topic", wheels[0].topic, f"from {wheels[0].parameter}")
            if wheels[0].parameter.startswith("twist"):
                self._set("odometry.type", "twist_with_covariance", "which is a twist's type there")
            self._set("odometry.reversing", False, "since that filter too needs a signed speed")
        else:
            self._set("odometry.type", "none", "since no input looks like wheels")
        placed = {one.topic.strip("/") for one in wheels + others}
        for use in wheels[1:] + [
            one for one in others if one.topic not in [it.topic for it in wheels]
        ]:
            self._add_source("odometry", use)
        for use in self._with_role(sensors.POSE):
            if use.topic.strip("/") not in placed:
                name = self._add_source("pose", use)
                self.unknown.append(
                    f"what {use.topic} is: if it is made from GNSS, delete sources.{name}; if its "
                    f"frame is to stay your map, set map.source: {name}"
                )
        for kind in (sensors.VELOCITY, sensors.HEADING):
            for use in self._with_role(kind):
                self._add_source(kind, use)
        for use in wheels:
            if sensors.is_filtered(use.topic):
                self.unknown.append(
                    f"the filter behind {use.topic}: give its file too, to replace it"
                )
            elif sensors.is_gnss(use.topic):
                self.unknown.append(f"whether {use.topic} is made from GNSS: wheels are better")
        self._take_imus()
        self._take_fixes()

    def _take_imus(self) -> None:
        headings = {one.topic for one in self._with_role(sensors.HEADING)}
        imus = [one for one in self._with_role(sensors.IMU) if one.topic not in headings]
        if imus:
            self._set("imu.topic", imus[0].topic, f"from {imus[0].parameter}")
        for use in imus[1:]:
            self._add_source("imu", use, "spare")
        compasses, navsat = self._with_role(sensors.COMPASS), self._navsat
        if navsat and not (compasses or headings or navsat.flag("use_odometry_yaw")):
            topic = navsat.remappings.get("imu", navsat.remappings.get("imu/data"))
            topic = topic or (imus[0].topic if imus else "")
            is_calibrated = navsat.number("magnetic_declination_radians") or navsat.number(
                "yaw_offset"
            )
            if topic and (is_calibrated or not navsat.flag("wait_for_datum")):
                compasses = [Use(sensors.COMPASS, topic, f"{navsat.title}'s first heading")]
        for use in compasses:
            name = self._add_source("compass", use)
            if navsat and (declination := self._declination(navsat)):
                self._set(
                    f"sources.{name}.declination", declination, "taken to be positive eastwards"
                )
            if navsat and (offset := navsat.number("yaw_offset")):
                self._set(
                    f"sources.{name}.yaw", -math.remainder(offset, math.tau), "from yaw_offset"
                )

    def _declination(self, navsat: TheirNode) -> float:
        """robot_localization adds it to the yaw, so a right one is negative to the east. But most
        files have it as a chart does, and the model tells where there is a datum."""
        given = math.remainder(navsat.number("magnetic_declination_radians"), math.tau)
        if datum := self._datum():
            modelled = earth_field(datum[0], datum[1], 0.0).declination
            return math.copysign(given, modelled) if given and abs(modelled) > _CLEAR_RAD else given
        return given

    def _take_fixes(self) -> None:
        navsat, fixes = self._navsat, self._with_role(sensors.FIX)
        topic = (navsat.remappings.get("gps/fix") or navsat.text("gps_topic")) if navsat else ""
        if topic:
            self._set("fixes.topic", topic, "from navsat_transform's input")
            return
        self.values["fixes.topic"] = "gps/fix"
        self.unknown.append(
            "the topic of the NavSatFix, which only the launch file has: fixes.topic is "
            "navsat_transform's default, gps/fix. Give that file too, or set it"
        )
        if not (fixes or navsat):
            self.unknown.append("whether there is GNSS at all: no input looks like it")

    def _has_gnss(self, node: TheirNode) -> bool:
        return any(one.role == sensors.FIX for one in self._uses[id(node)])

    def _take_frames(self) -> None:
        def world_of(node: TheirNode) -> str:
            return node.text("world_frame") or node.text("odom_frame", "odom")

        def is_in_odom(node: TheirNode) -> bool:
            return world_of(node) == node.text("odom_frame", "odom")

        local = [one for one in self._filters if is_in_odom(one) and not self._has_gnss(one)]
        worldwide = [one for one in self._filters if all(one is not it for it in local)]
        first = (worldwide or local)[0]
        names = {
            "map": world_of(first) if worldwide else first.text("map_frame", "map"),
            "odom": (local or worldwide)[0].text("odom_frame", "odom"),
            "base_link": (local or worldwide)[0].text("base_link_frame", "base_link"),
        }
        sends_local, sends_map = (
            any(one.flag("publish_tf", True) for one in some) for some in (local, worldwide)
        )
        tf = ["none", "odom_to_base_link", "map_to_odom", "both"][sends_local + 2 * sends_map]
        if worldwide and is_in_odom(first):
            tf = "map_to_base_link" if sends_map else "none"
            names["odom"] = f"{names['map']}_local"
        self._set("frames.tf", tf, "which is what the filters send")
        for name, frame in names.items():
            if frame.lstrip("/") != name:
                self._set(f"frames.{name}", frame.lstrip("/"), "as the filters have it")
        if (ahead_s := first.number("transform_time_offset")) > DECLARATIONS[
            "frames.tf_ahead"
        ].default:
            self._set("frames.tf_ahead", min(ahead_s, 5.0), "from transform_time_offset")
        rate = max(one.number("frequency", 30.0) for one in self._filters)
        self._set(
            "output.rate", min(max(rate, 1.0), _MOST_HZ), f"from frequency, up to {_MOST_HZ:g}"
        )
        self._take_outputs(local, worldwide)

    def _take_outputs(self, local: list[TheirNode], worldwide: list[TheirNode]) -> None:
        for ours, nodes in (("gsf/odometry_local", local), ("gsf/odometry", worldwide)):
            if nodes and "odometry/filtered" in nodes[-1].remappings:
                self.remappings[ours] = nodes[-1].topic("odometry/filtered")
            elif nodes and "odometry/filtered" not in self.remappings.values():
                self.remappings[ours] = "odometry/filtered"
        if (
            local
            and worldwide
            and not all("odometry/filtered" in one.remappings for one in self._filters)
        ):
            self.unknown.append(
                "the filters' output topics: ours are gsf/odometry_local and gsf/odometry"
            )
        if any(one.flag("publish_acceleration") for one in self._filters):
            self.remappings["gsf/acceleration"] = "accel/filtered"
        if self._navsat and self._navsat.flag("publish_filtered_gps"):
            self.remappings["gsf/fix"] = self._navsat.topic("gps/filtered")
        inputs = {
            str(one).strip("/") for name, one in self.values.items() if name.endswith("topic")
        }
        self.remappings = {
            ours: name for ours, name in self.remappings.items() if name.strip("/") not in inputs
        }

    def _datum(self) -> list[float]:
        navsat = self._navsat
        given = navsat.values.get("datum") if navsat and navsat.flag("wait_for_datum") else None
        if not (navsat and isinstance(given, list | tuple) and len(given) >= 2):
            return []
        datum = [*navsat.numbers("datum", list(given[:3])), 0.0][:3]
        return datum if any(datum[:2]) else []

    def _take_map(self) -> None:
        navsat = self._navsat
        if all(one.flag("two_d_mode") for one in self._filters):
            self._set("map.planar", True, "from two_d_mode")
        elif navsat and navsat.flag("zero_altitude"):
            self._set("map.planar", True, "from zero_altitude")
        if self.values.get("frames.map", "").lower() == "utm":
            self._set("map.projection", "utm", "by the name of the world's frame")
            return
        if navsat is None:
            self.unknown.append("a datum and a utm frame: give navsat_transform's file too")
            return
        names = "broadcast_utm_transform", "broadcast_cartesian_transform"
        if any(map(navsat.flag, names)) and navsat.flag("use_local_cartesian"):
            self.unknown.append(
                "who needs the frame local_enu: there is none, and map has its axes"
            )
        elif any(map(navsat.flag, names)):
            self._set("frames.utm", "utm", "since navsat_transform sends it")
            self._set("map.projection", "local_utm", "so that this frame is exact")
            if any(navsat.flag(f"{name}_as_parent_frame") for name in names):
                self._set("frames.utm_is_parent", True, "as it is there")
        if datum := self._datum():
            self._take_datum(navsat, *datum)
        elif navsat.flag("wait_for_datum"):
            self.unknown.append(
                "the datum: until the service datum is called, the map's origin is the first fix"
            )

    def _take_datum(self, navsat: TheirNode, latitude: float, longitude: float, yaw: float) -> None:
        self._set("map.latitude", latitude, "from datum")
        self._set("map.longitude", longitude, "from datum")
        yaw += navsat.number("magnetic_declination_radians") + navsat.number("yaw_offset")
        if "map.projection" in self.values:
            place = load_settings(None, {"map.latitude": latitude, "map.longitude": longitude}).map
            yaw += MapFrame(place, (latitude, longitude, 0.0)).in_utm()[1]
        if yaw := round(math.remainder(yaw, math.tau), 6):
            reason = "as there: the datum's heading, the declination and yaw_offset"
            self._set("map.yaw", yaw, reason)

    def _unneeded(self, nodes: list[TheirNode]) -> list[str]:
        names, found = sorted({name for one in nodes for name in one.values}), []
        texts = {
            sensors.FIX: "the NavSatFix is taken directly, so navsat_transform can go",
            sensors.CHAINED: "one node does the work of both filters",
            sensors.COMMAND: "it is a command, and no measurement",
            sensors.IDLE: "nothing of it is fused that we could use",
        }
        for role, reason in texts.items():
            found += [f"{one.parameter}, {one.topic}: {reason}" for one in self._with_role(role)]
        for pattern, reason in _UNNEEDED.items():
            if some := [one for one in names if re.fullmatch(pattern, one)]:
                found.append(f"{', '.join(some[:3])}{', …' * (len(some) > 3)}: {reason}")
        return found
