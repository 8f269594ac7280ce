"""A simulated drive: the true motion, and what each sensor makes of it."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from gsf_localization.geodesy import TangentPlane, ecef_to_degrees
from gsf_localization.measurements import Heading, Measurement
from gsf_localization.simulator.body import Body, SimulatedImu
from gsf_localization.simulator.further_sensors import FurtherSensors, Planar
from gsf_localization.simulator.own_fixes import Delivery, OwnFixes, OwnVelocity
from gsf_localization.simulator.scenario import START_HEIGHT_M, Leg, Scenario, Truth
from gsf_localization.simulator.sky import SimulatedSky
from gsf_localization.simulator.vehicles import STEP_S, Wheels, route

_HEADING_RAD = 0.007
_DOOR_M = 3.0
"""From a barn, within which RTK is float."""
_SPARE_MOUNTING = 0.0, 0.0, -2.0


def _towards(value: float, target: float) -> float:
    """The change of a speed in one step."""
    return min(max(target - value, -2.5 * STEP_S), 1.5 * STEP_S)


def simulate(
    scenario: Scenario, command: Callable[[float], Leg] | None = None
) -> Iterator[Measurement | Truth]:
    """Odometry, IMU, GNSS and the true pose of ``base_link`` at each epoch, in time order.

    ``command`` is asked at every step, with its time, and takes the place of the route.
    """
    driver, ground, weather = map(
        np.random.default_rng, np.random.SeedSequence(scenario.seed).spawn(3)
    )
    sky, legs = SimulatedSky(scenario, weather), route(scenario, driver)
    wheels, receiver, delivery = Wheels(scenario, ground), OwnFixes(scenario), Delivery(scenario)
    plane = TangentPlane.at_degrees(scenario.latitude, scenario.longitude, START_HEIGHT_M)
    yaw = driver.uniform(-math.pi, math.pi) if scenario.heading is None else scenario.heading
    body, imu, second = (
        Body(scenario),
        SimulatedImu(scenario),
        np.random.default_rng((scenario.seed, 4)),
    )
    shift, rise, velocity, curvature, spin, distance, path = 0j, 0.0, 0j, 0.0, 0.0, 0.0, 0.0
    until, leg = scenario.parked, Leg(0.0, 0.0)
    gnss_steps, odometry_steps = (
        max(round(1.0 / rate / STEP_S), 1) for rate in (scenario.gnss_rate, scenario.odometry_rate)
    )
    late_steps, measured = round(scenario.fix_delay / STEP_S), deque[TangentPlane]()

    doppler, rear = (
        OwnVelocity(scenario),
        OwnFixes(replace(scenario, fixes=scenario.second_fixes), "rear"),
    )
    rear_steps, rear_measured = round(scenario.second_delay / STEP_S), deque[TangentPlane]()

    further, start, first_yaw, door_m = FurtherSensors(scenario), plane, yaw, math.inf
    spare = SimulatedImu(replace(scenario, imu_mounting=_SPARE_MOUNTING), "spare")

    def antenna(mount: tuple[float, float, float] = scenario.antenna) -> TangentPlane:
        place = np.array((shift.real, shift.imag, rise)) + body.offset(mount)
        return TangentPlane(plane.to_ecef(place))

    for step in range(round(scenario.duration / STEP_S) + 1):
        seconds, speed = step * STEP_S, velocity.real
        time = round(scenario.start_time + seconds, 6)
        if command:
            leg = command(time)
        elif seconds >= until:
            leg = next(legs)
            until += leg.seconds
        rate, hill = speed * curvature + spin, scenario.slope * math.sin(path / 120.0)
        along, slope = complex(math.cos(yaw), math.sin(yaw)), hill + leg.slope
        body.move(seconds, yaw, speed, hill, leg.slope)
        flat = velocity * along
        motion = np.array((flat.real, flat.imag, speed * slope + scenario.hillside * flat.imag))
        if scenario.imu_rate:
            yield from imu.samples(seconds, body, motion)
        if scenario.second_imu:
            yield from spare.samples(seconds, body, motion)
        wheels.feel(velocity * math.hypot(1.0, scenario.hillside * along.imag), rate)
        if step % odometry_steps == 0:
            yield wheels.reading(time)
        if further.are_there or any(scenario.barn):
            place = complex(*start.to_local(plane.origin)[:2]) + shift
            ahead_m = (place * complex(math.cos(first_yaw), -math.sin(first_yaw))).real
            door_m = (
                max(scenario.barn[0] - ahead_m, ahead_m - scenario.barn[1])
                if any(scenario.barn)
                else math.inf
            )
            yield from further.readings(step, Planar(place, yaw), body, speed)
        if scenario.fixes and (step + late_steps) % gnss_steps == 0:
            measured.append(antenna())
        if scenario.second_antenna and (step + rear_steps) % gnss_steps == 0:
            rear_measured.append(antenna(scenario.second_antenna))
        if step % gnss_steps == 0:
            ahead = np.array((along.real, along.imag, 0.0)) @ plane.axes
            plane = TangentPlane(plane.to_ecef(np.array((shift.real, shift.imag, rise))))
            yaw = math.atan2(plane.axes[1] @ ahead, plane.axes[0] @ ahead)
            shift, rise, along = 0j, 0.0, complex(math.cos(yaw), math.sin(yaw))
            yield Truth(time, *ecef_to_degrees(plane.origin), yaw, speed, body.roll, body.pitch)
            is_covered = scenario.tunnel[0] <= seconds < scenario.tunnel[1] or door_m < 0.0
            flat = velocity * along
            motion = np.array((flat.real, flat.imag, motion[2])) + body.swing(scenario.antenna)
            if scenario.velocity_noise and not is_covered:
                yield doppler.velocity(time, motion)
            if measured and step >= late_steps:
                fix = receiver.fix(seconds, measured.popleft(), None, door_m < _DOOR_M)
                yield from delivery.delivered(fix) if fix and not is_covered else []
            if rear_measured and step >= rear_steps:
                fix = rear.fix(seconds, rear_measured.popleft(), receiver, door_m < _DOOR_M)
                yield from [fix] if fix and not is_covered else []
            if scenario.ranges:
                epoch = sky.epoch(seconds, antenna(), motion, yaw, distance)
                yield from [] if is_covered else [epoch]
            if scenario.baseline is not None and not is_covered:
                yield Heading(
                    time, yaw + scenario.baseline + second.normal(0, _HEADING_RAD), _HEADING_RAD
                )
        change = complex(_towards(speed, leg.speed), _towards(velocity.imag, leg.lateral_speed))
        travel = (velocity + change / 2.0) * STEP_S
        shift += travel * along * complex(1.0, rate * STEP_S / 2.0)
        rise, distance, path = (
            rise + slope * travel.real + scenario.hillside * (travel * along).imag,
            distance + abs(travel),
            path + travel.real,
        )
        yaw, velocity = yaw + rate * STEP_S, velocity + change
        curvature += (leg.curvature - curvature) * STEP_S / 0.5
        spin += min(max(leg.spin - spin, -3.0 * STEP_S), 3.0 * STEP_S)
