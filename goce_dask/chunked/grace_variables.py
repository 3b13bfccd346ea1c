"""The variables of the GRACE and GRACE-FO groups: JPL's fields of each product.

A field is written `name:type[:units]`, in the order of the binary record. Types are NumPy's, and also c for
a character, b1, b2 and b4 for flags (binary digits in text), and s for text. Commas share a type and units.
"""

import re
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

from goce_dask.chunked.variables import Schema, Variable
from goce_dask.numerics.gpstime import SECOND

EPOCH = 630_763_200 * SECOND
"""2000-01-01 12:00:00 GPS, from which JPL counts, in GPS nanoseconds."""
PAIRS = {"x": ("a", "b"), "y": ("c", "d")}

TAG, FRACTION, SATELLITE = "seconds", "fraction", "satellite"
"""The fields that are no variables: they make up `time` and the group's name."""


class Field(NamedTuple):
    name: str
    type: str
    units: str = "1"
    count: int = 1  # type: ignore[assignment]
    """Values, or for text the most characters."""


@dataclass(frozen=True)
class Product:
    fixed: tuple[Field, ...]
    optional: tuple[Field, ...] = ()
    """One for each bit of `prod_flag`."""
    keys: tuple[str, ...] = ()
    """What tells the rows of one epoch apart."""
    repeated: tuple[Field, ...] = ()
    """These end the record, in turn, `n_prns` times; `count` is the most that are held."""


def _fields(text: str) -> tuple[Field, ...]:
    fields = []
    for item in text.split():
        names, kind, *units = item.split(":")
        kind, _, count = kind.partition("*")
        unit = units[0].replace("_", " ") if units else "1"
        fields += [Field(name, kind, unit, int(count or 1)) for name in names.split(",")]
    return tuple(fields)


def _product(fixed: str, optional: str = "", keys: str = "", repeated: str = "") -> Product:
    return Product(_fields(fixed), _fields(optional), tuple(keys.split()), _fields(repeated))


def _xyz(pattern: str) -> str:
    return ",".join(pattern.format(axis) for axis in "xyz")


_WHOLE, _HOUSE = "seconds:i4 satellite:c", "seconds:i4 fraction:i4 time_ref:c satellite:c"
_QUATERNION = "quatangle,quaticoeff,quatjcoeff,quatkcoeff:f8"
_ACCELERATIONS = f"{_xyz('lin_accl_{}')}:f8:m_s-2 {_xyz('ang_accl_{}')}:f8:rad_s-2"
_STATE = f"{_xyz('{}pos')},{_xyz('{}pos_err')}:f8:m {_xyz('{}vel')},{_xyz('{}vel_err')}:f8:m_s-1"
_ANTENNA = "ant_centr_corr:f8:m ant_centr_rate:f8:m_s-1 ant_centr_accl:f8:m_s-2"
_CAMERA = f"satellite:c sca_id:i1 sca_desig:c {_QUATERNION} nlocks,nstars:u1"

_PHASES = _product(
    "seconds:i4 fraction:i4 satellite:c prn_id,ant_id:i1 prod_flag:b2 qualflg:b1",
    "CA_range,L1_range,L2_range,CA_phase,L1_phase,L2_phase:f8:m CA_SNR,L1_SNR,L2_SNR,CA_chan,L1_chan,"
    "L2_chan:u2 K_phase,Ka_phase:f8:cycles K_SNR,Ka_SNR:u2",
    "prn_id ant_id",
)
_ACC1A = _product(
    f"{_HOUSE} qualflg:b1 prod_flag:b4",
    f"{_ACCELERATIONS} bias_vol:f8:V vd:f4:V x1_out,x2_out,x3_out,y1_out,y2_out,z1_out:f4:m "
    "tesu,taicu,tisu:f4:degC v15picu,v15micu,vr5picu:f4:V tcicu:f4:degC v15psu,v15msu,v48psu,v48msu:f4:V "
    "status:b1 icu_blk_nr:u2 Tenhz_count:i1 Mhz_count:i4",
)
_ACC1B = _product(f"{_WHOLE} {_ACCELERATIONS} {_xyz('acl_{}_res')}:f8:m_s-2 qualflg:b1")
_SCA1B = _product(f"{_WHOLE} sca_id:i1 {_QUATERNION} qual_rss:f8 qualflg:b1")
_ORBIT = _product(f"{_WHOLE} coord_ref:c {_STATE} qualflg:b1")
_VECTOR = _product(f"{_WHOLE} mag:f8:m cosx,cosy,cosz:f8 qualflg:b1", keys="qualflg")

