"""[inverse]: the die that makes a wanted extrudate."""
