"""3ML fits the OGIP files of Geant4's burst and of COMPTEL's Crab, and finds conebin's index.

    python -m validation.ogip DATA PYTHON

PYTHON is the interpreter of another environment, in which `pip install threeml` has been run.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path


def fit_with_3ml(path):
    """Runs in the other environment, which has no conebin."""
    import threeML as ml

    data = ml.OGIPLike("source", observation=path, verbose=False)
    law = ml.Powerlaw(index=-2.5, piv=500)
    law.K.bounds = 1e-12, 1e6
    model = ml.Model(ml.PointSource("source", 0, 0, spectral_shape=law))
    data.set_model(model)
    law.K.value *= float(data.source_rate.sum() / data.expected_model_rate.sum())
    fit = ml.JointLikelihood(model, ml.DataList(data))
    index = fit.fit(quiet=True)[0].loc[law.index.path]
    found = {"index": -index["value"], "error": index["error"], "at_500": law.K.value}
    Path(path).with_suffix(".json").write_text(json.dumps(found | {"seconds": data.exposure}))


def main(data, python):
    import conebin as cb

    geant4, failed = Path(data, "geant4"), False
    burst = {"camera": geant4 / "layered.toml", "energy": (150, 2000)}
    for name, events, options in (
        ("Crab", Path(data, "comptel/archive/crab.toml"), {}),
        ("burst", cb.read_events(geant4 / "burst.csv.gz"), burst),
    ):
        ours = cb.measure(events, model="power-law", **options)
        with tempfile.TemporaryDirectory() as folder:
            cb.save(ours, Path(folder, "source.pha"))
            command = [python, "-P", Path(__file__).resolve(), "source.pha"]
            subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
            theirs = json.loads(Path(folder, "source.json").read_text())
        index, error = (ours[f"parameter_{key}"].item() for key in ("value", "error"))
        low, high, rise = *(each / 500 for each in ours.attrs["energy"]), 1 - theirs["index"]
        flux = theirs["at_500"] * 500 * (high**rise - low**rise) / rise
        quantity = ours.attrs["quantity"]
        ratio = flux * (theirs["seconds"] if quantity == "fluence" else 1) / ours[quantity].item()
        print(
            f"{name}: index {index:.3f} ± {error:.3f}; 3ML {theirs['index']:.3f} ± "
            f"{theirs['error']:.3f}, and {ratio:.3f} times the {quantity}",
            flush=True,
        )
        failed |= abs(index - theirs["index"]) > theirs["error"]
    sys.exit(failed)


if __name__ == "__main__":
    if len(sys.argv) == 1:
        sys.exit(__doc__)
    (fit_with_3ml if len(sys.argv) == 2 else main)(*sys.argv[1:])
