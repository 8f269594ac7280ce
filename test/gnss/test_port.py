"""What the bridge tells a u-blox, read back by pyubx2."""

import io

import pytest
from pyubx2 import GET, SET, UBXMessage, UBXReader

from gsf_localization import InputError, load_settings
from gsf_localization.gnss.formats.framing import ubx_frame
from gsf_localization.gnss.formats.ubx import RAWX
from gsf_localization.gnss.port import Port, check_address
from gsf_localization.gnss.receiver import Receiver

EPOCH = ubx_frame(RAWX, bytes(16))


def keys_set(data):
    """By the first command, so that a key which the receiver lacks cannot spoil it."""
    (_, message), *_ = UBXReader(io.BytesIO(data), msgmode=SET)
    return [name.removeprefix("CFG_MSGOUT_UBX_RXM_") for name in vars(message) if "MSGOUT" in name]


@pytest.mark.parametrize(
    ("source", "answer", "name"),
    [
        ("/dev/ttyACM7", b"", "USB"),
        ("/dev/ttyAMA7", b"", "UART1"),
        ("/dev/ttyUSB7", UBXMessage("CFG", "CFG-PRT", GET, portID=2).serialize(), "UART2"),
        ("tcp://127.0.0.1:1", UBXMessage("MON", "MON-COMMS", GET, outputPort=4).serialize(), "USB"),
    ],
)
def test_raw_output_is_switched_on_for_the_port_in_use_alone(source, answer, name):
    port = Port(source, 115_200, True)
    assert port.commands(0.0)
    port.hear(answer, 0.1)
    assert keys_set(port.commands(3.0)) == [f"RAWX_{name}", f"SFRBX_{name}"]


def test_commands_come_again_only_when_raw_output_has_ended():
    port, sent = Port("/dev/ttyACM7", 115_200, True), []
    for second in range(120):
        sent += [second] * bool(port.commands(second))
        port.hear(EPOCH * (second < 70), second)
    assert sent == [0, 3, 99, 102]


@pytest.mark.parametrize(
    ("source", "baud", "size", "is_named"),
    [
        *(("/dev/ttyS7", 38_400, 100, True), ("/dev/ttyS7", 115_200, 11_000, True)),
        *(("/dev/ttyS7", 115_200, 3000, False), ("/dev/ttyACM7", 9600, 900, False)),
    ],
)
def test_a_uart_that_is_too_slow_is_named(source, baud, size, is_named):
    port = Port(source, baud, True)
    for second in range(12):
        port.hear(EPOCH + bytes(size), second)
    assert ("too low" in port.problem) == is_named


def test_a_receiver_that_refuses_may_have_no_raw_measurements():
    receiver = Receiver(load_settings().gnss, print)
    list(receiver.feed(UBXMessage("ACK", "ACK-NAK", GET, clsID=6, msgID=1).serialize()))
    assert "has refused" in receiver.lack() and "it has none" in receiver.lack()


@pytest.mark.parametrize(
    "source", ["me:hush@host:2101/M", "http://me:hush@host/M", "tcp://me:hush@h:1"]
)
def test_an_address_with_a_password_is_not_repeated(source):
    with pytest.raises(InputError) as caught:
        check_address(source)
    assert "hush" not in str(caught.value)
