"""Language models, the beam decoder, lattices and their rescoring. It takes scores, whichever model gave them."""
