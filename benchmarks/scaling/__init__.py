"""The parts of scale.py."""

from domain import machine

machine.tune()
