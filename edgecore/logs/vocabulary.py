"""What the words in headers and cells usually mean."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from functools import lru_cache
from itertools import islice


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


TIME = _set(
    "time timestamp datetime date ts epoch unix unixtime utc created changed updated when "
    "zeit zeitstempel zeitpunkt uhrzeit datum fecha hora data heure horodatage tijd tid czas "
    "время дата 时间 日期 日時 時刻 "
    "elapsed millis uptime secs seconds minutes hours days slot clock"
)
# The two times of a row that covers a period, and times that are not the reading's.
STARTS = _set("start from begin von ab beginn anfang van début debut desde inicio fra från")
ENDS = _set("end stop to until till finish bis ende tot eind einde fin hasta til slut")
SIDE_TIMES = _set("since received inserted exported")
CALENDAR = {
    "year": _set("year yr yy yyyy jahr año ano année annee"),
    "month": _set("month mo mon mm monat mes mois"),
    "day": _set("day dy dd tag dia día jour"),
    "day of year": _set("doy dayofyear jday julianday yday"),
    "hour": _set("hour hr hh hhmm hourofday stunde hora heure"),
    "minute": _set("minute min mn mi mm minuto"),
    "second": _set("second sec ss sekunde"),
}
# In the order in which their values are joined into a sensor's name.
SENSOR_NAMING = (
    _set("model measurement site building"),
    _set("entity series topic name label"),
    _set("station location room zone place position raum ort standort sala pièce"),
    _set("sensor device node mote probe logger host meter item source gerät fühler capteur"),
    _set("id uid uuid mac eui deveui serial address addr moteid nodeid sensorid deviceid"),
    _set("channel field variable parameter metric quantity type key tag"),
    _set("unit units uom"),
)
# These name sensors in a long table, but in a wide one they describe the row.
VAGUE_NAMING = _set("label type zone source position place tag item key")
IDS, UNITS_COLUMN = SENSOR_NAMING[4], SENSOR_NAMING[6]
# A whole number under one of these names is an address, never a reading.
NUMBERED = _set("node mote station device stn")
VALUE = _set("value val state reading wert messwert valor valeur")
REMARKS = _set("status quality flag flags qc comment comments note notes event message error")
COUNTERS = _set(
    "index idx record rec recno row no nr num n seq sequence counter entry sample scan line "
    "unnamed table fcnt count cnt packet frame nummer"
)
# Cells that describe the moment, as readings do: the points of the compass, and a switch's states.
CONDITIONS = _set(
    "n nne ne ene e ese se sse s ssw sw wsw w wnw nw nnw o no nno ono oso so sso calm variable vrb "
    "north northeast east southeast south southwest west northwest "
    "on off true false yes open closed running stopped idle"
)
POSITION = _set("latitude longitude lat lon lng")
LINK_QUALITY = _set("rssi snr lqi linkquality")
RADIO = LINK_QUALITY | _set("freq freq1 freq2 noise protocol batteryok channel button")

_MISSING = _set(
    "na n/a n.a #n/a #na <na> nan -nan +nan nat null \\n none nil nd n.d n/d missing unavailable "
    "unknown undefined invalid error err fail failed fault offline timeout nodata novalue "
    "inf -inf +inf infinity -infinity m mm x"
)
_NO_LETTERS = re.compile(r"[-–—?*._/#]*|#[a-z/0]+[!?]")
_UNIT = re.compile(
    r"(?:°|º|deg(?:rees?)?[ _]?)[cfkt]?|[cfk]|celsius|fahrenheit|% ?(?:rh|vol)?|rh ?%|pp[mb]"
    r"|[hkm]?pa|m?bar|psi|(?:mm|in) ?hg|[kmμ]?(?:w|wh|v|a|va|hz)|[kcmμ]?m|ft|lu?x|db[am]?|rpm"
    r"|(?-i:rad)|kts?|knots|mph|k?g|m?l|[a-zμ]{1,4}3?/(?:[cd]?m\^?[23]?|[shl]|kg|min)",
    re.IGNORECASE,
)
_BRACKETED = re.compile(r"[(\[,]([^()\[\],]+)[)\]]?")
_LETTER = re.compile(r"(?:[(\[,] ?|[ _])([A-Za-z])(?:[)\]]|$)")
# With no brackets, only what is seldom anything but a unit. After a number it is a setting.
_UNIT_WORD = re.compile(
    r"(?:(?<!\d)[ _]|(?=°)(?<![\d (\[]))(k?wh|kw|[hk]pa|mbar|pp[mb]|mph|%|(?:°|deg_?)[cf]|celsius"
    r"|fahrenheit|(?:(?<=temp[ _])|(?<=temperature[ _]))[cf]$)(?![^ _])",
    re.IGNORECASE,
)
_SHORT_TIME = re.compile(r"t(?:[ _/(\[]+(?:[mμun]?s|sec|min|h|d)[)\]]?)?")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+")


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """The words of `name` in lower case: `airTemp_2` has air, temp and 2."""
    return tuple(word.casefold() for word in _WORD.findall(unicodedata.normalize("NFKC", name)))


def squeezed(name: str) -> str:
    return "".join(words(name))


def fold(name: str) -> str:
    """What is left of a name when the ways of typing it are set aside."""
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".")


def names_time(name: str) -> bool:
    # A capital T is a temperature.
    return not TIME.isdisjoint(words(name)) or bool(_SHORT_TIME.fullmatch(name))


def is_missing(cell: str) -> bool:
    folded = fold("".join(cell.split()))
    return folded in _MISSING or bool(_NO_LETTERS.fullmatch(folded))


def as_unit(text: str) -> str | None:
    """`text` without its brackets, if it is a unit."""
    bare = unicodedata.normalize("NFKC", text).strip(" ()[]")
    return bare if _UNIT.fullmatch(bare) or bare == "oC" else None


def _unit_span(name: str) -> tuple[str, int, int] | None:
    """The unit in `name`, and where it lies with its brackets. A lone letter is the last choice."""
    found = [
        (unit, *match.span())
        for pattern in (_BRACKETED, _UNIT_WORD)
        for match in pattern.finditer(name)
        if (unit := as_unit(match[1]))
    ]
    return min(found, key=lambda item: item[0].isalpha() and len(item[0]) == 1, default=None)


def without_unit(name: str) -> str:
    """`Temp` for `Temp (°C)`."""
    text = unicodedata.normalize("NFKC", name)
    span = _unit_span(text)
    return (text[: span[1]].rstrip() + text[span[2] :]).strip() or name if span else name


def are_labels(letters: Collection[str]) -> bool:
    """Whether letters that tell columns apart are phases or channels, not amperes and degrees."""
    folded = {letter.casefold() for letter in letters}
    if len(folded) < 2 or not all(len(letter) == 1 and letter.isalpha() for letter in folded):
        return False
    return folded == {"a", "c"} or not all(map(as_unit, folded))


def units_in(names: Sequence[str]) -> list[str | None]:
    """The unit in each of one log's names, such as `Temp (°C)`, `RH, %` or `energy_kWh`."""
    names = [unicodedata.normalize("NFKC", name) for name in names]
    letters: dict[tuple[str, str], dict[int, str]] = {}
    for position, name in enumerate(names):
        for match in islice(_LETTER.finditer(name), 2):
            around = name[: match.start()], name[match.end() :]
            letters.setdefault(around, {})[position] = match[1]
    for around, siblings in letters.items():
        if are_labels(siblings.values()):
            for position in siblings:
                names[position] = "".join(around)
    return [span[0] if (span := _unit_span(name)) else None for name in names]
