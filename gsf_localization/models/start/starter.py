"""Begins tracks, and until there is one keeps the odometry and the saved state."""

import math
from collections.abc import Mapping

from gsf_localization.copying import copied
from gsf_localization.filter.mixture import Mixture
from gsf_localization.filter.reduction import reduce
from gsf_localization.geodesy import TangentPlane
from gsf_localization.measurements import Epoch, Fix, Hint, Imu, Odometry
from gsf_localization.models.anchor import reanchor
from gsf_localization.models.prediction import predicted
from gsf_localization.models.start import first_places, from_pose, saved_state
from gsf_localization.models.start.hints import hinted
from gsf_localization.models.start.saved_state import SavedState
from gsf_localization.models.state import LIKENESS
from gsf_localization.models.track import Track, odometry_copy
from gsf_localization.models.vehicle.dead_reckoning import DeadReckoner
from gsf_localization.settings import Settings
from gsf_localization.source_measurements import FramePose


class Starter:
    def __init__(self, last: Track | None = None) -> None:
        """The odometry of a track that is lost goes on, and its sources keep what they knew."""
        self.odometry = last.odometry if last else DeadReckoner()
        self._by_source: Mapping[str, Mapping[str, float]] = last.saved if last else {}
        self._saved: SavedState | None = None
        self._guess: tuple[Mixture, TangentPlane] | None = None
        """The saved pose. It follows the odometry, unpublished, until there is a first fix."""

    def checkpoint(self) -> "Starter":
        twin = copied(self)
        twin.odometry = odometry_copy(self.odometry)
        return twin

    def restore(self, saved: SavedState, settings: Settings) -> None:
        self._saved, self._guess = saved, saved_state.guess(saved, settings)
        self._by_source = saved_state.by_source(saved)
        saved_state.restore_odometry(self.odometry, saved)

    def add_odometry(self, odometry: Odometry | Imu, settings: Settings) -> None:
        if self._guess and self.odometry.time == -math.inf:
            self.odometry.begin(odometry.time, settings)
        elif self.odometry.is_due(odometry.time, settings):
            self._carry_guess(self.odometry.last_reading, settings)
        self.odometry.add(odometry, settings)

    def _carry_guess(self, time: float, settings: Settings) -> None:
        if self._guess and self.odometry.time > -math.inf:
            step = self.odometry.take_step(self._guess[0], time, (0.0, 0.0), True, settings)
            moved = self.odometry.moved(self._guess[0], step, settings)
            self._guess = reduce(moved, settings.filter.mixands, LIKENESS), self._guess[1]

    def from_gnss(
        self, first: Epoch | Fix, track: Track | None, settings: Settings
    ) -> Track | None:
        """The track just before that measurement, if it gives a place. One that began on a pose
        goes on."""
        found: tuple[Mixture, TangentPlane] | None
        if isinstance(first, Fix):
            found, source = first_places.from_fix(first, settings), "the receiver"
        else:
            found = first_places.from_epoch(first, settings)
            source = f"{len(first.satellites)} satellites"
        if found is None:
            return track
        guess = None
        if track:
            from_pose.put_on_earth(track, predicted(track, first.time), *found)
        else:
            self._carry_guess(first.time, settings)
            track, guess = self._track(*found, first.time, settings), self._guess
        if guess:
            guessed = reanchor(*guess, track.plane)
            track.mixture = saved_state.with_guess(track.mixture, guessed)
        track.epochs.is_cold = isinstance(first, Epoch) and not guess
        track.events += (f"first fix, from {source}",)
        return track

    def from_pose(self, pose: FramePose, settings: Settings) -> Track:
        saved = self._by_source.get(pose.source, {})
        mixture, plane, is_on_earth = from_pose.first_mixture(pose, saved, settings)
        track = self._track(mixture, plane, pose.time, settings)
        track.is_on_earth, track.awaits_gnss = is_on_earth, True
        track.events = (f"first pose, from {pose.source}",)
        return track

    def from_hint(self, hint: Hint, settings: Settings) -> Track:
        plane = TangentPlane(hint.position)
        mixture = hinted(None, plane.to_local(hint.position), hint, settings)
        return self._track(mixture, plane, hint.time, settings)

    def _track(
        self, mixture: Mixture, plane: TangentPlane, time: float, settings: Settings
    ) -> Track:
        self.odometry.begin(time, settings)
        track = Track(mixture, plane, self.odometry, settings)
        track.saved = self._by_source
        if self._saved:
            track.mixture = saved_state.calibrated(mixture, self._saved, settings)
            if rough := self._saved.calibration.get(saved_state.ROUGHNESS):
                track.history = track.history._replace(rough_chance=min(max(rough, 0.05), 0.95))
            track.epochs.restore(self._saved.receiver)
        return track
