"""The one table of GOCE's Level-1b data sets: which element becomes which variable of which group.

Elements follow chapter 4.5 of the GOCE L1b Products User Handbook, in its order.
"""

import functools
from dataclasses import dataclass

import numpy as np

from goce_dask.chunked.variables import REGISTRY, Variable, dims
from goce_dask.formats.text.xml_records import Layout, Leaf

TRACKERS = "str"
"""The group whose rows are dealt out to `str1` to `str3` by the variable `tracker`."""
GAPS = "GAP"
UNKNOWN = 255
"""A flag that the product does not give."""
NOT_MADE = 9
"""How our products write `UNKNOWN` in `Qual_Flag`, of which ESA's parser keeps 17 characters."""
ELECTRODES = "X1|X2|X3|X4|Y1|Y2|Z1|Z2"
CHECKS = "ctr dfc pv dv acc_nga na dfc_ncm acc_ncm ggt"


@dataclass(frozen=True)
class Field:
    """One variable in the records of a data set.

    `path` may end in several elements, as in "Acc_Ncm/X|Y|Z", each with `count` numbers. They make the
    variable's last dimension, or its first if `by_row`. `spec` is for variables outside the registry.
    An `extra` field is read only on request; an `optional` one may be absent.
    """

    data_set: str
    path: str
    count: int
    group: str
    name: str
    spec: Variable | None = None
    by_row: bool = False
    extra: bool = False
    optional: bool = False

    @property
    def variable(self) -> Variable:
        return self.spec or REGISTRY[self.name]

    @property
    def leaves(self) -> tuple[Leaf, ...]:
        parent, slash, names = self.path.rpartition("/")
        is_time = self.variable.units == "ns"
        unit = "" if is_time or self.variable.units == "1" else self.variable.units
        return tuple(
            Leaf(parent + slash + it, self.count, is_time, self.optional, unit) for it in names.split("|")
        )

    def arrange(self, elements: list[np.ndarray]) -> np.ndarray:
        """The variable, from an array (record, count) per element. Products put the scalar last."""
        values = np.stack(elements, axis=1 if self.by_row else 2).reshape(-1, *self.variable.shape)
        return np.roll(values, 1, axis=-1) if "q" in self.variable.dims else values


def _flags(sizes: dict[str, int], long_name: str) -> Variable:
    return Variable(sizes, "i4", "1", long_name)


def _nanoseconds(long_name: str) -> Variable:
    return Variable({}, "i8", "ns", long_name)


_extra = functools.partial(Field, extra=True)
_SIX = {"accelerometer": 6}
_ELECTRODES, _VECTORS = _SIX | {"electrode": 8}, _SIX | dims("axis")
_ARF = "accelerometer"
_TRACKER = Variable({}, "u1", "1", "star tracker")
_QUALITY = Variable(
    {"check": 9},
    "u1",
    "1",
    "ESA's quality checks: 0 passed, 1 failed, 255 not given",
    fill=UNKNOWN,
    extra={"checks": CHECKS},
)

# fmt: off
LINEAR = _extra("EGG_NLA", "Acc_Nl/X|Y|Z", 6, "egg_nla", "acc_linear",
                Variable(_VECTORS, "f8", "m s-2", "nominal linear acceleration", _ARF))

