# The public names. `__init__.py` reads this list, and imports each name when it is first used.

from .calibration.run import Calibration as Calibration
from .calibration.run import calibrate as calibrate
from .common.errors import CrosscheckError as CrosscheckError
from .comparison.result import Comparison as Comparison
from .comparison.run import compare as compare
from .gate.recording import record as record
from .gate.run import Agreement as Agreement
from .gate.run import run as run
from .migration.run import Migration as Migration
from .migration.run import migrate as migrate
from .studies.run import study as study
