"""What a run asks of each solution. Each analysis returns findings, or asks for another mesh."""
