"""The NTRIP client and the bridge, against casters on loopback."""

import gzip
import math
import os
import shutil
import ssl
import subprocess

import pytest
from casters import MOUNT, PASSWORD, USER, real_caster, scripted_caster
from encoders import station_message

from gsf_localization import InputError
from gsf_localization.gnss.corrections import ntrip
from gsf_localization.gnss.formats import nmea
from gsf_localization.gnss.formats.stream import StreamDecoder
from gsf_localization.messages.types import BYTES, FIX, Message

DATA = station_message(1, (4e6, 1e6, 4.8e6)) + bytes(range(231))
TABLE = b"STR;OTHER;Town;RTCM 3.2\r\nENDSOURCETABLE\r\n"


@pytest.fixture(autouse=True)
def secrets(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv(ntrip.PASSWORD, PASSWORD)
    for name in (ntrip.PASSWORD_FILE, ntrip.USER):
        monkeypatch.delenv(name, raising=False)


def stream(port, mount=MOUNT, scheme="ntrip", gga=b""):
    return ntrip.corrections(
        ntrip.caster_of(f"{scheme}://{USER}@127.0.0.1:{port}/{mount}"), lambda: gga
    )


@pytest.mark.parametrize("version", ["1.0", "2.0"])
def test_a_real_caster_sends_and_refuses(version, monkeypatch):
    with real_caster(DATA, version) as port:
        chunks = stream(port)
        assert DATA in next(chunks) + next(chunks) + next(chunks)
        with pytest.raises(ntrip.Refused, match=f"no mount point OTHER; it has {MOUNT}"):
            next(stream(port, "OTHER"))
        monkeypatch.setenv(ntrip.PASSWORD, "wrong")
        with pytest.raises(ntrip.Refused, match="refuses this user name or password"):
            next(stream(port))
        monkeypatch.delenv(ntrip.PASSWORD)
        with pytest.raises(ntrip.Refused, match=ntrip.PASSWORD):
            next(stream(port))


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_tls_needs_a_certificate_that_is_trusted(tmp_path, monkeypatch):
    pem = tmp_path / "caster.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=caster"
    request += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [*request.split(), "-keyout", pem, "-out", tmp_path / "crt"],
        capture_output=True,
        check=True,
    )
    pem.write_text(pem.read_text() + (tmp_path / "crt").read_text())
    with real_caster(DATA, certificate=str(pem)) as port:
        with pytest.raises(ssl.SSLCertVerificationError):
            next(stream(port, scheme="ntrips"))
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "crt"))
        assert DATA.startswith(next(stream(port, scheme="ntrips"))[:256])


def test_a_network_gets_the_place_and_may_answer_in_chunks():
    gga = nmea.gga(1_700_000_000.0, -33.9999999, 151.25, 40.0)
    head = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
    with scripted_caster(head, b"3\r\nab\n\r\nA;x=1\r\n0123456789\r\n0\r\n\r\n") as (port, heard):
        found = []
        with pytest.raises(ConnectionError, match="closed"):
            found.extend(stream(port, gga=gga))
    assert b"".join(found) == b"ab\n0123456789"
    assert b"Ntrip-GGA: " + gga in heard[0]
    assert heard[1] == gga
    (fix,) = StreamDecoder(1.7e9).feed(gga, last=True)
    assert fix[:3] == pytest.approx((-34.0, 151.25, 40.0))


@pytest.mark.parametrize(
    "answer",
    [b"", b"SSH-2.0\r\n", b"HTTP/1.1 503 Busy\r\n\r\n", b"HTTP/1.1 200 OK\r\n" + b"x" * 70_000],
)
def test_other_answers_end_in_a_plain_error(answer):
    with scripted_caster(answer) as (port, _), pytest.raises(ConnectionError):
        next(stream(port))


def chunked(*parts):
    return b"".join(b"%x\r\n%b\r\n" % (len(part), part) for part in parts)


