from responses.camera.examples import coarse_bands  # noqa: F401
