"""Reading Stata's .dta."""

import io
import re
from typing import Any

import pandas as pd
from pandas.io.stata import StataReader

from ..errors import InputError
from .cells import YES_NO, number
from .records import from_floats, from_times, named_frame
from .table import Sheet, check_cells


def is_stata(data: bytes) -> bool:
    """Before Stata 13, a file starts with its version, its byte order and a one."""
    return bool(re.match(rb"<stata_dta>|[\x67-\x73][\x01\x02]\x01", data))


def read_stata(data: bytes) -> Sheet:
    """The cells have their value labels. A column whose values all have one is categorical."""
    try:
        with StataReader(io.BytesIO(data), convert_categoricals=False) as reader:
            frame, label_sets = reader.read(), reader.value_labels()
            # pandas has no public way to tell a column's labels, and refuses to apply one that repeats.
            set_names = reader._lbllist
    except Exception as error:  # pandas fails in many ways on damaged bytes
        raise InputError(f"the Stata file is damaged, cut short or too new ({error})") from error
    check_cells(frame.size)
    columns, declared, codes = [], [], {}
    for (name, values), set_name in zip(frame.items(), set_names, strict=True):
        cells = _cells(values)
        if labels := label_sets.get(set_name):
            present = set(cells) - {None}
            if present and present <= labels.keys():
                declared.append(name)
            if not _state_other_numbers({code: labels[code] for code in present & labels.keys()}):
                codes[name] = cells
            cells = [labels.get(cell, cell) for cell in cells]
        columns.append((name, cells))
    return Sheet(named_frame(columns, range(1, len(frame) + 1)), declared, codes)


def _cells(values: pd.Series) -> list[Any]:
    """pandas makes floats of whole numbers beside a missing code, and Stata's own default is float32."""
    if values.dtype.kind == "M":
        days = values.to_numpy().astype("datetime64[D]")
        return from_times(days if (days == values)[values.notna()].all() else values.to_numpy())
    if values.dtype.kind != "f":
        return values.tolist()
    floats = from_floats(values.to_numpy())
    return [None if cell != cell else int(cell) if cell.is_integer() else cell for cell in floats]


def _state_other_numbers(labels: dict[int, str]) -> bool:
    """As the labels of 1 "yes", 2 "no" do, whose codes would turn a reward upside down."""
    stated = [YES_NO.get(text.strip().lower(), number(text.strip(), ".")) for text in labels.values()]
    return None not in stated and stated != list(labels)