_BY_PRODUCTS = {
    "kbr1a gps1a gps1b": _PHASES,
    "acc1a act1a ahk1a ahk1b": _ACC1A,
    "acc1b act1b ach1b": _ACC1B,
    "sca1b": _SCA1B,
    "qsa1b qks1b qcp1b": replace(_SCA1B, keys=("sca_id",)),
    "gnv1b gni1b": _ORBIT,
    "vkb1b vcm1b vgn1b vgb1b vgo1b vsl1b": _VECTOR,
    "sca1a": _product(f"seconds:i4 {_CAMERA} sca_config:i1*3 sca_mode,qualflg:b1", keys="sca_id"),
    "kbr1b": _product(
        "seconds:i4 biased_range:f8:m range_rate:f8:m_s-1 range_accl:f8:m_s-2 iono_corr,lighttime_corr:f8:m "
        f"lighttime_rate:f8:m_s-1 lighttime_accl:f8:m_s-2 {_ANTENNA} "
        "K_A_SNR,Ka_A_SNR,K_B_SNR,Ka_B_SNR:u2:0.1_dB-Hz qualflg:b1"
    ),
    "pci1a": _product(f"{_WHOLE} {_ANTENNA} qualflg:b1"),
    "clk1a clk1b": _product(
        f"{_WHOLE} clock_id:i1 eps_time,eps_err:f8:s eps_drift,drift_err:f8 qualflg:b1", keys="qualflg"
    ),
    "uso1b": _product(f"{_WHOLE} uso_id:i1 uso_freq,K_freq,Ka_freq:f8:Hz qualflg:b1", keys="qualflg"),
    "tim1a tim1b": _product(
        f"{_WHOLE} TS_suppid:i4 gpstime_intg:i4:s gpstime_frac:i4:us first_icu_blknr,final_icu_blknr:i4 "
        "qualflg:b1"
    ),
    "thr1a thr1b": _product(f"{_HOUSE} thrust_count:u4*14 on_time,accum_dur:u4*14:ms qualflg:b1"),
    "mag1a mag1b": _product(
        f"{_HOUSE} MfvX_RAW,MfvY_RAW,MfvZ_RAW:f4:uT torque1A,torque2A,torque3A,torque1B,torque2B,"
        "torque3B:f4:mA MF_BCalX,MF_BCalY,MF_BCalZ,torque_cal:f4 qualflg:b1"
    ),
    "mas1a mas1b": _product(
        f"{_HOUSE} qualflg,prod_flag:b1",
        "mass_thr,mass_thr_err,mass_tnk,mass_tnk_err,gas_mass_thr1,gas_mass_thr2,gas_mass_tnk1,"
        "gas_mass_tnk2:f8:kg",
        "prod_flag",
    ),
    "tnk1a tnk1b": _product(
        f"{_HOUSE} tank_id:c qualflg,prod_flag:b1",
        "tank_pres,reg_pres:f4:bar skin_temp,skin_temp_r,adap_temp:f4:degC",
        "tank_id prod_flag",
    ),
    "ihk1a ihk1b": _product(
        f"{_HOUSE} qualflg:b1 sensortype:c sensorvalue:f8 sensorname:s*32", keys="sensorname"
    ),
    "gnv1a": _product(
        f"seconds:i4 n_prns:i1 satellite:c chisq,cov_mult:f4 voltage:i2 {_STATE} "
        "time_offset,time_offset_err:f8:s time_drift,err_drift:f8 qualflg:b1",
        repeated="prn_id:i1*24 el_prn,az_prn:f8*24:degree",
    ),
    "plt1a": _product(
        f"seconds:i4 rcv_id,trx_id:c tau:f8:s {_xyz('{}pos')}:f8:m {_xyz('{}vel')}:f8:m_s-1 qualflg:b1",
        keys="rcv_id",
    ),
    "imu1a": _product(f"{_HOUSE} gyro_id:i1 FiltAng:f8:degree qualflg:b1", keys="gyro_id"),
    # Text only. `line` and `part` are not in the file: they number the lines of an epoch, and the pieces
    # of a line that is longer than `logpacket`.
    "ilg1a": _product("seconds:i4 pkt_count:i4 satellite:c line,part:i4 logpacket:s*256", keys="line part"),
}
_GRACE = {product: layout for products, layout in _BY_PRODUCTS.items() for product in products.split()}


def _extended(product: str, optional: str) -> Product:
    return replace(_GRACE[product], optional=_GRACE[product].optional + _fields(optional))


