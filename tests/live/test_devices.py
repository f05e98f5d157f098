import sys

import pytest

import sshybrid
from sshybrid.acoustics.array import array_wiring
from sshybrid.live.devices import Device, DeviceError, choose_input, choose_output


def devices(side, *described, default=0):
    return [
        Device(side, number, name, "ALSA", channels, 48_000, 0.01, number == default)
        for number, (name, channels) in enumerate(described)
    ]


LAPTOP = ("Built-in", 2), ("pulse", 32), ("ReSpeaker 4 Mic Array (UAC1.0)", 6), ("Mixer 2", 8)
BOARD = array_wiring(sshybrid.load_array("respeaker4"))  # four microphones among six channels


def test_the_device_with_just_the_arrays_channels_is_picked():
    device, channels = choose_input(devices("input", *LAPTOP), None, BOARD)
    assert (device.number, channels) == (2, 6)


def test_a_doubtful_pick_is_named():
    with pytest.warns(sshybrid.SSHybridWarning, match=r"first 6 of input 1 \(pulse\)"):
        assert choose_input(devices("input", *LAPTOP[:2]), None, BOARD)[1] == 6
    with pytest.warns(sshybrid.SSHybridWarning, match=r"Several .* input 1 \(b\) is used"):
        choose_input(devices("input", ("a", 6), ("b", 6), default=1), None, BOARD)


@pytest.mark.parametrize(
    ("name", "number"), [("respeaker", 2), ("2", 2), (" PULSE", 1), ("r 2", 3)]
)
def test_a_device_is_named_by_its_number_or_part_of_its_name(name, number):
    assert choose_input(devices("input", *LAPTOP), name, BOARD)[0].number == number


def test_a_device_with_the_microphones_alone_will_do_if_named():
    assert choose_input(devices("input", ("four", 4)), "four", BOARD)[1] == 4


@pytest.mark.parametrize(
    ("count", "name", "message"),
    [
        (1, None, "No input device has the array's 6 channels.*list devices"),
        (4, "built", r"needs 6 channels, but input 0 \(Built-in\) has 2"),
        (4, "4", "no input device '4'"),
        (4, "mi", r"Several devices match 'mi': 2 .*, 3 "),
    ],
)
def test_an_unsuitable_input_is_refused(count, name, message):
    with pytest.raises(DeviceError, match=message):
        choose_input(devices("input", *LAPTOP[:count]), name, BOARD)


def test_the_default_output_gets_both_ears():
    outputs = devices("output", ("phone", 1), ("headphones", 8), default=1)
    assert choose_output(outputs, None, 1) == (outputs[1], 2)
    assert choose_output(outputs, "phone", 1) == (outputs[0], 1)
    with pytest.raises(DeviceError, match="asks for 2 channels"):
        choose_output(outputs, "phone", 2)
    with pytest.raises(DeviceError, match="no output device"):
        choose_output([], None, 1)


def test_devices_are_listed(cli, cards):
    assert [line.split() for line in cli("list", "devices").out.splitlines()[1:]] == [
        ["input", "0", "array", "(ALSA):", "128", "channels,", "44100", "Hz,", "default"],
        ["output", "1", "default", "(ALSA):", "128", "channels,", "44100", "Hz,", "default"],
    ]


@pytest.mark.parametrize("command", [("list", "devices"), ("live", "-a", "easycom")])
@pytest.mark.parametrize(
    ("failure", "remedy"),
    [
        ("OSError('PortAudio library not found')", "apt install libportaudio2"),
        ("ImportError", '".[live]"'),
    ],
)
def test_what_is_missing_is_named(cli, tmp_path, monkeypatch, command, failure, remedy):
    (tmp_path / "sounddevice.py").write_text(f"raise {failure}")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "sounddevice", raising=False)
    result = cli(*command)
    assert (result.status, result.out) == (2, "")
    assert remedy in result.err
