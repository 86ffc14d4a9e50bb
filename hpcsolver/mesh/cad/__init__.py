"""From a STEP, IGES, BREP or STL file to a mesh. Start reading at `filling.py`."""
