from pathlib import Path

import numpy as np
import pytest
from helpers import CABLE, changed, refusal, solve, succeed, summary, write
from hypothesis import given, settings
from hypothesis import strategies as st

from cablefx import InputError
from cablefx.case.toml import override
from cablefx.tables.protocol import parse_protocol, read_protocol

CLEAN = "time,current\n0,0\n0.25,0\n0.25,1.5\n0.62,1.5\n0.62,0\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace("\n", "\r").encode("utf-16-le"),
        ("Impulsion à 20 °C\n\n" + SEMICOLONS).encode("cp1252"),
        ("sep=;\n" + SEMICOLONS).encode(),
        ("Cell 3, trial 2\n" + CLEAN.replace("\n", ",,\n,,\n")).encode(),
        CLEAN.replace(",", "\t").replace(".", ",").encode(),
        CLEAN.replace(",", "   ").encode(),
        CLEAN.removeprefix("time,current\n").encode(),
        ("# note\n" + CLEAN.replace("current\n", "current\nms,nA\n")).encode(),
        "\n".join('"' + line.replace(";", '","') + '"' for line in SEMICOLONS.split()).encode(),
        "\n".join(", ".join(line.split(",")[::-1]).title() for line in CLEAN.split()).encode(),
        "\n".join(f"{n or ''},{line}" for n, line in enumerate(CLEAN.split())).encode(),
    ],
    ids=range(13),
)
def test_variants_give_the_clean_result(data):
    Path("p.csv").write_bytes(data)
    protocol = read_protocol(Path("p.csv"))
    assert protocol.times.tolist() == [0, 0.25, 0.25, 0.62, 0.62]
    assert protocol.values.tolist() == [0, 0, 1.5, 1.5, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,current\n0,0\n0,5,1,5\n", "line 3.*semicolons"),
        ("0;0\n1,000;2\n", "line 2.*thousands"),
        ("0;0,5\n1.000;2\n", "line 1.*thousands"),
        ("t,i\n0,O.1\n1,1\n2,1\n", "line 2"),
        ("0,0\n1,\n2,1\n", "line 2.*current"),
        ("0,0\n2,1\n1,1\n", "line 3.*goes back"),
        ("0,0\n1,nan\n2,0\n", "line 2"),
        ("0,0\n#VALUE!,1\n2,0\n", "line 2"),
        ("a,b,c\n0,0,0\n1,1,1\n", "unclear"),
        ("", "two or more rows"),
    ],
)
def test_ambiguous_or_broken_files_name_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse_protocol(text)


@pytest.mark.parametrize(
    "text",
    [
        "Time (s),I [pA]\n0,0\n0.5,200",
        "# note\n# i_pA t_s\n0 0\n200 0.5",
        "t (s) I (pA)\n0 0\n0.5 200",
    ],
)
def test_units_in_the_header_are_converted_for_a_neuron(text):
    protocol = parse_protocol(text, convert_units=True)
    assert (protocol.times[1], protocol.values[1]) == (500, 0.2)


def test_a_bare_a_is_not_taken_for_amperes():
    with pytest.raises(InputError, match="name or a unit"):
        parse_protocol("time,current A\n0,0\n1,1", convert_units=True)


@settings(max_examples=500)
@given(st.one_of(st.text(max_size=40), st.text('0125.,;\n\t "-et#', max_size=40)))
def test_any_text_is_read_or_cleanly_refused(text):
    try:
        protocol = parse_protocol(text)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert np.isfinite([protocol.times, protocol.values]).all()


@pytest.mark.parametrize("start", ["averaged", "none"])
def test_a_protocol_acts_like_its_expression(start):
    Path("p.csv").write_text(CLEAN)
    by_file, by_formula = (
        solve(CABLE, time={"start": start}, stimulus=[{"at": [0.4], **current}]).probes["p"]
        for current in ({"file": "p.csv"}, {"current": "1.5*pulse(t, 0.25, 0.62)"})
    )
    assert by_file.max() > 0.01
    np.testing.assert_allclose(by_file, by_formula, rtol=0, atol=1e-12)


@pytest.fixture
def soma():
    """A sphere with a time constant of 20 ms and a resistance of 1591.55 MΩ."""
    Path("soma.swc").write_text("1 1 0 0 0 10 -1\n2 3 10 0 0 0.01 1\n3 3 10.1 0 0 0.01 2\n")
    return {
        "model": {"gamma": 1},
        "mesh": {"file": "soma.swc"},
        "time": {"end": 20, "steps": 200},
        "probes": {"p": "soma"},
    }


