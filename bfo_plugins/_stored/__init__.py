"""Readers of what earlier releases pickled. Each turns an older state into today's format.

No other code knows of those formats: a class that is unpickled only calls ``_formats.opened``.
"""

from bfo_plugins._formats import READERS
from bfo_plugins._stored import engines, format1, mechanisms, results


def install() -> None:
    READERS.update(
        points=engines.read_points,
        space=engines.read_space,
        run=engines.read_run,
        engine=engines.read_engine,
        preset=mechanisms.read_preset,
        recipe=mechanisms.read_recipe,
        result=results.read_result,
    )
    format1.install()
