"""The modes of a steady flow: the eigenproblem of its Jacobian."""
