"""Units as people write them. Each function gives the factor to edgerun's unit, or None for another unit."""

import re
import unicodedata
from collections.abc import Callable, Mapping

Unit = Callable[[str], float | None]

MS_PER_KM = 0.005
MS_PER = {"ns": 1e-6, "us": 1e-3, "ms": 1.0, "s": 1e3}
MEGABITS = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_PER_KWH = {"wh": 1e3, "kwh": 1.0, "mwh": 1e-3}
_HUNDREDTHS = (
    "c|ct|cts|cents?|centimes?|centavos?|c[eé]ntimos?|p|pence|gbx|öre|øre|ore|gr|groszy|snt|sen|rappen|bani|paise"
    "|fillér|haléř|zac|usc|¢|c€|€ct?|€cents?|eurocents?|eurct"
)
_CODES = (
    "aed ars aud bam bdt bgn brl cad chf clp cny cop czk dkk dzd egp eur gbp gel ghs hkd huf idr ils inr isk jpy kes "
    "krw kwd kzt lkr mad mdl mkd mxn myr ngn nok nzd omr pen php pkr pln qar rmb ron rsd rub sar sek sgd thb tnd try "
    "twd tzs uah ugx usd uyu vnd xaf xof zar"
)
_CURRENCY = "|".join(_CODES.split()) + "|[a-z]{0,2}[$€£¥₹₩₺₽]|euros?|dollars?|yen|zł|kč|kr|ft|lei"


def _plain(unit: str) -> str:
    words = re.findall(r"[^\W_]+|[%°$€£¥¢₹₩₺₽]", unicodedata.normalize("NFKC", unit).casefold().replace("μ", "u"))
    return "".join(word for word in words if word not in ("in", "per"))


def spelled(factors: Mapping[str, float]) -> Unit:
    return lambda unit: next(
        (factor for pattern, factor in factors.items() if re.fullmatch(pattern, _plain(unit))), None
    )


milliseconds = spelled(
    {
        "(core|cpu)?(ms|msecs?|milliseconds?)": 1.0,
        "(core|cpu)?(us|usecs?|microseconds?)": 1e-3,
        "(core|cpu)?(ns|nanoseconds?)": 1e-6,
        "(core|cpu)?(s|secs?|seconds?)": 1e3,
    }
)
kilometres = spelled({"km|kilomet(re|er)s?": 1.0, "m|met(re|er)s?": 1e-3, "mi|miles?": 1.609344})
gigabytes = spelled({"gi?b|gigabytes?": 1.0, "ti?b|terabytes?": 1024.0, "mi?b|megabytes?": 1 / 1024})
watts = spelled({"w|watts?": 1.0, "kw|kilowatts?": 1e3})
per_second = spelled(
    {
        "(1|req|requests?)?(s|sec|second)|rps|qps": 1.0,
        "(1|req|requests?)?(min|minute)|rpm": 1 / 60,
        "(1|req|requests?)?(h|hr|hour)": 1 / 3600,
    }
)
share = spelled({"%|percent|pct": 0.01, "share|fraction|ratio|01": 1.0})
degrees = spelled({"°|°[ne]|deg|degrees?|decimaldegrees|wgs84": 1.0})


def counts_bytes(unit: str) -> bool:
    """Say whether a rate is of bytes, as MB/s, MBps and Mbyte/s are.

    `MBPS` has lost the letter case that would tell.
    """
    return bool(re.search(r"B(/[sS]|ps|[ _]?s\b)|(?i:byte)", unit))


def megabits_a_second(unit: str) -> float | None:
    match = re.fullmatch(r"([kmgt]?)(?:bits?|bytes?|b)(?:s|sec|ps)", _plain(unit))
    return MEGABITS[match[1]] * (8 if counts_bytes(unit) else 1) if match else None


money = spelled({f"({_CURRENCY})(each|server)?|each|server": 1.0})
money_a_year = spelled(
    {
        f"({_CURRENCY})?(server)?(a|y|yr|year|ayear|annum|pa)|{_CURRENCY}": 1.0,
        f"({_CURRENCY})?(server)?(mo|month|amonth)": 12.0,
    }
)


def price_a_kwh(unit: str) -> float | None:
    """In a currency or its hundredths, for a Wh, kWh or MWh. A currency alone is taken to be for a kWh."""
    for energy, factor in (("kwh", 1.0), ("mwh", 1e-3), ("wh", 1e3), ("", 1.0)):
        if (plain := _plain(unit)).endswith(energy) and plain:
            money = plain.removesuffix(energy)
            if re.fullmatch(_HUNDREDTHS, money) or "GBp" in unit:
                return factor / 100
            return factor if re.fullmatch(f"{_CURRENCY}|", money) else None
    return None


def grams_a_kwh(unit: str) -> float | None:
    match = re.fullmatch(r"(g|kg|t|lb)s?(?:co2(?:eq?)?)?([km]?wh)", _plain(unit))
    return {"g": 1.0, "kg": 1e3, "t": 1e6, "lb": 453.59237}[match[1]] * _PER_KWH[match[2]] if match else None
