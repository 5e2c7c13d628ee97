"""Fetches a file of the Internet Topology Zoo into the user's cache."""

import http.client
import os
import re
import tempfile
import urllib.request
from pathlib import Path

from edgerun.errors import InputError
from edgerun.inputs.files import write_atomically
from edgerun.inputs.topologies.catalog import ALIASES, cache_folder, catalog, read_topology
from edgerun.model.records import limits

ZOO_COMMIT = "a725bbc4763bf1d0eaea64089ba00c2fe9427fe3"
ZOO_URL = f"https://raw.githubusercontent.com/mroughan/InternetTopologyZoo/{ZOO_COMMIT}/graphml"
_TIMEOUT_S = 30


def download(name: str) -> Path:
    """The cached file, fetched first if it is not there. `EDGERUN_ZOO_URL` names a mirror."""
    # The server minds letter case, so a name that is known here is spelled as the Zoo spells it.
    spellings = {key: entry.name for key, entry in catalog().items()}
    spellings |= ALIASES | {alias.casefold(): alias for alias in ALIASES.values()}
    name = spellings.get(name.casefold(), name)
    if not re.fullmatch(r"[A-Za-z0-9][\w-]{0,99}", name, re.ASCII):
        raise InputError(f"'{name}' is not the name of a Zoo network; one has letters, digits, _ and - only")
    target = cache_folder() / f"{name}.graphml"
    if target.is_file():
        return target
    url = f"{os.environ.get('EDGERUN_ZOO_URL', ZOO_URL).rstrip('/')}/{target.name}"
    try:
        with urllib.request.urlopen(url, timeout=_TIMEOUT_S) as response:
            data = response.read(limits.FILE_BYTES + 1)
        with tempfile.TemporaryDirectory(prefix="edgerun-") as folder:
            write_atomically(Path(folder) / target.name, data)
            read_topology(Path(folder) / target.name)
    except (OSError, ValueError, http.client.HTTPException, InputError) as error:
        reason = "what came back is not a whole topology" if isinstance(error, InputError) else error
        raise InputError(f"cannot download {url}: {reason}. Fetch it yourself and save it as {target}") from error
    write_atomically(target, data)
    return target
