"""What SST_NOM_1b holds by satellite, for its reader, its writer and the positioning."""

from goce_dask.chunked.variables import Variable, dims, schema

GROUP = "sst"
CODES = {"ca": "CA", "p1": "L1", "p2": "L2"}
"""The handbook's name for each range."""
COUNTERS = {
    "Enum_Cs_L1": "cycle_slips_l1",
    "Enum_Cs_L2": "cycle_slips_l2",
    "Enum_Ol_C_A": "outliers_ca",
    "Enum_Ol_P1": "outliers_p1",
    "Enum_Ol_P2": "outliers_p2",
}
"""The elements of Table 16."""
PRN, _VECTOR = dims("prn"), dims("prn", "axis")

OBSERVED = schema("range_ca", "range_p1", "range_p2", "phase_l1", "phase_l2", "channel", "editing")
SMOOTHED = {f"smoothed_{it}": Variable(PRN, "f8", "m", f"smoothed {it.upper()} pseudorange") for it in CODES}
NOISE = {f"noise_{it}": Variable(PRN, "f4", "m", f"noise of the {it.upper()} pseudorange") for it in CODES}
STATES = {
    "satellite_position": Variable(_VECTOR, "f8", "m", "GPS satellite's position", "Earth-fixed"),
    "satellite_velocity": Variable(_VECTOR, "f8", "m s-1", "GPS satellite's velocity", "Earth-fixed"),
    "range_residual": Variable(PRN, "f8", "m", "observed less modelled pseudorange"),
}
"""The states hold at the GPS time that has the number of the receiver's tag."""
OUTLIERS = {
    "outliers": Variable(
        PRN, "u1", "1", "outlying ranges", extra={"flag_masks": [1, 2, 4], "flag_meanings": "ca p1 p2"}
    )
}
BIAS = {"frequency_bias": Variable({}, "f8", "cycle", "inter-frequency bias of the L2 phase")}
KEPT = {**OBSERVED, **OUTLIERS, **SMOOTHED, **NOISE, **STATES, **BIAS}
"""What `position` adds to the orbit on request."""
