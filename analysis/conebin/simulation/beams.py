"""A sky as the beams of photons that analog transport throws at a camera."""

import math

import numpy as np

from conebin.cameras.camera import Camera
from conebin.grids.directions import rotation_to, separation, to_angles, to_vector
from conebin.simulation.analog import BEAM, Beams
from conebin.simulation.patches import Patches, directions_in, ring_patch, solid_angles
from conebin.simulation.polarisation import electric_vector
from conebin.simulation.shapes import Component, Point
from conebin.simulation.sky import Sky
from conebin.simulation.tables import centre_of
from conebin.support.arrays import Index, Vector


def make_beams(camera: Camera, sky: Sky, *, turning: bool) -> tuple[Beams, Vector]:
    """The beams of a sky, and each one's flux times its area.

    So throwing n photons among them, in that proportion, is an exposure of n / Σ times the sky's
    flux, per mm². If the camera is `turning`, the areas serve any attitude.
    """
    parts = [_beams_of(camera, component, turning) for component in sky.components]
    beams, rates = (np.concatenate(each) for each in zip(*parts, strict=True))
    return lit_by(sky, beams, np.repeat(np.arange(len(parts)), [len(a) for a, _ in parts])), rates


def lit_by(sky: Sky, beams: Beams, components: Index) -> Beams:
    """The beams with the line and the polarisation of each one's component."""
    electrics = []
    for each in sky.components:
        degree, angle = each.emission.polarisation or (0, 0)
        electrics.append(degree * electric_vector((each.alpha, each.delta), angle))
    beams["component"], beams["electric"] = components, np.array(electrics)[components]
    beams["energy"] = np.array([each.line or 0 for each in sky.components])[components]
    return beams


def _beams_of(camera: Camera, component: Component, turning: bool) -> tuple[Beams, Vector]:
    patches, shares = component.patches()
    beams = np.zeros(len(patches), BEAM)
    if isinstance(component, Point) and component.distance is not None:
        source = to_vector(component.alpha, component.delta) * component.distance
        beams["source"] = source - centre_of(camera)
        beams["patch"] = _toward_camera(camera, beams["source"][0])
        return beams, component.flux * solid_angles(beams["patch"]) * component.distance**2
    beams["patch"] = patches
    beams["area"] = _largest_shadow(camera, None if turning else patches)
    return beams, component.flux * shares * beams["area"]


def _toward_camera(camera: Camera, source: Vector) -> Patches:
    """A disc round the source's direction whose photons cover the camera's box."""
    half_size = camera.corners[1] - centre_of(camera)
    corners = half_size * np.stack(np.meshgrid(*[[-1, 1]] * 3), axis=-1).reshape(-1, 3)
    alpha, delta = to_angles(source)
    rotation = rotation_to((float(alpha), float(delta)))
    widest = separation(source - corners, rotation[:, 2]).max()
    return ring_patch(rotation, 0, widest if widest < 90 else 180)


def _largest_shadow(camera: Camera, patches: Patches | None) -> Vector:
    """At least the area in mm² that the camera's box shows to any direction in each patch."""
    x, y, z = np.ptp(camera.corners, axis=0)
    faces = np.array([y * z, x * z, x * y])
    largest = np.linalg.norm(faces)
    if patches is None:
        return np.array(largest)
    # No direction is farther from its patch's middle than a walk along a meridian and a parallel.
    colatitudes = np.arccos(1 - np.clip(np.cumsum(patches["drop"], axis=1), 0, 2))
    radius = np.ptp(colatitudes, axis=1) + math.pi * patches["turns"][:, 1]
    return np.minimum(abs(directions_in(patches, 0.5, 0.5)) @ faces + largest * radius, largest)
