"""Keep harmless messages out of the notebooks' stderr, where any output fails the build."""

import importlib
import os


def setup(app: object) -> dict[str, bool]:
    os.environ["TQDM_DISABLE"] = "1"
    # On a new machine the first import builds a font cache, and says so.
    importlib.import_module("matplotlib.font_manager")
    return {"parallel_read_safe": True}
