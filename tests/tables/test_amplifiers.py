"""What amplifiers write: commands, filters, means, old headers and NWB's conventions."""

import struct
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from helpers import shared
from hypothesis import given, settings
from hypothesis import strategies as st

from cablefx.model.conditions import Clamp
from cablefx.support.errors import InputError
from cablefx.tables.files import read_series
from cablefx.tables.protocol import read_protocol

pyabf = pytest.importorskip("pyabf")
pynwb = pytest.importorskip("pynwb")

COUNTS = np.arange(1280, dtype="<i2")
# The output follows its epochs from -70 mV: 10 ms at -80, then 5 mV more in each sweep.
STEP = [("h", 2296, 1), ("h", 2300, 1), ("h", 2308, 1), ("f", 2348, -80), ("i", 2508, 100)]
RISING = [*STEP, ("f", 2428, 5)]
TELEGRAPH = [("h", 4512, 1), ("f", 4576, 4), ("f", 4640, 5000)]


def read(path, column=None, quantity="voltage"):
    return read_series(path, quantity, column=column, convert_units=True)


def abf(*changes, samples=COUNTS, blocks=12, lengths=()):
    """An ABF 1 file of two sweeps at 10 kHz, in which a count is 0.01 mV."""
    header = bytearray(512 * blocks)
    body = samples.tobytes().ljust(5120, b"\0")
    fields = [("4s", 0, b"ABF "), ("f", 4, 1.83 if blocks == 12 else 1.5), ("h", 8, 5)]
    fields += [("i", 10, len(samples)), ("i", 16, 2), ("i", 40, blocks), ("h", 120, 1)]
    fields += [("i", 92, blocks + 10), ("i", 96, len(lengths)), ("f", 122, 100), ("f", 244, 10)]
    fields += [("i", 252, 1000), ("f", 730, 1), ("f", 922, 1), ("f", 1050, 1), ("8s", 602, b"mV")]
    for code, byte, value in [*fields, ("8s", 1346, b"mV"), ("f", 1394, -70), *changes]:
        struct.pack_into(f"<{code}", header, byte, value)
    path = Path("cell.abf")
    path.write_bytes(header + body + b"".join(struct.pack("<2i", 0, n) for n in lengths))
    return path


def test_a_real_model_cell():
    path = shared("abf/model_vc_step.abf")
    command = read(path, "command 1")
    assert command.times == pytest.approx([0, 7.8, 7.8, 207.8, 207.8, 500])
    assert list(command.values) == [-70, -70, -80, -80, -70, -70]
    mean = read(path, "mean", "current")
    assert mean.values * 1000 == pytest.approx(pyabf.ABF(path).data.reshape(20, -1).mean(0), 1e-4)
    assert (mean.filter_hz, mean.notes) == (2000, ())


def test_a_real_family_of_steps():
    path = shared("abf/File_axon_5.abf")
    file = pyabf.ABF(path)
    file.setSweep(8)
    command = read_protocol(path, column="command 9", convert_units=True)
    assert command(file.sweepX * 1000 + 0.01) * 1000 == pytest.approx(file.sweepC)
    assert read(path, 9).filter_hz == 3000


@pytest.mark.parametrize(
    ("changes", "times", "levels"),
    [
        (RISING, [0.9, 1.1, 10.9, 11.1], [-70, -75, -75, -70]),
        ([*STEP, ("i", 2588, 50)], [15.9, 16.1], [-80, -70]),
        ([*STEP, ("h", 2308, 2)], [1, 6, 12], [-70, -75, -70]),
        ([*STEP, ("h", 2308, 3), ("i", 2136, 40), ("i", 2216, 10)], [1.5, 3, 5.5], [-80, -70, -80]),
        ([*RISING, ("h", 2304, 1)], [0.5, 60], [-80, -75]),
    ],
    ids=["step", "longer", "ramp", "train", "kept"],
)
def test_the_second_sweeps_command(changes, times, levels):
    command = read_protocol(abf(*changes), "voltage", column="command 2", convert_units=True)
    assert command(times) == pytest.approx(levels)


@pytest.mark.parametrize(
    ("changes", "column", "words"),
    [
        (RISING, "mean", "commands of 'sweep 1'.* differ"),
        ([*STEP, ("h", 2300, 2)], "command 1", "separate stimulus file"),
        ([*STEP, ("h", 3360, 1)], "command 1", "user list"),
    ],
)
def test_a_command_that_is_not_known_is_refused(changes, column, words):
    with pytest.raises(InputError, match=words):
        read(abf(*changes), column)


def test_the_mean_with_the_amplifiers_gain_and_filter():
    mean = read(abf(*STEP, *TELEGRAPH), "mean")
    assert mean.values == pytest.approx((COUNTS[:640] + 320) / 400)
    assert (mean.filter_hz, mean.notes) == (5000, ())
    assert "gain" in read(abf(*TELEGRAPH, ("f", 4, 1.3)), 1).notes[0]


def test_samples_are_not_taken_for_a_long_header():
    series = read(abf(samples=np.ones(2560, "<i2"), blocks=4), 1)
    assert series.values == pytest.approx(0.01)


def test_unequal_sweeps_of_floats():
    path = abf(("h", 100, 1), samples=COUNTS.astype("<f4"), lengths=[280, 1000])
    assert list(read(path, 2).values) == list(COUNTS[280:])
    with pytest.raises(InputError, match=r"times of .* differ"):
        read(path, "mean")