FIELDS: tuple[Field, ...] = (
    _extra(GAPS, "Missing_Line", 1, "egg_gaps", "missing_records", _flags({}, "records missing in the gap")),
    _extra(GAPS, "Stop_Time", 1, "egg_gaps", "stop_time", _nanoseconds("GPS time of the gap's end")),
    _extra("EGG_TCT", "Tt_EGG_Obt", 1, "egg_tct", "onboard_time", _nanoseconds("on-board time")),
    _extra("EGG_TCT", "Dif_EGG_Obt_GPS", 1, "egg_tct", "onboard_time_offset",
           _nanoseconds("difference between on-board and GPS time")),
    _extra("EGG_TCT", "UTC_Corr", 1, "egg_tct", "utc", _nanoseconds("time corrected for leap seconds")),
    _extra("EGG_TCT", "Flag_Origin_GPS", 1, "egg_tct", "time_origin",
           _flags({}, "source of the GPS time: 1 PVT, 2 navigation solution, 3 AUX_OUTC, 4 none")),
    _extra("EGG_CTR", f"Proof_Mass_Contr_Voltages/{ELECTRODES}", 6, "egg_ctr", "control_voltage",
           Variable(_ELECTRODES, "f8", "V", "proof mass control voltage")),
    _extra("EGG_CTR", "DHS", 6, "egg_ctr", "detector_health", _flags(_SIX, "detector health status")),
    _extra("EGG_CTR", "DSS", 6, "egg_ctr", "detector_saturation", _flags(_SIX, "detector saturation status")),
    _extra("EGG_CTR", f"Flag_Ctr_Fail/{ELECTRODES}", 6, "egg_ctr", "readout_failure",
           _flags(_ELECTRODES, "failure of a read-out branch")),
    _extra("EGG_CTR", "Flag_Acc_Fail", 6, "egg_ctr", "accelerometer_failure",
           _flags(_SIX, "failure of an accelerometer")),
    _extra("EGG_CTR", "K2_Status_Flag", 1, "egg_ctr", "k2_status", _flags({}, "K2 calibration status")),
    _extra("EGG_POL", "Acc_Det_Voltages/Pm_Dv", 6, "egg_pol", "detection_voltage",
           Variable(_SIX, "f8", "V", "proof mass detection voltage")),
    _extra("EGG_POL", "Acc_Pol_Voltages/Pm_Pv", 6, "egg_pol", "polarisation_voltage",
           Variable(_SIX, "f8", "V", "proof mass polarisation voltage")),
    Field("EGG_NCD", "Acc_Ncm/X|Y|Z", 3, "egg", "acc_common"),
    Field("EGG_NCD", "Acc_Ndm/X|Y|Z", 3, "egg", "acc_differential"),
    LINEAR,
    _extra("EGG_NLA", "Acc_Na/X|Y|Z", 6, "egg_nla", "acc_angular",
           Variable(_VECTORS, "f8", "rad s-2", "nominal angular acceleration", _ARF)),
    _extra("EGG_NLA", "Acc_Rec/A1|A2|A3|A4|A5|A6", 6, "egg_nla", "acc_recombined",
           Variable(_SIX | {"freedom": 6}, "f8", "m s-2", "three linear and three angular accelerations",
                    "accelerometer electrode system"), by_row=True),
    _extra("EGG_NGA", "Grad_Ang_Acc/N_Gaa", 3, "egg_nga", "angular_acceleration"),
    _extra("EGG_CCV", f"V_Corr/{ELECTRODES}", 6, "egg_ccv", "control_voltage",
           Variable(_ELECTRODES, "f8", "V", "control voltage corrected for gain and phase")),
    Field("EGG_CCD", "Acc_Ccm/X|Y|Z", 3, "egg_calibrated", "acc_common"),
    Field("EGG_CCD", "Acc_Cdm/X|Y|Z", 3, "egg_calibrated", "acc_differential"),
    Field("EGG_CGA", "Cal_Grad_Ang_Acc/CGA", 3, "esa_l1b", "angular_acceleration"),
    Field("EGG_GAR", "Corr_Est_Ang_Rate/Iar_Est", 3, "esa_l1b", "angular_rate"),
    Field("EGG_IAQ", "Corr_Quat/Q_Grad", 4, "esa_l1b", "attitude"),
    Field("EGG_GGT", "Gravity_Grad_Tensor/U_G", 6, "esa_l1b", "gravity_gradient"),
    Field("EGG_GGT", "Qual_Flag/Flag", 9, "esa_l1b", "quality_flags", _QUALITY, optional=True),
    _extra("EGG_GIM", "R_GRF_IRF/Row1|Row2|Row3", 3, "egg_gim", "rotation",
           Variable({"row": 3, "column": 3}, "f8", "1", "rotation matrix", "gradiometer to inertial"),
           by_row=True),
    *(
        field
        for channel in ("STR_VC2", "STR_VC3")
        for field in (
            Field(channel, "Str_Attitude/Q1|Q2|Q3|Q4", 1, TRACKERS, "quaternion"),
            Field(channel, "Stid", 1, TRACKERS, "tracker", _TRACKER),
            Field(channel, "Val_Flag", 1, TRACKERS, "valid"),
            Field(channel, "Bbo_Flag", 1, TRACKERS, "big_bright_object"),
        )
    ),
)
# fmt: on

KINDS = dict.fromkeys((field.data_set for field in FIELDS), "EGG_NOM_1b") | {
    "STR_VC2": "STR_VC2_1b",
    "STR_VC3": "STR_VC3_1b",
}
"""The product type that holds each data set."""

_TIMES = {GAPS: "Start_Time", "STR_VC2": "Tt_GPS_Str", "STR_VC3": "Tt_GPS_Str"}


def time_element(data_set: str) -> str:
    return _TIMES.get(data_set, "Tt_GPS")


def layouts(fields: list[Field]) -> list[Layout]:
    """What to ask of the XML for these fields."""
    leaves: dict[str, list[Leaf]] = {}
    for field in fields:
        time = Leaf(time_element(field.data_set), 1, True, unit="s")
        leaves.setdefault(field.data_set, [time]).extend(field.leaves)
    return [Layout(name, tuple(found), loose=name == GAPS) for name, found in leaves.items()]
