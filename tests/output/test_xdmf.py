"""The index of the snapshots."""

import xml.etree.ElementTree as ET
from pathlib import Path
from unittest import mock

from cablefx.output import xdmf


def test_the_index_is_whole_after_every_snapshot_and_seldom_rewritten():
    path = Path("fields.xdmf")
    entries = [
        xdmf.snapshot_entry("interval", 4, 5, k / 4, f"u_{k}.h5", companions=["radius"])
        for k in range(120)
    ]
    with mock.patch.object(xdmf, "write_text", wraps=xdmf.write_text) as rewrite:
        index = xdmf.SeriesIndex(path, entries[:2])
        for count in range(3, len(entries) + 1):
            index.add(entries[count - 1])
            times = [float(time.get("Value")) for time in ET.parse(path).iter("Time")]
            assert times == [k / 4 for k in range(count)]
    assert rewrite.call_count <= 5
    text = path.read_text()
    for entry in entries[-10:]:  # These were added in place, each within one page.
        assert text.index(entry) % 4096 + len(entry) <= 4096
    index.compact()
    assert "".join(entries) in path.read_text()
