"""Figures from the published tables. Biomass is in million t."""

# Martell (2010), Table 3: spawning biomass at the mode, 1966 to 2010.
# fmt: off
HAKE_SSB = [
    4.05, 3.90, 3.67, 3.47, 3.21, 2.98, 3.00, 3.34, 3.27, 2.93, 2.85, 2.74, 2.46, 2.42, 2.87,
    2.94, 3.24, 4.34, 4.69, 4.36, 4.03, 4.75, 4.61, 4.06, 4.06, 3.98, 3.52, 3.08, 2.87, 2.45,
    2.29, 2.32, 1.96, 1.72, 1.72, 2.17, 3.22, 3.17, 2.83, 2.13, 1.70, 1.37, 1.29, 1.23, 1.18,
]
# fmt: on

# Martell (2010), Tables 4 and 6: mode, standard error, median, and 2.5% and 97.5% points.
HAKE = {
    "msy": (0.266, 0.049, 0.304, 0.209, 0.480),
    "fmsy": (0.331, 0.083, 0.349, 0.216, 0.587),
    "natural_mortality": (0.273, 0.022, 0.287, 0.244, 0.334),
    "fleets.fishery.selectivity.a50": (3.513, 0.292, 3.616, 3.141, 4.379),
    "fleets.fishery.selectivity.sd": (0.381, 0.081, 0.416, 0.287, 0.638),
    "variance.observation_share": (0.216, 0.037, 0.219, 0.160, 0.310),
    "variance.inverse_total_sd": (0.882, 0.074, 0.818, 0.696, 0.961),
    "steepness": (0.538, None, 0.516, None, None),
    "ssb0": (4.047, None, 4.6, None, None),
    "ssb_msy": (1.361, None, 1.579, None, None),
    "final_ssb": (1.179, None, 1.735, None, None),
}

# Table d: ABC, optimum yield and depletion at the mode, 2010 to 2012, by target.
TABLE_D = {
    "spr": ((0.415731, 0.362912, 0.29), (0.282972, 0.191902, 0.20), (0.235449, 0.140541, 0.18)),
    "msy": ((0.249148, 0.217494, 0.29), (0.207567, 0.162360, 0.24), (0.180878, 0.132097, 0.22)),
}

# Table e: the 5th, 50th and 95th percentiles of depletion in 2011 and 2012, by constant catch.
TABLE_E = {
    0.1: ((0.16, 0.36, 0.71), (0.15, 0.36, 0.71)),
    0.15: ((0.15, 0.35, 0.70), (0.12, 0.33, 0.69)),
    0.184: ((0.14, 0.34, 0.69), (0.11, 0.32, 0.68)),
    0.235: ((0.12, 0.33, 0.68), (0.08, 0.30, 0.66)),
    0.339: ((0.09, 0.31, 0.66), (0.01, 0.25, 0.63)),
    0.4: ((0.07, 0.29, 0.64), (0.00, 0.23, 0.62)),
}

# Table h: median, 2.5% and 97.5%, with the last year's weights. Its biomass is of females.
TABLE_H = {
    ("unfished", "ssb"): (1.931, 1.411, 2.88),
    ("unfished", "biomass"): (4.868, 3.456, 7.496),
    ("unfished", "recruits"): (3.145, 1.84, 5.779),
    ("depletion", "ssb"): (0.773, 0.564, 1.152),
    ("depletion", "spr"): (0.54, 0.472, 0.634),
    ("depletion", "exploitation"): (0.265, 0.197, 0.358),
    ("depletion", "catch"): (0.3, 0.208, 0.469),
    ("spr", "ssb"): (0.412, 0.039, 0.645),
    ("spr", "exploitation"): (0.498, 0.349, 0.841),
    ("spr", "catch"): (0.266, 0.029, 0.436),
    ("msy", "ssb"): (0.773, 0.504, 1.234),
    ("msy", "spr"): (0.539, 0.411, 0.67),
    ("msy", "exploitation"): (0.267, 0.172, 0.418),
    ("msy", "catch"): (0.301, 0.207, 0.474),
}

# Table 7: the 2010 catch at each level of risk, for the five criteria in the order of ours.
TABLE_7 = {
    0.05: (0.007, 0, 0, 0, 0),
    0.25: (0.218, 0, 0, 0, 0.194),
    0.5: (0.344, 0.051, 0.262, 0, 0.628),
    0.75: (0.470, 0.238, 0.792, 0.581, 1.062),
    0.95: (0.682, 0.550, 1.681, 1.569, 1.791),
}

# Martell, Pine and Walters (2008), Table 7: correlations in runs A, B and C.
CORRELATIONS_2008 = {
    ("msy", "fmsy"): (0.281, 0.235, 0.158),
    ("msy", "natural_mortality"): (0.507, 0.51, 0.525),
    ("fmsy", "natural_mortality"): (-0.091, -0.148, -0.19),
    ("msy", "fleets.fishery.selectivity.a50"): (-0.107, -0.081, -0.138),
    ("fmsy", "fleets.fishery.selectivity.a50"): (0.139, 0.162, 0.064),
    ("natural_mortality", "fleets.fishery.selectivity.a50"): (0.411, 0.436, 0.425),
    ("fleets.fishery.selectivity.a50", "fleets.fishery.selectivity.sd"): (0.888, 0.895, 0.884),
    ("variance.observation_share", "variance.total_variance"): (-0.117, -0.13, -0.142),
}

# Its Table 8, run A: median, 2.5% and 97.5%.
TABLE_8_2008 = {
    "msy": (0.387, 0.217, 0.736),
    "fmsy": (0.241, 0.129, 0.415),
    "ssb0": (3.145, 1.829, 6.593),
    "ssb_msy": (1.23, 0.667, 2.768),
    "biomass in 1966": (6.678, 3.853, 14.154),
    "ssb in 2006": (2.18, 0.843, 6.028),
    "depletion in 2006": (0.692, 0.333, 1.285),
}

# Model 2 of Forrest et al. (2008): led by R0 and kappa, with the priors of `namibian_hake`.
NAMIBIAN_BY_BIOLOGY = {
    "leading": {
        "r0": {"prior": "flat"},
        "kappa": {"prior": "lognormal", "median": 10, "sd": 1},
        "prior_space": ["msy", "fmsy"],
    },
    "priors": None,
}
