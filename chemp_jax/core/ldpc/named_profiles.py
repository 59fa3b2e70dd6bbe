"""Published degree profiles."""

from chemp_jax.core.ldpc.profile import Profile

REGULAR = Profile({3: 1.0}, {6: 1.0})

# Richardson, Shokrollahi and Urbanke, IEEE Trans. Inf. Theory 47(2), 2001: rate 1/2, degree 8.
RSU = Profile.from_edges({2: 0.30013, 3: 0.28395, 8: 0.41592}, {6: 0.22919, 7: 0.77081})

# The paper's Table III, by loading, for N = 128.
TABLE_III = {
    1.0: Profile(
        {2: 0.3723, 4: 0.2798, 5: 0.2254, 8: 0.1152, 12: 0.0073},
        {6: 0.7067, 12: 0.2531, 18: 0.0402},
    ),
    0.5: Profile({2: 0.5715, 4: 0.3132, 5: 0.1061, 8: 0.0091}, {4: 0.7045, 8: 0.091, 12: 0.2045}),
    0.125: Profile(
        {2: 0.4794, 4: 0.4201, 8: 0.0309, 16: 0.0696}, {6: 0.7599, 12: 0.1003, 16: 0.1398}
    ),
}
