"""The words that instruments and programs head their columns with."""

# Whole headings, the earlier the better.
TIME_NAMES = (
    *("times", "elapsed time", "elapsed", "time elapsed", "relative time", "rel time", "rel. time"),
    *("test time", "run time", "runtime", "zeit", "temps", "tiempo", "tempo", "tijd", "tid"),
    *("czas", "čas", "время", "时间", "時間", "시간", "t", "timestamp", "time stamp", "datetime"),
    *("date time", "date/time", "date / time", "date&time", "date & time", "date and time"),
    *("time of day", "clock", "uhrzeit", "zeitstempel", "heure", "hora", "時刻", "x value"),
)
DATE_NAMES = ("date", "datum", "fecha", "дата", "日期", "日付")
# Headings that are taken for the time only in a file that has none of the above.
OTHER_TIME_NAMES = (
    *("flow time", "reltime", "abstime", "last changed", "last updated", "physical time"),
    *("total time", "solution time", "scan sweep time", "tout", "ts", "epoch", "unix", "uptime"),
    *("created at", "logged at", "line stamp", "日時", "経過時間", "时刻"),
)

# Single words of a heading.
TIME_WORDS = frozenset(["time", "timestamp", "timestamps", "datetime", "zeit", "elapsed", "stamp"])
NO_TIME_WORDS = frozenset(["step", "zone", "interval", "delta", "constant", "cpu", "on", "off"])
TEMPERATURE_WORDS = frozenset(["temp", "temps", "temperature", "temperatures", "temperatur"])
FLUX_WORDS = frozenset(["flux", "fluxes", "heatflux", "hfl"])
# Beside a sensor's name, these head something other than its readings.
OTHER_WORDS = TIME_WORDS | frozenset(
    """alarm alarms alm status quality flag flags valid unit units date std stdev stddev sd
    deviation sigma variance error uncertainty count rate slope gradient delta diff offset limit
    setpoint target humidity rh pressure voltage volts resistance current power battery raw cjc
    emissivity rssi linkquality tmx tmn tot""".split()  # noqa: SIM905
)
MEAN_WORDS = frozenset(["avg", "ave", "average", "mean"])
SAMPLE_WORDS = frozenset(["last", "inst", "smp", "sample", "value", "pv", "filtered"])
LOW_WORDS = frozenset(["min", "minimum"])
HIGH_WORDS = frozenset(["max", "maximum"])
STATISTIC_WORDS = MEAN_WORDS | SAMPLE_WORDS | LOW_WORDS | HIGH_WORDS
# Of a column in a long table, or an array in a sensor's own group.
VALUE_WORDS = TEMPERATURE_WORDS | frozenset(
    ["value", "values", "val", "tagval", "state", "reading", "readings", "data", "mean", "wert"]
)
