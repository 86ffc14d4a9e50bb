"""[adapt]: meshes that give some monitors to a tolerance. Start reading at `rounds.py`."""
