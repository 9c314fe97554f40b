"""The mathematics: closed forms, quadrature, and each cell's operators as plans."""
