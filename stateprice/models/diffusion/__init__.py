"""An index as a smooth trend times an ergodic diffusion (Härdle et al., 2001)."""
