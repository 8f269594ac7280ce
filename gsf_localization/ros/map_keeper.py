"""Which frame ``map`` is: a datum's, the first fix's, or a pose source's own."""

import math

from gsf_localization.copying import copied
from gsf_localization.estimate import Estimate, SourceFrame
from gsf_localization.frames import MapFrame, MapPose, source_frame_of
from gsf_localization.geodesy import degrees_to_ecef
from gsf_localization.settings import MapSettings

_KNOWN_RAD = 0.1
"""A source's frame has its place on the Earth once its yaw is known this well."""
_MOVED_M, _ORIGIN_INTERVAL_S = 0.05, 1.0
"""Its origin is published anew when it has moved this far, and not more often than this."""


class MapKeeper:
    def __init__(self, settings: MapSettings) -> None:
        self._settings = settings
        self.frame = None if settings.source else MapFrame.at_datum(settings)
        self.on_earth = MapFrame.at_datum(settings)
        """The last whose place on the Earth was known, for ``fromLL``."""
        self.has_set_datum = False
        self._source: SourceFrame | None = None
        self._sent: tuple[float, MapFrame] | None = None

    def set_datum(self, latitude: float, longitude: float, altitude: float, yaw: float) -> str:
        """Gives the reason if it cannot be."""
        if self._settings.source:
            return "map.source is set, whose frame is the map"
        if not (
            abs(latitude) <= 90.0 and abs(longitude) <= 360.0 and abs(altitude) + abs(yaw) < 1e5
        ):
            return "it is no place on the Earth"
        frame = MapFrame(copied(self._settings, yaw=yaw), (latitude, longitude, altitude))
        self.frame = self.on_earth = frame
        self.has_set_datum, self._sent = True, None
        return ""

    @property
    def origin(self) -> tuple[float, float, float, float] | None:
        """With its yaw, for ``resume``."""
        frame = None if self._settings.source else self.frame
        return (*frame.origin, frame.yaw) if frame else None

    def resume(self, origin: tuple[float, float, float, float] | None, was_set: bool) -> None:
        """A datum in the settings goes before an earlier run's first fix."""
        if origin and not self.has_set_datum and (was_set or self.frame is None):
            self.set_datum(*origin[:3], origin[3] if was_set else self._settings.yaw)
            self.has_set_datum = was_set

    def pose(self, estimate: Estimate) -> MapPose | None:
        """None while the vehicle has no place in the map."""
        if self._settings.source:
            source = source_frame_of(estimate, self._settings)
            if source and source is not self._source:
                self._source, self.frame = source, MapFrame.of_source(self._settings, source)
                self.on_earth = self.frame if source.yaw_sigma < _KNOWN_RAD else self.on_earth
            return self.frame.pose(estimate) if source and self.frame else None
        if not estimate.is_on_earth:
            return None
        self.frame = self.on_earth = self.frame or MapFrame.at_fix(self._settings, estimate)
        return self.frame.pose(estimate)

    def heading_chance(self, estimate: Estimate) -> float:
        """In the map."""
        return (source_frame_of(estimate, self._settings) or estimate).heading_chance

    def protection_level(self, estimate: Estimate) -> float:
        """In the map."""
        return (source_frame_of(estimate, self._settings) or estimate).protection_level

    @property
    def has_sent_origin(self) -> bool:
        return self._sent is not None

    def new_origin(self, now: float) -> tuple[float, float, float] | None:
        """The one to publish, if there is news."""
        frame, sent = self.on_earth, self._sent
        if frame is None or (
            sent and (sent[1] is frame or abs(now - sent[0]) < _ORIGIN_INTERVAL_S)
        ):
            return None
        places = (degrees_to_ecef(*one.origin) for one in (frame, sent[1] if sent else frame))
        if sent and math.dist(*places) < _MOVED_M:
            return None
        self._sent = now, frame
        return frame.origin
