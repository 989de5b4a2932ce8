"""Whom to phone: the non-respondents that would narrow a total's interval most, and the answers that move it most."""
