"""Any base: what casters and receivers do to its stream, and its antenna."""

from itertools import islice

import base_faults
import numpy as np
import pairs
import pytest
from drives import SHARED, judged, track
from helpers import needs_shared
from limits import hold

from gsf_localization import InputError, read_log
from gsf_localization.gnss.corrections.antennas import Antennas
from gsf_localization.gnss.formats.stream import StreamDecoder
from gsf_localization.gnss.records import RawEpoch

EPOCHS = 44


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("fault", base_faults.FAULTS[1:])
def test_no_fault_of_a_base_costs_the_fix(fault):
    estimates, said = base_faults.tracked("fujisawa", fault, EPOCHS)
    figures = pairs.figures_of(estimates[10:], pairs.drive_of("fujisawa").reference(print))
    assert said == []
    hold("a base that differs", figures, fault)
    assert figures["rmse"] < 0.05


@needs_shared
def test_satellites_whose_first_band_the_base_lacks_are_fixed_on_the_others():
    last = base_faults.tracked("fujisawa", "no first band of Galileo", 12)[0][-1]
    without = base_faults.tracked("fujisawa", "none", 12, overrides={"gnss.systems": "GJ"})[0][-1]
    assert last.fixed_ambiguities > without.fixed_ambiguities


@needs_shared
def test_two_kinds_of_message_are_no_slips():
    pair = base_faults.pair_of("kowloon_tong")
    decoded = {}
    for fault in ("none", "MSM4 and MSM6"):
        records = StreamDecoder(pair.base[0].time).feed(
            base_faults.base_bytes(pair, fault, 20), True
        )
        epochs = [one for one in records if isinstance(one, RawEpoch)][2:]
        decoded[fault] = [[(*one[:2], one.slipped) for one in raw.signals] for raw in epochs]
    assert len(decoded["none"]) == 18
    assert decoded["MSM4 and MSM6"] == decoded["none"]


@needs_shared
def test_glonass_keeps_its_phases_in_msm4_which_lacks_its_channels(tmp_path):
    pair = base_faults.pair_of("kowloon_tong")
    (tmp_path / "base").write_bytes(base_faults.base_bytes(pair, "MSM4 alone", 45))
    ours, right = (
        list(islice(read_log(pair.drive.input, nav=pair.drive.nav, base=[base]), 41))[-1]
        for base in (tmp_path / "base", pair.drive.base[0])
    )
    rows = [at for at, name in enumerate(right.satellites) if name[0] == "R"]
    gaps = (ours.carriers.phases - right.carriers.phases)[rows]
    assert (np.isfinite(gaps) == np.isfinite(right.carriers.phases[rows])).all()
    assert np.nanmax(np.abs(gaps)) < 0.01


@needs_shared
@pytest.mark.slow
def test_a_caster_that_changes_station_before_it_says_so():
    case = SHARED / "cases" / "base_changes_before_1005"
    log = read_log(case / "rover.obs.gz", nav=[case / "mixed.nav.gz"], base=[case / "base.rtcm3"])
    estimates = track(log)
    errors = judged(estimates, np.loadtxt(case / "truth.csv", delimiter=",", skiprows=1)).errors
    assert errors.max() < 3.0
    assert errors[57:].max() < 0.05
    assert {one.solution for one in estimates[57:]} == {"fixed"}


def antex(folder, up_mm="100.00"):
    lines = [("     1.4            M", "ANTEX VERSION / SYST"), ("", "END OF HEADER")]
    lines += [("", "START OF ANTENNA"), ("MADEUP01        NONE", "TYPE / SERIAL NO")]
    lines += [("     0.0  90.0  45.0", "ZEN1 / ZEN2 / DZEN")]
    for band in ("G01", "G02"):
        lines += [(f"   {band}", "START OF FREQUENCY")]
        lines += [(f"      0.00      0.00{up_mm:>10}", "NORTH / EAST / UP")]
        lines += [("   NOAZI    0.00    1.00    0.00", ""), (f"   {band}", "END OF FREQUENCY")]
    path = folder / "antennas.atx"
    path.write_text("".join(f"{text:60}{label}\n" for text, label in lines))
    return path


@needs_shared
def test_the_bases_phase_centre_is_taken_from_antex_or_else_widens_the_height(tmp_path):
    overrides = {"gnss.antex_file": str(antex(tmp_path))}
    unknown, known = (
        base_faults.tracked("fujisawa", "none", 6, name, overrides)[0][-1]
        for name in ("OTHER           NONE", "MADEUP01        SCIS")
    )
    assert known.altitude - unknown.altitude == pytest.approx(0.1, abs=0.005)
    assert known.covariance[2, 2] < 0.04**2 < 0.08**2 < unknown.covariance[2, 2]


def test_a_file_that_is_no_antex_is_refused_by_name(tmp_path):
    with pytest.raises(InputError, match="line 7"):
        Antennas(antex(tmp_path, "many"))
    (tmp_path / "other").write_text("time,speed\n")
    with pytest.raises(InputError, match="no ANTEX file"):
        Antennas(tmp_path / "other")