@pytest.mark.parametrize(
    ("answer", "data"),
    [
        (b"HTTP/1.1 200 OK\r\n" + DATA, DATA),
        (b"HTTP/1.1 200 OK\r\nServer: x\r\n" + DATA, DATA),
        (b"ICY 200 OK\r\nServer: x\r\n\r\n" + DATA, DATA),
        (b"ICY 200 OK\r\n\r\n", b""),
        (
            b"HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\nTransfer-Encoding: chunked\r\n\r\n"
            + chunked(gzip.compress(DATA[:99], mtime=0), gzip.compress(DATA[99:], mtime=0)),
            DATA,
        ),
    ],
    ids=["no blank line", "none after a header", "ICY with headers", "nothing", "gzip"],
)
def test_only_the_data_of_an_answer_is_passed_on(answer, data):
    found = []
    with scripted_caster(answer) as (port, _), pytest.raises(ConnectionError, match="closed"):
        found.extend(stream(port))
    assert b"".join(found) == data


@pytest.mark.parametrize(
    ("rest", "words"),
    [
        (
            b"Content-Type: text/plain\r\nContent-Length: 41\r\n\r\n" + TABLE,
            "point BASE; it has OTHER",
        ),
        (b"Transfer-Encoding: chunked\r\n\r\n" + chunked(TABLE), "point BASE; it has OTHER"),
        (b"Content-Encoding: br\r\n\r\nx", "packs its data as br"),
        (b"\r\n<html>", "web server"),
    ],
)
def test_an_answer_of_ok_may_be_a_refusal(rest, words):
    with (
        scripted_caster(b"HTTP/1.1 200 OK\r\n" + rest) as (port, _),
        pytest.raises(ntrip.Refused, match=words),
    ):
        next(stream(port, "BASE"))


def test_the_password_comes_from_the_environment_or_a_file(monkeypatch, tmp_path):
    url = "ntrip://caster.example/MOUNT"
    monkeypatch.delenv(ntrip.PASSWORD)
    (tmp_path / ".netrc").write_text("machine caster.example login me password one\n")
    (tmp_path / ".netrc").chmod(0o600)
    assert ntrip.caster_of(url) == ntrip.Caster("caster.example", 2101, "MOUNT", False, "me", "one")
    (tmp_path / "secret").write_text("t w o\r\n")
    monkeypatch.setenv(ntrip.PASSWORD_FILE, str(tmp_path / "secret"))
    caster = ntrip.caster_of(url)
    assert caster.password == "t w o"
    assert "t w o" not in f"{caster} {caster!r}"


@pytest.mark.parametrize(
    "url",
    [
        "ntrip://me:hush@host/MOUNT",
        "ntrip://me:hu/sh#@host/M",
        "ntrip://host:hush/M",
        "ntrip://host",
    ],
)
def test_a_bad_address_is_refused_without_being_repeated(url):
    with pytest.raises(InputError, match="address") as caught:
        ntrip.caster_of(url)
    assert "hu" not in str(caught.value)


@pytest.mark.ros
@pytest.mark.slow
def test_the_bridge_publishes_corrections_and_passes_them_on(ros):
    from rcl_interfaces.srv import ListParameters

    heard, (receiver, device) = ros.listen("gnss/base", BYTES), os.openpty()
    os.set_blocking(receiver, False)
    with real_caster(DATA) as port:
        url = f"ntrip://{USER}@127.0.0.1:{port}/{MOUNT}"
        bridge = ros.tool("bridge", os.ttyname(device), "--ntrip", url, "--to-receiver")
        ros.until(lambda: len(heard) > 3)
    assert DATA in b"".join(bytes(one.data) for one in heard)
    assert DATA in os.read(receiver, 4096)
    assert ros.call("/gsf_bridge/list_parameters", ListParameters).result.names
    assert ros.interrupt(bridge) == 0
    assert "corrections are coming" in bridge.log.read_text()
    assert PASSWORD not in bridge.log.read_text()


@pytest.mark.ros
def test_the_bridge_tells_a_network_the_place_and_comes_back(ros):
    place = Message(
        "gsf/epoch_fix",
        FIX,
        {"latitude": 48.5, "longitude": 2.25, "altitude": math.nan, "status": {"status": 0}},
    )
    with scripted_caster(b"ICY 200 OK\r\n", DATA) as (port, heard):
        bridge = ros.tool("bridge", f"ntrip://127.0.0.1:{port}/VRS")
        ros.until(lambda: ros.send(place) or len(heard) >= 4)
    assert b"4830.0000,N,00215.0000,E" in heard[1]
    assert "the caster has closed the connection; trying again" in bridge.log.read_text()
