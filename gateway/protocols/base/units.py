"""Kinds of value that several families store alike."""

from gateway.model.values import Number

MILLIVOLTS = Number("V", 1000)
CENTIVOLTS = Number("V", 100)
SECONDS = Number("s")
CELSIUS = Number("°C")
PERCENT = Number("%", high=100, size=1)
COUNT = Number("")
