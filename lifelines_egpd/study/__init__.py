"""The Monte Carlo study of Janotti, Henriques-Rodrigues and Pedroso de Lima, or one of your own.

``python -m lifelines_egpd.study --help`` describes the command line.
"""

from .design import Design, Scenario, paper_scenarios
from .runner import run_study

__all__ = ["Design", "Scenario", "paper_scenarios", "run_study"]
