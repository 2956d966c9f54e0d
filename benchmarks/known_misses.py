"""The rows of calibration.py that miss a target, each with its cause."""

CLOSE = (
    "The two slowest timescales, 268 and 229, are closer than about 40 crossings resolve, so the "
    "second comes out as the lower of two noisy values. Models warn that their intervals overlap."
)
CROWDED = "Process 3 (4.2) has two more just below it (3.5 and 3.4), which second order mixes in."
RISING = (
    "The timescale still rises where the runs end. The interval allows for that, but the estimate "
    "is too fast."
)

KNOWN_MISSES: dict[str, str] = {
    "order 1: basins(30), 20,000": CLOSE,
    "order 2: basins(30), 20,000": f"{CLOSE} {CROWDED}",
    "order 2: basins(30), 4 x 5,000, evenly": CROWDED,
    "order 2: basins(30), 3,000 x 10, evenly": CROWDED,
    "order 3: basins(6), 20,000": "Processes 3 and 4 are nearly equal (1.05 and 1.01 frames).",
    "order 2, linearised: well(500), 3 x 40,000": (
        "With three counts a context, the estimate varies more than the counts' own noise: its "
        "spread is 1.1, 1.7 and 1.4 times the posterior's. The bias is 1% or less. Models say that "
        "such intervals can be too narrow."
    ),
    **{
        f"order 2{route}: network(100), {data}, lag 10": (
            "The slowest timescales, 276, 195 and 147, are closer than 10,000 frames resolve. "
            "Models say that their intervals can be too narrow, and nine in ten that they overlap."
        )
        for route in ("", ", by default")
        for data in ("10,000", "50 x 200, evenly")
    },
    "long lag: one residue of six, 156,000": (
        "Many timescales overlap, so the curve levels off only where it is already noisy."
    ),
    "long lag: trap, 2,000 x 96, evenly": (
        "The runs end long before the hidden site empties. The result is mostly a lower bound, "
        "labelled so, and no rival comes within 70%."
    ),
    **{
        f"long lag: {data}, evenly": RISING
        for data in (
            "diffusion at -0.45, 2,000 x 83",
            "plane, poor borders, 2,000 x 26",
            "helix count, 2,000 x 46",
        )
    },
    "long lag: one residue of six, 2,000 x 18, evenly": (
        "Over runs this short the curve looks level, at a quarter of the true timescale. The "
        "result is a lower bound, or says that longer runs could show the process slower."
    ),
}
