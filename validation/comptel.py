"""COMPTEL's first look at the Crab, against the results of gammalib and ctools.

Run as `python -m validation.comptel DATA [--runs 100]`, where DATA/comptel holds the files that
docs/comptel.md names. It takes about five minutes.
"""

import argparse
from pathlib import Path

import numpy as np
import xarray as xr

import conebin as cb
from conebin.formats.comptel.cubes import read_cubes
from conebin.grids.directions import frame_rotation, separation, to_angles, to_vector
from conebin.imaging.observations import observations_in
from conebin.imaging.prepare import prepare
from conebin.imaging.settings import Settings
from conebin.inference.bands import infer_fluxes
from conebin.responses.joint import join

CRAB, POINTING = (83.633, 22.014), (88.08, 17.14)
CTOOLS_POSITION, CTOOLS_FLUXES = (83.769, 21.607), np.array([7.2, 13.4, 4.09, 1.01]) * 1e-4
GAMMALIB_POSITION, GAMMALIB_FLUX = (83.466, 21.578), 1.680e-3 * (1 - 3**-1.05) / 1.05
UNIT_COUNTS = {"archive": [4.675e6, 9.699e6, 1.1214e7, 8.407e6], "ctools": [8.359e6]}
"""Of a unit flux from the Crab, with no correction for the time of flight."""
TOF_CORRECTIONS = {"archive": [1.4, 1.27, 1.17, 1.11], "ctools": [1.27]}


def apart(source, place):
    return float(separation(to_vector(source.alpha, source.delta), to_vector(*place)))


def brightest(images):
    return next(cb.source_table(images).itertuples())


def away_from_crab(images):
    """The significance map beyond 10°."""
    distances = separation(to_vector(images.longitude, images.latitude), to_vector(*CRAB))
    return images.significance.values.reshape(-1, *distances.shape)[0][distances > 10]


def unit_counts(file):
    settings = Settings(centre=CRAB, field=2)
    projections = (prepare(each, settings) for each in observations_in(cb.load(file)).values())
    return np.concatenate([each.sensitivity_at(to_vector(*CRAB)) for each in projections])


def gammalib_set_up(folder):
    """1–3 MeV, the bare DRG as the background's shape, and no correction for the time of flight."""
    names = {"counts": "m50439_dre", "exposure": "m32171_drx", "response": "u47569_iaq"}
    names |= dict.fromkeys(["geometry", "background_model"], "m34997_drg")
    given = {key: folder / "archive" / f"{name}.fits.gz" for key, name in names.items()}
    cubes = read_cubes(given | {"tof_correction": 1})
    tree = cb.load(folder / "ctools" / "crab.toml")
    tree["observation 1"] = cubes.assign_attrs(tree["observation 1"].attrs | cubes.attrs)
    # Its test fits the Crab alone, so the field has no room for what this background misses.
    return cb.reconstruct(tree, methods="back-projection", centre=CRAB, field=4)


def with_source(tree, place, fluxes, random):
    """With counts drawn from the formula of docs/comptel.md, which is written out anew here."""
    tree, source = tree.copy(), frame_rotation("icrs", "galactic") @ to_vector(*place)
    for (name, child), flux in zip(list(tree.children.items()), fluxes, strict=True):
        cubes, (longitude, latitude) = child.to_dataset(), to_angles(source)
        west = float(cubes.longitude[0])
        exposure = cubes.exposure.interp(
            longitude=west + min((longitude - west) % 360, 359), latitude=latitude
        )
        angles = separation(cubes.axis.values, source)
        spread = [np.interp(angles, cubes.angle, each, right=0) for each in cubes.spread.values]
        mean = flux * float(exposure) * cubes.geometry * cubes.solid_angle * np.array(spread)
        counts = cubes.counts + xr.DataArray(random.poisson(mean), dims=mean.dims)
        tree[name] = cubes.assign(counts=counts).assign_attrs(read=int(counts.sum()))
    return tree


def injections(folder, runs):
    """The whole search, at places up to 25° from the pointing and at least 10° from the Crab."""
    tree, random = cb.load(folder / "archive" / "crab.toml"), np.random.default_rng(0)
    fluxes, pulls, misses, others = CTOOLS_FLUXES / 2, [], [], 0
    while len(misses) < runs:
        place = np.add(POINTING, random.uniform(-25, 25, 2))
        offsets = separation(to_vector(*place), to_vector(*np.transpose([CRAB, POINTING])))
        if offsets[0] < 10 or offsets[1] > 25:
            continue
        # The Crab must be in the field too, or its counts would go to the others.
        middle = to_angles(to_vector(*place) + to_vector(*CRAB))
        sky = with_source(tree, place, fluxes, random)
        settings = Settings(centre=middle, field=offsets[0] + 8)
        parts = {name: prepare(each, settings) for name, each in observations_in(sky).items()}
        found = infer_fluxes(join(parts))
        distances = separation(to_vector(found.source_alpha, found.source_delta), to_vector(*place))
        nearest, others = found.isel(source=distances.argmin()), others + len(distances) - 2
        misses.append(distances.min() / nearest.source_position_error)
        if distances.min() < 3:
            pulls.append((nearest.source_flux - fluxes.sum()) / nearest.source_flux_error)
    print(
        f"Injected: {len(pulls)} of {runs} found; flux pulls {np.mean(pulls):+.2f} ± "
        f"{np.std(pulls):.2f}; {np.mean(np.array(misses) < 1):.0%} within the 68% radius; "
        f"{others} other sources"
    )


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("data", type=Path)
    parser.add_argument("--runs", type=int, default=100)
    given = parser.parse_args()
    folder = given.data / "comptel"
    for layout, fluxes in (("archive", CTOOLS_FLUXES), ("ctools", CTOOLS_FLUXES[1:2])):
        file = folder / layout / "crab.toml"
        ratios = unit_counts(str(file)) * TOF_CORRECTIONS[layout] / UNIT_COUNTS[layout]
        print(f"{layout}: counts of a unit flux over gammalib's: {ratios.round(4)}")
        for background in ("local", "flat"):
            images = cb.reconstruct(file, methods="back-projection", background=background)
            crab, far = brightest(images), away_from_crab(images)
            print(
                f"  {background}: {images.sizes['source']} listed; ({crab.alpha:.3f}°, "
                f"{crab.delta:.3f}°), {apart(crab, CTOOLS_POSITION):.2f}° from ctools, "
                f"{crab.significance:.1f}σ, flux {crab.flux:.3e} ± {crab.flux_error:.1e}, "
                f"{crab.flux / fluxes.sum():.3f} of theirs; "
                f"map beyond 10°: {far.mean():+.2f} ± {far.std():.2f}, at most {far.max():.1f}"
            )
            if "band_flux" in images:
                print("   ", images.band_flux.values[0], "±", images.band_flux_error.values[0])
    crab = brightest(gammalib_set_up(folder))
    print(
        f"gammalib's set-up: {apart(crab, GAMMALIB_POSITION):.3f}° from its position, "
        f"{crab.flux / GAMMALIB_FLUX:.3f} of its flux"
    )
    events = cb.read_events(folder / "archive" / "m16992_tjd8393_evp.fits.gz")
    significance = cb.reconstruct(events, methods="mle").significance
    peak = significance.isel(significance.argmax(...))
    miss = separation(to_vector(peak.longitude, peak.latitude), to_vector(*CRAB))
    print(f"One day of events: the highest peak, {float(peak):.1f}σ, is {miss:.2f}° from the Crab")
    injections(folder, given.runs)


if __name__ == "__main__":
    main()
