"""From cells of text to numbers: decimal and thousands marks, signs, units and blanks."""

import contextlib

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.compute

from dfenv.data.reading.context import Context

_CELL = (
    r"^[\s='\"]*(?P<open>\()?\s*(?P<sign>[-+−–])?\s*(?:[$€£]\s*)?(?P<inner>[-−])?"
    r"(?P<digits>(?:\d[\d.,'’ \x{a0}\x{202f}]*\d|\d|[.,]\d+)[.,]?(?:[eE][-+]?\d+)?)"
    r"\s*(?P<trailing>-)?\s*(?P<unit>[kKM]?[wW][hH]?|[$€£%]|°C|[a-zA-Z€$£¢]{1,5}/[kM]Wh|EUR)?\)?[\s\"]*$"
)
# One group, because pandas before 2.3.3 anchors "A|B" as "^A|B$".
_BLANK = (
    r"(?i:[\s\-–—?.#*\"=]*"
    r"|\s*(?:#?n/?[ave]\.?|n\.[av]\.|nan|null|none|unknown|unavailable|missing|-?inf)\s*)"
)


class Numbers:
    """Reads the columns of one sheet, with one decimal mark for them all."""

    def __init__(
        self, columns: dict[int, pd.Series], names: list[str], separator: str, context: Context
    ) -> None:
        self._context, self._separator = context, separator
        self._columns, self._names = columns, names
        self._decimal: str | None = {"point": ".", "comma": ",", None: None}[context.options.decimal]
        self._parts: dict[int, pd.DataFrame] = {}

    def is_numeric(self, place: int) -> bool:
        """Whether most of what the column holds is numbers."""
        column = self._columns[place]
        if not _is_text(column):
            return bool(pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column))
        sample = column.iloc[:: max(len(column) // 300, 1)]
        sample = sample[~sample.str.fullmatch(_BLANK)]
        if sample.empty:
            sample = column[column != ""]
            sample = sample[~sample.str.fullmatch(_BLANK)].head(300)
        return bool(len(sample)) and _extract(sample)["digits"].notna().mean() > 0.5

    def read(self, place: int) -> tuple[np.ndarray, str]:
        """The column's values, NaN where there is none, and any unit that stands in its cells."""
        column = self._columns[place]
        if not _is_text(column):
            return _finite(column.to_numpy(float, na_value=np.nan)), ""
        if self._decimal != "," and self._separator == ",":
            with contextlib.suppress(pyarrow.ArrowInvalid):
                return _finite(_cast(column)), ""
        parts = self._split(place)
        decimal = self._decimal = self._decimal or self._find_decimal()
        digits = parts["digits"].str.replace(
            r"['’ \x{a0}\x{202f}]|" + ("\\." if decimal == "," else ","), "", regex=True
        )
        digits = digits.str.replace(",", ".", regex=False)
        values = _cast(
            digits.where(digits.str.fullmatch(r"\d*\.?\d*(?:[eE][-+]?\d+)?").fillna(False)).fillna("")
        )
        negative = (
            parts[["open", "sign", "inner", "trailing"]]
            .fillna("")
            .isin(["(", "-", "−", "–"])
            .any(axis=1)
            .to_numpy()
        )
        if len(odd := column[np.isnan(values) & ~column.str.fullmatch(_BLANK).to_numpy(bool)]):
            self._context.note(
                f'"{self._names[place]}" has {len(odd)} cells that are no numbers, such as '
                f"{odd.iloc[0][:30]!r}: taken as missing."
            )
        units = parts["unit"][parts["unit"].fillna("") != ""].unique()
        if len(units) > 1:
            raise self._context.error(
                f'"{self._names[place]}" mixes the units {", ".join(units)}. Export it in one.'
            )
        return _finite(np.where(negative, -values, values)), "".join(units)

    def _split(self, place: int) -> pd.DataFrame:
        if place not in self._parts:
            self._parts[place] = _extract(self._columns[place])
        return self._parts[place]

    def _find_decimal(self) -> str:
        """A mark is the decimal one if it cannot be for thousands: those come before exactly three digits."""
        places = [
            place for place, column in self._columns.items() if _is_text(column) and self.is_numeric(place)
        ]
        digits = pd.concat([self._split(place)["digits"].dropna() for place in places])
        grouped = {
            mark: digits.str.fullmatch(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[^{mark}\d]\d+)?")
            for mark in ".,"
        }
        marked = {mark: digits.str.contains(mark, regex=False) for mark in ".,"}
        sure = {mark: int((marked[mark] & ~grouped[mark]).sum()) for mark in ".,"}
        if min(sure.values()) > 0.02 * max(sure.values()):
            examples = " and ".join(digits[marked[mark] & ~grouped[mark]].iloc[0] for mark in ".,")
            raise self._context.error(f"it has both decimal marks, as in {examples}. Export it with one.")
        decimal = max(sure, key=lambda mark: sure[mark])
        if not sure[decimal] and (seen := [mark for mark in ".," if marked[mark].any()]):
            mark, plain = seen[0], digits[~marked[seen[0]]]
            if digits.str.count(f"[{mark}]").max() > 1 or (
                plain.str.fullmatch(r"\d{3}").any() and marked[mark].sum() > 5
            ):
                decimal = "," if mark == "." else "."
            elif mark == "," or self._separator == ";":
                flags = self._context.flag("decimal", "point", "comma")
                raise self._context.error(
                    f'in numbers such as {digits[marked[mark]].iloc[0]}, "{mark}" could mark decimals or '
                    f"thousands. Pass {flags}."
                )
        if decimal == ",":
            self._context.note("numbers have a decimal comma.")
        return decimal


def _is_text(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.StringDtype)


def extract(column: pd.Series, pattern: str) -> pd.DataFrame:
    """`column.str.extract`, many times faster. Groups that take no part in a match are empty."""
    found = pyarrow.compute.extract_regex(pyarrow.array(column), pattern)
    names = [field.name for field in found.type]
    return pd.DataFrame(
        {name: pd.arrays.ArrowStringArray(part) for name, part in zip(names, found.flatten(), strict=True)},
        column.index,
    )


def _extract(column: pd.Series) -> pd.DataFrame:
    return extract(column, _CELL)


def _cast(column: pd.Series) -> np.ndarray:
    cells = pyarrow.array(column)
    try:
        numbers = cells.cast(pyarrow.float64())
    except pyarrow.ArrowInvalid:
        numbers = pyarrow.compute.if_else(pyarrow.compute.equal(cells, ""), None, cells).cast(
            pyarrow.float64()
        )
    return np.asarray(numbers.to_numpy(zero_copy_only=False))


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isinf(values), np.nan, values) if np.isinf(values).any() else values
