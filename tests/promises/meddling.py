"""What someone else might tell each instrument. Every one of these would spoil a read or a pulse."""

SWITCH_ON = {"scpi": ":SOUR:VOLT 4;:OUTP ON", "tsp": "smua.source.levelv=4 smua.source.output=1"}
_SCPI_SOURCE = [
    SWITCH_ON["scpi"],
    ":OUTP ON",
    ":SOUR:VOLT 2.2",
    ":SOUR:FUNC CURR;:SOUR:CURR 5e-3",
    ":SENS:CURR:NPLC 7",
    ":SENS:CURR:RANG:AUTO ON",
    ":SOUR:VOLT:RANG 0.2",  # half of a write may be on the 2 V range already
    ":ROUT:TERM REAR",
    "*RST",
]
_TOUCH_METER = [
    ':SENS:FUNC "VOLT"',
    ":SENS:COUN 3",
    ":SENS:CURR:AVER ON",
    ":CALC:CURR:MATH:STAT ON",
    ":FORM:ASC:PREC 2",
]
_OFFSET = ":SENS:CURR:REL 2e-5;:SENS:CURR:REL:STAT ON"
COMMANDS = {
    "keithley-240": [
        *_SCPI_SOURCE,
        ':SENS:FUNC:CONC ON;:SENS:FUNC "RES"',
        ":SENS:CURR:PROT 0.5",
        ":TRIG:COUN 3",
        ":ARM:COUN 2",
        ":SOUR:DEL 0.3",
        ":SENS:AVER ON",
        ":SOUR:LIST:VOLT 2.9;:SOUR:VOLT:MODE LIST",
    ],
    "keithley-2450": [
        *_SCPI_SOURCE,
        *_TOUCH_METER,
        _OFFSET,
        ":SOUR:VOLT:ILIM 0.5",
        ":SOUR:VOLT:DEL 0.3",
        ":SENS:CURR:UNIT OHM",
    ],
    "keithley-26": [
        SWITCH_ON["tsp"],
        "smua.source.output=1",
        "smua.source.levelv=2.2",
        "smua.source.func=0 smua.source.leveli=5e-3",
        "smua.source.limiti=0.5",
        "smua.source.delay=0.3",
        "smua.measure.nplc=7",
        "smua.measure.count=3",
        "smua.measure.rangei=1",
        "smua.measure.rel.leveli=2e-5 smua.measure.rel.enablei=1",
        "smua.reset()",
    ],
    "keysight-b29": [
        *(each for each in _SCPI_SOURCE if not each.startswith((":ROUT", ":SOUR:FUNC"))),
        ":SOUR:FUNC:MODE CURR;:SOUR:CURR 5e-3",
        ":SENS:CURR:PROT 0.5",
        ':SENS:FUNC:OFF "CURR"',
        ':SENS:FUNC:OFF "VOLT"',
        ':SENS:FUNC "RES"',
        ":TRIG:ALL:COUN 3",
        ":SOUR:VOLT:TRIG 2.9",
        ":TRIG:ACQ:DEL 0.3",
        ":OUTP:ON:AUTO ON",
    ],
    # A 4200A reads nothing back, and each operation sends all that it needs.
    "keithley-4200a": ["US;DV1,1,4,0.1", "US;IT3", "RS 3", "US;RG 1,1e-2", ":PMU:LOAD 1,50", ":PMU:LLEC:CONFIGURE 1,1"],
    "keysight-b1500a": ["CN 1;DV 1,0,4,0.1", "CN 1", "SSR 1,1", "FMT 2", "RI 1,-11", "WM 2,2", "*RST"],
    "keysight-b2200a": [":CLOS (@102)", ":BIAS 0,ON", ":CONN:RULE 0,SROU"],
    "keithley-dmm6500": [*_TOUCH_METER, _OFFSET, ":SENS:CURR:RANG 1e-4", ":SENS:CURR:NPLC 7", "*RST"],
    "keithley-648": [
        ":SYST:ZCH ON",
        ":CURR:RANG 2e-9",
        ":CURR:RANG:AUTO ON",
        ":AVER:TCON MOV;:AVER ON",
        ":TRIG:COUN 3",
    ],
    "keithley-707b": ['channel.close("1A02")', 'channel.close("1H12")'],
    "keithley-3706a": ['channel.close("1102")', 'channel.close("1616")'],
    "keysight-34980a": [":ROUT:CLOS (@1102)", ":SYST:MOD:ROW:PROT 1,AUTO100"],
    "numato": ["relay on 1", "relay on V"],
}

_SWITCHING_OFF = {
    "keithley-26": "smua.source.output=0",
    "keithley-4200a": "US;DV1",
    "keysight-b1500a": "CL",
    "": ":OUTP OFF",
}
# What is in the message that starts a burst.
_TRIGGERS = {
    "keithley-26": "hil_played=0",
    "keithley-4200a": "EXECUTE",
    "keysight-b1500a": "XE",
    "keysight-b29": ":INIT (@",
    "": ":INIT",
}


def commands_for(model):
    return _of_family(COMMANDS, model)


def switching_off(model):
    return _of_family(_SWITCHING_OFF, model)


def trigger_for(model):
    return _of_family(_TRIGGERS, model)


def _of_family(table, model):
    return next(entry for start, entry in table.items() if model.startswith(start))
