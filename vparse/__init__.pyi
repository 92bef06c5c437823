from .bench.solver import bench_solver as bench_solver
from .errors import InputError as InputError
from .errors import ModelError as ModelError
from .errors import SolverError as SolverError
from .errors import VerificationError as VerificationError
from .errors import VparseError as VparseError
from .evidence.objects import Objects as Objects
from .evidence.typed import Evidence as Evidence
from .evidence.window import Window as Window
from .graph.kinds import Cost as Cost
from .graph.kinds import Penalty as Penalty
from .graph.kinds import PixelReadout as PixelReadout
from .graph.kinds import Readout as Readout
from .graph.model import Model as Model
from .report.diagram import draw_model as draw_model
from .scene.detecting import detect as detect
from .scene.detecting import stream as stream
from .scene.fitting import fit as fit
from .scene.records import Detection as Detection
from .scene.records import FrameResult as FrameResult
from .scene.results import Run as Run
from .scene.results import read_run as read_run
from .scene.scene import Scene as Scene
from .solve import Parse as Parse
from .solve import Problem as Problem
from .solve import Solution as Solution

__version__: str
