# The public API. Type checkers read this file, and so does __init__.py.
from . import plots as plots
from . import testing as testing
from . import toolkit as toolkit
from .acoustics.array import Array as Array
from .acoustics.files import load_array as load_array
from .acoustics.free_field import FreeField as FreeField
from .acoustics.measured import Measured as Measured
from .acoustics.sphere import RigidSphere as RigidSphere
from .dictionary.build import build_dictionary as build_dictionary
from .dictionary.build import ncm_from_field as ncm_from_field
from .dictionary.covariance import ncm_from_power as ncm_from_power
from .dictionary.dictionary import Dictionary as Dictionary
from .dictionary.dictionary import load_dictionary as load_dictionary
from .engine.enhancer import Enhancer as Enhancer
from .engine.frames import Frames as Frames
from .errors import InputError as InputError
from .errors import PluginError as PluginError
from .errors import SSHybridError as SSHybridError
from .errors import SSHybridWarning as SSHybridWarning
from .evaluation.compare import compare as compare
from .evaluation.metrics import Scores as Scores
from .evaluation.metrics import evaluate as evaluate
from .geometry.track import Track as Track
from .hooks import hookimpl as hookimpl
from .io.tracks import load_track as load_track
from .io.tracks import save_track as save_track
from .pipeline.enhance import enhance as enhance
from .pipeline.locate import locate as locate
from .registry import register as register
from .simulation.scene import Scene as Scene
from .simulation.simulate import simulate as simulate
from .spectra.stft import stft as stft
from .talkers.follow import Follow as Follow

__version__: str
