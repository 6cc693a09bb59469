"""Networks: who stands where, who serves whom, and each link's statistics.

Start with network.py, whose `Network` holds a graph (topology.py) and each link's covariance
(covariance.py, scattering.py) or its channel samples (samples.py). There are two ways to one:

- At random. A `Scenario` (scenario.py, fields.py, spec.py) is drawn by drops.py, which places
  stations and users (layouts.py), draws the gains (propagation.py) and gives out pilots
  (assignment.py, reuse.py).
- From a user's data. settings.py and index_sets.py fill the gaps, plausible.py checks the gains,
  notes.py records each guess, and labels.py keeps the user's own names.
"""
