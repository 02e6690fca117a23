import json
import time

from gateway.model.incident import Incident, IncidentReading
from gateway.outputs.encoding import encode
from gateway.outputs.mqtt.corrections import Corrections
from gateway.store.outbox import QueuedMessage

A_DAY = 86400
START = 1000.0005  # in the middle of a millisecond, since the step is measured


def incident_at(start):
    readings = [IncidentReading(start + n, 53.0, -9.0, 50, [3.3], [20], None) for n in range(3)]
    return Incident(start + 1, "short_circuit", "It tripped.", None, readings).as_payload()


def test_a_step_of_the_clock_moves_every_time_of_a_buffered_incident(monkeypatch):
    corrections, wall_clock = Corrections(), time.time
    message = QueuedMessage("shed/incident", encode(incident_at(START)))
    monkeypatch.setattr(time, "time", lambda: wall_clock() + A_DAY)
    corrected = corrections.apply(message, 0, corrections.latest_version())
    assert json.loads(corrected.payload) == incident_at(START + A_DAY)
