"""One simulated record, in the layouts that makers' manuals and public exports show.

Each layout is text. `CLOCKED` ones have an arbitrary zero; `ELAPSED` ones keep the record's own.
"""

from datetime import UTC, datetime, timedelta

import numpy as np

from tests.io.file_samples import NAMES, TEMPERATURE, TIME

POSITIONS = np.array([[0.05, 0.0], [0.0, 0.05], [-0.03, -0.04]])
START = datetime(2025, 3, 14, 14, 5, 9, 500_000)
C, F, K = TEMPERATURE, TEMPERATURE * 1.8 + 32, TEMPERATURE + 273.15
EPOCH = START.replace(tzinfo=UTC).timestamp()


class Row:
    """What a line's template can name: the time in many forms, and the readings `a`, `b`, `c`."""

    def __init__(self, index, values):
        self.n, self.i, self.t, self.e = index + 1, index, TIME[index], TIME[index] - TIME[0]
        self.d = START + timedelta(seconds=self.e)
        self.span = f"00:00:{self.e:06.3f}"
        self.ms, self.millis = self.d.microsecond // 1000, round(1000 * self.e) + 73
        self.us, self.fraction = self.d.microsecond, self.d.microsecond / 1e6
        self.clock = f"{self.d:%H:%M:%S}.{self.ms:03}"
        self.iso = f"{self.d:%Y-%m-%d}T{self.clock}Z"
        self.epoch, self.ns = EPOCH + self.e, round(1000 * (EPOCH + self.e)) * 10**6
        self.a, self.b, self.c = (round(float(value), 6) for value in values[index])


def body(template, values=C):
    return "".join(template.format(**vars(Row(i, values))) + "\n" for i in range(len(TIME)))


def each(template, separator=""):
    """The template for each sensor: `{s}` is its name, `{k}` its number and `{v}` its reading."""
    return separator.join(
        template.replace("{s}", name)
        .replace("{k}", str(k))
        .replace("{v}", "{" + "abc"[k - 1] + "}")
        for k, name in enumerate(NAMES, 1)
    )


def by_sensor(template, values=C):
    return "".join(body(line, values) for line in each(template, "\0").split("\0"))


def lvm(columns, channels, rows, separator="\t"):
    head = (
        f"LabVIEW Measurement\t\nWriter_Version\t2\n"
        f"Separator\t{'Tab' if separator == chr(9) else 'Comma'}\n"
        f"X_Columns\t{columns}\nDate\t2025/03/14\nTime\t14:05:09.5\n***End_of_Header***\t\n\t\n"
    )
    return (head + segment(**channels) + rows).replace("\t", separator)


def segment(unit="Deg C", start=0.0, step=0.5, clock="14:05:09.5", names="{s}"):
    rows = {"Samples": 24, "Time": clock, "Y_Unit_Label": unit, "X_Dimension": "Time"}
    rows |= {"X0": f"{start:.6E}", "Delta_X": step}
    lines = "".join(name + each(f"\t{value}") + "\t\n" for name, value in rows.items())
    return f"Channels\t3\n{lines}***End_of_Header***\nX_Value\t{each(names, chr(9))}\tComment\n"


def in_segments(**second):
    lines = body("\t{a}\t{b}\t{c}").splitlines(keepends=True)
    rows = "".join(lines[:10]) + "\t\n" + segment(**second) + "".join(lines[10:])
    return lvm("No", {"start": TIME[0]}, rows)


def points(template, scale=1.0):
    return [template.format(i=i, x=x, y=y) for i, (x, y) in enumerate((scale * POSITIONS).tolist())]


def abaqus(names, rows):
    lines = ["".join(f"{name:^19}" for name in line) for line in names]
    numbers = ["".join(f"{float(cell):>12}".rstrip("0").ljust(19) for cell in row) for row in rows]
    return "\n" + "\n".join(lines) + "\n \n" + "\n".join(numbers) + "\n\n"


