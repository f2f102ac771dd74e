"""A known series, written in random combinations of forms, gives that series or a message: never other numbers."""

import random
import warnings

import numpy as np
import pandas as pd

from pp_eem import DataError, EEMWarning
from pp_eem.profiles import FileFormat, read_profiles
from tests.data.village import NET

ZONE = "Europe/Berlin"
DATES = {
    "%Y-%m-%d": None,
    "%d.%m.%Y": None,
    "%d %b %Y": None,
    "%Y%m%d": None,
    "%d/%m/%Y": "day-first",
    "%m/%d/%Y": "month-first",
    "%y-%m-%d": "year-first",
}
DAYS = ("2024-03-31", "2023-10-29", "2024-06-21", "2024-01-02", "2023-12-31")


def time_columns(pick, starts, step):
    """Headers with their cells, lines above the table, and the answers that are true of them."""
    clock, date = pick(["local", "local", "UTC", "offset", "unix"]), pick(list(DATES))
    layout = pick(["start", "end", "24:00", "from and to", "interval", "apart"])
    if clock == "unix":
        return {"timestamp": [str(time.value // 10**9) for time in starts]}, [], {"stamps": "start"}
    first, last = (times.tz_convert("UTC" if clock == "UTC" else ZONE) for times in (starts, starts + step))
    form = pick(["%H:%M", "%H:%M:%S", "%I:%M %p"]) + (pick(["%z", " GMT%z"]) if clock == "offset" else "")

    def cells(times):
        return list(times.strftime(f"{date} {form}"))

    notes, suffix = pick([(["# Time zone: UTC"], ""), ([], " (UTC)")]) if clock == "UTC" else ([], "")
    if layout == "24:00":
        closed = [f"{t - step:{date}} 24:00" if (t.hour, t.minute) == (0, 0) else f"{t:{date} %H:%M}" for t in last]
        is_shown = clock != "offset" and any("24:00" in cell for cell in closed[1:])
        columns = {"time": closed} if is_shown else {"Interval end": cells(last)}
    else:
        columns = {
            "start": {"time": cells(first)},
            "end": {pick(["Ende", "period_end", "bis"]): cells(last)},
            "from and to": {"from": cells(first), "to": cells(last)},
            "interval": {"MTU": [f"{a} - {b}" for a, b in zip(cells(first), cells(last), strict=True)]},
            "apart": {
                "Datum": list(first.strftime(date)),
                "von": list(first.strftime(form)),
                "bis": list(last.strftime(form)),
            },
        }[layout]
    answers = {"date_order": DATES[date], "stamps": "end" if layout in ("end", "24:00") else "start"}
    return {name + suffix: column for name, column in columns.items()}, notes, answers


def written(seed):
    """The text of a file, the true series, and true answers to whatever may be asked."""
    source = random.Random(seed)
    pick = source.choice
    step = pd.Timedelta(pick(["15min", "30min", "1h"]))
    first = pd.Timestamp(pick(DAYS), tz=ZONE) + pick([0, 0, 12, 22]) * pd.Timedelta("1h")
    starts = pd.date_range(first, periods=pick([5 * pd.Timedelta("1h") // step, pd.Timedelta("1D") // step]), freq=step)
    kw = pd.DataFrame([[4 * source.randrange(1, 500) for _ in range(2)] for _ in starts], starts)
    columns, notes, answers = time_columns(pick, starts, step)

    unit, per_kw = pick([("MW", 1e-3), ("kW", 1), ("W", 1e3), ("kWh", step / pd.Timedelta("1h"))])
    delimiter, decimal, group = pick([",", ";", "\t"]), pick(".,"), pick(["", ","])
    digits = pick([3, 4] if unit == "MW" else [0, 0, 1, 3])

    def numbers(values):
        texts = [f"{value * per_kw:{group}.{digits}f}" for value in values]
        return [text.translate(str.maketrans(".,", ",.")) for text in texts] if decimal == "," else texts

    place = pick(["header", "row", "title", "column", *["nowhere"] * (unit in ("MW", "W"))])
    table = pd.DataFrame(columns)
    if pick([False, False, True]):
        parts = [table.assign(meter=name, value=numbers(kw[k])) for k, name in enumerate(["Farm", "Dairy"])]
        table, names = (
            pd.concat(parts).sort_index(kind="stable") if pick([False, True]) else pd.concat(parts),
            ["value"],
        )
    else:
        table, names = table.assign(Farm=numbers(kw[0]), Dairy=numbers(kw[1])), ["Farm", "Dairy"]
    table = table.assign(
        **pick([{}, {"Status": "ok"}, {"Quality": "1"}]), **({"Unit": unit} if place == "column" else {})
    )
    table = table[:: pick([1, 1, -1])]
    header = [
        name + pick([" [{}]", " ({})", " in {}"]).format(unit) * (name in names and place == "header") for name in table
    ]
    rows = [header, *[[unit * (name in names) for name in table]] * (place == "row"), *table.to_numpy().tolist()]
    quote = pick(['"', '"' if delimiter == "," else ""])
    lines = [delimiter.join(f"{quote}{cell}{quote}" for cell in row) for row in rows]
    above = [*pick([[], ["Synthetic export", ""]]), *notes, *[f"Values in {unit}"] * (place == "title")]
    text = pick(["\n", "\r\n"]).join([*above, *lines, *pick([[], ["", "End of the export"]]), ""])
    return text.encode(pick(["utf-8", "utf-8-sig", "utf-16"])), kw / 1000, {**answers, "unit": unit, "decimal": decimal}


def outcome(seed, folder):
    """ "read", or "asked" if it took the flags that the first message named."""
    content, truth, answers = written(seed)
    path = folder / "load_p_mw.csv"
    path.write_bytes(content)
    with warnings.catch_warnings():
        warnings.simplefilter("error", EEMWarning)
        try:
            profiles, result = read_profiles(NET, path), "read"
        except (DataError, EEMWarning) as message:
            named = {name: value for name, value in answers.items() if f"--{name.replace('_', '-')} " in str(message)}
            warnings.simplefilter("ignore", EEMWarning)
            profiles, result = read_profiles(NET, path, form=FileFormat(**named)), "asked"
    frame = profiles["load", "p_mw"]
    assert list(frame.index) == list(truth.index if frame.index.tz else truth.index.tz_localize(None)), seed
    np.testing.assert_allclose(frame[[0, 1]], truth, err_msg=f"seed {seed}")
    return result


def test_a_random_form_gives_the_series_or_a_message_whose_flags_do(tmp_path):
    outcomes = [outcome(seed, tmp_path) for seed in range(100)]
    assert outcomes.count("read") > 60