def test_column_and_units_reach_a_neuron(soma):
    Path("p.csv").write_text("0,7,10\n0.02,7,10\n")
    stimulus = [{"at": "soma", "file": "p.csv", "column": 3, "units": ["s", "pA"]}]
    result = solve(soma, stimulus=stimulus)
    assert result.probes["p"][-1] + 65 == pytest.approx(15.9155 * (1 - np.exp(-1)), rel=1e-3, abs=0)
    assert "p.csv" not in " ".join(result.summary["notes"])
    assert (
        "stimulus[0]: p.csv, column 3, 2 rows, t = 0 to 20 ms, peak 0.01 nA, read as s and pA"
        in succeed("check", write(changed(soma, stimulus=stimulus))).stdout
    )


def test_a_clamp_follows_a_file_and_holds_its_first_value_before_it(soma):
    Path("v.csv").write_text("t (s),Vm (V)\n0.005,-0.07\n0.015,-0.05\n")
    result = solve(soma, clamp=[{"at": "soma", "file": "v.csv"}])
    expected = np.clip(-70 + 2 * (np.linspace(0, 20, 201) - 5), -70, -50)
    np.testing.assert_allclose(result.probes["p"], expected, rtol=0, atol=1e-9)
    assert "its last voltage, -50, is held" in " ".join(result.summary["notes"])


def test_the_file_of_a_clamp_counts_by_content(soma):
    def identity_with(name, level):
        Path(name).write_text(f"0,{level}\n20,{level}\n")
        succeed("run", write(changed(soma, clamp=[{"at": "soma", "file": name}])))
        return summary("results/case")["identity"]

    assert identity_with("a.csv", -70) == identity_with("b.csv", -70) != identity_with("a.csv", -60)


def test_setting_an_expression_replaces_the_file_and_its_keys():
    tables = {"clamp": [{"file": "v.csv", "column": 2, "units": ["s", "V"]}]}
    override(tables, {"clamp[0].voltage": -70})
    assert tables == {"clamp": [{"voltage": -70}]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"file": "p.csv", "units": ["pA", "s"]}, "units: 'pA' is no unit of time"),
        ({"file": "p.csv", "units": ["s", "mV"]}, "units: 'mV' is no unit of current"),
        ({"file": "p.csv", "units": "pA"}, "units: give two"),
        ({"file": "p.csv", "column": -1}, "column: -1 is out of range"),
        ({"current": 1, "column": 2}, "column is for a file"),
        ({"file": "p.csv", "units": ["s", "pA"]}, "units is for neurons"),
    ],
)
def test_wrong_keys_are_refused(keys, message):
    assert message in refusal(CABLE, stimulus=[{"at": [0.4], **keys}])


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("0,0\n5,0.1\n6,0\n", None),
        ("t (s),I (pA)\n0,0\n0.01,100\n10,0\n", None),
        ("0,0\n0.01,0.1\n0.04,0\n", "far shorter"),
        ("0,0\n10000,0.1\n40000,0\n", "far longer"),
        ("t (ms),I\n0,0\n30,0\n31,0.1\n40,0\n", "nothing happen"),
        ("0,0\n10,100\n40,0\n", "peak, 100 nA"),
        ("0,0\n10,-1e-10\n40,0\n", "peak, -1e-10 nA"),
        ("t,I (A)\n0,0\n10,0.1\n40,0\n", "peak, 1e+08 nA"),
        ("t,I\n0,0\n1,0\n1,0.2\n1,0.1\n40,0\n", "enough digits"),
        ("0,0\n10,0.1\n", "is held"),
    ],
)
def test_warnings_for_a_run_of_25_ms(text, warning):
    cautions = parse_protocol(text, convert_units=True).cautions(25)
    assert len(cautions) == bool(warning)
    assert all(warning in caution for caution in cautions)


def test_other_meshes_take_the_numbers_as_they_stand_and_say_so():
    protocol = parse_protocol("t (s),I (pA)\n0,0\n1,200")
    assert protocol(np.array([0.5])) == 100
    assert "(s, pA) are converted only for a neuron" in protocol.cautions(1)[0]
