"""What decides SSH-K's lead over SSH. Usage: compare_dictionaries.py TRAINING_SPEECH TEST_SPEECH"""

import sys
from typing import Any

import numpy as np

import sshybrid


def main(training_speech: str, test_speech: str) -> None:
    bundled = sshybrid.load_array("easycom")
    exact = sshybrid.Array(
        bundled.positions, response=bundled.response, reference=2, max_condition=np.inf
    )
    noise = [
        sshybrid.simulate(
            "cocktail_party", bundled, seed=2**32 + i, talkers=1 + i % 3, speech=training_speech
        )
        for i in range(10)
    ]
    methods: dict[str, dict[str, Any]] = {}
    for name, array in (("bundled", bundled), ("exact", exact)):
        atf = array.atf(10_000)
        methods[f"{name}: ssh"] = {"dictionary": sshybrid.build_dictionary(atf)}
        for seconds in (0.08, 0.008):
            learnt = sshybrid.build_dictionary(
                atf, builder="kmeans", noise=noise, time_constant=seconds
            )
            methods[f"{name}: ssh-k, {seconds} s"] = {"dictionary": learnt}
    for errors in ({}, {"gain_db": 1, "position_mm": 2, "direction_degrees": 5}):
        results = sshybrid.compare(
            "cocktail_party",
            bundled,
            methods=methods,
            scenes=60,
            speech=test_speech,
            metrics=["stoi", "fwsegsnr_raw", "snr", "si_sdr"],
            errors=errors,
        )
        print(f"Errors: {errors}", results.mean("scene").to_dataframe().round(3), sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
