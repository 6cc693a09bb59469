"""The lsfd-opt command. Start with main.py, which parses the arguments and reports errors.

Each command is a module with `add_arguments` and `run`: solve.py, validate.py, sweep.py and
reproduce.py. options.py holds what they share, and solve_report.py the output of `solve`. Heavy
imports wait until a command runs, so that --help stays quick.
"""
