"""The names and signs of a recording car's measures."""

from permway.files import kinds
from permway.files.geometry import read_geometry
from permway.files.reader import read_table
from permway.files.reading import TableFile, load_reading_options


def test_warp_and_gauge_are_read_by_their_usual_names(write):
    # The name and the size in the file, and then the measure and the size that they mean.
    cases = [
        ("WARP", 40, "warp", 40),
        ("Warp 62", -40, "warp", -40),
        ("Twist", 9, "twist", 9),
        ("Alinement", 20, "alignment", 20),
        ("Wide gage", 30, "gauge", 30),
        ("Gauge", -15, "gauge", -15),
        ("Tight gage", 15, "gauge", -15),
        ("Narrow gauge", -15, "gauge", -15),
    ]
    lines = "".join(f"A,10,{name},{size}\n" for name, size, _, _ in cases)
    path = write("g.csv", f"section,distance (m),parameter,value (mm)\n{lines}")

    table = read_table(
        TableFile.named(path.name, load_reading_options(None), path.parent),
        kinds.GEOMETRY,
    )
    read_geometry(table)

    assert table.labels["measure"].tolist() == [measure for _, _, measure, _ in cases]
    assert table.numbers["size_mm"].tolist() == [size_mm for _, _, _, size_mm in cases]
