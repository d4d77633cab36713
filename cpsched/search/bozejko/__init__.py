"""The tabu searches AD, AP_E and AP_ED of Bożejko et al. They are named heuristics for `compare`,
and no part of a solve."""

KERNELS = ("search.bozejko.kernels",)