ABC = "{a},{b},{c}"
TABS = "{a}\t{b}\t{c}"
CLOCKED = {
    "graphtec gl840": 'Vendor,"GRAPHTEC Corporation"\nModel,"GL840"\nSampling interval,500ms\n'
    "Start time,2025-03-14,14:05:09\nAMP settings\nCH,Signal name,AMP,Input,Range,Temp Range,Span\n"
    + each('CH{k},"{s}",M,TEMP,TC_K,2000degF,100.0,0.0,[degF]\n')
    + 'CH4,"Supply",M,DC,20V,,10,-10,[V]\nData\nNo.,Date&Time,ms,CH1,CH2,CH3,CH4,Alarm1-10,'
    "AlarmOut\n"
    + 'NO.,Time,ms,"degF","degF","degF","V","A1234567890","A1234"\n'
    + body("{n},{d:%Y/%m/%d %H:%M:%S},{ms},+{a},+{b},+{c},+ 12.0,LLLLLLLLLL,LLLL", F),
    "graphtec gl980": "Vendor,GRAPHTEC\nAMP settings\nCH,Signal name,Input,Range,Unit\n"
    + each("CH{k},{s},TEMP,TC_T,degF\n")
    + "Data\nNumber,Date,Time,us,CH1,CH2,CH3,Alarm\n"
    + body('{n},{d:%Y/%m/%d},{d:%H:%M:%S},{us},"+{a}","+{b}","+{c}",LLL', F).replace(".", ","),
    "keysight benchlink, a time each": "Name:,Data Instr INSTR\nAcquisition Date:,3/14/2025\n"
    "Channel,Name,Function,Range,Resolution,AdvSettings,Scale,Gain,Offset,Label\n"
    + each("10{k},{s},Temp (Type K),None,F,Temp (Type K)#1#0.016#Auto,FALSE,1,0,F\n")
    + "Scan  Control:,Start Action:,Immediately\nScan,"
    + each("10{k} (Time stamp),10{k} <{s}> (F),Alarm 10{k}", ",")
    + "\n"
    + body("{n}," + each("{d:%m/%d/%Y %H:%M:%S}:{ms:03},{v},0", ","), F),
    "keysight benchvue": "Address,USB0::0x2A8D::INSTR\nModel,DAQ970A\n\n"
    f"Scan Sweep Time (Sec),Scan Number,{each('10{k} (°C)- {s}', ',')}\n"
    + body("{d:%Y-%m-%d} {clock},{n}," + ABC),
    "yokogawa text": "YREC\nMeasure Data\tVersion 1.00.00\nModel\tGX20\n"
    "Sampling Interval\t500\tms\n"
    f"Ch{each(chr(9) + '000{k}')}\tMessage\nTag{each(chr(9) + '{s}    ')}\nUnit\t°F  \t°F  \t°F  \n"
    "Type\tMeas\tMeas\tMeas\tMessage\nKind\tInst\tInst\tInst\tCount\nMin\t0\t0\t0\n"
    "Max\t200\t200\t200\n"
    "Sampling Data\n" + body("{d:%Y/%m/%d} {clock}\t" + TABS + "\t0", F),
    "yokogawa viewer": '"DAQSTANDARD","R9"\n"Sample Interval",,0.500,"sec"\n"Start Time",,'
    '"2025/03/14"\n'
    + ',,"Ch.","CH001","CH002","CH003"\n,,"Tag","S01","S02","S03"\n,,"Unit","°F","°F","°F"\n'
    + '"Date","Time","sec"\n'
    + body('"{d:%Y/%m/%d}","{d:%H:%M:%S}",{fraction:.3f},' + ABC, F),
    "yokogawa extremes": "YREC\nCh\t001\t001\t002\t002\t003\t003\n"
    f"Tag{each(chr(9) + '{s}' + chr(9) + '{s}')}\nUnit{6 * (chr(9) + '°C')}\n"
    f"Kind{3 * (chr(9) + 'Min' + chr(9) + 'Max')}\nSampling Data\n"
    + "".join(
        f"{Row(i, C).clock}" + "".join(f"\t{v - 0.25:.3f}\t{v + 0.25:.3f}" for v in row) + "\n"
        for i, row in enumerate(C)
    ),
    "picolog 6": '"",'
    + each('"{s} Last (F)","{s} Ave. (F)","{s} Min. (F)","{s} Max. (F)"', ",")
    + "\n"
    + body('"{iso}",' + each('"1","{v}","0","99"', ","), F),
    "campbell toa5": '"TOA5","Bench","CR1000X","1","Std.05","CPU:bar.CR1X","7","Fast"\n'
    f'"TIMESTAMP","RECORD","BattV_Min",{each("{s}_Avg,{s}_Std", ",")}\n'
    f'"TS","RN","Volts",{each("Deg F,Deg F", ",")}\n"","","Min",{each("Avg,Std", ",")}\n'
    + body('"{d:%Y-%m-%d} {clock}",{i},12.9,' + each("{v},0.01", ","), F),
    "hobo": '"Plot Title: 2001"\n"#","Date Time, GMT+01:00",'
    + each('"Temp, °C (LGR S/N: 2001, SEN S/N: 300{k}, LBL: {s})"', ",")
    + ',"Host Connected (LGR S/N: 2001)","End Of File (LGR S/N: 2001)"\n'
    + body("{n},{d:%m/%d/%y %I:%M:%S}.{ms:03} {d:%p}," + ABC + ",,"),
    "hoboconnect": f"#,Date-Time (CET),{each('Ch: {k} - Temperature {s}  (°F )', ',')}\n"
    + body("{n},{d:%m/%d/%Y} {clock}," + ABC, F),
    "daqami": '"Device: USB-2408"\n"Sample Count: 24"\n"Start Time: 3/14/2025 2:05:09.5 PM"\n'
    '"Scan Rate: 2"\n'
    + f'"Sample","Date/Time",{each("{s} (°F)", ",")}\n'
    + body('"{i}","3/14/2025 {d:%I:%M:%S}.{ms:03} PM","{a}","{b}","{c}"', F),
    "flir": f"frame,abstime,reltime,{each('{s} [C] mean,{s} [C] std dev', ',')}\n"
    + body("{n},073:{d:%H:%M:%S.%f},{e}," + each("{v},0.1", ",")),
    "flir tools": f"Frame;Date;Time;Milliseconds;{each('bar.seq.{s}', ';')}\n"
    + body("{n};14/03/2025;{d:%H:%M:%S};{ms};{a};{b};{c}").replace(".", ","),
    "optris": "[Connect DataFile][1.1]\nDate:\t2025-03-14\nTime:\t14:05:09.500\nUnit:\tF\n"
    + "Resolution:\t0.5\nValues:\t3\nTime\tS01\tS02\tS03\t\n"
    + body("{span}\t" + TABS + "\t", F)
    + "---------------------------------\nEnd of File\n",
    "meter with columns of units": f"Place,Date,Time,{each('{s},Unit', ',')}\n"
    + body("{n},{d:%Y/%m/%d},{clock}," + each("{v},DEGREE F", ","), F),
    "arduino, a reading a line": "14:05:08.000 -> MAX31856 test, rate: 9600\n"
    + body(each("{clock} -> {s} = {v} *F", "\n"), F),
    "arduino, a table": "14:05:08.012 -> S01,S02,S03\n" + body("{clock} -> " + ABC),
    "arduino, with millis": body("{clock} -> t={millis} " + each("{s}={v}C", " ")),
    "terminal log": "=~=~= log 2025.03.14 14:05:00 =~=~=\n"
    + body("[{d:%Y-%m-%d} {clock}] " + each("Temp {s}: {v} °C", " | ")),
    "json lines": body('{{"time": "{iso}", "unit": "degF", ' + each('"{s}": {v}', ", ") + "}}", F),
    "home assistant": "entity_id,state,last_changed\n"
    + "sensor.bar_s01_battery,97,2025-03-14T14:00:00.000Z\n"
    + by_sensor("sensor.bar_{s}_temperature,{v},{iso}").lower(),
    "influxdb annotated": "#group,false,false,true,true,false,false,true,true,true\n"
    "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,"
    "string,string\n"
    "#default,_result,,,,,,,,\n,result,table,_start,_stop,_time,_value,_field,_measurement,sensor\n"
    + by_sensor(",,{k},2025-03-14T00:00:00Z,2025-03-15T00:00:00Z,{iso},40,humidity,bench,{s}")
    + by_sensor(",,{k},2025-03-14T00:00:00Z,2025-03-15T00:00:00Z,{iso},{v},value,°F,{s}", F),
    "influxdb 1": "name,tags,time,value\n" + by_sensor("bench,sensor={s},{ns},{v}"),
    "influxdb lines": body(each("bench,sensor={s} temp_f={v},ok=1i {ns}", "\n"), F),
    "historian": "DateTime;TagName;TagVal;Unit;Quality\n"
    + body(each("{d:%d/%m/%Y} {clock};{s};{v};°F;Good", "\n"), F),
    "long, with no header": body(each("{iso},{s},{v}", "\n")),
    "a rate and no times": "Scan rate: 2 Hz\nSample,S01,S02,S03\n" + body("{i}," + ABC),
    "legend in comments": each("# CH{k}: {s}, type K, deg F\n")
    + "Stamp,CH1,CH2,CH3\n"
    + body("{iso}," + ABC, F),
}
ELAPSED = {
    "hioki lr8450": '"File name","AUTO0001.CSV","V 1.00"\n"Title comment",""\n'
    '"Trigger Time","25-03-14 14:05:09"\n"CH","U1-1","U1-2","U1-3","ALM1",\n"Mode","Tc","Tc",'
    '"Tc","Alarm",\n'
    '"Range","100°C","100°C","100°C","",\n"UnitID","","","",""\n"Comment","S01","S02","S03","",\n'
    '"Scaling","OFF","OFF","OFF",\n"Ratio","1.00000E+00","1.00000E+00","1.00000E+00",\n'
    '"Offset","0.00000E+00","0.00000E+00","0.00000E+00",\n"Time","U1-1[°F]","U1-2[°F]",'
    '"U1-3[°F]","ALM1","Event",\n' + body("{t:.9E}, {a:.9E}, {b:.9E}, {c:.9E},0,0,", F),
    "hioki lr8431": '"File name","WAVE0001.CSV","V 1.00"\n"Trigger Time","\'25-03-14 14:05:09"\n'
    '"Ch","Mode","Range","Comment","Scaling","Ratio","Offset"\n'
    + each('"CH-{k}","Tc","2000 C","{s}","Off","-","-"\n')
    + '"Time","CH-1[C]","CH-2[C]","CH-3[C]","Event",\n'
    + body("{t:.9E}, {a:.5E}, {b:.5E}, {c:.5E},0,"),
    "picolog 5": "Time\tTemp S01\tTemp S02\tTemp S03\n( Seconds )\t( °F )\t( °F )\t( °F )\n\n"
    + body("{t}\t" + TABS, F),
    "labview, commas": lvm("One", {"unit": "Deg F"}, body("{t}\t" + TABS + "\t", F), ","),
    "labview, longer names": lvm(
        "No", {"start": TIME[0], "names": "cDAQ1Mod1_{s} (Filtered)"}, body("\t" + TABS)
    ),
    "labview, segments": in_segments(start=TIME[10]),
    "labview, segments by the clock": in_segments(start=TIME[0], clock="14:05:14.5"),
    "comsol table": "% Model,bar.mph\n% Version,COMSOL 6.2\n% Table,"
    "Table 1 - Point Evaluation 1\n% Time (s),"
    + ",".join(points('"Temperature (K), Point: ({x}, {y})"')[::-1])
    + "\n"
    + body("{t},{c},{b},{a}", K),
    "comsol text": "% Model:              bar.mph\n% Table:              Probe Table 1\n"
    "% Time (s)     "
    + " ".join(points("Temperature (degF), Point: ({x}, 0, {y})", 1000))
    + "\n"
    + body("{t:<15}{a:<25}{b:<25}{c}", F),
    "comsol probes": f"% Model,bar.mph\n% Time (s),{each('Temperature (degC), {s}', ',')}\n"
    + body("{t}," + ABC),
    "comsol data": "% Model:   bar.mph\n% Length unit:  mm\n% X     Y     "
    + " ".join(f"T (K) @ t={t}" for t in TIME)
    + "\n"
    + "".join(
        f"{xy}  {'  '.join(map(str, own))}\n"
        for xy, own in zip(points("{x}  {y}", 1000), K.T, strict=True)
    ),
    "abaqus": abaqus(
        [["", *["NT11 PI: BAR-1"] * 3], ["X", *(f"NSET {n}" for n in NAMES)]], np.c_[TIME, C]
    ),
    "abaqus, a table each": "".join(
        abaqus([["X", n]], np.c_[TIME, own]) for n, own in zip(NAMES, C.T, strict=True)
    ),
    "fluent": '"probes-rfile"\n"Time Step" "avg-s01 etc.."\n'
    '("Time Step" "avg-s01" "avg-s02" "avg-s03" "flow-time")\n' + body("{i} {a} {b} {c} {t}", K),
    "openfoam": "".join(points("# Probe {i} ({x} {y} 0.005)\n"))
    + "#       Probe             0             1             2\n#        Time\n"
    + body("{t:>13} {a:>13} {b:>13} {c:>13}", K),
    "openfoam, old": "#  x  0.05  0  -0.03\n#  y  0  0.05  -0.04\n#  z  0  0  0\n#  Time\n"
    + body(" {t}  {a}  {b}  {c}", K),
    "serial, a scan over several lines": body("time: {t}\n" + each("{s}: {v}\n")),
    "names over pairs of columns": "S01,,S02,,S03,\n"
    + each("Time (s),Temp (°F)", ",")
    + "\n"
    + body(each("{t},{v}", ","), F),
    "a named time each": each("{s},{s} time", ",") + "\n" + body(each("{v},{t}", ",")),
    "serial numbers under the names": "time,S01,S02,S03\nSerial,1001,1002,1003\nUnit,F,F,F\n"
    + body("{t}," + ABC, F),
    "remarks in brackets": "time,S01 (Type K),S02 (Avg),S03 (CH3)\n" + body("{t}," + ABC),
    "a unit over all the columns": ",Temperature (°F),,\ntime,S01,S02,S03\n"
    + body("{t}," + ABC, F),
    "a line for each unit": each("{s} unit: F\n") + "time,S01,S02,S03\n" + body("{t}," + ABC, F),
    "a unit in the footer": "time,S01,S02,S03\n"
    + body("{t}," + ABC, F)
    + "All readings in degrees Fahrenheit\n",
    "a unit in a comment": "time,S01,S02,S03\n# units: s, degF\n" + body("{t}," + ABC, F),
    "a unit among the words": f"elapsed_seconds,{each('temp_f_{s}', ',')}\n"
    + body("{t}," + ABC, F),
    "long, in seconds": "t [s],channel,temperature [°F]\n" + body(each("{t},{s},{v}", "\n"), F),
}
