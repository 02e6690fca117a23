"""An installer's side of many sites: the view of all packs, and the collector that stores readings.

`subscriber.py` gets the messages, and `payloads.py` checks them. For the view, `sites.py` keeps the
latest of each, `rows.py` judges them, and `table.py` and `page.py` show the result. For the
database, `collector.py` queues what `line_protocol.py` makes of them, and `influx.py` writes it.
"""
