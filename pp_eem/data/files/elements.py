"""Match a profile's columns to the net's elements, and bring its values to MW."""

import re
import unicodedata
from collections import defaultdict

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import FloatArray
from pp_eem.data.files.header import PER_MW
from pp_eem.data.files.series import Series
from pp_eem.data.files.table import FileFormat
from pp_eem.errors import DataError, listed, named

_WITH_UNIT = re.compile(r"(.*?)\s*[\[(]([kM]?(?:W|var))[\])]", re.IGNORECASE)
IMPLAUSIBLE_OVER_RATING, IMPLAUSIBLE_OVER_STORED = 10, 100
"""A value in kW is a thousand times too large; an ordinary one is never this many times its element's size."""


def folded(text: object) -> str:
    """For comparing names, whatever their case, spacing and Unicode form."""
    plain = unicodedata.normalize("NFKC", str(text)).translate({0x2019: "'", 0x2013: "-", 0x200B: None})
    return " ".join(plain.casefold().split())


def by_element(net: pandapowerNet, table: str, name: str, series: Series, form: FileFormat) -> Series:
    """The series with element indices as columns."""
    names: dict[str, list[int]] = defaultdict(list)
    for label, element_name in net[table].get("name", pd.Series()).dropna().items():
        names[folded(element_name)].append(label)
    if folded(series.time_header) in names:
        raise DataError(f"{series.where} begins with {series.time_header!r}. Put a column of times or steps first.")
    words, units = [], []
    for header in series.values.columns:
        with_unit = None if folded(header) in names else _WITH_UNIT.fullmatch(header)
        words.append(with_unit[1] if with_unit else header)
        units.append(with_unit[2] if with_unit else form.unit)

    labels = pd.Index([_label(net, table, word, names, series.where, form) for word in words])
    if labels.has_duplicates:
        twice = named(table, labels[labels.duplicated()].unique())
        raise DataError(f"{series.where} has more than one column for {twice}. Keep one.")
    values = series.values.set_axis(labels, axis=1)
    if name.endswith(("_mw", "_mvar")):
        _refuse_kilowatts(net, table, series._replace(values=values), words, np.array([not unit for unit in units]))
        if any(units):
            values = values / [PER_MW[(unit or "MW").lower()] for unit in units]
    return series._replace(values=values)


def _label(net: pandapowerNet, table: str, word: str, names: dict[str, list[int]], where: str, form: FileFormat) -> int:
    number = re.fullmatch(r"(\d+)(?:[.,]0+)?", word)
    as_index = [int(number[1])] if number and int(number[1]) in net[table].index and form.match != "name" else []
    as_name = names.get(folded(word), []) if form.match != "index" else []
    if as_index and as_name and as_index != as_name:
        raise DataError(
            f"{where}: the column {word!r} is the index of one {table} and the name of another. "
            "Give --match index or --match name."
        )
    if len(as_name) > 1:
        raise DataError(f"{where}: {word!r} is the name of {named(table, as_name)}. Head the columns with indices.")
    if not as_index and not as_name:
        examples = listed(
            map(repr, [*net[table].get("name", pd.Series()).dropna()[:2], *net[table].index[:2].tolist()])
        )
        garbled = "" if word.isascii() else " If its letters look wrong, give the file's --encoding."
        raise DataError(
            f"{where}: the header's column {word!r} is neither the name nor the index of any {table} "
            f"(such as {examples or 'none: the net has none'}). Rename or delete it.{garbled}"
        )
    return (as_index or as_name)[0]


def _refuse_kilowatts(net: pandapowerNet, table: str, series: Series, words: list[str], unstated: FloatArray) -> None:
    elements = net[table].loc[series.values.columns]
    rating = elements.get("sn_mva", pd.Series(np.nan, elements.index)).astype(float)
    stored = elements.filter(regex="_(mw|mvar)$").filter(regex="^[pq]").astype(float).abs().max(axis=1)
    # An element of unknown size is at least no larger than the grid that feeds it.
    line_mva = np.sqrt(3) * net.line.max_i_ka * net.bus.vn_kv.reindex(net.line.from_bus).to_numpy()
    grid = np.fmax.reduce([np.nan, *net.trafo.sn_mva, *line_mva])
    size = rating.where(rating > 0, stored.where(stored > 0, grid))
    factor = np.where((rating > 0) | ~(stored > 0), IMPLAUSIBLE_OVER_RATING, IMPLAUSIBLE_OVER_STORED)
    peak = np.maximum(series.values.max(), -series.values.min()).to_numpy()
    for k in np.flatnonzero((peak > factor * size.to_numpy()) & unstated)[:1]:
        row = series.rows[series.values.iloc[:, k].abs().argmax()]
        raise DataError(
            f"{series.where}, row {row}: {peak[k]:g} in column {words[k]!r} looks like kW, beside a size of "
            f"{size.iloc[k]:g} MW in the net. Give --unit kW, or --unit MW if the value is right."
        )
