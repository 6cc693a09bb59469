"""Plots, made without pyplot.

network.py draws one network or solution. sweep.py draws a sweep's means and distributions, which
panels.py lays out. style.py holds the colours, legends and saving that all of them share.
"""