_FOLLOW_ON = {
    **dict.fromkeys(("acc1a", "act1a"), _extended("acc1a", "statusflag:b4")),
    **dict.fromkeys(("tnk1a", "tnk1b"), _extended("tnk1a", "boss_fixed,boss_sliding:f4:degC")),
    # JPL's + and - are spelled p and m, since NetCDF allows no name to start with a sign.
    **dict.fromkeys(
        ("ahk1a", "ahk1b"),
        replace(
            _ACC1A,
            optional=_fields(
                "TFEEU_IF,TFEEU_REF,TFEEU_X,TFEEU_YZ:f8:degC analog_GND,p3V3,Vp:f8:V MES_Vd:f4:V "
                "MES_DET_X1,MES_DET_X2,MES_DET_X3,MES_DET_Y1,MES_DET_Y2,MES_DET_Z1:f4 "
                "TSU_Yp,TICUN,TSU_Ym,TSU_Zp,TSU_Zm:f4:degC p5V:f4:V TICUR:f4:degC p15V,m15V,p48V,m48V:f4:V "
                "status:b1 icu_blk_nr:u2 PPS_source:i1 Sync_Qual:i4 statusflag:b4"
            ),
        ),
    ),
    "sca1a": _product(
        f"seconds:i4 fraction:i4 {_CAMERA} sca_confid,sca_null1,sca_null2:u1 sca_mode,qualflg:b1",
        keys="sca_id",
    ),
    **dict.fromkeys(
        ("tim1a", "tim1b"),
        replace(
            _GRACE["tim1b"],
            fixed=tuple(f._replace(units="ns") if f.units == "us" else f for f in _GRACE["tim1b"].fixed),
        ),
    ),
}

# Of the layouts that several products share, each stores only the optional fields that it can hold.
_STORED_BITS = {"kbr1a": range(12, 16), "act1a": (*range(6), 26)}

_TIME_SCALES = {
    "on-board time": "acc1a act1a ahk1a imu1a mag1a mas1a sca1a thr1a tim1a tim1b tnk1a nudge",
    "receiver time": "clk1a clk1b gnv1a gps1a ihk1a ilg1a kbr1a tdp tdp1b",
}
_SRF = "science reference frame"
_STATES, _QUATERNIONS = r"[xyz](pos|vel)(_err)?", r"quat\w+"
# Products, the fields that have a frame, and the frame.
_FRAMES = (
    ("acc1a act1a ahk1a ahk1b", r"(lin|ang)_accl_.", "accelerometer frame"),
    ("acc1b act1b ach1b", r"(lin|ang)_accl_.|acl_._res", _SRF),
    ("gni1b plt1a", _STATES, "inertial"),
    ("gnv1a gnv1b gni1a", _STATES, "Earth-fixed"),
    ("sca1a", _QUATERNIONS, "inertial to camera frame"),
    ("sca1b", _QUATERNIONS, f"inertial to {_SRF}"),
    ("qsa1b", _QUATERNIONS, f"camera frame to {_SRF}"),
    ("qks1b", _QUATERNIONS, "camera frame to K-band frame"),
    ("vkb1b vcm1b vgn1b vgb1b vgo1b vsl1b", "cos[xyz]", _SRF),
    ("mag1a", "Mfv._RAW", "magnetometer frame"),
    ("mag1b", "Mfv._RAW", _SRF),
)


def frame_of(product: str, name: str) -> str | None:
    found = (
        it for products, names, it in _FRAMES if product in products.split() and re.fullmatch(names, name)
    )
    return next(found, None)


def time_scale(product: str) -> dict[str, str]:
    """The attribute of a product's variables if its tags are not GPS time."""
    scales = [scale for scale, products in _TIME_SCALES.items() if product in products.split()]
    return {"time_scale": scales[0]} if scales else {}


def labels(group: str, name: str) -> dict[str, str]:
    """The frame and time scale of a variable in any group, for stores that do not state them."""
    if not (found := re.fullmatch(r"[abcdxy]/([a-z0-9]+)(_cal)?", group)):
        return {}
    frame = frame_of(found[1], name)
    return ({"frame": frame} if frame else {}) | time_scale(found[1])


def is_follow_on(satellite: str) -> bool:
    return satellite in "cdy"


def product_of(product: str, satellite: str) -> Product:
    """Raises KeyError for a product that is not supported."""
    return (_GRACE | _FOLLOW_ON if is_follow_on(satellite) else _GRACE)[product]


PRODUCTS = frozenset(_GRACE)


def keys(product: str) -> tuple[str, ...]:
    return _GRACE[product].keys


@cache
def schema(product: str, satellite: str) -> Schema:
    found = product_of(product, satellite)
    optional = [found.optional[bit] for bit in _STORED_BITS.get(product, range(len(found.optional)))]
    fields = [
        f for f in (*found.fixed, *optional, *found.repeated) if f.name not in (TAG, FRACTION, SATELLITE)
    ]
    return {field.name: variable(field, product) for field in fields}


def variable(field: Field, product: str) -> Variable:
    dtype = {"c": "u1", "s": "u1", "b1": "u1", "b2": "u2", "b4": "u4"}.get(field.type, field.type)
    dims = {"character" if field.type == "s" else "place": field.count} if field.count > 1 else {}
    long_name, frame = f"{field.name} of {product.upper()}", frame_of(product, field.name)
    return Variable(dims, dtype, field.units, long_name, frame, extra=time_scale(product))
