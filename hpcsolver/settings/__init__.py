"""How a key is declared, spelled and read, and the expressions that it may hold."""
