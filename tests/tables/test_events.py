import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cablefx.support.errors import InputError
from cablefx.tables.events import parse_events


@pytest.mark.parametrize(
    "text",
    [
        "2.5\n6\n12\n",
        "2.5, 6, 12",
        "[2.5 6 12]",
        'Cell 3\n\n"time (s)";\n"0.0025";\n6e-3\n0.012\n',
        "# spike times in s\n0.0025\n0.006\n% the last\n0.012",
        "# t [us]\n2500\n6000\n12000",
        "seconds\n0.0025\n0.006\n0.012",
        "# a pulse of 2 s\nspikes\n2.5\n6\n12",
        "0.0025\n0.006\n0.012\n# spikes (s)",
        "time\n(s)\n0.0025\n0.006\n0.012",
        "2024-03-01 slice 2\nCurrent clamp spikes\n2.5\n6\n12",
        "spike times at random intervals\n2.5\n6\n12",
        "# Poisson train\n# interval = 5 ms\n2.5\n6\n12",
        "time\n2.5\ntime\n6\n12",
        "time (ms)\n2,5\n6,0\n12,0",
        "2,5\n6\n12",
        "2,5;6;12,0",
        "Voltage clamp\n2.5\n6\n12",
        "# gap junction\n# regular intervals\nhigh rate input\n2.5\n6\n12",
        "note,time (s)\nfirst,0.0025\n,0.006\nlast,0.012",
        "label:events\n3\n2.5\n6\n12",
        "label:cell 7\n3 1\n2.5\n6\n12",
        ",time (s)\n0,0.0025\n1,0.006\n2,0.012",
        "id;ISI (ms);time (ms)\n1;2,5;2,5\n2;3,5;6\n3;6;12",
        "IGOR\nWAVES spikes\nBEGIN\n2.5\n6\n12\nEND\n",
    ],
)
def test_layouts_and_units(text):
    assert parse_events(text).times == pytest.approx([2.5, 6, 12])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("2,5", "line 1: a comma"),
        ("2,5\n6,5", "line 1: a comma"),
        ("time\n1,250\n2,500", "line 2: the comma in '1,250' could mark decimals or thousands"),
        ("time\n#DIV/0!\n6", "line 2: the time is '#DIV/0!'"),
        ("nan\n6", "line 1: the time is 'nan'"),
        ("1O.5\n16", "line 1: the time is '1O.5'"),
        ("1.5\n2.5 3\n4", "line 2: the time is '2.5 3'"),
        ("about 2.5\n6", "line 1: 'about 2.5' could be"),
        ("2\n-6", "line 2: -6 is before"),
        ("time (samples)\n2", "the unit 'samples' is unknown"),
        ("# time (samples)\n2", "line 1: the unit 'samples' is unknown"),
        ("# time in s\ntime (ms)\n2", "line 1: this gives the time in s, but"),
        ("label:events\n4\n6\n10\n14", "line 2: this counts 4 rows, but 3 follow"),
        ("label:a\n1\n6\nlabel:b\n1\n7", "line 4: a second vector"),
        ("ISI (ms)\n10\n12", "names intervals"),
        ("interSpikeInterval\nms\n10\n12", "names intervals"),
        ("time since last spike\n10\n12", "names intervals"),
        ("label:isi_vec\n2\n10\n12", "names intervals"),
        ("# inter-event intervals in ms\n10\n12", "line 1 names intervals"),
        ("n,ISI (ms)\n1,10\n2,12", "column 2 .* names intervals"),
        ("duration (ms)\n10\n12", "does not name the times"),
        ("id,time\n1,\n2,", "does not name the times"),
        ("cell;time\nA;1\nB;2", "several sources"),
        ("Vm\n10\n12", "names a voltage"),
        ("1.5 3\n2.5 4", "unclear which holds"),
        ("gid,time\n1,2.5\n2,3.5", "several sources"),
        ("t,v\n0,-65\n0.1,-64\n0.2,-60", "seems to be a trace"),
    ],
)
def test_refusals(text, words):
    with pytest.raises(InputError, match=words):
        parse_events(text)


@pytest.mark.parametrize(
    ("text", "times", "words"),
    [
        ("3\n6\n10\n14", [3, 6, 10, 14], "3 is taken for one of the numbers"),
        ("3\n1.5\n10\n14", [1.5, 10, 14], "3 is taken for the count"),
        ("10\n12\n9", [10, 12, 9], "line 3: the time goes back"),
        ("time,weight\n2,0.1\n6,0.3", [2, 6], "column 2 ('weight') is not used"),
    ],
)
def test_an_open_choice_is_said(text, times, words):
    events = parse_events(text)
    assert events.times.tolist() == times
    assert words in events.notes[0]


@pytest.mark.parametrize("text", ["", "time (ms)\n", "label:events\n0\n"])
def test_a_file_may_have_no_events(text):
    assert parse_events(text).times.size == 0


@settings(max_examples=100)
@given(st.text("0123456789.,;e-#st() \n\"'[", max_size=20))
def test_any_text_gives_times_or_a_refusal(text):
    try:
        times = parse_events(text).times
    except InputError as error:
        assert str(error).endswith(".")
    else:
        assert ((times >= 0) & (times < float("inf"))).all()
