"""Which GNSS receiver is a track's primary source of position.

The ranges are, while they come; otherwise one receiver's fixes. The position in the state is that
of its antenna, in the time of its stamps. Only the primary source updates the GNSS-only mixand,
lets beliefs switch and makes rows. Every other receiver is an ordinary aiding sensor.
"""

import math

from gsf_localization.filter.mixture import Mixture
from gsf_localization.measurements import Epoch
from gsf_localization.models.epochs import EpochModel
from gsf_localization.models.extra_states import AID_STATES, SensorConstant, keeping
from gsf_localization.models.fixes.aid import RECENT_S, FixAid, place_of
from gsf_localization.models.fixes.baseline import Baseline
from gsf_localization.models.fixes.rival import with_rival
from gsf_localization.models.integrity.gnss_only import with_gnss_only
from gsf_localization.models.state import GNSS_ONLY, POSITION
from gsf_localization.models.track import Track

_RTK_LASTS_S = 5.0
"""Beside ranges, the error of RTK fixes is kept through a gap this short: a bridge, or a tree."""
_MISSED_INTERVALS = 2.5
"""A receiver is silent once it has missed two fixes."""
_LEAST_BASELINE_M = 0.3
"""Two antennas with RTK that are closer give the heading no better than to 5 degrees."""


def _is_heard(aid: FixAid, time: float) -> bool:
    return time - aid.heard_at < min(_MISSED_INTERVALS * aid.seconds or RECENT_S, RECENT_S)


def _rank(aid: FixAid, time: float) -> tuple[bool, ...]:
    """Greater is better."""
    return _is_heard(aid, time), aid.is_believed, aid.is_rtk(time), not aid.source


def is_primary(track: Track, aid: FixAid, time: float) -> bool:
    """Whether this receiver is to be the primary source, from its fix at that time on.

    A receiver that has lost the sky goes on sending fixes for a while, which are guesses. So while
    ranges have lately come, only another receiver's RTK takes over, and only in their outage.
    """
    last = track.receiver
    if track.has_ranges(time):
        return bool(aid.source) and aid.is_rtk(time) and track.is_outage(time)
    return aid is last or not _is_heard(last, time) or _rank(aid, time) > _rank(last, time)


def beside_primary(track: Track, aid: FixAid, time: float) -> None:
    """Tells a receiver what it shares with the primary source."""
    primary, antenna = track.receiver, track.settings.antenna
    aid.is_further = aid.source != track.primary
    aid.neighbour = primary.errors if aid.is_further else None
    is_precise = aid.is_further and (track.rtk.is_fixed(time) or primary.is_rtk(time))
    length_m = math.dist(aid.place(track.given_settings)[:2], (antenna.x, antenna.y))
    aid.has_baseline = is_precise and length_m > _LEAST_BASELINE_M


def with_primary(track: Track, mixture: Mixture, source: str, time: float) -> Mixture:
    """The mixture at that source's antenna. The baselines' states begin afresh from there."""
    if source == track.primary:
        return mixture
    aid, tilt = track.receiver_of(source), track.tilt(time)
    baseline = Baseline.of(
        aid.number, track.settings.antenna, aid.place(track.given_settings), tilt
    )
    owners = {one.number for one in track.receivers}

    def moved(old: Mixture) -> Mixture:
        return keeping(
            baseline.at_its_end(old),
            lambda name: not (isinstance(name, SensorConstant) and name.owner in owners),
        )

    for one in track.receivers:
        one.adopt_place(mixture)
    track.rtk.change(moved)
    if track.jump and track.jump.dead_reckoning:
        track.jump = track.jump._replace(dead_reckoning=moved(track.jump.dead_reckoning))
    there, row = moved(mixture), mixture.leader
    track.ground = track.ground.shifted(there.means[row, POSITION] - mixture.means[row, POSITION])
    track.primary, aid.is_further, aid.neighbour, aid.has_baseline = source, False, None, False
    track.retune(track.given_settings)
    return there


def for_primary_fix(track: Track, mixture: Mixture) -> Mixture:
    """Without the states of ranges that have ended, and with a GNSS-only mixand."""
    if track.epochs.states:
        track.epochs = EpochModel()
        mixture = keeping(mixture, lambda name: isinstance(name, AID_STATES))
    return with_gnss_only(mixture) if track.settings.filter.recovery else mixture


def for_epoch(track: Track, mixture: Mixture, epoch: Epoch) -> Mixture:
    """With a rival at the latest fix of the ranges' own receiver, as often as beliefs switch.

    The error of its fixes is forgotten once they are no longer used, and so is a GNSS-only mixand
    that rested on them.
    """
    own, settings = track.receiver_of(""), track.settings
    if (errors := own.errors) and not (errors.is_rtk and epoch.time - own.heard_at < _RTK_LASTS_S):
        mixture = keeping(mixture, lambda name: name not in errors.names + errors.rate_names)
        mixture = mixture.take(track.has_ranges(epoch.time) | (mixture.beliefs != GNSS_ONLY))
        mixture = mixture.with_beliefs(mixture.beliefs & ~errors.flag)
        own.forget()
    fix, is_wanted = own.latest or epoch.own_fix, settings.fixes.use and settings.filter.recovery
    if not (fix and is_wanted and track.history.is_due(epoch.time)):
        return mixture
    own.latest, age_s = None, abs(epoch.time - fix.time)
    if age_s > RECENT_S or own.repeats.is_frozen:
        return mixture
    place, samples = place_of(fix, track.plane), track.history.samples
    return with_rival(mixture, fix, place, age_s, samples, own.errors, settings.fixes)
