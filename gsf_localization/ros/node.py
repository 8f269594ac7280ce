"""The lifecycle node: wires parameters, topics and timers to the pipeline."""

import gc
import math
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Callable
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.exceptions import InvalidTopicNameException
from rclpy.executors import SingleThreadedExecutor
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.parameter import Parameter
from rclpy.validate_topic_name import validate_topic_name
from std_srvs.srv import SetBool, Trigger

from gsf_localization.errors import InputError, require
from gsf_localization.failures import InternalErrorWarning
from gsf_localization.gnss.receiver import Receiver
from gsf_localization.inputs.channels import channels_of
from gsf_localization.inputs.table import INPUTS, WHEELS
from gsf_localization.messages import outputs, types
from gsf_localization.ros import autoware, diagnostics, geography
from gsf_localization.ros.console import Console
from gsf_localization.ros.context import collected_signals
from gsf_localization.ros.parameters import declare_settings, on_change, unread_files
from gsf_localization.ros.pipeline import Pipeline
from gsf_localization.ros.publishing import Publishers, message_class
from gsf_localization.ros.signals import SafetySignals
from gsf_localization.ros.stored import EphemerisFile, ProgressFile, StateFile
from gsf_localization.ros.subscriptions import Subscriptions
from gsf_localization.settings import Settings

_REPORT_INTERVAL_S, _SAVE_INTERVAL_S, _SOON_S = 1.0, 30.0, 1e-4
_EXECUTOR_RESTS_S, _PROGRESS_INTERVAL_S = 0.19, 0.09
_PARKED = 0.1
"""m/s and rad/s."""
_EARLY_RATE_HZ = 40.0
"""A pose sent early can leave a gap of two periods, which from this rate on is harmless."""