def test_two_clocks():
    series = read(abf(("f", 126, 1000), ("i", 194, 100)), 1)
    assert series.times[[100, 101, -1]] == pytest.approx([10, 11, 549])


def test_an_input_listed_twice():
    second = [("f", 734, 1), ("f", 926, 2), ("f", 1054, 1), ("8s", 610, b"nA")]
    series = read(abf(("h", 120, 2), *second), 1, "current")
    assert series.values == pytest.approx(COUNTS[1:640:2] / 200)
    assert "twice" in series.notes[0]


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "utf-8"])
def test_the_micro_sign(encoding):
    series = read(abf(("8s", 602, "µV".encode(encoding))), 1)
    assert series.values == pytest.approx(COUNTS[:640] * 1e-5)


@pytest.mark.parametrize("micro", [b"\xb5", b"\xe6"])
def test_the_micro_sign_in_version_2(micro):
    real, path = shared("abf/model_vc_step.abf"), Path("cell.abf")
    path.write_bytes(real.read_bytes().replace(b"\0pA\0", b"\0" + micro + b"A\0", 1))
    expected = read(real, 1, "current").values * 1e6
    assert read(path, 1, "current").values == pytest.approx(expected)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.sampled_from([4, 8, 10, 14, 16, 40, 92, 96, 120, 122, 126, 244, 252, 410, 922, 2308, 2508]),
    st.binary(min_size=4, max_size=4),
    st.sampled_from([2, "mean", "command 2"]),
)
def test_a_damaged_header_is_read_or_refused(byte, damage, column):
    try:
        series = read(abf(*STEP, ("4s", byte, damage)), column)
    except InputError as error:
        assert "cell.abf" in str(error)
    else:
        assert np.isfinite([series.times, series.values]).all()


def nwb(*sweeps, filtering="4-pole Bessel, 2.5 kHz"):
    """An NWB file with a sweep at 1 kHz for each (stimulus's delay in s, pA, response in mV)."""
    file = pynwb.NWBFile("synthetic", "test", datetime(2020, 1, 1, tzinfo=UTC))
    device = file.create_device(name="amplifier")
    electrode = file.create_icephys_electrode(
        name="pipette", description="none", device=device, filtering=filtering
    )
    for number, (delay, current, voltage) in enumerate(sweeps):
        both = {"electrode": electrode, "gain": 1.0, "rate": 1e3, "sweep_number": np.uint32(number)}
        start, ones = 100.0 + number, np.ones(50)
        response = pynwb.icephys.CurrentClampSeries(
            name=f"v{number}", data=voltage * ones, conversion=1e-3, starting_time=start, **both
        )
        stimulus = pynwb.icephys.CurrentClampStimulusSeries(
            name=f"i{number}", data=current * ones * 1e-12, starting_time=start + delay, **both
        )
        file.add_acquisition(response)
        file.add_stimulus(stimulus)
    return file


def saved(file):
    with pynwb.NWBHDF5IO("cell.nwb", "w") as stream:
        stream.write(file)
    return Path("cell.nwb")


@pytest.mark.parametrize(("delay", "starts"), [(0.01, [10, 0]), (-0.01, [0, 10])])
def test_stimulus_and_response_keep_their_offset(delay, starts):
    path = saved(nwb((delay, 50, -70), (delay, 50, -60)))
    command, mean = read(path, "command 1", "current"), read(path, "mean")
    assert [command.times[0], mean.times[0]] == pytest.approx(starts)
    assert (command.values, mean.values) == (pytest.approx(0.05), pytest.approx(-65))
    assert mean.filter_hz == 2500


def test_nwb_sweeps_that_differ():
    path = saved(nwb((0, 50, -70), (0, 60, -60), filtering="high-pass at 1 Hz"))
    with pytest.raises(InputError, match=r"commands of .* differ"):
        read(path, "mean")
    first = read(path, Clamp(at="soma", file=str(path), column=0).column)
    assert (first.values, first.filter_hz) == (pytest.approx(-70), None)


def test_the_unit_that_an_nwb_file_states():
    path = saved(nwb((0, 50, -70)))
    with pytest.importorskip("h5py").File(path, "r+") as file:
        file["acquisition/v0/data"].attrs.update(unit="mV", conversion=1.0)
    series = read(path)
    assert series.values == pytest.approx(-70)
    assert "NWB prescribes volts" in series.notes[0]


@pytest.mark.parametrize("factors", [[4.0], [4.0, 0.5]])
def test_each_channel_has_its_conversion(factors):
    file = nwb()
    group = file.create_electrode_group("shank", "none", "cortex", file.devices["amplifier"])
    for _ in factors:
        file.add_electrode(group=group, location="cortex")
    file.add_acquisition(
        pynwb.ecephys.ElectricalSeries(
            name="probe",
            data=np.ones((9, len(factors))).squeeze(),
            electrodes=file.create_electrode_table_region(list(range(len(factors))), "all"),
            channel_conversion=factors,
            conversion=1e-3,
            offset=-0.07,
            rate=1e3,
        )
    )
    column = "probe channel 2" if len(factors) > 1 else None
    assert read(saved(file), column).values == pytest.approx(factors[-1] - 70)
