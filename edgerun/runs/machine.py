"""The machine that runs are timed on, as a paper would state it. Nothing here names a host or a user."""

import platform
import re
from functools import cache
from pathlib import Path

from edgerun.model.records.schema import Count, Name, NonNegative, Record

_CPUINFO = Path("/proc/cpuinfo")


class Machine(Record):
    cpu: Name
    cores: Count
    threads: Count
    memory_gib: NonNegative
    system: Name


@cache
def this_machine() -> Machine:
    # Here, since only a sweep needs it.
    import psutil

    # On Linux, `platform` knows the architecture and not the model.
    model = _CPUINFO.exists() and re.search(r"^model name\s*: *(.+)", _CPUINFO.read_text("utf-8"), re.MULTILINE)
    threads = psutil.cpu_count() or 1
    return Machine(
        cpu=model[1] if model else platform.processor() or platform.machine() or "unknown",
        cores=psutil.cpu_count(logical=False) or threads,
        threads=threads,
        memory_gib=round(psutil.virtual_memory().total / 2**30, 1),
        # A kernel that was built by hand can have any name after its number.
        system=f"{platform.system()} {platform.release().partition('-')[0]} {platform.machine()}",
    )
