"""Writes grid.json with pandapower's own power flow in it. The stored file is from pandapower 3.5.6."""

from pathlib import Path

import pandapower as pp

net = pp.create_empty_network(sn_mva=10, f_hz=50, add_stdtypes=False)
levels = {0: 110, 3: 110, 4: 110, 7: 110, 8: 20, 9: 20, 12: 20, 15: 10, 20: 20, 21: 110}
for index, kv in levels.items():
    pp.create_bus(net, kv, f"Bus {index}", index, in_service=index != 21)
pp.create_ext_grid(net, 0, vm_pu=1.02, va_degree=5)
pp.create_gen(net, 7, 12, vm_pu=1.01)
pp.create_sgen(net, 9, 1.5, 0.2, scaling=0.8)
for bus, power in {3: 20, 4: 9, 8: 6, 9: 3, 12: 8, 15: 4, 20: 1}.items():
    pp.create_load(net, bus, power, power / 4)
pp.create_load(net, 4, 50, in_service=False)
pp.create_shunt(net, 8, q_mvar=-1, p_mw=0.01, vn_kv=21, step=2, max_step=3)
pp.create_ward(net, 3, 1, 0.5, 0.4, -0.3)

line = {"r_ohm_per_km": 0.12, "x_ohm_per_km": 0.39, "c_nf_per_km": 9.5, "max_i_ka": 0.6}
for index, (one, other, km) in {11: (0, 3, 30), 5: (3, 7, 22), 2: (0, 7, 41), 30: (8, 9, 4), 31: (9, 12, 6)}.items():
    more = {"parallel": 2, "g_us_per_km": 0.5} if index == 2 else {}
    pp.create_line_from_parameters(net, one, other, km, name=f"Line {one}/{other}", index=index, **line, **more)
pp.create_switch(net, 12, 31, "l", closed=False)
pp.create_switch(net, 3, 4, "b")
pp.create_switch(net, 8, 12, "b", closed=False)
pp.create_impedance(net, 12, 20, 0.01, 0.05, 10, rtf_pu=0.012, xtf_pu=0.055)

tap = {"tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
pp.create_transformer_from_parameters(
    net, 4, 8, 40, 115, 21, 0.3, 14, 25, 0.09, shift_degree=150, vector_group="YNd", tap_side="lv", tap_pos=-2, **tap
)
pp.create_transformer3w_from_parameters(
    *(net, 7, 12, 15, 110, 20, 10.5, 63, 25, 38, 10.4, 11, 12, 0.28, 0.32, 0.35, 35, 0.8),
    **tap | {"shift_lv_degree": 150, "tap_side": "hv", "tap_pos": 3},
)
pp.runpp(net, calculate_voltage_angles=True, tolerance_mva=1e-10, numba=False)
for name in list(net):
    if getattr(net[name], "empty", False):
        del net[name]
pp.to_json(net, str(Path(__file__).with_name("grid.json")))