class GsfNode(LifecycleNode):  # type: ignore[misc]
    """Configured, it holds the map origin and the ephemerides. Active, it listens and publishes."""

    def __init__(self, **options: Any) -> None:
        super().__init__(
            "gsf_node", automatically_declare_parameters_from_overrides=True, **options
        )
        self._settings = declare_settings(self)
        self._pipeline: Pipeline | None = None
        self._outputs: Publishers | None = None
        self._ephemerides: EphemerisFile | None = None
        self._state: StateFile | None = None
        self._progress: ProgressFile | None = None
        self._geography: list[Any] | None = None
        self._setters: list[Any] = []
        self._autoware: autoware.AutowareOutputs | None = None
        self._active: tuple[Subscriptions, diagnostics.Diagnostics, Any] | None = None
        self._notices: list[str] = []
        self._has_tf = self._sent_early = False
        self._failure, self._noted_at = "", -math.inf
        self._service_change_state.callback = self._refusing(self._service_change_state.callback)
        on_change(self, lambda: self._settings, self._retune)
        self._reports = Publishers(self, {diagnostics.TOPIC: diagnostics.TYPE})
        self.create_service(Trigger, "gsf/reset", self._reset)
        self.create_service(SetBool, "gsf/use_gnss", self._use_gnss)
        steady = Clock(clock_type=ClockType.STEADY_TIME)  # these must run without /clock too
        self.create_timer(_REPORT_INTERVAL_S, lambda: self._guarded(self._report), clock=steady)
        self.create_timer(_SAVE_INTERVAL_S, lambda: self._guarded(self.save), clock=steady)
        self._soon = self.create_timer(_SOON_S, lambda: self._guarded(self._catch_up), clock=steady)
        self._signals = SafetySignals(self, lambda: self._pipeline if self._active else None)
        if self._settings.autostart:
            if self.trigger_configure() != TransitionCallbackReturn.SUCCESS:
                raise InputError(self._failure)
            self.trigger_activate()

    def _refusing(self, change_state: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
        """Before Kilted, rclpy raises at a transition that the present state does not have."""

        def answer(request: Any, response: Any) -> Any:
            try:
                response = change_state(request, response)
            except RuntimeError:
                response.success = False
            if not response.success and self._settings.autostart:
                self.get_logger().warning(
                    "a lifecycle transition was refused: under a manager, set autostart to false"
                )
            return response

        return answer

    def _resolved(self, topic: str) -> str:
        try:
            validate_topic_name(topic)
            return str(self.resolve_topic_name(topic))
        except (InvalidTopicNameException, RuntimeError, ValueError):
            raise InputError(f'"{topic}" is not a valid name for a topic') from None

    def on_configure(self, state: Any) -> Any:
        settings, log = self._settings, self.get_logger()
        is_simulated = bool(self.get_parameter("use_sim_time").value)

        def warn(text: str) -> None:
            log.warning(text)

        try:
            usual = (row.topic for row in INPUTS if row.section)
            remapped = [
                one
                for one in usual
                if self._resolved(one) != self.resolve_topic_name(one, only_expand=True)
            ]
            channels = channels_of(settings, self._resolved, remapped)
            for channel in channels:
                message_class(channel.types[0])
            receiver = Receiver(settings.gnss, warn, (), settings.fixes.in_stream)
            if settings.gnss.input != "ranges" and settings.gnss.ephemeris_file:
                self._ephemerides = EphemerisFile(
                    settings.gnss.ephemeris_file, receiver, warn, is_simulated
                )
            if settings.state_file:
                self._state = StateFile(settings.state_file, self._title(), warn, is_simulated)
                log.info(self._state.summary())
            saved = self._state.saved if self._state else None
            self._progress = ProgressFile(self._state) if self._state else None
            interrupted = self._progress.read() if self._progress else None
            pipeline = Pipeline(
                settings, receiver, lambda text: log.info(text), saved, channels, interrupted
            )
            if settings.frames.utm:
                require("pyproj", "frames.utm needs it: pip install pyproj")
            if settings.output.autoware:
                for kind in autoware.TOPICS.values():
                    message_class(kind)
                self._setters = [autoware.offer(self, pipeline.hint, lambda: pipeline.has_heading)]
                self._autoware = autoware.AutowareOutputs()
            self._pipeline = pipeline
            self._setters += geography.offer_setters(self, pipeline)
        except InputError as error:
            self._failure = str(error)
            log.error(self._failure)
            return TransitionCallbackReturn.FAILURE
        self._notices, topics = unread_files(self, sys.argv), dict(outputs.TOPICS)
        try:
            self._has_tf = bool(message_class(types.TF))
        except InputError as error:
            self._has_tf = False
            self._notices += [f"no /tf: {error}"] * (settings.frames.tf != "none")
        if not self._has_tf or settings.frames.tf == "none":
            del topics["/tf"]
        topics |= {types.STATIC_TF_TOPIC: types.TF} if self._has_tf and settings.frames.utm else {}
        topics |= autoware.TOPICS if self._autoware else {}
        self._outputs = Publishers(self, topics)
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: Any) -> Any:
        assert self._pipeline
        settings = self._settings
        channels = self._pipeline.channels
        required = dict.fromkeys(one.topic for one in channels if one.is_required)
        topics = {
            one.topic: one.types
            for one in sorted(channels, key=lambda one: not one.input.shares_topic)
        }
        topics |= dict.fromkeys((types.HINT_TOPIC, types.SET_POSE_TOPIC), (types.POSE,))
        if self._has_tf:
            topics[types.STATIC_TF_TOPIC] = (types.TF,)
        if self._has_tf and settings.frames.tf != "none":
            topics["/tf"] = (types.TF,)
        prompt = {types.GNSS_INPUTS[settings.gnss.input][0][0]: self._soon.reset}
        if settings.odometry.type == "pulses":  # a counter has no stamp
            prompt |= {one.topic: lambda: None for one in channels if one.input is WHEELS}
        subscriptions = Subscriptions(self, topics, self._pipeline.inputs.dropped, prompt)
        reporter = diagnostics.Diagnostics(
            self._title(),
            self._pipeline,
            subscriptions,
            self._problems,
            Console(self.get_logger()),
        )
        timer = self.create_timer(1.0 / settings.output.rate, lambda: self._guarded(self._ticks))
        self._active = subscriptions, reporter, timer
        self.get_logger().info(
            f"model {settings.model}, listening to "
            f"{', '.join(map(subscriptions.full_name, required))}"
        )
        return TransitionCallbackReturn.SUCCESS

    def _problems(self) -> list[str]:
        files = (one.problem for one in (self._ephemerides, self._state) if one)
        return [*self._notices, *filter(None, files)]

    def on_deactivate(self, state: Any) -> Any:
        if self._active and self._pipeline:
            self.save()
            self._active[0].destroy()
            self.destroy_timer(self._active[2])
            self._pipeline.pause()
        self._active = None
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: Any) -> Any:
        self.on_deactivate(state)
        self.save()
        if self._outputs:
            self._outputs.destroy()
        for service in (*(self._geography or ()), *self._setters):
            self.destroy_service(service)
        if self._progress:
            self._progress.remove()
        self._setters, self._progress, self._autoware = [], None, None
        self._pipeline = self._outputs = self._ephemerides = self._state = self._geography = None
        return TransitionCallbackReturn.SUCCESS

    def on_shutdown(self, state: Any) -> Any:
        return self.on_cleanup(state)

    def end_mission(self) -> None:
        """At Ctrl-C, unless the vehicle drives on, or others rest on our ``odom``."""
        estimate = self._pipeline.estimate if self._pipeline else None
        is_moving = estimate and abs(estimate.speed) + abs(estimate.yaw_rate) > _PARKED
        if self._progress and not (is_moving or self._settings.frames.sends_odom):
            self._progress.remove()

    def save(self) -> None:
        if self._ephemerides:
            self._ephemerides.save()
        self._save_state(always=True)

    def _save_state(self, always: bool) -> None:
        """Data whose stamps are far from the clock is a recording's, and not this vehicle's."""
        if self._state and self._pipeline and not self._pipeline.clock_skew_s:
            saved = self._pipeline.localizer.saved_state()
            if saved and (always or self._state.is_outdated_by(saved)):
                self._state.save(saved)

    def _title(self) -> str:
        return f"{self.get_namespace()}/{self.get_name()}".strip("/")

    def _now(self) -> float:
        return float(self.get_clock().now().nanoseconds / 10**9)

    def _retune(self, settings: Settings) -> None:
        self._settings = settings
        if self._pipeline:
            self._pipeline.retune(settings)

    def _reset(self, _: Any, response: Any) -> Any:
        if self._pipeline:
            self._pipeline.reset()
        response.success = self._pipeline is not None
        response.message = "waiting for the next fix" if self._pipeline else "not configured"
        return response

    def _use_gnss(self, request: Any, response: Any) -> Any:
        (result,) = self.set_parameters([Parameter("gnss.use", value=bool(request.data))])
        response.success = result.successful
        response.message = result.reason or f"GNSS is {'on' if request.data else 'off'}"
        return response

    def _guarded(self, work: Callable[[], None]) -> None:
        """A vehicle is better served by a reset and a report than by a dead localizer."""
        try:
            work()
        except Exception as error:
            cause = text = str(error)
            if not isinstance(error, InputError):
                bug = error.__context__ if isinstance(error, InternalErrorWarning) else error
                cause = f"internal error ({type(bug).__name__})"
                trace = "".join(traceback.format_exception(bug))
                text = f"{cause}: a bug in gsf_localization, not in its input\n{trace}"
            self.get_logger().error(text, throttle_duration_sec=10.0)
            if self._pipeline:
                self._pipeline.inputs.dropped[cause] += 1
                self._pipeline.reset()

    def _step(self, with_pose: bool) -> bool:
        """Runs the filter on all that has come. True if a new pose was published."""
        is_simulated = self.get_clock().ros_time_is_active
        if not (self._active and self._pipeline and self._outputs) or (
            is_simulated and not self._now()
        ):
            return False
        began, arrived = time.monotonic(), self._active[0].take()
        steady = math.nan if is_simulated else time.monotonic()
        messages = self._pipeline.ingest(arrived, self._now(), steady)
        poses = []
        if with_pose:
            heard = self._outputs.heard()
            poses = self._pipeline.outputs(self._now(), heard | autoware.needed(heard))
        if self._autoware:
            messages += self._autoware.beside(poses, self._now(), self._pipeline.has_heading)
        for message in poses + messages:
            self._outputs.publish(message)
        self._signals.send()
        if (
            with_pose
            and self._progress
            and abs(self._now() - self._noted_at) > _PROGRESS_INTERVAL_S
        ):
            self._noted_at = self._now()
            if progress := self._pipeline.progress(self._noted_at):
                self._progress.write(progress)
        if not is_simulated:  # a recording can be played more slowly instead
            self._pipeline.governor.worked(began, time.monotonic())
        return bool(poses)

    def _tick(self) -> None:
        if not self._sent_early:
            self._step(with_pose=True)
        self._sent_early = False

    def _ticks(self) -> None:
        """A wake of the executor costs as much as a tick, so one wake serves several."""
        self._tick()
        if not (self._active and self._active[0].counts) or self.get_clock().ros_time_is_active:
            return
        (subscriptions, _, timer), until = self._active, time.monotonic() + _EXECUTOR_RESTS_S
        while time.monotonic() + max(wait_s := timer.time_until_next_call() / 1e9, 0.0) < until:
            if wait_s <= 0.0:
                with timer.handle:
                    timer.handle.call_timer()
                self._tick()
            elif self._soon.is_canceled():
                subscriptions.wait(wait_s)
            else:
                self._catch_up()

    def _catch_up(self) -> None:
        """Runs just after GNSS has come. At high rates it sends the next tick's pose at once."""
        self._soon.cancel()
        early = self._settings.output.rate >= _EARLY_RATE_HZ and not self._sent_early
        self._sent_early |= self._step(with_pose=early)

    def _report(self) -> None:
        self._step(with_pose=False)  # while simulated time stands still, the other timer does too
        self._save_state(always=False)
        if self._geography is None and self._pipeline and self._pipeline.map.on_earth:
            self._geography = geography.offer(self, self._pipeline.map)
        now = self._now()
        self._reports.publish(
            self._active[1].report(now)
            if self._active
            else diagnostics.inactive(self._title(), now)
        )


def spin() -> None:
    warnings.simplefilter("error", InternalErrorWarning)  # so that ``_guarded`` logs and counts it
    node, executor = GsfNode(), SingleThreadedExecutor()
    executor.add_node(node)
    gc.freeze()  # or each full collection walks all imported modules, for tens of milliseconds
    signals = collected_signals()
    try:
        while not signals:
            executor.spin_once()  # Python sees a signal between waits, which the report ends
    finally:
        node.save()
        if signal.SIGINT in signals:
            node.end_mission()
        node.destroy_node()  # or its peers count on it for another 20 s
