import pytest

from edgerun import Period
from edgerun.model.naming.clock import Clock


def clock(periods):
    return Clock([Period(id=name, hours=hours) for name, hours in periods.items()])


@pytest.mark.parametrize(
    ("periods", "edges", "spans"),
    [
        ({"3": 4.5, "7.5": 19.5}, [3, 7.5, 27], ["03:00–07:30", "07:30–03:00"]),
        ({"22:00": 8, "06:00": 16}, [22, 30, 46], ["22:00–06:00", "06:00–22:00"]),
        ({"Mon-6": 11, "Mon-17": 157}, [6, 17, 174], ["Mon 06:00–17:00", "Mon 17:00–Mon 06:00"]),
        ({"1": 12, "2": 12}, [0, 12, 24], ["1", "2"]),
        ({"0": 1, "1": 1}, [0, 1, 2], ["0", "1"]),
        ({"night": 8, "8": 16}, [0, 8, 24], ["night", "8"]),
    ],
)
def test_ids_are_times_only_where_the_lengths_agree(periods, edges, spans):
    assert (clock(periods).edges, [clock(periods).span(name) for name in periods]) == (edges, spans)
