"""The DG scheme of a conservation law, as plans. It holds no equations: those are the user's."""
