"""What the words in a header mean, in the common European languages."""

import re
import unicodedata
from typing import NamedTuple


def words(name: str) -> str:
    """`name` in lower case without accents, its words apart: "Énergie_Soutirée" gives "energie soutiree"."""
    name = re.sub(r"([kKM]W[hH]?)(?![a-z])", lambda unit: f" {unit[1].lower()} ", name)
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d_])(?=\d)|(?<=\d)(?=[^\W\d_])", " ", name).casefold()
    name = unicodedata.normalize("NFKD", name.translate(str.maketrans({"ø": "o", "ł": "l", "æ": "ae"})))
    name = "".join(letter for letter in name if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[a-z]+|\d+|[€$£¢%°]", name))


def _any(pattern: str) -> re.Pattern[str]:
    """Matches a whole word from the list; * stands for any letters."""
    return re.compile(rf"(?<![a-z0-9])(?:{pattern.replace('*', '[a-z]*')})(?![a-z0-9])")


_CURRENCY = "€|\\$|£|eur|euros?|usd|gbp|aud|chf|[dns][koe]k|pln|czk|kr"
_CENTS = "cts?|cents?|c|¢|p|pence|ore|rp|rappen|eurocents?"

TIME = _any(
    "*time*|*date*|*datum*|*zeit*|tijd*|*tid|dato|fecha|hora*|heure|ora|data"
    "|mtu|epoch|unix|ts|period*|interval*|last changed|czas|aika"
)
STARTS = _any("start*|begin*|from|von|van|debut|desde|inicio|dal|inizio|fra|fran|ab")
ENDS = _any("end|ending|ende|endzeit*|eind*|until|to|bis|tot|fin|hasta|al|fine|till?|slutt?")
PERIOD = _any("hour|hr|he|hora|heure|ora|stunde|uur|godzina|period|periodo|interval|intervall|slot|ptu")
HOME = _any(
    "customer|household|home id|house|site id|meter "
    "(?:id|number|no|serial)|(?!*grid|hybrid)*id|nmi|mpan|mprn|cups|ean|pod|prm|kunde|zahlpunkt|dataid"
)
WEATHER = _any(
    "temp*|*temperatur*|ghi|dni|dhi|irradia*|*radiation|*strahlung|wind*|humid*|cloud*|precip*|rain*|pressure|°"
)
PRICE = _any("*price*|*preis*|*prijs|prix|precio|prezzo|preco|*pris|cena|hinta|rrp|lmp")
PART = _any(
    "[tl] [1-4]|(?:tarif*|phase|fase|rate|inv|inverter|string|mppt|channel|wechselrichter|e|b) \\d|[12] 8 "
    "[1-4]|ht|nt|hp|hc"
    "|[12] 2?9 [1-4]|(?:phase|fase|ph) [abcrst]|[abc] (?:phase|fase)"
    "|day|night|peak|offpeak|shoulder|dag|nacht|tag|jour|nuit|dal|piek|normaal|laag|hoog|low|high|controlled|general"
)
TOTAL = _any("total*|totaal|sum|summe|gesamt*")
REGISTER = _any(
    "cumul*|kumul*|reading|register|counter|index|*zahlerstand|*meterstand|stand|lifetime|[12] 8 \\d"
)
BATTERY = _any("*batter*|bateria|powerwall|*speicher*|akku|accu|charg*|discharg*|soc|storage")
OTHER = _any(
    "cost*|kosten|cout|coste|importe|amount "
    "due|volt*|spann*|amper*|*reactive|*reactiva|blind*|k?varh?|k?vah?|frequen*|%|gas|water"
    "|wasser|m 3|co 2|factor|quality|status|forecast|prognose|max*|min|minimum"
    "|capacity|postcode|self|eigen*|*autoconsum*|autoconsom*"
    "|therms?|ccf|react|aprt|apparent|schein*|fund|thd|pf|cos ?phi|hz|credit|kost*|bedrag|betrag"
    "|koszt*|autocons|duration|dauer|rssi"
    "|zelf*|direct*|direkt*|autarkie*|specific|kwp|m 2"
)
GAS_UNIT = _any("n?m 3|therms?|ccf")
GAS = _any("gas|gas(?:verbr|meter|zahler)*|erdgas|aardgas|gaz|n?m 3|therms?|ccf")
POWER_ROLES = ("load", "pv", "net", "import", "export")
OWN_NAMES = frozenset({"load_kw", "pv_kw", "net_kw"})
_AMPERES = _any("current|courant|corriente|corrente|stromstarke")
_OBIS = re.compile(r"(?<![\d.])(?:1\.[01]\.)?(\d\d?)[._](\d\d?)[._]\d(?:\.255)?(?![\d.])")
_OBIS_ROLES = {1: "import", 2: "export", 16: "net"}
"""By the quantity's number in IEC 62056-61. Those of the phases are 20, 40 and 60 more."""
_SIGNED = re.compile(r"(?<![^\W_])(?:([APQR])\d? ?(\+)|([APQR])\d?([-−–])|(?<!\w)([-+−–])([APQR]))(?![^\W_])")
_ROLES = {
    "export": _any(
        "export*|feed ?in|fed|*einspeis*|eingespeist*|*teruglever*|terug*"
        "|inject*|inyec*|vertid*|excedent*|immess*|immission*"
        "|returned|return|ret|as k?wh"
        "|surplus*|sold|to (?:the )?grid|grid out|uberschuss*|salg|oddan*|2 8 \\d|received"
    ),
    "import": _any(
        "import|imports|imported|importad*|*bezug*|bezogen*|afname|levering|soutir*|preliev*|prelevat*|purchased|bought"
        "|from (?:the )?grid|grid in|pobran*|1 8 \\d"
        "|ae k?wh|delivered|grid consumption|taken"
    ),
    "pv": _any(
        "pv|solar*|solaire|zonne*|photovolt*|fotovolt*|produ[ck]*|produz*|prodott*|generat(?!or)*|generac*|*erzeug*|*ertrag|yield"
        "|opwek*|opbrengst|inv|inverter|wechselrichter|tuotanto"
    ),
    "net": _any("net|netto|nett?e|neta|grid|netz|reseau|rete|mains|saldo|prosumption"),
    "load": _any(
        "load*|consum*|consom*|usage|use|used|demand|*verbrauch*|*verbruik*|*forbru[gk]*|forbrukning|kulutus|zuzycie|spotreba"
        "|lastgang|last(?! changed| updated)|carga|carico|home|house*|haus*"
    ),
}


class Unit(NamedTuple):
    name: str
    kilo: float
    """The factor to kW or kWh."""
    energy: bool


UNITS = {
    prefix + base: Unit(prefix + base, factor, base == "Wh")
    for base in ("W", "Wh")
    for prefix, factor in (("", 1e-3), ("k", 1.0), ("M", 1e3))
}
_UNIT = _any("(k|m|kilo|mega)? ?(?:w|watts?)( ?h(?:ours?|rs?|s)?)?")
_PER_ENERGY = _any(f"({_CURRENCY}|{_CENTS}) (?:per |pro |par )?(k|m)w ?hr?")


def role_of(name: str) -> str | None:
    """The role that `name` speaks of: load, pv, net, import, export, price, or none."""
    text = words(name)
    if price_factor(name) or (PRICE.search(text) and not _any("cost*").search(text)):
        return "price"
    if is_other(name):
        return None
    if re.search(
        r"\b(?:consum\w*|verbrauch|home|load) (?:from|aus|von) (?:solar|pv)\b"
        r"|\b(?:solar|pv) to (?:home|house|load)\b",
        text,
    ):
        return None
    role = next((role for role, pattern in _ROLES.items() if pattern.search(text)), None)
    # A PV system's own meter has these codes too.
    return role if role == "pv" and re.search(r"\b(?:pv|solar)\b", text) else _coded_role(name) or role


def _coded_role(name: str) -> str | None:
    """What an OBIS code, or a sign as in A+ and A-, says: a role, or "other"."""
    if match := _OBIS.search(name):
        quantity, processing = int(match[1]), int(match[2])
        measured = processing in (4, 5, 7, 8, 9, 29) and quantity < 80
        return _OBIS_ROLES.get(quantity % 20, "other") if measured else "other"
    if match := _SIGNED.search(name):
        return "other" if set(match[0]) & set("QR") else "import" if "+" in match[0] else "export"
    return None


def is_obis(cell: str) -> bool:
    """Whether a cell holds an OBIS code alone, such as 1-0:1.8.0*255."""
    return bool(
        re.fullmatch(r"(?:\d-\d\d?:\d\d?\.\d\d?|\d\d?\.(?:[4-9]|29))\.\d(?:[* ]\S{1,5})?", cell.strip())
    )


def roles_in_title(title: str) -> set[str]:
    """The roles that a file's title rows speak of. "Export" alone is what was done to the file."""
    text = re.sub(r"\b(?:solar )?home\b|\bexport\w*(?! (?:energy|k?wh?|to grid)\b)", "", words(title))
    return {role for role, pattern in _ROLES.items() if role != "net" and pattern.search(text)}


def is_other(name: str) -> bool:
    """Whether `name` is of something other than the site's active power."""
    text = words(name)
    if _coded_role(name) == "other" or (_AMPERES.search(text) and not unit_of(name) and "power" not in text):
        return True
    return bool(
        OTHER.search(text) or BATTERY.search(text) or WEATHER.search(text) or _any(_CURRENCY).search(text)
    )


def unit_of(name: str) -> Unit | None:
    """The unit of power or energy in `name`, if it has exactly one."""
    found = {
        (match[1] or " ")[0].strip().replace("m", "M") + ("Wh" if match[2] else "W")
        for match in _UNIT.finditer(words(name))
    }
    return UNITS[found.pop()] if len(found) == 1 else None


def price_factor(name: str) -> float | None:
    """The factor from the price unit in `name` to whole currency per kWh."""
    text = words(name)
    if match := _PER_ENERGY.search(text):
        return (0.01 if re.fullmatch(_CENTS, match[1]) else 1.0) * (1e-3 if match[2] == "m" else 1.0)
    if PRICE.search(text) and (unit := unit_of(name)) and unit.energy:
        return (0.01 if _any(_CENTS).search(text) else 1.0) / unit.kilo
    return None


def is_unit_label(cell: str) -> bool:
    """Whether a header's cell holds nothing but a unit or a format."""
    text = words(cell)
    bracketed = cell.strip()[:1] in "[(" and cell.strip()[-1:] in ")]"
    return bool(
        bracketed
        or _UNIT.fullmatch(text)
        or _PER_ENERGY.fullmatch(text)
        or re.fullmatch(f"{_CURRENCY}|%|° c|w m 2|n?m 3|therms?|ccf|k?varh?|[va]|m s", text)
    )


_MONTHS = (
    "jan|ene|gen|sty|tammi",
    "feb|fev|lut|helmi",
    "mar|mrz|mrt|maa|mae",
    "apr|avr|abr|kwi",
    "may|mai|mei|mag|maj",
    "jun|juin|giu|cze",
    "jul|juil|lug|lip",
    "aug|aou|ago|sie",
    "sep|set|wrz",
    "oct|okt|ott|out|paz",
    "nov|lis",
    "dec|dez|dic|des|gru",
)


def month_of(word: str) -> int | None:
    return next((month for month, starts in enumerate(_MONTHS, start=1) if re.match(starts, word)), None)
